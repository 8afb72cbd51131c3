"""A subject's labels: which of its files give the skull, and which the brain."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import voxel_sizes

from .._geometry.errors import HeadModelError
from .._geometry.surface import Surface
from .._images.files import ImageLike, read_labels, read_t1, read_to_scanner
from .._images.grids import CONFORMED, SHAPE, resampled
from .._images.voxelization import dilated
from .._mne import private
from .._runtime.messages import warn
from .freesurfer import Hemisphere, brain_of, with_cortex
from .painted_shells import paint_shells
from .plausibility import measure, warn_if_unusual
from .rules import with_brain
from .shells import nested_shells
from .subject_folder import (
    ASEG,
    LABELS,
    T1,
    read_brain,
    read_shells,
    scale_from_fsaverage,
    shell_files,
)
from .t1 import describe_sides, is_coarse, segment_t1
from .template import template_of_subject
from .tissues import BRAIN, CSF, Segmentation, check_labels, require_brain

_NARROWEST_CAVITY = 4e-3  # metres
SKULLS = "auto", "mri", "bem", "template"
T1_REMEDY = "correct the labels in a viewer if they are wrong"
_BEM_REMEDY = 'take the skull from the T1 with skull="mri" or make_bem_surfaces'


class SubjectAnatomy(NamedTuple):
    """A subject's tissues, in MRI coordinates."""

    segmentation: Segmentation
    hemispheres: dict[str, Hemisphere]
    is_shells: bool = False
    resected: Segmentation | None = None  # True there, if the labels were edited


def anatomy_of_subject(folder: Path, skull: str, n_tissues: int = 5) -> SubjectAnatomy:
    """Find the labels for a head of so many tissues, and warn if they are unusual."""
    skull = _chosen(folder, skull, n_tissues)
    has_choice = skull == "auto" and all(shell_files(folder).values())
    head = None
    try:
        if skull in ("auto", "mri"):
            head = _head_of_t1(folder, refuse_coarse=has_choice)
    except HeadModelError as error:
        if not has_choice:
            raise
        warn(
            f"The skull is taken from the shells in {folder / 'bem'}, and not from "
            f'{T1}. {error} Pass skull="bem" to use the shells without this warning.'
        )
    if head is None and skull != "template":
        return _anatomy_of_shells(folder, n_tissues)
    aseg, hemispheres = read_brain(folder)
    head = head or template_of_subject(folder, aseg)
    has_brain = skull == "template" and scale_from_fsaverage(folder) is not None
    if aseg and not has_brain:
        head = with_brain(head, brain_of(aseg, hemispheres, SHAPE, head.affine))
    elif hemispheres and not has_brain:
        head = with_brain(head, with_cortex(head, hemispheres))
    warn_if_unusual(measure(head, is_human=True), T1_REMEDY)
    return SubjectAnatomy(head, hemispheres)


def _chosen(folder: Path, skull: str, n_tissues: int) -> str:
    """Settle ``"auto"``, unless it is the T1 that may yet turn out to be unusable."""
    if skull not in SKULLS:
        raise ValueError(
            f'skull must be "auto", "mri", "bem" or "template", got {skull!r}.'
        )
    if skull == "bem" and n_tissues == 6:
        raise ValueError('tissues=6 needs skull="mri": shells have no spongy bone.')
    if skull != "auto":
        return skull
    if scale_from_fsaverage(folder) is not None:  # its T1 is a blurred mean
        return "template"
    if n_tissues == 6:
        return "mri"
    return "auto" if (folder / T1).is_file() else "bem"


def _anatomy_of_shells(folder: Path, n_tissues: int) -> SubjectAnatomy:
    logger.info("The skull and the scalp are the shells in the subject's folder bem")
    shells = read_shells(folder, needs_brain=n_tissues > 3)
    aseg, hemispheres = read_brain(folder) if (folder / ASEG).is_file() else (None, {})
    head = paint_shells(shells, aseg, hemispheres)
    warn_if_unusual(measure(head), _BEM_REMEDY)
    return SubjectAnatomy(head, hemispheres, is_shells=True)


def edited_anatomy(folder: Path, image: ImageLike) -> SubjectAnatomy:
    """Put a user's labels in a subject's frame, and find the brain that they lack."""
    t1 = folder / T1 if (folder / T1).is_file() else None
    labels, affine, _ = read_labels(image, t1)
    head = Segmentation(require_brain(labels, "labels"), affine)
    aseg, hemispheres = read_brain(folder)
    # A cavity is wide, and where two segmentations of one brain differ is not.
    ball = np.maximum(_NARROWEST_CAVITY / 2 / voxel_sizes(affine), 1)
    lost = dilated(~dilated(head.mask(BRAIN), ball), ball)
    if aseg and hemispheres:
        lost &= brain_of(aseg, hemispheres, labels.shape, affine) != CSF
    warn_if_unusual(measure(head), T1_REMEDY)
    return SubjectAnatomy(head, hemispheres, resected=Segmentation(lost, affine))


def _head_of_t1(folder: Path, refuse_coarse: bool) -> Segmentation:
    if not (folder / T1).is_file():
        raise FileNotFoundError(
            f"Cannot segment {folder}: it lacks {T1}, which make_subject or "
            "FreeSurfer's recon-all writes."
        )
    if (folder / LABELS).is_file():
        logger.info(f"The skull and the scalp are those of {LABELS}, made from the T1")
        labels, affine, _ = read_labels(folder / LABELS, folder / T1)
        labels = check_labels(labels, LABELS)
        return Segmentation(resampled(labels, affine, SHAPE, CONFORMED, 0), CONFORMED)
    logger.info(f"The skull and the scalp are segmented from {T1}")
    (voxels, affine, _), _ = read_t1(folder / T1)
    if refuse_coarse and is_coarse(sides := voxel_sizes(affine)):
        raise HeadModelError(f"Its voxels of {describe_sides(sides)} hardly show bone.")
    return segment_t1(voxels, affine).segmentation


def to_scanner_of(folder: Path) -> np.ndarray:
    """Return the transform from a subject's MRI coordinates to its scanner RAS."""
    image = next(filter(Path.is_file, (folder / ASEG, folder / T1)), None)
    return read_to_scanner(image) if image else np.eye(4)


def shells_of(head: Segmentation) -> list[Surface]:
    """Return three nested shells, in the order of MNE's icosahedron of grade 5."""
    return nested_shells(head, Surface(*private.ico_sphere(5)))


def as_three_shells(anatomy: SubjectAnatomy) -> Segmentation:
    """Return labels whose layers are closed: with no holes, sinuses or face bones."""
    if anatomy.is_shells:
        return anatomy.segmentation
    return paint_shells(shells_of(anatomy.segmentation), None, {})
