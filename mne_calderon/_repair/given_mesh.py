"""Meshes as users give them, and the checks of their shape, values and unit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger

from .._geometry.compartments import MAX_COMPARTMENTS, MAX_TRIANGLES, MAX_VERTICES
from .._geometry.errors import (
    HeadModelError,
    SurfaceName,
    in_mm,
    list_triangles,
    list_vertices,
)

METRES_PER_UNIT = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}

# Widths in metres. A mouse's brain passes, and a human head in metres that is read as
# centimetres does not. The unit sphere of textbook models passes if given in metres.
_NARROWEST_HEAD = 4e-3
_NARROWEST_BODY = 5e-4
_WIDEST = {"m": 3.0, "cm": 1.0, "mm": 1.0}
_HUMAN_HEAD = (0.07, 0.5)
_FARTHEST_FROM_ORIGIN = 100.0


class GivenMesh(NamedTuple):
    """A mesh that has not been checked."""

    vertices: Any
    triangles: Any
    unit: str
    name: str = ""  # for messages


def check_surface_count(n_surfaces: int) -> None:
    """Refuse a head with no surface, or with too many."""
    if not 1 <= n_surfaces <= MAX_COMPARTMENTS:
        raise HeadModelError(
            f"The head has {n_surfaces} surfaces. Give at least 1 and at most "
            f"{MAX_COMPARTMENTS}, each a whole closed mesh."
        )


def check_unit(unit: Any) -> None:
    """Refuse a unit of length that is not known."""
    if not isinstance(unit, str) or unit not in METRES_PER_UNIT:
        raise HeadModelError(f'unit must be "m", "cm" or "mm", got {unit!r}.')


def to_arrays(
    vertices: Any, triangles: Any, unit: str, label: SurfaceName
) -> tuple[np.ndarray, np.ndarray]:
    """Return new arrays: float64 vertices in metres, and int64 triangles."""
    vertices = _three_columns(vertices, "vertices", MAX_VERTICES, label)
    triangles = _three_columns(triangles, "triangles", MAX_TRIANGLES, label)
    with np.errstate(all="ignore"):
        indices = triangles.astype(np.int64, order="C")
        fractional = np.flatnonzero((indices != triangles).any(axis=1))
        metres = vertices.astype(np.float64, order="C") * METRES_PER_UNIT[unit]
    if len(fractional):
        raise label.error(
            f"has vertex indices that are not whole numbers, in "
            f"{list_triangles(fractional)}. Give the vertices first and the triangles "
            "second.",
            fractional,
        )
    if vertices.dtype.itemsize < 8:
        logger.info(f"Converted the vertices of {label} to 64-bit numbers")
    return metres, indices


def _three_columns(
    values: Any, what: str, limit: int, label: SurfaceName
) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise label.error(
            f"has {what} that are not a table of real numbers. Give an array of shape "
            f"(n_{what}, 3)."
        )
    if array.ndim != 2 or array.shape[1] != 3:
        if array.ndim == 2 and len(array) == 3:
            remedy = "Transpose the array."
        elif array.ndim == 2 and what == "triangles":
            remedy = "Give a surface made of triangles only."
        else:
            remedy = "Give each surface as a (vertices, triangles) pair."
        raise label.error(
            f"has {what} of shape {array.shape}, not (n_{what}, 3). {remedy}"
        )
    if len(array) < 4:
        raise label.error(
            f"has {len(array)} {what}. Give a closed surface, which has at least 4."
        )
    if len(array) > limit:
        raise label.error(
            f"has {len(array):,} {what}, and the limit is {limit:,}. Decimate it, for "
            "example with mne.decimate_surface."
        )
    return array


def check_values(
    vertices: np.ndarray, triangles: np.ndarray, label: SurfaceName
) -> None:
    """Refuse indices out of range, and corners that are not finite."""
    n = len(vertices)
    stray = np.flatnonzero(((triangles < 0) | (triangles >= n)).any(axis=1))
    if len(stray):
        lowest, highest = triangles.min(), triangles.max()
        if lowest >= 1 and highest == n:
            remedy = "They look one-based, as in MATLAB: subtract 1 from them."
        elif lowest == -1 and highest == n - 2:
            remedy = "They look too low by one: add 1 to them."
        else:
            remedy = "Check that the triangles belong to these vertices."
        raise label.error(
            f"has vertex indices out of range in {list_triangles(stray)}: they run "
            f"from {lowest} to {highest}, and its vertices from 0 to {n - 1}. {remedy}",
            stray,
        )
    lost = ~np.isfinite(vertices).all(axis=1)[triangles]
    if lost.any():
        touching = np.flatnonzero(lost.any(axis=1))
        neighbours = triangles[touching][~lost[touching]]
        near = f", next to {in_mm(vertices[neighbours[0]])}" if len(neighbours) else ""
        raise label.error(
            "has coordinates that are not finite (NaN or infinity) at "
            f"{list_vertices(np.unique(triangles[lost]))}{near}. Correct the step that "
            "made them.",
            touching,
        )


def check_sizes(
    meshes: Sequence[tuple[np.ndarray, np.ndarray]],
    units: Sequence[str],
    labels: Sequence[SurfaceName],
) -> None:
    """Refuse meshes in metres, each converted from its unit, that fit no head."""
    used = [
        vertices[np.flatnonzero(np.bincount(triangles.ravel()))]  # quicker than unique
        for vertices, triangles in meshes
    ]
    with np.errstate(over="ignore"):
        widths = [float(np.ptp(points, axis=0).max()) for points in used]
    for points, width, unit, label in zip(used, widths, units, labels, strict=True):
        narrowest = _NARROWEST_HEAD if width == max(widths) else _NARROWEST_BODY
        _check_width(width, narrowest, unit, label)
        if (distance := np.abs(points).max()) > _FARTHEST_FROM_ORIGIN:
            raise label.error(
                f"lies {distance:.3g} m from the origin. Give it in MRI coordinates."
            )


def _check_width(width: float, narrowest: float, unit: str, label: SurfaceName) -> None:
    if not narrowest <= width <= _WIDEST[unit]:
        remedy = "Check the unit, and look for stray vertices."
        for other, metres in METRES_PER_UNIT.items():
            if _HUMAN_HEAD[0] < width / METRES_PER_UNIT[unit] * metres < _HUMAN_HEAD[1]:
                remedy = (
                    f'Its coordinates look like {other}: pass unit="{other}", or scale '
                    "them if their format fixes the unit."
                )
        raise label.error(
            f"is {1e3 * width:.6g} mm across when read in {unit}, outside the accepted "
            f"{1e3 * narrowest:g} to {1e3 * _WIDEST[unit]:g} mm. {remedy}"
        )
