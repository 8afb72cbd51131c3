"""Batches on a real Dask cluster of two worker processes, on loopback."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

import mne_calderon as mc
from mne_calderon._api.solution import Plan
from mne_calderon._commands import main
from mne_calderon._runtime.threads import thread_count

from ..job_files import assert_same_gain, gain_in, write_subject
from .test_batch import read_summary, statuses, write_table

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

PATIENCE = 300  # seconds, only so that a failure does not hang


@contextmanager
def cluster_client(n_workers=2, **settings):
    with (
        distributed.LocalCluster(
            n_workers=n_workers,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=dict(dashboard=False, dashboard_address="127.0.0.1:0"),
            **settings,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def hold_solves(gate):
    """In a worker: let each job announce itself, and wait in mid-job for the gate."""
    solve = Plan.discretize

    def held(*arguments):
        with open(gate / f"{os.getpid()}.started", "a") as file:
            print(thread_count(), file=file)
        wait_until((gate / "open").exists)
        return solve(*arguments)

    Plan.discretize = held


def die_of_refined_heads():
    solve = Plan.discretize

    def fatal(plan):
        if plan.options.refine:
            os._exit(1)
        return solve(plan)

    Plan.discretize = fatal


class Mortal(distributed.WorkerPlugin):
    """Makes every worker, restarted ones too, crash on one kind of job."""

    def setup(self, worker):
        """Run in each worker as it starts."""
        die_of_refined_heads()


def test_a_killed_worker_and_a_broken_row_lose_nothing_else(tmp_path):
    rows = [f"{k}-fwd.fif,0.3 {0.004 * (k + 1):g} 0.3" for k in range(5)]
    rows.append("broken-fwd.fif,0.3 -1 0.3")
    first, here, there = (tmp_path / name for name in ("first", "local", "cluster"))
    for folder in first, here, there:
        folder.mkdir()
        write_subject(folder)
        write_table(folder, *rows, columns="out,conductivity")
    assert statuses(first / "t.csv") == ["done"] * 5 + ["failed"]
    # A process that compiles the kernels rounds otherwise than those that load them.
    again = [sys.executable, "-m", "mne_calderon", "batch", here / "t.csv"]
    assert subprocess.run(again, check=False).returncode == 1

    with ThreadPoolExecutor(1) as pool, cluster_client() as client:
        pids = sorted(client.run(os.getpid).values())
        client.run(hold_solves, tmp_path)
        command = [
            "batch",
            str(there / "t.csv"),
            "--scheduler",
            client.scheduler.address,
        ]
        exit_code = pool.submit(main, command)
        marks = [tmp_path / f"{pid}.started" for pid in pids]
        wait_until(lambda: all(m.exists() and m.read_text() for m in marks))
        # Each worker has one job, not one for each thread, and gives it all its cores.
        cores = min(2, len(psutil.Process().cpu_affinity()) if psutil.LINUX else 2)
        assert [mark.read_text().split() for mark in marks] == [[str(cores)]] * 2
        assert [len(keys) for keys in client.processing().values()] == [1, 1]
        (victim,) = (p for p in psutil.Process().children(True) if p.pid == pids[0])
        victim.kill()
        (tmp_path / "open").touch()
        assert exit_code.result(PATIENCE) == 1

        summary = read_summary(there / "t-summary.csv")
        assert [row["status"] for row in summary] == ["done"] * 5 + ["failed"]
        for name in (f"{k}-fwd.fif" for k in range(5)):
            assert_same_gain(gain_in(there / name), gain_in(here / name))
        again = statuses(there / "t.csv", scheduler=client)
        assert again == ["skipped"] * 5 + ["failed"]
        assert client.status == "running"


def test_two_batches_share_a_cluster_and_refuse_other_code(tmp_path, monkeypatch):
    write_subject(tmp_path)
    table = write_table(tmp_path, *(f"{k}-fwd.fif" for k in range(4)))
    with ThreadPoolExecutor(2) as pool, cluster_client() as client:
        with monkeypatch.context() as patch:
            patch.setattr("mne_calderon._batch.cluster.INSTALL_DIGEST", "new")
            results = mc.run_batch(table, scheduler=client)
        assert all("another mne_calderon" in result.message for result in results)
        batches = [pool.submit(statuses, table, scheduler=client) for _ in range(2)]
        for pair in zip(*(batch.result(PATIENCE) for batch in batches), strict=True):
            assert sorted(pair) == ["done", "skipped"]


def test_jobs_that_crash_or_overfill_a_worker_fail_alone(tmp_path):
    import dask

    write_subject(tmp_path)
    rows = "1-fwd.fif,1,", "2-fwd.fif,2,direct", "3-fwd.fif,0,"
    table = write_table(tmp_path, *rows, columns="out,refine,method")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster_client(n_workers=0, memory_limit="1GB") as client,
        ThreadPoolExecutor(1) as pool,
    ):
        client.register_plugin(Mortal())
        batch = pool.submit(mc.run_batch, table, scheduler=client)
        wait_until(lambda: client.cluster.scheduler.tasks or batch.done())
        client.cluster.scale(1)  # late, as from a cluster's queue
        crashed, large, sound = batch.result(PATIENCE)
        with pytest.raises(ValueError, match=r"Client\(cluster\)"):
            mc.run_batch(table, scheduler=client.cluster)
    assert [r.status for r in (crashed, large, sound)] == ["failed", "failed", "done"]
    assert "died" in crashed.message
    assert "its worker has" in large.message


def test_a_batch_ends_when_its_last_worker_is_removed(tmp_path, monkeypatch):
    for name in "_RESTART", "_NONE_REQUESTED":
        monkeypatch.setattr(f"mne_calderon._batch.cluster.{name}", 0.0)
    write_subject(tmp_path)
    table = write_table(tmp_path, "1-fwd.fif", "2-fwd.fif")
    with (
        ThreadPoolExecutor(1) as pool,
        cluster_client(n_workers=1) as client,
        pytest.warns(RuntimeWarning, match="All Dask workers are gone"),
    ):
        client.run(hold_solves, tmp_path)
        batch = pool.submit(mc.run_batch, table, scheduler=client)
        wait_until(lambda: any(tmp_path.glob("*.started")))
        client.cluster.scale(0)
        results = batch.result(PATIENCE)
    assert [result.status for result in results] == ["failed"] * 2
    for row in read_summary(tmp_path / "t-summary.csv"):
        assert "no worker left" in row["message"]
    assert statuses(table) == ["done"] * 2
