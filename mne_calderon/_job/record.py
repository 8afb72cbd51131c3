"""The record beside an output, by which a rerun knows that it is up to date."""

import json
import os
from pathlib import Path
from typing import Any

from .. import __version__
from .._api.head_from_surfaces import is_template
from .._io.fingerprints import MESHER_DIGEST, SOLVER_DIGEST, fingerprint
from .._io.reading import reading
from .._io.writing import atomic_write
from .._mesh_formats.geom import read_geom
from .._sensors.files import sidecar_of
from .inputs import cond_files_of, require_file
from .options import Job
from .outputs import has_companions
from .report import report_path
from .subjects import located_subject

_FORMAT = "mne_calderon batch record"
_FORMAT_VERSION = 1
_NO_BEARING_ON_RESULT = [
    "out",
    "n_jobs",
    "overwrite",
    "report",
    "subjects_dir",
    "home",
    "heads",
    "renews",
    "runs",
]


def record_path(out: Path) -> Path:
    """Return where the record of an output is kept."""
    return out.with_name(out.name + ".json")


def recipe_of(job: Job) -> dict[str, Any]:
    """Return all that decides a job's result, with files by content and not by name."""

    def describe(option: str, value: Any) -> Any:
        if isinstance(value, Path):
            if option == "bem" and is_template(value):
                return MESHER_DIGEST
            if option == "sidecars":  # which the job may never have to read
                return fingerprint(value) if value.exists() else "missing"
            require_file(option, value)
            return fingerprint(value)
        if isinstance(value, dict):
            return [list(pair) for pair in value.items()]
        if isinstance(value, tuple):
            return [describe(option, item) for item in value]
        return value

    options = job._replace(bem=job.bem + _files_behind(job))._asdict()
    if job.like and os.path.realpath(job.like) == os.path.realpath(job.out):
        options["like"] = "the output"  # whose fingerprint the record holds too
    recipe: dict[str, Any] = {"mne_calderon": __version__, "code": SOLVER_DIGEST}
    if isinstance(job.montage, Path) and (sidecar := sidecar_of(job.montage)):
        recipe["coordsystem"] = fingerprint(sidecar)
    if subject := located_subject(job):
        files = subject.inputs()
        if job.t1:  # the scan stands for what is made of it, which may not exist yet
            files = {k: v for k, v in files.items() if subject.made.get(k) != v}
        recipe.update(anatomy=MESHER_DIGEST, subject_files=files)
    return recipe | {
        name: describe(name, value)
        for name, value in options.items()
        if name not in _NO_BEARING_ON_RESULT
    }


def _files_behind(job: Job) -> tuple[Path, ...]:
    """Return the files that a ``.geom`` file brings in."""
    if not job.bem or job.bem[0].suffix.lower() != ".geom":
        return ()
    with reading(job.bem[0]) as path:
        used = cond_files_of(path) if job.conductivity is None else []
        return (*read_geom(path).files, *used)


def read_record(out: Path) -> dict[str, Any] | None:
    """Return the record of an output; None if a batch did not leave one."""
    try:
        record = json.loads(record_path(out).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        return None
    if record.get("format_version") != _FORMAT_VERSION:
        raise ValueError(
            f"{record_path(out)} is from another version of mne_calderon. Upgrade, or "
            "delete it and its output."
        )
    return record


def recorded_outcome(job: Job, recipe: dict[str, Any]) -> dict[str, Any] | None:
    """Return how the job went, if its output is there, intact and up to date."""
    record = read_record(job.out)
    if record is None or record.get("recipe") != recipe or not job.out.is_file():
        return None
    intact = record.get("output") == fingerprint(job.out)
    intact &= has_companions(job.out, record.get("solve"))
    if job.report and not record.get("report_failed"):
        intact &= report_path(job.out).is_file()
    return record.get("outcome") if intact else None


def write_record(
    out: Path,
    recipe: dict[str, Any],
    output: str,
    solve: str,
    outcome: dict[str, Any],
    report_failed: bool = False,
) -> None:
    """Record what an output and a solve, given by their digests, were made from."""
    record = dict(
        format=_FORMAT,
        format_version=_FORMAT_VERSION,
        recipe=recipe,
        output=output,
        solve=solve,
        outcome=outcome,
        report_failed=report_failed,
    )
    with atomic_write(record_path(out), overwrite=True) as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
