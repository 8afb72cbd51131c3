"""A job's sensors on its subject, and the file of an automatic coregistration."""

from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._io.writing import atomic_write
from .._mne import private
from .._runtime.messages import warn
from .._segmentation.subject_folder import Subject
from .._sensors.automatic import check_placeable, in_mri_frame, placed_automatically
from .._sensors.caps import cap_on
from .._sensors.digitisation import standard_cap_of
from .._sensors.montages import has_own_frame
from .._sensors.scalp import Scalp, scalp_of_subject, template_scalp
from .options import Job

AUTOMATIC = "automatic"  # as a Forward's mri_file


def check_sensors(job: Job, info: mne.Info) -> None:
    """Refuse a recording that cannot be placed, before its head is made."""
    if job.trans is None:
        check_placeable(info, job.ieeg)


def sensors_of(
    job: Job, info: mne.Info, subject: Subject | None
) -> tuple[mne.Info, mne.Transform | Path | str | None]:
    """Return a job's recording and its trans, on a subject or else on the template."""

    def scalp() -> Scalp:
        if subject is None:
            return template_scalp()
        return scalp_of_subject(subject.name, subject.folder.parent)

    info = in_mri_frame(info, subject)
    if job.trans is None:
        return placed_automatically(info, scalp(), job.eeg, job.ieeg)
    trans = None if job.trans == "identity" else job.trans
    # An MEG's trans says where the head is, but a montage's design knows nothing of it.
    is_design = job.eeg and job.montage and standard_cap_of(info)
    if is_design and trans and has_own_frame(info):
        return cap_on(info, scalp(), None, trans)[0], trans
    return info, trans


def trans_path(out: Path, kind: str = "") -> Path:
    """Name an output's coregistration: ``a-trans.fif`` for ``a-fwd.fif``."""
    stem = out.name[: out.name.rindex("fwd") - 1]
    return out.with_name(f"{stem}{kind}-trans.fif")


def write_trans(out: Path, fwd: mne.Forward) -> None:
    """Write an automatic coregistration beside an output, before that is replaced."""
    if fwd["info"].get("mri_file") != AUTOMATIC:
        return
    path = trans_path(out)
    if path.exists() and not _is_automatic(path, out, fwd):
        kept, path = path, trans_path(out, f"-{AUTOMATIC}")
        warn(
            f"{kept} is another coregistration than the automatic one, which is used, "
            f"and is written to {path.name}. To use that file, give it as trans."
        )
    with atomic_write(path, overwrite=True) as draft:
        mne.write_trans(draft, mne.transforms.invert_transform(fwd["mri_head_t"]))
    logger.info(f"Wrote {path}")


def _is_automatic(path: Path, out: Path, fwd: mne.Forward) -> bool:
    """Tell whether a trans is this Forward's, or is what we found for the last one."""

    def is_of(own: mne.Forward) -> bool:
        same = np.allclose(own["mri_head_t"]["trans"], trans["trans"], 0, 1e-6)
        return same and own["info"].get("mri_file") == AUTOMATIC

    try:
        trans, _ = private.mri_to_head(path)
        return is_of(fwd) or is_of(mne.read_forward_solution(out, verbose="error"))
    except Exception:  # MNE's readers raise anything, and then the file is not ours
        return False
