"""A recording placed on a scalp by whatever it has, for a command with no trans."""

from functools import partial

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine

from .._runtime.messages import listed
from .._segmentation.subject_folder import Subject
from .caps import cap_on
from .channels import intracranial_names
from .contacts import implants_of, with_types
from .coregistration import check_digitisation, coregistration_on
from .digitisation import eeg_of, placed_channels, standard_cap_of, to_head_of
from .montages import FRAME_CODES, has_own_frame
from .references import ELECTRODE_KINDS, transform_electrode
from .scalp import Scalp, read_to_mni


def check_placeable(info: mne.Info, ieeg: bool) -> None:
    """Refuse a recording that `placed_automatically` could place on no scalp."""
    is_design = standard_cap_of(info) and not has_own_frame(info)
    if not (is_design or _is_in_mri(info)):
        check_digitisation(_on_skin(info, ieeg))


def placed_automatically(
    info: mne.Info, scalp: Scalp, eeg: bool, ieeg: bool
) -> tuple[mne.Info, mne.Transform]:
    """Lay a standard cap, fit digitised points, or keep positions from the MRI."""
    if _is_in_mri(info):
        to_mri = np.linalg.inv(to_head_of(scalp.fiducials))
        return info, mne.Transform("head", "mri", to_mri)
    if eeg and standard_cap_of(info):
        return cap_on(info, scalp, None, None)
    return info, coregistration_on(_on_skin(info, ieeg), scalp)


def in_mri_frame(info: mne.Info, subject: Subject | None) -> mne.Info:
    """Bring electrodes from scanner or MNI coordinates to the MRI's of a subject.

    None stands for the template.
    """
    info = info.copy()
    for frame, code in FRAME_CODES.items():
        chs = placed_channels(info, *ELECTRODE_KINDS)
        if not (chs := [ch for ch in chs if ch["coord_frame"] == code]):
            continue
        if subject is None:
            matrix = np.eye(4) if frame == "mni_tal" else None
        elif frame == "mni_tal":
            matrix = read_to_mni(subject)
        else:
            matrix = subject.to_scanner() if subject.t1 else None
        if matrix is None:
            raise ValueError(
                f"{listed(ch['ch_name'] for ch in chs)} lie in scanner or MNI "
                "coordinates, which take the subject's own mri/T1.mgz and its "
                "talairach.xfm. Give that subject, or positions in head coordinates."
            )
        move = partial(apply_affine, np.linalg.inv(matrix))
        for ch in chs:
            ch.update(transform_electrode(ch, move), coord_frame=FIFF.FIFFV_COORD_MRI)
    return info


def _is_in_mri(info: mne.Info) -> bool:
    """Tell whether all sensors are electrodes whose places in the MRI are given."""
    frames = {ch["coord_frame"] for ch in placed_channels(info, *ELECTRODE_KINDS)}
    has_meg = bool(placed_channels(info, FIFF.FIFFV_MEG_CH))
    return (
        bool(frames)
        and not has_meg
        and frames <= {FIFF.FIFFV_COORD_MRI, *FRAME_CODES.values()}
    )


def _on_skin(info: mne.Info, ieeg: bool) -> mne.Info:
    """Keep the shafts and grids that are typed EEG out of a fit to the scalp."""
    if not ieeg or intracranial_names(info) or not (electrodes := eeg_of(info)):
        return info
    implants = implants_of(electrodes)
    contacts = np.array(list(electrodes))[np.bincount(implants)[implants] > 1]
    return with_types(info, dict.fromkeys(contacts.tolist(), "seeg"))
