"""A head's operators, and the iterative or the direct solver of its system."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head, conductors
from .._integrals.dual_operators import DualOperators, assemble_dual_operators
from .._integrals.operators import Operators, assemble_operators
from .._linalg.dense import TiledLDL
from .._linalg.gmres import BlockwiseProduct, Iterates, gmres
from .._runtime.progress import timed
from .._runtime.threads import chunks
from .accuracy import CALDERON, SCHWARZ, Settings
from .calderon import CalderonStep
from .coarse_space import CoarseOperators, CoarseSpace
from .schwarz import AdditiveSchwarz
from .system import System, scale_sets

TILE_SIZE = 640


class IterativeSolver:
    """GMRES, preconditioned on the left by K + (I - K Z) F (I - Z K).

    F is the fine step and K the coarse solve. The preconditioned residual is close to
    the error, so the iteration stops when each unknown is accurate on its own scale.
    """

    def __init__(
        self,
        system: System,
        fine_step: Callable[[np.ndarray], np.ndarray],
        coarse: CoarseSpace,
    ) -> None:
        self.system, self.fine_step, self.coarse = system, fine_step, coarse
        self._sets = scale_sets(system)

    def precondition(self, r: np.ndarray) -> np.ndarray:
        """Apply K + (I - K Z) F: the whole preconditioner, given that K r is zero."""
        return self.coarse.correct(self.system.remove_means(self.fine_step(r)), r)

    def solve(
        self,
        b: np.ndarray,
        tolerance: float | np.ndarray,
        most_matvecs: int,
        start: np.ndarray | None = None,
    ) -> Iterates:
        """Solve for the columns of ``b``, afresh or from the residual of a start."""
        system = self.system
        coarse, residual = self.coarse.split(
            b if start is None else b - system.times(start)
        )
        if start is not None:
            coarse += start
        step = self.precondition(residual)
        solution = gmres(
            lambda x: self.precondition(system.times(x)),
            step,
            BlockwiseProduct(coarse + step, self._sets),
            tolerance,
            most_matvecs,
        )
        matvecs = solution.matvecs + (start is not None)
        return solution._replace(x=coarse + solution.x, matvecs=matvecs)


class DirectSolver:
    """A dense factorisation, with a Lagrange multiplier for each mean."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._sets = scale_sets(system)
        anchors = system.anchors.tocsr()

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            block = system.matrix.entries(rows, columns)
            return block - anchors[rows] @ anchors[columns].toarray().T

        self._factors = TiledLDL(entries, _tiles(system))
        self._means = system.means.toarray()
        responses = self._factors.solve(self._means)
        self._mean_remover = responses @ np.linalg.inv(self._means.T @ responses)
        self.nbytes = self._factors.nbytes

    def _apply_inverse(self, b: np.ndarray) -> np.ndarray:
        x = self._factors.solve(b)
        return x - self._mean_remover @ (self._means.T @ x)

    def solve(
        self,
        b: np.ndarray,
        tolerance: float | np.ndarray,
        most_matvecs: int,
        start: np.ndarray | None = None,
    ) -> Iterates:
        """Solve for the columns of ``b``; one step of refinement measures the error."""
        x = self._apply_inverse(b) if start is None else start
        error = self._apply_inverse(b - self.system.times(x))
        norms = np.sqrt(BlockwiseProduct(x, self._sets)(error, error))
        return Iterates(x + error, np.ones(b.shape[1], int), norms[None])


def _tiles(system: System) -> list[np.ndarray]:
    """Cut the rows into tiles, in an order that needs no pivoting between them.

    N alone is singular, so a body's V comes after all of its p.
    """
    layout, bodies = system.layout, bodies_of(system.head)
    interface = system.head.mesh.interface
    last = np.zeros(len(bodies.volumes) + 1, np.int64)
    np.maximum.at(last, bodies.of_triangle, interface)
    turn = layout.by_row(2 * last[bodies.of_vertex] + 1, 2 * interface)
    sets = [np.flatnonzero(turn == value) for value in np.unique(turn)]
    return [rows[part] for rows in sets for part in chunks(len(rows), TILE_SIZE)]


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
            step = AdditiveSchwarz(self.system, self.settings.cluster_size)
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
        patches = (
            shared[1] if shared else CoarseOperators(system, settings.most_patches)
        )
        coarse = CoarseSpace(system, patches)
    step: CalderonStep | AdditiveSchwarz
    if settings.preconditioner == CALDERON:
        with timed(seconds, "dual operators"):
            duals = (
                shared[0] if shared else assemble_dual_operators(head, settings.dtype)
            )
        step, shared = CalderonStep(system, duals), (duals, coarse.operators)
    else:
        with timed(seconds, SCHWARZ):
            step = AdditiveSchwarz(system, settings.cluster_size)
    solver, nbytes = IterativeSolver(system, step, coarse), step.nbytes + coarse.nbytes
    return Discretization(settings, operators, solver, nbytes, seconds, shared)
