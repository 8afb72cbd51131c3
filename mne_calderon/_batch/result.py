"""What became of one row of a table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .table import Row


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


def result_of(row: Row, status: str, **outcome: Any) -> JobResult:
    """Return the result of a row."""
    out = row.job.out if row.job else None
    return JobResult(row.line, row.subject, out, status, **outcome)
