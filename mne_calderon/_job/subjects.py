"""A job's subject, and its head, made once for all the jobs that share them."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
from mne.utils import get_subjects_dir, logger

from .._api.head_from_mri import head_of_subject
from .._api.head_from_surfaces import make_head_model, read_head_model, write_head_model
from .._api.public_head import HeadModel
from .._api.volume_sources import setup_volume_source_space
from .._images.files import read_scan
from .._images.matching import digest_of_volume
from .._io.claims import awaited
from .._io.fingerprints import MESHER_DIGEST, fingerprint
from .._runtime.messages import warn
from .._runtime.progress import announce
from .._segmentation.new_subject import subject_of_scan, subject_to_make
from .._segmentation.subject_folder import LABELS, Subject, subject_folder
from .._segmentation.subject_head import HeadRecipe, head_recipe
from .inputs import folder_of, require_file
from .options import TEMPLATE, Job
from .report import write_tissue_picture

# The first release named a scan's subject with the digest of its own code. That stays
# in the name, so that its subjects are found, with their edits.
_FIRST_RELEASE = "8f292375be9bdb61"
_ENDINGS = ".gz", ".nii", ".mgz", ".mgh", ".img", ".hdr", ".fif", ".h5", "-fwd", "_fwd"


def stem_of(path: Path) -> str:
    """Return a file's name without the endings that say its kind."""
    name = path.name
    for ending in _ENDINGS:
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name or "subject"


def head_recipe_of(job: Job) -> HeadRecipe:
    """Check what a job asks of its subject's head."""
    options = job.conductivity, job.precision, job.sources_in
    return head_recipe(job.tissues, job.skull, job.labels, *options)


def located_subject(job: Job) -> Subject | None:
    """Return the subject that a job names, or that its scan has or will have."""
    if job.bem or not job.t1:
        return Subject(folder) if (folder := folder_of(job)) else None
    require_file("t1", job.t1)
    if job.heads is None or job.sidecars:  # the forward command's, or a BIDS folder's
        name = job.subject or stem_of(job.out)
        return subject_to_make(name, job.subjects_dir or job.out.parent)
    named = _named(job)
    if named and named.folder.is_dir():
        if not _is_taken(job):
            return named
        named = None
    ending = _digest(_FIRST_RELEASE, fingerprint(job.t1))
    numbered = Subject(job.heads / f"{stem_of(job.t1)}-{ending}")
    if numbered.folder.is_dir() and (numbered.edits() or not named):
        return numbered
    return _edited_twin(job.t1, job.heads, ending) or named or numbered


def _named(job: Job) -> Subject | None:
    """Return the subject of a table's scan, if the table has a name for it."""
    if not (job.subject and job.heads):
        return None
    subject = Subject((job.subjects_dir or job.heads) / job.subject)
    return Subject(job.heads / job.subject) if subject.is_freesurfers else subject


def _is_taken(job: Job) -> bool:
    """Tell whether the subject of that name holds edits of another scan."""
    if not (job.t1 and (named := _named(job)) and named.changed([LABELS])):
        return False
    return not named.is_made_from(read_scan(job.t1))


def _edited_twin(t1: Path, heads: Path, ending: str) -> Subject | None:
    """Find an edited subject of a scan whose file was renamed or saved again since."""
    others = [Subject(path) for path in sorted(heads.glob("*")) if path.is_dir()]
    twins = [other for other in others if other.name.endswith(ending)]
    if any(other.record for other in others):
        scan = digest_of_volume(read_scan(t1))
        twins += [own for own in others if own.record and own.record.scan == scan]
    return next((twin for twin in twins if twin.edits()), None)


def subject_of(job: Job) -> Subject:
    """Return a job's subject, after making that of a scan if need be."""
    if job.labels:
        require_file("labels", job.labels)
    subject = located_subject(job)
    assert subject is not None
    if job.t1:
        is_own = job.renews or subject.folder.parent == job.heads
        subject = subject_of_scan(subject, job.t1, job.overwrite or is_own)
        if subject.name != job.subject and _is_taken(job):
            warn(
                f"The subject {job.subject} has edits, and was made from another scan "
                f"than {job.t1.name}. It is kept, and this one is {subject.name}."
            )
        if job.heads is None:
            write_tissue_picture(subject, subject.folder / "tissues.png", True)
    return subject


def head_of(job: Job, subject: Subject, recipe: HeadRecipe) -> HeadModel:
    """Return a subject's head. One mesh serves any conductivities of its tissues."""
    conductivity: Any = recipe.conductivity
    painted = None
    if isinstance(conductivity, Mapping):
        painted = {k: v for k, v in conductivity.items() if isinstance(k, int)}
        conductivity = {k: v for k, v in conductivity.items() if k not in painted}
    recipe = recipe._replace(conductivity=painted or None)
    heads = job.heads or (subject.folder / "bem" if job.t1 else None)
    if heads is None:
        return make_head_model(head_of_subject(subject, recipe), conductivity)
    parts = recipe._replace(labels=job.labels and fingerprint(job.labels))
    key = _digest(MESHER_DIGEST, str(subject.folder), subject.inputs(), *parts)
    with awaited(path := heads / f"{subject.name}-{key}-head.h5"):
        if path.is_file():
            for message in (head := read_head_model(path)).warnings:
                warn(message)
        else:
            announce("making the head")
            write_head_model(path, head := head_of_subject(subject, recipe))
            logger.info(f"Wrote {path}")
    return make_head_model(head, conductivity)


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(list(parts)).encode()).hexdigest()[:10]


def has_cortex(folder: Path) -> bool:
    """Tell whether MNE can lay a source space on a subject's cortex."""
    return all(
        (folder / f"surf/{side}.{name}").is_file()
        for side in ("lh", "rh")
        for name in ("white", "sphere")
    )


def sources_of(job: Job, head: HeadModel, folder: Path | None) -> mne.SourceSpaces:
    """Make the source space that a job names: by default the cortex, or a 5 mm grid."""
    if job.bem == (Path(TEMPLATE),) and isinstance(job.src, str):
        folder = subject_folder(
            TEMPLATE, job.subjects_dir or get_subjects_dir() or job.home
        )
    is_cortical = folder is not None and has_cortex(folder)
    spacing = job.src or ("oct6" if is_cortical else 5.0)
    subject, subjects_dir = (folder.name, folder.parent) if folder else (None, None)
    if isinstance(spacing, float):
        has_mri = folder is not None and Subject(folder).t1 is not None
        return setup_volume_source_space(
            subject if has_mri else None,
            spacing,
            bem=head,
            mindist=job.mindist,
            subjects_dir=subjects_dir,
        )
    if not is_cortical:
        raise ValueError(
            f"The source space {spacing} needs a subject with white and sphere "
            "surfaces. For a grid, give src its spacing in millimetres."
        )
    return mne.setup_source_space(
        subject, spacing, subjects_dir=subjects_dir, add_dist="patch"
    )
