"""A warning is kept by the call that gave it, whichever threads are at work."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest

import mne_calderon as mc
from mne_calderon._runtime.catching import catching_warnings
from mne_calderon._runtime.messages import recording, warn
from mne_calderon._runtime.threads import parallel_map, use_threads

from ..meshes import shells

pytestmark = pytest.mark.filterwarnings("ignore:About")
PATIENCE = 60  # seconds


def test_a_head_does_not_keep_the_warning_of_another_thread():
    def surfaces():  # read while the head is being made
        warn("About this head")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warn, "About something else").result()
        yield from shells((0.07,), 50)

    assert mc.make_head_model(surfaces(), [0.3]).warnings == ("About this head",)


def test_workers_warn_for_their_own_call(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    all_at_work = threading.Barrier(6, timeout=PATIENCE)

    def job(name):
        def step(k):  # on the worker and on two that help it
            all_at_work.wait()
            warn(f"About {name}{k}")
            all_at_work.wait()

        with recording() as outer, use_threads(3), recording() as inner:
            parallel_map(lambda steps: parallel_map(step, steps), [range(3), []])
        assert sorted(outer) == sorted(inner)
        return sorted(inner)

    with ThreadPoolExecutor(2) as pool:
        kept = list(pool.map(job, "ab"))
    assert kept == [[f"About {name}{k}" for k in range(3)] for name in "ab"]


def test_a_silent_recording_covers_its_workers_and_then_ends():
    with use_threads(None):
        with recording(silent=True) as given:
            parallel_map(warn, ["Unheard", "Unheard"])  # the suite raises warnings
        with pytest.warns(RuntimeWarning, match="Heard"):
            parallel_map(warn, ["Heard", "Heard"])
    assert given == ["Unheard"]


def test_jobs_that_overlap_catch_their_own_warnings():
    both_began, first_ended = threading.Barrier(2, timeout=PATIENCE), threading.Event()

    def job(name):
        with catching_warnings() as caught:
            both_began.wait()
            assert name == "first" or first_ended.wait(PATIENCE)
            parallel_map(warnings.warn, [RuntimeWarning(name)] * 2)
        first_ended.set()
        return list(map(str, caught))

    before = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, ["first", "last"])) == [["first"] * 2, ["last"] * 2]
    assert (warnings.showwarning, warnings.filters) == before
