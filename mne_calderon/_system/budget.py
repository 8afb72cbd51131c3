"""What ``tol`` asks of the compression, the arithmetic and the stopping rule.

The solver's share of the error is checked in every solve. The compression's is
calibrated: ``python -m tests.benchmarks.promise`` measures the two together.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.head import AIR, Head, per_head
from .._integrals.compression import UNCOMPRESSED, Compression
from .._integrals.unknowns import layout_of
from .._linalg.gmres import REGISTER, RESTART
from .coarse_space import MOST_PATCHES
from .schwarz import CLUSTER_SIZE
from .system import MOST_LEADERS

# The preconditioners, as a report names them. The direct method has none.
CALDERON, SCHWARZ, DIRECT = "calderon", "local solves", "none"

DEFAULT_TOL = 5e-4
# The default of a large head from an MRI, whose mesh has an error of some 4%.
MRI_TOL, _LARGE_HEAD = 1e-2, 20_000  # unknowns

SOLVER_SHARE = 0.7  # of tol; compression adds its own error, in quadrature
# A sweep's tol: for the solve at each node, and for the terms that are left out.
NODE_SHARE, INTERPOLATION_SHARE = 1 / 3, 0.5
_HARMLESS_SPREAD = 6  # of the gain over a sweep, at which NODE_SHARE is enough
KRYLOV_VECTORS = RESTART + 16  # the basis, and the work space of a product
_KRYLOV_BYTES_PER_THREAD = 1.5e9
_MANY_SENSORS = 256  # with fewer, the solve is short, and is worth less of that memory
_FLOAT32_TOL = 1e-4  # rounding alone costs the worst source 3e-5
_FLOAT32_CONTRAST = 1e3  # where junctions keep the means from being removed
_COARSEST_HATS = 1e-2  # an accuracy; beyond it, MEG's error grows out of proportion
_MANY_COILS = 50
_NEEDLE = 0.05  # a triangle's area over its radius squared; 1.3 if it is equilateral
# A surface's area over that of a sphere of its volume: a skull has 1.1, a cortex 4.
_MOST_FOLDED = 1.8


class Policy(NamedTuple):
    """How one kind of head is solved."""

    preconditioner: str  # the first to try
    depth: float  # metres from an interface, at which tol begins to hold
    margin: float  # tol over the compression's accuracy
    # The residual at which to stop and check, over tol: usually, and for a tight tol.
    # It understates the error of shallow sources, and of a long iteration's slow modes.
    residuals: tuple[float, float]
    layers: bool = False


# MNE's kind: smooth conducting layers, with no needles. It has no cortex, and nearer
# an interface its mesh is far less accurate than tol. At 0.5 mm it would take a third
# more memory.
_LAYERS = Policy(CALDERON, 3e-3, 1, (SOLVER_SHARE, 1 / 4), layers=True)
# Deep in a folded cortex, MEG is what is left of two fields that nearly cancel.
_SMOOTH = Policy(CALDERON, 5e-4, 12, (1 / 4, 1 / 4))
_ANY = Policy(SCHWARZ, 5e-4, 12, (1 / 18, 1 / 18))


@per_head
def policy_of(head: Head) -> Policy:
    """Tell nested layers, other smooth closed surfaces, and all the rest apart."""
    layout, surfaces = layout_of(head), head.surfaces
    if (
        head.mesh.is_disjoint
        and len(layout.potentials) == len(surfaces)
        and len(layout.currents) <= MOST_LEADERS
        and all(
            s.volume > 0
            and s.areas.sum() ** 3 < _MOST_FOLDED**3 * 36 * np.pi * s.volume**2
            for s in surfaces
        )
    ):
        nested = all(head.conductivity) and head.outside == (*head.inside[1:], AIR)
        even = all((s.areas > _NEEDLE * s.radii**2).all() for s in surfaces)
        return _LAYERS if nested and even else _SMOOTH
    return _ANY


def default_tol(head: Head) -> float:
    """Return the ``tol`` that suits a head's mesh, or that costs it little."""
    large = layout_of(head).size > _LARGE_HEAD
    return (
        MRI_TOL if head.anatomy and large and policy_of(head) is _ANY else DEFAULT_TOL
    )


def is_lean(tol: float, binding: bool) -> bool:
    """Tell the default of a large head, which has less margin than a given ``tol``."""
    return tol == MRI_TOL and not binding


def enough_for(head: Head, tol: float) -> float:
    """Return the error that serves as well as a default tol that is out of reach."""
    return max(10 * DEFAULT_TOL, 3 * tol) if head.anatomy else 0.0


class Settings(NamedTuple):
    """How Z is stored, and what inverts it."""

    preconditioner: str
    compression: Compression
    # The preconditioner's size. One that is smaller pays where iterations are few.
    most_patches: int = MOST_PATCHES
    cluster_size: int = CLUSTER_SIZE

    @property
    def is_direct(self) -> bool:
        """Whether Z is factorised, and not iterated with."""
        return self.preconditioner == DIRECT

    @property
    def dtype(self) -> type[np.floating]:
        """The arithmetic."""
        return self.compression.dtype

    def in_float64(self) -> "Settings":
        """Return the same with 64-bit numbers."""
        return self._replace(compression=self.compression._replace(dtype=np.float64))


def settings_for(head: Head, method: str, tol: float, binding: bool = True) -> Settings:
    """Choose the preconditioner, the arithmetic and the compression.

    A ``tol`` that is not ``binding`` is a default.
    """
    if method == "direct":
        return Settings(DIRECT, UNCOMPRESSED)
    policy, tight = policy_of(head), tol < _FLOAT32_TOL
    sigma = [value for value in head.conductivity if value]
    if layout_of(head).has_junctions:
        tight |= max(sigma) > _FLOAT32_CONTRAST * min(sigma)
        # Rounding can cost a weak source 1e-3 there, and the check shares it. Only a
        # large head is worth that risk.
        tight |= tol < MRI_TOL and layout_of(head).size <= _LARGE_HEAD
    dtype = np.float64 if tight else np.float32
    if is_lean(tol, binding):
        lean = Compression(1.5e-3, dtype, leaf_size=32, separation=1.5, reach=0.7)
        return Settings(SCHWARZ, lean, most_patches=1000, cluster_size=192)
    compression = Compression(tol / policy.margin, dtype, leaf_size=64, separation=1.5)
    if policy.layers and tight:
        compression = compression._replace(leaf_size=128)
    elif policy.layers:  # Z's row sums are exact, so errors act only on V's variation
        slack = min(4, _COARSEST_HATS / compression.accuracy)
        compression = compression._replace(
            leaf_size=32, separation=1.7, hat_slack=slack
        )
    return Settings(policy.preconditioner, compression)


def node_tolerance(tol: float, half_widths: np.ndarray) -> float:
    """Return the accuracy of electrodes at the nodes of ranges, given as logarithms.

    The error of the strongest node reaches the weakest. Their gains differ by about
    the square root of the ratio of their conductivities.
    """
    spread = float(np.exp(half_widths.sum()))
    return NODE_SHARE * tol * min(_HARMLESS_SPREAD / spread, 1)


def source_compression_for(tol: float, dtype: type[np.floating]) -> Compression:
    """Return the settings with which the sources' far field costs a tenth of tol."""
    reach = 1.0 if tol < MRI_TOL else 0.5
    return Compression(tol / 5, dtype, leaf_size=64, separation=1.5, reach=reach)


def stopping_tolerance(head: Head, tol: float, binding: bool = True) -> float:
    """Return the preconditioned residual at which to stop and check."""
    if is_lean(tol, binding):  # too few steps for slow modes to be left
        return tol / 5
    return tol * policy_of(head).residuals[tol < _FLOAT32_TOL]


def seen_share(head: Head, dtype: DTypeLike, binding: bool) -> float:
    """Return the share of an error that the check can be trusted to find.

    Across junctions V keeps a large constant, whose rounding the check shares. The
    default ``tol`` of a head from an MRI is not worth 64-bit arithmetic for that.
    """
    rounds = np.dtype(dtype) == np.float32 and layout_of(head).has_junctions
    return 0.5 if rounds and (binding or not head.anatomy) else 1.0


def coil_weight(head: Head, n_coils: int) -> float:
    """Return how much a coil's residual counts beside an electrode's.

    The currents converge last, and inside a resistive skull they add little to MEG.
    That does not hold for a few coils, which leave many sources nearly silent.
    """
    sigma = head.conductivity
    shielded = (
        policy_of(head).layers and len(sigma) > 1 and min(sigma[1:]) < 0.1 * sigma[0]
    )
    slack = shielded and head.sources_in == (0,) and n_coils >= _MANY_COILS
    return 1 / 7 if slack else 1.0


def few_products(tol: float) -> int:
    """Return how many products the Calderon operator gets before it is replaced."""
    return max(round(-2.5 * np.log10(tol)), 6)


def batch_width(size: int, count: int, dtype: DTypeLike, n_threads: int) -> int:
    """Return how many right-hand sides one thread solves together."""
    # A tenth faster than one register, or a half with AVX-512; more gain nothing.
    wide = 2 * REGISTER
    room = _KRYLOV_BYTES_PER_THREAD * min(count / _MANY_SENSORS, 1)
    fits = wide * KRYLOV_VECTORS * size * np.dtype(dtype).itemsize < room
    rounds = -(-count // (wide * n_threads))
    busy = count > 0.85 * rounds * wide * n_threads
    return wide if fits and busy else REGISTER
