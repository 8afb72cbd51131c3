"""Where the sensors' positions came from, as far as a recording and its trans tell."""

from typing import NamedTuple

import mne
from mne.io.constants import FIFF

from .coregistration import FittedTransform
from .digitisation import is_laid, standard_cap_of
from .frames import is_identity
from .references import Channel
from .template import is_fsaverage_trans


class SensorOrigin(NamedTuple):
    """The facts for a methods paragraph; doc/file_formats.rst lists the values."""

    is_laid: bool  # the EEG, by `place_cap`
    standard_cap: str  # the EEG's montage, if it is a design that was not laid
    trans: str  # empty if it placed no sensor


def origin_of(
    info: mne.Info, chs: list[Channel], trans: object, mri_head_t: mne.Transform
) -> SensorOrigin:
    """Describe those channels of a recording that are computed."""
    has_eeg = any(ch["kind"] == FIFF.FIFFV_EEG_CH for ch in chs)
    laid = has_eeg and is_laid(info)

    def needs_trans(ch: Channel) -> bool:
        if ch["kind"] == FIFF.FIFFV_MEG_CH:
            return True
        is_on_scalp = laid and ch["kind"] == FIFF.FIFFV_EEG_CH
        return not (is_on_scalp or ch["coord_frame"] == FIFF.FIFFV_COORD_MRI)

    if not any(map(needs_trans, chs)):
        kind = ""
    elif isinstance(trans, FittedTransform) and trans.is_unchanged:
        kind = "fitted"
    elif is_identity(mri_head_t):
        kind = "identity"
    else:
        kind = "fsaverage" if is_fsaverage_trans(mri_head_t["trans"]) else "given"
    return SensorOrigin(laid, standard_cap_of(info) if has_eeg else "", kind)
