"""No kernel outlives its sources, and no fault of the cache stops a job."""

import errno
import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._geometry import vectors
from mne_calderon._integrals import closed_forms
from mne_calderon._runtime import jit, kernel_cache

from ..processes import python

PACKAGE = Path(mc.__file__).parent
CONSTANTS = Path(closed_forms.__file__).relative_to(PACKAGE)

# A kernel in a folder that is new, two imports away from its constant.
PROBE = {
    "__init__.py": "",
    "relay.py": f"from {closed_forms.__name__} import INVERSE_4PI as FACTOR\n",
    "kernels.py": f"""
from {jit.__name__} import kernel
from . import relay

@kernel
def scaled(x):
    return relay.FACTOR * x
""",
}
RUN_PROBE = """
from mne_calderon._probe.kernels import scaled
print(scaled(1.0), len(scaled.stats.cache_hits))
"""


@pytest.fixture
def copy(tmp_path):
    package = tmp_path / "site" / "mne_calderon"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_probe").mkdir()
    for name, text in PROBE.items():
        (package / "_probe" / name).write_text(text)
    return package


def probe(package, script=RUN_PROBE, **variables):
    """Return the probe's factor times 4 pi, and whether it came from the cache."""
    variables = {"NUMBA_CACHE_DIR": None, **variables}
    value, hits = python(script, cwd=package.parent, **variables).split()[-2:]
    return round(4 * math.pi * float(value), 9), hits == "1"


def append(path, text):
    path.write_bytes(path.read_bytes() + text.encode())


def cached(folder):
    return set(folder.rglob("*.nb[ic]*"))


@pytest.mark.slow
def test_an_edit_is_seen_with_a_warm_cache(copy):
    assert probe(copy) == (1, False)
    assert probe(copy) == (1, True)
    old = cached(copy)
    append(copy / CONSTANTS, "INVERSE_4PI *= 2\n")
    assert probe(copy) == (2, False)
    assert len(cached(copy)) == len(old) == 1
    assert cached(copy) != old


def test_the_digest_follows_the_text_and_nothing_else(copy, monkeypatch):
    shutil.rmtree(copy / "_probe")
    for path in copy.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    (copy / ".#editor_lock.py").touch()
    monkeypatch.setattr(kernel_cache, "_PACKAGE", copy)
    assert kernel_cache._read_digest() == kernel_cache.PACKAGE_DIGEST
    append(copy / "__init__.py", '__version__ = "99"\n')
    assert kernel_cache._read_digest() != kernel_cache.PACKAGE_DIGEST


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache.KernelCache, "_warned", False)
    return tmp_path / "cache"


def count_loaded():
    """Run two signatures of a kernel as a new process would, and count the hits."""
    dot = jit.kernel(vectors.dot.py_func)
    assert dot((1, 2, 3), (4, 5, 6)) == 32
    assert dot((0.5, 0.0, 1.0), (1.0, 1.0, 1.0)) == 1.5
    return len(dot.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
    ],
    ids=["empty", "cut", "one bit"],
)
def test_damaged_files_are_replaced(cache, damage):
    assert count_loaded() == 0
    for file in cached(cache):
        file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(RuntimeWarning, match="damaged") as caught:
        assert count_loaded() == 0
    assert len(caught) == 1
    assert count_loaded() == 2


def test_full_disk(cache, monkeypatch):
    def write_a_little(path, data):
        path.write_text("part")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", write_a_little)
    with pytest.warns(RuntimeWarning, match="No space.*NUMBA_CACHE_DIR") as caught:
        assert count_loaded() == 0
    assert len(caught) == 1
    assert not cached(cache)


def test_unwritable_folder(cache):
    cache.touch()  # which stops even root from making a folder there
    with pytest.warns(RuntimeWarning, match="cannot cache its kernels") as caught:
        assert count_loaded() == count_loaded() == 0
    assert len(caught) == 1


def test_kernels_from_another_numba_are_replaced(cache, monkeypatch):
    count_loaded()
    monkeypatch.setattr(kernel_cache, "_LIBRARIES", ["newer"])
    assert [count_loaded(), count_loaded()] == [0, 2]


def test_nothing_is_stored_once_the_sources_have_changed(cache, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_read_digest", lambda: "edited")
    assert count_loaded() == count_loaded() == 0


@pytest.mark.parametrize("name", ["_rebuild", "_reduce"])
def test_kernels_run_uncached_if_numbas_private_names_change(cache, monkeypatch, name):
    monkeypatch.delattr(numba.core.compiler.CompileResult, name)
    with pytest.warns(RuntimeWarning, match="compiles again") as caught:
        assert count_loaded() == count_loaded() == 0
    assert len(caught) == 1


def test_a_kernel_is_exact_even_if_a_fast_one_calls_it_first():
    @jit.kernel
    def rounded(x):
        return (x + 2.0**53) - 2.0**53

    @jit.fast_kernel
    def caller(x):
        return rounded(x)

    caller(0.25)
    assert rounded(0.25) == (np.float64(0.25) + 2.0**53) - 2.0**53 == 0


@pytest.mark.slow
def test_cache_works_when_the_package_is_read_only(copy, tmp_path):
    for init in copy.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    runs = [probe(copy, XDG_CACHE_HOME=tmp_path / "home") for _ in range(2)]
    assert runs == [(1, False), (1, True)]


@pytest.mark.slow
def test_processes_that_fill_one_cache_at_once(copy):
    def run(one):
        script = "import numpy as np, warnings; warnings.simplefilter('error')\n"
        return probe(copy, script + RUN_PROBE.replace("1.0", one))

    ones = ["1.0", "1", "np.float32(1)", "np.uint8(1)", "1.0", "1"]
    with ThreadPoolExecutor(len(ones)) as pool:
        assert [value for value, _ in pool.map(run, ones)] == [1] * len(ones)
        assert list(pool.map(run, ones)) == [(1, True)] * len(ones)
