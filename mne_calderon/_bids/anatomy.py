"""A recording's anatomy: its T1, the landmarks on that, and its subject's folder."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger

from .._io.reading import parsing, reading
from .._job.options import Landmarks
from .._job.subjects import has_cortex
from .._segmentation.subject_folder import Subject
from .files import Recording, entities_of, listing, read_json, session_of

_SCANS = re.compile(r".*_(T1w|UNIT1)\.nii(\.gz)?")
_LANDMARK = re.compile(r"(lpa|nas|rpa)(?:ion)?(?:[_-](.+))?", re.IGNORECASE)
# Where recon-all, FastSurfer and fMRIPrep leave subjects, from the dataset's root.
_DERIVATIVES = (
    *("derivatives/[fF]ree[sS]urfer*", "derivatives/[fF]ast[sS]urfer*"),
    *("derivatives/*/sourcedata/freesurfer", "sourcedata/freesurfer"),
)


class Scan(NamedTuple):
    """The T1 that goes with a recording."""

    path: Path
    subject: str  # the name of the subject that is made of it
    has_rivals: bool  # whether another would have done as well


def scan_of(recording: Recording, intended: list[str]) -> Scan | None:
    """Take the T1 that the electrodes name, or else the session's, or else any.

    The participant's best T1 has the participant's name, and each other session's has
    that session's too, as MNE-BIDS-Pipeline expects.
    """
    folder = recording.root / recording.participant
    paths = [
        path
        for path in (*listing(folder, "anat/*"), *listing(folder, "ses-*/anat/*"))
        if _SCANS.fullmatch(path.name) and not re.search("_part-(?!mag)", path.name)
    ]
    if not (paths := sorted(paths, key=_preference)):
        return None
    choices = (
        [path for path in paths if any(own.endswith(path.name) for own in intended)]
        or [path for path in paths if session_of(path) == recording.session]
        or paths
    )
    path, session = choices[0], session_of(choices[0])
    subject = path.name.partition(".")[0]
    if path == paths[0]:
        subject = recording.participant
    elif session and path == next(own for own in paths if session_of(own) == session):
        subject = f"{recording.participant}_{session}"
    return Scan(path, subject, len(choices) > 1)


def _preference(path: Path) -> tuple[bool, ...]:
    has_contrast = "_ce-" in path.name
    return not _landmarks_in(path), has_contrast, "_T1w" not in path.name


def _landmarks_in(scan: Path) -> dict[str, Landmarks]:
    """Read the whole sets of landmarks, by their suffix, as in ``NAS_ses-1``."""
    sidecar = scan.with_name(scan.name.partition(".")[0] + ".json")
    if not os.path.lexists(sidecar):
        return {}
    stated = read_json(sidecar).get("AnatomicalLandmarkCoordinates")
    sets: dict[str, dict[str, Any]] = defaultdict(dict)
    with reading(sidecar), parsing("a sidecar with three numbers for each landmark"):
        for name, voxel in stated.items() if isinstance(stated, dict) else ():
            if (found := _LANDMARK.fullmatch(name)) and voxel not in ([], "n/a"):
                point = tuple(np.asarray_chkfinite(voxel, float).reshape(3).tolist())
                sets[found[2] or ""][found[1].lower()] = point
    return {kind: Landmarks(**own) for kind, own in sets.items() if len(own) == 3}


def landmarks_of(scan: Scan, recording: Recording) -> tuple[Landmarks, ...]:
    """Return a T1's sets of landmarks: the session's, the plain one, and the others."""
    label = entities_of(recording.path).get("session")
    sets, own = _landmarks_in(scan.path), (label, f"ses-{label}", f"ses{label}")
    order = sorted(sets, key=lambda kind: (kind not in own, kind != ""))
    return tuple(sets[kind] for kind in order)


def existing_subject(
    recording: Recording, scan: Scan | None, subjects_dir: Path
) -> Subject | None:
    """Find a recording's subject among ours, or else among FreeSurfer's derivatives."""
    participant, session = recording.participant, recording.session
    general = [participant, participant.removeprefix("sub-")]
    names = [f"{participant}_{session}"] if session else []
    # One of ours is of just one scan, while FreeSurfer's may serve every session.
    ours = names + ([scan.subject] if scan and scan.subject != participant else general)
    for parent in subjects_dir, *_derivatives(recording.root):
        for name in dict.fromkeys(ours + general):
            subject = Subject(parent / name)
            if not subject.is_freesurfers:
                if parent == subjects_dir and name in ours and subject.t1:
                    return subject
            # One that recon-all has not finished is worth less than a scan.
            elif not scan or (subject.t1 and has_cortex(subject.folder)):
                return _linked(subject, subjects_dir)
    return None


def template_subject(root: Path, subjects_dir: Path) -> Subject | None:
    """Find an fsaverage that has a cortex."""
    folders = (parent / "fsaverage" for parent in (subjects_dir, *_derivatives(root)))
    found = next(filter(has_cortex, folders), None)
    return _linked(Subject(found), subjects_dir) if found else None


def _derivatives(root: Path) -> list[Path]:
    folders = [path for pattern in _DERIVATIVES for path in listing(root, pattern)]
    return [path for folder in folders for path in (folder / "subjects", folder)]


def _linked(subject: Subject, subjects_dir: Path) -> Subject:
    """Link to a subject, where links can be made, so that one folder has them all."""
    link = subjects_dir / subject.name
    with suppress(OSError, ValueError):
        if link.is_symlink() and not link.exists():  # the dataset was moved
            link.unlink()
        target = os.path.relpath(subject.folder.resolve(), subjects_dir.resolve())
        link.symlink_to(target, target_is_directory=True)
        logger.info(f"{link} is a link to {subject.folder}")
    return Subject(link) if link.resolve() == subject.folder.resolve() else subject
