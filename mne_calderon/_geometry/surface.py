"""A triangle mesh, what is derived from it, and how its triangles are joined.

Side ``3 t + i`` of a mesh runs from corner ``i`` of triangle ``t`` to its next corner.
The corner at which a side starts has the same number as the side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._linalg.cluster_tree import ClusterTree, build_cluster_tree


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """A surface whose triangles wind anticlockwise seen from outside.

    Attributes
    ----------
    vertices : ndarray, shape (n_vertices, 3)
        Positions; a read-only copy.
    triangles : ndarray, shape (n_triangles, 3)
        Zero-based vertex indices; a read-only copy.
    """

    vertices: np.ndarray
    triangles: np.ndarray

    def __post_init__(self) -> None:
        for name, dtype in (("vertices", np.float64), ("triangles", np.int64)):
            array = np.array(getattr(self, name), dtype=dtype, order="C")
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        return f"<Surface | {self.n_vertices} vertices, {self.n_triangles} triangles>"

    def __reduce__(self) -> tuple:
        return Surface, (self.vertices, self.triangles)  # without the cached properties

    @property
    def n_vertices(self) -> int:
        """The number of vertices."""
        return len(self.vertices)

    @property
    def n_triangles(self) -> int:
        """The number of triangles."""
        return len(self.triangles)

    @cached_property
    def corners(self) -> np.ndarray:
        """Corner positions, shape (n_triangles, 3 corners, 3)."""
        return self.vertices[self.triangles]

    @cached_property
    def centroids(self) -> np.ndarray:
        """Triangle centroids, shape (n_triangles, 3)."""
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> np.ndarray:
        """Distance from each centroid to the farthest corner, shape (n_triangles,)."""
        return np.linalg.norm(self.corners - self.centroids[:, None], axis=2).max(
            axis=1
        )

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """Outward normals times areas, shape (n_triangles, 3)."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        """Triangle areas, shape (n_triangles,)."""
        return np.linalg.norm(self.area_vectors, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward unit normals, shape (n_triangles, 3)."""
        return self.area_vectors / self.areas[:, None]

    @cached_property
    def volume(self) -> float:
        """The enclosed volume; negative if the triangles wind the other way."""
        offsets = self.centroids - self.vertices.mean(axis=0)
        return float(np.sum(offsets * self.area_vectors) / 3)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Ones where a vertex is a corner, shape (n_vertices, n_triangles)."""
        return self.corner_matrix(np.ones(self.triangles.shape))

    @cached_property
    def vertex_areas(self) -> np.ndarray:
        """The integral of each hat function, shape (n_vertices,)."""
        return self.incidence @ self.areas / 3

    @cached_property
    def hat_curls(self) -> np.ndarray:
        """Each hat function's n x gradient, shape (n_triangles, 3 corners, 3)."""
        opposite = np.roll(self.corners, -1, axis=1) - np.roll(self.corners, -2, axis=1)
        return opposite / (2 * self.areas[:, None, None])

    @property
    def edges(self) -> np.ndarray:
        """The two vertices of each edge, the lower first, shape (n_edges, 2)."""
        return self._edge_table[0]

    @property
    def triangle_edges(self) -> np.ndarray:
        """The edge from each corner to the next, shape (n_triangles, 3)."""
        return self._edge_table[1]

    @cached_property
    def _edge_table(self) -> tuple[np.ndarray, np.ndarray]:
        start, end = self.triangles, np.roll(self.triangles, -1, axis=1)
        keys = np.minimum(start, end) * self.n_vertices + np.maximum(start, end)
        unique, inverse = np.unique(keys.ravel(), return_inverse=True)
        return np.column_stack(np.divmod(unique, self.n_vertices)), inverse.reshape(
            -1, 3
        )

    @cached_property
    def tree(self) -> ClusterTree:
        """A search tree over the triangles."""
        return build_cluster_tree(self.centroids, self.radii, leaf_size=8)

    @cached_property
    def curl_matrix(self) -> sparse.csr_array:
        """The hats' curls, shape (n_vertices, 3 axes * n_triangles)."""
        by_axis = [self.corner_matrix(self.hat_curls[..., axis]) for axis in range(3)]
        return sparse.csr_array(sparse.hstack(by_axis, format="csr"))

    def corner_matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Lay values of shape (n_triangles, 3) out as (n_vertices, n_triangles)."""
        columns = np.repeat(np.arange(self.n_triangles), 3)
        return sparse.csr_array(
            (values.ravel(), (self.triangles.ravel(), columns)),
            shape=(self.n_vertices, self.n_triangles),
        )


def submesh(
    mesh: Surface, triangles: np.ndarray, turned: np.ndarray | bool = False
) -> tuple[Surface, np.ndarray]:
    """Return some triangles, turned over where marked, and their vertices' indices."""
    corners = mesh.triangles[triangles]
    corners = np.where(np.reshape(turned, (-1, 1)), corners[:, [0, 2, 1]], corners)
    used, local = np.unique(corners, return_inverse=True)
    return Surface(mesh.vertices[used], local.reshape(-1, 3)), used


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


def without_repeats(mesh: Surface) -> Surface:
    """Drop unused vertices, and merge those at exactly one position."""
    used, local = np.unique(mesh.triangles, return_inverse=True)
    distinct, ids = distinct_points(mesh.vertices[used])
    return Surface(distinct, ids[local].reshape(-1, 3))
