"""The inverse of a dense symmetric matrix whose entries are rounded."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from .._runtime.threads import chunks, parallel_map

_NOISE_MARGIN = 4
_COLUMNS_PER_TASK = 160
_POWER_STEPS = 6


def truncated_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a matrix, but for the modes that are lost in its rounding.

    Its asymmetry measures that rounding.
    """
    n, (factors, pivots) = len(matrix), lu_factor(matrix, check_finite=False)
    inverse = np.empty((n, n))

    def fill(part: slice) -> float:
        unit = np.eye(n, part.stop - part.start, -part.start, order="F")
        # SciPy shifts the pivots in place while it solves.
        inverse[part] = lu_solve((factors, pivots.copy()), unit, 1, True, False).T
        return np.abs(matrix[part] - matrix[:, part].T).max()

    noise = _NOISE_MARGIN * max(parallel_map(fill, chunks(n, _COLUMNS_PER_TASK)))
    if noise * np.linalg.norm(inverse) >= 1:
        lost = _modes_above(inverse, 1 / noise)
        images = inverse @ lost
        inverse -= images @ np.linalg.solve(lost.T @ images, lost.T @ inverse)
    return inverse


def _modes_above(matrix: np.ndarray, limit: float, count: int = 16) -> np.ndarray:
    """Return the vectors that grow by more than a limit, by subspace iteration."""
    basis = np.random.default_rng(0).normal(size=(len(matrix), count))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(matrix @ basis)[0]
    _, values, modes = np.linalg.svd(matrix @ basis, full_matrices=False)
    above = values >= limit
    if 2 * above.sum() > count and count < len(matrix):
        return _modes_above(matrix, limit, 4 * count)
    return basis @ modes[above].T
