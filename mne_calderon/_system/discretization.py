"""A head's operators, and a solver for its system."""

from dataclasses import dataclass, field
from functools import cached_property

from .._geometry.head import Head, conductors
from .._integrals.dual_operators import DualOperators, assemble_dual_operators
from .._integrals.operators import Operators, assemble_operators
from .._runtime.timing import timed
from .budget import CALDERON, SCHWARZ, Settings
from .calderon import CalderonStep
from .coarse_space import CoarseOperators, CoarseSpace
from .local_solves import AdditiveSchwarz
from .solvers import DirectSolver, IterativeSolver
from .system import System


@dataclass(frozen=True, eq=False)
class Discretization:
    """All that is computed for a head before any sensor is known."""

    settings: Settings
    operators: Operators
    solver: IterativeSolver | DirectSolver
    solver_bytes: int
    seconds: dict[str, float]
    # What other conductivities can share, if the preconditioner is Calderon's.
    shared: tuple[DualOperators, CoarseOperators] | None = field(default=None)

    @property
    def system(self) -> System:
        """The system that is solved."""
        return self.solver.system

    @property
    def own_bytes(self) -> int:
        """The memory that other conductivities cannot share."""
        return self.solver_bytes - sum(part.nbytes for part in self.shared or ())

    def can_serve(self, head: Head, settings: Settings) -> bool:
        """Tell whether the same surfaces need no other integrals in another head."""
        return (
            conductors(head) == conductors(self.system.head)
            and self.settings.is_direct == settings.is_direct
            and self.settings.compression
            in (settings.compression, settings.in_float64().compression)
        )

    def for_head(self, head: Head) -> "Discretization":
        """Reuse the integrals for a head that they `can_serve`."""
        return _with_solver(head, self.settings, self.operators, {}, self.shared)

    @property
    def holds_schwarz(self) -> bool:
        """Whether `with_schwarz` is already made."""
        return "with_schwarz" in vars(self)

    @cached_property
    def with_schwarz(self) -> "Discretization":
        """The same, with additive Schwarz in place of the Calderon step."""
        assert isinstance(self.solver, IterativeSolver)
        seconds, coarse = dict(self.seconds), self.solver.coarse
        with timed(seconds, SCHWARZ):
            step = AdditiveSchwarz(self.system)
        return Discretization(
            self.settings._replace(preconditioner=SCHWARZ),
            self.operators,
            IterativeSolver(self.system, step, coarse),
            step.nbytes + coarse.nbytes,
            seconds,
        )


def discretize(head: Head, settings: Settings) -> Discretization:
    """Assemble a head's operators, and precondition or factorise its system."""
    seconds: dict[str, float] = {}
    with timed(seconds, "operators"):
        operators = assemble_operators(head, settings.compression)
    return _with_solver(head, settings, operators, seconds, None)


def _with_solver(
    head: Head,
    settings: Settings,
    operators: Operators,
    seconds: dict[str, float],
    shared: tuple[DualOperators, CoarseOperators] | None,
) -> Discretization:
    with timed(seconds, "system"):
        system = System(head, operators)
    if settings.is_direct:
        with timed(seconds, "factorization"):
            direct = DirectSolver(system)
        return Discretization(settings, operators, direct, direct.nbytes, seconds)
    with timed(seconds, "coarse space"):
        coarse = CoarseSpace(system, shared[1] if shared else CoarseOperators(system))
    step: CalderonStep | AdditiveSchwarz
    if settings.preconditioner == CALDERON:
        with timed(seconds, "dual operators"):
            duals = (
                shared[0] if shared else assemble_dual_operators(head, settings.dtype)
            )
        step, shared = CalderonStep(system, duals), (duals, coarse.operators)
    else:
        with timed(seconds, SCHWARZ):
            step = AdditiveSchwarz(system)
    solver, nbytes = IterativeSolver(system, step, coarse), step.nbytes + coarse.nbytes
    return Discretization(settings, operators, solver, nbytes, seconds, shared)
