"""Solve for every sensor, check what sources see of the error, and mend a miss.

GMRES's residual is only as good as its preconditioner and its arithmetic. So a few
random mixtures of the solutions are put back into the system, the error that is left is
solved for, and its effect on the leadfield is measured.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .._linalg.gmres import Iterates, padded
from .._runtime.memory import require_memory
from .._runtime.messages import warn
from .._runtime.progress import timed
from .._runtime.threads import chunks, parallel_map, thread_count
from .accuracy import CALDERON, SCHWARZ, Accuracy, calderon_matvecs, coil_weight
from .footprint import (
    batch_width,
    discretization_bytes,
    local_solves_bytes,
    long_iteration_bytes,
)
from .solvers import Discretization, discretize

MOST_MATVECS = 300
_MOST_ATTEMPTS = 4  # with one solver
_CHECK_ACCURACY = 0.2  # relative, of the error that the check solves for
_ROWS_PER_TASK = 1024
_SMALLER_JOB = "Pass a larger tol, or use coarser surfaces."


@dataclass(frozen=True)
class SolveReport:
    """What a `Transfer` cost, and how well it converged.

    Attributes
    ----------
    method : str
        ``"iterative"`` or ``"direct"``.
    tol : float
        The relative accuracy asked for.
    n_unknowns : int
        The size of the system.
    iterations : int
        The number of matrix-vector products that the slowest sensor needed. The
        direct method makes one, to measure its error.
    residual : float
        The largest final residual of any sensor: preconditioned, and relative to the
        solution on each surface, so that it estimates the solver's relative error.
        With many MEG coils around a resistive shell, each coil's counts a seventh.
        That of a weak sum of coils counts by its strength.
    history : tuple of float
        That residual at the start and after each step.
    operator_bytes : int
        The memory of the integral operators.
    preconditioner_bytes : int
        The memory of the preconditioner, or of the direct method's factors.
    seconds : dict
        The wall time of each stage.
    preconditioner : str
        What gave the result: ``"calderon"``, ``"local solves"`` where the Calderon
        operator does not converge in a few steps, or ``"none"`` for the direct method.
        ``iterations`` and ``history`` are those of this preconditioner.
    checked_error : float | None
        The relative error that the solver left in the leadfield of the worst source,
        as an independent check estimates it. None in a file of version 1.
    n_solves : int | None
        The number of systems that were solved: one for each electrode, and for MEG one
        for each coil or each sum of coils in a basis. None in an older file.
    """

    method: str
    tol: float
    n_unknowns: int
    iterations: int
    residual: float
    history: tuple[float, ...]
    operator_bytes: int
    preconditioner_bytes: int
    seconds: dict[str, float]
    preconditioner: str = "calderon"
    checked_error: float | None = None
    n_solves: int | None = None


class ConvergenceError(RuntimeError):
    """The solver could not reach the accuracy asked for."""


class LeftOut(NamedTuple):
    """Right-hand sides so weak that their solutions are zero, until a check fails."""

    columns: slice
    mixed: np.ndarray  # (n_unknowns, n_mixtures): their part of the mixtures


class RightHandSides(NamedTuple):
    """The right-hand sides of n sensors, and what their solutions are used for."""

    # Some of them, at least as exact as a type.
    columns: Callable[[slice, np.dtype], np.ndarray]
    mixtures: np.ndarray  # (n, n_mixtures)
    # From the mixtures' solutions and errors: for each, the worst source's relative
    # error in its type of channel.
    source_errors: Callable[[np.ndarray, np.ndarray], np.ndarray]
    n_coils: int  # the first of the sensors
    start: np.ndarray | None = None  # (n_unknowns, n): a guess of the solutions
    weights: np.ndarray | float = 1.0  # (n_coils,): how much each residual counts
    left_out: LeftOut | None = None


class SensorSolutions(NamedTuple):
    """The solutions for n sensors."""

    x: np.ndarray  # (n_unknowns, n), with V less its mean
    means: np.ndarray  # (n_bodies, n)
    report: SolveReport
    discretization: Discretization  # the one that succeeded


class _Missed(Exception):
    """One solver cannot reach the accuracy; the message says how far it came."""


def solve_checked(
    discretization: Discretization, sides: RightHandSides, accuracy: Accuracy
) -> SensorSolutions:
    """Meet the accuracy, with another preconditioner or arithmetic if need be."""
    seconds, tol = dict(discretization.seconds), accuracy.tol
    while True:
        attempt = _Attempt(discretization, sides, accuracy, seconds)
        try:
            return attempt.run()
        except _Missed as missed:
            outcome, reached = str(missed), attempt.reached
        del attempt  # its solutions, unless they are kept
        if reached and reached.report.tol <= accuracy.acceptable:
            logger.info(
                f"The default tol of {tol:g} is raised to {reached.report.tol:.2g}, "
                "which the solver has reached and is less than the mesh's own error"
            )
            return reached
        try:
            discretization = _stronger(discretization, sides, tol, outcome, seconds)
        except (MemoryError, ConvergenceError) as error:
            if not reached:
                raise
            warn(
                "The leadfield is kept, but is accurate only to "
                f"{reached.report.tol:.2g} and not to the default tol of {tol:g}. "
                f"{error}"
            )
            return reached


def solve_roughly(
    discretization: Discretization, b: np.ndarray, residual: float
) -> tuple[np.ndarray, Discretization]:
    """Solve for columns to a residual, with no check; return the solver that did it."""
    sides = RightHandSides(
        lambda part, _: b[:, part].astype(float),
        np.zeros((b.shape[1], 0)),
        lambda *_: np.zeros(0),
        n_coils=0,
    )
    accuracy = Accuracy(residual, discretization.settings, residual)
    while True:
        try:
            return _Attempt(discretization, sides, accuracy, {}).rough(), discretization
        except _Missed as missed:
            outcome = str(missed)
        discretization = _stronger(discretization, sides, residual, outcome, {})


def _stronger(
    discretization: Discretization,
    sides: RightHandSides,
    tol: float,
    outcome: str,
    seconds: dict[str, float],
) -> Discretization:
    """Return the next solver to try, and add the time of its making to ``seconds``."""
    head, settings = discretization.system.head, discretization.settings
    if settings.preconditioner == CALDERON:
        logger.info(
            "The Calderon operator is slow here; starting anew with local solves"
        )
        needed = long_iteration_bytes(head, settings, len(sides.mixtures))
        if not discretization.holds_schwarz:
            needed += local_solves_bytes(head, settings)
        require_memory(
            needed,
            f"The Calderon operator {outcome}, and its replacement",
            _SMALLER_JOB,
        )
        discretization = discretization.with_schwarz
        seconds[SCHWARZ] = discretization.seconds[SCHWARZ]
        return discretization
    if settings.dtype == np.float32:
        logger.info(
            "32-bit arithmetic is not accurate enough here; starting anew in 64"
        )
        settings = settings.in_float64()
        require_memory(
            discretization_bytes(head, settings),
            f"In 32-bit arithmetic the solver {outcome}, and 64-bit arithmetic",
            _SMALLER_JOB,
        )
        discretization = discretize(head, settings)
        for stage, spent in discretization.seconds.items():
            seconds[stage] = seconds.get(stage, 0.0) + spent
        return discretization
    raise ConvergenceError(
        f"The solver {outcome}, and tol is {tol:g}. Look for surfaces that "
        "nearly touch and for very thin triangles, and try a larger tol or "
        'method="direct".'
    )


@dataclass(eq=False)
class _Attempt:
    """The solve with one solver, which goes on for as long as that helps."""

    discretization: Discretization
    sides: RightHandSides
    accuracy: Accuracy
    seconds: dict[str, float]

    def __post_init__(self) -> None:
        self._system = system = self.discretization.system
        count, n_mixtures = self.sides.mixtures.shape
        self._x = np.zeros((system.size, count), system.dtype)
        self._means = np.zeros((len(system.deflation.subdomain), count))
        self._mixed_b = np.zeros((system.size, n_mixtures))
        self._weights = np.ones(count)  # of each sensor's residual
        n_coils = self.sides.n_coils
        self._weights[:n_coils] = coil_weight(system.head, n_coils) * self.sides.weights
        self._is_solved = np.ones(count, bool)
        if left_out := self.sides.left_out:
            self._is_solved[left_out.columns] = False
            self._mixed_b += system.reduce(left_out.mixed)
        self._residuals = np.zeros(count)
        self._matvecs = np.zeros(count, int)
        self._history: list[float] = []
        # Solutions that missed but are worth keeping, with the tol that they meet.
        self.reached: SensorSolutions | None = None
        is_trial = self.discretization.settings.preconditioner == CALDERON
        self._most = calderon_matvecs(self.accuracy.tol) if is_trial else MOST_MATVECS
        # With no better preconditioner left, the check may yet find the result of use.
        self._must_converge = is_trial or not self.accuracy.worth_keeping

    def rough(self) -> np.ndarray:
        self._iterate(
            np.full(len(self._weights), self.accuracy.residual), self._is_solved
        )
        return self._x

    def run(self) -> SensorSolutions:
        tolerances = np.full(len(self._weights), self.accuracy.residual)
        share = self.accuracy.solver_share(self._system.dtype)
        allowed, best = share * self.accuracy.tol, np.inf
        missing = self._is_solved.copy()
        for _ in range(_MOST_ATTEMPTS):
            with timed(self.seconds, "solve"):
                self._iterate(tolerances, missing)
            self._is_solved |= missing
            with timed(self.seconds, "check"):
                errors = self._check()
            if (error := float(errors.max())) <= allowed:
                return self._solutions(self._report(error))
            report = replace(self._report(error), tol=error / share)
            is_of_use = report.tol <= self.accuracy.worth_keeping
            self.reached = self._solutions(report) if is_of_use else None
            own = np.where(self.sides.mixtures != 0, errors, 0).max(axis=1)
            missing = ~(own <= allowed)
            if not error < best / 2 or self._matvecs[missing].max() + 2 > self._most:
                break
            logger.info("    The check asks for more iterations")
            best, reached = error, self._residuals[missing].max()
            tolerances[missing] = reached * allowed / (2 * own[missing])
        raise _Missed(
            f"left an error of up to {error / share:.2g} in the leadfield after "
            f"{self._matvecs.max()} iterations"
        )

    def _solutions(self, report: SolveReport) -> SensorSolutions:
        return SensorSolutions(self._x, self._means, report, self.discretization)

    def _iterate(self, tolerances: np.ndarray, wanted: np.ndarray) -> None:
        """Solve for the wanted sensors in batches, from any earlier solutions."""
        system, count = self._system, self._x.shape[1]
        width = batch_width(system.size, wanted.sum(), system.dtype, thread_count())
        resuming = bool(self._history)
        earlier = self._x if resuming else self.sides.start
        most = self._most - self._matvecs[wanted].max() - resuming
        lock = threading.Lock()

        def solve_batch(part: slice) -> np.ndarray:
            own = np.arange(part.start, part.stop)[wanted[part]]
            b = self.sides.columns(part, system.dtype).compress(wanted[part], axis=1)
            reduced, weights = system.reduce(b), self._weights[own]
            start = None if earlier is None else system.scaled(earlier[:, own])
            limits = tolerances[own] / weights
            y, matvecs, history = self._solve(reduced, limits, most, start)
            self._residuals[own] = history[-1] * weights
            self._matvecs[own] += matvecs
            stopped = self._must_converge and not (history[-1] <= limits).all()
            if stopped or not np.isfinite(y).all():
                raise _Missed(
                    "stopped at a relative residual of "
                    f"{self._residuals[own].max():.2g} after "
                    f"{self._matvecs[own].max()} iterations"
                )
            written = part if wanted[part].all() else own  # a slice is quicker
            self._x[:, written], self._means[:, own] = system.restore(y, b)
            if not resuming:
                mixed = reduced @ self.sides.mixtures[own]
                with lock:
                    self._mixed_b += mixed
            return np.max(history * weights, axis=1)

        # The electrodes are last, and take longest.
        parts = (slice(max(k - width, 0), k) for k in range(count, 0, -width))
        batches = [part for part in parts if wanted[part].any()]
        histories = parallel_map(solve_batch, batches, "Solving")
        steps = max(map(len, histories))
        histories = [np.pad(h, (0, steps - len(h)), "edge") for h in histories]
        worst = np.maximum(np.max(histories, axis=0), self._residuals.max())
        self._history += worst.tolist()

    def _solve(
        self, b: np.ndarray, tolerances: np.ndarray, most: int, start: np.ndarray | None
    ) -> Iterates:
        """Solve for columns of any number and scale."""
        count = b.shape[1]
        scale = np.abs(b).max(axis=0)
        scale[scale == 0] = 1.0

        def scaled(columns: np.ndarray) -> np.ndarray:
            return padded((columns / scale).astype(self._system.dtype, order="C"))

        y, matvecs, history = self.discretization.solver.solve(
            scaled(b),
            padded(tolerances[None])[0],
            most,
            None if start is None else scaled(start),
        )
        return Iterates(y[:, :count] * scale, matvecs[:count], history[:, :count])

    def _check(self) -> np.ndarray:
        system, mixtures = self._system, self.sides.mixtures
        parts = chunks(system.size, _ROWS_PER_TASK)  # no copy of all the solutions
        x = np.vstack(parallel_map(lambda rows: self._x[rows] @ mixtures, parts))
        y = system.scaled(x)
        scale = np.abs(y).max(axis=0) + np.finfo(float).tiny
        residual = self._mixed_b - system.times(y / scale) * scale
        accuracy = np.full(mixtures.shape[1], _CHECK_ACCURACY)
        errors, _, history = self._solve(residual, accuracy, self._most, None)
        if not history[-1].max() <= _CHECK_ACCURACY:
            return np.full_like(accuracy, np.inf)
        errors *= system.matrix.scaling[:, None]
        return self.sides.source_errors(x, errors.astype(system.dtype))

    def _report(self, error: float) -> SolveReport:
        discretization = self.discretization
        return SolveReport(
            method=discretization.settings.method,
            tol=self.accuracy.tol,
            n_unknowns=self._system.size,
            iterations=int(self._matvecs.max()),
            residual=self._history[-1],
            history=tuple(self._history),
            operator_bytes=discretization.operators.nbytes,
            preconditioner_bytes=discretization.solver_bytes,
            seconds=self.seconds,
            preconditioner=discretization.settings.preconditioner,
            checked_error=error,
            n_solves=int(self._is_solved.sum()),
        )
