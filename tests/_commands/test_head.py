"""The ``head`` command, and the other commands on what it writes."""

import mne
import nibabel
import pytest

import mne_calderon as mc
from mne_calderon._commands import main

from ..exact import relative_errors
from ..meshes import fibonacci_points
from ..recordings import discrete_src, point_info
from ..volumes import shell_image, write_subject

LABELS = "head --labels a.nii.gz --precision 0.003 --out a-head.h5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nibabel.save(shell_image((14, 18, 22), (2, 2, 2)), "a.nii.gz")
    return tmp_path


def test_labels_to_forward_check_and_batch(folder, capsys):
    assert (
        main(f"{LABELS} --conductivity 1=0.33 2=0.01 3=0.43 --sources-in 1".split())
        == 0
    )
    head = mc.read_head_model("a-head.h5")
    assert (head.labels, head.conductivity) == ((1, 2, 3), (0.33, 0.01, 0.43))
    assert main(["check", "a-head.h5"]) == 0
    assert "label 2" in capsys.readouterr().out

    info = point_info(eeg=0.022 * fibonacci_points(8))
    src = discrete_src(0.015 * fibonacci_points(5))  # in the skull, and within reach
    mne.io.write_info("a-info.fif", info)
    mne.write_source_spaces("a-src.fif", src)
    job = "--info a-info.fif --trans identity --src a-src.fif --bem a-head.h5"
    assert main(f"forward {job} --out a-fwd.fif".split()) == 0
    (folder / "t.csv").write_text(
        "info,trans,src,bem,out\na-info.fif,identity,a-src.fif,a-head.h5,b-fwd.fif\n"
    )
    assert main(["batch", "t.csv"]) == 0
    expected = mc.make_forward_solution(info, None, src, head)["sol"]["data"]
    for name in "a-fwd.fif", "b-fwd.fif":
        gain = mne.read_forward_solution(name)["sol"]["data"]
        assert relative_errors(gain, expected).max() < 1e-4


def test_subject_with_a_picture(folder):
    write_subject(folder)
    line = (
        "head --subject ball --subjects-dir . --skull bem --tissues 4 --precision 0.003"
    )
    line += " --conductivity skull=0.02 --out ball-head.h5 --plot ball.png"
    assert main(line.split()) == 0
    assert mc.read_head_model("ball-head.h5").conductivity == (0.33, 1.79, 0.02, 0.43)
    assert (folder / "ball.png").read_bytes().startswith(b"\x89PNG")
    assert main(line.split()) == 1  # both exist


@pytest.mark.parametrize(
    "flags, message",
    [
        ("", "needs --conductivity and --sources-in"),
        ("--conductivity 1=high --sources-in 1", "takes pairs"),
        ("--conductivity 1=0.3 1=0.4 --sources-in 1", "twice"),
        ("--conductivity 1=0.3 0.4 --sources-in 1", "takes pairs"),
        ("--conductivity 1=0.3 2=0.1 --sources-in 1", "no conductivity: 3"),
        ("--tissues 4", "--tissues does not go with --labels"),
        ("--out a-bem.fif", "must end in -head.h5"),
    ],
)
def test_mistakes(flags, message, folder, capsys):
    assert main(f"{LABELS} {flags}".split()) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["a.nii.gz"]
