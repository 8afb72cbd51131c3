"""Thread limits, and a parallel map that Ctrl-C can stop.

BLAS is held to one thread, since our own threads already fill the cores.
Some libraries have one thread count for the process, and others one for each thread.
From version 3.8, threadpoolctl also ignores all but the living thread that first set a
process's count.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (threadpoolctl sees only libraries that are loaded)
from threadpoolctl import ThreadpoolController

from .limits import BYTES_PER_THREAD, ulimits
from .progress import progress

_libraries = cache(ThreadpoolController)


Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_SHARE_OF_ULIMIT_FOR_THREADS = 0.25


def limit_blas() -> AbstractContextManager[object]:
    """Limit BLAS at once, as this thread sees it. Leaving the result undoes that."""
    return _libraries().limit(limits=1, user_api="blas")


def _in_passing_thread(action: Callable[[], object]) -> None:
    """Act on the process's counts alone, and leave no thread in control of them."""
    with ThreadPoolExecutor(1) as pool:
        try:
            acting = pool.submit(action)
        except RuntimeError:  # no room for a thread; the counts must still be put back
            action()
        else:
            acting.result()


class SharedContext:
    """A setting of the whole process, held from its first user until the last ends."""

    def __init__(self, make: Callable[[], AbstractContextManager[object]]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._n_users = 0
        self._held = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._held.enter_context(self._make())
            self._n_users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._held.close()


@contextmanager
def _limit_process() -> Iterator[None]:
    held = ExitStack()
    _in_passing_thread(lambda: held.enter_context(limit_blas()))
    try:
        yield
    finally:
        _in_passing_thread(held.close)


_process_limit = SharedContext(_limit_process)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run the body with BLAS on one thread. Calls from any threads may overlap."""
    with _process_limit, limit_blas():
        yield


class _Workers:
    """Threads that start when they get work, and then stay for the later maps.

    New threads for each map would reserve memory of their own, and not reuse what
    the earlier ones freed.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._renew()

    def _renew(self) -> None:
        def start_worker() -> None:
            _state.cancelled, _state.crew = cancelled, (pool, self.count - 1)
            limit_blas()

        pool: ThreadPoolExecutor
        self.pool = pool = ThreadPoolExecutor(self.count, initializer=start_worker)
        self._cancelled = cancelled = threading.Event()

    def stop(self) -> None:
        """Cancel all tasks and wait for the threads. Any later work starts new ones."""
        pool = self.pool
        self._cancelled.set()
        self._renew()
        pool.shutdown(cancel_futures=True)


class _ThreadState(threading.local):
    n_threads: int | None = None
    workers: _Workers | None = None  # those that this thread gives its maps to
    cancelled: threading.Event | None = None
    # A worker's pool, and the number of its other threads.
    crew: tuple[ThreadPoolExecutor, int] | None = None


_state = _ThreadState()
_most_workers = 0


def _allowed_cores() -> int:
    """Return how many threads can run at once, and leave address space for the job."""
    fitting = (
        _SHARE_OF_ULIMIT_FOR_THREADS * limit.total // BYTES_PER_THREAD
        for limit in ulimits()
    )
    return max(int(min([joblib.cpu_count(), *fitting])), 1)


def thread_count() -> int:
    """Return the number of threads that the calling thread may use."""
    if _state.n_threads is not None:
        return _state.n_threads
    settings = (os.environ.get(name, "").split(",")[0] for name in _THREAD_VARIABLES)
    caps = [int(text) for text in settings if text.strip().isdigit() and int(text) > 0]
    return min([_allowed_cores(), *caps])


def most_workers() -> int:
    """Return the most threads that have run one stage of a job in this process."""
    return _most_workers


@contextmanager
def use_threads(n_jobs: int | None) -> Iterator[None]:
    """Run the body on at most ``n_jobs`` cores; -1 is all of them, -2 all but one."""
    if n_jobs is None:
        n_threads = thread_count()
    elif not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            "n_jobs must be None or a non-zero integer (-1: all cores), got "
            f"{n_jobs!r}."
        )
    else:
        cores = _allowed_cores()
        n_threads = min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1)
    previous, _state.n_threads = _state.n_threads, int(n_threads)
    try:
        with _kept_workers():
            yield
    finally:
        _state.n_threads = previous


@contextmanager
def _kept_workers() -> Iterator[_Workers]:
    """Yield the workers of the job in progress, or new ones for the body."""
    outer, count = _state.workers, thread_count()
    if outer is not None and outer.count == count:
        yield outer
        return
    with serial_blas():
        _state.workers = workers = _Workers(count)
        try:
            yield workers
        finally:
            _state.workers = outer
            workers.stop()


def threads_of_item(k: int, n_items: int, n_threads: int) -> int:
    """Return how many threads an item may count on: the last ones share the idle."""
    n_last = n_items % n_threads
    return n_threads // n_last if k >= n_items - n_last else 1


def stop_if_cancelled() -> None:
    """End a long task early if its `parallel_map` was interrupted or has failed."""
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
) -> list[Result]:
    """Apply ``function`` to each item on the allowed threads, keeping the order.

    A call from inside another one is helped by the threads that have run out of work.
    A ``label`` makes the work a stage of a job, with a progress bar if it takes more
    than a few seconds.
    """
    global _most_workers
    items = list(items)
    if len(items) <= 1:
        stop_if_cancelled()
        return [function(item) for item in items]
    if _state.crew is not None:
        return _map_with_help(function, items, *_state.crew)

    def run(k: int) -> Result:
        _state.n_threads = threads_of_item(k, len(items), workers.count)
        return function(items[k])

    with _kept_workers() as workers, progress(label, len(items)) as advance:
        try:
            tasks = (partial(run, k) for k in range(len(items)))
            futures = [_submit(workers.pool, task) for task in tasks]
            for future in futures:
                while not wait([future], timeout=0.5).done:
                    pass  # waking up lets Ctrl-C through on Windows
                future.result()
                advance(1)
        except BaseException:
            workers.stop()
            raise
    if label is not None:
        _most_workers = max(_most_workers, min(workers.count, len(items)))
    return [future.result() for future in futures]


def _submit(pool: ThreadPoolExecutor, task: Callable[[], Result]) -> Future[Result]:
    try:
        # In the caller's context, so that the task's warnings are the caller's.
        return pool.submit(copy_context().run, task)
    except RuntimeError as error:
        if "start new thread" not in str(error):
            raise
        raise MemoryError(
            "No further thread can be started. Pass a smaller n_jobs, or raise the "
            "limit on memory (ulimit -v, ulimit -d) or on processes (ulimit -u)."
        ) from error


def map_ranges(
    function: Callable[..., Result], arguments: tuple, length: int, size: int
) -> list[Result]:
    """Call ``function(*arguments, start, stop)`` on the `chunks` of a range."""
    return parallel_map(
        lambda part: function(*arguments, part.start, part.stop), chunks(length, size)
    )


def side_by_side(*functions: Callable[[], Any]) -> list[Any]:
    """Call functions that do not depend on each other, as `parallel_map` would."""
    return parallel_map(lambda function: function(), functions)


def _map_with_help(
    function: Callable[[Item], Result],
    items: list[Item],
    pool: ThreadPoolExecutor,
    n_others: int,
) -> list[Result]:
    """Work through the items, and wait only for helpers that have begun."""
    waiting, results = deque(enumerate(items)), {}
    n_threads = _state.n_threads

    def work() -> None:
        _state.n_threads = n_threads  # how work is cut must not depend on who does it
        while True:
            stop_if_cancelled()
            try:
                k, item = waiting.popleft()
            except IndexError:
                return
            results[k] = function(item)

    helpers = [_submit(pool, work) for _ in range(min(n_others, len(items) - 1))]
    try:
        work()
    finally:
        waiting.clear()
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()
    done = [results.pop(k) for k in range(len(items))]
    # A cancelled helper stays in the pool's queue, and must not keep the data alive.
    function = items = None  # type: ignore[assignment]
    return done


def chunks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into near-equal slices of at most ``size``."""
    count = -(-length // size)
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]
