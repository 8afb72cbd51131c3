"""The tissues of a T1 or of a subject, as an image."""

from os import PathLike

import nibabel
import numpy as np

from .._images.files import ImageLike, as_mgh, read_t1
from .._images.grids import CONFORMED, centred
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .plausibility import measure, warn_if_unusual
from .subject_folder import Subject, subject_folder
from .subject_head import T1_REMEDY, anatomy_of, head_recipe
from .t1 import SegmentedT1, segment_t1
from .tissues import Segmentation


@verbose
def segment_mri(
    t1: ImageLike, *, n_jobs: int | None = None, verbose: bool | str | int | None = None
) -> nibabel.MGHImage:
    """Segment the whole head in a T1, with a small network that is part of the package.

    Parameters
    ----------
    t1 : nibabel image | path-like
        A T1-weighted scan or an MP2RAGE, with the skull and the scalp, in NIfTI or MGH.
        It may have any order of axes and any brightness, voxels of up to 2.5 mm, and no
        neck. A face that was removed or blurred is completed.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    labels : nibabel.MGHImage, shape (256, 256, 256)
        On the conformed grid of 1 mm, and over the T1 in scanner RAS. The labels are
        SimNIBS's: 0 air, 1 white, 2 grey, 3 CSF, 5 scalp and all other soft tissue, 7
        compact bone and 8 spongy bone.

    Raises
    ------
    HeadModelError
        If the image is a series, a CT or a T2, is skull-stripped, shows no brain, or
        has a header that turns the head the wrong way.

    See Also
    --------
    plot_segmentation : To judge the result.
    make_subject : For the folder that MNE's coregistration needs.

    Notes
    -----
    A warning names any volume or thickness that real heads do not have. :doc:`/mri`
    says what was tested, and what was not.

    Examples
    --------
    >>> nibabel.save(mc.segment_mri("T1.nii.gz"), "tissues.mgz")  # doctest: +SKIP
    """
    with use_threads(n_jobs):
        found, to_scanner = segment_image(t1)
    return as_mgh(found.segmentation.labels, to_scanner @ CONFORMED)


def segment_image(t1: ImageLike) -> tuple[SegmentedT1, np.ndarray]:
    """Segment a T1 in the frame of its conformed grid, and give that to scanner RAS."""
    (voxels, affine, _), to_scanner = read_t1(t1)
    found = segment_t1(voxels, affine)
    to_given = found.segmentation.affine @ np.linalg.inv(CONFORMED)
    head = Segmentation(found.segmentation.labels, CONFORMED)
    warn_if_unusual(measure(head, is_human=True), T1_REMEDY)
    found = found._replace(segmentation=head, to_mni=found.to_mni @ to_given)
    return found, to_scanner @ to_given


@verbose
def segment_subject(
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    skull: str = "auto",
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> nibabel.MGHImage:
    """Label a subject's tissues: FreeSurfer's brain, and the rest from the T1.

    The brain is that of ``mri/aseg.mgz`` and the white and pial surfaces, as far as
    they exist, and otherwise the T1's. No file is written.

    Parameters
    ----------
    subject : str
        The subject's name.
    %(subjects_dir)s
    skull : "auto" | "mri" | "bem" | "template"
        ``"mri"`` segments ``mri/T1.mgz``, or takes the labels that `make_subject` has
        stored. ``"bem"`` paints the three shells in the folder ``bem``, and moves them
        out where they cut the brain or each other. ``"template"`` is the skull and the
        scalp of `make_template_head`, scaled as MNE has scaled fsaverage, or else
        fitted to the subject's brain. ``"auto"`` is the template for fsaverage and its
        scaled copies. For others it is the T1 if there is a usable one, and else the
        shells, with a warning if it has to pass over a T1.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    labels : nibabel.MGHImage
        In the numbering of `segment_mri`; the skull of shells is 4, plain bone. Its
        surface RAS and its scanner RAS are the subject's.

    Raises
    ------
    FileNotFoundError
        If a file is missing; the message names the step that makes it.
    HeadModelError
        If the files cannot be of one head.
    """
    found = Subject(subject_folder(subject, subjects_dir))
    with use_threads(n_jobs):
        anatomy = anatomy_of(found, head_recipe(skull=skull))
        labels, affine = centred(*anatomy.segmentation)
    return as_mgh(labels, found.to_scanner() @ affine)
