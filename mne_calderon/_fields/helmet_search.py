"""Find sums of coils that serve a helmet at all the positions of a head, and near them.

The sums are the singular vectors of what some positions read of the probes. Positions
and probes are added until the sums serve the hardest positions that they were not made
from. The probes predict that error, and a solve then measures it for the worst source.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, cycle, islice
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import from_matvec
from scipy.linalg import svd
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._geometry.bodies import outer_surface
from .._geometry.head import Head
from .._system.accuracy import Accuracy
from .._system.checked_solve import ConvergenceError, solve_roughly
from .._system.solvers import Discretization
from .coil_basis import CoilBasis, graded, potential_rows, product, readings
from .coils import Coils
from .helmet_probes import Probes, read_probes
from .moving_coils import most_unlike
from .sensor_array import SensorArray
from .source_check import SourceCheck

_BASIS_SHARE = 0.3  # of tol, at the hardest position that was tried
# The worst source's error over a typical probe's. It is measured, but is taken to be at
# least the first; beyond the second, something else is wrong.
_LEAST_GAIN, _MOST_GAIN = 7.0, 1e3
_KEPT_SHARE = 0.7  # of the allowed error; if the kept positions have more, probes lack
_GROWTH = 1.25  # of the probes, or of the gain, after a miss
_LEAK = 0.05  # of the solver's error on the skin, to the brain

_PROBES_PER_DIGIT, _FREE_DIGITS = 400, 1.4  # fitted to a helmet of 306 channels
_OVERSAMPLING, _SPARE_PROBES, _MOST_PROBES = 1.15, 16, 2400

# Of all positions together: those kept at first, those tried at once, and the limit.
_FIRST_COILS, _COILS_PER_ROUND, _MOST_COILS = 1800, 600, 10_000
_FEWEST_CANDIDATES = 256  # positions, if there are so many
_NEAR_SHIFT, _NEAR_TURN = 2e-3, np.radians(1)  # the margin around the given positions
_TIGHTEST_WITH_MARGIN = 1e-4  # a tol; a tighter one would take thousands of solves
_CLOSENESS_POWER = -6  # of the distance from the skin, to which a coil's error grows


def expected_columns(tol: float, n_coils: int) -> int:
    """Estimate the memory of a search and its basis, in columns of all unknowns."""
    n_kept = _FIRST_COILS + 2 * max(_COILS_PER_ROUND, n_coils)
    return 2 * _expected_probes(tol, n_kept) + n_kept // 2  # coils read only V


def _expected_probes(tol: float, n_coils: int) -> int:
    wanted = _PROBES_PER_DIGIT * (-np.log10(_BASIS_SHARE * tol) - _FREE_DIGITS)
    return int(min(wanted, _OVERSAMPLING * n_coils + _SPARE_PROBES, _MOST_PROBES))


def _overfitting(n_probes: int, n_sums: Any) -> Any:
    """Return the error of a new probe over the residual of those that were fitted."""
    return n_probes / (n_probes - n_sums)


def no_basis(tol: float) -> ConvergenceError:
    """Return the error for positions that are too many, or too far apart."""
    return ConvergenceError(
        f"No basis serves these head positions to tol={tol:g}. Pass a larger tol or "
        "fewer positions. For their mean alone, call make_forward_solution with "
        "head_pos."
    )


def _trials(
    head: Head, helmet: Coils, moves: np.ndarray, tol: float
) -> Iterator[Coils]:
    """Yield the helmet at the most unlike positions, then beside the hardest."""
    count = max(_FEWEST_CANDIDATES, 2 * _MOST_COILS // helmet.n_coils)
    unlike = list(islice(most_unlike(helmet, moves), count))
    if tol < _TIGHTEST_WITH_MARGIN:
        yield from (helmet.at(moves[[k]]) for k in unlike)
        return
    n_first = -(-_FIRST_COILS // helmet.n_coils)
    yield from (helmet.at(moves[[k]]) for k in unlike[:n_first])
    skin = KDTree(outer_surface(head)[0].vertices)

    def closeness(k: int) -> float:
        points = helmet.at(moves[[k]]).points[helmet.start[:-1]]
        return np.sum((skin.query(points)[0] + _NEAR_SHIFT) ** _CLOSENESS_POWER)

    rest = unlike[n_first:] or unlike
    closest = sorted(rest, key=closeness, reverse=True)
    random, center = np.random.default_rng(0), helmet.points.mean(axis=0)
    for k in cycle(chain(*zip(closest, rest, strict=True))):
        shift, axis = (v / np.linalg.norm(v) for v in random.standard_normal((2, 3)))
        turn = Rotation.from_rotvec(_NEAR_TURN * axis).as_matrix()
        nudge = from_matvec(turn, center - turn @ center + _NEAR_SHIFT * shift)
        yield helmet.at(moves[[k]] @ nudge)


@dataclass(eq=False)
class _Position:
    coils: Coils
    readings: np.ndarray  # (n_coils, n_potentials)
    read: np.ndarray  # (n_coils, n): of the first probes


class _Decomposition(NamedTuple):
    """The singular value decomposition of the kept positions' sketches."""

    sums: np.ndarray  # (n_kept_coils, n), as columns
    strengths: np.ndarray  # (n,)
    directions: np.ndarray  # (m, m), as rows


class Found(NamedTuple):
    """A basis of k sums at the hardest position that was tried, and m probes."""

    discretization: Discretization
    sensors: SensorArray  # at that position
    basis: CoilBasis
    probes: np.ndarray  # as `HelmetBasis` has them
    coil_weights: np.ndarray
    strengths: np.ndarray  # (k,)
    gain: float  # the worst source's error over the norm of the weighted residual
    error: float  # that was measured there


class HelmetSearch:
    """The search, for sensors whose coils are a helmet after (n, 4, 4) moves."""

    def __init__(
        self,
        discretization: Discretization,
        sensors: SensorArray,
        types: np.ndarray,
        accuracy: Accuracy,
        helmet: Coils,
        moves: np.ndarray,
    ) -> None:
        self._discretization, self._accuracy = discretization, accuracy
        self._head = head = discretization.system.head
        self._sensors, self._types, self._n_coils = sensors, types, helmet.n_coils
        self._trials = _trials(head, helmet, moves, accuracy.tol)
        self._kept, self._gain = self._next(_FIRST_COILS), _LEAST_GAIN
        self._probes = Probes(head, sensors._replace(coils=self._kept[0].coils), types)
        self._weights = self._probes.coil_weights[:, None]

    def run(self) -> Found:
        """Return a basis that was checked, or raise a `ConvergenceError`."""
        tol, unseen = self._accuracy.tol, self._next(_COILS_PER_ROUND)
        n_positions = len(self._kept) + len(unseen)
        self._add_probes(_expected_probes(tol, n_positions * self._n_coils))
        while len(self._kept) * self._n_coils <= _MOST_COILS:
            sketches = np.vstack([self._sketch(own) for own in self._kept])
            is_wide = len(sketches) < len(self._probes)
            parts = _Decomposition(*svd(sketches, full_matrices=is_wide))
            if found := self._smallest_basis(parts, unseen or self._kept):
                return found
            own = self._predicted_errors(parts, self._kept).mean(axis=0).min()
            if unseen and own <= _KEPT_SHARE * _BASIS_SHARE * tol:
                self._kept, unseen = self._kept + unseen, self._next(_COILS_PER_ROUND)
            elif len(self._probes) < _MOST_PROBES and self._gain <= _MOST_GAIN:
                self._add_probes(int(_GROWTH * len(self._probes)))
            else:
                break
        raise no_basis(tol)

    def _next(self, n_coils: int) -> list[_Position]:
        dtype = self._discretization.system.dtype
        nothing = np.zeros((self._n_coils, 0))
        return [
            _Position(coils, readings(self._head, coils, dtype), nothing)
            for coils in islice(self._trials, -(-n_coils // self._n_coils))
        ]

    def _add_probes(self, total: int) -> None:
        more = total - len(self._probes)
        self._discretization = self._probes.add(more, self._discretization)

    def _sketch(self, position: _Position) -> np.ndarray:
        """Return what its weighted coils read, with the norm of a typical probe's."""
        new = self._probes.potentials[:, position.read.shape[1] :]
        position.read = np.hstack([position.read, read_probes(position.readings, new)])
        return self._weights * position.read / np.sqrt(len(self._probes))

    def _predicted_errors(
        self, parts: _Decomposition, positions: list[_Position]
    ) -> np.ndarray:
        """Return each position's error with 0, 1, 2, ... sums, (n_positions, n)."""
        m, axes = len(self._probes), parts.directions[::-1].T
        squares = [np.sum((self._sketch(own) @ axes) ** 2, axis=0) for own in positions]
        tails = np.sqrt(np.cumsum(squares, axis=1))[:, ::-1]
        most = min(int(m / _OVERSAMPLING), len(parts.strengths))
        return self._gain * (tails * _overfitting(m, np.arange(m)))[:, : most + 1]

    def _smallest_basis(
        self, parts: _Decomposition, tried: list[_Position]
    ) -> Found | None:
        """Take as few sums as seem to serve some positions, until the check agrees."""
        allowed, m = _BASIS_SHARE * self._accuracy.tol, len(self._probes)
        while self._gain <= _MOST_GAIN:
            predicted = self._predicted_errors(parts, tried)
            if not (serves := predicted.max(axis=0) <= allowed).any():
                break
            k = max(int(serves.argmax()), 1)
            hardest = tried[predicted[:, k].argmax()]
            sensors = self._sensors._replace(coils=hardest.coils)
            basis = self._basis(parts, k, hardest)
            error = self._measured_error(basis, sensors, hardest)
            logger.debug(
                f"{k} sums of {len(self._kept)} positions, with {m} probes, leave an "
                f"error of {error:.1e}"
            )
            if not error <= allowed:
                self._gain *= _GROWTH * error / allowed
                continue
            # Rounding is no measure of the gain, where nothing else is left.
            gain = self._gain * error / max(predicted[:, k].max(), allowed / 2)
            strengths = parts.strengths[:k]
            scales = np.append(1 / strengths, np.ones(m - k)) / np.sqrt(m)
            return Found(
                self._discretization,
                sensors,
                basis,
                product(self._probes.potentials, parts.directions.T * scales),
                self._probes.coil_weights,
                strengths,
                max(gain, _LEAST_GAIN) * _overfitting(m, k),
                error,
            )
        return None

    def _basis(self, parts: _Decomposition, k: int, position: _Position) -> CoilBasis:
        strengths, n_kept = parts.strengths[:k], len(self._kept)
        rows = np.zeros((position.readings.shape[1], k), position.readings.dtype)
        for own, sums in zip(self._kept, np.split(parts.sums, n_kept), strict=True):
            rows += product(own.readings.T, self._weights * sums[:, :k])
        read = self._sketch(position) @ parts.directions[:k].T
        # A sum that is weak in the brain may be strong on the skin.
        in_brain = np.maximum(np.linalg.norm(read, axis=0), strengths / np.sqrt(n_kept))
        on_skin = in_brain / strengths * np.linalg.norm(rows, axis=0)
        in_brain, on_skin = (x / np.linalg.norm(x) for x in (in_brain, on_skin))
        weights = graded(np.hypot(in_brain, _LEAK * on_skin), self._n_coils**-0.5)
        return CoilBasis(rows, read / self._weights / strengths, weights, k)

    def _measured_error(
        self, basis: CoilBasis, sensors: SensorArray, position: _Position
    ) -> float:
        """Solve for what the basis lacks of a position, and find the worst source."""
        check = SourceCheck(self._head, *sensors.by_kind(self._types)[0])
        whole = position.readings.T @ check.mixtures
        lacking = whole - basis.rows @ (basis.coefficients.T @ check.mixtures)
        b = np.zeros((self._discretization.system.size, 2 * whole.shape[1]))
        b[potential_rows(self._head)] = np.hstack([whole, lacking])
        # What is lacking is large on the skin and nearly nothing in the brain, so it
        # needs as many iterations as a sensor does.
        residual = self._accuracy.residual
        x, self._discretization = solve_roughly(self._discretization, b, residual)
        x, errors = np.hsplit(x, 2)
        spread = check.effects(check.spread_probes(), x, errors).worst()
        return float(np.append(check(x, errors), spread).max())
