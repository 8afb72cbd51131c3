"""What a batch does on a cluster's machines, with no cluster."""

import errno
import os
import platform
from types import SimpleNamespace

import pytest

from mne_calderon._io import claims

from ..job_files import write_subject
from ..processes import python
from .test_batch import write_table


@pytest.fixture
def watch(monkeypatch):
    """Return a maker of functions from a time and a number of workers to a verdict."""
    from mne_calderon._batch import cluster as dask_batch

    def make(cluster):
        own = dask_batch.WorkerWatch(SimpleNamespace(cluster=cluster))

        def gives_up(seconds, n_workers):
            monkeypatch.setattr(dask_batch, "monotonic", lambda: seconds)
            return own.gives_up(n_workers)

        return gives_up

    return make


@pytest.mark.parametrize(
    "cluster, verdicts",
    [
        (SimpleNamespace(requested=set()), [True, True]),
        (None, [False, True]),
        (SimpleNamespace(requested={"queued"}), [False, False]),
    ],
)
def test_lost_workers_are_reported_once(watch, cluster, verdicts):
    gives_up = watch(cluster)
    for restart in (0, 1), (1, 0), (10, 0), (11, 1), (100, 0):
        assert not gives_up(*restart)
    with pytest.warns(RuntimeWarning, match="workers are gone.*walltime"):
        assert not gives_up(130, 0)
    assert [gives_up(seconds, 0) for seconds in (200, 5000)] == verdicts


def test_the_first_worker_is_waited_for(watch):
    gives_up = watch(None)
    assert not gives_up(0, 0) and not gives_up(60, 0)
    with pytest.warns(RuntimeWarning, match="No Dask worker has joined"):
        assert not gives_up(1e5, 0)


@pytest.fixture
def colleagues_lock(tmp_path, monkeypatch):
    """Return a file that we may only read, as on NFS, and what frees its lock."""
    fcntl = pytest.importorskip("fcntl")
    path, system_open, system_flock = tmp_path / ".out.lock", os.open, fcntl.flock

    def restricted(name, flags, *mode):
        theirs = path.exists() and os.path.samestat(path.stat(), status)
        if name == path and theirs and flags & os.O_RDWR:
            raise PermissionError(errno.EACCES, "Permission denied")
        return system_open(name, flags, *mode)

    def flock(descriptor, operation):
        mode = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
        if operation & fcntl.LOCK_EX and mode == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        system_flock(descriptor, operation)

    with open(path, "w") as file:
        status = path.stat()
        monkeypatch.setattr(os, "open", restricted)
        monkeypatch.setattr(fcntl, "flock", flock)
        fcntl.flock(file, fcntl.LOCK_EX)
        yield path, lambda: fcntl.flock(file, fcntl.LOCK_UN)


def test_a_colleagues_lock_holds_on_nfs(colleagues_lock):
    path, die = colleagues_lock
    out = path.with_name("out")
    with claims.claimed(out) as ours:
        assert not ours
    assert path.exists()
    die()
    with claims.claimed(out) as ours, claims.claimed(out) as third:
        assert ours and not third
    assert not path.exists()


@pytest.mark.parametrize("number, free", [(errno.ENOLCK, True), (errno.ESTALE, False)])
def test_a_lock_that_the_file_system_refuses(tmp_path, monkeypatch, number, free):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(claims, "lock_descriptor", refuse)
    with claims.claimed(tmp_path / "out") as ours:
        assert ours == free


# Counts the pages that 100 arrays of 1 MB fault in within a job.
COUNTING_BATCH = """
import resource, sys
import numpy as np
import mne_calderon as mc
from mne_calderon._job import run

def count(*job):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(2**17)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
    raise RuntimeError

run.prepare_job = count
mc.run_batch(sys.argv[1], verbose="error")
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="a setting of glibc")
def test_a_job_reuses_its_memory_under_dasks_nanny(tmp_path):
    write_subject(tmp_path)
    table = write_table(tmp_path, "1-fwd.fif")
    n_faults = int(python(COUNTING_BATCH, table, MALLOC_TRIM_THRESHOLD_=65536))
    assert n_faults < 10 * 2**20 / os.sysconf("SC_PAGE_SIZE")
