"""Where an image lies: in scanner RAS, in MNE's MRI frame, and on another image."""

import nibabel
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.orientations import (
    axcodes2ornt,
    inv_ornt_aff,
    io_orientation,
    ornt_transform,
)
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._runtime.messages import warn
from .grids import SIDE, bright_part, resampled, thinned
from .voxelization import filled

FREESURFER_ORDER = "L", "I", "A"
_METRES_PER_UNIT = {0: 1e-3, 1: 1.0, 2: 1e-3, 3: 1e-6}  # by NIfTI's code; 0 is unknown
_SAME_PLACE = 1.0  # voxels, at the corners of an image

_CELLS = 64  # across the T1
_ASTRAY = 0.08  # of each of the two, outside the other
_REMEDY = "Check that both are of one scan, or register the labels to the T1 first."


def check_header(image: SpatialImage, name: str) -> None:
    """Warn if a header does not say for certain where the voxels are."""
    header = image.header
    if _unit_code(image) not in _METRES_PER_UNIT:
        warn(
            f"The xyzt_units of {name} name no unit of length, so millimetres are "
            'assumed. Check its voxel sizes, and call header.set_xyzt_units("mm").'
        )
    if _has_no_orientation(image):
        warn(
            f"The header of {name} gives no orientation (it is an Analyze file, or its "
            "qform_code and sform_code are 0), so left and right are a guess. Convert "
            "the scan to NIfTI again, or set its affine."
        )
    elif gap := _gap_between_forms(header):
        warn(
            f"The qform and the sform of {name} disagree by up to {gap:.0f} voxels, "
            "and programs differ in which they follow. The sform is used. Check which "
            "is right, and copy it to the other with set_qform or set_sform."
        )


def _unit_code(image: SpatialImage) -> int:
    if not isinstance(image.header, nibabel.Nifti1Header):
        return 0
    return int(image.header["xyzt_units"]) & 7  # the other bits are the unit of time


def _has_no_orientation(image: SpatialImage) -> bool:
    header = image.header
    if not isinstance(header, nibabel.AnalyzeHeader):  # from which NIfTI's derives
        return False
    if isinstance(header, nibabel.Nifti1Header) and (
        header["qform_code"] or header["sform_code"]
    ):
        return False
    # Any other affine was given by the caller, or by SPM's .mat file.
    return image.affine is None or np.allclose(image.affine, header.get_best_affine())


def _gap_between_forms(header: object) -> float:
    """Return how far a qform is from the sform in voxels, or 0 if they are alike."""
    if not isinstance(header, nibabel.Nifti1Header):
        return 0.0
    sform = header.get_sform()
    if not (header["qform_code"] and header["sform_code"] and _has_volume(sform)):
        return 0.0
    unsheared = nibabel.Nifti1Header()  # a qform cannot hold a shear
    unsheared.set_qform(sform)
    try:
        between = np.linalg.solve(unsheared.get_qform(), header.get_qform())
    except (ValueError, nibabel.spatialimages.HeaderDataError):
        return 0.0  # no program can follow such a qform
    corners = np.argwhere(np.ones((2, 2, 2))) * (*header.get_data_shape(), 1, 1)[:3]
    gap = np.linalg.norm(apply_affine(between, corners) - corners, axis=1).max()
    return float(gap) if gap > _SAME_PLACE else 0.0


def _has_volume(affine: np.ndarray) -> bool:
    return bool(
        np.isfinite(affine).all()
        and abs(np.linalg.det(affine[:3, :3])) > 0.1 * voxel_sizes(affine).prod()
    )


def scanner_ras(image: SpatialImage) -> np.ndarray:
    """Return the affine from a voxel's indices to scanner RAS, in metres."""
    affine = image.header.get_best_affine() if image.affine is None else image.affine
    if not _has_volume(affine):
        raise HeadModelError(
            f"The image's affine does not give its voxels a volume:\n{affine}\n"
            "Correct its header."
        )
    return np.diag([_METRES_PER_UNIT.get(_unit_code(image), 1e-3)] * 3 + [1]) @ affine


def surface_ras(image: SpatialImage) -> np.ndarray:
    """Return the affine to FreeSurfer's frame, which is MNE's MRI frame, in metres.

    That frame is fixed to the voxels of a volume in FreeSurfer's own order. Any other
    image is conformed first, which keeps its centre and takes the scanner's axes.
    """
    affine, shape = scanner_ras(image), np.array(image.shape[:3])
    sides = voxel_sizes(affine)
    is_cube = np.ptp(shape) == 0 and np.allclose(sides, sides[0], rtol=1e-3)
    if nibabel.aff2axcodes(affine) == FREESURFER_ORDER and (
        is_cube or isinstance(image, nibabel.MGHImage)
    ):
        return _fixed_to_voxels(shape, sides)
    affine[:3, 3] -= apply_affine(affine, shape / 2)
    return affine


def is_conformed(image: SpatialImage) -> bool:
    """Tell whether an image has a grid such as FreeSurfer and `segment_subject` make.

    That is a cube in FreeSurfer's order, or one so large that it was reordered.
    """
    shape = np.array(image.shape[:3])
    is_in_order = nibabel.aff2axcodes(scanner_ras(image)) == FREESURFER_ORDER
    return bool(np.ptp(shape) <= 1 and (is_in_order or shape.min() >= SIDE - 1))


def labels_surface_ras(image: SpatialImage) -> np.ndarray:
    """Return the `surface_ras` that labels had before a program reordered them."""
    if not is_conformed(image):
        return surface_ras(image)
    affine, shape = scanner_ras(image), np.array(image.shape[:3])
    turn = ornt_transform(io_orientation(affine), axcodes2ornt(FREESURFER_ORDER))
    to_given = inv_ornt_aff(turn, shape)
    reordered = shape[np.argsort(turn[:, 0])], voxel_sizes(affine @ to_given)
    return _fixed_to_voxels(*reordered) @ np.linalg.inv(to_given)


def _fixed_to_voxels(shape: np.ndarray, sides: np.ndarray) -> np.ndarray:
    header = nibabel.MGHImage.header_class()
    header.set_data_shape(shape)
    header.set_zooms(1e3 * sides)
    return np.diag([1e-3] * 3 + [1]) @ header.get_vox2ras_tkr()


def surface_to_scanner(image: SpatialImage) -> np.ndarray:
    """Return the transform from an image's `surface_ras` to its `scanner_ras`."""
    return scanner_ras(image) @ np.linalg.inv(surface_ras(image))


def check_overlap(
    labels: np.ndarray, affine: np.ndarray, t1: np.ndarray, t1_affine: np.ndarray
) -> None:
    """Refuse labels that miss the T1, and warn of those that are displaced on it."""
    step = np.max(voxel_sizes(t1_affine) * t1.shape) / _CELLS
    (labels, affine), (t1, t1_affine) = (
        thinned(labels, affine, step),
        thinned(t1, t1_affine, step),
    )
    ours = labels != labels[0, 0, 0]
    if not ours.any():
        return
    theirs = filled(bright_part(np.nan_to_num(t1).astype(np.float32)))
    apart = 1e3 * np.linalg.norm(
        apply_affine(affine, ndimage.center_of_mass(ours))
        - apply_affine(t1_affine, ndimage.center_of_mass(theirs))
    )
    seen = resampled(np.ones_like(theirs), t1_affine, ours.shape, affine, order=0)
    if not seen[ours].any():
        raise HeadModelError(
            f"The labels lie {apart:.0f} mm from the head of t1 in scanner RAS, wholly "
            f"outside that image. {_REMEDY}"
        )
    # Either may lack the neck or the scalp; only a shift makes both stick out.
    astray = min(
        np.mean(~resampled(ndimage.binary_dilation(b), to_b, a.shape, to_a, order=0)[a])
        for a, to_a, b, to_b in (
            (ours, affine, theirs, t1_affine),
            (theirs, t1_affine, ours, affine),
        )
    )
    if astray > _ASTRAY and not (theirs.all() and seen[ours].mean() > 0.5):
        warn(
            "The labels and the head of t1 do not coincide: their centres are "
            f"{apart:.0f} mm apart, and at least {astray:.0%} of each is outside the "
            f"other. {_REMEDY}"
        )
