"""What ``tol`` asks of the compression, the precision and the stopping rule.

The solver's share of the error is checked in every solve. The compression's is
calibrated: ``python -m tests.benchmarks.promise`` measures the two together.
"""

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.head import AIR, Head, per_head
from .._integrals.compression import UNCOMPRESSED, Compression
from .._integrals.unknowns import layout_of
from .._linalg.gmres import REGISTER, RESTART
from .calderon import suits_calderon

SOLVER_SHARE = 0.7  # of tol; compression adds its own error, in quadrature
# A sweep's tol: for the solve at each node, and for the terms that are left out.
NODE_SHARE, INTERPOLATION_SHARE = 1 / 3, 0.5
_HARMLESS_SPREAD = 6  # of the gain over a sweep, at which NODE_SHARE is enough
KRYLOV_VECTORS = RESTART + 16  # the basis, and the work space of a product
_KRYLOV_BYTES_PER_THREAD = 1.5e9
_SINGLE_PRECISION_TOL = 1e-4  # rounding alone costs the worst source 3e-5
_SINGLE_PRECISION_CONTRAST = 1e3  # where junctions keep the means from being removed
# Deep in a folded cortex, MEG is what is left of two fields that nearly cancel.
_MARGIN = 12
_MANY_COILS = 50
_NEEDLE = 0.05  # a triangle's area over its radius squared; 1.3 if it is equilateral


@per_head
def is_plain(head: Head) -> bool:
    """Tell whether a head is like MNE's: smooth conducting layers, with no needles."""
    return (
        suits_calderon(head)
        and all(head.conductivity)
        and head.outside == (*head.inside[1:], AIR)
        and all((s.areas > _NEEDLE * s.radii**2).all() for s in head.surfaces)
    )


def promised_depth(head: Head) -> float:
    """Return how far from an interface ``tol`` begins to hold, in metres.

    A plain head has no cortex to put sources in, and its mesh is far less accurate than
    ``tol`` at such depths. The smaller depth would take a third more memory.
    """
    return 3e-3 if is_plain(head) else 5e-4


def compression_for(head: Head, method: str, tol: float) -> Compression:
    """Return the settings of Z. Its row sums are exact, which leaves the hats slack."""
    if method == "direct":
        return UNCOMPRESSED
    precise = tol < _SINGLE_PRECISION_TOL
    if is_plain(head) and precise:
        return Compression(tol, np.float64, leaf_size=128, separation=1.5)
    if is_plain(head):
        return Compression(tol, np.float32, leaf_size=64, separation=1.5, hat_slack=4)
    sigma = [value for value in head.conductivity if value]
    if layout_of(head).has_junctions:
        precise |= max(sigma) > _SINGLE_PRECISION_CONTRAST * min(sigma)
    dtype = np.float64 if precise else np.float32
    return Compression(tol / _MARGIN, dtype, leaf_size=64, separation=1.5)


def node_tolerance(tol: float, half_widths: np.ndarray) -> float:
    """Return the accuracy of electrodes at the nodes of ranges, given as logarithms.

    The error of the strongest node reaches the weakest. Their gains differ by about
    the square root of the ratio of their conductivities.
    """
    spread = float(np.exp(half_widths.sum()))
    return NODE_SHARE * tol * min(_HARMLESS_SPREAD / spread, 1)


def sweep_compression_for(
    corners: list[Head], method: str, tol: float, node_tol: float
) -> Compression:
    """Return the settings of Z, in a precision that serves every node of a sweep."""
    settings = compression_for(corners[0], method, tol)
    at_nodes = (compression_for(head, method, node_tol) for head in corners)
    if any(own.dtype == np.float64 for own in at_nodes):
        return settings._replace(dtype=np.float64)
    return settings


def source_compression_for(tol: float, dtype: type[np.floating]) -> Compression:
    """Return the settings with which the sources' far field costs a tenth of tol."""
    return Compression(tol / 5, dtype, leaf_size=64, separation=1.5)


def stopping_tolerance(head: Head, tol: float) -> float:
    """Return the preconditioned residual at which to stop and check.

    It understates the error of shallow sources, and of a long iteration's slow modes.
    """
    if is_plain(head):
        return SOLVER_SHARE * tol if tol >= _SINGLE_PRECISION_TOL else tol / 4
    return tol / (4 if suits_calderon(head) else 18)


def coil_weight(head: Head, n_coils: int) -> float:
    """Return how much a coil's residual counts beside an electrode's.

    The currents converge last, and inside a resistive skull they add little to MEG.
    That does not hold for a few coils, which leave many sources nearly silent.
    """
    sigma = head.conductivity
    shielded = is_plain(head) and len(sigma) > 1 and min(sigma[1:]) < 0.1 * sigma[0]
    slack = shielded and head.sources_in == (0,) and n_coils >= _MANY_COILS
    return 1 / 7 if slack else 1.0


def few_products(tol: float) -> int:
    """Return how many products the Calderon operator gets before it is replaced."""
    return max(round(-2.5 * np.log10(tol)), 6)


def batch_width(size: int, count: int, dtype: DTypeLike, n_threads: int) -> int:
    """Return how many right-hand sides one thread solves together."""
    # A tenth faster than one register, or a half with AVX-512; more gain nothing.
    wide = 2 * REGISTER
    fits = (
        wide * KRYLOV_VECTORS * size * np.dtype(dtype).itemsize
        < _KRYLOV_BYTES_PER_THREAD
    )
    rounds = -(-count // (wide * n_threads))
    busy = count > 0.85 * rounds * wide * n_threads
    return wide if fits and busy else REGISTER
