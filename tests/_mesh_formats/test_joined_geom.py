"""OpenMEEG's files of heads whose compartments touch."""

import re

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._geometry.head import locate

from ..geom_files import write_cond, write_geom, write_tri
from ..junction_heads import ball, holed_skull, split_spheres, stacked

RADII = (0.07, 0.08, 0.09)
SIGMA = (0.3, 0.1, 0.01, 0.4)
PROBES = np.array([[0, 0, 0.03], [0, 0, -0.03], [0, 0, 0.075], [0, 0, 0.085]])


def split_head(conductivity=SIGMA):
    return mc.make_head_from_interfaces(*split_spheres(RADII, 8), conductivity)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def assert_same_head(actual, expected, atol=0.0):
    for field in ("conductivity", "inside", "outside"):
        assert getattr(actual, field) == getattr(expected, field)
    for a, b in zip(actual.surfaces, expected.surfaces, strict=True):
        assert a.n_vertices == b.n_vertices
        np.testing.assert_allclose(a.centroids, b.centroids, rtol=0, atol=atol + 1e-15)
        assert (np.sum(a.normals * b.normals, axis=1) > 0.99).all()


@pytest.mark.parametrize("conductivity", [SIGMA, (0.3, 0, 0.01, 0.4)])
def test_windings_and_signs_of_meshes_play_no_part(tmp_path, conductivity):
    head = split_head(conductivity)
    path = write_geom(tmp_path, head)
    assert_same_head(mc.read_head_model(path), head)
    path.write_text(re.sub("[+-]M", "-M", path.read_text()))
    for k, surface in enumerate(head.surfaces):
        triangles = surface.triangles.copy()
        triangles[:: k + 1] = triangles[:: k + 1, ::-1]
        write_tri(tmp_path / f"{k}.tri", surface.vertices, triangles)
    assert_same_head(mc.read_head_model(path), head)


def test_rims_that_are_rounded_differently(tmp_path):
    head = split_head()
    path = write_geom(tmp_path, head)
    for k, surface in enumerate(head.surfaces):
        write_tri(
            tmp_path / f"{k}.tri", 1e3 * surface.vertices, surface.triangles, 4 + k
        )
    assert_same_head(mc.read_head_model(path, unit="mm"), head, atol=1e-6)
    with pytest.raises(mc.HeadModelError, match='pass unit="mm"'):
        mc.read_head_model(path)


def test_deepest_domains_come_first_and_are_logged(tmp_path, capsys):
    head = split_head()
    path = write_geom(tmp_path, head)
    start, domains = path.read_text().split("Domains 5\n")
    path.write_text(f"{start}Domains 5\n" + "\n".join(domains.splitlines()[::-1]))
    back = mc.read_head_model(path, verbose=True)
    assert "Compartments: 0 D1, 1 D0, 2 D2, 3 D3" in capsys.readouterr().out
    assert back.conductivity == (0.1, 0.3, 0.01, 0.4)
    assert locate(back, PROBES).tolist() == [1, 0, 2, 3]
    assert mc.read_head_model(path, [1, 2, 3, 4]).conductivity == (1, 2, 3, 4)


def test_a_brain_that_meets_the_scalp_is_deeper_than_the_skull(tmp_path):
    vertices, triangles, sides = holed_skull(RADII, 8, 1)
    sides = np.array([2, 0, 1, 1, -1])[sides]  # the scalp fills the hole
    kept = sides[:, 0] != sides[:, 1]
    head = mc.make_head_from_interfaces(
        vertices, triangles[kept], sides[kept], (0.01, 0.4, 0.3)
    )
    back = mc.read_head_model(write_geom(tmp_path, head))
    assert back.conductivity == (0.3, 0.01, 0.4)
    assert locate(back, np.vstack([PROBES, -PROBES[2]])).tolist() == [0, 0, 2, 2, 1]


def test_a_mesh_in_two_pieces(tmp_path):
    eyes = [ball((x, 0, 0), 0.01, (0, 1)) for x in (-0.03, 0.03)]
    mesh = stacked(*eyes, ball((0, 0, 0), 0.09, (1, -1), 40))
    head = mc.make_head_from_interfaces(*mesh, (1.5, 0.3))
    assert_same_head(mc.read_head_model(write_geom(tmp_path, head)), head)


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("I0: +M0 +M1", "I0: +M1", r"interface I0 open, at triangles.* is in 1\.tri"),
        ("D1: -I1", "D1: -I0", "a region that is in (no domain|D0 and in D1)"),
        ("D2: +I2", "D2: +I0", "a region that is in D1 and in D2"),
        ("D0: -I0", "D0: +I0", "the air, and no other domain"),
        ("Domains 5", "Domains 6\nDomain X: -I0 -I1", "No point lies in the domain X"),
    ],
)
def test_faulty_domains(tmp_path, old, new, pattern):
    path = write_geom(tmp_path, split_head())
    write_cond(tmp_path / "head.cond", dict(D0=1, D1=1, D2=1, D3=1, X=1))
    edit(path, old, new)
    with pytest.raises(mc.HeadModelError, match=pattern):
        mc.read_head_model(path)


def test_a_rim_that_does_not_fit_is_located(tmp_path):
    head = split_head()
    path = write_geom(tmp_path, head)
    wall = head.surfaces[0]
    write_tri(tmp_path / "0.tri", 0.98 * wall.vertices, wall.triangles)
    with pytest.raises(
        mc.HeadModelError, match="leaves the interface I0 open"
    ) as fault:
        mc.read_head_model(path)
    ((vertices, triangles),) = fault.value.meshes
    heights = np.abs(vertices[triangles[fault.value.triangles[0]], 2])
    assert heights.min(axis=1).max() < 1e-9


@pytest.mark.parametrize("name", ["HeadNNa2", "HeadNNc1", "HeadNNc2"])
def test_openmeeg_split_spheres(data, name):
    head = mc.read_head_model(data / "junctions" / name / f"{name}.geom")
    assert head.conductivity == (1, 1, 0.0125, 1)
    assert head.inside == (0, 0, 1, 2, 3)
    assert head.outside == (1, 2, 2, 3, -1)


def test_openmeeg_insulating_core(data):
    head = mc.read_head_model(data / "junctions" / "HeadMN1" / "HeadMN1.geom")
    assert head.conductivity == (0, 0.2, 1)
    assert head.sources_in == (1,)


def test_openmeeg_brain_that_sticks_out_of_its_skull(data):
    with pytest.raises(mc.HeadModelError, match=r"crosses.*south\.tri.*skull\.tri"):
        mc.read_head_model(data / "junctions" / "HeadNNa1" / "HeadNNa1.geom")
