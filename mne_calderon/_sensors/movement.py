"""The positions of a head in an MEG helmet, from the forms in which users have them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from os.path import expanduser
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from .._fields.coils import Coils
from .._io.reading import UnreadableError, decode
from .._mne.arguments import Path
from .._runtime.messages import listed, warn
from .frames import check_rigid

_N_COLUMNS = 10  # the time, a quaternion, a shift, and three of the fit's quality
_ROW = re.compile(r"^[ \t]*[-+]?\.?\d[-+.\deE]*[ \t,;]+[-+.\d]", re.MULTILINE)
_LONGEST_SHIFT = 0.5  # metres between the origins of the head and the device
_MOVEMENT_JOBS = FIFF.FIFFV_SSS_JOB_MOVEC_FIT, FIFF.FIFFV_SSS_JOB_MOVEC_QUA
_FORMS = (
    "head_pos must be the array of mne.chpi.read_head_pos or its file, a list of those "
    "with one for each run, or a list of dev_head_t"
)


class HeadPositions(NamedTuple):
    """Checked positions, of which each lasted for some share of the time."""

    matrices: np.ndarray  # (n, 4, 4), from the device to the head
    shares: np.ndarray  # (n,), which sum to 1


HeadPosLike: TypeAlias = (
    np.ndarray | Path | Sequence[mne.Transform | np.ndarray | Path] | HeadPositions
)


@dataclass(frozen=True, eq=False)
class Movement:
    """A helmet, and the positions of the head in it."""

    helmet: Coils  # in device coordinates
    positions: HeadPositions


def as_head_positions(head_pos: Any, info: mne.Info) -> HeadPositions:
    """Check a user's ``head_pos``, and warn if the recording's data do not move."""
    if isinstance(head_pos, HeadPositions):
        return head_pos
    is_list = isinstance(head_pos, list | tuple) or np.ndim(head_pos) == 3
    if is_list and len(head_pos) and np.shape(head_pos[0]) == (_N_COLUMNS,):
        is_list = False  # the rows of one run
    items: list[Any] = list(head_pos) if is_list else [head_pos]
    if not items:
        raise ValueError(f"{_FORMS}, but it is empty.")
    are_fixed = [isinstance(x, dict) or np.shape(x) == (4, 4) for x in items]
    if all(are_fixed):
        positions = positions_of(items)
    elif any(are_fixed):
        raise ValueError(f"{_FORMS}, and not both: a dev_head_t has no duration.")
    else:
        runs = [_read_run(item, is_alone=len(items) == 1) for item in items]
        matrices, seconds = map(np.concatenate, zip(*runs, strict=True))
        positions = HeadPositions(matrices, seconds / seconds.sum())
    _warn_of_maxwell_filter(info, is_track=not all(are_fixed))
    return positions


def positions_of(transforms: Sequence[mne.Transform | np.ndarray]) -> HeadPositions:
    """Check some ``dev_head_t``, which count alike."""
    matrices = [as_matrix(x, f"head_pos[{k}]") for k, x in enumerate(transforms)]
    return HeadPositions(np.array(matrices), np.full(len(matrices), 1 / len(matrices)))


def as_matrix(dev_head_t: mne.Transform | np.ndarray, name: str) -> np.ndarray:
    """Check one position, and return its matrix from the device to the head."""
    if not isinstance(dev_head_t, dict):
        if np.shape(dev_head_t) != (4, 4):
            raise TypeError(
                f"{name} must be an mne.Transform or its 4 x 4 matrix, got "
                f"{type(dev_head_t).__name__}."
            )
        dev_head_t = mne.Transform("meg", "head", np.array(dev_head_t, float))
    frames = dev_head_t["from"], dev_head_t["to"]
    usual = FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD
    if frames not in (usual, usual[::-1]):
        raise ValueError(
            f"{name} is not between the MEG device and the head. Give a recording's "
            'info["dev_head_t"], and not its trans.'
        )
    check_rigid(dev_head_t, name, "Give a position that was measured.")
    matrix = np.array(dev_head_t["trans"], float)
    _require_metres(matrix[None, :3, 3], name)
    return matrix if frames == usual else np.linalg.inv(matrix)


def _require_metres(shifts: np.ndarray, name: str) -> None:
    if (longest := np.linalg.norm(shifts, axis=1).max()) > _LONGEST_SHIFT:
        raise ValueError(
            f"{name} puts the head {longest:.3g} m from the helmet. Give it in metres."
        )


def _read_file(fname: Path) -> np.ndarray:
    """Read the rows under any header; MNE's reader drops the first line unseen."""
    with open(expanduser(fname), "rb") as file:
        content = file.read()
    try:
        text = decode(content)
        if not (first_row := _ROW.search(text)):
            return np.zeros((0, _N_COLUMNS))
        return np.loadtxt(text[first_row.start() :].splitlines(), ndmin=2)
    except (UnreadableError, ValueError) as error:
        raise ValueError(
            f"Cannot read the head positions in {fname} ({error}). Each row must be "
            "ten numbers between spaces, as mne.chpi.write_head_pos writes them."
        ) from error


def _read_run(run: Any, is_alone: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices of one run, and the seconds for which each lasted."""
    name = "head_pos"
    if isinstance(run, str | PathLike):
        name, run = str(run), _read_file(run)
    if np.ndim(run) != 2 or np.shape(run)[1] != _N_COLUMNS:
        found = np.shape(run) or type(run).__name__
        raise ValueError(f"{_FORMS}. Such an array has ten columns, but got {found}.")
    rows = np.array(run, float)
    is_unit = np.linalg.norm(rows[:, 1:4], axis=1) <= 1 + 1e-6
    if len(bad := np.flatnonzero(~(np.isfinite(rows[:, :7]).all(axis=1) & is_unit))):
        raise ValueError(
            f"The rows {listed(bad)} of {name} are not a time, a quaternion and a "
            "shift. Remove them, or check the order of the columns."
        )
    if not (is_measured := rows[:, 1:7].any(axis=1)).any():
        raise ValueError(f"{name} has no measured position. Leave head_pos out.")
    steps = np.diff(rows[:, 0])
    if (steps < 0).any() or (not steps.any() and (len(steps) or not is_alone)):
        raise ValueError(
            f"The times of {name} do not rise, so it is not known how long each "
            "position lasted. Give several runs in a list, each with two rows or more."
        )
    # The end of the recording is not known, so the last lasts as long as is usual.
    seconds = np.append(steps, np.median(steps[steps > 0]) if len(steps) else 1.0)
    if not is_measured.all():
        logger.info(f"{np.sum(~is_measured)} row(s) of zeros keep the position before")
        seconds = np.bincount(np.maximum(np.cumsum(is_measured) - 1, 0), seconds)
    shifts, rotations, _ = mne.chpi.head_pos_to_trans_rot_t(rows[is_measured])
    _require_metres(shifts, name)
    matrices = np.tile(np.eye(4), (len(shifts), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotations, shifts
    return matrices, seconds


def _warn_of_maxwell_filter(info: mne.Info, is_track: bool) -> None:
    """MaxFilter records its job; MNE only appends channels, which may be dropped."""
    history = info.get("proc_history") or ()
    steps = [step for step in history if step.get("max_info", {}).get("sss_info")]
    jobs = [step["max_info"]["sss_info"].get("job") for step in steps]
    has_positions = any(ch["kind"] == FIFF.FIFFV_QUAT_1 for ch in info["chs"])
    remedy = (
        'The data are then those of a head that is still at info["dev_head_t"], and '
        "the mean over its movement is the wrong model. Leave head_pos out, or give "
        "only each run's own dev_head_t."
    )
    if jobs and (has_positions or set(jobs) & set(_MOVEMENT_JOBS)):
        warn(f"Maxwell filtering has compensated this recording's movement. {remedy}")
    elif is_track and any(
        "mne-python" in (step.get("creator") or "") for step in steps
    ):
        warn(
            "Maxwell filtering has compensated this recording's movement if "
            f"maxwell_filter was given head_pos, which MNE does not record. {remedy}"
        )
