"""BLAS held to one thread, since our own threads already fill the cores.

Some libraries have one thread count for the process, and others one for each thread.
From version 3.8, threadpoolctl also ignores all but the living thread that first set a
process's count.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (threadpoolctl sees only libraries that are loaded)
from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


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


class _ProcessLimit:
    """Hold the process's counts at one from the first call until the last one ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._held = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                _in_passing_thread(lambda: self._held.enter_context(limit_blas()))
            self._n_users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                _in_passing_thread(self._held.close)


_process_limit = _ProcessLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run the body with BLAS on one thread. Calls from any threads may overlap."""
    with _process_limit, limit_blas():
        yield
