"""A mesh of interfaces while it is being made: its adjacency and its quality."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry.vectors import Vector, cross, dot, row, subtract
from .._runtime.jit import inlined, kernel

# A tissue that conducts this many times worse than its neighbour is a barrier to it.
BARRIER = 8.0

Stars = tuple[np.ndarray, np.ndarray]  # `group_rows` of the faces at each vertex

NEEDLE = 0.3  # at this quality, no angle is under 10 degrees


class DraftMesh(NamedTuple):
    """The arrays that the kernels work on: first quadrilaterals, then triangles."""

    vertices: np.ndarray  # (n_vertices, 3)
    faces: np.ndarray  # (n_faces, 3 or 4), int32
    sides: np.ndarray  # (n_faces, 2), int8

    def select(self, kept: np.ndarray) -> "DraftMesh":
        """Return some faces, on just the vertices that they use."""
        faces = self.faces[kept]
        used = np.zeros(len(self.vertices), bool)
        used[faces] = True
        ids = np.cumsum(used, dtype=np.int32) - 1
        return DraftMesh(self.vertices[used], ids[faces], self.sides[kept])


# Numba lets a signed index count from the end, at some cost. So the kernels that run
# most often index with unsigned integers.


@inlined
def corners_of(triangles: np.ndarray, t: int) -> tuple[Any, Any, Any]:
    """Return a triangle's vertices, unsigned."""
    a, b, c = row(triangles, np.uint64(t))
    return np.uint32(a), np.uint32(b), np.uint32(c)


@inlined
def is_gone(triangles: np.ndarray, t: int) -> bool:
    """Tell whether a collapse has left a triangle with a repeated vertex."""
    a, b, c = corners_of(triangles, t)
    return (a == b) | (b == c) | (c == a)


@inlined
def least(a: float, b: float) -> float:
    """Return the smaller in one instruction; ``min`` takes more, to look for NaN."""
    return a if a < b else b


@inlined
def most(a: float, b: float) -> float:
    """Return the larger, likewise."""
    return a if a > b else b


@kernel
def group_rows(keys: np.ndarray, n_keys: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ``start`` and ``rows``: key k is in ``rows[start[k] : start[k + 1]]``."""
    start = np.zeros(n_keys + 2, np.uint32)
    for i in range(len(keys)):
        for j in range(keys.shape[1]):
            start[np.uint32(keys[i, j] + 2)] += 1
    for k in range(n_keys):
        start[k + 2] += start[k + 1]
    rows = np.empty(keys.size, np.uint32)
    for i in range(len(keys)):
        for j in range(keys.shape[1]):
            key = np.uint32(keys[i, j] + 1)
            rows[start[key]] = i
            start[key] += 1
    return start[:-1], rows


@inlined
def quality(a: Vector, b: Vector, c: Vector) -> float:
    """Return the area over the squared sides: 1 if equilateral, and 0 if flat."""
    ab, ac, bc = subtract(b, a), subtract(c, a), subtract(c, b)
    normal = cross(ab, ac)
    return np.sqrt(12 * dot(normal, normal)) / (dot(ab, ab) + dot(ac, ac) + dot(bc, bc))
