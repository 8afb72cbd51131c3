"""The triangles of a subdivided icosahedron, whose vertices may lie anywhere."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._geometry.vectors import cross, row, subtract
from .._runtime.jit import kernel

# A soft membrane is about so many blurs, which are quicker than its factors.
_SOFT, _BLURS_PER_STIFFNESS = 3, 4


class Mesh:
    """How the vertices of a closed surface are joined."""

    def __init__(self, triangles: np.ndarray) -> None:
        self.triangles = triangles
        ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
        self.neighbours = sparse.csr_array((np.ones(triangles.size), ends))
        self.degrees = np.diff(self.neighbours.indptr).astype(float)
        self.n_vertices = len(self.degrees)

    def twice(self) -> "Mesh":
        """Return two copies of it as one mesh, the second after the first."""
        return Mesh(np.vstack([self.triangles, self.triangles + self.n_vertices]))

    @cached_property
    def average(self) -> sparse.csr_array:
        """The matrix that takes the mean over each vertex's neighbours."""
        return sparse.csr_array(sparse.diags_array(1 / self.degrees) @ self.neighbours)

    def area_vectors(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's outward normal, times its share of the area."""
        sums = np.zeros(vertices.shape)
        _add_area_vectors(np.ascontiguousarray(vertices), self.triangles, sums)
        return sums

    def normals(self, vertices: np.ndarray) -> np.ndarray:
        """Return the outward unit normals at the vertices."""
        return unit(self.area_vectors(vertices))

    def areas(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's share of the area."""
        return lengths(self.area_vectors(vertices))

    def blurred(self, values: np.ndarray, times: int = 1) -> np.ndarray:
        """Move each value halfway to the mean of its neighbours, so many times."""
        for _ in range(times):
            values = (values + self.average @ values) / 2
        return values

    def grown(self, mask: np.ndarray, rings: int = 1) -> np.ndarray:
        """Add some rings of neighbours to the marked vertices."""
        return self.blurred(mask.astype(float), rings) > 0

    def membrane(self, stiffness: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return a blur that reaches about the root of ``stiffness``, in edges."""
        if stiffness <= _SOFT:
            return partial(self.blurred, times=round(_BLURS_PER_STIFFNESS * stiffness))
        diagonal = sparse.diags_array(1 + stiffness * self.degrees)
        matrix = sparse.csc_array(diagonal - stiffness * self.neighbours)
        return splu(matrix, "MMD_AT_PLUS_A", options=dict(SymmetricMode=True)).solve

    def relaxed(
        self, vertices: np.ndarray, along: float, across: float | np.ndarray
    ) -> np.ndarray:
        """Move the vertices some of the way to the middle of their neighbours.

        Along the surface that evens the triangles, and across it that smooths it.
        """
        offsets, normals = self.average @ vertices - vertices, self.normals(vertices)
        heights = (across - along) * dots(offsets, normals)
        return vertices + along * offsets + heights[:, None] * normals

    def interpolated(self, coarse: np.ndarray) -> np.ndarray:
        """Extend values at the first vertices to the midpoints that follow them."""
        return np.concatenate(
            [coarse, self.neighbours[len(coarse) :, : len(coarse)] @ coarse / 2]
        )


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the scalar products of rows."""
    return np.einsum("ij,ij->i", first, second)


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Return the lengths of rows."""
    return np.sqrt(dots(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale rows to a length of 1, unless they have none."""
    return vectors / np.maximum(lengths(vectors), 1e-12)[:, None]


@kernel
def _add_area_vectors(
    vertices: np.ndarray, triangles: np.ndarray, sums: np.ndarray
) -> None:
    for corners in triangles:
        a, b, c = corners
        first = row(vertices, a)
        normal = cross(
            subtract(row(vertices, b), first), subtract(row(vertices, c), first)
        )
        for vertex in corners:
            for axis in range(3):
                sums[vertex, axis] += normal[axis] / 6
