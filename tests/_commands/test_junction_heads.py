"""The commands on a head with a junction and an insulator, from either kind of file."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import mne_calderon as mc

from ..exact import relative_errors
from ..geom_files import write_geom
from ..job_files import (
    FILES,
    HEADER,
    N_MEG,
    RADII,
    assert_same_gain,
    gain_in,
    write_subject,
)
from ..junction_heads import ball, split_spheres, stacked
from .test_commands import FORWARD, cells, run

SIGMA = (0.0, 0.3, 0.1, 0.01, 0.4)
HEAD_FILES = ("head.geom", "a-head.h5")


@pytest.fixture(autouse=True)
def head(tmp_path, monkeypatch):
    vertices, triangles, sides = split_spheres(RADII, 8)
    cavity = ball((0.0, 0.04, 0.02), 0.005, (0, 1))
    mesh = stacked(cavity, (vertices, triangles, np.where(sides < 0, -1, sides + 1)))
    head = mc.make_head_from_interfaces(*mesh, SIGMA, sources_in=(1, 2))
    write_subject(tmp_path)
    write_geom(tmp_path, head)
    mc.write_head_model(tmp_path / "a-head.h5", head)
    monkeypatch.chdir(tmp_path)
    return head


@pytest.mark.parametrize("file", HEAD_FILES)
def test_check(file, head, capsys):
    assert run(f"check {file} --plot head.png") == 0
    output = capsys.readouterr().out
    assert cells(output, "Conductivity (S/m)") == list(SIGMA)
    assert cells(output, "Compartment inside") == [0, 1, 1, 2, 3, 4]
    hulls = [
        1e6 * ConvexHull(head.surfaces[k].vertices).volume for k in (0, 2, 3, 4, 5)
    ]
    cavity, top, bottom, skull, scalp = hulls
    volumes = [cavity, top - cavity, bottom, skull - top - bottom, scalp - skull]
    assert cells(output, "Compartment's volume (ml)") == pytest.approx(
        volumes, abs=0.06
    )
    assert cells(output, "2 to 4")[0] == pytest.approx(10, abs=0.6)
    assert "1 to 2" not in output  # they meet
    assert Path("head.png").read_bytes().startswith(b"\x89PNG")


def test_check_without_conductivity_and_refined(head, capsys):
    Path("head.cond").unlink()
    assert run("check head.geom --refine 1") == 0
    output = capsys.readouterr().out
    assert cells(output, "Triangles") == [4 * s.n_triangles for s in head.surfaces]
    assert "S/m" not in output


def test_forward_and_batch_equal_the_function(head):
    expected = mc.make_forward_solution(**FILES | dict(bem=head))["sol"]["data"]
    assert expected.shape[1] == 3 * 8
    inputs = ",".join(FILES[name] for name in ("info", "trans", "src"))
    rows = [f"{HEADER},out,sources_in,conductivity"]
    gains = []
    for k, file in enumerate(HEAD_FILES):
        assert run(f"{FORWARD} --bem {file} --sources-in 1 2 --overwrite") == 0
        gains.append(gain_in("a-fwd.fif"))
        for rows_of_type in np.s_[:N_MEG], np.s_[N_MEG:]:
            errors = relative_errors(gains[k][rows_of_type], expected[rows_of_type])
            assert errors.max() < 5e-4  # tol; a .geom numbers its vertices anew
        rows.append(f"{inputs},{file},{k}-fwd.fif,1 2,0 0.3 0.1 0.01 0.4")
    Path("jobs.csv").write_text("\n".join(rows))
    assert [result.status for result in mc.run_batch("jobs.csv")] == ["done", "done"]
    for k in range(2):
        assert_same_gain(gain_in(f"{k}-fwd.fif"), gains[k])
    with open("1.tri", "a") as wall:
        wall.write("\n")
    assert [result.status for result in mc.run_batch("jobs.csv")] == ["done", "skipped"]
