"""The summary of a batch, as a CSV file and as lines of the log."""

import csv
import os
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path

from mne.utils import warn

from .._io.atomic import atomic_write, check_output
from .result import JobResult

_FORMAT_VERSION = 1
_HEADER = [field.name for field in fields(JobResult)] + ["format_version"]
_FORMULA_STARTS = ("=", "+", "-", "@")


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


def describe(result: JobResult) -> str:
    """Return one line for a terminal, without any control character of the table's."""
    name = result.subject or (result.out.name if result.out else "")
    text = f"Line {result.line}{f' ({name})' if name else ''}: {result.status}"
    if result.iterations is not None:
        text += (
            f", {result.seconds:.1f} s, {result.iterations} iteration(s), "
            f"residual {result.residual:.1e}"
        )
    text += f". {result.message}" if result.message else ""
    return "".join(c if c.isprintable() else " " for c in text)
