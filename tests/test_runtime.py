"""Threads, processes, interruption and compilation."""

import _thread
import os
import platform
import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

import mne_calderon as mc
from mne_calderon._bem import far_field, spaces
from mne_calderon._runtime import memory, threads

from .meshes import fibonacci_points, shells
from .recordings import RADII, SIGMA, at_depth, point_info


def gain(bem=None, n_jobs=None):
    info = point_info(mag=0.12 * fibonacci_points(30), eeg=0.1 * fibonacci_points(34))
    bem = bem or mc.make_head_model(shells(RADII, 200), SIGMA)
    transfer = mc.make_transfer(info, None, bem, n_jobs=n_jobs)
    return transfer.leadfield(at_depth(0.088, 0.02, 200), n_jobs=n_jobs)


def assert_same_to_rounding(a, b):
    assert np.all(np.abs(a - b) < 1e-5 * np.abs(b).max(axis=1, keepdims=True))


def python(script, **options):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_calls_from_threads():
    before, alone = threadpoolctl.threadpool_info(), gain()
    shared = mc.make_bem_solution(mc.make_head_model(shells(RADII, 200), SIGMA))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(gain, [None, None, shared, shared]):
            assert_array_equal(result, alone)
    assert threadpoolctl.threadpool_info()[: len(before)] == before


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
            pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
            blas.update(pool["num_threads"] for pool in pools)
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


def test_container_limit_is_respected(monkeypatch):
    monkeypatch.setattr(memory, "_container_limits", lambda: [1000])
    assert memory.available_bytes() == 0


def test_import_is_light():
    assert (
        python("import sys, mne_calderon; print('numba' in sys.modules)") == "False\n"
    )


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_far_field_loop_is_vectorised():
    kernel = numba.njit(
        **{k: v for k, v in far_field.interact.targetoptions.items() if k != "nopython"}
    )(far_field.interact.py_func)
    sources = spaces.hat_space(
        mc.make_head_model(shells([0.1], 20), [1]).surfaces[0]
    ).sources
    kernel(sources, sources, np.arange(2), np.arange(2), np.empty((2, 2), np.float32))
    assembly = next(iter(kernel.inspect_asm().values()))
    assert len(re.findall(r"sqrt(14)?ps", assembly)) >= 3  # for S, D and N


@pytest.mark.slow
def test_cache_works_when_the_package_is_read_only(tmp_path):
    """A file in the place of each __pycache__ stops even root from writing there."""
    package = tmp_path / "mne_calderon"
    shutil.copytree(
        Path(mc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for init in package.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    shutil.copy(Path(__file__).parent / "meshes.py", tmp_path)
    script = "import mne_calderon as mc, meshes\n"
    script += "mc.make_head_model(meshes.shells([0.1], 50), [1])"
    env = dict(
        os.environ, XDG_CACHE_HOME=str(tmp_path / "cache"), MNE_LOGGING_LEVEL="info"
    )
    env.pop("NUMBA_CACHE_DIR", None)
    first, second = (python(script, cwd=tmp_path, env=env) for _ in range(2))
    assert "Compiling" in first
    assert "Compiling" not in second
