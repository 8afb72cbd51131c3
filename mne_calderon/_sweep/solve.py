"""Solve at one node after the other, until the polynomials are accurate for sources.

A solution is analytic in each log conductivity up to a distance of pi from the real
line, where the conductivity is negative. That sets the rate at which the terms fade.
"""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from .._fields.leadfield import ReciprocalFields
from .._fields.sensor_array import SensorArray
from .._fields.source_check import Effects, SourceCheck
from .._geometry.head import Head
from .._integrals.unknowns import layout_of
from .._runtime.memory import require_memory
from .._runtime.progress import progress
from .._system.accuracy import (
    INTERPOLATION_SHARE,
    NODE_SHARE,
    choose_accuracy,
    node_tolerance,
)
from .._system.checked_solve import ConvergenceError, SolveReport, solve_checked
from .._system.solvers import Discretization
from .ranges import Ranges
from .series import Series, SweptFields
from .sparse_grid import MOST_DEGREE, Degrees, Forecast, leja_nodes

MOST_NODES = 1000
SMALLER_SWEEP = "Narrow the ranges, sweep fewer compartments, or pass a larger tol."


def expected_nodes(ranges: Ranges, tol: float) -> int:
    """Estimate the nodes of a leadfield that depends strongly on each conductivity."""
    return _forecast(ranges).count_terms(INTERPOLATION_SHARE * tol, MOST_NODES)


def _forecast(ranges: Ranges) -> Forecast:
    return Forecast(np.pi / ranges.half_widths)


class _GrowingSeries:
    """The series of the coils or of the electrodes. MEG needs far fewer terms."""

    def __init__(
        self,
        head: Head,
        sensors: SensorArray,
        types: np.ndarray,
        ranges: Ranges,
        tol: float,
    ) -> None:
        self._sensors, self._types, self._tol = sensors, types, tol
        if sensors.coils.n_coils:  # MEG is about as strong at every node
            self._node_tol = NODE_SHARE * tol
        else:
            self._node_tol = node_tolerance(tol, ranges.half_widths)
        # From the middle to an end of a wide range, a guess costs more than it saves.
        self._n_unguessed = 3 if ranges.half_widths.min() > 1 else 1
        self._forecast = _forecast(ranges)
        self._probes = SourceCheck(head, sensors, types).spread_probes()
        self._effects: dict[Degrees, Effects] = {}
        self._norms: dict[Degrees, float] = {}
        self.series: Series | None = None
        self.reports: list[SolveReport] = []

    def wanted(self) -> list[Degrees]:
        """Return the nodes to solve at; none once the series is accurate."""
        return self._forecast.wanted(self._sizes(), INTERPOLATION_SHARE * self._tol)

    def error(self) -> float:
        """Estimate the worst source's error, of the interpolation and of the solves."""
        left = sum(self._forecast.next_terms(self._sizes()).values())
        return left + max(report.checked_error or 0.0 for report in self.reports)

    def add(self, degrees: Degrees, discretization: Discretization) -> Discretization:
        """Solve at a node, from the series so far; return the solver that did it."""
        system, setting = discretization.system, leja_nodes()[list(degrees)]
        check = SourceCheck(system.head, self._sensors, self._types)
        start = None
        if self.series is not None:
            require_memory(  # a head may need more nodes than were expected
                2 * self.series.solutions[-1].nbytes,
                f"Solve {len(self.reports) + 1} of the sweep",
                SMALLER_SWEEP,
            )
            start = np.empty((system.size, len(check.mixtures)), system.dtype)
            self.series.write_solutions(setting, start)
        guess = start if len(self.reports) >= self._n_unguessed else None
        method = discretization.settings.method
        accuracy = choose_accuracy(system.head, method, self._node_tol)
        x, means, report, discretization = solve_checked(
            discretization, check.right_hand_sides(guess), accuracy
        )
        self.reports.append(report)

        def mixed() -> np.ndarray:
            fields = ReciprocalFields(system.head, self._sensors, x, means)
            return fields.whole_solution(check.mixtures.astype(x.dtype))

        whole = mixed()
        if self.series is None:
            self.series = Series(leja_nodes(), np.array([degrees]), [x], means[None])
        else:
            x -= start
            means -= self.series.means_at(setting)
            self.series = Series(
                leja_nodes(),
                np.vstack([self.series.degrees, degrees]),
                [*self.series.solutions, x],
                np.concatenate([self.series.means, means[None]]),
            )
        term = mixed()
        self._effects[degrees] = check.effects(self._probes, whole, term)
        if len(self._sensors.electrodes.points):  # stimulation looks all over the head
            self._norms[degrees] = _relative_norm(system.head, term, whole)
        return discretization

    def _sizes(self) -> dict[Degrees, float]:
        """Return each term's effect on the worst source, where that is weakest."""
        sizes: dict[Degrees, float] = {}
        if self._effects:
            weakest = np.min([e.sizes for e in self._effects.values()], axis=0)
        for degrees, effects in self._effects.items():
            worst = Effects(weakest, effects.misses).worst().max()
            size = max(float(worst), self._norms.get(degrees, 0))
            if size < NODE_SHARE * self._tol:  # it may be the solver's noise
                size = min(size, self._forecast.size_of(degrees, sizes))
            sizes[degrees] = size
        return sizes


def _relative_norm(head: Head, term: np.ndarray, whole: np.ndarray) -> float:
    """Compare the potentials of a term with those of the whole solution."""
    rows = layout_of(head).vertex_rows
    sizes = [np.linalg.norm(x[rows[rows >= 0]]) for x in (term, whole)]
    return float(sizes[0] / sizes[1]) if sizes[1] else 0.0


def solve_sweep(
    discretization: Discretization,
    head: Head,
    sensors: SensorArray,
    types: np.ndarray,
    ranges: Ranges,
    tol: float,
) -> tuple[SweptFields, SolveReport]:
    """Solve all over a box, with operators that serve every head in it."""
    growing = [
        _GrowingSeries(head, *kind, ranges, tol) for kind in sensors.by_kind(types)
    ]
    seconds = dict(discretization.seconds)
    with progress("Sweeping", expected_nodes(ranges, tol)) as advance:
        while any(wishes := [series.wanted() for series in growing]):
            degrees = min((sum(d), d) for wanted in wishes for d in wanted)[1]
            values = ranges.values_at(leja_nodes()[list(degrees)])
            if max(degrees) == MOST_DEGREE:
                raise ConvergenceError(
                    f"The sweep does not reach tol={tol:g}. {SMALLER_SWEEP}"
                )
            logger.info(f"Solving at {', '.join(f'{v:.4g}' for v in values)} S/m")
            node = ranges.head_with(head, values)
            if node.conductivity != discretization.system.head.conductivity:
                discretization = discretization.for_head(node)
                _add_seconds(seconds, discretization.seconds)
            for series, wanted in zip(growing, wishes, strict=True):
                if degrees in wanted:
                    discretization = series.add(
                        degrees, replace(discretization, seconds={})
                    )
                    _add_seconds(seconds, series.reports[-1].seconds)
            advance(1)
    slowest = max(
        (report for series in growing for report in series.reports),
        key=lambda report: report.iterations,
    )
    error = max(series.error() for series in growing)
    return (
        SweptFields(head, sensors, ranges, [s.series for s in growing if s.series]),
        replace(slowest, tol=tol, seconds=seconds, checked_error=error),
    )


def _add_seconds(total: dict[str, float], seconds: dict[str, float]) -> None:
    for stage, spent in seconds.items():
        total[stage] = total.get(stage, 0.0) + spent
