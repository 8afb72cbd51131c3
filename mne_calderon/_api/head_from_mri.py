"""Head models from an MRI: a volume of labels, a subject, or the template."""

from collections.abc import Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path

from .._images.files import ImageLike, path_of, read_labels
from .._meshing.doubts import warn_of_interpolation, warn_of_openings
from .._meshing.tissue_mesh import Compartment, head_of_tissues, with_anatomy
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._segmentation.conductivities import (
    Conductivities,
    describe_labels,
    volume_of_labels,
)
from .._segmentation.plausibility import measure_head, warn_if_unusual
from .._segmentation.subject_folder import Subject, subject_folder
from .._segmentation.subject_head import (
    DEFAULT_TISSUES,
    HeadRecipe,
    SubjectAnatomy,
    anatomy_of,
    head_of_anatomy,
    head_recipe,
)
from .._segmentation.template import ATLAS_FILE, TEMPLATE_TISSUES, read_template
from .public_head import HeadModel, as_head_model, finished_head, keeping_warnings


@keeping_warnings
@verbose
def make_head_from_labels(
    image: ImageLike,
    conductivity: Conductivities | str,
    *,
    sources_in: int | str | Sequence[int | str],
    preset: str | None = None,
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
        ``final_tissues.nii.gz`` their names and standard values. A value may be a
        pair, as in ``("tumour", 0.7)``, which names its label.
    sources_in : int | str | list
        The labels that hold sources, or their names if a preset gives them.
    preset : "simnibs" | None
        Start from this preset. ``conductivity`` is then a dict of changes and
        additions, by label or by name.
    t1 : nibabel image | path-like | None
        The subject's ``T1.mgz``, into whose surface RAS the labels are taken through
        scanner RAS; or the scan that FreeSurfer conformed to make it. With None, an MGH
        image lies in its own surface RAS, and a NIfTI image where its affine puts it.
    %(precision)s
    %(n_jobs)s
    %(verbose)s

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
    :ref:`sources` says how sources are placed in such a head.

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
    described = describe_labels(conductivity, sources_in, preset)
    with use_threads(n_jobs):
        labels, affine, in_scanner_ras = read_labels(image, t1)
        volume, tissues = volume_of_labels(labels, affine, described)
        warn_of_interpolation(labels)
        head = head_of_tissues(volume, tissues, precision)
        head = with_anatomy(
            head, in_scanner_ras=in_scanner_ras, t1=path_of(t1), skull_origin="labels"
        )
        head = as_head_model(head)  # first, so that a solve keeps what the checks find
        warn_of_openings(head, volume.voxel_sides)
        if tissues[0].name:  # or else what they are is a guess
            warn_if_unusual(measure_head(head), "check the labels' numbering")
        return finished_head(head)


@verbose
def make_head_from_subject(
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    tissues: int = DEFAULT_TISSUES,
    skull: str = "auto",
    labels: ImageLike | None = None,
    conductivity: Conductivities | Sequence[float] | None = None,
    precision: float | None = None,
    sources_in: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head of up to six tissues from a subject's folder.

    The tissues are those of `segment_subject`: FreeSurfer's brain where there is one,
    and the skull and the scalp of the T1. No FreeSurfer program is run.

    Parameters
    ----------
    subject : str
        The subject's name.
    %(subjects_dir)s
    tissues : 5 | 6 | 4 | 3
        5 gives ``"white"``, ``"grey"``, ``"csf"``, ``"skull"`` and ``"scalp"``. 6 parts
        the skull into ``"compact_bone"`` and ``"spongy_bone"``. 4 joins white and grey
        as ``"brain"``. 3 adds the CSF to that, and is three nested shells.
    skull : "auto" | "mri" | "bem" | "template"
        Where the skull and the scalp come from, as in `segment_subject`.
    labels : nibabel image | path-like | None
        An edited result of `segment_subject`, in place of ``skull``; see
        :doc:`/surgery`. Each other tissue in it is a further compartment, and holes
        stay open at any ``tissues``. Cortical sources that it shows as resected are
        dropped from forward solutions, with a warning that counts them.
    conductivity : dict | list | None
        In S/m: for any tissues by name, or for all in the order above. The defaults are
        0.14, 0.33, 1.79, 0.01 and 0.43, with 0.008 and 0.025 for the two bones and 0.33
        for the brain; for three shells they are MNE's 0.3, 0.006 and 0.3. Other tissues
        in ``labels`` have the values of ``"simnibs"``, or are given by their label, as
        in ``{30: ("tumour", 0.7)}``.
    %(precision)s
    sources_in : str | list of str | None
        The tissues that hold sources. None is the whole brain, so that listed points
        and fits may lie in the white matter and the brain stem; cortical sources and
        grids are evaluated in the grey matter all the same.
    %(n_jobs)s
    %(verbose)s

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
    make_subject : For a T1 that FreeSurfer has not processed.
    make_head_from_labels : For any segmentation, such as SimNIBS's.

    Notes
    -----
    :doc:`/anatomy` gives the sources of the conductivities, and :ref:`sources` says
    how MNE's source spaces are placed in such a head.
    """
    recipe = head_recipe(tissues, skull, labels, conductivity, precision, sources_in)
    with use_threads(n_jobs):
        return head_of_subject(Subject(subject_folder(subject, subjects_dir)), recipe)


@keeping_warnings
def head_of_subject(subject: Subject, recipe: HeadRecipe) -> HeadModel:
    """Make a subject's head, for Python, the commands and batches alike."""
    head = head_of_anatomy(anatomy_of(subject, recipe), recipe)
    return finished_head(with_anatomy(head, t1=path_of(subject.t1)))


@keeping_warnings
@verbose
def make_template_head(
    *,
    tissues: int = TEMPLATE_TISSUES,
    conductivity: Conductivities | Sequence[float] | None = None,
    precision: float | None = None,
    sources_in: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head for EEG with no MRI: fsaverage, with the mean skull of real heads.

    The brain and the scalp are fsaverage's. The CSF, the skull and the sinuses are the
    mean of fifteen adults. Nothing is downloaded. Wherever a BEM is taken,
    ``"fsaverage"`` stands for this head at its defaults.

    Parameters
    ----------
    tissues : 4 | 5 | 6 | 3
        As in `make_head_from_subject`. Four are the default here, since another
        person's grey and white matter take longer to solve and are no more accurate.
    conductivity : dict | list | None
        In S/m, as in `make_head_from_subject`.
    %(precision)s
    sources_in : str | list of str | None
        The tissues that hold sources; None is the whole brain.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    head : HeadModel
        The head, in metres and fsaverage's MRI coordinates, so for its source spaces
        and ``trans="fsaverage"``.

    See Also
    --------
    make_head_from_subject : For a copy of fsaverage that MNE has scaled.

    Notes
    -----
    :doc:`/no_mri` says what to expect of it, and what to do for a child.
    """
    recipe = head_recipe(tissues, None, None, conductivity, precision, sources_in)
    described = tuple(recipe.compartments())
    with use_threads(n_jobs):
        return _template_head(recipe.n_tissues, described, precision)


def template_atlas() -> Path:
    """Return the file that names the regions of the template's brain.

    It is fsaverage's ``aseg.mgz``, with its cortex divided into the regions of Desikan
    and Killiany, as in an ``aparc+aseg.mgz``. Nothing is downloaded.

    Returns
    -------
    path : pathlib.Path
        A volume in FreeSurfer's numbering, on the voxels of fsaverage's ``T1.mgz``.
        With the template's grid, :func:`mne.extract_label_time_course` takes it as
        ``labels``.

    Examples
    --------
    >>> import mne, mne_calderon as mc
    >>> "ctx-lh-precentral" in mne.get_volume_labels_from_aseg(mc.template_atlas())
    True
    """
    return ATLAS_FILE


@lru_cache(maxsize=1)  # a script names "fsaverage" for its grid and for its solve
def _template_head(
    n_tissues: int, described: tuple[Compartment, ...], precision: float | None
) -> HeadModel:
    recipe = head_recipe(
        n_tissues,
        conductivity=[tissue.conductivity for tissue in described],
        precision=precision,
        sources_in=[tissue.name for tissue in described if tissue.has_sources],
    )
    head = head_of_anatomy(SubjectAnatomy(read_template(), {}), recipe)
    return finished_head(with_anatomy(head, skull_origin="template"))
