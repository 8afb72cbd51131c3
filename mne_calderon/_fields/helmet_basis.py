"""One basis for a helmet at all the positions of a head, and near them.

Which sums of coils matter depends on what the volume currents of sources look like from
outside, and that takes a solve. So the head is first solved roughly for some hundred
*probes*, which are random sums of dipoles. What a coil reads of those is a random
sketch of its leadfield. It gives the basis, the coefficients of a coil anywhere, and by
what is left over, their error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from mne.utils import logger
from scipy.linalg import svd
from scipy.spatial.transform import Rotation

from .._geometry.head import Head
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import enclosure_of
from .._runtime.memory import require_memory
from .._runtime.progress import timed
from .._runtime.threads import chunks, parallel_map
from .._system.accuracy import SOLVER_SHARE, Accuracy
from .._system.checked_solve import (
    ConvergenceError,
    SensorSolutions,
    solve_roughly,
)
from .._system.solvers import Discretization
from .coil_basis import (
    CoilBasis,
    coil_weights,
    graded,
    n_needed,
    potential_rows,
    product,
    readings,
    solve_in_basis,
)
from .coils import Coils
from .moving_coils import most_unlike
from .sensor_array import SensorArray
from .source_check import SourceCheck

# Shares of tol at the hardest position that was tried. Together they leave room, under
# SOLVER_SHARE, for positions that are harder still.
_SOLVE_SHARE, _BASIS_SHARE = 0.5, 0.2
# The worst source's error over the probes' residual. It is measured, but taken to be
# at least this.
_LEAST_GAIN, _MOST_GAIN = 10.0, 1e3
_TAIL_SHARE = (
    0.5  # of the allowed residual, for the positions that the basis is made of
)

_N_DIPOLES, _DIPOLES_AT_ONCE = 600, 256  # along the boundaries of the sources
_PROBES_PER_DIGIT, _MOST_PROBES = 180, 2400
_OVERSAMPLING, _SPARE_PROBES, _GROWTH = 1.2, 16, 1.4
_PROBE_RESIDUAL = 10.0  # times the sensors'; a probe's error makes it another probe
_CHECK_RESIDUAL = 0.5  # times the sensors'

_FIRST_COILS, _COILS_PER_ROUND, _MOST_COILS = 1200, 600, 10_000
_NEAR_SHIFT, _NEAR_TURN = 2e-3, np.radians(1)  # the margin around the given positions
_TIGHTEST_WITH_MARGIN = 1e-4  # a tol; the rows' quadrature is not smoother than that


@dataclass(frozen=True, eq=False)
class HelmetBasis:
    """Solutions for k sums of coils, and m probes that express any coil in them."""

    solutions: np.ndarray  # (n_unknowns, k)
    means: np.ndarray  # (n_bodies, k)
    # (n_potentials, m): what a coil reads of the first k are its coefficients, and what
    # it reads of the others is its residual.
    probes: np.ndarray
    coil_weights: np.ndarray  # (n_coils,)
    errors: np.ndarray  # (m,): the worst source's, for a unit of each weighted reading
    strengths: np.ndarray  # (k,): the size of each sum, over that of the whole helmet

    def coefficients(self, head: Head, coils: Coils) -> tuple[np.ndarray, float]:
        """Return a moved helmet's, (n_coils, k), and its worst source's error."""
        read = _read(readings(head, coils, self.probes.dtype), self.probes)
        weighted, k = self.coil_weights[:, None] * read, len(self.strengths)
        # A helmet that is farther away reads less, and may err less.
        size = min(np.linalg.norm(weighted[:, :k] * self.strengths), 1)
        return read[:, :k], float(np.linalg.norm(weighted * self.errors) / size)

    def solutions_of(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coils' solutions, and their means."""
        return product(self.solutions, coefficients.T), self.means @ coefficients.T


def _read(rows: np.ndarray, probes: np.ndarray) -> np.ndarray:
    parts = parallel_map(lambda own: rows[own] @ probes, chunks(len(rows), 160))
    return np.vstack(parts).astype(float)


def expected_probes(tol: float, n_coils: int) -> int:
    """Return how many probes to begin with, for so many coils at all positions."""
    wanted = -_PROBES_PER_DIGIT * np.log10(_BASIS_SHARE * tol)
    return int(min(wanted, _OVERSAMPLING * n_coils + _SPARE_PROBES))


def expected_columns(tol: float, n_coils: int) -> int:
    """Estimate the further memory of a helmet's solve, in columns of all unknowns."""
    n_kept = _FIRST_COILS + 2 * max(_COILS_PER_ROUND, n_coils)
    return (
        2 * expected_probes(tol, n_kept) + n_kept // 2
    )  # half the rows, or fewer, are V


class _Probes:
    """The potentials of random sums of dipoles, each of which the coils see alike."""

    def __init__(self, head: Head, sensors: SensorArray, check: SourceCheck) -> None:
        self._head, self._random = head, np.random.default_rng(0)
        self._points = check.spread_probes(_N_DIPOLES)
        fields = [sensors.coils.primary_field(own) for own in self._points.values()]
        self.coil_weights = coil_weights(sensors, check.types, np.dstack(fields))
        weights = self.coil_weights[:, None, None]
        self._sizes = [np.linalg.norm(weights * own, axis=(0, 1)) for own in fields]
        self.potentials = np.zeros((len(potential_rows(head)), 0), np.float32)

    @property
    def count(self) -> int:
        """The number of probes."""
        return self.potentials.shape[1]

    def add(
        self, count: int, discretization: Discretization, residual: float
    ) -> Discretization:
        """Solve for more, and return the solver that did it."""
        system = discretization.system
        require_memory(
            4.0 * count * system.size * np.dtype(system.dtype).itemsize,
            "The basis for these head positions",
            "Pass a larger tol, or call make_forward_solution for the mean alone.",
        )
        b = np.zeros((system.size, count), system.dtype)
        scale = (
            sum(map(len, self._sizes)) ** -0.5
        )  # for a unit norm of each sum's field
        for (k, points), sizes in zip(self._points.items(), self._sizes, strict=True):
            terms = DipoleTerms(enclosure_of(self._head, k))
            sums = np.zeros((len(terms.rows), count), b.dtype)
            for part in chunks(len(points), _DIPOLES_AT_ONCE):
                draws = self._random.standard_normal((count, 3, len(points[part])))
                draws = (scale * draws / sizes[part]).reshape(count, -1)
                own = terms.at(points[part], b.dtype)
                sums += product(own.reshape(len(own), -1), draws.T)
            b[terms.rows] += sums
        x, discretization = solve_roughly(discretization, b, residual)
        self.potentials = np.hstack([self.potentials, x[potential_rows(self._head)]])
        return discretization


class _Position(NamedTuple):
    coils: Coils
    readings: np.ndarray  # (n_coils, n_potentials)


class _Sketch(NamedTuple):
    """The decomposition of what the kept positions' weighted coils read of m probes."""

    sums: np.ndarray  # (n_kept_coils, k)
    strengths: np.ndarray  # (k,)
    directions: np.ndarray  # (m, m), as columns


def _failure(tol: float) -> ConvergenceError:
    return ConvergenceError(
        f"No basis serves these head positions to tol={tol:g}. Pass a larger tol or "
        "fewer positions. For their mean alone, call make_forward_solution with "
        "head_pos."
    )


def _trials(coils: Coils, moves: np.ndarray, tol: float) -> Iterator[Coils]:
    """Yield the helmet at the most unlike positions, and then a little beside them."""
    order = list(islice(most_unlike(coils, moves), _MOST_COILS // coils.n_coils + 1))
    n_exact = _FIRST_COILS // coils.n_coils + 1
    if tol < _TIGHTEST_WITH_MARGIN:
        n_exact = len(order)
    yield from (coils.at(moves[[k]]) for k in order[:n_exact])
    random, center = np.random.default_rng(0), coils.points.mean(axis=0)
    for k in cycle(order[n_exact:] + order[:n_exact]):
        if tol < _TIGHTEST_WITH_MARGIN:
            return
        shift, turn = (v / np.linalg.norm(v) for v in random.standard_normal((2, 3)))
        nudge = np.eye(4)
        nudge[:3, :3] = Rotation.from_rotvec(_NEAR_TURN * turn).as_matrix()
        nudge[:3, 3] = center - nudge[:3, :3] @ center + _NEAR_SHIFT * shift
        yield coils.at(moves[[k]] @ nudge)


class _Search:
    """Add positions and probes until the basis serves positions that are new to it."""

    def __init__(
        self,
        discretization: Discretization,
        sensors: SensorArray,
        types: np.ndarray,
        trials: Iterator[Coils],
        accuracy: Accuracy,
    ) -> None:
        self.discretization, self._accuracy = discretization, accuracy
        self._head = head = discretization.system.head
        self._sensors, self._types, self._trials = sensors, types, trials
        self.probes = _Probes(head, sensors, SourceCheck(head, sensors, types))
        self._weights = self.probes.coil_weights[:, None]
        self._sketches: dict[int, np.ndarray] = {}
        self.kept, self.gain = self._next(_FIRST_COILS), _LEAST_GAIN

    def _next(self, n_coils: int) -> list[_Position]:
        count = -(-n_coils // len(self._weights))
        dtype = self.discretization.system.dtype
        return [
            _Position(coils, readings(self._head, coils, dtype))
            for coils in islice(self._trials, count)
        ]

    def _add_probes(self, total: int) -> None:
        residual = _PROBE_RESIDUAL * self._accuracy.residual
        more = total - self.probes.count
        self.discretization = self.probes.add(more, self.discretization, residual)
        self._sketches.clear()

    def sketch_of(self, position: _Position) -> np.ndarray:
        """Return what its weighted coils read of the probes, shape (n_coils, m)."""
        if id(position) not in self._sketches:
            read = _read(position.readings, self.probes.potentials)
            self._sketches[id(position)] = self._weights * read / self.probes.count**0.5
        return self._sketches[id(position)]

    def _decompose(self, allowed: float) -> _Sketch:
        while True:
            sketches = np.vstack([self.sketch_of(own) for own in self.kept])
            is_wide = len(sketches) < self.probes.count
            sums, strengths, directions = svd(sketches, full_matrices=is_wide)
            k = n_needed(strengths, _TAIL_SHARE * allowed * np.sqrt(len(self.kept)))
            if _OVERSAMPLING * k <= self.probes.count:
                return _Sketch(sums[:, :k], strengths[:k], directions.T)
            if self.probes.count >= _MOST_PROBES:
                raise _failure(self._accuracy.tol)
            self._add_probes(int(_GROWTH * self.probes.count))

    def run(self) -> tuple[_Sketch, CoilBasis, SensorArray]:
        """Return the basis, and the sensors at the hardest position that it serves."""
        tol, unseen = self._accuracy.tol, self._next(_COILS_PER_ROUND)
        n_coils = len(self._weights) * (len(self.kept) + len(unseen))
        self._add_probes(expected_probes(tol, n_coils))
        while len(self.kept) * len(self._weights) <= _MOST_COILS:
            allowed = _BASIS_SHARE * tol / self.gain
            sketch = self._decompose(allowed)
            rest = sketch.directions[:, len(sketch.strengths) :]
            tried = unseen or self.kept
            residuals = [np.linalg.norm(self.sketch_of(own) @ rest) for own in tried]
            hardest, residual = tried[np.argmax(residuals)], max(residuals)
            logger.debug(
                f"{len(sketch.strengths)} sums from {len(self.kept)} positions and "
                f"{self.probes.count} probes leave a residual of {residual:.1e}"
            )
            if residual <= allowed or not unseen:
                basis = self._basis(sketch, hardest)
                sensors = self._sensors._replace(coils=hardest.coils)
                error = self._error(basis, sensors, hardest)
                logger.debug(f"That is an error of {error:.1e} in the leadfield")
                if error <= _BASIS_SHARE * tol:
                    self.gain = max(self.gain, error / max(residual, allowed / 2))
                    return sketch, basis, sensors
                if not error < _MOST_GAIN * allowed:
                    break
                self.gain = max(error / allowed, self.gain) * _GROWTH
            else:
                self.kept, unseen = self.kept + unseen, self._next(_COILS_PER_ROUND)
        raise _failure(self._accuracy.tol)

    def _basis(self, sketch: _Sketch, position: _Position) -> CoilBasis:
        sums, strengths, directions = sketch
        parts = np.split(sums, len(self.kept))
        rows = product(self.kept[0].readings.T, self._weights * parts[0])
        for own, part in zip(self.kept[1:], parts[1:], strict=True):
            rows += product(own.readings.T, self._weights * part)
        read = self.sketch_of(position) @ directions[:, : len(strengths)]
        # A sum counts by its strength where it is used, beside a coil's unit share.
        used = np.maximum(np.linalg.norm(read, axis=0), strengths / len(parts) ** 0.5)
        weights = graded(used, np.linalg.norm(used) / np.sqrt(len(read)))
        return CoilBasis(
            rows, read / self._weights / strengths, weights, len(strengths)
        )

    def _error(
        self, basis: CoilBasis, sensors: SensorArray, position: _Position
    ) -> float:
        """Solve for what the basis lacks of a position, and find the worst source."""
        magnetic, types = sensors.by_kind(self._types)[0]
        check = SourceCheck(self._head, magnetic, types)
        whole = position.readings.T @ check.mixtures
        lacking = whole - basis.rows @ (basis.coefficients.T @ check.mixtures)
        b = np.zeros((self.discretization.system.size, 2 * whole.shape[1]))
        b[potential_rows(self._head)] = np.hstack([whole, lacking])
        # What is lacking is large on the skin and nearly nothing in the brain, so it
        # needs as many iterations as a sensor does.
        residual = _CHECK_RESIDUAL * self._accuracy.residual
        x, self.discretization = solve_roughly(self.discretization, b, residual)
        x, errors = np.hsplit(x, 2)
        deep = check.effects(check.spread_probes(), x, errors).worst()
        return float(max(check(x, errors).max(), deep.max()))


def solve_helmet(
    discretization: Discretization,
    sensors: SensorArray,
    types: np.ndarray,
    accuracy: Accuracy,
    helmet: Coils,
    moves: np.ndarray,
) -> tuple[SensorSolutions, HelmetBasis]:
    """Solve for a helmet at (n, 4, 4) moves, and for sensors that have its mean."""
    head, seconds = discretization.system.head, dict(discretization.seconds)
    with timed(seconds, "basis"):
        trials = _trials(helmet, moves, accuracy.tol)
        middle = sensors._replace(
            coils=helmet.at(moves[[next(most_unlike(helmet, moves))]])
        )
        search = _Search(discretization, middle, types, trials, accuracy)
        sketch, basis, hardest = search.run()
    k, gain, weights = len(sketch.strengths), search.gain, search.probes.coil_weights
    scales = np.ones(len(sketch.directions)) / len(sketch.directions) ** 0.5
    scales[:k] /= sketch.strengths
    probes = product(search.probes.potentials, sketch.directions * scales)
    discretization = replace(search.discretization, seconds=seconds)
    del search
    x, means, report, discretization = solve_in_basis(
        discretization,
        hardest,
        SourceCheck(head, hardest, types),
        basis,
        accuracy._replace(
            tol=_SOLVE_SHARE * accuracy.tol,
            residual=_SOLVE_SHARE * accuracy.residual,
            acceptable=_SOLVE_SHARE * accuracy.acceptable,
            worth_keeping=_SOLVE_SHARE * accuracy.worth_keeping,
        ),
    )
    used = weights[:, None] * basis.coefficients
    errors = np.full(len(scales), gain)
    errors[:k] = (report.checked_error or 0.0) / np.linalg.norm(used)
    strengths = sketch.strengths / np.linalg.norm(used * sketch.strengths)
    found = HelmetBasis(
        x[:, :k].copy(), means[:, :k], probes, weights, errors, strengths
    )
    coefficients, error = found.coefficients(head, sensors.coils)
    tol = report.tol / _SOLVE_SHARE
    if not error <= SOLVER_SHARE * tol:
        raise _failure(tol)
    of_coils, their_means = found.solutions_of(coefficients)
    error = float(np.hypot(report.checked_error or 0.0, _BASIS_SHARE * accuracy.tol))
    return SensorSolutions(
        np.hstack([of_coils, x[:, k:]]),
        np.hstack([their_means, means[:, k:]]),
        replace(report, tol=tol, checked_error=error),
        discretization,
    ), found
