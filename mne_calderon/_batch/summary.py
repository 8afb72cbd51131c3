"""What became of each row: as a result, in a CSV file and as a line of the log."""

import csv
import os
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from .._io.writing import atomic_write, check_output
from .._runtime.messages import printable, warn
from .table import Row

_FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class JobResult:
    """What became of one row of the table given to `run_batch`.

    Attributes
    ----------
    line : int
        The row's line in the table, from 1.
    subject : str
        Its cell under ``subject``, or an empty string.
    out : pathlib.Path | None
        Its output; None if the row could not be read.
    status : str
        ``"done"``, ``"skipped"`` (the output was up to date) or ``"failed"``.
    seconds : float | None
        The wall time of the run that made the output, or of the one that failed.
    iterations : int | None
        As in `SolveReport`; None if the job failed.
    residual : float | None
        As in `SolveReport`; None if the job failed.
    message : str
        Why the job failed, or else the warnings of the run that made the output.
    """

    line: int
    subject: str
    out: Path | None
    status: str
    seconds: float | None = None
    iterations: int | None = None
    residual: float | None = None
    message: str = ""


_HEADER = [field.name for field in fields(JobResult)] + ["format_version"]


def result_of(row: Row, status: str, **outcome: Any) -> JobResult:
    """Return the result of a row."""
    out = row.job.out if row.job else None
    return JobResult(row.line, row.subject, out, status, **outcome)


def summary_path(table: Path) -> Path:
    """Return where a table's summary goes unless told otherwise."""
    return table.with_name(f"{table.stem}-summary.csv")


def check_summary(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds anything but a summary."""
    if path.is_file():
        with open(path, "rb") as file:  # which a spreadsheet may have saved again
            first = file.readline(1000)
        if not all(name.encode() in first for name in _HEADER):
            raise FileExistsError(
                f"{path} exists and is not the summary of a batch. Move it, or choose "
                "another name with the option summary."
            )
    check_output(path, overwrite=True)


def write_summary(path: Path, results: Iterable[JobResult]) -> None:
    """Write a row for each result; the byte-order mark tells Excel that it is UTF-8."""
    with (
        atomic_write(path, overwrite=True) as draft,
        open(draft, "w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_HEADER)
        for result in results:
            writer.writerow([*map(_cell, astuple(result)), _FORMAT_VERSION])


def save_summary(path: Path, results: Sequence[JobResult]) -> Path | None:
    """Write the last summary, elsewhere if need be, and return where it is."""
    try:
        write_summary(path, results)
    except OSError as error:
        spare = _write_spare(path, results)
        outcome = f"The summary is in {spare} instead. " if spare else ""
        warn(f"{error} {outcome}The outputs are kept, and a rerun skips them.")
        return spare
    return path


def _write_spare(path: Path, results: Sequence[JobResult]) -> Path | None:
    name = f"{path.stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}{path.suffix}"
    with suppress(OSError):
        write_summary(path.with_name(name), results)
        return path.with_name(name)
    with suppress(OSError):
        spare = Path(tempfile.mkdtemp(prefix="mne_calderon-"), path.name)
        write_summary(spare, results)
        return spare
    return None


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(f"{value:.4g}")
    if isinstance(value, str | Path) and str(value).startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would evaluate it
    return value


def describe(row: Row, result: JobResult) -> str:
    """Return one line for a terminal."""
    text = f"{row.title}: {result.status}"
    if result.iterations is not None:
        text += (
            f", {result.seconds:.1f} s, {result.iterations} iteration(s), "
            f"residual {result.residual:.1e}"
        )
    text += f". {result.message}" if result.message else ""
    return printable(text)
