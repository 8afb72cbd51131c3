"""How the triangles of a mesh are joined.

Side ``3 t + i`` of a mesh runs from corner ``i`` of triangle ``t`` to its next corner.
The corner at which a side starts has the same number as the side.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .surface import Surface


def sides_on_same_edge(mesh: Surface) -> np.ndarray:
    """Count the sides that lie on the edge of each side, shape (n_triangles, 3)."""
    return np.bincount(mesh.triangle_edges.ravel())[mesh.triangle_edges]


def paired_sides(mesh: Surface) -> tuple[np.ndarray, np.ndarray]:
    """Return the two sides on each edge that has just two, in the edges' order."""
    sides = np.flatnonzero(sides_on_same_edge(mesh) == 2)
    order = sides[np.argsort(mesh.triangle_edges.ravel()[sides], kind="stable")]
    return order[::2], order[1::2]


def next_corner(corner: np.ndarray) -> np.ndarray:
    """Return the corner that follows each one in its triangle."""
    return corner - corner % 3 + (corner + 1) % 3


def linked_groups(n_items: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label items from 0 so that ``first[i]`` and ``second[i]`` share a label."""
    links = sparse.coo_array(
        (np.ones(len(first), bool), (first.astype(np.int32), second.astype(np.int32))),
        shape=(n_items, n_items),
    )
    return connected_components(links, directed=False)[1]


def connected_vertices(n_vertices: int, triangles: np.ndarray) -> np.ndarray:
    """Label the vertices that some triangles join, if only at a corner."""
    return linked_groups(n_vertices, triangles[:, :2].ravel(), triangles[:, 1:].ravel())


def fans(mesh: Surface, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the corners that are joined around a vertex across the paired sides.

    The mesh must be wound consistently. The result has shape (3 n_triangles,).
    """
    return linked_groups(
        mesh.triangles.size,
        np.concatenate([first, next_corner(first)]),
        np.concatenate([next_corner(second), second]),
    )


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct points in their first order, and each point's among them."""
    order = np.lexsort(points.T)  # stable: the lowest index leads
    leads = np.ones(len(points), bool)
    leads[1:] = np.diff(points[order], axis=0).any(axis=1)
    first = np.empty(len(points), np.int64)
    first[order] = order[leads][np.cumsum(leads) - 1]
    is_first = first == np.arange(len(points))
    return points[is_first], (np.cumsum(is_first) - 1)[first]


def sheets(mesh: Surface) -> np.ndarray:
    """Label the triangles that are joined across edges with no junction."""
    first, second = paired_sides(mesh)
    return linked_groups(mesh.n_triangles, first // 3, second // 3)


def is_simple(mesh: Surface) -> bool:
    """Tell whether a mesh is one closed surface that nowhere touches itself."""
    return bool(
        (sides_on_same_edge(mesh) == 2).all()
        and not sheets(mesh).any()
        and fans(mesh, *paired_sides(mesh)).max() + 1 == mesh.n_vertices
    )
