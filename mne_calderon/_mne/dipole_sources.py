"""Dipoles as a source space and a source estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

_LONE_STEP = 0.001  # seconds, as MNE gives an estimate of one time point


class Dipoles(NamedTuple):
    """Dipoles in head coordinates, one for each time point of each fit."""

    times: np.ndarray
    pos: np.ndarray
    ori: np.ndarray
    amplitude: np.ndarray

    def source_space(self) -> mne.SourceSpaces:
        """Return a discrete source space whose normals are the orientations."""
        src = mne.setup_volume_source_space(
            pos=dict(rr=self.pos, nn=self.ori), verbose="warning"
        )
        src[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
        return src

    def source_estimate(self) -> mne.VolSourceEstimate | list[mne.VolSourceEstimate]:
        """Return each dipole's amplitude at its time; a list if times are uneven."""
        times, columns = np.unique(self.times, return_inverse=True)
        vertices = np.arange(len(self.times))
        data = np.zeros((len(vertices), len(times)))
        data[vertices, columns] = self.amplitude
        steps = np.diff(times) if len(times) > 1 else np.array([_LONE_STEP])
        if np.allclose(steps, steps[0]):
            return mne.VolSourceEstimate(data, [vertices], times[0], steps[0])
        warn(
            "The dipoles' times are unevenly spaced, so the source estimate is a list, "
            "with one for each time."
        )
        return [
            mne.VolSourceEstimate(column[:, None], [vertices], time, _LONE_STEP)
            for column, time in zip(data.T, times, strict=True)
        ]


def as_dipoles(dipole: mne.Dipole | Sequence[mne.Dipole]) -> Dipoles:
    """Join one fit or several."""
    fits = list(dipole) if isinstance(dipole, list | tuple) else [dipole]
    if not fits or not all(isinstance(fit, mne.Dipole) for fit in fits):
        raise TypeError(
            f"dipole must be an mne.Dipole or a list of them, got {dipole!r}."
        )
    columns = ([getattr(fit, name) for fit in fits] for name in Dipoles._fields)
    return Dipoles(*map(np.concatenate, columns))
