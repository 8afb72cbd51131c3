"""A head's operators and solver, and the solves for many right-hand sides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._geometry.head_model import HeadModel
from .._runtime.threads import parallel_map, thread_count
from .._runtime.timing import timed
from .budget import batch_width, compression_for, stopping_tolerance
from .coarse_space import CoarseOperators
from .dual_operators import assemble_dual_operators
from .operators import Operators, assemble_operators
from .solvers import CalderonSolver, DirectSolver
from .system import System


class ConvergenceError(RuntimeError):
    """The solver could not reach the accuracy asked for."""


class Solved(NamedTuple):
    """The solutions for m right-hand sides."""

    x: np.ndarray  # (n_rows_kept, m), with V of zero mean on each surface
    means: np.ndarray  # (n_surfaces, m): those means
    iterations: int
    history: np.ndarray  # the largest residual after each step


@dataclass(frozen=True, eq=False)
class Discretization:
    """All that is computed for a head before any sensor is known."""

    operators: Operators
    solver: CalderonSolver | DirectSolver
    seconds: dict[str, float]

    def for_head(self, head: HeadModel) -> "Discretization":
        """Reuse the integrals for the same surfaces with other conductivities."""
        seconds: dict[str, float] = {}
        system = System(head, self.operators)
        solver: CalderonSolver | DirectSolver
        if isinstance(self.solver, DirectSolver):
            with timed(seconds, "factorization"):
                solver = DirectSolver(system)
        else:
            with timed(seconds, "coarse space"):
                solver = CalderonSolver(
                    system, self.solver.duals, self.solver.coarse.operators
                )
        return replace(self, solver=solver, seconds=seconds)

    def solve(
        self, right_hand_sides: Callable[[slice], np.ndarray], count: int, tol: float
    ) -> Solved:
        """Solve Z x = b in batches; the function gives the columns of b in a slice."""
        system = self.solver.system
        size, dtype = system.matrix.size, system.matrix.dtype
        x = np.empty((size, count), dtype)
        means = np.empty((len(system.head.surfaces), count))
        width = batch_width(size, count, dtype, thread_count())
        tolerance = stopping_tolerance(tol)

        def solve_batch(start: int) -> tuple[int, np.ndarray]:
            part = slice(start, min(start + width, count))
            b = right_hand_sides(part)
            reduced = system.reduce(b)
            scale = np.abs(reduced).max(axis=0) + np.finfo(float).tiny
            # Columns of zeros fill up the vector registers, which is faster.
            padded = np.zeros((size, -(-len(scale) // 16) * 16), dtype)
            np.divide(reduced, scale, out=padded[:, : len(scale)], casting="same_kind")
            y, products, history = self.solver.solve(padded, tolerance)
            residual = history[-1].max()
            if not (residual <= tolerance and np.isfinite(y).all()):
                raise ConvergenceError(
                    f"The solver stopped at a relative residual of {residual:.2g} "
                    f"after {products.max()} iterations; tol={tol:g} needs "
                    f"{tolerance:.2g}. Look for surfaces that nearly touch or for very "
                    "thin triangles, and try another tol (below 1e-4 it uses double "
                    "precision) or "
                    'method="direct".'
                )
            x[:, part], means[:, part] = system.restore(y[:, : len(scale)] * scale, b)
            return int(products.max()), history.max(axis=1)

        batches = parallel_map(solve_batch, range(0, count, width), "Solving")
        steps = max(len(history) for _, history in batches)
        histories = [np.pad(h, (0, steps - len(h)), "edge") for _, h in batches]
        return Solved(x, means, max(n for n, _ in batches), np.max(histories, axis=0))


def discretize(head: HeadModel, method: str, tol: float) -> Discretization:
    """Assemble a head's operators, and precondition or factorise its system."""
    seconds: dict[str, float] = {}
    settings = compression_for(method, tol)
    with timed(seconds, "operators"):
        operators = assemble_operators(head, settings)
        system = System(head, operators)
    if method == "direct":
        with timed(seconds, "factorization"):
            return Discretization(operators, DirectSolver(system), seconds)
    with timed(seconds, "dual operators"):
        duals = assemble_dual_operators(head, settings.dtype)
    with timed(seconds, "coarse space"):
        solver = CalderonSolver(system, duals, CoarseOperators(system))
    return Discretization(operators, solver, seconds)
