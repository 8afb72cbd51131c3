"""A recording as BIDS describes it: its channels' types and status, and their places.

`mne_bids.read_raw_bids` is not used. It drops a FIF file's head shape for the
electrodes, makes up fiducials, and reads a KIT file without its markers.
"""

import csv
import re
from pathlib import Path

import mne
from mne.utils import logger

from .._io.reading import UnreadableError, decode, reading
from .._mne import private
from .._runtime.messages import listed, warn
from .._sensors.digitisation import builtin_nets, placed_channels
from .._sensors.files import MRI_FRAMES, Positions, read_positions
from .._sensors.montages import as_positions, matching, with_montage
from .._sensors.references import ELECTRODE_KINDS
from .._sensors.sites import bare_name, site_names
from .inputs import read_info, read_kit
from .options import ElectrodeFile, Job

_CONTACTS = "seeg", "ecog", "dbs"
_ELECTRODES = "eeg", *_CONTACTS
_NOT_GIVEN = "", "n/a"
_BRANDS = dict(biosemi="biosemi", hydrocel="gsn-hydrocel", hcgsn="gsn-hydrocel")
_WHOLE_NET = 0.8  # of its electrodes; a lab may use those on the face for the eyes


def read_tsv(path: Path) -> list[dict[str, str]]:
    """Read a table of BIDS, with its header in lower case."""
    with reading(path):
        lines = filter(str.strip, decode(path.read_bytes()).splitlines())
        rows = [
            [cell.strip() for cell in row] for row in csv.reader(lines, "excel-tab")
        ]
        keys = [cell.casefold() for cell in rows[0]] if rows else []
        if "name" not in keys:
            raise UnreadableError(
                "its first line has no column name. BIDS asks for a header there, and "
                "for tabs between the cells."
            )
    return [dict(zip(keys, row, strict=False)) for row in rows[1:]]


def read_bare(path: Path, kit: tuple[Path, ...]) -> mne.Info:
    """Read what a recording says itself, with any of KIT's other files."""
    return read_kit(path, *kit) if kit else read_info(path)


def read_described(job: Job) -> mne.Info:
    """Read a job's recording, with the channels that its sidecars can place."""
    assert job.info and job.sidecars
    info, channels = read_bare(job.info, job.sidecars.kit), job.sidecars.channels
    info = _with_channels(info, channels) if channels else info
    kinds = ("eeg",) * job.eeg + _CONTACTS * job.ieeg
    has_meg = job.meg and len(mne.pick_types(info, meg=True, ref_meg=False, exclude=()))
    try:
        info = _with_positions(job, info, kinds, keep=bool(has_meg))
    except ValueError as error:
        if not has_meg:
            raise
        warn(f"{error} The electrodes with no position are left out.")
        return _without(info, _unplaced(info, kinds))
    unplaced = _unplaced(info, kinds)
    if good := [name for name in unplaced if name not in info["bads"]]:
        warn(f"These channels have no position, and are left out: {listed(good)}.")
    return _without(info, unplaced)


def _with_channels(info: mne.Info, path: Path) -> mne.Info:
    rows = read_tsv(path)
    by_name = {bare_name(row.get("name", "")): row for row in rows}
    by_name |= {row.get("name", ""): row for row in rows}
    types, bads, unlisted = {}, [], []
    for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True):
        if (row := by_name.get(name) or by_name.get(bare_name(name))) is None:
            unlisted += [name] * (kind in _ELECTRODES)
            row = dict(type="misc" if kind in _ELECTRODES else "")
        stated = row.get("type", "").casefold()
        if stated not in (kind, *_NOT_GIVEN) and {kind, stated} & set(_ELECTRODES):
            types[name] = stated if stated in _ELECTRODES else "misc"
        status = row.get("status", "").casefold()
        if status == "bad" or (status in _NOT_GIVEN and name in info["bads"]):
            bads.append(name)
    info = private.with_entries(info.copy(), bads=bads, projs=[])
    info.set_channel_types(types, on_unit_change="ignore")
    if unlisted:
        if not set(info.get_channel_types()) & {"mag", "grad", *_ELECTRODES}:
            raise ValueError(
                f"{path.name} lists none of the recording's channels "
                f"({listed(unlisted)}). Give it their names."
            )
        warn(f"{path.name} lacks {listed(unlisted)}, which are left out.")
    return info


def _with_positions(job: Job, info: mne.Info, kinds: tuple, keep: bool) -> mne.Info:
    """Place electrodes by their file, or else by the recording, or else by the cap."""
    if not (names := _names(info, kinds)) or (keep and not _unplaced(info, kinds)):
        return info
    is_implanted = bool(_names(info, _CONTACTS)) and job.ieeg
    positions = _measured(job, is_implanted)
    if positions is None and len(_unplaced(info, kinds)) < len(names):
        return info
    if positions is None and job.montage:
        positions = as_positions(job.montage, job.montage_unit)
    if positions is None and is_implanted:
        raise ValueError("No electrodes.tsv gives the positions of the contacts.")
    if positions is None:
        assert job.sidecars
        positions = as_positions(_cap_of(names, job.sidecars.cap))
    found = matching(names, positions.electrodes)
    lost = [name for name in _unplaced(info, kinds) if name not in found]
    info = _without(info, [name for name in lost if name in info["bads"]])
    return with_montage(info, positions, keep)


def _measured(job: Job, is_implanted: bool) -> Positions | None:
    """Read the electrodes in the space that serves best, if any file has positions."""
    assert job.sidecars
    found: dict[str, tuple[Positions, str]] = {}
    faults = []
    for file in filter(_has_positions, job.sidecars.electrodes):
        try:
            own = read_positions(file.path, job.montage_unit, file.coordsystem)
        except ValueError as error:
            faults.append(error)
            continue
        if is_implanted and own.frame == "unknown" and file.is_on_scan:
            own = own._replace(frame="ras")
        found.setdefault(own.frame, (own, file.path.name))
    if faults and not found:
        raise faults[0]
    frames = ["head", "unknown", *MRI_FRAMES]
    if is_implanted:
        frames = [*MRI_FRAMES, "head", "unknown"]
    if job.bem:  # which has no scanner
        frames.sort(key="ras".__eq__)
    if (frame := next((own for own in frames if own in found), None)) is None:
        return None
    positions, name = found[frame]
    logger.info(f"The electrodes are those of {name}")
    if is_implanted and frame not in MRI_FRAMES and job.trans is None:
        if positions.fiducials is None:
            raise ValueError(
                f"Nothing leads from the coordinates of {name} to an MRI. Give the "
                "contacts in the space ScanRAS, ACPC or MNI, or name their T1 under "
                "IntendedFor in coordsystem.json. If they are in FreeSurfer's surface "
                'RAS, pass trans="identity".'
            )
    elif is_implanted and frame == "mni_tal" and not job.bem:
        warn(
            f"The contacts of {name} are taken from a template's space by an affine "
            "transform, and may lie 5 mm or more from their places. Give them in the "
            "space ScanRAS or ACPC too."
        )
    return positions


def _has_positions(file: ElectrodeFile) -> bool:
    """Tell a file from a placeholder, which has only n/a or zeros."""
    try:
        rows = read_tsv(file.path)
    except ValueError:  # `read_positions` takes more forms, or else names the fault
        return True
    return any(re.search("[1-9]", row.get(x, "1")) for row in rows for x in "xyz")


def _cap_of(names: list[str], cap: str) -> str:
    """Name the built-in montage of a cap, by its channels and the words for it."""
    nets, words = builtin_nets(), _squeezed(cap)
    if len(site_names(names)) > len(names) / 2:
        return "colin27_1005" if "colin27_1005" in nets else "standard_1005"
    brands = tuple(_BRANDS[word] for word in _BRANDS if word in words)
    scores = {}
    for name, net in nets.items():
        n_shared = len(matching(names, net.electrodes))
        is_named = bool(re.search(rf"{_squeezed(name)}(?!\d)", words))
        # A brand's nets share their names, so a part of one could be a part of any.
        is_whole = n_shared >= _WHOLE_NET * len(net.electrodes)
        is_branded = is_whole and name.lower().startswith(brands)
        if n_shared > len(names) / 2 and (is_named or is_branded):
            scores[name] = n_shared, is_named, -len(net.electrodes)
    if not scores:
        raise ValueError(
            f"Nothing tells where the EEG channels {listed(names)} lie: no "
            "electrodes.tsv has positions, these are no 10-05 names, and the sidecar "
            "names no cap that MNE knows. Name the cap with the option montage."
        )
    best = max(scores, key=scores.__getitem__)
    logger.info(f"The cap is taken for {best}")
    return best


def _squeezed(text: str) -> str:
    return re.sub(r"[^a-z\d|]", "", text.lower())


def _names(info: mne.Info, kinds: tuple) -> list[str]:
    pairs = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in pairs if kind in kinds]


def _unplaced(info: mne.Info, kinds: tuple) -> list[str]:
    placed = {ch["ch_name"] for ch in placed_channels(info, *ELECTRODE_KINDS)}
    return [name for name in _names(info, kinds) if name not in placed]


def _without(info: mne.Info, names: list[str]) -> mne.Info:
    kept = [k for k, name in enumerate(info["ch_names"]) if name not in names]
    return mne.pick_info(info, kept) if names and kept else info
