"""A head's operators, and a solver for its system."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._geometry.head import Head, conductors
from .._integrals.compression import Compression
from .._integrals.dual_operators import DualOperators, assemble_dual_operators
from .._integrals.operators import Operators, assemble_operators
from .._runtime.timing import timed
from .calderon import CalderonStep, suits_calderon
from .coarse_space import CoarseOperators, CoarseSpace
from .local_solves import LocalSolves
from .solvers import DirectSolver, IterativeSolver
from .system import System

CALDERON, LOCAL_SOLVES, NO_PRECONDITIONER = "calderon", "local solves", "none"


@dataclass(frozen=True, eq=False)
class Discretization:
    """All that is computed for a head before any sensor is known."""

    settings: Compression
    operators: Operators
    solver: IterativeSolver | DirectSolver
    preconditioner: str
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

    def can_serve(self, head: Head, settings: Compression) -> bool:
        """Tell whether the same surfaces need no other integrals in another head."""
        return conductors(head) == conductors(self.system.head) and (
            self.settings in (settings, settings._replace(dtype=np.float64))
        )

    def for_head(self, head: Head) -> "Discretization":
        """Reuse the integrals for a head that they `can_serve`."""
        calderon = self.preconditioner == CALDERON
        return _with_solver(
            head, self.settings, self.operators, {}, self.shared, calderon
        )

    @property
    def holds_local_solves(self) -> bool:
        """Whether `with_local_solves` is already made."""
        return "with_local_solves" in vars(self)

    @cached_property
    def with_local_solves(self) -> "Discretization":
        """The same, with local solves in place of the Calderon step."""
        assert isinstance(self.solver, IterativeSolver)
        seconds, coarse = dict(self.seconds), self.solver.coarse
        with timed(seconds, LOCAL_SOLVES):
            step = LocalSolves(self.system)
        return replace(
            self,
            solver=IterativeSolver(self.system, step, coarse),
            preconditioner=LOCAL_SOLVES,
            solver_bytes=step.nbytes + coarse.nbytes,
            seconds=seconds,
            shared=None,
        )


def discretize(
    head: Head, settings: Compression, *, try_calderon: bool = True
) -> Discretization:
    """Assemble a head's operators, and precondition or factorise its system."""
    seconds: dict[str, float] = {}
    with timed(seconds, "operators"):
        operators = assemble_operators(head, settings)
    return _with_solver(head, settings, operators, seconds, None, try_calderon)


def _with_solver(
    head: Head,
    settings: Compression,
    operators: Operators,
    seconds: dict[str, float],
    shared: tuple[DualOperators, CoarseOperators] | None,
    try_calderon: bool = True,
) -> Discretization:
    with timed(seconds, "system"):
        system = System(head, operators)
    if settings.accuracy == 0:
        with timed(seconds, "factorization"):
            direct = DirectSolver(system)
        return Discretization(
            settings, operators, direct, NO_PRECONDITIONER, direct.nbytes, seconds
        )

    with timed(seconds, "coarse space"):
        coarse = CoarseSpace(system, shared[1] if shared else CoarseOperators(system))
    step: CalderonStep | LocalSolves
    if shared or (try_calderon and suits_calderon(head)):
        with timed(seconds, "dual operators"):
            duals = (
                shared[0] if shared else assemble_dual_operators(head, settings.dtype)
            )
        name, step = CALDERON, CalderonStep(system, duals)
        shared = duals, coarse.operators
    else:
        with timed(seconds, LOCAL_SOLVES):
            name, step = LOCAL_SOLVES, LocalSolves(system)
    solver = IterativeSolver(system, step, coarse)
    nbytes = step.nbytes + coarse.nbytes
    return Discretization(settings, operators, solver, name, nbytes, seconds, shared)
