"""Bipolar channels that remember their cathodes."""

from typing import Any, TypeVar

import mne
from mne import verbose
from mne.io.constants import FIFF
from mne.utils import warn

from .._mne import originals
from .._mne.references import ELECTRODE_KINDS, bipolar_loc
from .._runtime.messages import listed

Recording = TypeVar("Recording", bound=mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)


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
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording, with the same data as MNE's function gives.

    Notes
    -----
    The cathode is kept in each channel's ``loc``, and so survives picking, renaming,
    epoching, averaging and FIF files. Setting a montage afterwards erases it.

    Examples
    --------
    >>> bipolar = mc.set_bipolar_reference(evoked, ["AD1", "AD2"], ["AD2", "AD3"])
    >>> transfer = mc.make_transfer(bipolar.info, trans, model, ieeg=True)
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
    return originals.set_bipolar_reference(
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
