"""Whether a recording's channels are those that a transfer was made for."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from .._runtime.messages import listed
from .frames import in_head_frame
from .references import (
    ELECTRODE_KINDS,
    Channel,
    is_bipolar,
    reference_of,
    same_place,
    unknown_cathodes_message,
    without_cathode,
)

_BRAIN_TYPES = {"mag", "grad", "eeg", "seeg", "ecog", "dbs", "csd"}
_REMEDY = "Make the transfer from evoked.info."


def matching_picks(info: mne.Info, own: mne.Info) -> list[int]:
    """Pick the good channels of the types in a transfer's ``own`` info; check them."""
    picks = _good_picks(info, set(own.get_channel_types()))
    chs = [in_head_frame(info["chs"][pick], own["mri_head_t"]) for pick in picks]
    names = {ch["ch_name"] for ch in chs}
    if unknown := [name for name in without_cathode(info) if name in names]:
        raise ValueError(unknown_cathodes_message(listed(unknown)))
    known = {ch["ch_name"]: ch for ch in own["chs"]}
    if differing := [
        ch["ch_name"]
        for ch in chs
        if ch["ch_name"] in known and not _same_reference(ch, known[ch["ch_name"]])
    ]:
        raise ValueError(
            f"The transfer has another reference for {listed(differing)}. {_REMEDY}"
        )
    if differing := [
        ch["ch_name"]
        for ch in chs
        if ch["ch_name"] not in known or not _same_sensor(ch, known[ch["ch_name"]])
    ]:
        raise ValueError(
            f"The transfer lacks {listed(differing)}, or has another position, "
            f"orientation, type or compensation grade for them. {_REMEDY}"
        )
    if any(ch["kind"] == FIFF.FIFFV_MEG_CH for ch in chs) and not (
        info["dev_head_t"] is not None
        and np.allclose(
            info["dev_head_t"]["trans"], own["dev_head_t"]["trans"], atol=1e-5
        )
    ):
        raise ValueError(
            f"The transfer is for another head position (dev_head_t). {_REMEDY}"
        )
    return picks


def _good_picks(info: mne.Info, types: set[str]) -> list[int]:
    good = {
        pick: kind
        for pick, kind in enumerate(info.get_channel_types())
        if kind in _BRAIN_TYPES and info["ch_names"][pick] not in info["bads"]
    }
    picks = [pick for pick, kind in good.items() if kind in types]
    lacking = set(good.values()) - types
    remedy = "Make the transfer from their info, with ieeg=True for contacts."
    if "csd" in lacking:
        remedy = "Current source density (CSD) cannot be fitted: use the EEG itself."
    if len(picks) < 3:
        raise ValueError(
            f"The data have {len(picks)} good channels of the transfer's types "
            f"({listed(sorted(types))}), too few for a dipole. {remedy}"
        )
    if lacking:
        warn(
            f"The data's {listed(sorted(lacking))} channels are not fitted, because "
            f"the transfer has none of that type. {remedy} Or pick the types to fit."
        )
    return picks


def _same_reference(ch: Channel, other: Channel) -> bool:
    return ch["kind"] not in ELECTRODE_KINDS or (
        is_bipolar(ch) == is_bipolar(other)
        and same_place(reference_of(ch), reference_of(other))
    )


def _same_sensor(ch: Channel, other: Channel) -> bool:
    n_values = 3 if ch["kind"] in ELECTRODE_KINDS else 12
    return (
        (ch["kind"] == FIFF.FIFFV_EEG_CH) == (other["kind"] == FIFF.FIFFV_EEG_CH)
        and ch["coil_type"] == other["coil_type"]
        and np.allclose(ch["loc"][:n_values], other["loc"][:n_values], 0, atol=1e-5)
    )
