"""Why a fit of conductivities should not be believed."""

from collections.abc import Sequence

import numpy as np

from .._runtime.messages import listed
from .conductivity_search import Candidate, Profile
from .odd_channels import Residuals

_LEAST_EXPLAINED = 0.9  # of each kind of channel's whitened power
_LEAST_TANGENTIAL = 0.3  # the sine of 17 degrees
_AT_END = 1 - 1e-3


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
            "The dipole is held back by min_dist, which the conductivity makes up for: "
            "pass a smaller min_dist."
        )
    return doubts


def channel_doubts(
    best: Candidate,
    residuals: Residuals,
    types: np.ndarray,
    names: list[str],
    in_doubt: bool,
) -> list[str]:
    """Name the channels that do not fit; in a doubtful fit, only if they are why."""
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
