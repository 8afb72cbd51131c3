"""The MEG runs of one session, which differ only in where the head lay."""

from contextlib import suppress

import mne
import numpy as np

from .._runtime.messages import USER_ERRORS, recording
from .._sensors.movement import HeadPositions, as_matrix, positions_of
from .options import Job
from .sidecars import read_bare


def positions_of_runs(job: Job) -> HeadPositions | None:
    """Return the positions of the runs with a job's sensors, if there are several.

    Each of those runs finds the same ones, in the same order.
    """
    if len(job.runs) < 2 or job.head_pos or not job.meg:
        return None
    infos, matrices = {}, []
    with recording(silent=True), mne.use_log_level("error"):
        for path, kit in job.runs:
            with suppress(*USER_ERRORS):  # that run fails in a row of its own
                infos[path] = read_bare(path, kit)
    own = infos.get(job.info) if job.info else None
    for info in infos.values():
        if own and info["dev_head_t"] and _has_same_sensors(info, own):
            with suppress(*USER_ERRORS):
                matrices.append(as_matrix(info["dev_head_t"], "dev_head_t"))
    distinct = np.unique(matrices, axis=0)
    return positions_of(list(distinct)) if len(distinct) > 1 else None


def _has_same_sensors(one: mne.Info, other: mne.Info) -> bool:
    def places(info: mne.Info) -> np.ndarray:
        points = (point["r"] for point in info["dig"] or ())
        return np.concatenate([*(ch["loc"] for ch in info["chs"]), *points])

    return one["ch_names"] == other["ch_names"] and np.array_equal(
        places(one), places(other), equal_nan=True
    )
