"""Whether an MEG gain belongs to the head position that it is said to.

What volume currents add to a coil's lead field is a gradient, whatever the head model.
The rest, which has a curl, depends on nothing but where the coil is. So two gains may
differ by any gradient, and what is left of their difference tells a shift of the coils.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

_HIGHEST_DEGREE = 7
_COLUMNS_PER_TERM = 4


class Shift(NamedTuple):
    """The movement of the head that best explains a difference of two gains."""

    steps: np.ndarray  # (n_slopes,): so many times each slope's own
    explained: float  # of the difference's power that is no gradient


def fit_shift(difference: np.ndarray, slopes: np.ndarray, basis: np.ndarray) -> Shift:
    """Fit (n_slopes, n_channels, n) changes of a gain to a (n_channels, n) difference.

    Both count only as far as they lie outside the basis from `gradients`.
    """
    left, design = (x - x @ basis @ basis.T for x in (difference, slopes))
    design = design.reshape(len(slopes), -1).T
    steps = np.linalg.lstsq(design, left.ravel(), rcond=1e-3)[0]
    return Shift(steps, float(np.sum((design @ steps) ** 2) / (np.sum(left**2) or 1)))


def gradients(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Span the slopes of polynomials along n directions, in about n / 4 columns."""
    x = points - points.mean(axis=0)
    x /= np.abs(x).max() or 1
    powers = np.array(list(product(range(_HIGHEST_DEGREE + 1), repeat=3)))
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")][1:]
    affordable = powers[min(len(x) // _COLUMNS_PER_TERM, len(powers) - 1)].sum() - 1
    powers = powers[powers.sum(axis=1) <= np.clip(affordable, 1, _HIGHEST_DEGREE)]
    slopes = np.zeros((len(x), len(powers)))
    for axis, unit in enumerate(np.eye(3, dtype=int)):
        lowered = np.prod(x[:, None] ** np.maximum(powers - unit, 0), axis=2)
        slopes += directions[:, [axis]] * powers[:, axis] * lowered
    return orth(slopes)
