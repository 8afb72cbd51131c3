"""A job's files as MNE reads them, and its recording with a montage."""

import re
import warnings
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import get_subjects_dir

from .._images.files import refuse_dicom
from .._runtime.messages import listed, warn
from .._segmentation.subject_folder import subject_folder
from .._sensors.references import ELECTRODE_KINDS, is_position
from .options import Job

_FIF_START = b"\0\0\0d"  # the tag with the file's id
_WITH_SIZES = ".bvef", ".csv", ".elc", ".sfp", ".tsv", ".xyz"  # others hold angles
_RADII = 0.05, 0.14  # metres, of a head
# What recorders put around an electrode's name, as in "EEG Fp1-REF" and "Fc5.".
_AFFIXES = re.compile(r"^(eeg|seeg|ecog)[ _]+|-(ref|le|avg|av|ar)$|\.+$")


def require_file(option: str, path: Path) -> None:
    """Refuse a path that is not a file, and name the option that gave it."""
    if option in ("t1", "labels"):
        refuse_dicom(path)
    is_recording = option == "info" and path.suffix and not _is_fif(path)
    if not (path.is_file() or (is_recording and path.is_dir())):  # as CTF's are
        fault = "is a folder" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"The {option} file {path} {fault}. Correct the path.")


def read_input(
    option: str, path: Path, reader: Callable[[Path], Any], kind: str
) -> Any:
    """Call a reader of MNE, which may raise anything when it is given a wrong file."""
    require_file(option, path)
    with warnings.catch_warnings(record=True) as caught:  # only noise, if it fails
        warnings.simplefilter("always")
        try:
            content = reader(path)
        except (ImportError, MemoryError, PermissionError):
            raise
        except Exception as error:
            raise ValueError(
                f"The {option} file {path} is damaged, or is not {kind} ({error}). "
                "Check that it is the right file."
            ) from error
    for warning in caught:
        if warning.category is RuntimeWarning:  # MNE's own
            warn(str(warning.message))
    return content


def cond_files_of(geom: Path) -> list[Path]:
    """Return the files of conductivities that lie beside a ``.geom`` file."""
    beside = (geom.with_suffix(suffix) for suffix in (".cond", ".COND"))
    return [path for path in beside if path.is_file()]


def folder_of(job: Job) -> Path | None:
    """Return the folder of the subject that a job names, if it names one."""
    if job.bem or job.t1 or not job.subject:
        return None
    try:
        return subject_folder(
            job.subject, job.subjects_dir or get_subjects_dir() or job.home
        )
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{error} Or give the head as bem or t1.") from None


def _is_fif(path: Path) -> bool:
    if path.name.lower().endswith((".fif", ".gz")) or not path.is_file():
        return ".fif" in path.name.lower() or path.is_file()
    with open(path, "rb") as file:
        return file.read(len(_FIF_START)) == _FIF_START


def read_recording(path: Path, montage: Path | str | None) -> mne.Info:
    """Read the channels of any recording, and place them by a montage."""
    if is_fif := _is_fif(path):
        kind = "a FIF file with measurement info"
        info = read_input("info", path, mne.io.read_info, kind)
    else:
        kind = "a recording that mne.io.read_raw reads"
        info = read_input("info", path, lambda own: mne.io.read_raw(own).info, kind)
    chs = [ch for ch in info["chs"] if ch["kind"] in ELECTRODE_KINDS]
    unplaced = {ch["ch_name"] for ch in chs if not is_position(ch["loc"][:3])}
    if montage is None:
        return info
    if not chs or (is_fif and unplaced <= set(info["bads"])):
        warn(
            f"The montage {montage} is not used, since {path.name} has the positions "
            "of all its channels. To replace them, call set_montage and save it."
        )
        return info
    return _with_montage(info, [ch["ch_name"] for ch in chs], _read_montage(montage))


def _read_montage(montage: Path | str) -> mne.channels.DigMontage:
    if isinstance(montage, Path):
        return read_input("montage", montage, _read_montage_file, "a montage")
    names = {name.lower(): name for name in mne.channels.get_builtin_montages()}
    for spelling in montage.lower(), montage.lower().replace("standard_", "colin27_"):
        if spelling in names:  # the second is their name since MNE 1.13
            return mne.channels.make_standard_montage(names[spelling])
    alike = get_close_matches(montage.lower(), names)
    raise ValueError(
        f"The montage {montage!r} is neither a file nor one of MNE's, which "
        "mne.channels.get_builtin_montages lists."
        + (f" Is it {' or '.join(names[name] for name in alike)}?" if alike else "")
    )


def _read_montage_file(path: Path) -> mne.channels.DigMontage:
    """Keep the size of digitised positions, which MNE would scale to a standard one."""
    if _is_fif(path):
        return mne.channels.read_dig_fif(path)
    if path.suffix.lower() == ".bvct":
        return mne.channels.read_dig_captrak(path)
    if path.suffix.lower() in _WITH_SIZES:
        montage = mne.channels.read_custom_montage(path, head_size=None)
        places = np.array(list(montage.get_positions()["ch_pos"].values()))
        radius = np.nanmedian(np.linalg.norm(places - np.nanmean(places, 0), axis=1))
        for unit in 1, 1e-2, 1e-3:
            if _RADII[0] < unit * radius < _RADII[1]:
                for point in montage.dig:
                    point["r"] = unit * point["r"]
                return montage
    return mne.channels.read_custom_montage(path)


def _with_montage(
    info: mne.Info, names: list[str], montage: mne.channels.DigMontage
) -> mne.Info:
    """Place the channels, under the names that they have in the recording."""
    theirs = {name.casefold(): name for name in montage.ch_names}
    matches = {}
    for name in names:
        own = name.casefold().strip()
        if match := theirs.get(own) or theirs.get(_AFFIXES.sub("", own)):
            matches[name] = match
    if not matches:
        raise ValueError(
            f"The montage has none of the recording's channels ({listed(names)}), but "
            f"{listed(montage.ch_names)}. Give the montage of this cap."
        )
    if missing := [name for name in names if name not in matches]:
        warn(
            f"The montage lacks {len(missing)} channel(s), which are left out: "
            f"{listed(missing)}. If any is an electrode on the head, give a montage "
            "that has it."
        )
        info = mne.pick_info(
            info, mne.pick_channels(info["ch_names"], [], missing, ordered=False)
        )
    places = montage.get_positions()
    places["ch_pos"] = {name: places["ch_pos"][own] for name, own in matches.items()}
    is_eeg = (ch["kind"] == FIFF.FIFFV_EEG_CH for ch in info["chs"])
    if any(is_eeg) and places["nasion"] is None and places["coord_frame"] != "head":
        places["coord_frame"] = "head"
        warn(
            "The montage has no nasion and ear points, so its positions are taken for "
            "head coordinates. Check the electrodes in the report."
        )
    return info.set_montage(mne.channels.make_dig_montage(**places))
