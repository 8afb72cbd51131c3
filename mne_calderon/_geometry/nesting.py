"""Find which surface holds which, and refuse a wrong order or a self-crossing."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from .crossings import contact_gap, triangles_met
from .errors import HeadModelError, SurfaceName, in_mm, list_triangles
from .queries import contains
from .surface import Surface

_MOST_PROBES = 2000


def check_self_crossing(mesh: Surface, label: SurfaceName) -> None:
    """Refuse a mesh whose triangles meet anywhere but at the corners they share."""
    if ((met := triangles_met(mesh, mesh)) >= 0).any():
        raise _self_crossing_error(mesh, met, label)


def check_clear(
    meshes: Sequence[Surface],
    labels: Sequence[SurfaceName],
    ignored: Sequence[np.ndarray],
) -> None:
    """Refuse two meshes that meet, other than with some triangles of each.

    They may be open, so that no depth can be given.
    """
    first, second = meshes
    in_first = np.setdiff1d(
        np.flatnonzero(triangles_met(first, second) >= 0), ignored[0]
    )
    in_second = np.setdiff1d(
        np.flatnonzero(triangles_met(second, first) >= 0), ignored[1]
    )
    if len(in_first) and len(in_second):
        raise HeadModelError(
            f"Two surfaces cross or touch: {labels[0]} and {labels[1]}, near "
            f"{in_mm(first.centroids[in_first[0]])}, at {list_triangles(in_first)} of "
            f"the first and {list_triangles(in_second)} of the second. Move them "
            "apart, as repair=True does once the other faults are gone.",
            faults={labels[0].position: in_first, labels[1].position: in_second},
        )


def which_enclose(surfaces: Sequence[Surface]) -> np.ndarray:
    """Tell at [i, j] whether surface i encloses surface j, or at least most of it."""
    encloses = np.zeros((len(surfaces), len(surfaces)), bool)
    for (i, outer), (j, inner) in permutations(enumerate(surfaces), 2):
        if outer.volume > inner.volume:
            probes = inner.vertices[:: inner.n_vertices // _MOST_PROBES + 1]
            encloses[i, j] = contains(outer, probes).mean() > 0.5
    return encloses


def check_order(encloses: np.ndarray, labels: Sequence[SurfaceName]) -> None:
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
    surface: Surface, met: np.ndarray, label: SurfaceName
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
