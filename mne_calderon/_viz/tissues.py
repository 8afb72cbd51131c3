"""The MRI and the coloured tissues in one slice."""

from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from .._geometry.head import AIR, Head, compartment_name, locate
from .._io.images import ImageLike, Volume, read_mri

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_PIXELS = 360  # across the head
_MARGIN = 0.04  # times the head's width
_COLOURS = "#f0e442", "#cc79a7", "#56b4e9", "#009e73", "#e69f00", "#0072b2", "#d55e00"
_USUAL = dict(
    white=0, grey=1, brain=1, csf=2, skull=3, compact_bone=3, scalp=4, spongy_bone=6
)


class Plane(NamedTuple):
    """A slice through a box, in millimetres."""

    point: np.ndarray
    x: int  # the axes that run to the right and upward
    y: int
    low: np.ndarray
    high: np.ndarray

    def pixels(self) -> tuple[np.ndarray, tuple[float, float, float, float]]:
        """Return the pixels' centres in metres, (n_y, n_x, 3), and their extent."""
        width = np.max(self.high - self.low)
        step, margin = width / _PIXELS, _MARGIN * width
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


def draw_tissues(axes: "Axes", head: Head, plane: Plane, over_mri: bool) -> None:
    """Fill each compartment with its colour."""
    points, extent = plane.pixels()
    found = locate(head, points.reshape(-1, 3)).reshape(points.shape[:2])
    picture = _colours(head)[found]
    picture[..., 3] = (found != AIR) * (0.35 if over_mri else 0.8)
    axes.imshow(picture, origin="lower", extent=extent, interpolation="nearest")


def tissue_legend(head: Head) -> "list[Artist]":
    """Return a patch for each compartment, with its name and its conductivity."""
    from matplotlib.patches import Patch

    return [
        Patch(
            color=colour,
            label=f"{compartment_name(head, k)}: {head.conductivity[k]:g} S/m",
        )
        for k, colour in enumerate(map(tuple, _colours(head)))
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
