"""A job for each recording of a BIDS folder."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mne.utils import logger

from .._batch.table import Row
from .._job.options import TEMPLATE, ElectrodeFile, Job, Sidecars, make_job
from .._job.record import record_path
from .._job.sidecars import read_tsv
from .._job.subjects import has_cortex
from .._runtime.messages import explain, listed
from .anatomy import (
    Scan,
    existing_subject,
    landmarks_of,
    scan_of,
    template_subject,
)
from .files import (
    Recording,
    entities_of,
    listing,
    participants_of,
    read_json,
    recordings_of,
)

_CAP_FIELDS = (
    *("CapManufacturer", "CapManufacturersModelName", "EEGPlacementScheme"),
    *("Manufacturer", "ManufacturersModelName"),
)
_OF_ONE_PARTICIPANT = "trans", "labels"  # if they are files


class Selection(NamedTuple):
    """The labels of the recordings to compute, with no prefix. Empty means all."""

    subject: Sequence[str] = ()
    session: Sequence[str] = ()
    task: Sequence[str] = ()


def select_recordings(
    root: Path, selection: Selection, options: Mapping[str, Any]
) -> list[Recording]:
    """List the recordings that are asked for, and refuse a label that has none."""
    if not (participants := participants_of(root)):
        raise FileNotFoundError(
            f"{root} is not a BIDS folder: it has no folder sub-LABEL. Give the folder "
            "that has dataset_description.json."
        )
    asked = [f"sub-{label}" for label in selection.subject]
    if unknown := [name for name in asked if name not in participants]:
        raise ValueError(
            f"{root} has no {listed(unknown)}, but {listed(participants)}."
        )
    recordings = [
        recording
        for name in dict.fromkeys(asked or participants)
        for recording in recordings_of(root, name)
    ]
    for key, labels in selection._asdict().items():
        found = [entities_of(own.path).get(key) for own in recordings]
        if unknown := [label for label in labels if label not in found]:
            known = listed(sorted(set(filter(None, found)))) or "none"
            raise ValueError(
                f"No EEG, MEG or iEEG recording has the {key} {listed(unknown)}. They "
                f"have: {known}."
            )
        pairs = zip(recordings, found, strict=True)
        recordings = [own for own, label in pairs if not labels or label in labels]
    if not (recordings := [own for own in recordings if _is_wanted(own, options)]):
        raise ValueError(f"{root} has no EEG, MEG or iEEG recording to compute.")
    _check_scope(recordings, options)
    return recordings


def _is_wanted(recording: Recording, options: Mapping[str, Any]) -> bool:
    if recording.datatype == "ieeg" or options.get(recording.datatype, True):
        return True
    if recording.datatype == "eeg" or not options.get("eeg", True):
        return False
    # An MEG recording may have EEG too.
    paths = recording.nearest("channels.tsv")[:1]
    try:
        return any(
            r.get("type", "").upper() == "EEG" for p in paths for r in read_tsv(p)
        )
    except (OSError, ValueError):  # which its own row will report
        return True


def _check_scope(recordings: list[Recording], options: Mapping[str, Any]) -> None:
    is_one = len({own.participant for own in recordings}) == 1
    for name in _OF_ONE_PARTICIPANT:
        if isinstance(options.get(name), Path) and not is_one:
            raise ValueError(
                f"The {name} file {options[name]} cannot be that of every participant. "
                "Name one with --participant-label."
            )


def make_rows(
    recordings: Sequence[Recording], out: Path, options: Mapping[str, Any]
) -> list[Row]:
    """Return a row for each recording. A fault is kept with its row, and not raised."""
    rows = []
    for line, recording in enumerate(recordings, 1):
        try:
            job = _job_of(recording, out, options)
            subject = job.subject or (TEMPLATE if job.bem == (Path(TEMPLATE),) else "")
            rows.append(Row(line, subject, job, recording=recording.name))
        except Exception as error:  # whatever a sidecar holds, the others go on
            logger.debug(f"{recording.name} failed", exc_info=True)
            fault = f"{recording.path.name}: {explain(error)}"
            rows.append(Row(line, recording.participant, None, fault, recording.name))
    pairs = zip(recordings, rows, strict=True)
    bare = dict.fromkeys(
        own.participant for own, row in pairs if row.subject == TEMPLATE
    )
    if bare and "bem" not in options:
        logger.info(f"The template stands in for those with no T1: {listed(bare)}")
    return _with_runs(rows)


def _with_runs(rows: list[Row]) -> list[Row]:
    """Tell each MEG run of a head that is taken for still of its session's others."""
    sessions = defaultdict(list)
    for k, row in enumerate(rows):
        if (job := row.job) and job.out.parent.name == "meg" and not job.head_pos:
            sessions[job.out.parent].append((k, job))
    for members in sessions.values():
        runs: Any = tuple(
            (job.info, job.sidecars and job.sidecars.kit) for _, job in members
        )
        for k, job in members:
            rows[k] = rows[k]._replace(job=job._replace(runs=runs))
    return rows


def _job_of(recording: Recording, out: Path, options: Mapping[str, Any]) -> Job:
    if recording.path.suffix in (".json", ".eeg", ".vmrk", ".fdt"):
        raise FileNotFoundError("The recording that it belongs to is missing.")
    electrodes, intended = _electrodes_of(recording)
    scan = None if "bem" in options else scan_of(recording, intended)
    metadata = recording.metadata()
    sidecars = Sidecars(
        channels=next(iter(recording.nearest("channels.tsv")), None),
        electrodes=electrodes,
        cap=" | ".join(str(metadata[key]) for key in _CAP_FIELDS if key in metadata),
        kit=_kit_files_of(recording),
    )
    if scan:
        marks = landmarks_of(scan, recording)
        sidecars = sidecars._replace(
            scan=scan.path, landmarks=marks, has_other_scans=scan.has_rivals
        )
    job = make_job({**options, "info": recording.path, "out": out})._replace(
        sidecars=sidecars,
        ieeg=recording.datatype == "ieeg" or options.get("ieeg", False),
        head_pos=_head_pos_of(recording),
        heads=out / "heads",
        subjects_dir=options.get("subjects_dir", out / "subjects"),
        renews="subjects_dir" not in options,
    )
    job, is_cortical = _with_anatomy(job, recording, scan)
    is_grid = isinstance(job.src, float) or not (job.src or is_cortical)
    return job._replace(out=_output_of(recording, out, job.ieeg, is_grid))


def _with_anatomy(
    job: Job, recording: Recording, scan: Scan | None
) -> tuple[Job, bool]:
    """Give a job its subject or the template, and tell whether that has a cortex."""
    assert job.subjects_dir
    template = template_subject(recording.root, job.subjects_dir)
    subject = None if job.bem else existing_subject(recording, scan, job.subjects_dir)
    is_of_scan = (
        subject and not subject.is_freesurfers and scan and subject.name == scan.subject
    )
    if scan and (is_of_scan or not subject):
        job = job._replace(subject=scan.subject, t1=scan.path)
        return job, not subject or has_cortex(subject.folder)
    if subject:
        job = job._replace(subject=subject.name, subjects_dir=subject.folder.parent)
        return job, has_cortex(subject.folder)
    job = job._replace(bem=job.bem or (Path(TEMPLATE),), skull=None, labels=None)
    if template and job.bem == (Path(TEMPLATE),):
        job = job._replace(src=job.src or "oct6", subjects_dir=template.folder.parent)
    return job, False


def _output_of(recording: Recording, out: Path, ieeg: bool, is_grid: bool) -> Path:
    """Name a Forward. One that is there keeps its name, so no stale twin is left."""
    folder = out / recording.path.parent.relative_to(recording.root)
    plain, packed, hdf5 = (
        folder / f"{recording.stem}_fwd{end}" for end in (".fif", ".fif.gz", ".h5")
    )
    if ieeg:
        return hdf5
    earlier = (path for path in (plain, packed, hdf5) if record_path(path).is_file())
    # A grid's file is mostly MNE's table of the MRI's voxels, which packs well.
    return next(earlier, packed if is_grid else plain)


def _electrodes_of(recording: Recording) -> tuple[tuple[ElectrodeFile, ...], list[str]]:
    """Find the electrodes in each space, and the images that they are meant for."""
    files, images = [], []
    for path in recording.nearest("electrodes.tsv"):
        sidecar = next(iter(recording.nearest("coordsystem.json", path)), None)
        named = read_json(sidecar).get("IntendedFor", []) if sidecar else []
        named = [str(own) for own in (named if isinstance(named, list) else [named])]
        own = rf"(^|[:/]){re.escape(recording.participant)}/.*_T1w\.nii(\.gz)?$"
        is_on_scan = any(re.search(own, n) and "derivatives" not in n for n in named)
        files.append(ElectrodeFile(path, sidecar, is_on_scan))
        images += named
    return tuple(files), images


def _head_pos_of(recording: Recording) -> tuple[Path] | None:
    """Find a run's movement, for which BIDS has no file, by MNE-BIDS-Pipeline's name.

    A ``_headshape.pos`` holds digitised points, and no movement.
    """
    names = (f"{recording.stem}_headpos{end}" for end in (".pos", ".txt"))
    paths = (recording.path.with_name(name) for name in names)
    return next(((path,) for path in paths if os.path.lexists(path)), None)


def _kit_files_of(recording: Recording) -> tuple[Path, ...]:
    """Find a KIT recording's digitised landmarks, head shape and markers, or none."""
    if recording.path.suffix not in (".con", ".sqd"):
        return ()
    folder, entities = recording.path.parent, entities_of(recording.path)
    points = [listing(folder, f"*_acq-{kind}_headshape.*") for kind in ("ELP", "HSP")]
    markers = []
    for path in listing(folder, "*_markers.*"):
        own = entities_of(path)
        # mne-bids puts the run into the label, as in acq-run01pre.
        if found := re.match(r"run0*(\d*)", own.pop("acquisition", "")):
            own["run"] = found[1]
        if own.items() <= entities.items():
            markers.append(path)
    return (points[0][0], points[1][0], *markers) if all([*points, markers]) else ()
