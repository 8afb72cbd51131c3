"""A job's files as MNE reads them, and its recording with a montage."""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
from mne.utils import get_subjects_dir

from .._images.files import refuse_dicom
from .._runtime.catching import catching_warnings
from .._runtime.messages import warn
from .._segmentation.subject_folder import subject_folder
from .._sensors.digitisation import standard_cap_of
from .._sensors.montages import as_positions, with_montage
from .._sensors.references import ELECTRODE_KINDS, is_position
from .options import Job

_FIF_START = b"\0\0\0d"  # the tag with the file's id
_ISOTRAK_START = re.compile(rb"3\s+2(00)?\s*\n")  # of Polhemus's .elp and .hsp


def require_file(option: str, path: Path) -> None:
    """Refuse a path that is not a file, and name the option that gave it."""
    if option in ("t1", "labels"):
        refuse_dicom(path)
    is_recording = option == "info" and path.suffix and not _is_fif(path)
    if not (path.is_file() or (is_recording and path.is_dir())):  # as CTF's are
        if path.is_symlink() and not path.exists():
            raise FileNotFoundError(
                f"The {option} file {path} is a broken link. In a DataLad dataset, "
                "fetch it with datalad get."
            )
        fault = "is a folder" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"The {option} file {path} {fault}. Correct the path.")


def read_input(
    option: str, path: Path, reader: Callable[[Path], Any], kind: str
) -> Any:
    """Call a reader of MNE, which may raise anything when it is given a wrong file."""
    require_file(option, path)
    with catching_warnings() as caught:  # only noise, if it fails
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
        if type(warning) is RuntimeWarning:  # MNE's own
            warn(str(warning))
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


def read_info(path: Path) -> mne.Info:
    """Read the channels of any recording."""
    if _is_fif(path):
        kind = "a FIF file with measurement info"
        return read_input("info", path, mne.io.read_info, kind)
    kind = "a recording that mne.io.read_raw reads"
    return read_input("info", path, _read_other_info, kind)


def _read_other_info(path: Path) -> mne.Info:
    try:
        return mne.io.read_raw(path).info
    except TypeError:  # as MNE says of an EEGLAB file with epochs
        if path.suffix.lower() != ".set":
            raise
        return mne.read_epochs_eeglab(path).info


def read_kit(path: Path, landmarks: Path, shape: Path, *markers: Path) -> mne.Info:
    """Read a KIT recording with its digitisation, whose files BIDS has named .pos."""

    def read(_: Path) -> mne.Info:
        with TemporaryDirectory() as folder:
            copies = {}
            for kind, own in dict(elp=landmarks, hsp=shape).items():
                content = own.read_bytes()
                suffix = kind if _ISOTRAK_START.match(content) else "txt"
                copies[kind] = Path(folder, f"{kind}.{suffix}")
                copies[kind].write_bytes(content)
            return mne.io.read_raw_kit(path, list(markers), **copies, stim=None).info

    return read_input("info", path, read, "a KIT recording with these markers")


def read_recording(
    path: Path,
    montage: Path | str | None,
    unit: str | None = None,
    has_trans: bool = True,
) -> mne.Info:
    """Read the channels of any recording, and place them by a montage."""
    info, is_fif = read_info(path), _is_fif(path)
    if montage is None:
        return info
    chs = [ch for ch in info["chs"] if ch["kind"] in ELECTRODE_KINDS]
    unplaced = {ch["ch_name"] for ch in chs if not is_position(ch["loc"][:3])}
    # What was measured gives way only to another measurement, and never in a FIF file.
    keep = is_fif or not (isinstance(montage, Path) or standard_cap_of(info))
    if not chs or (keep and unplaced <= set(info["bads"])):
        warn(
            f"The montage {montage} is not used, since {path.name} has the positions "
            "of all its channels. To replace them, call set_montage and save it."
        )
        return info
    if isinstance(montage, Path):
        require_file("montage", montage)
    positions = as_positions(montage, unit)
    if has_trans and positions.frame == "unknown" and "eeg" in info.get_channel_types():
        warn(
            "The montage has no nasion and ear points, so its positions are taken for "
            "head coordinates. Check the electrodes in the report."
        )
    return with_montage(info, positions, keep)
