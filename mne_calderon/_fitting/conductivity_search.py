"""The dipole and the conductivities that together explain one whitened topography."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from .._fields.source_places import source_compartments
from .._sweep.series import SweptFields, SweptGain
from .dipole_search import DipoleModel, Subspaces, climb

_STEP, _SETTING_STEP = 1e-4, 1e-3  # for derivatives; the first in metres
_STENCIL = _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_MOST_STEPS = 30
_SETTLED = 1e-2  # a gain in misfit, in units of the noise's variance
_N_CURVE = 17
_CONFIDENCE = 0.95


class Candidate(NamedTuple):
    """A position and a setting, with the best moment for them."""

    position: np.ndarray
    setting: np.ndarray
    gain: np.ndarray  # whitened, (n_channels, 3)
    moment: np.ndarray
    residual: np.ndarray

    @property
    def misfit(self) -> float:
        """The squared norm of the residual."""
        return float(self.residual @ self.residual)


class Profile(NamedTuple):
    """The least misfit along one axis of the box."""

    settings: np.ndarray
    misfits: np.ndarray
    interval: tuple[float, float]


class JointSearch:
    """Gauss-Newton steps in position and setting, with the moment projected out."""

    def __init__(
        self,
        fields: SweptFields,
        model_at: Callable[[np.ndarray], DipoleModel],
        data: np.ndarray,
        n_independent: int,
    ) -> None:
        self._fields, self._model_at, self._data = fields, model_at, data
        self._n_axes = len(fields.ranges.compartments)
        self._n_free = n_independent - 6 - self._n_axes
        if self._n_free < 1:
            raise ValueError(
                f"The data have {n_independent} independent channels, too few for a "
                f"dipole and {self._n_axes} conductivities. Use more channels."
            )
        self._model = model = model_at(np.zeros(self._n_axes))
        self._reading = model.whitener @ fields.sensors.mixing[model.rows]
        self._gain_in = cache(partial(SweptGain, fields))

    def run(self, contacts: np.ndarray) -> tuple[Candidate, list[Profile]]:
        """Return the best fit, and the profile of each conductivity."""
        best = self._search(self._model, np.zeros(self._n_axes), contacts)
        again = self._search(self._model_at(best.setting), best.setting, contacts)
        best = min(best, again, key=_misfit)
        while True:
            lines = [self._scan(best, axis) for axis in range(self._n_axes)]
            lowest = min((c for line in lines for c in line), key=_misfit)
            if lowest.misfit >= best.misfit * (1 - 0.1 / self._n_free):
                return best, [self._profile(best, *own) for own in enumerate(lines)]
            best = self._fit(lowest.position, lowest.setting)  # another valley

    def linearized(self, at: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """Return a fit's values at the channels, and all its whitened derivatives."""
        gains = self._around(at.position)
        mixing = self._fields.sensors.mixing[self._model.rows]
        jacobian = self._jacobian(at, gains, list(range(self._n_axes)), moving=True)
        values = mixing @ gains(at.setting)[..., 0] @ at.moment
        return values, np.hstack([at.gain, jacobian])

    def _search(
        self, model: DipoleModel, setting: np.ndarray, contacts: np.ndarray
    ) -> Candidate:
        return self._fit(
            model.locate(self._data, model.guesses(contacts), 5e-4), setting
        )

    def _scan(self, best: Candidate, axis: int) -> list[Candidate]:
        """Hold one conductivity at values along its range, from the best outward."""
        grid, line = np.linspace(-1, 1, _N_CURVE), [best]
        for value in grid[grid < best.setting[axis]][::-1]:
            line.insert(0, self._held(line[0], axis, value))
        for value in grid[grid > best.setting[axis]]:
            line.append(self._held(line[-1], axis, value))
        return line

    def _profile(self, best: Candidate, axis: int, line: list[Candidate]) -> Profile:
        """Find where an F test rejects the conductivity, with the residual as noise."""
        margin = stats.f.ppf(_CONFIDENCE, 1, self._n_free) / self._n_free
        known = {float(c.setting[axis]): c for c in line}

        def excess(value: float) -> float:
            if value not in known:
                nearest = min(known, key=lambda other: abs(other - value))
                known[value] = self._held(known[nearest], axis, value)
            rise = max(known[value].misfit - best.misfit, 0.0)
            return np.sqrt(rise) - np.sqrt(margin * best.misfit)  # nearly linear

        values = list(known)
        inside = [k for k, value in enumerate(values) if excess(value) <= 0]
        low, high = -1.0, 1.0
        if (k := inside[0]) > 0:
            low = optimize.brentq(excess, values[k - 1], values[k], xtol=2e-4)
        if (k := inside[-1]) < len(values) - 1:
            high = optimize.brentq(excess, values[k], values[k + 1], xtol=2e-4)
        values = sorted(known)
        misfits = [known[value].misfit for value in values]
        return Profile(np.array(values), np.array(misfits), (low, high))

    def _held(self, near: Candidate, axis: int, value: float) -> Candidate:
        setting = near.setting.copy()
        setting[axis] = value
        return self._fit(near.position, setting, held=axis)

    def _fit(
        self, position: np.ndarray, setting: np.ndarray, held: int | None = None
    ) -> Candidate:
        axes = [axis for axis in range(self._n_axes) if axis != held]
        best, blocked = self._descend(position, setting, axes, moving=True)
        for _ in range(3 if blocked else 0):  # slide along the tissue's boundary
            before = best.misfit
            score = partial(self._scores, best.setting)
            position, _ = climb(score, best.position, 1e-3, 5e-5, patient=True)
            best, _ = self._descend(position, best.setting, axes, moving=False)
            if not axes or before - best.misfit < _SETTLED * before / self._n_free:
                break
        return best

    def _descend(
        self, position: np.ndarray, setting: np.ndarray, axes: list[int], moving: bool
    ) -> tuple[Candidate, bool]:
        """Return where the steps end, and whether a boundary stopped them."""
        gains = self._around(position)
        best = self._candidate(position, setting, gains)
        for _ in range(_MOST_STEPS if moving or axes else 0):
            move, change, promise = self._step(best, gains, axes, moving)
            if promise < _SETTLED * best.misfit / self._n_free:
                break
            shares = 0.5 ** np.arange(5)
            allowed = self._model.allows(best.position + np.outer(shares, move))
            for share in shares[allowed]:
                position = best.position + share * move
                nearby = self._around(position) if moving else gains
                setting = np.clip(best.setting + share * change, -1, 1)
                trial = self._candidate(position, setting, nearby)
                if trial.misfit < best.misfit:
                    best, gains = trial, nearby
                    break
            else:
                return best, not allowed.all()
        return best, False

    def _step(
        self,
        at: Candidate,
        gains: Callable[[np.ndarray], np.ndarray],
        axes: list[int],
        moving: bool,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the changes of position and setting, and the misfit to be saved."""
        jacobian = self._jacobian(at, gains, axes, moving)
        (patterns,) = Subspaces.of(at.gain[None], self._model.silent_below).patterns
        jacobian -= patterns @ (patterns.T @ jacobian)
        reach = np.full(3 * moving, 0.01 / _STEP)
        limits = [np.append(sign * reach, sign - at.setting[axes]) for sign in (-1, 1)]
        scale = np.linalg.norm(at.residual) or 1.0
        step = optimize.lsq_linear(
            jacobian / scale, at.residual / scale, limits, method="bvls"
        ).x
        change = np.zeros(self._n_axes)
        change[axes] = step[3 * moving :]
        left = at.residual - jacobian @ step
        move = _STEP * step[:3] if moving else np.zeros(3)
        return move, change, at.misfit - left @ left

    def _jacobian(
        self,
        at: Candidate,
        gains: Callable[[np.ndarray], np.ndarray],
        axes: list[int],
        moving: bool,
    ) -> np.ndarray:
        fields = at.moment @ gains(at.setting)
        columns = list((fields[:, 1:4] - fields[:, 4:]).T / 2) if moving else []
        for shift in _SETTING_STEP * np.eye(self._n_axes)[axes]:
            slope = gains(at.setting + shift) - gains(at.setting - shift)
            columns.append(slope[..., 0] @ at.moment / (2 * _SETTING_STEP))
        return self._reading @ np.column_stack(columns)

    def _around(self, position: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        (compartment,) = source_compartments(self._fields.head, position[None])
        return self._gain_in(int(compartment)).at(position + _STENCIL)

    def _candidate(
        self,
        position: np.ndarray,
        setting: np.ndarray,
        gains: Callable[[np.ndarray], np.ndarray],
    ) -> Candidate:
        gain = self._reading @ gains(setting)[..., 0]
        subspaces = Subspaces.of(gain[None], self._model.silent_below)
        (moment,) = subspaces.moments(self._data)
        return Candidate(position, setting, gain, moment, self._data - gain @ moment)

    def _scores(self, setting: np.ndarray, points: np.ndarray) -> np.ndarray:
        scores, allowed = np.full(len(points), -np.inf), self._model.allows(points)
        compartments = source_compartments(self._fields.head, points)
        for k in np.unique(compartments[allowed]).tolist():
            own = allowed & (compartments == k)
            gains = self._gain_in(k).at(points[own])(setting).transpose(2, 0, 1)
            subspaces = Subspaces.of(self._reading @ gains, self._model.silent_below)
            scores[own] = subspaces.explained(self._data)
        return scores


def _misfit(candidate: Candidate) -> float:
    return candidate.misfit
