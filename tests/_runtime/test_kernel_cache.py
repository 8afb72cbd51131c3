"""No kernel outlives its sources, and no fault of the cache stops a job."""

import errno
import math
import os
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._geometry import vectors
from mne_calderon._integrals import closed_forms
from mne_calderon._runtime import fingerprint, jit, kernel_cache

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


def digests(package):
    """Return the functions of a copy's `fingerprint`, as a new process has them."""
    path = package / Path(fingerprint.__file__).relative_to(PACKAGE)
    return runpy.run_path(str(path), run_name=fingerprint.__name__)


@pytest.mark.slow
def test_an_edit_is_seen_with_a_warm_cache(copy):
    assert probe(copy) == (1, False)
    append(copy / "__main__.py", "# No kernel imports this.\n")
    assert probe(copy) == (1, True)
    old = cached(copy)
    append(copy / CONSTANTS, "INVERSE_4PI *= 2\n")
    assert probe(copy) == (2, False)
    assert len(cached(copy)) == len(old) == 1
    assert cached(copy) != old


def test_only_this_installs_stale_files_are_cleared(copy, tmp_path, monkeypatch):
    def cache_with_numba(folder):
        """Leave what numba's own cache, which version 0.1.0 used, leaves."""
        folder.mkdir(parents=True)
        (folder / "old.py").write_text("def one():\n    return 1\n")
        before = cached(tmp_path)
        numba.njit(cache=True)(runpy.run_path(str(folder / "old.py"))["one"])()
        (folder / "old.py").unlink()
        return cached(tmp_path) - before

    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    stale = cache_with_numba(copy / "_beside")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "shared"))
    stale |= cache_with_numba(copy / "_removed")
    (copy / "_removed").rmdir()
    others = cache_with_numba(tmp_path / "other_site" / "mne_calderon")
    others |= cache_with_numba(tmp_path / "other_site" / "mne_calderon" / "_removed")
    others |= cache_with_numba(copy.parent / "other_package")
    assert (len(stale), len(others)) == (4, 6)

    assert probe(copy, NUMBA_CACHE_DIR=tmp_path / "shared") == (1, False)
    assert cached(tmp_path) > others
    assert not any(file.parent.exists() for file in stale)


@pytest.mark.parametrize(
    "statement",
    [
        "from .deep.values import X",
        "from .deep import values",
        "from .deep import X",
        "from .._probe.deep.values import *",
        "import mne_calderon._probe.deep.values as values",
        "def late():\n    if True:\n        from .deep import X",
    ],
)
def test_every_form_of_import_is_followed(copy, statement):
    deep = copy / "_probe" / "deep"
    deep.mkdir()
    (deep / "__init__.py").write_text("from .values import X\n")
    (copy / "_probe" / "user.py").write_text(statement)
    seen = set()
    for value in (1, 2):
        (deep / "values.py").write_text(f"X = {value}\n")
        seen.add(digests(copy)["module_digest"]("mne_calderon._probe.user"))
    assert len(seen) == 2


def test_digests_follow_the_text_and_nothing_else(copy):
    shutil.rmtree(copy / "_probe")
    for path in copy.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    (copy / ".#editor_lock.py").touch()
    running = digests(copy)
    ours = fingerprint.module_digest(vectors.__name__)
    assert running["package_digest"]() == fingerprint.package_digest()
    assert running["module_digest"](vectors.__name__) == ours

    append(copy / "__init__.py", '__version__ = "99"\n')
    upgraded = digests(copy)
    assert upgraded["package_digest"]() != fingerprint.package_digest()
    assert upgraded["module_digest"](vectors.__name__) not in (ours, None)
    # A process that was running meanwhile may have loaded either text.
    assert running["module_digest"](vectors.__name__) is None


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
    monkeypatch.setattr(kernel_cache, "_LIBRARIES", b"newer")
    assert [count_loaded(), count_loaded()] == [0, 2]
    assert len(cached(cache)) == 2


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


@pytest.mark.slow
def test_an_edit_reaches_the_leadfield(copy):
    script = """
import mne_calderon as mc
from tests.meshes import fibonacci_points, shells
from tests.recordings import at_depth, point_info
head = mc.make_head_model(shells([0.09, 0.095, 0.1], 100), [1, 0.1, 1])
transfer = mc.make_transfer(point_info(eeg=0.1 * fibonacci_points(8)), None, head)
print(abs(transfer.leadfield(at_depth(0.1, 0.05))).sum())
"""

    def total(cache):
        printed = python(
            script,
            cwd=copy.parent,
            PYTHONPATH=Path(__file__).parents[2],
            NUMBA_CACHE_DIR=copy.parent / cache,
        )
        return "Compiling" in printed, float(printed.split()[-1])

    first, second = total("warm"), total("warm")
    assert (first[0], second[0]) == (True, False)
    append(copy / CONSTANTS, "INVERSE_4PI *= 1.01\n")
    compiled, edited = total("warm")
    assert compiled
    assert edited == total("empty")[1] != first[1]
