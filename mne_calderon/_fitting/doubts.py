"""Why a fit of conductivities should not be believed.

An F test says whether leaving out a suspected set of channels improves the fit by more
than chance would. The noise is estimated from the channels of the same kind.
"""

from collections.abc import Iterator, Sequence
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import orth

from .._runtime.messages import listed
from .conductivity_search import Candidate, Profile

_FALSE_ALARMS = 0.002  # for each kind of channel
_MOST_SUSPECTS = 10
_LEAST_ERROR = 0.03  # of the peak; in clean data, less may be the mesh's own error
_MINOR = 0.2  # of the worst error: what the fit's own bias may leave in a sound channel
_NULL = 1e-6

_LEAST_EXPLAINED = 0.9  # of each kind of channel's whitened power
_LEAST_TANGENTIAL = 0.3  # the sine of 17 degrees
_AT_END = 1 - 1e-3


class Suspects(NamedTuple):
    """Some channels, and what the fit would gain if it ignored them."""

    channels: np.ndarray  # the worst first
    error: float  # of the worst, over the peak of its type
    share: float  # of their kind's misfit
    log_chance: float


class Residuals:
    """What is left of a whitened topography, and how each channel bears on that."""

    def __init__(
        self,
        residual: np.ndarray,
        slopes: np.ndarray,
        whitener: np.ndarray,
        prediction: np.ndarray,
        types: np.ndarray,
    ) -> None:
        """Take the fit's whitened derivatives, and its values at the channels."""
        fitted, whole = _span(slopes), _span(whitener)
        self._freedom = np.sum(whole**2, axis=1) - np.sum(fitted**2, axis=1)
        self._left = residual - fitted @ (fitted.T @ residual)
        peaks = np.zeros(len(types))
        for kind in set(types.tolist()):
            peaks[types == kind] = np.abs(prediction[types == kind]).max()
        self._values = prediction / np.where(peaks > 0, peaks, 1)
        self._effects = (whitener - fitted @ (fitted.T @ whitener)) * peaks

    def suspects(self, of_kind: np.ndarray) -> Suspects | None:
        """Return the least likely set among some channels, if chance cannot give it."""
        power, freedom = np.sum(self._left[of_kind] ** 2), self._freedom[of_kind].sum()
        found, least = None, np.log(_FALSE_ALARMS)
        most = min(_MOST_SUSPECTS, int(freedom / 3))
        for channels, shapes, n_tries in self._sets(np.flatnonzero(of_kind), most):
            design = self._effects[:, channels] @ shapes
            sizes, _, rank, _ = np.linalg.lstsq(design, self._left, rcond=_NULL)
            errors = np.abs(shapes @ sizes)
            if errors.max() < _LEAST_ERROR:
                continue
            saved = np.sum((design @ sizes) ** 2)
            rest = np.sum((self._left - design @ sizes)[of_kind] ** 2)
            ratio = saved / rank * (freedom - rank) / max(rest, _NULL**2 * saved)
            chance = max(stats.f.sf(ratio, rank, freedom - rank), 1e-300)
            if (surprise := np.log(chance) + np.log(n_tries)) < least:
                worst_first = channels[np.argsort(-errors)]
                named = worst_first[: np.sum(errors > _MINOR * errors.max())]
                found = Suspects(named, errors.max(), 1 - rest / power, surprise)
                least = surprise
        return found

    def _sets(
        self, channels: np.ndarray, most: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yield sets, the shapes of their errors, and Bonferroni's factor."""
        effects, chosen = self._effects[:, channels], []
        floor = _NULL * np.linalg.norm(effects, axis=0).max()
        for k in range(1, most + 1):  # the worst one, the next worst, and so on
            lengths = np.linalg.norm(effects, axis=0)
            if not lengths.max() > floor:
                break
            units = effects / np.where(lengths > floor, lengths, np.inf)
            chosen.append(worst := np.abs(self._left @ units).argmax())
            effects = effects - np.outer(units[:, worst], units[:, worst] @ effects)
            yield channels[chosen], np.eye(k), 2.0**k * comb(len(channels), k)
        # Interpolation flattens a peak, and the fit then shares that out among many.
        strongest = channels[np.argsort(-np.abs(self._values[channels]))]
        for k in range(2, most + 1):
            yield strongest[:k], np.eye(k), 2.0 * most
            yield strongest[:k], self._values[strongest[:k], None], 2.0 * most


def _span(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return orth(columns / np.where(lengths > 0, lengths, 1), _NULL)


def fit_doubts(
    best: Candidate, topography: np.ndarray, types: np.ndarray, at_limit: bool
) -> list[str]:
    """Return the doubts about the channels and the dipole, which void an interval."""
    kinds = _kinds(best, types)
    doubts = []
    if len(kinds) == 1:
        doubts.append(
            f"With {next(iter(kinds))} channels alone, the source's strength and depth "
            "make up for any conductivity: use EEG together with MEG or with "
            "intracranial channels."
        )
    elif "intracranial" not in kinds:
        seen = np.linalg.norm(best.gain[kinds["MEG"]] @ best.moment)
        most = np.linalg.norm(best.gain[kinds["MEG"]], 2) * np.linalg.norm(best.moment)
        if seen < _LEAST_TANGENTIAL * most:
            doubts.append(
                "The source is nearly radial, so MEG cannot tell its strength: use a "
                "response with a tangential source."
            )
    for name, rows in kinds.items():
        left, power = (np.sum(x[rows] ** 2) for x in (best.residual, topography))
        if left >= (1 - _LEAST_EXPLAINED) * power:
            share = max(1 - left / power, 0) if power else 0
            doubts.append(
                f"The fit is poor: one dipole explains {share:.0%} of the {name} data, "
                f"and {_LEAST_EXPLAINED:.0%} is needed. Choose a window with one "
                "strong source, and check the coregistration and the bad channels."
            )
    if at_limit:
        doubts.append(
            "The dipole is held back by min_dist from its best position, which biases "
            "the conductivity: pass a smaller min_dist."
        )
    return doubts


def channel_doubts(
    best: Candidate,
    residuals: Residuals,
    types: np.ndarray,
    names: list[str],
    in_doubt: bool,
) -> list[str]:
    """Name the channels that do not fit, unless another doubt explains that."""
    found = filter(None, map(residuals.suspects, _kinds(best, types).values()))
    # Only the worst kind: its fault pulls the dipole away from the other kinds too.
    odd = min(found, key=lambda suspects: suspects.log_chance, default=None)
    if odd is None or (in_doubt and odd.share < 0.5):
        return []
    return [
        f"The channel(s) {listed(names[k] for k in odd.channels)} fit far worse than "
        f"the others, by up to {odd.error:.0%} of the peak: mark flat, noisy, "
        "misplaced or interpolated channels bad."
    ]


def _kinds(best: Candidate, types: np.ndarray) -> dict[str, np.ndarray]:
    meg, eeg = np.isin(types, ["mag", "grad"]), types == "eeg"
    kinds = {"MEG": meg, "EEG": eeg, "intracranial": ~(meg | eeg)}
    # A kind's only channel is lost to its reference.
    return {name: rows for name, rows in kinds.items() if best.gain[rows].any()}


def range_doubts(
    keys: Sequence[int | str], best: Candidate, profiles: list[Profile]
) -> list[str]:
    """Return a doubt for each conductivity that the data do not bound on both sides."""
    doubts = []
    for key, setting, profile in zip(keys, best.setting, profiles, strict=True):
        low, high = np.abs(profile.interval) >= _AT_END
        if low and high and profile.interval[0] < 0 < profile.interval[1]:
            doubts.append(f"All values of compartment {key!r} fit about equally well.")
        elif abs(setting) >= _AT_END:
            doubts.append(
                f"The best value of compartment {key!r} is at the end of its range: "
                "make a sweep with a wider range."
            )
        elif low or high:
            doubts.append(
                f"The interval of compartment {key!r} reaches the end of its range: "
                "make a sweep with a wider range, or average more trials."
            )
    return doubts
