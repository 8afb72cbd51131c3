"""Notice an old Forward whose MEG gain is not that of its own head position.

`mne.average_forward_solutions` keeps the first part's ``dev_head_t``, and no mark.

What volume currents add to a coil's lead field is a gradient, whatever the head model.
The rest, which has a curl, depends on nothing but where the coil is. So two gains may
differ by any gradient, and what is left of their difference tells a shift of the coils.
"""

from itertools import product
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import rotation, translation
from mne.utils import use_log_level
from scipy.linalg import orth

from .._runtime.messages import warn
from . import private

_MOST_COLUMNS, _FEWEST_COLUMNS = 600, 12
_FEWEST_VALUES = 600  # fewer are fitted by some shift, whatever they are
_LEAST_CHANGE = 0.02  # of the gain; about a millimetre
_LEAST_CURL = 0.01
_LEAST_EXPLAINED = 0.5
_STEP, _TURN = 5e-3, 0.02  # metres and radians
# Nine steps give second derivatives too, for runs on both sides of the first.
_STEPS = np.vstack([np.eye(3), -np.eye(3), 1 - np.eye(3)])
_MOVES = [
    *(translation(*step) for step in _STEP * _STEPS),
    *(rotation(*turn) for turn in _TURN * np.eye(3)),
]

_HIGHEST_DEGREE = 7
_COLUMNS_PER_TERM = 4


def warn_of_other_position(
    old: mne.Forward, gain: np.ndarray, names: list[str], new: mne.Forward
) -> None:
    """Compare a Forward with a new gain for its columns, whose rows are named."""
    coils = {
        ch["ch_name"]: ch
        for ch in new["info"]["chs"]
        if ch["kind"] == FIFF.FIFFV_MEG_CH
    }
    rows = [row for row, name in enumerate(names) if name in coils]
    if gain.shape[1] < _FEWEST_COLUMNS or len(rows) * gain.shape[1] < _FEWEST_VALUES:
        return
    chs = [coils[names[row]] for row in rows]
    points = new["source_rr"]
    directions = old["source_nn"].reshape(len(points), -1, 3)
    if old["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        directions = directions @ old["mri_head_t"]["trans"][:3, :3].T
    n_each = directions.shape[1]
    everywhere = np.vstack([space["rr"] for space in new["src"]])
    center = (everywhere.min(axis=0) + everywhere.max(axis=0)) / 2
    chosen = _deep(points, center, _MOST_COLUMNS // n_each)
    columns = (n_each * chosen[:, None] + np.arange(n_each)).ravel()
    points, directions = points[chosen], directions[chosen]

    old_row = {name: row for row, name in enumerate(old["sol"]["row_names"])}
    theirs = old["sol"]["data"][np.ix_([old_row[ch["ch_name"]] for ch in chs], columns)]
    ours = gain[np.ix_(rows, columns)]
    weights = np.zeros((len(chs), 1))
    for unit in {ch["unit"] for ch in chs}:  # T and T/m count alike
        own = [ch["unit"] == unit for ch in chs]
        weights[own] = 1 / (np.linalg.norm(ours[own]) or np.inf)
    size = np.linalg.norm(weights * ours)
    basis = gradients(np.repeat(points, n_each, axis=0), directions.reshape(-1, 3))
    difference = weights * (theirs - ours)
    if (
        not np.linalg.norm(difference - difference @ basis @ basis.T)
        > _LEAST_CURL * size
    ):
        return

    sphere, *moved = (
        np.einsum("csd,skd->csk", free, directions).reshape(len(chs), -1)
        for free in _sphere_gains(chs, new["info"]["dev_head_t"], points, center)
    )
    slopes = weights * (np.array(moved) - sphere)
    # Ours is the closer model as a rule, but is not smooth in a head of many tissues.
    for model in ours, sphere:
        shift = fit_shift(weights * (theirs - model), slopes, basis)
        change = np.linalg.norm(np.tensordot(shift.steps, slopes, 1)) / size
        if shift.explained > _LEAST_EXPLAINED and change > _LEAST_CHANGE:
            warn(
                "The Forward's MEG gain is not that of its own head position "
                "(dev_head_t), as after mne.average_forward_solutions. The new gain is "
                f"for that one position, which alone changes it by about {change:.0%}. "
                "Remake each run's Forward, and average them again."
            )
            return


def _deep(points: np.ndarray, center: np.ndarray, most: int) -> np.ndarray:
    """Choose sources evenly from the inner half, where gains are smooth."""
    order = np.argsort(np.linalg.norm(points - center, axis=1))
    inner = order[: max(len(order) // 2, most)]
    return inner[np.linspace(0, len(inner) - 1, min(most, len(inner))).astype(int)]


def _sphere_gains(
    chs: list[dict], dev_head_t: mne.Transform, points: np.ndarray, center: np.ndarray
) -> list[np.ndarray]:
    """Return a sphere's gain, shape (n_channels, n, 3), at rest and after each move."""
    # Without the grade of compensation, whose reference channels a Forward lacks.
    plain = [{**ch, "coil_type": int(ch["coil_type"]) & 0xFFFF} for ch in chs]
    gains = []
    with use_log_level("error"):
        sphere = mne.make_sphere_model(center, None)
        normals = np.tile([0.0, 0, 1], (len(points), 1))
        src = mne.setup_volume_source_space(pos=dict(rr=points, nn=normals))
        for move in np.eye(4), *_MOVES:
            position = mne.Transform("meg", "head", move @ dev_head_t["trans"])
            info = private.make_info(chs=plain, comps=[], dev_head_t=position, bads=[])
            fwd = private.make_forward_solution(
                info, None, src, sphere, eeg=False, ignore_ref=True
            )
            gains.append(fwd["sol"]["data"].reshape(len(chs), -1, 3))
    return gains


class Shift(NamedTuple):
    """The movement of the head that best explains a difference of two gains."""

    steps: np.ndarray  # (n_slopes,): so many times each slope's own
    explained: float  # of the difference's power that is no gradient


def fit_shift(difference: np.ndarray, slopes: np.ndarray, basis: np.ndarray) -> Shift:
    """Fit (n_slopes, n_channels, n) changes of a gain to a (n_channels, n) difference.

    Both count only as far as they lie outside the basis from `gradients`.
    """
    left, design = (x - x @ basis @ basis.T for x in (difference, slopes))
    design = design.reshape(len(slopes), -1).T
    steps = np.linalg.lstsq(design, left.ravel(), rcond=1e-3)[0]
    return Shift(steps, float(np.sum((design @ steps) ** 2) / (np.sum(left**2) or 1)))


def gradients(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Span the slopes of polynomials along n directions, in about n / 4 columns."""
    x = points - points.mean(axis=0)
    x /= np.abs(x).max() or 1
    powers = np.array(list(product(range(_HIGHEST_DEGREE + 1), repeat=3)))
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")][1:]
    affordable = powers[min(len(x) // _COLUMNS_PER_TERM, len(powers) - 1)].sum() - 1
    powers = powers[powers.sum(axis=1) <= np.clip(affordable, 1, _HIGHEST_DEGREE)]
    slopes = np.zeros((len(x), len(powers)))
    for axis, unit in enumerate(np.eye(3, dtype=int)):
        lowered = np.prod(x[:, None] ** np.maximum(powers - unit, 0), axis=2)
        slopes += directions[:, [axis]] * powers[:, axis] * lowered
    return orth(slopes)
