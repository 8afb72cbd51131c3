"""Head models from an MRI: a volume of labels, or a FreeSurfer subject."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from mne import verbose

from .._geometry.head import Head
from .._io.images import ImageLike, path_of, read_labels
from .._io.subject_folder import read_subject, subject_folder
from .._meshing.labels import describe_labels, volume_of_labels
from .._meshing.subject import describe_tissues, mid_depths, volume_of_subject
from .._meshing.tissue_head import head_of_tissues
from .._meshing.tissue_mesh import check_precision
from .._runtime.threads import use_threads
from .head_model import HeadModel
from .heads import finished_head


@verbose
def make_head_from_labels(
    image: ImageLike,
    conductivity: Mapping[int, float] | str,
    *,
    sources_in: int | str | Sequence[int | str],
    t1: ImageLike | None = None,
    precision: float | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head from a segmentation, whose tissues may touch in any way.

    Parameters
    ----------
    image : nibabel image | path-like
        A 3-D NIfTI or MGH volume with a whole number in each voxel. The head is closed
        where the volume cuts it off.
    conductivity : dict | "simnibs"
        The conductivity of each label, in S/m. Label 0, unless it is listed, and labels
        with a conductivity of 0 are air. ``"simnibs"`` gives the labels of SimNIBS's
        ``final_tissues.nii.gz`` their names and standard values.
    sources_in : int | str | list
        The labels that hold sources, or their names if a preset gives them.
    t1 : nibabel image | path-like | None
        The subject's ``T1.mgz``, into whose surface RAS the labels are taken through
        scanner RAS. With None, an MGH image lies in its own surface RAS, which is MNE's
        MRI frame, and a NIfTI image where its affine puts it.
    precision : float | None
        How far the surfaces may lie from the anatomy, in metres. Halving it about
        doubles the triangles. None is 1 mm, or less for a small head in small voxels.
        Pieces smaller than a cube of three times this are merged into their
        surroundings.
    n_jobs : int | None
        The most cores to use; None for all that the process may use.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    head : HeadModel
        The head, in metres, with a compartment for each conducting label, in rising
        order; ``head.labels`` lists them.

    Raises
    ------
    HeadModelError
        If the image is not a segmentation of a head, or a label has no conductivity.

    See Also
    --------
    make_head_from_subject : For a FreeSurfer subject.

    Notes
    -----
    :doc:`/anatomy` says how sources are placed in such a head.

    Examples
    --------
    A ball of brain in a shell of bone:

    >>> import mne_calderon as mc, nibabel, numpy as np
    >>> radii = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0)
    >>> labels = (radii < 11).astype(np.uint8) + (radii < 8)
    >>> image = nibabel.Nifti1Image(labels, np.diag([2, 2, 2, 1]))
    >>> head = mc.make_head_from_labels(
    ...     image, {1: 0.01, 2: 0.33}, sources_in=2, verbose=False
    ... )
    >>> head.labels, head.conductivity
    ((1, 2), (0.01, 0.33))
    """
    described = describe_labels(conductivity, sources_in)
    with use_threads(n_jobs):
        labels, affine, in_scanner_ras = read_labels(image, t1)
        head = head_of_tissues(*volume_of_labels(labels, affine, described), precision)
        return _knowing(head, in_scanner_ras=in_scanner_ras, t1=path_of(t1))


@verbose
def make_head_from_subject(
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    tissues: int = 5,
    conductivity: Mapping[str, float] | Sequence[float] | None = None,
    precision: float | None = None,
    sources_in: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head of up to five tissues from a FreeSurfer subject.

    It reads the three surfaces in ``bem``, ``mri/aseg.mgz``, and the white and pial
    surfaces if they exist, and runs no FreeSurfer program. Shells that cross or cut the
    brain are moved out, to leave about 1 mm of CSF and 2 mm each of skull and scalp.

    Parameters
    ----------
    subject : str
        The subject's name.
    subjects_dir : path-like | None
        The folder that holds it; None is MNE's ``SUBJECTS_DIR``.
    tissues : 5 | 4 | 3
        5 gives ``"white"``, ``"grey"``, ``"csf"``, ``"skull"`` and ``"scalp"``. 4 joins
        the first two as ``"brain"``. 3 adds the CSF to that, which leaves three shells.
    conductivity : dict | list | None
        In S/m: for any tissues by name, or for all in the order above. The defaults are
        0.14, 0.33, 1.79, 0.01 and 0.43, with 0.33 for the brain; for three shells they
        are MNE's 0.3, 0.006 and 0.3.
    precision : float | None
        How far the surfaces may lie from the anatomy, in metres. Halving it about
        doubles the triangles. None is 1 mm.
    sources_in : str | list of str | None
        The tissues that hold sources. None is the whole brain, so that volume source
        spaces keep their white matter and brain stem; cortical sources are evaluated in
        the grey matter all the same.
    n_jobs : int | None
        The most cores to use; None for all that the process may use.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    head : HeadModel
        The head, in metres and MRI coordinates; ``head.names`` lists its tissues.

    Raises
    ------
    FileNotFoundError
        If a file is missing; the message names the step that makes it.
    HeadModelError
        If the files cannot be of one head.

    See Also
    --------
    make_head_from_labels : For a segmentation with a real skull, such as SimNIBS's.

    Notes
    -----
    :doc:`/anatomy` gives the sources of the conductivities, and says how MNE's source
    spaces are placed in such a head.
    """
    described = describe_tissues(tissues, conductivity, sources_in)
    check_precision(precision)
    folder = subject_folder(subject, subjects_dir)
    with use_threads(n_jobs):
        files = read_subject(folder, needs_brain=tissues > 3)
        head = head_of_tissues(volume_of_subject(files, tissues), described, precision)
        white, middle = mid_depths(files.hemispheres if tissues > 3 else {})
        t1 = path_of(folder / "mri" / "T1.mgz")
        return _knowing(head, white=white, middle=middle, t1=t1)


def _knowing(head: Head, **facts: Any) -> HeadModel:
    assert head.anatomy is not None
    return finished_head(replace(head, anatomy=replace(head.anatomy, **facts)))
