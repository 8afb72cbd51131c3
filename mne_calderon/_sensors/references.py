"""What each electric channel is measured against, as far as its info tells.

FIF gives a channel's reference electrode in ``loc[3:6]``. `mne.set_bipolar_reference`
copies that from the anode, so that a bipolar channel may name the recording's old
reference there, and not its cathode. Ours therefore adds a seal, in a part of ``loc``
that is saved but means nothing for an electrode: ``loc[6:9]`` is the way from the anode
to the cathode, and ``loc[9]`` the cathode's kind. A later montage breaks the seal.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from .._mne import private
from .._runtime.messages import listed, warn
from .._runtime.signatures import verbose

Channel = dict[str, Any]  # an entry of info["chs"]
Place = tuple[float, ...]

ELECTRODE_KINDS = (
    FIFF.FIFFV_EEG_CH,
    FIFF.FIFFV_SEEG_CH,
    FIFF.FIFFV_DBS_CH,
    FIFF.FIFFV_ECOG_CH,
)
_SAME_PLACE = 1e-6  # metres; FIF rounds to float32
_MOST_ON_ONE_CATHODE = 2  # as on O1, in the longitudinal montage

Recording = TypeVar("Recording", bound=mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)


def is_position(xyz: np.ndarray) -> bool:
    """Tell a position from the NaN or zeros that stand for none."""
    return bool(np.isfinite(xyz).all() and xyz.any())


def is_bipolar(ch: Channel) -> bool:
    """Tell whether a channel is the difference of two electrodes."""
    return (
        ch["kind"] in ELECTRODE_KINDS and ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR
    )


def reference_of(ch: Channel) -> Place | None:
    """Return the position of an electric channel's reference electrode, if given."""
    xyz = ch["loc"][3:6]
    # Some readers leave the x axis of a coil's frame there.
    if not is_position(xyz) or xyz.tolist() == [1, 0, 0]:
        return None
    return tuple(xyz.tolist())


def _has_seal(ch: Channel) -> bool:
    return is_bipolar(ch) and ch["loc"][9] in ELECTRODE_KINDS


def _seal_holds(ch: Channel) -> bool:
    anode, cathode, way = ch["loc"][:9].reshape(3, 3)
    return np.allclose(cathode - anode, way, rtol=0, atol=_SAME_PLACE)


def cathode_kind(ch: Channel) -> int:
    """Return the kind of a bipolar channel's cathode; its own unless recorded."""
    return int(ch["loc"][9] if _has_seal(ch) else ch["kind"])


def bipolar_loc(anode: Channel, cathode: Channel) -> np.ndarray:
    """Return the ``loc`` of the difference of two channels.

    It has no cathode unless the difference is that of two placed electrodes.
    """
    loc = np.zeros(12)
    loc[:3] = anode["loc"][:3]
    references = {reference_of(anode), reference_of(cathode)} - {None}
    frames = {ch["coord_frame"] == FIFF.FIFFV_COORD_MRI for ch in (anode, cathode)}
    if (
        len(references) <= 1
        and len(frames) == 1
        and all(
            ch["kind"] in ELECTRODE_KINDS
            and not is_bipolar(ch)
            and is_position(ch["loc"][:3])
            for ch in (anode, cathode)
        )
    ):
        loc[3:6] = cathode["loc"][:3]
        loc[6:9] = loc[3:6] - loc[:3]
        loc[9] = cathode["kind"]
    return loc


def transform_electrode(
    ch: Channel, transform: Callable[[np.ndarray], np.ndarray]
) -> Channel:
    """Return a copy of an electric channel with its electrodes moved."""
    own, reference = ch["loc"][:6].reshape(2, 3)
    return with_electrodes(
        ch,
        transform(own) if is_position(own) else own,
        reference if reference_of(ch) is None else transform(reference),
    )


def with_electrodes(ch: Channel, own: np.ndarray, reference: np.ndarray) -> Channel:
    """Return a copy of an electric channel whose two electrodes lie elsewhere."""
    loc = ch["loc"].copy()
    loc[:3], loc[3:6] = own, reference
    if _has_seal(ch) and _seal_holds(ch):
        loc[6:9] = loc[3:6] - loc[:3]
    return {**ch, "loc": loc}


def without_cathode(info: mne.Info) -> list[str]:
    """Name the bipolar channels whose ``loc[3:6]`` cannot be trusted as the cathode.

    With no seal, it is trusted unless it looks like a reference common to the
    recording: the digitised one, or one that too many channels share.
    """
    chs = [
        ch for ch in info["chs"] if ch["kind"] in ELECTRODE_KINDS and not _has_seal(ch)
    ]
    common = [
        point["r"]
        for point in info.get("dig") or ()
        if point["kind"] == FIFF.FIFFV_POINT_EEG and point["ident"] == 0
    ]
    common += {reference_of(ch) for ch in chs if not is_bipolar(ch)} - {None}
    n_of_kind = Counter(ch["kind"] for ch in chs)
    n_sharing = Counter((ch["kind"], reference_of(ch)) for ch in chs)

    def is_known(ch: Channel) -> bool:
        if _has_seal(ch):
            return _seal_holds(ch)
        place = reference_of(ch)
        most = min(_MOST_ON_ONE_CATHODE, n_of_kind[ch["kind"]] - 1)
        return (
            place is not None
            and n_sharing[ch["kind"], place] <= most
            and not any(same_place(place, other) for other in common)
        )

    return [ch["ch_name"] for ch in info["chs"] if is_bipolar(ch) and not is_known(ch)]


def same_place(first: ArrayLike | None, second: ArrayLike | None) -> bool:
    """Tell whether two electrodes are one, or are both not given."""
    if first is None or second is None:
        return first is second
    return np.allclose(first, second, rtol=0, atol=_SAME_PLACE)


def unknown_cathodes_message(names: str) -> str:
    """Explain why some bipolar channels cannot be modelled, and what to do."""
    return (
        f"The cathode of the bipolar channel(s) {names} is unknown: "
        "mne.set_bipolar_reference does not record it. Make them from the unipolar "
        "recording with mne_calderon.set_bipolar_reference, after setting its montage."
    )


@verbose
def set_bipolar_reference(
    inst: Recording,
    anode: str | list[str],
    cathode: str | list[str],
    ch_name: str | list[str] | None = None,
    ch_info: dict[str, Any] | list[dict[str, Any]] | None = None,
    drop_refs: bool = True,
    copy: bool = True,
    on_bad: str = "warn",
    verbose: bool | str | int | None = None,
) -> Recording:
    """Make bipolar channels as :func:`mne.set_bipolar_reference` does, with cathodes.

    MNE's function keeps only the anode's position, from which no forward solution can
    be made. This one records both, so that each row is the anode's less the cathode's.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The loaded unipolar recording, with its montage set.
    anode, cathode : str | list of str
        The two channels of each pair.
    ch_name : str | list of str | None
        The names of the new channels; None gives ``"anode-cathode"``.
    ch_info : dict | list of dict | None
        Entries of ``info["chs"]`` to set for each new channel. A ``"loc"`` here
        replaces the record of the two electrodes.
    drop_refs : bool
        Whether to drop the anodes and the cathodes.
    copy : bool
        Whether to work on a copy, or in place.
    on_bad : "raise" | "warn" | "ignore"
        What to do if a pair has a bad channel. The new channel is marked bad.
    %(verbose)s

    Returns
    -------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording, with the same data as MNE's function gives.

    Notes
    -----
    The cathode is kept in each channel's ``loc``, and so survives picking, renaming,
    epoching, averaging and FIF files. Setting a montage afterwards erases it.
    """
    anodes = anode if isinstance(anode, list) else [anode]
    cathodes = cathode if isinstance(cathode, list) else [cathode]
    entries = ch_info if isinstance(ch_info, list) else [ch_info or {}]
    if ch_info is None:
        entries = [{} for _ in anodes]
    chs = {ch["ch_name"]: ch for ch in getattr(inst, "info", {}).get("chs", ())}
    # MNE's function has the errors for arguments that do not fit.
    if len(anodes) == len(cathodes) == len(entries) and all(
        name in chs for name in anodes + cathodes
    ):
        _warn_of_applied_projectors(inst.info, {*anodes, *cathodes})
        ch_info = [
            {"loc": bipolar_loc(chs[a], chs[c]), **entry}
            if chs[a]["kind"] in ELECTRODE_KINDS
            else entry
            for a, c, entry in zip(anodes, cathodes, entries, strict=True)
        ]
    return private.set_bipolar_reference(
        inst, anode, cathode, ch_name, ch_info, drop_refs, copy, on_bad
    )


def _warn_of_applied_projectors(info: mne.Info, names: set[str]) -> None:
    if applied := [
        proj["desc"]
        for proj in info["projs"]
        if proj["active"]
        and proj["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        and proj["desc"] != "Average EEG reference"
        and names.intersection(proj["data"]["col_names"])
    ]:
        warn(
            f"The projectors {listed(applied)} were applied to these electrodes, and "
            "no forward solution of the bipolar channels can account for them. Make "
            "the bipolar channels first, and their projectors afterwards."
        )
