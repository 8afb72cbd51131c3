"""The ``batch`` command."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from .._batch.pages import cohort_path
from .._batch.run import run_rows
from .._batch.summary import save_summary, summary_path
from .._batch.table import Row, read_table
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Run a table of jobs, and fail if any of them does, or the summary."""
    table = arguments.table.expanduser()
    summary = (arguments.summary or summary_path(table)).expanduser()
    return run_and_tally(read_table(table.absolute()), summary, arguments)


def run_and_tally(rows: list[Row], summary: Path, arguments: Namespace) -> int:
    """Run some rows, say how they went, and return the exit code."""
    results = run_rows(
        rows,
        summary,
        arguments.scheduler,
        arguments.overwrite,
        given_options(arguments).get("n_jobs"),
        arguments.reports,
    )
    saved = save_summary(summary, results)
    counts = Counter(result.status for result in results)
    tally = ", ".join(f"{counts[s]} {s}" for s in ("done", "skipped", "failed"))
    if n_warned := sum(bool(r.message) and r.status != "failed" for r in results):
        tally += f"; {n_warned} with warnings"
    print(f"{tally}. The summary " + (f"is in {saved}" if saved else "was not written"))
    if arguments.reports and cohort_path(summary).is_file():
        print(f"The reports are listed in {cohort_path(summary)}")
    return 1 if counts["failed"] or saved != summary else 0
