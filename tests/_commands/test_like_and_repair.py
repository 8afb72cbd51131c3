"""``--like`` and ``--repair``, as flags and as columns."""

from pathlib import Path

import mne
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..bumps import bumped, write_shells
from ..job_files import FILES, RADII, assert_same_gain, gain_in, write_subject
from ..meshes import shells
from .test_commands import FORWARD, run

MESHES = (
    "bumpy/bem/inner_skull.surf bumpy/bem/outer_skull.surf bumpy/bem/outer_skin.surf"
)


@pytest.fixture(autouse=True)
def subject(tmp_path, monkeypatch):
    write_subject(tmp_path)
    write_shells(tmp_path, bumped(shells(RADII, 160), 0, 80, 0.003, 0.025))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def expected():
    """Write a-fwd.fif for another head, and return the gain for the subject's."""
    assert run(f"{FORWARD} --conductivity 1 1 1") == 0
    return mc.make_forward_solution(**FILES)["sol"]["data"]


def test_forward_like(expected, capsys):
    like = "forward --like a-fwd.fif --bem a-bem.fif"
    assert run(like) == 2
    assert "required: --out." in capsys.readouterr().err
    assert run(f"{like} --out b-fwd.fif --mindist 5") == 1
    assert "mindist cannot be set too" in capsys.readouterr().err
    assert run("forward --like a-src.fif --bem a-bem.fif --out b-fwd.fif") == 1
    assert "is not a forward solution" in capsys.readouterr().err
    assert run(f"{like} --out a-fwd.fif") == 1
    assert run(f"{like} --out a-fwd.fif --overwrite") == 0
    assert_same_gain(gain_in("a-fwd.fif"), expected)


def test_batch_columns(expected):
    rows = (
        "like,bem,out,conductivity,repair,overwrite",
        "a-fwd.fif,a-bem.fif,a-fwd.fif,,,yes",
        "a-fwd.fif,a-bem.fif,b-fwd.fif",
        f"a-fwd.fif,{MESHES.replace(' ', '|')},c-fwd.fif,0.3 0.01 0.3,yes",
        f"a-fwd.fif,{MESHES.replace(' ', '|')},d-fwd.fif,0.3 0.01 0.3,no",
        ",a-bem.fif,e-fwd.fif",
    )
    Path("t.csv").write_text("\n".join(rows))
    results = mc.run_batch("t.csv", verbose="error")
    assert [result.status for result in results] == 3 * ["done"] + 2 * ["failed"]
    assert "They were moved apart" in results[2].message
    assert "nothing under like" in results[4].message
    for name in "a-fwd.fif", "b-fwd.fif":
        assert_same_gain(gain_in(name), expected)
    results = mc.run_batch("t.csv", verbose="error")
    assert [result.status for result in results[:3]] == 3 * ["skipped"]


@pytest.mark.filterwarnings("default:Two surfaces")
def test_check_repair(capsys):
    assert run(f"check {MESHES}") == 1
    assert "as --repair does" in capsys.readouterr().err
    assert run(f"check {MESHES} --out x-bem.fif") == 1
    assert run(f"check {MESHES.partition(' ')[2]} --repair") == 1
    assert "Give --conductivity" in capsys.readouterr().err
    assert run(f"check {MESHES} --repair") == 0
    assert "They were moved apart" in capsys.readouterr().err
    assert Path("inner_skull-repaired.png").read_bytes().startswith(b"\x89PNG")
    written = mne.read_bem_surfaces("inner_skull-repaired-bem.fif")
    with pytest.warns(RuntimeWarning, match="moved apart"):
        model = mc.make_bem_model("bumpy", None, subjects_dir=".")
    for surface, same in zip(written, model, strict=True):
        assert_allclose(surface["rr"], same["rr"], atol=1e-8)
        assert_allclose(surface["sigma"], same["sigma"], rtol=1e-6)
    assert run("check inner_skull-repaired-bem.fif") == 0
    assert run(f"check {MESHES} --repair") == 1
    assert "--overwrite" in capsys.readouterr().err
