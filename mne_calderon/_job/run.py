"""Run a job: once as the forward command does, or with a record as a batch does."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from mne.utils import logger, use_log_level

from .._api.forward_file import check_forward_output, write_forward_solution
from .._api.transfer import Transfer
from .._io.claims import claim_path, claimed
from .._io.fingerprints import fingerprint
from .._io.writing import atomic_write, check_output
from .._runtime.catching import catching_warnings
from .._runtime.messages import explain, recording, warn
from .._runtime.progress import announce
from .._runtime.threads import use_threads
from .._viz.findings import doubts_of
from .options import Job
from .outputs import write_companions
from .preparation import PreparedJob, prepare_job, solve_job
from .record import read_record, recipe_of, record_path, recorded_outcome, write_record
from .report import report_path, write_report
from .sharing import digest_of_solve, with_earlier_solve

Outcome = dict[str, Any]  # the seconds, iterations, residual and message


class _Computed(NamedTuple):
    draft: Path  # of the Forward
    prepared: PreparedJob
    transfer: Transfer
    solve: str  # its digest


def run_job(job: Job) -> None:
    """Compute a job's outputs, with no record."""
    check_forward_output(job.out, overwrite=job.overwrite)
    with use_threads(job.n_jobs):
        with recording() as given, _computing(job, job.overwrite) as done:
            sizes = len(done.transfer.ch_names), len(done.prepared.sources)
        logger.info("Wrote {}: {} channels, {} sources".format(job.out, *sizes))
        if fault := _renew_report(job, job.subject, done, given):
            warn(fault)


@contextmanager
def _computing(
    job: Job, overwrite: bool, memory_limit: float | None = None
) -> Iterator[_Computed]:
    """Write a job's trans and its transfer. Its Forward appears after the body."""
    prepared = prepare_job(job)
    digest = digest_of_solve(prepared.problem)
    session = prepared.session
    if session and session.estimated_bytes() > _bytes_left(memory_limit):
        session = None
    with with_earlier_solve(job, prepared.problem, digest, session) as problem:
        prepared = prepared._replace(problem=problem)
        _require_within(prepared.estimated_bytes, memory_limit)
        fwd, transfer = solve_job(prepared)
        with atomic_write(job.out, overwrite=overwrite) as draft:
            write_forward_solution(draft, fwd)
            write_companions(job, transfer, digest)
            yield _Computed(draft, prepared, transfer, digest)


def _renew_report(job: Job, name: str, done: _Computed, warnings: list[str]) -> str:
    """Write a report, or say why not: the solve is worth more than its pictures."""
    try:
        report_path(job.out).unlink(missing_ok=True)  # it describes the last output
        if job.report:
            announce("drawing the report")
            write_report(job.out, name, done.transfer, done.prepared.sources, warnings)
    except Exception as error:
        return f"The report could not be made ({explain(error)})."
    return ""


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
        _computing(job, may_replace, memory_limit) as done,
    ):
        doubts = doubts_of(done.prepared.head, map(str, caught))
        outcome = dict(
            seconds=time.perf_counter() - start,
            iterations=done.transfer.report.iterations,
            residual=done.transfer.report.residual,
            message=" ".join(doubts),
        )
        # Before the output appears: a process killed in between must not leave one
        # that the next run takes for somebody else's.
        digests = fingerprint(done.draft), done.solve
        write_record(job.out, recipe, *digests, outcome)
        if fault := _renew_report(job, name, done, doubts):
            outcome["message"] = " ".join([*doubts, fault])
            write_record(job.out, recipe, *digests, outcome, report_failed=True)
    return outcome


def _bytes_left(limit: float | None) -> float:
    return math.inf if limit is None else limit - psutil.Process().memory_info().rss


def _require_within(needed: float, limit: float | None) -> None:
    if needed > (left := _bytes_left(limit)):
        raise MemoryError(
            f"This job needs about {needed / 1e9:.3g} GB of memory, and its worker has "
            f"{max(left, 0) / 1e9:.3g} GB left. Start workers with more memory each."
        )
