"""Run rows on Dask workers: one at a time on each, with all its cores and memory."""

import threading
import uuid
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from time import monotonic
from typing import Any

from mne.utils import logger

from .._io.fingerprints import INSTALL_DIGEST
from .._runtime.messages import explain, warn
from .._runtime.progress import info_log
from .execution import execute
from .summary import JobResult, result_of
from .table import Row

# In seconds without a worker.
_IN_THE_QUEUE = 120.0  # before the first one: warn
_RESTART = 20.0  # after the last one, which its nanny may bring back: warn
_NONE_REQUESTED = 45.0  # give up, if the cluster object expects no other
_NOT_KNOWN = 900.0  # give up, if there is only the scheduler's address

NO_WORKER_LEFT = (
    "The cluster has no worker left, as when they reach their walltime or are removed. "
    "Start workers, with a longer walltime, and rerun the batch, which skips what is "
    "finished."
)

try:
    import distributed
except ImportError as error:
    raise ImportError(
        'A batch on a cluster needs Dask. In the clone, run: pip install ".[dask]".'
    ) from error

_USABLE_MEMORY = 0.9  # of a worker's limit; by default Dask ends it at 0.95
_SECONDS_BETWEEN_LOOKS = 1.0  # for workers that have joined
_SECONDS_TO_FETCH = 10.0
_one_job_at_a_time = threading.Lock()


class WorkerWatch:
    """Follows the workers of a Dask client through one batch."""

    def __init__(self, client: Any) -> None:
        self._cluster = client.cluster
        self._had_workers = self._warned = False
        self._none_since: float | None = None

    def gives_up(self, n_workers: int) -> bool:
        """Take note of the number of workers, and tell whether waiting is in vain."""
        if n_workers:
            self._had_workers, self._warned, self._none_since = True, False, None
            return False
        if self._none_since is None:
            self._none_since = monotonic()
        waited = monotonic() - self._none_since
        if not self._warned and waited > (
            _RESTART if self._had_workers else _IN_THE_QUEUE
        ):
            self._warned = True
            warn(self._warning())
        if self._cluster is None:
            return self._had_workers and waited > _NOT_KNOWN
        requested = getattr(self._cluster, "requested", ())
        return self._had_workers and not requested and waited > _NONE_REQUESTED

    def _warning(self) -> str:
        if self._had_workers:
            return (
                "All Dask workers are gone: they reached their walltime, died or were "
                "removed. The batch waits for others. Start some, or interrupt it and "
                "rerun it later, which skips what is finished."
            )
        return (
            f"No Dask worker has joined in {_IN_THE_QUEUE:g} s, and the batch goes on "
            "waiting. Unless they are in the cluster's queue, start some, or see "
            "their logs."
        )


@contextmanager
def connected(scheduler: Any) -> Iterator["distributed.Client"]:
    """Yield the client that is given, or one of our own for an address."""
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise ValueError(
            f"scheduler must be an address or a distributed.Client, got {scheduler!r}. "
            "For a cluster object, pass Client(cluster)."
        )
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check that it is "
            "running, and give its address as in tcp://HOST:8786."
        ) from error
    with client:
        yield client


def execute_on_cluster(
    client: Any, watch: WorkerWatch, rows: Sequence[Row]
) -> Iterator[tuple[Row, JobResult | None]]:
    """Yield rows as they end, each with what `execute` returned for it.

    Dask itself reruns the job of a worker that dies.

    Dask would start a task on each of a worker's threads, so rows are held back here
    until a worker is free.
    """
    waiting = deque(_taking_turns(rows))
    running: dict[Any, tuple[Row, str | None]] = {}
    topic, log = f"mne_calderon-{uuid.uuid4().hex}", info_log()
    client.subscribe_topic(topic, lambda event: log(event[1]))
    try:
        while waiting or running:
            tasks = _tasks_by_worker(client)
            if watch.gives_up(len(tasks)):
                for row in (*(row for row, _ in running.values()), *waiting):
                    yield row, result_of(row, "failed", message=NO_WORKER_LEFT)
                return
            for worker in _free_workers(tasks, running)[: len(waiting)]:
                row = waiting.popleft()
                future = client.submit(
                    _execute_on_worker,
                    row,
                    INSTALL_DIGEST,
                    topic,
                    key=f"forward-{uuid.uuid4().hex}",
                    workers=worker,
                    allow_other_workers=worker is not None,
                )
                running[future] = row, worker
            with (
                client.as_current(),
                suppress(distributed.TimeoutError, distributed.CancelledError),
            ):
                distributed.wait(
                    list(running), _SECONDS_BETWEEN_LOOKS, "FIRST_COMPLETED"
                )
            for future in [future for future in running if future.done()]:
                row, _ = running[future]
                try:
                    result = _collect(future, row)
                except distributed.TimeoutError:  # it may have gone with its worker
                    continue
                del running[future]
                yield row, result
    finally:
        if client.status == "running":
            client.cancel(list(running))
            client.unsubscribe_topic(topic)


def _taking_turns(rows: Sequence[Row]) -> list[Row]:
    """Put each subject's first row first: its others may wait for its head or solve."""
    turns: defaultdict[str, Iterator[int]] = defaultdict(count)
    return sorted(rows, key=lambda row: next(turns[row.subject]) if row.subject else 0)


def _tasks_by_worker(client: Any) -> dict[str, list[str]]:
    if client.status != "running":
        raise ConnectionError(
            "The connection to the Dask scheduler is lost. Start it again and rerun "
            "the batch, which skips what is finished."
        )
    return client.processing()


def _free_workers(
    tasks: dict[str, list[str]], running: dict[Any, tuple[Row, str | None]]
) -> list[str | None]:
    if not tasks and not running:
        logger.info("Waiting for a Dask worker")
        return [None]  # an adaptive cluster starts none until it sees a task
    ours = {future.key for future in running}
    promised = {worker for _, worker in running.values()}
    free: list[str | None] = [
        w for w, keys in tasks.items() if w not in promised and ours.isdisjoint(keys)
    ]
    return free[: max(len(tasks) - len(running), 0)]


def _collect(future: Any, row: Row) -> JobResult | None:
    try:
        return future.result(_SECONDS_TO_FETCH)
    except distributed.KilledWorker:
        message = (
            "Every worker that tried this job died. Give the workers more memory or "
            "time, and see their logs."
        )
    except (Exception, distributed.CancelledError) as error:
        if isinstance(error, distributed.TimeoutError) and future.status != "error":
            raise
        message = f"Dask could not run this job: {explain(error)}"
    return result_of(row, "failed", message=message)


def _execute_on_worker(row: Row, digest: str, topic: str) -> JobResult | None:
    if digest != INSTALL_DIGEST:
        raise RuntimeError(
            "its worker has another mne_calderon than this batch. Install the same "
            "one there, and restart the workers."
        )
    worker = distributed.get_worker()
    assert row.job is not None
    # Given outright, because Dask sets OMP_NUM_THREADS to 1 in its workers.
    cores, asked = worker.state.nthreads, row.job.n_jobs
    if asked is not None:
        cores = min(asked, cores) if asked >= 0 else max(cores + 1 + asked, 1)
    limit = worker.memory_manager.memory_limit
    with _one_job_at_a_time:  # a dead worker's job may be moved to a busy one
        return execute(
            row._replace(job=row.job._replace(n_jobs=cores)),
            partial(worker.log_event, topic),
            _USABLE_MEMORY * limit if limit else None,
        )
