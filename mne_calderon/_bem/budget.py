"""What ``tol`` asks of the compression, the precision and the stopping rule.

The factors are measured: with them, the worst source of the sample head is off by about
half of ``tol``. ``python -m tests.benchmarks.scale tolerance`` checks that.
"""

import numpy as np
from numpy.typing import DTypeLike

from .._linalg.gmres import RESTART
from .compression import UNCOMPRESSED, Compression

_SINGLE_PRECISION_TOL = 1e-4  # rounding alone costs the worst source 3e-5
_KRYLOV_BYTES_PER_THREAD = 1.5e9
KRYLOV_VECTORS = RESTART + 16  # the basis, and the work space of a product


def compression_for(method: str, tol: float) -> Compression:
    """Return the settings of Z. Its row sums are exact, which leaves the hats slack."""
    if method == "direct":
        return UNCOMPRESSED
    if tol >= _SINGLE_PRECISION_TOL:
        return Compression(tol, np.float32, leaf_size=64, separation=1.5, hat_slack=4)
    return Compression(tol, np.float64, leaf_size=128, separation=1.5)


def source_compression_for(tol: float, dtype: type[np.floating]) -> Compression:
    """Return the settings with which the sources' far field costs a tenth of tol."""
    return Compression(tol / 2, dtype, leaf_size=64, separation=1.5)


def stopping_tolerance(tol: float) -> float:
    """Return the preconditioned residual at which to stop.

    A long iteration ends on its slowest modes, which the residual understates.
    """
    return tol if tol >= _SINGLE_PRECISION_TOL else tol / 4


def batch_width(size: int, count: int, dtype: DTypeLike, n_threads: int) -> int:
    """Return how many right-hand sides one thread solves together: 16, 32, 48 or 64."""
    fitting = _KRYLOV_BYTES_PER_THREAD / (
        KRYLOV_VECTORS * size * np.dtype(dtype).itemsize
    )
    widest = int(np.clip(fitting // 16, 1, 4)) * 16
    n_batches = n_threads * -(-count // (n_threads * widest))
    return -(-count // (16 * n_batches)) * 16
