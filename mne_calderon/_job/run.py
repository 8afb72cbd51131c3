"""Run a job: once as the forward command does, or with a record as a batch does."""

import time
from contextlib import suppress
from typing import Any

import psutil
from mne.utils import logger, use_log_level

from .._api.forward_file import check_forward_output, write_forward_solution
from .._io.claims import claim_path, claimed
from .._io.fingerprints import fingerprint
from .._io.writing import atomic_write, check_output
from .._runtime.catching import catching_warnings
from .._runtime.messages import explain
from .._runtime.threads import use_threads
from .._viz.findings import doubts_of
from .options import Job
from .preparation import prepare_job, solve_job
from .record import read_record, recipe_of, record_path, recorded_outcome, write_record
from .report import report_path, write_report
from .sensors import write_trans

Outcome = dict[str, Any]  # the seconds, iterations, residual and message


def run_job(job: Job) -> None:
    """Compute a job's output, with no record and no report."""
    check_forward_output(job.out, overwrite=job.overwrite)
    with use_threads(job.n_jobs):
        fwd, _ = solve_job(prepare_job(job))
    if job.like is None:
        write_trans(job.out, fwd)
    write_forward_solution(job.out, fwd, overwrite=job.overwrite)
    logger.info(f"Wrote {job.out}: {fwd['nchan']} channels, {fwd['nsource']} sources")


def earlier_outcome(job: Job) -> Outcome | None:
    """Return how a job went, if its output is up to date."""
    outcome = recorded_outcome(job, recipe_of(job))
    if outcome and claim_path(job.out).exists():  # a killed run's, with its drafts
        with suppress(OSError), claimed(job.out):
            pass
    return outcome


def update_job(
    job: Job, name: str, memory_limit: float | None = None
) -> tuple[str, Outcome] | None:
    """Bring an output up to date, within a limit in bytes on this process's memory.

    Return "done" or "skipped" and the outcome, or at once None if another run has it.
    """
    start = time.perf_counter()
    with claimed(job.out) as ours:
        if not ours:
            return None
        recipe = recipe_of(job)  # first, so that a change during the solve is noticed
        if outcome := recorded_outcome(job, recipe):  # another run has computed it
            return "skipped", outcome
        return "done", _compute(job, name, recipe, memory_limit, start)


def _compute(
    job: Job,
    name: str,
    recipe: dict[str, Any],
    memory_limit: float | None,
    start: float,
) -> Outcome:
    may_replace = job.overwrite or read_record(job.out) is not None
    check_forward_output(job.out, overwrite=may_replace)
    check_output(record_path(job.out), overwrite=may_replace)
    if job.report:
        check_output(report_path(job.out), overwrite=may_replace)
    with (
        use_threads(job.n_jobs),
        use_log_level("warning"),  # above which MNE gives no warnings to catch
        catching_warnings() as caught,
    ):
        prepared = prepare_job(job)
        _require_within(prepared.estimated_bytes, memory_limit)
        fwd, transfer = solve_job(prepared)
        if job.like is None:
            write_trans(job.out, fwd)
        doubts = doubts_of(prepared.head, map(str, caught))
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
