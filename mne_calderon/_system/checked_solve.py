"""Solve for every sensor, check what sources see of the error, and mend a miss.

GMRES's residual is only as good as its preconditioner and its arithmetic. So a few
random mixtures of the solutions are put back into the system, the error that is left is
solved for, and its effect on the leadfield is measured.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .._linalg.gmres import padded
from .._runtime.memory import require_memory
from .._runtime.threads import chunks, parallel_map, thread_count
from .._runtime.timing import timed
from .budget import (
    SOLVER_SHARE,
    batch_width,
    few_products,
    stopping_tolerance,
)
from .discretization import CALDERON, LOCAL_SOLVES, Discretization, discretize
from .footprint import discretization_bytes
from .report import SolveReport

MOST_PRODUCTS = 300
_MOST_ATTEMPTS = 4  # with one solver
_CHECK_ACCURACY = 0.2  # relative, of the error that the check solves for


class ConvergenceError(RuntimeError):
    """The solver could not reach the accuracy asked for."""


class Problem(NamedTuple):
    """The right-hand sides of n sensors, and what their solutions are used for."""

    columns: Callable[[slice, np.dtype], np.ndarray]  # some, to at least a precision
    mixtures: np.ndarray  # (n, n_mixtures)
    # From the mixtures' solutions and errors, the worst source's relative error.
    source_error: Callable[[np.ndarray, np.ndarray], float]
    start: np.ndarray | None = None  # (n_unknowns, n): a guess of the solutions
    slack: float = 1.0  # of the residual at which to stop and check


class SensorSolutions(NamedTuple):
    """The solutions for n sensors."""

    x: np.ndarray  # (n_unknowns, n), with V less its mean
    means: np.ndarray  # (n_bodies, n)
    report: SolveReport
    discretization: Discretization  # the one that succeeded


class _Missed(Exception):
    """One solver cannot reach the accuracy; the message says how far it came."""


def solve_checked(
    discretization: Discretization, problem: Problem, tol: float
) -> SensorSolutions:
    """Meet ``tol``, with another preconditioner or precision if need be, or raise."""
    seconds = dict(discretization.seconds)
    while True:
        try:
            return _Attempt(discretization, problem, tol, seconds).run()
        except _Missed as missed:
            outcome = str(missed)
        if discretization.preconditioner == CALDERON:
            logger.info(f"The Calderon operator {outcome}; changing to local solves")
            discretization = discretization.with_local_solves
            seconds[LOCAL_SOLVES] = discretization.seconds[LOCAL_SOLVES]
        elif discretization.settings.dtype == np.float32:
            logger.info(f"Single precision {outcome}; changing to double")
            head = discretization.system.head
            settings = discretization.settings._replace(dtype=np.float64)
            require_memory(
                discretization_bytes(head, settings),
                f"Single precision {outcome}, and double precision",
                "Pass a larger tol, or use coarser surfaces.",
            )
            discretization = discretize(head, settings, try_calderon=False)
            for stage, spent in discretization.seconds.items():
                seconds[stage] = seconds.get(stage, 0.0) + spent
        else:
            raise ConvergenceError(
                f"The solver {outcome}, and tol is {tol:g}. Look for surfaces that "
                "nearly touch and for very thin triangles, and try a larger tol or "
                'method="direct".'
            )


@dataclass(eq=False)
class _Attempt:
    """The solve with one solver, which goes on for as long as that helps."""

    discretization: Discretization
    problem: Problem
    tol: float
    seconds: dict[str, float]

    def __post_init__(self) -> None:
        self._system = system = self.discretization.system
        count, n_mixtures = self.problem.mixtures.shape
        self._x = np.empty((system.size, count), system.dtype)
        self._means = np.empty((len(system.groups.of_body), count))
        self._mixed_b = np.zeros((system.size, n_mixtures))
        self._history: list[float] = []
        self._products = 0
        is_trial = self.discretization.preconditioner == CALDERON
        self._most = few_products(self.tol) if is_trial else MOST_PRODUCTS

    def run(self) -> SensorSolutions:
        tolerance = self.problem.slack * stopping_tolerance(self._system.head, self.tol)
        allowed, best = SOLVER_SHARE * self.tol, np.inf
        for _ in range(_MOST_ATTEMPTS):
            with timed(self.seconds, "solve"):
                self._iterate(tolerance)
            with timed(self.seconds, "check"):
                error = self._check()
            if error <= allowed:
                report = self._report(error)
                return SensorSolutions(
                    self._x, self._means, report, self.discretization
                )
            if not error < best / 2 or self._products + 2 > self._most:
                break
            best = error
            tolerance = min(tolerance, self._history[-1]) * allowed / (2 * error)
        raise _Missed(
            f"left an error of {error:.2g} in the leadfield after {self._products} "
            "iterations"
        )

    def _iterate(self, tolerance: float) -> None:
        """Solve in batches, from the earlier solutions if there are any."""
        system, count = self._system, self._x.shape[1]
        width = batch_width(system.size, count, system.dtype, thread_count())
        resuming = bool(self._history)
        earlier = self._x if resuming else self.problem.start
        most = self._most - self._products - resuming
        lock = threading.Lock()

        def solve_batch(first: int) -> tuple[int, np.ndarray]:
            part = slice(first, min(first + width, count))
            b = self.problem.columns(part, system.dtype)
            reduced = system.reduce(b)
            start = None if earlier is None else system.scaled(earlier[:, part])
            y, products, history = self._solve(reduced, tolerance, most, start)
            if not (history[-1] <= tolerance and np.isfinite(y).all()):
                raise _Missed(
                    f"stopped at a relative residual of {history[-1]:.2g} after "
                    f"{self._products + products} iterations"
                )
            self._x[:, part], self._means[:, part] = system.restore(y, b)
            if not resuming:
                mixed = reduced @ self.problem.mixtures[part]
                with lock:
                    self._mixed_b += mixed
            return products, history

        firsts = range(0, count, width)[::-1]  # the electrodes take longest
        batches = parallel_map(solve_batch, firsts, "Solving")
        steps = max(len(history) for _, history in batches)
        histories = [np.pad(h, (0, steps - len(h)), "edge") for _, h in batches]
        self._history += np.max(histories, axis=0).tolist()
        self._products += max(products for products, _ in batches)

    def _solve(
        self, b: np.ndarray, tolerance: float, most: int, start: np.ndarray | None
    ) -> tuple[np.ndarray, int, np.ndarray]:
        """Return the solutions, and the worst column's products and residuals."""
        count = b.shape[1]
        scale = np.abs(b).max(axis=0)
        scale[scale == 0] = 1.0

        def scaled(columns: np.ndarray) -> np.ndarray:
            return padded((columns / scale).astype(self._system.dtype, order="C"))

        y, products, history = self.discretization.solver.solve(
            scaled(b), tolerance, most, None if start is None else scaled(start)
        )
        return y[:, :count] * scale, int(products.max()), history.max(axis=1)

    def _check(self) -> float:
        system, mixtures = self._system, self.problem.mixtures
        x = np.zeros_like(self._mixed_b)
        for part in chunks(len(mixtures), 32):  # no second copy of all the solutions
            x += self._x[:, part] @ mixtures[part]
        y = system.scaled(x)
        scale = np.abs(y).max(axis=0) + np.finfo(float).tiny
        residual = self._mixed_b - system.times(y / scale) * scale
        errors, _, history = self._solve(residual, _CHECK_ACCURACY, self._most, None)
        if not history[-1] <= _CHECK_ACCURACY:
            return np.inf
        return self.problem.source_error(x, errors * system.matrix.scaling[:, None])

    def _report(self, error: float) -> SolveReport:
        discretization = self.discretization
        return SolveReport(
            method="calderon" if discretization.settings.accuracy else "direct",
            tol=self.tol,
            n_unknowns=self._system.size,
            iterations=self._products,
            residual=self._history[-1],
            history=tuple(self._history),
            operator_bytes=discretization.operators.nbytes,
            preconditioner_bytes=discretization.solver_bytes,
            seconds=self.seconds,
            preconditioner=discretization.preconditioner,
            checked_error=error,
        )
