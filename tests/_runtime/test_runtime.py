"""Threads, processes, interruption and compilation."""

import _thread
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

import mne_calderon as mc
from mne_calderon._runtime import limits, threads

from ..meshes import fibonacci_points, shells
from ..processes import python
from ..recordings import RADII, SIGMA, at_depth, point_info


def gain(bem=None, n_jobs=None):
    info = point_info(mag=0.12 * fibonacci_points(30), eeg=0.1 * fibonacci_points(34))
    bem = bem or mc.make_head_model(shells(RADII, 200), SIGMA)
    transfer = mc.make_transfer(info, None, bem, n_jobs=n_jobs)
    return transfer.leadfield(at_depth(0.088, 0.02, 200), n_jobs=n_jobs)


def assert_same_to_rounding(a, b):
    assert np.all(np.abs(a - b) < 1e-5 * np.abs(b).max(axis=1, keepdims=True))


def test_calls_from_threads():
    before, alone = threadpoolctl.threadpool_info(), gain()
    shared = mc.make_bem_solution(mc.make_head_model(shells(RADII, 200), SIGMA))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(gain, [None, None, shared, shared]):
            assert_array_equal(result, alone)
    assert threadpoolctl.threadpool_info()[: len(before)] == before


def blas_threads():
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return {pool["num_threads"] for pool in pools}


def test_blas_is_serial_until_the_last_of_overlapping_calls_ends():
    before = blas_threads()
    first, second = threads.use_threads(2), threads.use_threads(2)
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        during = other.submit(blas_threads).result()
        other.submit(second.__exit__, None, None, None).result()
        assert during <= {1}
        assert other.submit(blas_threads).result() == blas_threads() == before


@pytest.mark.slow
def test_calls_from_joblib_workers():
    alone = gain()
    bem = mc.make_bem_solution(mc.make_head_model(shells(RADII, 200), SIGMA))
    for result in joblib.Parallel(2)(
        joblib.delayed(gain)(given) for given in (None, bem)
    ):
        assert_same_to_rounding(result, alone)


def test_one_job_uses_one_thread(monkeypatch):
    sizes, blas = set(), set()

    class Watched(ThreadPoolExecutor):
        def __init__(self, n_threads, **options):
            sizes.add(n_threads)
            if "initializer" in options:  # workers, not the thread that sets the limit
                blas.update(blas_threads())
            super().__init__(n_threads, **options)

    expected = gain()
    monkeypatch.setattr(threads, "ThreadPoolExecutor", Watched)
    assert_same_to_rounding(gain(n_jobs=1), expected)
    assert sizes == {1}
    assert blas <= {1}


def test_thread_count(monkeypatch):
    monkeypatch.setattr(threads, "_allowed_cores", lambda: 8)
    for name in threads._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert threads.thread_count() == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    for n_jobs, expected in ((None, 3), (5, 5), (99, 8), (-1, 8), (-3, 6)):
        with threads.use_threads(n_jobs):
            assert threads.thread_count() == expected
    assert threads.thread_count() == 3


@pytest.fixture
def _interruptible():
    """Heed Ctrl-C even in a shell's background job, which starts by ignoring it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("_interruptible")
def test_ctrl_c_stops_running_and_waiting_tasks():
    started, rounds = [], []

    def task(k):
        started.append(k)
        if k == 0:
            threading.Timer(0.1, _thread.interrupt_main).start()
        for _ in range(1000):
            rounds.append(threading.Event().wait(0.01))
            threads.stop_if_cancelled()

    with pytest.raises(KeyboardInterrupt), threads.use_threads(2):
        threads.parallel_map(task, range(50))
    assert len(started) <= 4
    assert len(rounds) < 1000


def test_threads_leave_most_of_a_ulimit_to_the_job(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    for room, expected in ((80, 20), (1, 1)):
        total = room * limits.BYTES_PER_THREAD
        own = [limits.Ulimit("ulimit -v", total, left=total)]
        monkeypatch.setattr(threads, "ulimits", own.copy)
        with threads.use_threads(-1):
            assert threads.thread_count() == expected


def test_import_is_light():
    assert (
        python("import sys, mne_calderon; print('numba' in sys.modules)") == "False\n"
    )


def test_an_idle_thread_helps_a_nested_map(monkeypatch):
    monkeypatch.setattr(threads, "_allowed_cores", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def inner(k):
        both.wait()
        return k

    def outer(count):
        return threads.parallel_map(inner, range(count))

    with threads.use_threads(2):
        assert threads.parallel_map(outer, [0, 4]) == [[], [0, 1, 2, 3]]


def test_a_job_goes_on_after_a_map_has_failed(monkeypatch):
    monkeypatch.setattr(threads, "_allowed_cores", lambda: 2)
    both, ended = threading.Barrier(2, timeout=60), []

    def fail_or_linger(k):
        both.wait()
        time.sleep(0.1 / k)
        ended.append(k)

    def heed(k):
        threads.stop_if_cancelled()
        return k

    with threads.use_threads(2):
        with pytest.raises(ZeroDivisionError):
            threads.parallel_map(fail_or_linger, range(2))
        assert ended == [1]  # no task outlives its map
        assert threads.parallel_map(heed, range(4)) == [0, 1, 2, 3]


def test_an_error_in_a_nested_map_is_raised():
    def outer(_):
        return threads.parallel_map(lambda k: 1 // (k - 5), range(20))

    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(outer, range(3))


@pytest.mark.parametrize("n_startable", [0, 1, 2])
def test_a_thread_that_cannot_start_is_explained(monkeypatch, n_startable):
    start, started = threading.Thread.start, []

    def start_some(thread):
        if len(started) == n_startable:
            raise RuntimeError("can't start new thread")
        started.append(start(thread))

    before = threadpoolctl.threadpool_info()
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    monkeypatch.setattr(threading.Thread, "start", start_some)
    with pytest.raises(MemoryError, match=r"No further thread.*n_jobs.*ulimit -v"):
        threads.parallel_map(time.sleep, [0.2] * 2)
    assert threadpoolctl.threadpool_info() == before
