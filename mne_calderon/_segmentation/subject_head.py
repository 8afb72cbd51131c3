"""How a subject becomes a head, for Python, the commands and batches alike.

1. `head_recipe` checks the options and fills in the defaults, before any file is read.
2. `anatomy_of` chooses the files that give the skull and the brain, and joins them.
3. `head_of_anatomy` meshes those labels.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import voxel_sizes

from .._geometry.errors import HeadModelError
from .._geometry.head import Head
from .._geometry.surface import Surface
from .._images.files import ImageLike, Volume, read_label_image, read_labels, read_t1
from .._images.grids import CONFORMED, SHAPE, resampled
from .._images.matching import contradicts
from .._images.voxelization import dilated
from .._meshing.doubts import warn_of_openings
from .._meshing.tissue_mesh import (
    Compartment,
    check_precision,
    head_of_tissues,
    with_anatomy,
)
from .._runtime.messages import warn
from .conductivities import describe_tissues, other_labels, volume_of_subject
from .cortex_atlas import unit_sphere
from .freesurfer import Hemisphere, brain_of, cavities_of, mid_depths, with_cortex
from .freesurfer_files import read_brain, read_shells, scale_from_fsaverage, shell_files
from .painted_shells import paint_shells
from .plausibility import measure, warn_if_unusual
from .refusals import describe_sides
from .rules import with_brain
from .shells import nested_shells
from .subject_folder import ASEG, LABELS, ORIG, T1, Subject
from .t1 import SegmentedT1, is_coarse, segment_t1
from .template import template_of_subject
from .tissues import BRAIN, CSF, GREY, WHITE, Segmentation, check_labels, require_brain

DEFAULT_TISSUES = 5
SKULLS = "auto", "mri", "bem", "template"
T1_REMEDY = "correct the labels in a viewer if they are wrong"
_BEM_REMEDY = 'take the skull from the T1 with skull="mri" or make_bem_surfaces'
_NARROWEST_CAVITY = 4e-3  # metres

Hemispheres = dict[str, Hemisphere]


class HeadRecipe(NamedTuple):
    """What a user asks of a subject's head, as in `make_head_from_subject`."""

    n_tissues: int
    skull: str
    labels: ImageLike | None
    conductivity: Any
    precision: float | None  # the mesher's default depends on the head's size
    sources_in: Any

    def compartments(self, painted: Sequence[int] = ()) -> list[Compartment]:
        """Describe the head's tissues, and then those of any painted labels."""
        return describe_tissues(
            self.n_tissues, self.conductivity, self.sources_in, painted
        )


class SubjectAnatomy(NamedTuple):
    """A subject's tissues and its cortex, in MRI coordinates."""

    segmentation: Segmentation
    hemispheres: Hemispheres
    is_shells: bool = False
    resected: Segmentation | None = None  # True in cavities, if there can be any
    guessed: np.ndarray | None = None  # as `SegmentedT1` has it, if one was made now
    skull_origin: str = ""  # as `Anatomy` has it


def head_recipe(
    tissues: int | None = None,
    skull: str | None = None,
    labels: ImageLike | None = None,
    conductivity: Any = None,
    precision: float | None = None,
    sources_in: Any = None,
) -> HeadRecipe:
    """Refuse wrong options now, and not after the minutes that a head takes."""
    tissues = DEFAULT_TISSUES if tissues is None else tissues
    skull = "auto" if skull is None else skull
    recipe = HeadRecipe(tissues, skull, labels, conductivity, precision, sources_in)
    check_precision(precision)
    if labels is None:  # or else the tissues are not known yet
        recipe.compartments()
    elif skull != "auto":
        raise ValueError(
            "labels has a skull of its own. Give skull to segment_subject."
        )
    if skull not in SKULLS:
        raise ValueError(
            f'skull must be "auto", "mri", "bem" or "template", got {skull!r}.'
        )
    if skull == "bem" and tissues == 6:
        raise ValueError('tissues=6 needs skull="mri": shells have no spongy bone.')
    return recipe


def anatomy_of(subject: Subject, recipe: HeadRecipe) -> SubjectAnatomy:
    """Find a subject's labels, and warn if they are unusual."""
    subject.check_frame()
    if recipe.labels is not None:
        return _anatomy_of_labels(subject, recipe.labels)
    subject.check_t1()
    skull, *fallback = _skull_sources(subject, recipe)
    if skull == "bem":
        return _anatomy_of_shells(subject, recipe.n_tissues)
    (aseg, hemispheres), guessed = read_brain(subject.folder), None
    if skull == "template":
        head = template_of_subject(subject.folder, aseg)
    elif skull == "stored":
        head = stored_labels(subject)
    else:
        try:
            found = _segmented_t1(subject, aseg, refuse_coarse=bool(fallback))
            head, guessed = found.segmentation, found.guessed
        except HeadModelError as error:
            if not fallback:
                raise
            warn(
                f"The skull is taken from the shells in {subject.folder / 'bem'}, and "
                f'not from {T1}. {error} Pass skull="bem" to use the shells without '
                "this warning."
            )
            return _anatomy_of_shells(subject, recipe.n_tissues)

    resected = None
    if skull == "stored" and ASEG in subject.made and subject.changed([LABELS]):
        # Our own cortex was made from the labels, so it yields to their edits.
        resected = _resected(head, aseg, hemispheres, is_ours=True)
    elif skull == "template" and scale_from_fsaverage(subject.folder) is not None:
        pass  # the template has this very brain
    elif aseg:
        head = with_brain(head, brain_of(aseg, hemispheres, SHAPE, head.affine))
    elif hemispheres:
        head = with_brain(head, with_cortex(head, hemispheres))
    if aseg and resected is None and ASEG in subject.made and cavities_of(aseg).any():
        resected = _resected(head, aseg, hemispheres, is_ours=True)
    warn_if_unusual(measure(head, is_human=True), T1_REMEDY)
    origin = "fitted template" if skull == "template" else "t1"
    if skull == "stored" and subject.changed([LABELS]):
        origin = "labels"
    return SubjectAnatomy(head, hemispheres, False, resected, guessed, origin)


def _skull_sources(subject: Subject, recipe: HeadRecipe) -> list[str]:
    """Resolve ``skull``. A second source stands in for a T1 that proves unusable."""
    from_t1 = "stored" if subject.has(LABELS) else "mri"
    if recipe.skull != "auto":
        return [from_t1 if recipe.skull == "mri" else recipe.skull]
    if scale_from_fsaverage(subject.folder) is not None:  # its T1 is a blurred mean
        return ["template"]
    if from_t1 == "stored" or recipe.n_tissues == 6:
        return [from_t1]
    if subject.t1 is None:
        return ["bem"]
    return ["mri", "bem"] if all(shell_files(subject.folder).values()) else ["mri"]


def _read_t1(subject: Subject) -> Volume:
    if subject.t1 is None:
        remedy = "make_subject or FreeSurfer's recon-all writes it."
        if subject.is_freesurfers:
            remedy = f"Copy it, or {ORIG}, from the run that made this subject."
        raise FileNotFoundError(
            f"Cannot segment {subject.folder}: it lacks {T1}. {remedy}"
        )
    return read_t1(subject.t1)[0]


def _shows_another_brain(t1: Volume, head: Segmentation) -> bool:
    return contradicts(t1, head.mask((WHITE,)), head.mask((GREY,)), head.affine)


def _segmented_t1(
    subject: Subject, aseg: Segmentation | None, refuse_coarse: bool
) -> SegmentedT1:
    t1 = _read_t1(subject)
    if refuse_coarse and is_coarse(sides := voxel_sizes(t1.affine)):
        raise HeadModelError(f"Its voxels of {describe_sides(sides)} hardly show bone.")
    if aseg:
        brain = brain_of(aseg, {}, aseg.labels.shape, aseg.affine)
        if _shows_another_brain(t1, Segmentation(brain, aseg.affine)):
            raise HeadModelError(
                f"{subject.t1} does not show the brain of {ASEG}. Check that they come "
                "from one run of recon-all."
            )
    logger.info(f"The skull and the scalp are segmented from {subject.t1}")
    return segment_t1(t1.voxels, t1.affine)


def stored_labels(subject: Subject) -> Segmentation:
    """Read the labels that `make_subject` wrote, with any edits."""
    logger.info(f"The skull and the scalp are those of {LABELS}, made from the T1")
    path = subject.folder / LABELS
    for copy in path.parent.glob(f"{path.stem}.nii*"):
        warn(f"{copy} is not used. To use it, save it as {path.name} in its place.")
    t1 = _read_t1(subject)
    labels, affine, _ = read_labels(path, subject.t1)
    labels = resampled(check_labels(labels, LABELS), affine, SHAPE, CONFORMED, 0)
    head = Segmentation(labels, CONFORMED)
    if subject.changed([LABELS, T1]) and _shows_another_brain(t1, head):
        raise HeadModelError(
            f"{subject.t1} does not show the brain of {LABELS}, so one of the two has "
            "been replaced or moved. Put it back, or move the labels away, so that the "
            "scan is segmented again."
        )
    return head


def _anatomy_of_shells(subject: Subject, n_tissues: int) -> SubjectAnatomy:
    logger.info("The skull and the scalp are the shells in the subject's folder bem")
    shells = read_shells(subject.folder, needs_brain=n_tissues > 3)
    aseg, hemispheres = read_brain(subject.folder) if subject.has(ASEG) else (None, {})
    head = paint_shells(shells, aseg, hemispheres)
    warn_if_unusual(measure(head), _BEM_REMEDY)
    return SubjectAnatomy(head, hemispheres, is_shells=True, skull_origin="bem")


def _anatomy_of_labels(subject: Subject, image: ImageLike) -> SubjectAnatomy:
    """Put a user's labels in a subject's frame, and find the brain that they lack."""
    labels, affine, to_scanner, _ = read_label_image(image, subject.t1)
    if subject.t1 is None and subject.has(ASEG):
        affine = np.linalg.solve(subject.to_scanner(), to_scanner)
    head = Segmentation(require_brain(labels, "labels"), affine)
    aseg, hemispheres = read_brain(subject.folder)
    warn_if_unusual(measure(head), T1_REMEDY)
    resected = _resected(head, aseg, hemispheres, ASEG in subject.made)
    return SubjectAnatomy(head, hemispheres, False, resected, skull_origin="labels")


def _resected(
    head: Segmentation,
    aseg: Segmentation | None,
    hemispheres: Hemispheres,
    is_ours: bool,
) -> Segmentation:
    # A cavity is wide, and where two segmentations of one brain differ is not.
    ball = np.maximum(_NARROWEST_CAVITY / 2 / voxel_sizes(head.affine), 1)
    lost = dilated(~dilated(head.mask(BRAIN), ball), ball)
    if aseg and hemispheres:
        was_brain = brain_of(aseg, hemispheres, lost.shape, head.affine) != CSF
        if is_ours:  # our surfaces go on through a cavity that the T1 shows
            cavities = resampled(
                cavities_of(aseg), aseg.affine, lost.shape, head.affine, 0
            )
            lost |= cavities & ~head.mask(BRAIN)
            was_brain |= cavities
        lost &= was_brain
    return Segmentation(lost, head.affine)


def head_of_anatomy(anatomy: SubjectAnatomy, recipe: HeadRecipe) -> Head:
    """Mesh the labels, and give the head the places of its cortical sources."""
    labels, resected = anatomy.segmentation, anatomy.resected
    painted = other_labels(labels.labels) if recipe.labels is not None else []
    described = recipe.compartments(painted)
    # Three shells are closed and have no sinuses, unless a user's labels say otherwise.
    is_shells = recipe.n_tissues == 3 and recipe.labels is None
    if is_shells and not anatomy.is_shells:
        labels = paint_shells(shells_of(labels), None, {})
    volume = volume_of_subject(*labels, recipe.n_tissues)
    head = head_of_tissues(volume, described, recipe.precision)
    white, middle = mid_depths({} if is_shells else anatomy.hemispheres)
    if resected is not None:
        warn_of_openings(head, volume.voxel_sides)
        # Painted tissue may hold sources, and then nothing is lost in it.
        pairs = zip(painted, described[recipe.n_tissues :], strict=True)
        active = [label for label, tissue in pairs if tissue.has_sources]
        lost = resected.at(white) | resected.at(middle)
        middle[lost & ~np.isin(labels.at(middle), active)] = np.nan
    origin = anatomy.skull_origin
    return with_anatomy(head, white=white, middle=middle, skull_origin=origin)


def shells_of(head: Segmentation) -> list[Surface]:
    """Return three nested shells, in the order of MNE's icosahedron of grade 5."""
    return nested_shells(head, unit_sphere(5))
