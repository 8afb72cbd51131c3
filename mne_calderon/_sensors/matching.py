"""Whether a recording's channels are those that a transfer was solved for."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.messages import listed
from .references import ELECTRODE_KINDS, Channel, is_bipolar, reference_of, same_place

_SAME_ENTRY = 1e-5  # of a position in metres, or of a direction; FIF rounds to float32


def is_same_transform(one: mne.Transform | None, other: mne.Transform | None) -> bool:
    """Tell whether two transforms are known, and differ only by rounding."""
    if one is None or other is None:
        return False
    return np.allclose(one["trans"], other["trans"], rtol=0, atol=_SAME_ENTRY)


def mismatch_of(
    chs: list[Channel], dev_head_t: mne.Transform | None, own: mne.Info
) -> str:
    """Say how channels in head coordinates differ from a transfer's, if they do."""
    known = {ch["ch_name"]: ch for ch in own["chs"]}
    if differing := [
        ch["ch_name"]
        for ch in chs
        if ch["ch_name"] in known and not _same_reference(ch, known[ch["ch_name"]])
    ]:
        return f"The transfer has another reference for {listed(differing)}."
    if differing := [
        ch["ch_name"]
        for ch in chs
        if ch["ch_name"] not in known or not _same_sensor(ch, known[ch["ch_name"]])
    ]:
        return (
            f"The transfer lacks {listed(differing)}, or has another position, "
            "orientation, type or compensation grade for them."
        )
    has_meg = any(ch["kind"] == FIFF.FIFFV_MEG_CH for ch in chs)
    if has_meg and not is_same_transform(dev_head_t, own["dev_head_t"]):
        return (
            "The transfer is for another head position (dev_head_t); see Transfer.at."
        )
    return ""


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
        and np.allclose(ch["loc"][:n_values], other["loc"][:n_values], 0, _SAME_ENTRY)
    )
