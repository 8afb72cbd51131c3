"""All that ``tol`` sets: the compression, the arithmetic, and when a solve may stop.

`choose_accuracy` resolves it once, into an `Accuracy` that is passed on. The solver's
share of the error is checked in every solve. The compression's share is calibrated, and
``python -m tests.benchmarks.promise`` measures the two together.
"""

from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.head import AIR, Head, per_head
from .._integrals.compression import UNCOMPRESSED, Compression
from .._integrals.unknowns import layout_of
from .coarse_space import MOST_PATCHES
from .schwarz import CLUSTER_SIZE
from .system import MOST_DEFLATED

# The preconditioners, as a report names them. The direct method has none.
CALDERON, SCHWARZ, DIRECT = "calderon", "local solves", "none"

# The target.
_TOL_RANGE = 1e-8, 1e-2
DEFAULT_TOL = 5e-4
LARGE_HEAD_TOL = 1e-2  # the default there, since the mesh itself is some 4% off
_LARGE_HEAD = 20_000  # unknowns

# What will do if a default is out of reach. A head from an MRI accepts an error that
# is still below that of its mesh, and any head keeps a rough result with a warning.
_ACCEPTABLE_ERROR, _ACCEPTABLE_ERROR_OF_LARGE_HEAD = 5e-3, 3e-2
_ERROR_WORTH_KEEPING = 0.1

# The shares of tol.
SOLVER_SHARE = 0.7  # compression adds its own error, in quadrature
# Across junctions V keeps a large constant. The check rounds it as the solve did, and
# so in 32 bits it can be trusted to find only this share of the error.
_SHARE_SEEN_ACROSS_JUNCTIONS = 0.5
# In a sweep: for the solve at each node, and for the terms that are left out.
NODE_SHARE, INTERPOLATION_SHARE = 1 / 3, 0.5
_HARMLESS_SPREAD = 6  # of the gain over a sweep, at which NODE_SHARE is enough

# The arithmetic.
_TIGHT_TOL = 1e-4  # below it, 64 bits: rounding alone costs the worst source 3e-5
_FLOAT32_CONTRAST = 1e3  # where junctions keep the means from being removed

# The compression. A margin is tol over the accuracy of each cluster's far field.
_LEAF_SIZE, _SEPARATION = 64, 1.5
_LAYERS_LEAF_SIZE, _LAYERS_SEPARATION, _TIGHT_LAYERS_LEAF_SIZE = 32, 1.7, 128
_MOST_HAT_SLACK = 4  # how much less accurate hat functions may be, in layers
_COARSEST_HATS = 1e-2  # an accuracy; beyond it, MEG's error grows out of proportion
_SOURCE_MARGIN = 5  # at which the sources' far field costs a tenth of tol
_ROUGH_SOURCE_REACH = 0.5  # of the closed forms, from LARGE_HEAD_TOL on

# A large head at LARGE_HEAD_TOL takes a few iterations only. So a small preconditioner
# pays, and no slow modes are left for the residual to understate.
_ROUGH_COMPRESSION = Compression(
    1.2e-3, np.float32, _LEAF_SIZE, _SEPARATION, reach=0.7, hat_slack=5, packed=True
)
_ROUGH_PATCHES, _ROUGH_CLUSTER_SIZE = 1000, 192
_ROUGH_RESIDUAL = 1 / 5  # of tol

# The iteration.
_CALDERON_MATVECS_PER_DIGIT, _FEWEST_CALDERON_MATVECS = 2.5, 6
_SHIELDED_COIL_WEIGHT = 1 / 7
_SHIELDING = 0.1  # a skull's conductivity over the brain's, below which it shields
_MANY_COILS = 50

# The kinds of head.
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


# MNE's kind: smooth conducting layers, with no needles. It has no cortex, and nearer
# an interface its mesh is far less accurate than tol. At 0.5 mm it would take a third
# more memory.
_LAYERS = Policy(CALDERON, depth=3e-3, margin=1, residuals=(SOLVER_SHARE, 1 / 4))
# Deep in a folded cortex, MEG is what is left of two fields that nearly cancel.
_SMOOTH = Policy(CALDERON, depth=5e-4, margin=12, residuals=(1 / 4, 1 / 4))
_ANY = Policy(SCHWARZ, depth=5e-4, margin=12, residuals=(1 / 18, 1 / 18))


@per_head
def policy_of(head: Head) -> Policy:
    """Tell nested layers, other smooth closed surfaces, and all the rest apart."""
    layout, surfaces = layout_of(head), head.surfaces
    if (
        head.mesh.is_disjoint
        and len(layout.potentials) == len(surfaces)
        and len(layout.currents) <= MOST_DEFLATED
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


class Settings(NamedTuple):
    """How Z is stored, and what inverts it."""

    preconditioner: str
    compression: Compression
    # The size of the preconditioner.
    most_patches: int = MOST_PATCHES
    cluster_size: int = CLUSTER_SIZE

    @property
    def is_direct(self) -> bool:
        """Whether Z is factorised, and not iterated with."""
        return self.preconditioner == DIRECT

    @property
    def method(self) -> str:
        """The method, as users name it."""
        return "direct" if self.is_direct else "iterative"

    @property
    def dtype(self) -> type[np.floating]:
        """The arithmetic."""
        return self.compression.dtype

    def in_float64(self) -> "Settings":
        """Return the same with 64-bit numbers."""
        return self._replace(compression=self.compression._replace(dtype=np.float64))


class Accuracy(NamedTuple):
    """A target for each source's relative error, how to reach it, and what will do."""

    tol: float
    settings: Settings
    residual: float  # preconditioned and relative, at which GMRES stops for a check
    seen_in_float32: float = 1.0  # the share of an error that the check finds
    # If tol is missed: the error that ends the solve quietly, and the error that is
    # kept with a warning once no stronger solver is left. Only a default has them.
    acceptable: float = 0.0
    worth_keeping: float = 0.0

    def solver_share(self, dtype: DTypeLike) -> float:
        """Return the share of ``tol`` that the check may find in some arithmetic."""
        is_single = np.dtype(dtype) == np.float32
        return SOLVER_SHARE * (self.seen_in_float32 if is_single else 1.0)


def check_tol(tol: float | None) -> None:
    """Refuse a ``tol`` that users may not ask for."""
    lowest, highest = _TOL_RANGE
    if tol is None or (isinstance(tol, Real) and lowest <= float(tol) <= highest):
        return
    raise ValueError(
        f"tol must be a number from {lowest:g} to {highest:g}, got {tol!r}. "
        f"It is the leadfield's relative accuracy; None gives {DEFAULT_TOL:g}, or "
        f"{LARGE_HEAD_TOL:g} for a large head from an MRI."
    )


def choose_accuracy(
    head: Head, method: str = "iterative", tol: float | None = None, refine: int = 0
) -> Accuracy:
    """Resolve ``tol`` for a head that will be refined so many times.

    None is solved exactly as the number that it stands for. They differ only in what
    happens on a miss: a default is not worth losing a result for.
    """
    if tol is not None:
        return _accuracy(head, method, float(tol), refine)
    if method != "direct" and _is_large(head):
        tol, acceptable = LARGE_HEAD_TOL, _ACCEPTABLE_ERROR_OF_LARGE_HEAD
    else:
        tol, acceptable = DEFAULT_TOL, _ACCEPTABLE_ERROR if head.anatomy else 0.0
    return _accuracy(head, method, tol, refine)._replace(
        acceptable=acceptable, worth_keeping=_ERROR_WORTH_KEEPING
    )


def _is_large(head: Head) -> bool:
    """Tell a large head from an MRI, which is not made of smooth shells."""
    is_from_mri = head.anatomy is not None and policy_of(head) is _ANY
    return is_from_mri and layout_of(head).size > _LARGE_HEAD


def _accuracy(head: Head, method: str, tol: float, refine: int) -> Accuracy:
    policy = policy_of(head)
    residual = tol * policy.residuals[tol < _TIGHT_TOL]
    if method == "direct":
        return Accuracy(tol, Settings(DIRECT, UNCOMPRESSED), residual)
    dtype = _arithmetic(head, tol, refine)
    if tol >= LARGE_HEAD_TOL and _is_large(head):  # far above any rounding
        compression = _ROUGH_COMPRESSION._replace(dtype=dtype)
        settings = Settings(SCHWARZ, compression, _ROUGH_PATCHES, _ROUGH_CLUSTER_SIZE)
        return Accuracy(tol, settings, tol * _ROUGH_RESIDUAL)
    settings = Settings(policy.preconditioner, _compression(policy, tol, dtype))
    seen = _SHARE_SEEN_ACROSS_JUNCTIONS if layout_of(head).has_junctions else 1.0
    return Accuracy(tol, settings, residual, seen)


def _arithmetic(head: Head, tol: float, refine: int) -> type[np.floating]:
    layout, needs_float64 = layout_of(head), tol < _TIGHT_TOL
    if layout.has_junctions:
        sigma = [value for value in head.conductivity if value]
        needs_float64 |= max(sigma) > _FLOAT32_CONTRAST * min(sigma)
        # Rounding can cost a weak source 1e-3 there, and the check may not see it.
        # Only a large head is worth that risk.
        is_small = layout.size * 4.0**refine <= _LARGE_HEAD
        needs_float64 |= is_small and tol < LARGE_HEAD_TOL
    return np.float64 if needs_float64 else np.float32


def _compression(policy: Policy, tol: float, dtype: type[np.floating]) -> Compression:
    accuracy = tol / policy.margin
    if policy is not _LAYERS:
        return Compression(accuracy, dtype, _LEAF_SIZE, _SEPARATION)
    if dtype == np.float64:
        return Compression(accuracy, dtype, _TIGHT_LAYERS_LEAF_SIZE, _SEPARATION)
    # Z's row sums are exact, so the hats' errors act only on the variation of V.
    slack = min(_MOST_HAT_SLACK, _COARSEST_HATS / accuracy)
    return Compression(
        accuracy, dtype, _LAYERS_LEAF_SIZE, _LAYERS_SEPARATION, hat_slack=slack
    )


def source_compression_for(tol: float, dtype: type[np.floating]) -> Compression:
    """Return how sources see the distant triangles, in a head solved to ``tol``."""
    reach = 1.0 if tol < LARGE_HEAD_TOL else _ROUGH_SOURCE_REACH
    return Compression(tol / _SOURCE_MARGIN, dtype, _LEAF_SIZE, _SEPARATION, reach)


def node_tolerance(tol: float, half_widths: np.ndarray) -> float:
    """Return the accuracy of electrodes at a sweep's nodes, for ranges as logarithms.

    The error of the strongest node reaches the weakest. Their gains differ by about
    the square root of the ratio of their conductivities.
    """
    spread = float(np.exp(half_widths.sum()))
    return NODE_SHARE * tol * min(_HARMLESS_SPREAD / spread, 1)


def coil_weight(head: Head, n_coils: int) -> float:
    """Return how much a coil's residual counts beside an electrode's.

    The currents converge last, and inside a resistive skull they add little to MEG.
    That does not hold for a few coils, which leave many sources nearly silent.
    """
    brain, *others = head.conductivity
    is_shielded = (
        policy_of(head) is _LAYERS
        and head.sources_in == (0,)
        and any(sigma < _SHIELDING * brain for sigma in others)
    )
    return _SHIELDED_COIL_WEIGHT if is_shielded and n_coils >= _MANY_COILS else 1.0


def calderon_matvecs(tol: float) -> int:
    """Return how many matvecs the Calderon operator gets before it is replaced."""
    n_digits = -np.log10(tol)
    return max(round(_CALDERON_MATVECS_PER_DIGIT * n_digits), _FEWEST_CALDERON_MATVECS)
