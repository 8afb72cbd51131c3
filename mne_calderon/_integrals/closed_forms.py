"""Exact integrals of G = 1 / (4 pi r), and of its derivatives, over one triangle.

They are written in the triangle's own frame, in which its corners are (0, 0, 0),
(base, 0, 0) and (apex_x, apex_y, 0), and its normal is the z axis.

The logarithm and the arctangent here vectorise, and are good to about 1e-14.
Numba calls the C library's one value at a time, which would make the closed-form
integrals several times slower.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .._geometry.vectors import Vector, add_scaled, cross, distance, dot, row, subtract
from .._runtime.jit import inlined, kernel

_TAN_PI_8 = np.tan(np.pi / 8)
_LOG_2 = np.log(2.0)

INVERSE_4PI = 1 / (4 * np.pi)


def _odd_series(function: np.ufunc, limit: float, n_terms: int) -> tuple[float, ...]:
    """Fit function(z) / z by a polynomial in z squared; highest power first."""
    fit = Chebyshev.interpolate(
        lambda z2: function(np.sqrt(z2)) / np.sqrt(z2), n_terms - 1, [0, limit**2]
    )
    return tuple(fit.convert(kind=Polynomial).coef[::-1].tolist())


_ARCTANH = _odd_series(np.arctanh, 0.21, 7)
_ARCTAN = _odd_series(np.arctan, _TAN_PI_8, 10)


@inlined
def _evaluate(series: tuple[float, ...], z: float) -> float:
    total = 0.0
    for k in range(len(series)):
        total = total * (z * z) + series[k]
    return total * z


@inlined
def log_ratio(a: float, b: float) -> float:
    """Return log(a / b) for positive a and b."""
    a_bits, b_bits = np.float64(a).view(np.int64), np.float64(b).view(np.int64)
    exponent = (a_bits - b_bits + 2**51) >> 52
    near = np.int64(b_bits + (exponent << 52)).view(np.float64)  # within 1.51 times a
    return np.int32(exponent) * _LOG_2 + 2 * _evaluate(
        _ARCTANH, (a - near) / (a + near)
    )


@inlined
def arctan2(y: float, x: float) -> float:
    """Return the angle of the point (x, y); zero at the origin."""
    steep = abs(y) > abs(x)
    low, high = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    turned = low > _TAN_PI_8 * high
    low, high = (low - high, low + high) if turned else (low, high)
    angle = _evaluate(_ARCTAN, low / (high + 1e-300)) + (np.pi / 4 if turned else 0.0)
    angle = np.pi / 2 - angle if steep else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


class Triangle(NamedTuple):
    """A triangle's frame and shape. Edge k runs from corner k to the next."""

    origin: Vector
    x_axis: Vector
    y_axis: Vector
    normal: Vector
    apex_x: float
    apex_y: float
    lengths: Vector
    outward_x: Vector  # of each edge's outward normal in the plane
    outward_y: Vector


@kernel
def make_triangle(corners: np.ndarray) -> Triangle:
    """Prepare a triangle from its corners, of shape (3, 3)."""
    a, b, c = row(corners, 0), row(corners, 1), row(corners, 2)
    base, right, left = distance(a, b), distance(b, c), distance(c, a)
    zero = (0.0, 0.0, 0.0)
    x_axis = add_scaled(zero, 1 / base, subtract(b, a))
    upright = cross(x_axis, subtract(c, a))
    apex_x, apex_y = dot(x_axis, subtract(c, a)), distance(upright, zero)
    normal = add_scaled(zero, 1 / apex_y, upright)
    return Triangle(
        a, x_axis, cross(normal, x_axis), normal, apex_x, apex_y,
        (base, right, left),
        (0.0, apex_y / right, -apex_y / left),
        (-1.0, (base - apex_x) / right, apex_x / left),
    )  # fmt: skip


@inlined
def to_frame(t: Triangle, point: Vector) -> Vector:
    """Express a point in the triangle's frame."""
    offset = subtract(point, t.origin)
    return dot(offset, t.x_axis), dot(offset, t.y_axis), dot(offset, t.normal)


@inlined
def _along_edge(distances: float, length: float) -> float:
    # The floor is rounding error; it keeps a point on the edge finite.
    return log_ratio(distances + length, max(distances - length, 1e-16 * length))


@inlined
def _edges_and_angle(t: Triangle, x: float, y: float, z: float) -> tuple[Vector, float]:
    """Return the integral of 1 / r along each edge, and the signed solid angle."""
    a, b, c = (x, y, z), (x - t.lengths[0], y, z), (x - t.apex_x, y - t.apex_y, z)
    to_a, to_b, to_c = np.sqrt(dot(a, a)), np.sqrt(dot(b, b)), np.sqrt(dot(c, c))
    edges = (
        _along_edge(to_a + to_b, t.lengths[0]),
        _along_edge(to_b + to_c, t.lengths[1]),
        _along_edge(to_c + to_a, t.lengths[2]),
    )
    cosine = to_a * (to_b * to_c + dot(b, c)) + to_b * dot(c, a) + to_c * dot(a, b)
    return edges, 2 * arctan2(t.lengths[0] * t.apex_y * z, cosine)


@inlined
def layer_potentials(t: Triangle, x: float, y: float, z: float) -> tuple[float, Vector]:
    """Return the single layer of 1, and the double layer of each corner's hat."""
    edges, angle = _edges_and_angle(t, x, y, z)
    base, inverse_height = t.lengths[0], 1 / t.apex_y
    flux_x, flux_y = dot(t.outward_x, edges), dot(t.outward_y, edges)
    single = base * t.outward_x[1] * edges[1] - x * flux_x - y * flux_y - z * angle
    # The double layers of the densities x and y, from which the hats follow.
    of_x, of_y = x * angle - z * flux_x, y * angle - z * flux_y
    third = of_y * inverse_height
    second = (of_x - t.apex_x * third) * (1 / base)
    first = angle - second - third
    return INVERSE_4PI * single, (
        INVERSE_4PI * first,
        INVERSE_4PI * second,
        INVERSE_4PI * third,
    )


@kernel
def potentials_at(corners: np.ndarray, point: Vector) -> tuple[float, Vector]:
    """Return `layer_potentials` of one triangle at one point in space."""
    t = make_triangle(corners)
    x, y, z = to_frame(t, point)
    return layer_potentials(t, x, y, z)


@inlined
def single_layer_gradient(t: Triangle, point: Vector) -> Vector:
    """Return the gradient of the single layer of 1; both it and the point in space."""
    x, y, z = to_frame(t, point)
    edges, angle = _edges_and_angle(t, x, y, z)
    gradient = add_scaled((0.0, 0.0, 0.0), -INVERSE_4PI * angle, t.normal)
    gradient = add_scaled(gradient, -INVERSE_4PI * dot(t.outward_x, edges), t.x_axis)
    return add_scaled(gradient, -INVERSE_4PI * dot(t.outward_y, edges), t.y_axis)


@inlined
def self_integral(t: Triangle) -> float:
    """Return the double integral of G over the triangle and itself."""
    perimeter = t.lengths[0] + t.lengths[1] + t.lengths[2]
    total = 0.0
    for length in t.lengths:
        total += (
            np.log(perimeter / max(perimeter - 2 * length, 1e-16 * length)) / length
        )
    return INVERSE_4PI * (t.lengths[0] * t.apex_y) ** 2 / 3 * total
