"""Tissues from a T1, and the subject's files that MNE needs of them."""

from functools import partial
from os import PathLike
from pathlib import Path

import nibabel
import numpy as np
from mne.utils import logger

from .._geometry.surface import Surface
from .._images.files import ImageLike, as_mgh, read_t1
from .._images.grids import CONFORMED, centred
from .._mne import private
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .plausibility import measure, warn_if_unusual
from .shells import skin
from .subject_anatomy import T1_REMEDY, anatomy_of_subject, shells_of, to_scanner_of
from .subject_folder import (
    ASEG,
    VOLUMES,
    check_free,
    dense_head_name,
    subject_folder,
    subject_path,
    surface_names,
    surface_writers,
    volume_writers,
    write_files,
    write_skin,
)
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
        A T1-weighted scan of an adult, with the skull and the scalp, in NIfTI or MGH.
        It may have any orientation and brightness, voxels of up to 2.5 mm, and no face
        or neck.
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
        If the image is a series, a CT or a T2, is skull-stripped, or shows no brain.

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
    (labels, affine), image, to_mni = segment_t1(voxels, affine)
    to_given = affine @ np.linalg.inv(CONFORMED)
    head = Segmentation(labels, CONFORMED)
    warn_if_unusual(measure(head, is_human=True), T1_REMEDY)
    return SegmentedT1(head, image, to_mni @ to_given), to_scanner @ to_given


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
    folder = subject_folder(subject, subjects_dir)
    with use_threads(n_jobs):
        labels, affine = centred(*anatomy_of_subject(folder, skull).segmentation)
    return as_mgh(labels, to_scanner_of(folder) @ affine)


@verbose
def make_subject(
    subject: str,
    t1: ImageLike,
    subjects_dir: str | PathLike | None = None,
    *,
    overwrite: bool = False,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> None:
    """Make a subject's folder from a T1 alone, with no FreeSurfer.

    It serves `make_head_from_subject`, and MNE's coregistration, MNI coordinates, BEM
    models, volume source spaces and their plots. It has no cortical surfaces.
    :doc:`/mri` lists the files.

    Parameters
    ----------
    subject : str
        The new subject's name.
    t1 : nibabel image | path-like
        A scan as for `segment_mri`.
    subjects_dir : path-like | None
        The folder to put it in, which is made if need be; None is ``SUBJECTS_DIR``.
    overwrite : bool
        Whether to replace the files of a subject that this function made. One that
        FreeSurfer has processed is never replaced.
    %(n_jobs)s
    %(verbose)s

    Raises
    ------
    FileExistsError
        At once, if a file would be replaced unasked.
    HeadModelError
        As `segment_mri` does.
    """
    if subjects_dir is not None:
        Path(subjects_dir).expanduser().mkdir(parents=True, exist_ok=True)
    folder = subject_path(subject, subjects_dir)
    if not subject.strip(".") or folder.name != subject:
        raise ValueError(
            f"subject must be a plain name, got {subject!r}. Give its parent folder as "
            "subjects_dir."
        )
    if any(
        (folder / name).exists() for name in (ASEG, "surf/lh.white", "mri/orig.mgz")
    ):
        raise FileExistsError(
            f"{folder} is a subject of FreeSurfer, whose surfaces would not fit a new "
            "T1. Use it as it is, with make_bem_surfaces, or choose another name."
        )
    names = [*VOLUMES, *surface_names(subject), dense_head_name(subject)]
    check_free(folder, names, overwrite)
    with use_threads(n_jobs):
        found, to_scanner = segment_image(t1)
        head = found.segmentation
        writers = volume_writers(found, to_scanner)
        writers += surface_writers(shells_of(head), _skin(head, 5))
        write_files(folder, names, [*writers, partial(write_skin, _skin(head, 6))])
    logger.info(f"Wrote the subject {folder}")


@verbose
def make_bem_surfaces(
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    overwrite: bool = False,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> None:
    """Make MNE's three shells from the segmented T1, in place of the watershed's.

    It writes ``inner_skull.surf``, ``outer_skull.surf``, ``outer_skin.surf`` and
    ``{subject}-head.fif`` in the folder ``bem``. The shells have 20480 triangles, and
    are nested at every ``ico`` of :func:`mne.make_bem_model`.

    Parameters
    ----------
    subject : str
        The subject's name. It needs ``mri/T1.mgz``.
    %(subjects_dir)s
    overwrite : bool
        Whether to replace those files. Of a link, such as the watershed leaves, only
        the link is replaced.
    %(n_jobs)s
    %(verbose)s

    Raises
    ------
    FileExistsError
        At once, if a file would be replaced unasked.
    HeadModelError
        As `segment_mri` does.
    """
    folder = subject_folder(subject, subjects_dir)
    names = surface_names(subject)
    check_free(folder, names, overwrite)
    with use_threads(n_jobs):
        head = anatomy_of_subject(folder, "mri").segmentation
        write_files(folder, names, surface_writers(shells_of(head), _skin(head, 5)))
    logger.info(f"Wrote the shells and the head surface in {folder / 'bem'}")


def _skin(head: Segmentation, grade: int) -> Surface:
    return skin(head, Surface(*private.ico_sphere(grade)))
