"""A logarithm and an arctangent that vectorise, to about 1e-14.

Numba calls the C library's one value at a time, which would make the closed-form
integrals several times slower.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .._runtime.jit import inlined

_TAN_PI_8 = np.tan(np.pi / 8)
_LOG_2 = np.log(2.0)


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
