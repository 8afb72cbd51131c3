"""An `mne.DipoleFixed` around a time course."""

import mne
import numpy as np
from mne.io.constants import FIFF

from . import private

# What describes the time course too. The rest is about the sensors or the subject.
_INHERITED = (
    "highpass",
    "lowpass",
    "line_freq",
    "meas_date",
    "utc_offset",
    "meas_id",
    "file_id",
    "proc_history",
    "dev_head_t",
    "ctf_head_t",
    "dev_ctf_t",
)


def fixed_dipole(
    evoked: mne.Evoked, place: np.ndarray, amplitudes: np.ndarray, goodness: np.ndarray
) -> mne.DipoleFixed:
    """Return the dipole with a position and an orientation, ``place`` of shape (6,)."""
    recorded = evoked.info.copy()
    info = private.with_entries(
        mne.create_info(["dip 01", "goodness"], recorded["sfreq"], ["dipole", "gof"]),
        **{key: recorded[key] for key in _INHERITED if key in recorded},
    )
    info["chs"][0].update(
        loc=np.r_[place, np.zeros(6)],
        unit=FIFF.FIFF_UNIT_AM,
        coil_type=FIFF.FIFFV_COIL_DIPOLE,
    )
    return private.make_fixed_dipole(evoked, info, np.array([amplitudes, goodness]))
