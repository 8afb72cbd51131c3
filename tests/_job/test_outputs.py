"""What lies beside a Forward, whose files they are, and the solves that are shared."""

import re
from html import unescape
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.transforms import translation

import mne_calderon as mc
from mne_calderon._api.solution import Plan
from mne_calderon._batch import execution
from mne_calderon._batch.table import read_table
from mne_calderon._commands import main
from mne_calderon._job import report, run

from ..job_files import (
    FILES,
    HEADER,
    INPUTS,
    assert_same_gain,
    gain_in,
    write_sources,
    write_subject,
)

FORWARD = ["forward", *(word for k, v in FILES.items() for word in (f"--{k}", v))]


@pytest.fixture(autouse=True)
def solves(tmp_path, monkeypatch):
    write_subject(tmp_path)
    monkeypatch.chdir(tmp_path)
    calls, solve = [], Plan.discretize
    monkeypatch.setattr(Plan, "discretize", lambda own: calls.append(1) or solve(own))
    return calls


def forward(height=0.0, flags=""):
    shift = mne.Transform("head", "mri", translation(0, 0, height))
    mne.write_trans(FILES["trans"], shift, overwrite=True)
    return main([*FORWARD, "--out", "b-fwd.fif", "--overwrite", *flags.split()])


def height_in(name):
    return pytest.approx(mne.read_trans(name)["trans"][2, 3])


def test_forward_leaves_a_trans_a_transfer_and_a_report(monkeypatch):
    monkeypatch.setattr(run, "write_report", report.write_report)
    assert forward(0.002) == 0
    transfer = mc.read_transfer("b-transfer.h5")
    for fwd in (
        transfer.make_forward(FILES["src"]),
        mc.make_forward_solution(**FILES | dict(trans="b-trans.fif")),
    ):
        assert_same_gain(gain_in("b-fwd.fif"), fwd["sol"]["data"])
    assert mc.describe(transfer) in unescape(Path("b-fwd.fif.html").read_text("utf-8"))
    assert forward(flags="--no-reports") == 0
    assert not Path("b-fwd.fif.html").exists()  # it would be of the other trans


def test_they_follow_a_forward_that_was_deleted():
    assert forward(0.001) == 0
    Path("b-fwd.fif").unlink()
    assert main([*FORWARD, "--trans", "identity", "--out", "b-fwd.fif"]) == 0
    assert height_in("b-trans.fif") == 0


def test_a_users_own_are_never_replaced():
    assert forward(0.001) == 0
    mne.Transform("head", "mri").save("b-trans.fif", overwrite=True)
    mc.read_transfer("b-transfer.h5").save("b-transfer.h5", overwrite=True)
    own = Path("b-transfer.h5").read_bytes()
    for height in 0.002, 0.003:
        with pytest.warns(RuntimeWarning, match="transfer is in b-2-transfer.h5"):
            run.run_job(job_at(height))
        assert (height_in("b-trans.fif"), height_in("b-2-trans.fif")) == (0, height)
    assert Path("b-transfer.h5").read_bytes() == own
    fwd = mc.read_transfer("b-2-transfer.h5").make_forward(FILES["src"])
    assert_same_gain(gain_in("b-fwd.fif"), fwd["sol"]["data"])


def job_at(height):
    shift = mne.Transform("head", "mri", translation(0, 0, height))
    mne.write_trans(FILES["trans"], shift, overwrite=True)
    info, trans, src, bem = map(Path, FILES.values())
    return run.Job(info, trans, src, (bem,), Path("b-fwd.fif"), overwrite=True)


def test_other_sources_need_no_solve_but_all_else_does(solves):
    assert forward() == 0
    write_sources(FILES["src"], n=5)
    assert forward() == 0
    assert len(solves) == 1
    expected = mc.make_forward_solution(**FILES)["sol"]["data"]
    assert_same_gain(gain_in("b-fwd.fif"), expected)
    flags = ""
    for more in " --no-meg", " --conductivity 1 0.01 1", " --tol 0.01":
        solves.clear()
        assert (forward(flags=(flags := flags + more)), len(solves)) == (0, 1)


def test_a_batch_restores_them_and_tells_each_stage(capsys):
    Path("t.csv").write_text(f"subject,{HEADER},out\n01,{INPUTS},b-fwd.fif")
    assert main(["batch", "t.csv"]) == 0
    stages = re.findall(r"Line 2 \(01\), \d+ s: (.*)", capsys.readouterr().out)
    assert {"assembling the operators", "solving", "drawing the report"} < set(stages)
    for name in "b-trans.fif", "b-transfer.h5":
        Path(name).unlink()
        statuses = [mc.run_batch("t.csv")[0].status for _ in range(2)]
        assert (statuses, Path(name).is_file()) == (["done", "skipped"], True)
    assert not capsys.readouterr().out  # at the level of warnings


def test_head_positions_as_a_flag_and_as_a_column():
    track = np.zeros((2, 10))
    track[:, 0], track[:, 5] = [0, 1], [-0.01, 0.004]
    mne.chpi.write_head_pos("a.pos", track)
    assert forward(flags="--head-pos a.pos") == 0
    expected = mc.make_forward_solution(**FILES, head_pos=track)["sol"]["data"]
    assert_same_gain(gain_in("b-fwd.fif"), expected)
    Path("t.csv").write_text(f"Head pos,{HEADER},out\na.pos,{INPUTS},b-fwd.fif")
    assert mc.run_batch("t.csv", overwrite=True)[0].status == "done"
    assert_same_gain(gain_in("b-fwd.fif"), expected)
    mne.chpi.write_head_pos("a.pos", track[:1])
    assert execution.settled(*read_table(Path("t.csv"))) is None
