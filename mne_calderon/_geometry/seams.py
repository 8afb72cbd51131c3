"""Join patches whose rims were rounded differently, as in separate files."""

from collections.abc import Sequence

import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from .surface import Surface
from .topology import distinct_points, linked_groups, sides_on_same_edge

_WIDEST_SEAM = 0.01  # times the shortest edge at a vertex


def sewn(patches: Sequence[Surface]) -> Surface:
    """Return the patches' triangles in turn, on vertices that they share."""
    patches = [without_repeats(patch) for patch in patches]
    starts = np.cumsum([0, *(patch.n_vertices for patch in patches[:-1])])
    mesh = Surface(
        np.vstack([patch.vertices for patch in patches]),
        np.vstack([p.triangles + k for p, k in zip(patches, starts, strict=True)]),
    )
    rim = np.unique(mesh.edges[mesh.triangle_edges[sides_on_same_edge(mesh) % 2 == 1]])
    vertices = mesh.vertices.copy()
    if len(rim):
        vertices[rim] = _snapped(
            vertices[rim], _WIDEST_SEAM * _shortest_edges(mesh)[rim]
        )
    if (moves := np.linalg.norm(vertices - mesh.vertices, axis=1)).any():
        logger.info(
            f"Joined the rims of the meshes by moving {np.count_nonzero(moves)} "
            f"vertices, by up to {1e3 * moves.max():.2g} mm"
        )
    return without_repeats(Surface(vertices, mesh.triangles))


def without_repeats(mesh: Surface) -> Surface:
    """Drop unused vertices, and merge those at exactly one position."""
    used, local = np.unique(mesh.triangles, return_inverse=True)
    distinct, ids = distinct_points(mesh.vertices[used])
    return Surface(distinct, ids[local].reshape(-1, 3))


def _shortest_edges(mesh: Surface) -> np.ndarray:
    start, end = mesh.vertices[mesh.edges.T]
    shortest = np.full(mesh.n_vertices, np.inf)
    np.minimum.at(shortest, mesh.edges, np.linalg.norm(end - start, axis=1)[:, None])
    return shortest


def _snapped(points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Move points that are within each other's reach onto the first of them."""
    near = KDTree(points).query_ball_point(points, reach)
    first = np.repeat(np.arange(len(points)), [len(found) for found in near])
    second = np.concatenate(near)
    mutual = np.linalg.norm(points[first] - points[second], axis=1) <= reach[second]
    group = linked_groups(len(points), first[mutual], second[mutual])
    return points[np.unique(group, return_index=True)[1]][group]
