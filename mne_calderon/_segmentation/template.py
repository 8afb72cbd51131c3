"""The template: fsaverage's brain and scalp, around the mean skull of real heads."""

from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.utils import logger

from .._images.grids import CONFORMED, SHAPE, resampled_labels
from .alignment import align
from .freesurfer import brain_of
from .freesurfer_files import scale_from_fsaverage
from .network import DATA
from .subject_folder import ASEG, TALAIRACH
from .tissues import Segmentation

TEMPLATE_FILE = DATA / "template.mgz"
ATLAS_FILE = DATA / "template_aparc+aseg.mgz"
TEMPLATE_TISSUES = 4  # another person's grey and white matter are no gain


def read_template() -> Segmentation:
    """Return the template in fsaverage's MRI coordinates, which are MNI305."""
    image = nibabel.MGHImage.from_filename(TEMPLATE_FILE)
    return Segmentation(np.asarray(image.dataobj), CONFORMED)


def template_of_subject(folder: Path, aseg: Segmentation | None) -> Segmentation:
    """Scale the template as MNE has scaled fsaverage, or fit it to another brain."""
    labels, affine = read_template()
    if (scale := scale_from_fsaverage(folder)) is not None:
        factors = ", ".join(f"{factor:.3g}" for factor in scale)
        logger.info(f"The skull and the scalp are the template's, scaled by {factors}")
        return Segmentation(labels, np.diag([*scale, 1]) @ affine)
    if aseg:
        brain = Segmentation(brain_of(aseg, {}, SHAPE, CONFORMED), CONFORMED)
        to_mni, means = align(brain).to_mni, ASEG
    elif (folder / TALAIRACH).is_file():
        to_mni, means = mne.read_talxfm(folder.name, folder.parent)["trans"], TALAIRACH
    else:
        raise FileNotFoundError(
            f"The template cannot be fitted to {folder}: it has neither {ASEG} nor "
            f"{TALAIRACH}, and was not scaled from fsaverage by mne.scale_mri."
        )
    logger.info(f"The skull and the scalp are the template's, fitted by {means}")
    affine = np.linalg.solve(to_mni, affine)
    labels = resampled_labels(labels, affine, SHAPE, CONFORMED, smooth=True)
    return Segmentation(labels, CONFORMED)
