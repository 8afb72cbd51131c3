"""How far a triangle is from a needle."""

import numpy as np

from .._geometry.vectors import Vector, cross, dot, row, subtract
from .._runtime.jit import inlined, kernel

NEEDLE = 0.3  # at this quality, no angle is under 10 degrees


@inlined
def quality(a: Vector, b: Vector, c: Vector) -> float:
    """Return the area over the squared sides: 1 if equilateral, and 0 if flat."""
    ab, ac, bc = subtract(b, a), subtract(c, a), subtract(c, b)
    normal = cross(ab, ac)
    return np.sqrt(12 * dot(normal, normal)) / (dot(ab, ab) + dot(ac, ac) + dot(bc, bc))


@kernel
def qualities(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return each triangle's `quality`."""
    out = np.empty(len(triangles))
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        out[t] = quality(row(vertices, a), row(vertices, b), row(vertices, c))
    return out
