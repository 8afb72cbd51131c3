"""Rows that name a subject or a T1, other recordings than FIF, and the reports."""

import re
from html import unescape
from urllib.parse import unquote

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._batch import execution
from mne_calderon._batch.table import read_table
from mne_calderon._commands import main
from mne_calderon._job import run, subjects
from mne_calderon._job.inputs import read_recording
from mne_calderon._runtime import progress

from .. import job_files
from ..job_files import assert_same_gain, gain_in
from ..meshes import fibonacci_points
from ..recordings import point_info, write_edf
from ..volumes import write_subject

CAP = "Fp1", "Fp2", "Cz", "O1", "T7", "T8"


def positions(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


def test_an_edf_takes_a_montage_under_its_own_names(tmp_path):
    names = "EEG FP1-REF", "fp2", "Cz..", *CAP[3:], "ECG"
    path = write_edf(tmp_path / "a.EDF", names)
    with pytest.warns(RuntimeWarning, match=r"lacks 1 channel\(s\).*: ECG\."):
        info = read_recording(path, "Easycap-m1")
    assert info["ch_names"] == list(names[:6])
    expected = mne.create_info(list(CAP), 10, "eeg").set_montage("easycap-M1")
    assert_allclose(positions(info), positions(expected))
    with pytest.raises(ValueError, match="Is it biosemi64"):
        read_recording(path, "biosemi_64")
    with pytest.raises(ValueError, match="none of the recording's channels"):
        read_recording(path, "biosemi128")


@pytest.mark.parametrize("per_metre", [1, 100, 1000])
def test_a_montage_file_keeps_its_size(tmp_path, per_metre):
    points = 0.08 * fibonacci_points(6)
    fiducials = dict(FidNz=[0, 0.08, 0], FidT9=[-0.08, 0, 0], FidT10=[0.08, 0, 0])
    lines = (
        "{} {} {} {}\n".format(name, *per_metre * np.array(point))
        for name, point in (fiducials | dict(zip(CAP, points, strict=True))).items()
    )
    (tmp_path / "a.sfp").write_text("".join(lines))
    info = read_recording(write_edf(tmp_path / "a.edf", CAP), tmp_path / "a.sfp")
    assert_allclose(positions(info), points, atol=1e-7)


def test_digitised_positions_are_not_replaced(tmp_path):
    mne.io.write_info(tmp_path / "a-info.fif", info := job_files.small_info())
    with pytest.warns(RuntimeWarning, match="montage the blue cap is not used"):
        found = read_recording(tmp_path / "a-info.fif", "the blue cap")
    assert_allclose(positions(found), positions(info), atol=1e-7)


def rows_of(folder, text):
    (folder / "t.csv").write_text(text, "utf-8")
    return read_table(folder / "t.csv")


@pytest.mark.parametrize(
    "column, cell, conductivity",
    [
        ("conductivity", "skull=0.02", dict(skull=0.02)),
        ("conductivity", "skull = 0,02, csf=1,5", dict(skull=0.02, csf=1.5)),
        ("conductivity", "skull=0.02,30=1", {"skull": 0.02, 30: 1}),
        ("Skull", "0,02", dict(skull=0.02)),
        ("skull", "BEM", None),
    ],
)
def test_a_heads_options(tmp_path, column, cell, conductivity):
    (row,) = rows_of(tmp_path, f"subject;info;out;{column}\na;a.edf;a-fwd.fif;{cell}")
    assert (row.job.subject, row.job.conductivity) == ("a", conductivity)


def test_a_misnamed_column_is_named(tmp_path):
    with pytest.warns(RuntimeWarning, match="are ignored: 'coreg'"):
        rows_of(tmp_path, "subject,info,out,coreg\na,a.edf,a-fwd.fif,a-trans.fif")


@pytest.mark.filterwarnings("ignore:These columns are not options")
def test_a_row_with_a_bem_ignores_how_heads_are_made(tmp_path):
    header = f"{job_files.HEADER},out,t1,skull,tissues,precision,labels"
    (row,) = rows_of(
        tmp_path, f"{header}\n{job_files.INPUTS},a-fwd.fif,yes,intact,3,low,DK"
    )
    assert row.job == type(row.job)(*row.job[:5])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run a cohort, and count the heads that are meshed."""
    folder = tmp_path_factory.mktemp("study")
    write_subject(folder)
    mne.io.write_info(
        folder / "a-info.fif", point_info(eeg=0.038 * fibonacci_points(8))
    )
    labels = mc.segment_subject("ball", folder, skull="bem")
    labels = mc.paint_labels(labels, ([0.023, 0, 0], 0.006), "csf", within="brain")
    nibabel.save(labels, folder / "resected.mgz")
    (folder / "t.csv").write_text(
        "subject,info,trans,src,out,skull,labels,conductivity,precision,tol\n"
        "ball,a-info.fif,identity,6,1-fwd.fif,bem,,,0.003,0.01\n"
        "ball,a-info.fif,identity,6,out/2 #-fwd.fif,bem,,skull=0.02,0.003,0.01\n"
        "ball,a-info.fif,identity,oct3,3-fwd.fif,,resected.mgz,,0.003,0.01\n"
        "<b>gone,a-info.fif,identity,,4-fwd.fif,,,,,\n"
    )
    made, make = [], subjects.head_of_subject
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            subjects,
            "head_of_subject",
            lambda *arguments, **options: made.append(1) or make(*arguments, **options),
        )
        return folder, mc.run_batch(folder / "t.csv"), len(made)


def test_a_head_is_made_once_and_a_rerun_skips(study):
    folder, results, n_heads = study
    assert [result.status for result in results] == 3 * ["done"] + ["failed"]
    assert "no subject '<b>gone'" in results[3].message
    assert n_heads == 2
    again = mc.run_batch(folder / "t.csv")
    assert [result.status for result in again] == 3 * ["skipped"] + ["failed"]
    assert [result.message for result in again] == [r.message for r in results]


def test_a_row_is_what_python_gives(study):
    folder, *_ = study
    head = mc.make_head_from_subject("ball", folder, skull="bem", precision=3e-3)
    src = mc.setup_volume_source_space(
        "ball", 6.0, bem=head, mindist=0, subjects_dir=folder
    )
    head = mc.make_head_model(head, {"skull": 0.02})
    fwd = mc.make_forward_solution(folder / "a-info.fif", None, src, head, tol=0.01)
    assert_same_gain(gain_in(folder / "out/2 #-fwd.fif"), fwd["sol"]["data"])


def test_the_cohorts_page_lists_doubtful_rows_first(study):
    folder, *_ = study
    page = (folder / "t-summary.html").read_text("utf-8")
    assert re.findall(r'">\s*<td>(\d)</td>', page) == ["5", "4", "2", "3"]
    assert "<b>" not in page
    links = [unquote(link) for link in re.findall(r'href="(.*?)"', page)]
    assert links == ["3-fwd.fif.html", "1-fwd.fif.html", "out/2 #-fwd.fif.html"]
    doubtful, sound = (unescape((folder / n).read_text("utf-8")) for n in links[:2])
    lost = 132 - mne.read_forward_solution(folder / "3-fwd.fif")["nsource"]
    assert f"<li>{lost} of 132 sources were dropped, since" in doubtful
    assert f"<td>Dropped: resected</td><td>{lost}</td>" in doubtful
    assert "No check raised a doubt" in sound
    parts = "No check raised", "EEG, on scalp", "fade smoothly", "Smallest angle"
    assert sorted(parts, key=sound.index) == list(parts)


def test_a_change_in_the_subjects_folder_is_noticed(study):
    folder, *_ = study
    (row, *_) = read_table(folder / "t.csv")
    assert execution.settled(row).status == "skipped"
    path = folder / "ball/bem/outer_skin.surf"
    stored = path.read_bytes()
    path.write_bytes(stored + b"\0")
    assert execution.settled(row) is None
    path.write_bytes(stored)


def test_a_report_that_fails_loses_no_forward(tmp_path, monkeypatch):
    job_files.write_subject(tmp_path)
    rows_of(tmp_path, f"{job_files.HEADER},out\n{job_files.INPUTS},1-fwd.fif")
    assert main(["batch", str(tmp_path / "t.csv"), "--no-reports"]) == 0
    assert not list(tmp_path.glob("*.html"))
    monkeypatch.setattr(run, "write_report", lambda *_: 1 / 0)
    for status in "done", "skipped":
        (result,) = mc.run_batch(tmp_path / "t.csv")
        assert (result.status, result.out.is_file()) == (status, True)
        assert "report could not be made" in result.message


@pytest.mark.parametrize("is_terminal", [False, True])
def test_bars_are_for_terminals(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_PROGRESS_BAR", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    with mne.use_log_level("info"), progress.progress("Solving", 2) as advance:
        advance(2)
    assert ("Solving" in capsys.readouterr().err) == is_terminal
