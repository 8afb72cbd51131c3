"""Heads for other programs, as meshio, OpenMEEG and our own reader see them."""

import meshio
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._geometry.boundaries import surface_of

from ..exact import relative_errors
from ..job_files import small_head, small_info
from ..junction_heads import holed_skull
from ..operated import RADII, round_head


@pytest.fixture(scope="module")
def operated():
    labels = round_head((2.0, 2.0, 2.0))
    labels = mc.paint_labels(labels, ([0, 0, 0.038], 0.01), "scalp", within="bone")
    labels = mc.paint_labels(labels, ([0.033, 0, 0], 0.008), "insulator", within=[2, 3])
    labels = mc.paint_labels(labels, ([0, 0.038, 0], 0.008), "air", within="bone")
    labels = mc.paint_labels(labels, ([0, 0, 0], 0.008), "csf")
    return mc.make_head_from_labels(
        labels, "simnibs", sources_in=[1, 2], precision=2e-3
    )


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu", "a.MSH"])
def test_each_triangle_has_its_two_tissues(operated, name, tmp_path):
    mc.export_head(tmp_path / name, operated)
    mesh = meshio.read(tmp_path / name, "gmsh" if "MSH" in name else None)
    data = {key: values.ravel() for key, (values,) in mesh.cell_data.items()}
    cones = np.linalg.det(mesh.points[mesh.cells_dict["triangle"]]) / 6
    for k, sigma in enumerate(operated.conductivity):
        volume = cones[data["inside"] == k].sum() - cones[data["outside"] == k].sum()
        assert volume == pytest.approx(surface_of(operated, k).volume)
        for side in "inside", "outside":
            assert (data[f"{side}_conductivity"][data[side] == k] == sigma).all()
    if "MSH" in name:
        own = data["gmsh:physical"] == mesh.field_data["scalp|air"][0]
        assert set(data["outside"][own]) == {-1}
    with pytest.raises(FileExistsError):
        mc.export_head(tmp_path / name, operated)


def test_a_geom_of_tissues_is_read_back(operated, tmp_path):
    mc.export_head(tmp_path / "my head.geom", operated)
    back = mc.read_head_model(tmp_path / "my head.geom")
    volumes = [
        {sigma: surface_of(head, k).volume for k, sigma in enumerate(head.conductivity)}
        for head in (operated, back)
    ]
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-12)
    assert back.mesh.n_triangles == operated.mesh.n_triangles


def holed():
    mesh = holed_skull((0.07, 0.08, 0.09), 8, 1)
    return mc.make_head_from_interfaces(*mesh, (0.3, 0.01, 0.4, 0.2))


@pytest.mark.parametrize("make", [small_head, holed])
def test_a_geom_gives_the_same_leadfield(make, tmp_path):
    mc.export_head(tmp_path / "a.geom", make())
    ours, theirs = (
        mc.make_transfer(small_info(), None, head, method="direct").leadfield(
            [0, 0, 0.05]
        )
        for head in (make(), tmp_path / "a.geom")
    )
    assert relative_errors(ours, theirs).max() < 1e-6


def test_openmeeg_reads_shells(tmp_path):
    openmeeg = pytest.importorskip("openmeeg")
    mc.export_head(tmp_path / "a.geom", small_head())
    geometry = openmeeg.read_geometry(
        *(str(tmp_path / n) for n in ("a.geom", "a.cond"))
    )
    assert geometry.is_nested()
    assert geometry.nb_parameters() == 3 * (160 + 316)  # vertices and triangles


def test_nothing_is_written_unless_all_is(tmp_path):
    (tmp_path / "a.cond").write_text("mine")
    with pytest.raises(FileExistsError, match=r"a\.cond"):
        mc.export_head(tmp_path / "a.geom", small_head())
    assert [path.name for path in tmp_path.iterdir()] == ["a.cond"]
    with pytest.raises(ValueError, match="write_head_model"):
        mc.export_head(tmp_path / "a-head.h5", small_head())


def test_mnes_skulls_are_the_real_ones(operated):
    surfaces = mc.as_mne_surfaces(operated)["surfs"]
    kinds = [FIFF[f"FIFFV_BEM_SURF_ID_{kind}"] for kind in ("HEAD", "SKULL", "BRAIN")]
    assert [surface["id"] for surface in surfaces] == kinds
    volumes = [np.linalg.det(s["rr"][s["tris"]]).sum() / 6 for s in surfaces]
    radii = 1e3 * np.cbrt(np.array(volumes) * 3 / 4 / np.pi)
    assert_allclose(radii, np.take(RADII, [6, 5, 2]), atol=0.5)
