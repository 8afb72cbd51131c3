"""Run one row in this process, whatever goes wrong with it."""

import time

from mne.utils import logger

from .._job.run import earlier_outcome, update_job
from .._runtime.messages import explain
from .._runtime.progress import Listener, announcing
from .allocator import reusing_memory
from .summary import JobResult, result_of
from .table import Row


def settled(row: Row) -> JobResult | None:
    """Return the result of a row that needs no solve: it is faulty, or up to date."""
    if row.job is None:
        return result_of(row, "failed", message=row.fault)
    try:
        outcome = earlier_outcome(row.job)
        return result_of(row, "skipped", **outcome) if outcome else None
    except Exception as error:
        return result_of(row, "failed", message=explain(error))


def execute(
    row: Row, log: Listener, memory_limit: float | None = None
) -> JobResult | None:
    """Compute a row's output, or return None at once if another batch is at it.

    ``log`` gets a line as each stage begins.
    """
    assert row.job is not None
    start = time.perf_counter()

    def tell(activity: str) -> None:
        log(f"    {row.title}, {time.perf_counter() - start:.0f} s: {activity}")

    try:
        with reusing_memory(), announcing(tell):
            ended = update_job(row.job, row.subject, memory_limit)
        return result_of(row, ended[0], **ended[1]) if ended else None
    except Exception as error:
        logger.debug(f"Line {row.line} failed", exc_info=True)
        seconds = time.perf_counter() - start
        return result_of(row, "failed", seconds=seconds, message=explain(error))
