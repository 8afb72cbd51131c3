"""Batches that run on one table at once, or after one that was killed."""

import subprocess
import sys

import pytest

from mne_calderon._batch import run

from ..job_files import FILES, write_subject
from .test_batch import read_summary, statuses, write_table

OUTPUTS = "fwd.fif", "fwd.fif.json", "fwd.fif.html", "trans.fif", "transfer.h5"
# A batch that stops before its first output appears, until it reads a line.
PAUSING_BATCH = """
import sys
import mne_calderon as mc
from mne_calderon._job import run

write_record = run.write_record

def pause(*arguments):
    print("writing", flush=True)
    sys.stdin.readline()
    write_record(*arguments)

run.write_record = pause
results = mc.run_batch(sys.argv[1], verbose="error")
print(*(result.status for result in results))
"""


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.slow
def test_two_batches_compute_each_row_once(killed, tmp_path, monkeypatch):
    write_subject(tmp_path)
    table = write_table(tmp_path, "1-fwd.fif", "2-fwd.fif")
    command = [sys.executable, "-c", PAUSING_BATCH, table]
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    printed = []
    with subprocess.Popen(command, **pipes) as first:
        assert first.stdout.readline() == "writing\n"
        until_all_end = run._until_all_end

        def release_the_first_when_left_waiting(rows, execute_all):
            def execute_and_watch(rows):
                if len(rows) == 1 and not printed:
                    if killed:
                        first.kill()
                    printed.append(first.communicate("\n")[0].split())
                return execute_all(rows)

            return until_all_end(rows, execute_and_watch)

        monkeypatch.setattr(run, "_until_all_end", release_the_first_when_left_waiting)
        second = statuses(table)
    assert second == ["done" if killed else "skipped", "done"]
    assert printed == [[] if killed else ["done", "skipped"]]
    assert [row["status"] for row in read_summary(tmp_path / "t-summary.csv")] == second
    outputs = {f"{k}-{end}" for k in (1, 2) for end in OUTPUTS}
    expected = {*FILES.values(), *outputs, "t.csv", "t-summary.csv", "t-summary.html"}
    assert {path.name for path in tmp_path.iterdir()} == expected


def test_a_rerun_with_nothing_to_compute_tidies_up(tmp_path):
    write_subject(tmp_path)
    table = write_table(tmp_path, "out/1-fwd.fif")
    assert statuses(table) == ["done"]
    out = tmp_path / "out"
    (out / ".1-fwd.fif.lock").touch()
    (out / ".writing-k3x_9abc").mkdir()
    (out / ".writing-k3x_9abc" / "1-fwd.fif").write_text("half")
    assert statuses(table) == ["skipped"]
    assert {path.name for path in out.iterdir()} == {f"1-{end}" for end in OUTPUTS}
