"""The patch of cortex that each source of a surface source space stands for."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

N_SAMPLES = 12
_LARGEST_RADIUS = 5e-3  # metres; a wider patch would take in both walls of a sulcus


def patch_samples(space: dict[str, Any]) -> np.ndarray:
    """Return vertices that share each patch's area equally, (n_sources, `N_SAMPLES`).

    A patch is what is nearest its source along the surface, out to about the spacing
    of the sources. A source that is not on a surface is its own patch.
    """
    vertno, triangles = space["vertno"], space.get("tris")
    samples = np.repeat(vertno[:, None], N_SAMPLES, axis=1)
    if space["type"] != "surf" or triangles is None or not len(vertno):
        return samples
    if not np.isfinite(space["rr"]).all():  # the caller reports that
        return samples
    points = space["rr"].astype(np.float32).astype(float)  # as a saved space has them
    # Sources that were taken out keep their patches, so that the others do not change.
    seeds = vertno
    if space.get("use_tris") is not None:
        seeds = np.union1d(seeds, space["use_tris"].astype(int))
    gap = np.median(KDTree(points[seeds]).query(points[seeds], [2])[0])
    owner = _nearest_seeds(points, triangles, seeds, min(1.5 * gap, _LARGEST_RADIUS))

    members = np.flatnonzero(np.isin(owner, vertno))
    members = members[np.argsort(owner[members], kind="stable")]
    areas = _vertex_areas(points, triangles)[members]
    totals = np.bincount(owner[members], areas)[vertno]
    # Not the middle of each share, which would tie where the areas are equal.
    shares = (np.arange(N_SAMPLES) + 0.487) / N_SAMPLES
    marks = np.cumsum(totals)[:, None] - totals[:, None] * shares
    chosen = members.take(np.searchsorted(np.cumsum(areas), marks), mode="clip")
    return np.where(owner[chosen] == vertno[:, None], chosen, samples)


def _nearest_seeds(
    points: np.ndarray, triangles: np.ndarray, seeds: np.ndarray, limit: float
) -> np.ndarray:
    """Return the seed nearest each vertex along the edges; negative beyond a limit."""
    start = triangles.astype(np.int64).ravel()
    end = np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(points[start] - points[end], axis=1)
    # On a regular mesh, ties would be decided by rounding, and so by the frame.
    lengths *= 1 + 1e-3 * np.sin(start * end + start + end)
    graph = sparse.csr_matrix((lengths, (start, end)), (len(points),) * 2)
    return dijkstra(graph, False, seeds, True, limit=limit, min_only=True)[2]


def _vertex_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(triangles.ravel(), np.repeat(thirds, 3), len(points))
