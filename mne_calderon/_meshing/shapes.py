"""How far a triangle is from a needle."""

import numpy as np

from .._geometry.vectors import Vector, cross, dot, subtract
from .._runtime.jit import inlined

NEEDLE = 0.3  # at this quality, no angle is under 10 degrees


@inlined
def quality(a: Vector, b: Vector, c: Vector) -> float:
    """Return the area over the squared sides: 1 if equilateral, and 0 if flat."""
    ab, ac, bc = subtract(b, a), subtract(c, a), subtract(c, b)
    normal = cross(ab, ac)
    return np.sqrt(12 * dot(normal, normal)) / (dot(ab, ab) + dot(ac, ac) + dot(bc, bc))
