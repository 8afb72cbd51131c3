"""The outlines of a segmentation's tissues, over its T1."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._images.files import (
    ImageLike,
    Volume,
    path_of,
    read_labels,
    read_mri,
    read_to_scanner,
)
from .._segmentation.subject_folder import Subject
from .._segmentation.tissues import (
    BRAIN,
    CAVITY,
    INSULATOR,
    OUTSIDE,
    SKULL,
    SPONGY_BONE,
    WHITE,
    Segmentation,
)
from .figures import pyplot
from .slices import VIEWS, Plane, cut_segments, draw_mri

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What each line encloses, in the order of drawing, and its colour.
_OUTLINES = {
    "air": ((OUTSIDE,), "#e69f00"),
    "white matter": ((WHITE,), "#f0e442"),
    "brain": (BRAIN, "#cc79a7"),
    "CSF": (CAVITY, "#56b4e9"),
    "spongy bone": ((SPONGY_BONE,), "#d55e00"),
    "skull": (SKULL, "#00d084"),
    "insulator": ((INSULATOR,), "#ff00ff"),
}
# The surfaces of the cortex, and the outlines that should lie under them.
_SURFACES = {"white": "white matter", "pial": "brain"}
_SURFACE_COLOURS = {"white": "#2040ff", "pial": "#ff2020"}
_FAINT = 0.45
# Shares of the brain's extent along each axis; the lowest axial slices show the base.
_CUTS = (
    (0.15, 0.33, 0.52, 0.67, 0.85),
    (0.12, 0.3, 0.5, 0.68, 0.88),
    (0.1, 0.25, 0.42, 0.65, 0.87),
)


def plot_segmentation(labels: ImageLike, t1: ImageLike) -> "Figure":
    """Draw the tissues' outlines over a T1, in five slices along each axis.

    If either image is a file in a subject's folder ``mri``, that subject's white and
    pial surfaces are drawn too, and the brain's own outlines are fainter.

    Parameters
    ----------
    labels : nibabel image | path-like
        From `segment_mri` or `segment_subject`, or any others in SimNIBS's numbering.
    t1 : nibabel image | path-like
        The scan, on any grid.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called. The
        subject's right is on the right.
    """
    voxels, affine, _ = read_labels(labels, t1)
    head = Segmentation(
        np.where((voxels < 0) | (voxels > 255), 255, voxels).astype("u1"), affine
    )
    mri = read_mri(t1, in_scanner_ras=False)
    return draw_outlines(
        head, mri, _cortex_beside(labels, t1) or _cortex_beside(t1, t1)
    )


def _cortex_beside(image: ImageLike, t1: ImageLike) -> dict[str, np.ndarray]:
    """Return the corners of the cortex of an image's subject, in mm in a T1's frame."""
    folder, corners = Path(path_of(image)).parent, {}
    subject = Subject(folder.parent)
    for name in _SURFACES if folder.name == "mri" else ():
        paths = [p for p in subject.folder.glob(f"surf/[lr]h.{name}") if p.is_file()]
        if paths:
            to_t1 = np.linalg.solve(read_to_scanner(t1), subject.to_scanner())
            meshes = (mne.read_surface(path) for path in paths)
            own = np.vstack([vertices[triangles] for vertices, triangles in meshes])
            corners[name] = 1e3 * apply_affine(to_t1, 1e-3 * own)
    return corners


def draw_outlines(
    head: Segmentation, mri: Volume, cortex: Mapping[str, np.ndarray] | None = None
) -> "Figure":
    """Draw labels, and the triangles of a cortex, over an image in their frame."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    cortex = cortex or {}
    faint = {_SURFACES[name] for name in cortex}
    sparse, affine = head.labels[::2, ::2, ::2], head.affine @ np.diag([2, 2, 2, 1])
    brain, whole = (
        1e3 * apply_affine(affine, np.argwhere(mask))
        for mask in (np.isin(sparse, BRAIN), sparse != OUTSIDE)
    )
    if not len(brain):
        raise HeadModelError(
            "The labels have no brain (1 and 2). Give SimNIBS's numbering."
        )
    low, high = whole.min(axis=0), whole.max(axis=0)
    low[2] = max(low[2], brain[:, 2].min() - 35)  # not all the neck
    figure, rows = pyplot().subplots(3, 5, figsize=(17, 10.5), layout="constrained")
    for row, shares, (view, (cut, x, y)) in zip(
        rows, _CUTS, VIEWS.items(), strict=True
    ):
        for axes, share in zip(row, shares, strict=True):
            point = brain.min(axis=0) + share * np.ptp(brain, axis=0)
            plane = Plane(point, x, y, low, high)
            draw_mri(axes, mri, plane)
            points, extent = plane.pixels()
            found = head.at(points)
            for name, (tissues, colour) in _OUTLINES.items():
                if np.ptp(inside := np.isin(found, tissues).astype(float)):
                    inside = ndimage.gaussian_filter(inside, 0.8)  # hides the voxels
                    axes.contour(
                        inside,
                        [0.5],
                        colors=colour,
                        linewidths=0.6,
                        alpha=_FAINT if name in faint else 1,
                        extent=extent,
                    )
            for name, corners in cortex.items():
                lines = list(cut_segments(corners, cut, point[cut])[..., [x, y]])
                axes.add_collection(
                    LineCollection(lines, colors=_SURFACE_COLOURS[name], linewidths=0.6)
                )
            axes.set_title(f"{view}, {'xyz'[cut]} = {round(point[cut])} mm", size=10)
            axes.set_axis_off()
    handles = [
        Line2D([], [], color=colour, label=name)
        for name, (tissues, colour) in _OUTLINES.items()
        if np.isin(sparse, tissues).any()
    ]
    handles += [
        Line2D([], [], color=_SURFACE_COLOURS[name], label=f"{name} surface")
        for name in cortex
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=9, frameon=False)
    return figure
