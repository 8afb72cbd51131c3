"""From a BIDS folder to its derivatives, in a ball."""

import csv
import json
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.transforms import translation
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._api.solution import Plan
from mne_calderon._commands import main

from .._batch.test_batch_cluster import cluster_client
from ..bids_folders import write_recording
from ..job_files import (
    FILES,
    N_EEG,
    N_MEG,
    assert_same_gain,
    gain_in,
    small_info,
    write_subject,
)

BIDS = f"bids study out --bem {FILES['bem']} --src {FILES['src']} --trans identity"


@pytest.fixture(autouse=True)
def solves(tmp_path, monkeypatch):
    write_subject(tmp_path)
    monkeypatch.chdir(tmp_path)
    calls, solve = [], Plan.discretize
    monkeypatch.setattr(Plan, "discretize", lambda own: calls.append(1) or solve(own))
    return calls


def summary(name="out/summary.csv"):
    with open(name, encoding="utf-8-sig") as file:
        return [(row["status"], row["message"]) for row in csv.DictReader(file)]


def eeg_info():
    info = mne.pick_info(small_info(), range(N_MEG, N_MEG + N_EEG))
    places = {ch["ch_name"]: ch["loc"][:3].copy() for ch in info["chs"]}
    marks = dict(lpa=[-0.09, 0, 0], nasion=[0, 0.091, 0], rpa=[0.09, 0, 0])
    return info.set_montage(
        mne.channels.make_dig_montage(places, **marks, coord_frame="head")
    )


def test_runs_share_a_solve_a_failure_stops_no_other_and_a_rerun_skips(solves):
    info = eeg_info()
    broken = write_recording("study", info, "01")
    broken.write_text("no header")
    for run, bads in (1, []), (2, ["7"]):
        write_recording("study", info, "02", run=run, bads=bads)
    assert main(BIDS.split()) == 1
    (status, message), *others = summary()
    assert (status, broken.name in message) == ("failed", True)
    assert (others, len(solves)) == ([("done", "")] * 2, 1)

    expected = mc.make_forward_solution(info, None, FILES["src"], FILES["bem"])
    for run, bads in (1, []), (2, ["7"]):
        stem = f"out/sub-02/eeg/sub-02_task-rest_run-{run}"
        assert_same_gain(gain_in(f"{stem}_fwd.fif"), expected["sol"]["data"])
        fwd = mc.read_transfer(f"{stem}_transfer.h5").make_forward(FILES["src"])
        assert fwd["info"]["bads"] == bads
        assert np.allclose(mne.read_trans(f"{stem}_trans.fif")["trans"], np.eye(4))
    description = json.loads(Path("out/dataset_description.json").read_text("utf-8"))
    assert description["DatasetType"] == "derivative"
    assert "sub-02_task-rest_run-2_eeg" in Path("out/summary.html").read_text("utf-8")

    solves.clear()
    channels = Path("study/sub-02/eeg/sub-02_task-rest_run-2_channels.tsv")
    channels.write_bytes(channels.read_bytes().replace(b"\tbad", b"\tgood"))
    assert main([*BIDS.split(), "--participant-label", "sub-02"]) == 0
    assert summary("out/summary_sub-02.csv") == [("skipped", ""), ("done", "")]
    assert not mne.read_forward_solution(f"{stem}_fwd.fif")["info"]["bads"]
    assert (len(summary()), solves) == (3, [])


def test_meg_runs_share_a_solve_and_one_has_its_own_movement(solves):
    info, infos = mne.pick_info(small_info(), range(N_MEG)), []
    for run, height in enumerate([0.002, -0.003, 0.004, 0.001], 1):
        info["dev_head_t"] = mne.Transform("meg", "head", translation(0, 0, height))
        path = write_recording("study", info, datatype="meg", run=run)
        infos.append(info.copy())
    path.with_name("sub-01_headshape.pos").write_text("1\n1 0.0 0.0 9.0")
    track = np.zeros((2, 10))
    track[:, 0], track[:, 4] = [0, 1], [-0.01, 0.004]
    mne.chpi.write_head_pos(str(path).replace("meg.fif", "headpos.pos"), track)
    write_recording("study", info, datatype="meg", run=5).write_text("no FIF")
    assert main([*BIDS.split(), "--tol", "0.001"]) == 1
    assert [status for status, _ in summary()] == 4 * ["done"] + ["failed"]
    assert len(solves) == 2

    bem = mc.make_bem_solution(FILES["bem"], method="direct")
    for run, (info, head_pos) in enumerate(
        zip(infos, 3 * [None] + [track], strict=True), 1
    ):
        fwd = mne.read_forward_solution(
            f"out/sub-01/meg/sub-01_task-rest_run-{run}_fwd.fif"
        )
        true = mc.make_forward_solution(
            info, None, FILES["src"], bem, head_pos=head_pos
        )
        gain, expected = fwd["sol"]["data"], true["sol"]["data"]
        assert np.linalg.norm(gain - expected) < 1e-3 * np.linalg.norm(expected)
        assert_allclose(fwd["info"]["dev_head_t"]["trans"], info["dev_head_t"]["trans"])


@pytest.mark.slow
def test_on_a_cluster_runs_share_a_solve_and_stages_are_told(capsys):
    for run in 1, 2, 3:
        write_recording("study", eeg_info(), run=run)
    with cluster_client() as client:
        assert main([*BIDS.split(), "--scheduler", client.scheduler.address]) == 0
        log = capsys.readouterr().out
    assert summary() == [("done", "")] * 3
    assert (log.count("s: solving"), log.count("s: using the solve of")) == (1, 2)


def test_a_missing_mne_bids_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mne_bids", None)
    for name in [
        name for name in sys.modules if name.startswith("mne_calderon._bids.")
    ]:
        monkeypatch.delitem(sys.modules, name)
    assert main(BIDS.split()) == 1
    assert 'pip install ".[bids]"' in capsys.readouterr().err
