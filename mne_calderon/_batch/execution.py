"""Run one row in this process, whatever goes wrong with it."""

import time
import warnings
from contextlib import suppress
from typing import Any

import psutil
from mne.utils import logger, use_log_level

from .._api.forward_file import check_forward_output, write_forward_solution
from .._io.claims import claim_path, claimed
from .._io.writing import atomic_write, check_output
from .._job.options import Job
from .._job.preparation import prepare_job, solve_job
from .._job.record import (
    fingerprint,
    read_record,
    recipe_of,
    record_path,
    recorded_outcome,
    report_path,
    write_record,
)
from .._runtime.messages import explain
from .._runtime.threads import use_threads
from .._viz.findings import doubts_of
from .allocator import reusing_memory
from .pages import write_report
from .summary import JobResult, result_of
from .table import Row


def settled(row: Row) -> JobResult | None:
    """Return the result of a row that needs no solve: it is faulty, or up to date."""
    if row.job is None:
        return result_of(row, "failed", message=row.fault)
    try:
        outcome = recorded_outcome(row.job, recipe_of(row.job))
        if not outcome:
            return None
        if claim_path(row.job.out).exists():  # a killed batch's, with its drafts
            with suppress(OSError), claimed(row.job.out):
                pass
        return result_of(row, "skipped", **outcome)
    except Exception as error:
        return result_of(row, "failed", message=explain(error))


def execute(row: Row, memory_limit: float | None = None) -> JobResult | None:
    """Compute a row's output, within a limit in bytes on this process's memory.

    Return None at once if another batch is computing it.
    """
    assert row.job is not None
    start = time.perf_counter()
    try:
        with claimed(row.job.out) as ours:
            if not ours:
                return None
            # First, so that a change during the solve is noticed later.
            recipe = recipe_of(row.job)
            if outcome := recorded_outcome(row.job, recipe):  # by another batch
                return result_of(row, "skipped", **outcome)
            outcome = _compute(row.job, row.subject, recipe, memory_limit, start)
            return result_of(row, "done", **outcome)
    except Exception as error:
        logger.debug(f"Line {row.line} failed", exc_info=True)
        seconds = time.perf_counter() - start
        return result_of(row, "failed", seconds=seconds, message=explain(error))


def _compute(
    job: Job,
    name: str,
    recipe: dict[str, Any],
    memory_limit: float | None,
    start: float,
) -> dict[str, Any]:
    may_replace = job.overwrite or read_record(job.out) is not None
    check_forward_output(job.out, overwrite=may_replace)
    check_output(record_path(job.out), overwrite=may_replace)
    if job.report:
        check_output(report_path(job.out), overwrite=may_replace)
    with (
        reusing_memory(),
        use_threads(job.n_jobs),
        use_log_level("warning"),  # above which MNE gives no warnings to catch
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", RuntimeWarning)
        prepared = prepare_job(job)
        _require_within(prepared.estimated_bytes, memory_limit)
        fwd, transfer = solve_job(prepared)
        doubts = doubts_of(prepared.head, (str(w.message) for w in caught))
    with (
        use_threads(job.n_jobs),
        use_log_level("warning"),
        atomic_write(job.out, overwrite=may_replace) as draft,
    ):
        write_forward_solution(draft, fwd)
        outcome = dict(
            seconds=time.perf_counter() - start,
            iterations=transfer.report.iterations,
            residual=transfer.report.residual,
            message=" ".join(doubts),
        )
        # Before the output appears: a process killed in between must not leave one
        # that the next run takes for somebody else's.
        write_record(job.out, recipe, output := fingerprint(draft), outcome)
        try:
            if may_replace:  # or it would describe the last output
                report_path(job.out).unlink(missing_ok=True)
            if job.report:
                write_report(job.out, name, transfer, prepared.sources, doubts)
        except Exception as error:  # the solve is worth more than its pictures
            fault = f"The report could not be made ({explain(error)})."
            outcome["message"] = " ".join([*doubts, fault])
            write_record(job.out, recipe, output, outcome, report_failed=True)
    return outcome


def _require_within(needed: float, limit: float | None) -> None:
    if limit is not None and needed > (
        left := limit - psutil.Process().memory_info().rss
    ):
        raise MemoryError(
            f"This job needs about {needed / 1e9:.3g} GB of memory, and its worker has "
            f"{max(left, 0) / 1e9:.3g} GB left. Start workers with more memory each."
        )
