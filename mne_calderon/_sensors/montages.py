"""A montage set on a recording, which keeps whatever the recording has measured."""

from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger
from nibabel.affines import apply_affine

from .._mne import private
from .._runtime.messages import listed, warn
from .digitisation import (
    Places,
    builtin_nets,
    builtin_of,
    dig_points,
    placed_channels,
    stacked,
)
from .files import MRI_FRAMES, Positions, positions_of, read_positions
from .fit import matched
from .references import ELECTRODE_KINDS, is_position
from .sites import bare_name, site_names

MontageLike: TypeAlias = mne.channels.DigMontage | str | PathLike

FRAME_CODES = dict(ras=FIFF.FIFFV_MNE_COORD_RAS, mni_tal=FIFF.FIFFV_MNE_COORD_MNI_TAL)
_N_NEIGHBOURS = 8  # that carry a montage's electrode over to a digitised cap
_FEWEST_NEIGHBOURS = 4


def as_positions(montage: MontageLike, unit: str | None = None) -> Positions:
    """Return the points of a montage, of a file, or of one of MNE's by its name."""
    if isinstance(montage, mne.channels.DigMontage):
        return positions_of(montage).in_head_frame()
    if not isinstance(montage, str | PathLike):
        raise TypeError(
            "montage must be a name, a path or a DigMontage, got "
            f"{type(montage).__name__}."
        )
    nets, text = (
        {name.lower(): net for name, net in builtin_nets().items()},
        str(montage),
    )
    # MNE 1.13 renamed the montages that it had called standard.
    spellings = text.lower(), text.lower().replace("standard_", "colin27_")
    if net := next((nets[own] for own in spellings if own in nets), None):
        return Positions(net.electrodes, net.fiducials, np.zeros((0, 3)), "head")
    if (path := Path(montage).expanduser()).is_file():
        return read_positions(path, unit)
    alike = [nets[name].name for name in get_close_matches(text.lower(), nets)]
    raise ValueError(
        f"The montage {text!r} is neither a file nor one of MNE's, which "
        "mne.channels.get_builtin_montages lists."
        + (f" Is it {' or '.join(alike)}?" if alike else "")
    )


def matching(names: list[str], electrodes: Places) -> Places:
    """Find channels in a montage: in any letter case, and T3 for T7 and the like."""
    theirs = {site: name for name, site in site_names(electrodes).items()}
    theirs |= {bare_name(name): name for name in electrodes}
    theirs |= {name: name for name in electrodes}
    sites, found = site_names(names), {}
    for name in names:
        keys = name, bare_name(name), sites.get(name)
        if own := next((theirs[key] for key in keys if key in theirs), None):
            found[name] = electrodes[own]
    return found


def require_matches(found: Places, names: list[str], electrodes: Places) -> None:
    """Refuse a montage that is not of a recording's cap."""
    if not found:
        raise ValueError(
            f"The montage has none of the recording's channels ({listed(names)}), but "
            f"{listed(electrodes)}. Give the montage of this cap."
        )


def has_own_frame(info: mne.Info) -> bool:
    """Tell whether anything but the EEG's electrodes rests on the head coordinates."""
    kinds = {FIFF.FIFFV_MEG_CH, *ELECTRODE_KINDS} - {FIFF.FIFFV_EEG_CH}
    others = dig_points(info, FIFF.FIFFV_POINT_HPI, FIFF.FIFFV_POINT_EXTRA)
    return bool(others or placed_channels(info, *kinds))


def with_montage(info: mne.Info, montage: Positions, keep: bool) -> mne.Info:
    """Place a recording's electrodes; with ``keep``, only those not yet placed."""
    is_builtin = builtin_of(montage.electrodes) is not None
    kinds = (FIFF.FIFFV_EEG_CH,) if is_builtin else ELECTRODE_KINDS
    names = [ch["ch_name"] for ch in info["chs"] if ch["kind"] in kinds]
    found = matching(names, montage.electrodes)
    require_matches(found, names, montage.electrodes)
    placed = {ch["ch_name"]: ch["loc"][:3] for ch in placed_channels(info, *kinds)}
    if keep and placed:
        if montage.frame not in MRI_FRAMES:
            found = _carried_over(found, placed, is_builtin)
        found = {name: point for name, point in found.items() if name not in placed}
        names = [name for name in names if name not in placed]
        logger.info(
            f"The recording's {len(placed)} positions are kept, and the montage adds "
            f"{listed(found) or 'none'}"
        )
    if missing := [name for name in names if name not in found]:
        warn(
            f"The montage lacks {len(missing)} channel(s), which are left out: "
            f"{listed(missing)}. If any is an electrode on the head, give a montage "
            "that has it."
        )
        kept = mne.pick_channels(info["ch_names"], [], missing, ordered=False)
        info = mne.pick_info(info, kept)

    is_new, own_frame = not (keep and placed), has_own_frame(info)
    references = {} if is_new else _references_of(info)
    reference = next(
        (montage.electrodes[n] for n in ("REF", "EEG000") if n in montage.electrodes),
        np.zeros(3),
    )
    frame = FRAME_CODES.get(montage.frame, FIFF.FIFFV_COORD_HEAD)
    info = info.copy()
    for ch in info["chs"]:
        if ch["ch_name"] in found:
            ch["loc"][:3] = found[ch["ch_name"]]
            ch["loc"][3:6] = reference if is_new else references.get(ch["kind"], 0)
            ch["coord_frame"] = frame
    if not is_new or montage.frame in MRI_FRAMES:
        return info
    return with_dig(info, montage._replace(electrodes=found), own_frame)


def _references_of(info: mne.Info) -> dict[int, np.ndarray]:
    """Return the reference of each kind of channel, if the placed ones share one."""
    found = {}
    for kind in ELECTRODE_KINDS:
        own = np.unique([ch["loc"][3:6] for ch in placed_channels(info, kind)], axis=0)
        if len(own) == 1 and is_position(own[0]):
            found[kind] = own[0]
    return found


def _carried_over(found: Places, placed: Places, is_builtin: bool) -> Places:
    """Carry the other electrodes over by their neighbours that were measured."""
    shared = [name for name in placed if name in found]
    theirs, ours = (
        stacked({name: own[name] for name in shared}) for own in (found, placed)
    )
    filled = {name: point for name, point in found.items() if name not in placed}
    if len(shared) >= _FEWEST_NEIGHBOURS:
        for name, point in filled.items():
            near = np.argsort(np.linalg.norm(theirs - point, axis=1))
            near = near[: _N_NEIGHBOURS if is_builtin else None]
            for _ in range(2):  # the second time without those that fit worst
                move = matched(theirs[near], ours[near], scale=is_builtin)
                misses = np.linalg.norm(
                    apply_affine(move, theirs[near]) - ours[near], axis=1
                )
                near = near[
                    np.argsort(misses)[: max(3 * len(near) // 4, _FEWEST_NEIGHBOURS)]
                ]
            filled[name] = apply_affine(move, point)
    return filled


def with_dig(info: mne.Info, points: Positions, keep: bool, first: int = 1) -> mne.Info:
    """List new electrodes in ``dig``, from the number ``first``.

    With ``keep``, its fiducials, HPI coils and head shape stay, if it has any.
    """
    keys = "lpa", "nasion", "rpa"
    marks = (
        {}
        if points.fiducials is None
        else dict(zip(keys, points.fiducials, strict=True))
    )
    shape = points.shape if len(points.shape) else None
    new = mne.channels.make_dig_montage(
        points.electrodes, hsp=shape, coord_frame="head", **marks
    ).dig
    electrodes = [point for point in new if point["kind"] == FIFF.FIFFV_POINT_EEG]
    for number, point in enumerate(electrodes, first):
        point["ident"] = number
    old = [p for p in info.get("dig") or () if p["kind"] != FIFF.FIFFV_POINT_EEG]
    return private.with_entries(info, dig=old + electrodes if keep and old else new)
