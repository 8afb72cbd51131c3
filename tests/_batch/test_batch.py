"""Batches on this machine: results, reruns and the summary."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._io import fingerprints
from mne_calderon._job import record, run

from ..job_files import (
    FILES,
    HEADER,
    INPUTS,
    RADII,
    assert_same_gain,
    gain_in,
    write_off,
    write_sources,
    write_subject,
)
from ..meshes import shells


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    write_subject(folder)
    return folder


def write_table(folder, *rows, columns="out"):
    lines = [f"{HEADER},{columns}", *(f"{INPUTS},{row}" for row in rows)]
    (folder / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder / "t.csv"


def statuses(table, **options):
    return [result.status for result in mc.run_batch(table, **options)]


def read_summary(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_bad_row_spares_the_others_and_fails_the_command(folder, capsys):
    rows = "new/1-fwd.fif,", "2-fwd.fif,0.3", "3-fwd.fif,x", "4-fwd.fif,0.3 0.02 0.3"
    table = write_table(folder, *rows, columns="out,conductivity")
    assert main(["batch", str(table)]) == 1
    assert "2 done, 0 skipped, 2 failed" in capsys.readouterr().out
    summary = read_summary(folder / "t-summary.csv")
    assert [row["status"] for row in summary] == ["done", "failed", "failed", "done"]
    assert [row["line"] for row in summary] == ["2", "3", "4", "5"]
    assert "1 value(s) for 3 compartment(s)" in summary[1]["message"]
    assert not list(folder.glob("[23]-fwd*"))

    info, trans, src, bem = (folder / name for name in FILES.values())
    transfer = mc.make_transfer(info, trans, mc.read_head_model(bem, [0.3, 0.02, 0.3]))
    expected = transfer.make_forward(src)["sol"]["data"]
    assert_same_gain(gain_in(folder / "4-fwd.fif"), expected)
    assert int(summary[3]["iterations"]) == transfer.report.iterations
    assert float(summary[3]["residual"]) == pytest.approx(
        transfer.report.residual, 1e-3
    )


def test_a_rerun_computes_only_what_changed(folder):
    table = write_table(folder, "1-fwd.fif,0", "2-fwd.fif,0", columns="out,mindist")
    first = mc.run_batch(table)
    os.utime(folder / FILES["bem"])
    folder = shutil.move(folder, folder.with_name("moved"))
    table = folder / table.name
    again = mc.run_batch(table, n_jobs=1)
    assert [result.status for result in again] == ["skipped", "skipped"]
    assert (again[0].seconds, again[0].residual) == (
        first[0].seconds,
        first[0].residual,
    )
    assert main(["batch", str(table)]) == 0

    write_table(folder, "1-fwd.fif,0", "2-fwd.fif,20", columns="out,mindist")
    assert statuses(table) == ["skipped", "done"]
    assert gain_in(folder / "2-fwd.fif").shape[1] == 3 * 7
    os.truncate(folder / "1-fwd.fif", 100)
    assert statuses(table) == ["done", "skipped"]
    (folder / "2-fwd.fif").unlink()
    assert statuses(table) == ["skipped", "done"]
    write_sources(folder / FILES["src"], n=5)
    assert statuses(table) == ["done", "done"]
    assert gain_in(folder / "1-fwd.fif").shape[1] == 3 * 5


def test_another_version_or_a_touched_large_input_is_out_of_date(folder, monkeypatch):
    monkeypatch.setattr(fingerprints, "_LARGEST_HASHED", 0)
    table = write_table(folder, "1-fwd.fif")
    assert statuses(table) + statuses(table) == ["done", "skipped"]
    os.utime(folder / FILES["info"], (0, 0))
    assert statuses(table) == ["done"]
    monkeypatch.setattr(record, "__version__", "99")
    assert statuses(table) == ["done"]


@pytest.mark.slow
def test_an_edit_of_the_code_changes_the_recipe(folder, tmp_path):
    package = shutil.copytree(
        Path(mc.__file__).parent,
        tmp_path / "mne_calderon",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    table = write_table(folder, "1-fwd.fif")
    assert statuses(table) == ["done"]
    script = (
        "import pathlib, sys\n"
        "from mne_calderon._batch import execution, table\n"
        "(row,) = table.read_table(pathlib.Path(sys.argv[1]))\n"
        "print(execution.settled(row) is not None)"
    )

    def up_to_date_for_the_copy():
        command = [sys.executable, "-c", script, table]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert up_to_date_for_the_copy() == "True"
    with open(package / "_runtime/messages.py", "a") as file:
        file.write("_MOST_NAMES = 11\n")
    assert up_to_date_for_the_copy() == "False"


def test_a_record_and_a_summary_of_the_first_release_are_taken_over(folder):
    stored = Path(__file__).parents[1] / "files"
    out = folder / "1-fwd.fif"
    out.write_bytes(b"computed by other code")
    shutil.copy(stored / "version1-record.json", folder / "1-fwd.fif.json")
    shutil.copy(stored / "version1-summary.csv", folder / "t-summary.csv")
    old_record = record.read_record(out)
    (old_row,) = read_summary(folder / "t-summary.csv")
    assert old_record["recipe"]["mindist"] == 50
    assert "sources were dropped" in old_record["outcome"]["message"]

    table = write_table(folder, "1-fwd.fif,50,01", columns="out,mindist,subject")
    assert statuses(table) == ["done"]  # with no need of overwrite
    (new_row,) = read_summary(folder / "t-summary.csv")
    assert list(new_row) == list(old_row)
    assert new_row["format_version"] == old_row["format_version"]
    assert record.read_record(out)["recipe"].keys() > old_record["recipe"].keys()


def test_the_files_behind_a_geom_count_as_inputs(folder):
    write_off(folder / "s.off", *shells(RADII, 160)[0])
    (folder / "h.geom").write_text(
        "# Domain Description 1.1\nInterfaces 1\nInterface S: s.off\n"
        "Domains 2\nDomain Brain: -S\nDomain Air: S\n"
    )
    cond = "# Properties Description 1.0 (Conductivities)\nAir 0\nBrain {}\n"
    (folder / "h.cond").write_text(cond.format(0.3))
    table = write_table(folder, "1-fwd.fif,no", columns="out,eeg")
    table.write_text(table.read_text().replace(FILES["bem"], "h.geom"))
    assert statuses(table) + statuses(table) == ["done", "skipped"]
    (folder / "h.cond").write_text(cond.format(0.4))
    assert statuses(table) == ["done"]
    write_off(folder / "s.off", *shells(RADII, 160)[1])
    assert statuses(table) == ["done"]


@pytest.mark.parametrize("name", ["1-fwd.fif", "1-fwd.fif.json"])
def test_files_of_others_need_overwrite(folder, name):
    (folder / name).write_text("{}")
    table = write_table(folder, "1-fwd.fif")
    (result,) = mc.run_batch(table)
    assert (result.status, (folder / name).read_text()) == ("failed", "{}")
    assert "overwrite" in result.message
    assert statuses(table, overwrite=True) == ["done"]
    assert statuses(table, overwrite=True) == ["skipped"]


def test_a_record_of_a_later_format_is_refused(folder):
    later = dict(format="mne_calderon batch record", format_version=2)
    (folder / "1-fwd.fif.json").write_text(json.dumps(later))
    (result,) = mc.run_batch(write_table(folder, "1-fwd.fif"))
    assert result.status == "failed"
    assert "another version" in result.message


def test_an_interrupted_batch_resumes(folder, monkeypatch):
    def stop_at_the_second(out, *content):
        record.write_record(out, *content)
        if out.name == "2-fwd.fif":
            raise KeyboardInterrupt

    table = write_table(folder, "1-fwd.fif", "2-fwd.fif")
    with monkeypatch.context() as patch:
        patch.setattr(run, "write_record", stop_at_the_second)
        assert main(["batch", str(table)]) == 130
    assert not (folder / "2-fwd.fif").exists()
    assert [row["status"] for row in read_summary(folder / "t-summary.csv")] == ["done"]
    assert statuses(table) == ["skipped", "done"]


def test_a_jobs_warning_is_kept(folder):
    table = write_table(folder, "1-fwd.fif,50", columns="out,mindist")
    for status in "done", "skipped":
        (result,) = mc.run_batch(table)
        assert result.status == status
        assert "sources were dropped" in result.message


def test_text_stays_text(folder, capsys):
    names = ["=1+1", "@SUM(A1)", "-2", "007", "Zoë; \x1b[2J"]
    table = write_table(folder, *(f",{name}" for name in names), columns="out,subject")
    results = mc.run_batch(table, summary=folder / "s.csv", verbose=True)
    assert [result.subject for result in results] == names
    written = [row["subject"] for row in read_summary(folder / "s.csv")]
    assert written == ["'=1+1", "'@SUM(A1)", "'-2", *names[3:]]
    output = capsys.readouterr().out
    assert "Zoë" in output
    assert "\x1b" not in output


def test_the_summary_replaces_nothing_else(folder):
    table = write_table(folder, "1-fwd.fif")
    before = table.read_bytes()
    with pytest.raises(FileExistsError, match="not the summary"):
        mc.run_batch(table, summary=table, overwrite=True)
    assert table.read_bytes() == before
    assert not (folder / "1-fwd.fif").exists()


def refuse_summaries(monkeypatch, number, where):
    """Let the check before the batch pass, and every later write fail."""
    replace = os.replace

    def refusing(draft, target):
        if "summary" in target.name and where(target):
            raise OSError(number, os.strerror(number))
        replace(draft, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_summary_open_in_a_spreadsheet_goes_beside_it(folder, monkeypatch, capsys):
    refuse_summaries(monkeypatch, errno.EACCES, lambda p: p.name == "t-summary.csv")
    table = write_table(folder, "1-fwd.fif", "2-fwd.fif")
    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        assert main(["batch", str(table)]) == 1
    printed = capsys.readouterr()
    assert "t-summary.csv: Permission denied. Close any program" in printed.err
    (spare,) = folder.glob("t-summary-*.csv")
    assert f"The summary is in {spare}" in printed.out
    assert [row["status"] for row in read_summary(spare)] == ["done", "done"]


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_full_disk_at_the_summary_loses_no_result(folder, monkeypatch, everywhere):
    monkeypatch.setattr(tempfile, "tempdir", str(folder.parent))
    refuse_summaries(
        monkeypatch, errno.ENOSPC, lambda path: everywhere or path.parent == folder
    )
    with pytest.warns(RuntimeWarning, match=r"t-summary\.csv: .*Free some space"):
        assert statuses(write_table(folder, "1-fwd.fif", "2-fwd.fif")) == ["done"] * 2
    spares = folder.parent.glob("*/t-summary*.csv")
    assert [len(read_summary(spare)) for spare in spares] == ([] if everywhere else [2])


def test_a_missing_dask_says_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "mne_calderon._batch.cluster", raising=False)
    with pytest.raises(ImportError, match=r"\.\[dask\]"):
        mc.run_batch(write_table(folder, "1-fwd.fif"), scheduler=object())


def test_a_row_has_its_own_warnings_and_no_other_threads(folder, monkeypatch):
    solve = run.solve_job

    def solve_and_warn(job):
        warnings.warn("About this row.", RuntimeWarning, stacklevel=1)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "About other work.", RuntimeWarning).result()
        return solve(job)

    monkeypatch.setattr(run, "solve_job", solve_and_warn)
    with pytest.warns(RuntimeWarning, match="About") as shown:
        (result,) = mc.run_batch(write_table(folder, "1-fwd.fif"))
    assert (result.status, result.message) == ("done", "About this row.")
    assert "About other work." in [str(warning.message) for warning in shown]
