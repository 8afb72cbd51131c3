"""Three slices through a head: its tissues, its sensors, its faults or its repair."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._api.head_from_surfaces import make_head_model
from .._api.transfer import Transfer
from .._geometry.errors import HeadModelError, peaks
from .._geometry.head import (
    AIR,
    Head,
    boundary_of,
    compartment_name,
    conductivities_beside,
    conductors,
    locate,
)
from .._geometry.surface import Surface
from .._images.files import ImageLike, Volume, read_mri
from .figures import pyplot

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXELS = 360  # across the head
_MARGIN = 0.04  # times the head's width
_COLOURS = "#f0e442", "#cc79a7", "#56b4e9", "#009e73", "#e69f00", "#0072b2", "#d55e00"
_INSULATING = 1.0, 0.0, 1.0, 0.9
_USUAL = dict(
    white=0, grey=1, brain=1, csf=2, skull=3, compact_bone=3, scalp=4, spongy_bone=6
)

VIEWS = {"Sagittal": (0, 1, 2), "Coronal": (1, 0, 2), "Axial": (2, 0, 1)}  # cut, x, y
AXIS_LABELS = "x, to the right (mm)", "y, to the front (mm)", "z, upward (mm)"
COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7f7f7f"  # no red
_DASHES: Final = "solid", "dashed", "dotted", "dashdot"  # once the colours run out
_SLAB = 0.06  # times the head's width: sensors this near a slice are drawn solid

_MOST_PLACES = 4
_CLOSE_UP = 0.2  # of the head's width, to either side


class Plane(NamedTuple):
    """A slice through a box, in millimetres."""

    point: np.ndarray
    x: int  # the axes that run to the right and upward
    y: int
    low: np.ndarray
    high: np.ndarray

    def pixels(
        self, count: int = _PIXELS
    ) -> tuple[np.ndarray, tuple[float, float, float, float]]:
        """Return the pixels' centres in metres, (n_y, n_x, 3), and their extent."""
        width = np.max(self.high - self.low)
        step, margin = width / count, _MARGIN * width
        across, up = (
            np.arange(self.low[k] - margin, self.high[k] + margin, step)
            for k in (self.x, self.y)
        )
        points = np.tile(self.point, (len(up), len(across), 1))
        points[..., self.x], points[..., self.y] = np.meshgrid(across, up)
        half = step / 2
        extent = across[0] - half, across[-1] + half, up[0] - half, up[-1] + half
        return points / 1e3, extent


def mri_of(head: Head | None, t1: ImageLike | None) -> Volume | None:
    """Read the MRI that is given, or else the head's own, in the head's frame."""
    anatomy = head.anatomy if head else None
    if t1 is None and anatomy and Path(anatomy.t1).is_file():
        t1 = anatomy.t1
    if t1 is None:
        return None
    return read_mri(t1, anatomy is not None and anatomy.in_scanner_ras)


def draw_mri(axes: "Axes", mri: Volume, plane: Plane) -> None:
    """Draw a slice of an image in greys."""
    points, extent = plane.pixels()
    inverse = np.linalg.inv(mri.affine)
    indices = np.moveaxis(points @ inverse[:3, :3].T + inverse[:3, 3], 2, 0)
    values = ndimage.map_coordinates(mri.voxels, indices, output=float, order=1)
    values = np.nan_to_num(values)
    brightest = np.percentile(values, 99.5)
    axes.imshow(values, "gray", vmax=brightest, origin="lower", extent=extent)


def draw_tissues(axes: "Axes", head: Head, plane: Plane, over_mri: bool) -> bool:
    """Fill each compartment with its colour, and tell if the head encloses air here."""
    points, extent = plane.pixels()
    found = locate(head, points.reshape(-1, 3)).reshape(points.shape[:2])
    picture = _colours(head)[found]
    picture[..., 3] = (found != AIR) * (0.35 if over_mri else 0.8)
    hollow = ~np.isin(found, conductors(head))
    hollow[found == AIR] = ndimage.binary_fill_holes(found != AIR)[found == AIR]
    picture[hollow] = _INSULATING
    axes.imshow(picture, origin="lower", extent=extent, interpolation="nearest")
    return bool((hollow & (found == AIR)).any())


def tissue_legend(head: Head, has_air: bool) -> "list[Artist]":
    """Return a patch for each compartment, with its name and its conductivity."""
    from matplotlib.patches import Patch

    entries = [
        (compartment_name(head, k), sigma, tuple(colour) if sigma else _INSULATING)
        for k, (sigma, colour) in enumerate(
            zip(head.conductivity, _colours(head), strict=True)
        )
    ]
    if has_air:
        entries.append(("air, or a label that insulates", 0, _INSULATING))
    return [
        # Between two dollar signs, matplotlib would read a formula.
        Patch(color=colour, label=f"{name}: {sigma:g} S/m".replace("$", r"\$"))
        for name, sigma, colour in entries
    ]


def _colours(head: Head) -> np.ndarray:
    """Give the usual tissues the same colour in every head, and others what is left."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba_array

    palette = np.vstack(
        [to_rgba_array(_COLOURS), colormaps["tab20b"](np.arange(20) * 7 % 20)]
    )
    names = [compartment_name(head, k) for k in range(len(head.conductivity))]
    taken = {_USUAL.get(name) for name in names}
    free = cycle(k for k in range(len(palette)) if k not in taken)
    return palette[[_USUAL[name] if name in _USUAL else next(free) for name in names]]


def plot_head_model(
    head: Any, *, at: ArrayLike | None = None, t1: ImageLike | None = None
) -> "Figure":
    """Draw sagittal, coronal and axial slices through a head, in MRI coordinates.

    Parameters
    ----------
    head : HeadModel | Transfer | HeadModelError
        A head, or anything else that `make_head_model` takes as its one argument. A
        transfer adds its sensors, where the solver has them: solid near a slice, and
        faint elsewhere. An error shows the meshes that were refused, with the faulty
        triangles in red. A head from an MRI has its tissues coloured.
    at : array-like, shape (3,) | None
        The point that the slices share, in metres and MRI coordinates. None is a faulty
        triangle if there is one, and otherwise the middle of compartment 0, or of the
        sources in a head from an MRI.
    t1 : nibabel image | path-like | None
        The MRI to draw the head over. None is the subject's ``T1.mgz``, or the ``t1``
        that the head was made with, if that file is still there.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called.
    """
    plt = pyplot()
    from matplotlib.collections import LineCollection, PolyCollection

    sensors = _sensors(head) if isinstance(head, Transfer) else {}
    anatomical = None
    if isinstance(head, HeadModelError):
        surfaces, faulty = _refused_corners(head)
        first = next(filter(len, surfaces.values()))
    else:
        head = make_head_model(head)
        surfaces = _corners_by_label(head)
        faulty = np.zeros((0, 3, 3))
        anatomical = head if head.anatomy else None
        around = boundary_of(head, head.sources_in[0] if anatomical else 0)
        first = 1e3 * np.vstack([head.surfaces[k].corners for k in around])
    mri = mri_of(anatomical, t1)
    point = _centre(first, faulty) if at is None else _point(at)
    everything = np.vstack([corners.reshape(-1, 3) for corners in surfaces.values()])
    slab = _SLAB * np.ptp(everything, axis=0).max()

    figure, panels = plt.subplots(1, 3, figsize=(12, 4.8), layout="constrained")
    has_air = False
    for axes, (view, (cut, x, y)) in zip(panels, VIEWS.items(), strict=True):
        plane = Plane(point, x, y, everything.min(axis=0), everything.max(axis=0))
        if mri is not None:
            draw_mri(axes, mri, plane)
        if anatomical:
            has_air |= draw_tissues(axes, anatomical, plane, over_mri=mri is not None)
        for k, (label, corners) in enumerate(surfaces.items()):
            segments = cut_segments(corners, cut, point[cut])[..., [x, y]]
            lap, colour = divmod(k, len(COLOURS))
            lines = LineCollection(list(segments), color=COLOURS[colour], label=label)
            lines.set_linestyle(_DASHES[lap % len(_DASHES)])
            if anatomical:
                lines.set(color="black", linewidth=0.3, linestyle="solid", label="")
            axes.add_collection(lines)
        if len(faulty):
            flat = faulty[..., [x, y]]
            axes.add_collection(PolyCollection(list(flat), color="red", alpha=0.4))
            # Markers too, since a faulty triangle may have no area at all.
            axes.plot(
                *flat.mean(axis=1).T, "rx", markersize=4, label="faulty triangles"
            )
        for (label, marker), places in sensors.items():
            near = np.abs(places[:, cut] - point[cut]) < slab
            # Yellow with a dark rim shows on an MRI and on paper.
            style = dict(color="yellow", mec="black", marker=marker, ms=4, ls="none")
            axes.plot(places[~near, x], places[~near, y], alpha=0.2, mew=0.3, **style)
            axes.plot(places[near, x], places[near, y], label=label, mew=0.5, **style)
        axes.update_datalim(everything[:, [x, y]])
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS[y])
        axes.set_title(f"{view}, {'xyz'[cut]} = {round(point[cut])} mm")
    handles = tissue_legend(anatomical, has_air) if anatomical else []
    handles += panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _corners_by_label(head: Head) -> dict[str, np.ndarray]:
    """Return the triangles of each surface: (n, 3, 3), in mm."""
    surfaces = {}
    for k, surface in enumerate(head.surfaces):
        beside = head.inside[k], head.outside[k]
        sides = " | ".join(compartment_name(head, side) for side in beside)
        sigma = "{:g} | {:g} S/m".format(*conductivities_beside(head, k))
        surfaces[f"surface {k} ({sides}): {sigma}"] = 1e3 * surface.corners
    return surfaces


def _refused_corners(error: HeadModelError) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the triangles of each mesh and the faulty ones: (n, 3, 3), in mm."""
    faulty = [np.zeros((0, 3, 3))]
    surfaces = {
        f"surface {k}" + " (at fault)" * (k in error.surfaces): _drawable(*mesh)
        for k, mesh in enumerate(error.meshes)
    }
    if not any(map(len, surfaces.values())):
        raise ValueError(f"This error has no meshes to draw. It says: {error}")
    for k, found in zip(error.surfaces, error.triangles, strict=True):
        vertices, triangles = error.meshes[k]
        faulty.append(_drawable(vertices, triangles[found]))
    return surfaces, np.vstack(faulty)


def _drawable(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return corners in mm, with a missing or infinite one moved onto a sound one."""
    exists = (triangles >= 0) & (triangles < len(vertices))
    corners = 1e3 * vertices[np.where(exists, triangles, 0).astype(int)]
    sound = exists & np.isfinite(corners).all(axis=2)
    first_sound = corners[np.arange(len(corners)), sound.argmax(axis=1)]
    return np.where(sound[..., None], corners, first_sound[:, None])[sound.any(axis=1)]


def _point(at: ArrayLike) -> np.ndarray:
    point = 1e3 * np.asarray(at, dtype=float)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise ValueError(f"at must be three finite coordinates in metres, got {at!r}.")
    return point


def _centre(first: np.ndarray, faulty: np.ndarray) -> np.ndarray:
    if len(faulty):
        centroids = faulty.mean(axis=1)
        offsets = centroids - np.median(centroids, axis=0)
        return centroids[np.linalg.norm(offsets, axis=1).argmin()]
    return first.mean(axis=(0, 1))


def _sensors(transfer: Transfer) -> dict[tuple[str, str], np.ndarray]:
    """Return the places, in mm, of each kind of sensor by its label and marker."""
    coils, electrodes, _ = transfer._solved.fields.sensors
    centres = [
        points.mean(axis=0) for points in np.split(coils.points, coils.start)[1:-1]
    ]
    places = {
        ("MEG coils", "s"): np.reshape(centres, (-1, 3)),
        ("electrodes", "o"): electrodes.points,
    }
    return {kind: 1e3 * points for kind, points in places.items() if len(points)}


def cut_segments(corners: np.ndarray, axis: int, level: float) -> np.ndarray:
    """Return the segments in which a plane cuts triangles, shape (n, 2 ends, 3)."""
    following = np.roll(corners, -1, axis=1)
    # Two edges of a triangle change sides, or none does.
    crossed = (corners[..., axis] > level) != (following[..., axis] > level)
    start, end = corners[crossed], following[crossed]
    fraction = (level - start[:, axis]) / (end[:, axis] - start[:, axis])
    return (start + fraction[:, None] * (end - start)).reshape(-1, 2, 3)


def plot_moves(before: Sequence[Surface], after: Sequence[Surface]) -> "Figure":
    """Draw every vertex that moved, and below that the largest moves from close by."""
    plt = pyplot()
    from matplotlib.collections import LineCollection

    points = 1e3 * np.vstack([surface.vertices for surface in after])
    origins = 1e3 * np.vstack([surface.vertices for surface in before])
    lengths = np.linalg.norm(points - origins, axis=1)
    moved = points[lengths > 0]
    lengths = lengths[lengths > 0]
    reach = _CLOSE_UP * np.ptp(points, axis=0).max()
    largest = peaks(moved, lengths, reach)[:_MOST_PLACES]
    centres = [1e3 * after[0].vertices.mean(axis=0), *moved[largest]]

    size = 12, 4 * len(centres) + 0.8
    figure = plt.figure(figsize=size, layout="constrained")
    rows = figure.subplots(len(centres), 3, squeeze=False)
    for row, centre in enumerate(centres):
        for axes, (view, (cut, x, y)) in zip(rows[row], VIEWS.items(), strict=True):
            for k, pair in enumerate(zip(before, after, strict=True)):
                styles = ("dotted", ", as given"), ("solid", "")
                for surface, (dashes, note) in zip(pair, styles, strict=True):
                    segments = cut_segments(1e3 * surface.corners, cut, centre[cut])
                    lines = LineCollection(
                        list(segments[..., [x, y]]),
                        color=COLOURS[k % len(COLOURS)],
                        linestyle=dashes,
                        label=f"surface {k}{note}",
                    )
                    axes.add_collection(lines)
            title = f"{view}, {'xyz'[cut]} = {round(centre[cut])} mm"
            if row == 0:
                axes.plot(*moved[:, [x, y]].T, "r.", markersize=3, label="moved")
                axes.autoscale_view()
            else:
                axes.set_xlim(centre[x] - reach, centre[x] + reach)
                axes.set_ylim(centre[y] - reach, centre[y] + reach)
                title += f": moved by {lengths[largest[row - 1]]:.1f} mm"
            axes.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS[y], title=title)
            axes.set_aspect("equal")
    figure.suptitle(f"{len(moved)} vertices moved")
    handles, labels = rows[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure
