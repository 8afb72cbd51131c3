"""What a BIDS folder has placed on a T1: landmarks, and contacts in scanner RAS."""

import mne
import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial.distance import pdist

from .._images.files import read_in_scanner, read_scan
from .._images.matching import contradicts
from .._runtime.messages import warn
from .._segmentation.subject_folder import ASEG, Subject
from .._sensors.coregistration import marked
from .._sensors.digitisation import fiducials_of, placed_channels
from .._sensors.fit import matched
from .._sensors.montages import FRAME_CODES
from .._sensors.references import ELECTRODE_KINDS
from .._sensors.scalp import Scalp
from .options import Job

_WHITE, _CORTEX = (2, 41), (3, 42)  # FreeSurfer's labels
# Metres. Marked on the scan and on the head, the sides differ by some millimetres.
_SAME_SIDE = 2e-4


class StoredTransform(mne.Transform):
    """A coregistration that a T1's landmarks hold, as mne-bids stores one."""


def check_contacts(job: Job, info: mne.Info, subject: Subject) -> None:
    """Refuse electrodes in the scanner RAS of another scan than the subject's."""
    frames = {ch["coord_frame"] for ch in placed_channels(info, *ELECTRODE_KINDS)}
    if not (job.sidecars and job.sidecars.scan and FRAME_CODES["ras"] in frames):
        return
    if fault := _fault_of_scan(job, subject):
        raise ValueError(
            f"{fault} So the electrodes, which are in that scan's coordinates, cannot "
            "be placed. Make the subject from that scan."
        )
    if job.sidecars.has_other_scans:
        warn(
            f"The electrodes are taken to be in the coordinates of "
            f"{job.sidecars.scan.name}, but there are other T1s. Name theirs under "
            "IntendedFor in coordsystem.json."
        )


def with_landmarks(
    job: Job, info: mne.Info, subject: Subject, scalp: Scalp
) -> tuple[Scalp, StoredTransform | None]:
    """Mark a scalp with its T1's landmarks, and find any trans that they stand for."""
    if not (job.sidecars and job.sidecars.scan and job.sidecars.landmarks):
        return scalp, None
    unused = f"The landmarks of {job.sidecars.scan.name} are not used."
    if fault := _fault_of_scan(job, subject):
        warn(f"{fault} {unused}")
        return scalp, None
    to_scanner = read_in_scanner(job.sidecars.scan, "t1").affine
    to_mri = np.linalg.solve(subject.to_scanner(), to_scanner)
    sets = apply_affine(to_mri, np.array(job.sidecars.landmarks))
    marks, trans = sets[0], None
    if (fiducials := fiducials_of(info)) is not None:
        sides = pdist(fiducials)
        same = [own for own in sets if np.allclose(pdist(own), sides, 0, _SAME_SIDE)]
        if same:
            marks = same[0]
            trans = StoredTransform("head", "mri", matched(fiducials, marks))
    try:
        named = dict(zip(("lpa", "nasion", "rpa"), marks, strict=True))
        return marked(scalp, named), trans
    except ValueError:
        warn(
            f"{unused} They do not lie at the ears and the nasion. BIDS asks for the "
            "indices of their voxels; check those, and left and right."
        )
        return scalp, None


def _fault_of_scan(job: Job, subject: Subject) -> str:
    """Say if a subject that we did not make has its brain elsewhere than the T1 has."""
    assert job.sidecars and job.sidecars.scan
    if job.t1 or not subject.has(ASEG):
        return ""
    aseg, affine, _ = read_in_scanner(subject.folder / ASEG, ASEG)
    scan = read_scan(job.sidecars.scan)
    if not contradicts(scan, np.isin(aseg, _WHITE), np.isin(aseg, _CORTEX), affine):
        return ""
    return f"{subject.folder} was made from another scan than {job.sidecars.scan.name}."
