"""A job's sensors on its subject."""

from pathlib import Path
from typing import Any

import mne

from .._segmentation.subject_folder import Subject
from .._sensors.automatic import check_placeable, in_mri_frame, placed_automatically
from .._sensors.caps import cap_on
from .._sensors.digitisation import standard_cap_of
from .._sensors.montages import has_own_frame
from .._sensors.scalp import Scalp, scalp_of_subject, template_scalp
from .landmarks import check_contacts, with_landmarks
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

    if subject:
        check_contacts(job, info, subject)
    info = in_mri_frame(info, subject)
    trans: Any = None if job.trans == "identity" else job.trans
    if job.trans is None:
        skin, trans = (
            with_landmarks(job, info, subject, scalp()) if subject else (scalp(), None)
        )
        # The fiducials of a montage's design were never on this head.
        if trans is None or (standard_cap_of(info) and not has_own_frame(info)):
            return placed_automatically(info, skin, job.eeg, job.ieeg)
    # An MEG's trans says where the head is, but a montage's design knows nothing of it.
    is_design = job.eeg and (job.montage or job.sidecars) and standard_cap_of(info)
    if is_design and trans and has_own_frame(info):
        return cap_on(info, scalp(), None, trans)[0], trans
    return info, trans
