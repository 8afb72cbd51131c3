"""Compute the forward solutions of a cohort."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mne.utils import logger

from .._runtime.messages import listed
from .._runtime.progress import info_log
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .execution import execute, settled
from .pages import check_cohort_page, cohort_path, write_cohort_page
from .summary import (
    JobResult,
    check_summary,
    describe,
    save_summary,
    summary_path,
    write_summary,
)
from .table import Row, read_table

_SECONDS_BETWEEN_TRIES = 0.5

Executor = Callable[[list[Row]], Iterator[tuple[Row, JobResult | None]]]


@verbose
def run_batch(
    table: str | PathLike,
    *,
    scheduler: Any = None,
    summary: str | PathLike | None = None,
    overwrite: bool = False,
    reports: bool = True,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> list[JobResult]:
    """Compute and write a forward solution for each row of a table.

    Its trans, its transfer and its report are written beside it. Rows with the same
    subject, head and sensors share one solve.

    A row that fails does not stop the others, and does not raise: look at the statuses.
    A row whose output is up to date is skipped. Batches that run at once share the rows
    that they have in common.

    Parameters
    ----------
    table : path-like
        A CSV or TSV file with the columns ``info``, ``trans``, ``src``, ``bem`` and
        ``out``, and optionally ``subject`` and any other option of ``mne_calderon
        forward``. With ``subject`` or ``t1`` in place of ``bem``, the head is made, and
        ``trans`` and ``src`` are optional. Paths are relative to the table's folder.
    scheduler : str | distributed.Client | None
        The address of a Dask scheduler, or a client, which is left open. The workers
        must see the files at the same paths. None runs the rows here, one by one.
        If all workers go and none comes back, the rows that are left fail.
    summary : path-like | None
        The CSV file that lists the results, rewritten as they come. None is
        ``NAME-summary.csv`` beside the table ``NAME.csv``. If it cannot be written at
        the end, a warning says where the results went instead.
    overwrite : bool
        Whether to replace outputs that no batch wrote. Those that a batch wrote are
        replaced whenever they are out of date.
    reports : bool
        Whether to write a report beside each output, as ``NAME-fwd.fif.html``, and a
        page that lists them beside the summary.
    n_jobs : int | None
        The most cores for a row that does not set its own. None is all that this
        process may use, or all the threads of a Dask worker.
    %(verbose)s

    Returns
    -------
    results : list of JobResult
        One for each row, in the table's order.
    """
    table = Path(table).expanduser().absolute()
    path = summary_path(table) if summary is None else Path(summary).expanduser()
    results = run_rows(read_table(table), path, scheduler, overwrite, n_jobs, reports)
    save_summary(path, results)
    return results


def run_rows(
    rows: list[Row],
    summary: Path,
    scheduler: Any,
    overwrite: bool,
    n_jobs: int | None,
    reports: bool,
) -> list[JobResult]:
    """Run the rows, and keep the summary up to date as far as it can be written."""
    with use_threads(n_jobs):  # refuses a wrong value once, and not in every row
        rows = [_with_defaults(row, overwrite, n_jobs, reports) for row in rows]
    check_summary(summary)
    if reports:
        check_cohort_page(cohort_path(summary))
    results: list[JobResult] = []
    row_at = {row.line: row for row in rows}
    with ExitStack() as stack:
        for result in _results(rows, scheduler, stack):
            results = sorted([*results, result], key=lambda result: result.line)
            log = logger.warning if result.message else logger.info
            log(f"[{len(results)}/{len(rows)}] {describe(row_at[result.line], result)}")
            # On Windows, a spreadsheet locks the file while somebody looks at it.
            with suppress(OSError):
                if reports:
                    write_cohort_page(cohort_path(summary), results, row_at)
            with suppress(OSError):
                write_summary(summary, results)
    return results


def _with_defaults(row: Row, overwrite: bool, n_jobs: int | None, report: bool) -> Row:
    if row.job is None:
        return row
    job = row.job._replace(
        overwrite=overwrite or row.job.overwrite,
        report=report,
        n_jobs=n_jobs if row.job.n_jobs is None else row.job.n_jobs,
    )
    return row._replace(job=job)


def _results(rows: list[Row], scheduler: Any, stack: ExitStack) -> Iterator[JobResult]:
    """Yield first what needs no solve, so that a user sees faulty rows at once."""
    execute_all: Executor = _execute_here
    if scheduler is not None:
        from .cluster import WorkerWatch, connected, execute_on_cluster  # needs Dask

        client = stack.enter_context(connected(scheduler))
        execute_all = partial(execute_on_cluster, client, WorkerWatch(client))
    to_solve = []
    for row in rows:
        if (result := settled(row)) is None:
            to_solve.append(row)
        else:
            yield result
    yield from _until_all_end(to_solve, execute_all)


def _execute_here(rows: list[Row]) -> Iterator[tuple[Row, JobResult | None]]:
    return ((row, execute(row, info_log())) for row in rows)


def _until_all_end(rows: list[Row], execute_all: Executor) -> Iterator[JobResult]:
    """Come back to the rows that another batch has: it may fail, or be killed."""
    announced = False
    while rows:
        taken = []
        for row, result in execute_all(rows):
            if result is None:
                taken.append(row)
            else:
                yield result
        if taken and not announced:
            titles = listed(row.title for row in taken)
            logger.info(f"Waiting for another batch, which has: {titles}")
            announced = True
        if len(taken) == len(rows):
            time.sleep(_SECONDS_BETWEEN_TRIES)
        rows = taken
