"""Volumes in NIfTI and MGH files."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
from mne.utils import logger, use_log_level
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform
from nibabel.spatialimages import SpatialImage

from .._geometry.errors import HeadModelError
from .._io.reading import parsing, reading
from .._runtime.memory import require_memory
from .._runtime.messages import recording
from .frames import (
    FREESURFER_ORDER,
    check_header,
    check_overlap,
    is_conformed,
    labels_surface_ras,
    scanner_ras,
    surface_ras,
    surface_to_scanner,
)

ImageLike = SpatialImage | str | PathLike

MAX_VOXELS = 640**3
_ROUNDING = 0.01  # of labels that are stored as floats, or with a scale factor
_KIND = "a NIfTI or MGH image"
_DICOM_PREAMBLE = 128  # bytes


def refuse_dicom(path: Path) -> None:
    """Tell how to convert a scanner's files, which nibabel does not read."""
    remedy = (
        'convert the series to NIfTI with dcm2niix, as in: dcm2niix -z y -o . "{}". '
        "Then give the .nii.gz file that it writes."
    )
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder, and not an image. If it holds DICOM files, "
            + remedy.format(path)
        )
    if path.is_file():
        with path.open("rb") as file:
            has_mark = file.read(_DICOM_PREAMBLE + 4)[_DICOM_PREAMBLE:] == b"DICM"
        if has_mark or path.suffix.lower() in (".dcm", ".ima"):
            raise HeadModelError(
                f"{path} is a DICOM file. First {remedy.format(path.parent)}"
            )


@contextmanager
def _opened(image: ImageLike, argument: str) -> Iterator[SpatialImage]:
    """Yield an image, and name its file if its voxels then cannot be read."""
    if isinstance(image, SpatialImage):
        check_header(image, argument)
        yield image
    elif isinstance(image, str | PathLike):
        refuse_dicom(Path(image).expanduser())
        with reading(image) as path:
            with parsing(_KIND):
                loaded = nibabel.load(path)
                if not isinstance(loaded, SpatialImage):
                    raise TypeError(f"it is a {type(loaded).__name__}, not a volume")
            check_header(loaded, path.name)
            yield loaded
    else:
        raise TypeError(
            f"{argument} must be a nibabel image or its path, got "
            f"{type(image).__name__}. Wrap an array in nibabel.Nifti1Image."
        )


class Volume(NamedTuple):
    """An image's voxels, and where they are."""

    voxels: np.ndarray  # (n_x, n_y, n_z)
    affine: np.ndarray  # from a voxel's indices to metres
    in_scanner_ras: bool  # and not in a surface RAS


def path_of(image: ImageLike | None) -> str:
    """Return the absolute path of an image's file, or nothing if it has none."""
    name = image.get_filename() if isinstance(image, SpatialImage) else image
    return str(Path(name).expanduser().absolute()) if name else ""


def read_mri(image: ImageLike, in_scanner_ras: bool) -> Volume:
    """Read an image in scanner RAS, or else in its own surface RAS."""
    with _opened(image, "t1") as opened:
        voxels = _voxels(opened, from_file=opened is not image)
        place = scanner_ras if in_scanner_ras else surface_ras
        return Volume(voxels, place(opened), in_scanner_ras)


def read_t1(image: ImageLike) -> tuple[Volume, np.ndarray]:
    """Read a scan in its surface RAS, and the transform from that to scanner RAS."""
    with _opened(image, "t1") as opened:
        if np.prod(opened.shape[3:]) > 1:
            raise HeadModelError(
                f"The image is a {len(opened.shape)}-D series, with shape "
                f"{tuple(map(int, opened.shape))}. Give one 3-D T1: a single volume, "
                "as in image.slicer[..., 0], or the mean of echoes or repeats."
            )
        voxels = _voxels(opened, from_file=opened is not image)
        return Volume(voxels, surface_ras(opened), False), surface_to_scanner(opened)


def read_scan(image: ImageLike) -> Volume:
    """Read a scan in scanner RAS, with no warning: `read_t1` gives those."""
    with recording(silent=True):
        (voxels, affine, _), to_scanner = read_t1(image)
    return Volume(voxels, to_scanner @ affine, True)


def require_freesurfer_order(path: Path) -> None:
    """Refuse a subject's volume that MNE would take for a turned or mirrored head."""
    with _opened(path, path.name) as opened:
        order = "".join(nibabel.aff2axcodes(scanner_ras(opened)))
    if tuple(order) != FREESURFER_ORDER:
        raise HeadModelError(
            f"The voxels of {path} are in {order} order. MNE takes them to be in "
            "FreeSurfer's LIA order, so its coordinates and plots would be turned or "
            "mirrored against the head. Reorder them, as with mri_convert "
            "--out_orientation LIA, or give the scan to make_subject under a new name."
        )


def read_to_scanner(image: ImageLike) -> np.ndarray:
    """Read the transform from an image's surface RAS to scanner RAS, in metres."""
    with _opened(image, "t1") as opened:
        return surface_to_scanner(opened)


def read_labels(image: ImageLike, t1: ImageLike | None = None) -> Volume:
    """Read whole-numbered voxels, in the frame that the image's format and t1 imply."""
    with _opened(image, "image") as opened:
        return _labels(opened, t1, from_file=opened is not image)


def _labels(image: SpatialImage, t1: ImageLike | None, from_file: bool) -> Volume:
    _checked_shape(image.shape)
    affine, in_scanner_ras, mri = _placement(image, t1)
    labels = _as_labels(_voxels(image, from_file))
    if mri is not None:
        check_overlap(labels, affine, mri.voxels, mri.affine)
    return Volume(labels, affine, in_scanner_ras)


def read_in_scanner(image: ImageLike, argument: str) -> Volume:
    """Read an image that a viewer would lay over others."""
    with _opened(image, argument) as opened:
        voxels = _voxels(opened, from_file=opened is not image)
        return Volume(voxels, scanner_ras(opened), True)


class LabelImage(NamedTuple):
    """Labels that are to be edited, and the image that they came in."""

    labels: np.ndarray
    affine: np.ndarray  # to their MRI frame
    to_scanner: np.ndarray
    image: SpatialImage

    def holding(self, labels: np.ndarray) -> SpatialImage:
        """Return a new image like this one, with other labels."""
        dtype = np.uint8 if 0 <= labels.min() <= labels.max() < 256 else np.int32
        new = type(self.image)(
            labels.astype(dtype), self.image.affine, self.image.header
        )
        new.set_data_dtype(dtype)
        return new


def read_label_image(image: ImageLike, t1: ImageLike | None) -> LabelImage:
    """Read labels, with all that it takes to return them edited.

    On a subject's grid they are in that subject's frame, however they were saved.
    """
    with _opened(image, "labels") as opened, use_log_level("warning"):
        labels, affine, _ = _labels(opened, t1, from_file=opened is not image)
        if t1 is None and is_conformed(opened):
            affine = labels_surface_ras(opened)
        return LabelImage(labels, affine, scanner_ras(opened), opened)


def _voxels(image: SpatialImage, from_file: bool) -> np.ndarray:
    shape = _checked_shape(image.shape)
    if image.get_data_dtype().kind not in "biuf":
        raise HeadModelError(
            f"The image's voxels are of type {image.get_data_dtype()}. Give an image "
            "with one number in each voxel."
        )
    require_memory(
        24.0 * np.prod(shape), "Reading this image", "Resample it to larger voxels."
    )
    with parsing(_KIND) if from_file else nullcontext():
        return np.asarray(image.dataobj).reshape(shape)


def _as_labels(voxels: np.ndarray) -> np.ndarray:
    if voxels.dtype.kind != "f":
        native = (
            np.uint8 if voxels.dtype.kind == "b" else voxels.dtype.newbyteorder("=")
        )
        return voxels.astype(native, copy=False)
    low, high = voxels.min(), voxels.max()
    if not -(2**31) < low <= high < 2**31:
        raise HeadModelError(
            "The image has voxels that are NaN, infinite or too large to be labels. "
            "Set them to 0 if they are air."
        )
    labels = np.rint(voxels).astype(np.int32)
    if np.abs(voxels - labels).max() > _ROUNDING:
        if low > -_ROUNDING and high < 1 + _ROUNDING:
            raise HeadModelError(
                "The image has fractions from 0 to 1, so it holds probabilities, not "
                "labels. Give each voxel the label of its most probable tissue."
            )
        raise HeadModelError(
            f"The image has values from {low:g} to {high:g} that are not whole "
            "numbers, so they are not labels. Segment an MRI first, and resample "
            "labels only with nearest-neighbour interpolation."
        )
    return labels


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(map(int, shape))
    if len(shape) < 3 or min(shape[:3]) < 2:
        raise HeadModelError(f"The image has shape {shape}. Give a 3-D volume.")
    if np.prod(shape[3:]) != 1:
        raise HeadModelError(
            f"The image is {len(shape)}-D, with shape {shape}. Give one 3-D volume. If "
            "these are probabilities of tissues, take the argmax over the last axis."
        )
    if np.prod(shape, dtype=float) > MAX_VOXELS:
        raise HeadModelError(
            f"The image has {' x '.join(map(str, shape))} voxels, and the limit is "
            f"{MAX_VOXELS:,}. Crop it, or resample it to larger voxels."
        )
    return shape[:3]


def _placement(
    image: SpatialImage, t1: ImageLike | None
) -> tuple[np.ndarray, bool, Volume | None]:
    """Return the labels' affine, whether it is to scanner RAS, and any T1."""
    if t1 is not None:
        with _opened(t1, "t1") as reference:
            _checked_shape(reference.shape[:3])
            with parsing(_KIND):  # of a series, the first volume
                first = reference.dataobj[(..., *[0] * (len(reference.shape) - 3))]
            mri = Volume(np.asarray(first), surface_ras(reference), False)
            to_surface = np.linalg.inv(surface_to_scanner(reference))
        logger.info("The labels are taken through scanner RAS to the surface RAS of t1")
        return to_surface @ scanner_ras(image), False, mri
    if isinstance(image, nibabel.MGHImage):
        logger.info(
            "The labels lie in their own surface RAS, which is MNE's MRI frame if they "
            "have the field of view of the subject's T1.mgz. If not, pass that as t1"
        )
        return labels_surface_ras(image), False, None
    logger.info(
        "The labels lie where their affine puts them, in scanner RAS. For a trans and "
        "a source space of a FreeSurfer subject, pass its T1.mgz as t1"
    )
    return scanner_ras(image), True, None


def as_mgh(voxels: np.ndarray, affine: np.ndarray) -> nibabel.MGHImage:
    """Return an image in FreeSurfer's voxel order, for an affine in metres."""
    image = nibabel.MGHImage(voxels, np.diag([1e3] * 3 + [1]) @ affine)
    turn = ornt_transform(io_orientation(affine), axcodes2ornt(FREESURFER_ORDER))
    turned = image.as_reoriented(turn)
    return nibabel.MGHImage(np.ascontiguousarray(turned.dataobj), turned.affine)
