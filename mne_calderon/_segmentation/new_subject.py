"""When a subject is made from a scan, when it is used as it is, and when neither."""

import json
import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from mne.utils import logger

from .._images.files import ImageLike, Volume, read_in_scanner, read_scan
from .._images.matching import digest_of_volume
from .._io.fingerprints import SEGMENTER_DIGEST
from .._io.writing import make_folder
from .._runtime.messages import recording, warn
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .cortex import find_cortex
from .cortex_checks import FAULT
from .cortex_files import CORTEX_FILES
from .parts import parts_of_edited
from .plausibility import UNUSUAL
from .segment import segment_image
from .subject_files import (
    Contents,
    Surfaces,
    all_files,
    bem_files,
    check_writable,
    cortex_files,
    sole_writer,
    tidy_up,
    write_files,
    write_guessed,
)
from .subject_folder import (
    GUESSED,
    LABELS,
    ORIG,
    T1,
    Record,
    Subject,
    subject_at,
    subject_folder,
)
from .subject_head import anatomy_of, head_recipe, stored_labels

_FIRST_WARNINGS = "warnings.json"  # where a batch of the first release kept them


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

    It serves `make_head_from_subject`, and MNE's coregistration, BEM models, source
    spaces, labels, morphs to fsaverage and plots. Its cortex is for source analysis,
    and not for morphometry. :doc:`/mri` lists the files.

    A subject of the same scan that lacks the cortex gains it, and keeps all its files.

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
        FreeSurfer has processed is never replaced. No edit is lost: an edited subject
        of the same scan stays as it is, but for a cortex that is fitted to its edited
        labels. Of another scan the edited files are first copied to a folder
        ``replaced-DATE-1`` in it. A warning says which was done.
    %(n_jobs)s
    %(verbose)s

    Raises
    ------
    FileExistsError
        At once, if a file would be replaced unasked.
    OSError
        At once, if the folder cannot be written to.
    HeadModelError
        As `segment_mri` does.
    """
    wanted = subject_to_make(subject, subjects_dir)
    _refuse_freesurfers(wanted)
    with use_threads(n_jobs), sole_writer(wanted) as found:
        lacking = _lacks_cortex(found)
        if not lacking:
            _check_replaceable(found, overwrite)
        scan, edits = read_scan(t1), found.edits()
        is_kept = bool(edits) or (lacking and not overwrite)
        if not (is_kept and found.is_made_from(scan) and not found.has_another_t1()):
            _check_replaceable(found, overwrite)
            _make(found, t1, scan)
            return
        tidy_up(found)
        refits = lacking or (LABELS in edits and not found.changed(CORTEX_FILES))
        if refits:
            _check_files(found, CORTEX_FILES, overwrite or found.record is not None)
            _add_cortex(found, scan)
        if overwrite:
            warn(
                f"{found.folder} was made from this scan, and is kept as it is, since "
                f"{', '.join(edits)} may hold your edits. "
                + refits * "Only its cortex was made, from those labels. "
                + f"To segment the scan again, first move or delete {LABELS}."
            )


def _lacks_cortex(subject: Subject) -> bool:
    """Tell whether a subject is of the first release, or has lost cortical files."""
    if subject.record is None:
        return subject.has(LABELS) and subject.has(T1)
    return any(name in subject.made and not subject.has(name) for name in CORTEX_FILES)


def subject_to_make(subject: str, subjects_dir: str | PathLike | None) -> Subject:
    """Return the subject that a user names for a scan, and make its parent folder."""
    if subjects_dir is not None:
        make_folder(Path(subjects_dir).expanduser())
    wanted = subject_at(subject, subjects_dir)
    if not subject.strip(".") or wanted.name != subject:
        raise ValueError(
            f"subject must be a plain name, got {subject!r}. Give its parent folder as "
            "subjects_dir."
        )
    return wanted


def subject_of_scan(wanted: Subject, t1: ImageLike, overwrite: bool) -> Subject:
    """Return the subject of a scan for a command or a batch, and make it if need be.

    Here ``overwrite`` is about another output, so it never replaces edited labels.
    """
    scan = read_scan(t1)
    if not _serves(found := wanted, scan, overwrite):
        _refuse_freesurfers(found)
        with sole_writer(wanted) as found:
            if not _serves(found, scan, overwrite):  # another job may have made it
                if found.changed([LABELS]):
                    raise FileExistsError(
                        f"{found.folder} was made from another scan, and its {LABELS} "
                        "may hold your edits. Name another subject, or move that one."
                    )
                _check_replaceable(found, overwrite)
                _make(found, t1, scan)
                return Subject(found.folder)
    logger.info(f"The subject {found.folder} is of this scan, and is used as it is")
    tidy_up(found)
    for message in _warnings_of(found):
        if not message.startswith(UNUSUAL):  # each head is measured anew
            warn(message)
    return found


def _serves(subject: Subject, scan: Volume, overwrite: bool) -> bool:
    """Tell whether a subject is to be used for a scan as it is."""
    is_due = overwrite and subject.is_stale and not subject.is_freesurfers
    return not (is_due and not subject.edits()) and subject.is_made_from(scan)


def _warnings_of(subject: Subject) -> list[str]:
    if subject.record:
        return subject.record.warnings
    path = subject.folder / _FIRST_WARNINGS
    return json.loads(path.read_bytes()) if path.is_file() else []


def _refuse_freesurfers(subject: Subject) -> None:
    if not subject.is_freesurfers:
        return
    remedy = "Use it as it is, with make_head_from_subject or make_bem_surfaces"
    if subject.t1 is None:
        remedy = f"Copy its own {T1} or {ORIG} into it, and use it as it is"
    raise FileExistsError(
        f"{subject.folder} is a subject of FreeSurfer, whose surfaces would not fit a "
        f"new T1. {remedy}, or choose another name."
    )


def _check_replaceable(subject: Subject, overwrite: bool) -> None:
    """Refuse to replace a subject unasked, unless its making was cut short."""
    is_unfinished = subject.record and not subject.has(LABELS) and not subject.edits()
    _check_files(subject, all_files(subject), overwrite or bool(is_unfinished))


def _check_files(subject: Subject, names: Iterable[str], overwrite: bool) -> None:
    check_writable(subject, names)
    taken = [name for name in names if os.path.lexists(subject.folder / name)]
    if taken and not overwrite:
        raise FileExistsError(
            f"{subject.folder} already has {', '.join(taken)}. Pass overwrite=True to "
            "replace them."
        )


def _make(subject: Subject, t1: ImageLike, scan: Volume) -> None:
    with recording() as given:
        found, to_scanner = segment_image(t1)
        cortex = find_cortex(found)
    record = Record(digest_of_volume(scan), "", SEGMENTER_DIGEST, {}, given)
    contents = Contents(found.segmentation, found.guessed, to_scanner, found, cortex)
    write_files(subject, all_files(subject), contents, record)
    logger.info(f"Wrote the subject {subject.folder}")


def _add_cortex(subject: Subject, scan: Volume) -> None:
    """Fit a cortex to the stored labels. The network tells only the brain's parts."""
    subject.check_frame()
    head = stored_labels(subject)
    with recording(silent=True):  # they would be of labels that are not used
        found, _ = segment_image(subject.folder / T1)
    found = found._replace(segmentation=head, parts=parts_of_edited(head, found.parts))
    with recording() as given:
        cortex = find_cortex(found)
    t1 = digest_of_volume(read_in_scanner(subject.folder / T1, T1))
    record = subject.record or Record(digest_of_volume(scan), t1, "", {}, [])
    earlier = [own for own in _warnings_of(subject) if not own.startswith(FAULT)]
    contents = Contents(head, None, subject.to_scanner(), found, cortex)
    record = record._replace(warnings=earlier + given)
    write_files(subject, cortex_files(), contents, record)
    logger.info(f"Wrote the cortex of {subject.folder}")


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
    are nested at every ``ico`` of :func:`mne.make_bem_model`. If the T1 hides the face,
    ``mri/head_guessed.mgz`` marks where it was completed.

    Parameters
    ----------
    subject : str
        The subject's name. It needs ``mri/T1.mgz``, or FastSurfer's ``mri/orig.mgz``.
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
    wanted = Subject(subject_folder(subject, subjects_dir))
    with use_threads(n_jobs), sole_writer(wanted) as found:
        _check_files(found, files := bem_files(found), overwrite)
        anatomy = anatomy_of(found, head_recipe(skull="mri"))
        surfaces = Surfaces(anatomy.segmentation, anatomy.guessed, found.to_scanner())
        write_files(found, files | {GUESSED: write_guessed}, surfaces, found.record)
    logger.info(f"Wrote the shells and the head surface in {found.folder / 'bem'}")
