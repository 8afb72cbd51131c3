"""Transforms and channel positions, checked and brought into head coordinates."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger

from .._runtime.messages import listed, warn
from .references import ELECTRODE_KINDS, Channel, transform_electrode

# Frames of an MRI that ``trans`` does not lead from.
_OTHER_MRI_FRAMES = (
    FIFF.FIFFV_MNE_COORD_MRI_VOXEL,
    FIFF.FIFFV_MNE_COORD_RAS,
    FIFF.FIFFV_MNE_COORD_MNI_TAL,
    FIFF.FIFFV_MNE_COORD_FS_TAL,
    FIFF.FIFFV_MNE_COORD_FS_TAL_GTZ,
    FIFF.FIFFV_MNE_COORD_FS_TAL_LTZ,
)
# Any others, such as a user's own, may be worn, with the identity for their position.
_HELMET_COILS = {
    code
    for name, code in FIFF.items()
    if name.startswith("FIFFV_COIL") and "OPM" not in name
} - {FIFF.FIFFV_COIL_POINT_MAGNETOMETER}
_FEWEST_IN_A_HELMET = 60
_SCALES = 0.8, 1.25  # of a trans; a template is seldom scaled by more


def is_identity(transform: mne.Transform) -> bool:
    """Tell whether a transform moves nothing."""
    return np.allclose(transform["trans"], np.eye(4), atol=1e-6)


def is_mirrored(transform: mne.Transform) -> bool:
    """Tell whether a transform swaps left and right."""
    return bool(np.linalg.det(transform["trans"][:3, :3]) < 0)


def scale_of(transform: mne.Transform) -> float:
    """Return the factor by which a transform stretches lengths, on average."""
    return float(np.linalg.norm(transform["trans"][:3, :3]) / np.sqrt(3))


def _is_rigid(transform: mne.Transform, atol: float, scale: float = 1.0) -> bool:
    matrix = transform["trans"]
    rotation = matrix[:3, :3] / scale
    return bool(
        np.isfinite(matrix).all()
        and np.allclose(rotation @ rotation.T, np.eye(3), atol=atol)
        and np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6)
    )


def _refuse_mirror(transform: mne.Transform, name: str) -> None:
    if is_mirrored(transform):
        raise ValueError(
            f"{name} is a mirror image, not a rotation (its determinant is negative). "
            "It would swap left and right, and reverse the sign of the MEG. Coregister "
            "again, with both frames right-handed, as RAS is."
        )


def check_trans(mri_head_t: mne.Transform) -> None:
    """Refuse a coregistration that is not rigid but for a small uniform scale."""
    scale = scale_of(mri_head_t)
    lowest, highest = _SCALES
    if not (0 < scale < np.inf and _is_rigid(mri_head_t, 1e-3, scale)):
        raise ValueError(
            "trans is not a rotation and a translation: it shears, or stretches one "
            "direction more than another. Scale the subject instead, with "
            "mne.scale_mri, and coregister to the scaled subject."
        )
    if not lowest <= round(scale, 6) <= highest:
        raise ValueError(
            f"trans is not a rotation and a translation: it makes the MRI {scale:.4g} "
            f"times as large, and only {lowest} to {highest} is accepted. Check its "
            f"unit. If it is meant, call mne.scale_mri with scale={scale:.4g}, and "
            f"divide the 3 x 3 block of the MRI-to-head matrix by {scale:.4g}."
        )
    _refuse_mirror(mri_head_t, "trans")
    if abs(scale - 1) > 1e-3:
        logger.info(
            f"trans makes the MRI {scale:.4g} times as large. As in MNE, potentials "
            f"come out {scale:.4g} times those of a head of that size"
        )


def check_rigid(dev_head_t: mne.Transform, name: str, remedy: str) -> None:
    """Refuse a head position that deforms or mirrors the helmet."""
    # Some manufacturers' files give it to a few digits only.
    if not _is_rigid(dev_head_t, atol=0.02):
        raise ValueError(f"{name} is not a rotation and a translation. {remedy}")
    _refuse_mirror(dev_head_t, name)


def check_head_position(dev_head_t: Any, chs: list[Channel]) -> None:
    """Refuse a ``dev_head_t`` that cannot place these MEG channels."""
    name = 'info["dev_head_t"]'
    remedy = "Set it from a recording with head position data, or pass meg=False."
    if dev_head_t is None or not np.isfinite(dev_head_t["trans"]).all():
        raise RuntimeError(
            f"{name} is missing, so the MEG sensors cannot be placed. {remedy}"
        )
    check_rigid(dev_head_t, name, remedy)
    coils = [int(ch["coil_type"]) & 0xFFFF for ch in chs]  # without CTF's grade
    in_helmet = sum(coil in _HELMET_COILS for coil in coils) >= _FEWEST_IN_A_HELMET
    if in_helmet and is_identity(dev_head_t):
        warn(
            f"{name} is the identity, so the head's position in the helmet was not "
            "measured, as in a KIT file that is read with no markers. The MEG sensors "
            "are misplaced, unless trans leads from the device. Read the recording "
            "with its markers (mrk, elp and hsp), or copy the position of another run."
        )
    misread = [FIFF.FIFFV_COORD_MRI]
    if not is_identity(dev_head_t):
        misread.append(FIFF.FIFFV_COORD_HEAD)
    if names := [ch["ch_name"] for ch in chs if ch["coord_frame"] in misread]:
        warn(
            f"The coord_frame of {listed(names)} is not the MEG device's. As in MNE, "
            f"their positions are read as device coordinates, and moved by {name}."
        )


def in_head_frame(ch: Channel, mri_head_t: mne.Transform) -> Channel:
    """Return a channel, or a copy in head coordinates of an electrode in the MRI's."""
    if ch["kind"] not in ELECTRODE_KINDS or ch["coord_frame"] != FIFF.FIFFV_COORD_MRI:
        return ch
    moved = transform_electrode(ch, lambda point: apply_trans(mri_head_t, point))
    return {**moved, "coord_frame": FIFF.FIFFV_COORD_HEAD}


def check_electrode_frames(chs: list[Channel], mri_head_t: mne.Transform) -> None:
    """Report the electrodes whose positions were not given in head coordinates."""

    def names_in(*frames: int) -> list[str]:
        return [ch["ch_name"] for ch in chs if ch["coord_frame"] in frames]

    if converted := names_in(FIFF.FIFFV_COORD_MRI):
        logger.info(f"Taking {len(converted)} electrode(s) in MRI coordinates")
    remedy = (
        "Set a montage in head coordinates, or give their positions in the MRI's "
        "surface RAS, with the coord_frame FIFFV_COORD_MRI."
    )
    # With no trans, the head model itself may be in that frame, as fsaverage is in MNI.
    if (lost := names_in(*_OTHER_MRI_FRAMES)) and not is_identity(mri_head_t):
        raise ValueError(
            f"The positions of {listed(lost)} are in voxel, scanner or Talairach "
            f"coordinates, from which trans does not lead. {remedy}"
        )
    usual = FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_UNKNOWN
    if odd := [ch["ch_name"] for ch in chs if ch["coord_frame"] not in usual]:
        warn(
            f"The coord_frame of {listed(odd)} is neither the head's nor the MRI's. "
            f"Their positions are read as head coordinates. {remedy}"
        )
