"""A triangle mesh and the quantities derived from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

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
