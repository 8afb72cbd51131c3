"""Check that closed surfaces keep clear of each other, and find which holds which."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .crossings import contact_gap, triangles_met
from .errors import HeadModelError, Label, in_mm, list_triangles
from .pleats import iron_pleats
from .queries import contains, project
from .surface import Surface

# Barycentric points at which a crossing that no vertex shows is measured.
_LATTICE = np.array([(i, j, 8 - i - j) for i in range(9) for j in range(9 - i)]) / 8
_MOST_TRIANGLES_SAMPLED = 2000


def without_self_crossing(surface: Surface, label: Label) -> Surface:
    """Refuse a surface that touches or crosses itself, unless only in tiny pleats."""
    met = triangles_met(surface, surface)
    if (met < 0).all():
        return surface
    ironed = iron_pleats(surface, np.flatnonzero(met >= 0), label)
    if ironed is None:
        raise _self_crossing_error(surface, met, label)
    return ironed


def check_self_crossing(mesh: Surface, label: Label) -> None:
    """Refuse a mesh whose triangles meet anywhere but at the corners they share."""
    if ((met := triangles_met(mesh, mesh)) >= 0).any():
        raise _self_crossing_error(mesh, met, label)


def check_clear(surfaces: Sequence[Surface], labels: Sequence[Label]) -> None:
    """Refuse surfaces that touch or cross each other."""
    for i, j in combinations(range(len(surfaces)), 2):
        if (triangles_met(surfaces[i], surfaces[j]) >= 0).any():
            raise _crossing_error(surfaces[i], surfaces[j], labels[i], labels[j])


def enclosure(surfaces: Sequence[Surface]) -> np.ndarray:
    """Tell at [i, j] whether surface i encloses surface j, given that none cross."""
    probes = np.array([surface.vertices[0] for surface in surfaces])
    encloses = np.array([contains(surface, probes) for surface in surfaces])
    np.fill_diagonal(encloses, False)
    return encloses


def check_order(encloses: np.ndarray, labels: Sequence[Label]) -> None:
    """Refuse surfaces that do not run from the inside out to one that holds all."""
    if len(early := np.argwhere(np.triu(encloses))):
        outer, inner = (labels[k] for k in early[0])
        remedy = (
            "Reverse the list, as in surfaces[::-1] (MNE's own runs from the outside "
            "in), and give conductivity from the inside out."
            if not np.tril(encloses).any()
            else "List each surface, and its conductivity, before those around it."
        )
        raise HeadModelError(
            f"The surfaces are in the wrong order: {outer} encloses {inner}, but they "
            f"must run from the inside out. {remedy}",
            faults={outer.position: (), inner.position: ()},
        )
    if len(astray := np.flatnonzero(~encloses[-1, :-1])):
        stray, last = labels[astray[0]], labels[-1]
        raise HeadModelError(
            f"The last surface must enclose all others, but {stray} lies outside "
            f"{last}. Add the surface around them, and check that all have the same "
            "unit and coordinate frame.",
            faults={stray.position: (), last.position: ()},
        )


def _self_crossing_error(
    surface: Surface, met: np.ndarray, label: Label
) -> HeadModelError:
    found = np.flatnonzero(met >= 0)
    offsets = surface.corners[found] - surface.centroids[met[found], None]
    heights = np.einsum("tij,tj->ti", offsets, surface.normals[met[found]])
    depths = np.minimum(heights.max(axis=1), -heights.min(axis=1))
    how = (
        f"crosses itself, with triangles up to {1e3 * depths.max():.2g} mm through "
        "others"
        if depths.max() > contact_gap(surface, surface)
        else "touches or folds onto itself"
    )
    return label.error(
        f"{how}: {list_triangles(found)}, near "
        f"{in_mm(surface.centroids[met[found[depths.argmax()]]])}. Smooth it there, or "
        "mesh it again.",
        found,
    )


def _crossing_error(
    first: Surface, second: Surface, first_label: Label, second_label: Label
) -> HeadModelError:
    in_first = np.flatnonzero(triangles_met(first, second) >= 0)
    in_second = np.flatnonzero(triangles_met(second, first) >= 0)
    depth, point = max(
        _deepest_point(first, in_first, second),
        _deepest_point(second, in_second, first),
        key=lambda found: found[0],
    )
    place = (
        f"{list_triangles(in_first)} of the first and {list_triangles(in_second)} of "
        "the second"
    )
    if depth > 10 * contact_gap(first, second):
        message = (
            f"Two surfaces cross: {first_label} and {second_label}, by about "
            f"{1e3 * depth:.2g} mm near {in_mm(point)}, at {place}. Move them apart "
            "there, or use finer meshes if the layer is thin beside its triangles."
        )
    else:
        message = (
            f"Two surfaces touch: {first_label} and {second_label}, near "
            f"{in_mm(first.centroids[in_first[0]])}, at {place}. Leave a gap, and list "
            "each only once. For compartments that touch, use "
            "make_head_from_interfaces."
        )
    return HeadModelError(
        message,
        faults={first_label.position: in_first, second_label.position: in_second},
    )


def _deepest_point(
    surface: Surface, crossing: np.ndarray, other: Surface
) -> tuple[float, np.ndarray]:
    """Return how far, and where, a surface strays to its lesser side of another."""
    sampled = crossing[:: len(crossing) // _MOST_TRIANGLES_SAMPLED + 1]
    lattice = (_LATTICE @ surface.corners[sampled]).reshape(-1, 3)
    points = np.concatenate([surface.vertices, lattice])
    inside = contains(other, points)
    mostly_inside = inside[: surface.n_vertices].mean() > 0.5
    strays = points[inside != mostly_inside]
    if len(strays) == 0:
        return 0.0, points[0]
    depths = project(other, strays).distance
    return depths.max(), strays[depths.argmax()]
