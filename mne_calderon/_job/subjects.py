"""A job's head from a subject or a T1, made once for all the jobs that share it."""

import hashlib
import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger

from .._api.head_from_mri import make_head_from_subject
from .._api.head_from_surfaces import make_head_model, read_head_model, write_head_model
from .._api.public_head import HeadModel
from .._api.volume_sources import setup_volume_source_space
from .._io.claims import claimed
from .._io.writing import atomic_write
from .._meshing.tissue_mesh import check_precision
from .._runtime.kernel_cache import PACKAGE_DIGEST
from .._runtime.messages import recording, warn
from .._segmentation.conductivities import describe_tissues
from .._segmentation.segment import make_subject
from .._segmentation.subject_folder import files_of
from .._sensors.coregistration import coregister
from .inputs import folder_of, require_file
from .options import Job
from .record import fingerprint

_SECONDS_BETWEEN_TRIES = 0.5
_WARNINGS = "warnings.json"  # of a T1's segmentation; written last
_ENDINGS = ".gz", ".nii", ".mgz", ".mgh", ".img", ".hdr", ".fif", ".h5", "-fwd", "_fwd"


def stem_of(path: Path) -> str:
    """Return a file's name without the endings that say its kind."""
    name = path.name
    for ending in _ENDINGS:
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name or "subject"


def check_head_options(job: Job) -> None:
    """Refuse a job's options now, and not after the minutes that a head takes."""
    check_precision(job.precision)
    if job.labels is None:
        conductivity: Any = job.conductivity
        describe_tissues(job.tissues or 5, conductivity, job.sources_in)


def subject_of(job: Job) -> Path:
    """Return the folder of a job's subject, after making that of a T1."""
    if folder := folder_of(job):
        return folder
    assert job.t1
    assert job.heads
    require_file("t1", job.t1)
    folder = job.heads / f"{stem_of(job.t1)}-{_digest(job.t1)}"
    with _alone(folder):
        if (folder / _WARNINGS).is_file():
            for message in json.loads((folder / _WARNINGS).read_bytes()):
                warn(message)
            return folder
        with recording() as given:
            make_subject(folder.name, job.t1, folder.parent, overwrite=True)
        with atomic_write(folder / _WARNINGS, overwrite=True) as draft:
            draft.write_text(json.dumps(given), "utf-8")
    return folder


def head_of(job: Job, folder: Path) -> HeadModel:
    """Return a subject's head. One mesh serves any conductivities of its tissues."""
    conductivity: Any = job.conductivity
    painted = None
    if isinstance(conductivity, Mapping):
        painted = {k: v for k, v in conductivity.items() if isinstance(k, int)}
        conductivity = {k: v for k, v in conductivity.items() if k not in painted}
    if job.labels:
        require_file("labels", job.labels)
    options: dict = dict(
        tissues=job.tissues or 5,
        skull=job.skull or "auto",
        labels=job.labels,
        conductivity=painted or None,
        precision=job.precision,
        sources_in=job.sources_in,
    )
    if job.heads is None:
        head = make_head_from_subject(folder.name, folder.parent, **options)
        return make_head_model(head, conductivity)
    key = _digest(str(folder), *files_of(folder), *options.values())
    path = job.heads / f"{folder.name}-{key}-head.h5"
    with _alone(path):
        if path.is_file():
            for message in (head := read_head_model(path)).warnings:
                warn(message)
        else:
            head = make_head_from_subject(folder.name, folder.parent, **options)
            write_head_model(path, head)
            logger.info(f"Wrote {path}")
    return make_head_model(head, conductivity)


def _digest(*parts: object) -> str:
    texts = (fingerprint(p) if isinstance(p, Path) else repr(p) for p in parts)
    return hashlib.sha256(ascii([PACKAGE_DIGEST, *texts]).encode()).hexdigest()[:10]


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Wait for any other job that is making the same thing."""
    while True:
        with claimed(path) as ours:
            if ours:
                yield
                return
        time.sleep(_SECONDS_BETWEEN_TRIES)


def coregistration_of(info: mne.Info, folder: Path) -> mne.Transform:
    """Coregister a recording automatically, if the subject has what that takes."""
    try:
        return coregister(info, folder.name, folder.parent)
    except (OSError, RuntimeError) as error:
        raise ValueError(
            f"{folder.name} cannot be coregistered automatically "
            f"({str(error).splitlines()[0]}). Give a trans, from mne coreg."
        ) from error


def sources_of(job: Job, head: HeadModel, folder: Path | None) -> mne.SourceSpaces:
    """Make the source space that a job names: by default the cortex, or a 5 mm grid."""
    has_cortex = folder is not None and all(
        (folder / f"surf/{side}.{name}").is_file()
        for side in ("lh", "rh")
        for name in ("white", "sphere")
    )
    spacing = job.src or ("oct6" if has_cortex else 5.0)
    subject, subjects_dir = (folder.name, folder.parent) if folder else (None, None)
    if isinstance(spacing, float):
        has_mri = folder is not None and (folder / "mri/T1.mgz").is_file()
        return setup_volume_source_space(
            subject if has_mri else None,
            spacing,
            bem=head,
            mindist=job.mindist,
            subjects_dir=subjects_dir,
        )
    if not has_cortex:
        raise ValueError(
            f"The source space {spacing} needs a subject with FreeSurfer's white and "
            "sphere surfaces. For a grid, give src its spacing in millimetres."
        )
    return mne.setup_source_space(
        subject, spacing, subjects_dir=subjects_dir, add_dist="patch"
    )
