"""Smooth a surface where it crosses itself, as resampled and cortical ones do."""

import numpy as np
from scipy.spatial import KDTree

from .._geometry.crossings import triangles_met
from .._geometry.surface import Surface, submesh
from .mending import flat_triangles

_MOST_AREA = 0.1  # of the surface's
_LARGEST_MOVE = 0.2  # of its radius: about 2 cm in an adult
_MOST_ROUNDS = 100
_ROUNDS_PER_RING = 5
_MOST_RINGS = 4
# Smoothing alone drives the banks of a sulcus into each other. So vertices that have
# been smoothed this often also sink a little, by a share of their edges' length.
_SINKING = range(6, 21)
_SINKING_STEP = 0.05


def folded_triangles(surface: Surface, among: np.ndarray | None = None) -> np.ndarray:
    """Return the triangles that are flat or meet others: all, or those near some."""
    near = np.arange(surface.n_triangles)
    if among is not None:
        reach = surface.radii[among].max() + surface.radii
        gaps, _ = KDTree(surface.centroids[among]).query(
            surface.centroids, distance_upper_bound=reach.max()
        )
        near = np.flatnonzero(gaps <= reach)
        surface, _ = submesh(surface, near)
    crossing = np.flatnonzero(triangles_met(surface, surface) >= 0)
    return near[np.union1d(crossing, flat_triangles(surface))]


def is_scrambled(surface: Surface, folded: np.ndarray) -> bool:
    """Tell whether so much of a surface is folded that it has no shape to keep."""
    return bool(surface.areas[folded].sum() > _MOST_AREA * surface.areas.sum())


def unfolded(surface: Surface, folded: np.ndarray) -> Surface | None:
    """Smooth a surface at its folded triangles; None if that would change its shape.

    A fold that holds out is smoothed with ever more rings of its neighbours.
    """
    if is_scrambled(surface, folded):
        return None
    incidence = surface.incidence
    largest_move = _LARGEST_MOVE * surface.tree.radius[0]
    n_rounds = np.zeros(surface.n_vertices, int)  # in which each vertex was in a fold
    smoothed = surface
    for _ in range(_MOST_ROUNDS):
        corners = np.unique(surface.triangles[folded])
        n_rounds[corners] += 1
        sinking = corners[np.isin(n_rounds[corners], _SINKING)]
        corners = _widened(
            surface, corners, (n_rounds[corners] - 1) // _ROUNDS_PER_RING
        )
        around = incidence[corners]
        vertices = smoothed.vertices.copy()
        vertices[corners] = around @ smoothed.centroids / around.sum(axis=1)[:, None]
        outward = incidence[sinking] @ smoothed.area_vectors
        lengths = np.sqrt(np.linalg.norm(outward, axis=1, keepdims=True))
        vertices[sinking] -= _SINKING_STEP * outward / np.where(lengths > 0, lengths, 1)
        if np.linalg.norm(vertices - surface.vertices, axis=1).max() > largest_move:
            return None
        smoothed = Surface(vertices, surface.triangles)
        folded = folded_triangles(smoothed, np.unique(around.indices))
        if len(folded) == 0:
            return smoothed
    return None


def _widened(surface: Surface, vertices: np.ndarray, n_rings: np.ndarray) -> np.ndarray:
    """Add to each vertex its own number of rings of neighbours."""
    patch = vertices[:0]
    for n in range(min(n_rings.max(), _MOST_RINGS), 0, -1):
        patch = np.union1d(patch, vertices[n_rings >= n])
        patch = np.unique(surface.triangles[surface.incidence[patch].indices])
    return np.union1d(patch, vertices)
