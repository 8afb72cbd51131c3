"""Three-vectors as tuples, which kernels keep in registers."""

import numpy as np

from .._runtime.jit import inlined

Vector = tuple[float, float, float]


@inlined
def row(array: np.ndarray, index: int) -> Vector:
    """Return a row of an (n, 3) array."""
    return array[index, 0], array[index, 1], array[index, 2]


@inlined
def subtract(a: Vector, b: Vector) -> Vector:
    """Return a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def add_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    """Return a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    """Return the vector product."""
    return (
        a[1] * b[2] - a[2] * b[1],
        a[2] * b[0] - a[0] * b[2],
        a[0] * b[1] - a[1] * b[0],
    )


@inlined
def distance(a: Vector, b: Vector) -> float:
    """Return the length of a - b."""
    offset = subtract(a, b)
    return np.sqrt(dot(offset, offset))


@inlined
def nearest_on_segment(
    point: Vector, start: Vector, end: Vector
) -> tuple[float, float]:
    """Return the fraction along a segment that is nearest a point, and the distance."""
    along = subtract(end, start)
    fraction = min(
        max(dot(subtract(point, start), along) / dot(along, along), 0.0), 1.0
    )
    return fraction, distance(point, add_scaled(start, fraction, along))
