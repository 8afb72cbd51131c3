"""The memory estimate against measured peaks, ``ulimit``, and the override."""

import math
import sys

import pytest

from mne_calderon._runtime import memory

from ..processes import python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")

JOBS = """
import re, resource, sys
import mne, mne_calderon as mc
from mne_calderon._api.solution import SolverOptions, make_plan
from tests.meshes import fibonacci_points, shells
from tests.recordings import RADII, SIGMA, at_depth, point_info

mne.set_log_level("warning")
info = point_info(mag=0.12 * fibonacci_points(64), eeg=0.1 * fibonacci_points(64))

def head(n_vertices):
    return mc.make_head_model(shells(RADII, n_vertices), SIGMA)

def job(head, **options):
    mc.make_transfer(info, None, head, **options).leadfield(at_depth(0.088, 0.02))

def status(name):
    with open("/proc/self/status") as file:
        return 1024 * int(re.search(name + r":\\s+(\\d+)", file.read())[1])
"""

PEAK = """
n_vertices, method, tol = int(sys.argv[1]), sys.argv[2], float(sys.argv[3])
job(head(100), method=method, tol=tol)
large = head(n_vertices)
before = status("VmRSS")
job(large, method=method, tol=tol)
estimate = make_plan(large, SolverOptions(method, tol)).estimated_bytes(128)
print(estimate / (status("VmHWM") - before))
"""

# The limit is raised until the job is let in, which leaves it the least room.
TIGHTEST_LIMIT = """
kind, counter, n_vertices = getattr(resource, sys.argv[1]), *sys.argv[2:]
mc.make_transfer, mc.make_head_model
meshes = shells(RADII, int(n_vertices))  # an old OpenBLAS would hang here, if limited
for room in range(20_000_000, 3_000_000_000, 40_000_000):
    resource.setrlimit(kind, (status(counter) + room, resource.getrlimit(kind)[1]))
    try:
        job(mc.make_head_model(meshes, SIGMA))
    except MemoryError as error:
        print(error)
    else:
        print("Done")
        break
"""


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@linux_only
@pytest.mark.parametrize(
    "n_vertices, method, tol",
    [
        (800, "iterative", 5e-4),
        slow(2562, "iterative", 5e-4),
        slow(1000, "iterative", 1e-6),
        slow(1000, "direct", 5e-4),
    ],
)
def test_estimate_is_near_the_measured_peak(n_vertices, method, tol):
    ratio = float(python(JOBS + PEAK, n_vertices, method, tol, OMP_NUM_THREADS=2))
    assert 0.95 < ratio < 1.6


@linux_only
@pytest.mark.slow
def test_process_bytes_covers_a_process_that_compiles(tmp_path):
    script = JOBS + "job(head(100)); print(status('VmHWM'))"
    peak = int(python(script, NUMBA_CACHE_DIR=tmp_path, OMP_NUM_THREADS=2))
    assert peak < memory.process_bytes() < 1.5 * peak


@linux_only
@pytest.mark.parametrize(
    "flag, kind, counter, n_vertices",
    [
        ("-v", "RLIMIT_AS", "VmSize", 100),
        slow("-v", "RLIMIT_AS", "VmSize", 1500),
        slow("-d", "RLIMIT_DATA", "VmData", 1500),
    ],
)
def test_under_ulimit_a_job_is_refused_or_finishes(flag, kind, counter, n_vertices):
    printed = python(JOBS + TIGHTEST_LIMIT, kind, counter, n_vertices)
    *refusals, last = printed.splitlines()
    assert last == "Done"
    assert all(f"ulimit {flag}" in refusal for refusal in refusals)
    # Whether the last thread's stack fits depends on how soon another's is freed.
    refusals = [line for line in refusals if not line.startswith("No further thread")]
    assert refusals[0].startswith("Loading a kernel")
    assert refusals[-1].startswith("This head")  # before the solve, not after it
    for refusal in refusals:
        assert "MNE_CALDERON_MEMORY_GB" in refusal


def test_override(monkeypatch):
    with pytest.raises(MemoryError, match="MNE_CALDERON_MEMORY_GB"):
        memory.require_memory(1e15, "The job", "Wait.")
    monkeypatch.setenv("MNE_CALDERON_MEMORY_GB", "inf")
    assert memory.available_bytes() == math.inf
    memory.require_memory(1e15, "The job", "Wait.")
    monkeypatch.setenv("MNE_CALDERON_MEMORY_GB", "0.5")
    with pytest.raises(MemoryError, match=r"0\.6 GB of memory, and 0\.5 GB is avail"):
        memory.require_memory(6e8, "The job", "Wait.")


@pytest.mark.parametrize("text", ["8GB", "2,5", "-1", "0", "nan"])
def test_override_that_is_no_amount(monkeypatch, text):
    monkeypatch.setenv("MNE_CALDERON_MEMORY_GB", text)
    with pytest.raises(ValueError, match=f"MNE_CALDERON_MEMORY_GB must be.*'{text}'"):
        memory.available_bytes()
