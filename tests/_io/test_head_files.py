"""Files of a whole head."""

import re
import struct
import tracemalloc

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._io.writing import atomic_write

from ..heads import SIGMA, assert_same_geometry, mne_model, three_shells
from ..mesh_writers import WRITERS, write_vtp
from ..meshes import shells, sphere

GEOM_10 = """# Domain Description 1.0
Interfaces 3 Mesh
1.tri
0.tri
2.tri
Domains 4
Domain Scalp 1 -3
Domain Brain -2 shared
Domain Air 3
Domain Skull 2 -1
"""
GEOM_11 = """# Domain Description 1.1
Interfaces 3
Interface Head: "2.tri"  # a comment
Interface: "0.tri"
Interface Skull: 1.tri
Domains 4
Domain Air: Head
Domain Scalp: Skull -Head
Domain Brain: -2
Domain Skull: +2 -Skull
"""
GEOM_MESHES = """# Domain Description 1.1
Meshes 3
Mesh a: "0.tri"
Mesh b: ".\\1.tri"
Mesh c: "crâne #2.tri"
Interfaces 3
Interface A: a
Interface B: -b
Interface C: +c
Domains 4
Domain Brain: -A
Domain Skull: +A -B
Domain Scalp: +B -C
Domain Air: +C
"""
COND = """# Properties Description 1.0 (Conductivities)
Air 0.0
Scalp 0.4
Brain 0.3
Skull 0.006
"""
BODIES = [sphere(0.02, 30, center=(x, 0, 0)) for x in (-0.03, 0.03)]


def write_geom(folder, geom, cond=COND, encoding="utf-8"):
    meshes = [*three_shells(), three_shells()[2]]
    for name, mesh in zip(["0", "1", "2", "crâne #2"], meshes, strict=True):
        WRITERS["openmeeg.tri"](folder / f"{name}.tri", *mesh)
    (folder / "head.cond").write_text(cond, encoding, newline="\r\n")
    (folder / "head.geom").write_text(geom, encoding, newline="\r\n")
    return folder / "head.geom"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "geom", [GEOM_10, GEOM_11, GEOM_MESHES], ids=["1.0", "1.1", "meshes"]
)
def test_geom(tmp_path, geom, encoding):
    head = mc.read_head_model(write_geom(tmp_path, geom, encoding=encoding))
    assert_same_geometry(head, three_shells())
    assert head.conductivity == SIGMA


def test_keywords_in_any_case(tmp_path):
    geom = re.sub("Domain|Interface|Mesh", lambda word: word[0].upper(), GEOM_MESHES)
    assert mc.read_head_model(write_geom(tmp_path, geom)).conductivity == SIGMA


def test_interface_of_two_meshes(tmp_path):
    geom = GEOM_MESHES.replace("Meshes 3", "Meshes 4\nMesh d: rest.asc")
    path = write_geom(tmp_path, geom.replace("A: a", "A: a -d"))
    vertices, triangles = three_shells()[0]
    vertices = np.round(1e3 * vertices)  # in millimetres
    WRITERS["openmeeg.tri"](tmp_path / "0.tri", vertices * 1e-3, triangles[:50])
    WRITERS["lh.pial.asc"](tmp_path / "rest.asc", vertices, triangles[50:, ::-1])
    expected = [(vertices / 1e3, triangles), *three_shells()[1:]]
    assert_same_geometry(mc.read_head_model(path), expected)


def test_meshes_in_one_file(tmp_path):
    geom = re.sub("(?s)Meshes 3.*(?=Interfaces)", 'MeshFile "all.vtp"\n', GEOM_MESHES)
    path = write_geom(tmp_path, geom)
    vertices, triangles = zip(*three_shells()[::-1], strict=True)
    stacked = np.vstack([part + 80 * k for k, part in enumerate(triangles)])
    write_vtp(tmp_path / "all.vtp", np.vstack(vertices), stacked, "ascii")
    with pytest.raises(mc.HeadModelError, match="does not say which mesh each"):
        mc.read_head_model(path)
    codes = "".join(f"{ord(name)} 0 " * len(triangles[0]) for name in "cba")
    names = f'<CellData><Array type="String" Name="Names">{codes}</Array></CellData>'
    text = (tmp_path / "all.vtp").read_text().replace("<Polys>", f"{names}<Polys>")
    (tmp_path / "all.vtp").write_text(text)
    assert_same_geometry(mc.read_head_model(path), three_shells())
    with pytest.raises(mc.HeadModelError, match="the meshes c, b, a, but not z"):
        mc.read_head_model(write_geom(tmp_path, geom.replace("A: a", "A: z")))


def test_openmeeg_mesh_file(data):
    head = mc.read_head_model(data / "junctions" / "HeadNNb2" / "HeadNNb2.geom")
    assert head.conductivity == (1, 1, 1, 0.0125, 1)
    assert head.outside[:4] == (2, 2, 3, 4)
    assert_allclose(np.linalg.norm(head.surfaces[-1].vertices, axis=1), 1, rtol=1e-5)


def test_file_without_conductivity(tmp_path):
    (scalp, *_) = mne_model()
    del scalp["sigma"]
    mne.write_bem_surfaces(tmp_path / "a-head.fif", scalp)
    assert mc.read_head_model(tmp_path / "a-head.fif", [0.3]).conductivity == (0.3,)
    with pytest.warns(RuntimeWarning, match="gives no conductivity.* 1 S/m is used"):
        assert mc.read_head_model(tmp_path / "a-head.fif").conductivity == (1,)


def test_upper_case_names(tmp_path):
    write_geom(tmp_path, GEOM_11)
    mc.write_head_model(tmp_path / "head.fif", mne_model())
    for path in list(tmp_path.glob("head.*")):
        path.rename(tmp_path / path.name.upper())
    for name in ("HEAD.GEOM", "HEAD.FIF"):
        assert mc.read_head_model(tmp_path / name).conductivity == SIGMA


def test_geom_with_other_conductivity(tmp_path):
    path = write_geom(tmp_path, GEOM_11)
    cond = path.with_suffix(".cond").rename(tmp_path / "other.cond")
    assert mc.read_head_model(path, cond).conductivity == SIGMA
    assert mc.read_head_model(path, [1, 2, 3]).conductivity == (1, 2, 3)
    with pytest.raises(mc.HeadModelError, match=r"no head\.cond beside it. Pass"):
        mc.read_head_model(path)


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("Description 1.1", "Description 2.0", "not an OpenMEEG geometry"),
        ("Domain Air: +C\n", "", "truncated"),
        ("Meshes 3", "MeshFile head.vtp", "line 2 names the mesh 'head.vtp'"),
        ("A: a", "A: a -a", "line 7 should hold each of its meshes once"),
        ("A: a", "A: z", "line 7 should hold one of the meshes a, b, c"),
        ("0.tri", "9.tri", "line 3 names the mesh '9.tri', which is not found"),
        ("Brain: -A", "Brain: -Z", "line 11 should hold interfaces among A, B, C"),
        ("+A -B", "-B", "do not divide space"),
        ("A: a\nInterface B: -b", "A: b\nInterface B: a", "wrong order"),
        ("-A\nDomain Skull: +A", "-A +B\nDomain Skull: +A", "line 13"),
        ("+A -B\nDomain Scalp: +B", "+B -B\nDomain Scalp: +A", "in a circle"),
        ("+A -B\nDomain Scalp: +B", "-B\nDomain Scalp: +A +B", "meshes put it inside"),
        ("Skull 0.006", "Skull 0,006", r"head\.cond: line 5 has a decimal comma"),
        ("Skull 0.006", "skull 0.006", r"no conductivity for the domain\(s\) Skull"),
        ("Skull 0.006", "Skull 0.006\nSkull 1", "line 6 should hold a domain that no"),
        ("Air 0.0", "Air 0.1", "outside the head.* set it to 0"),
    ],
)
def test_faulty_geom(tmp_path, old, new, pattern):
    path = write_geom(tmp_path, GEOM_MESHES.replace(old, new), COND.replace(old, new))
    with pytest.raises(mc.HeadModelError, match=pattern):
        mc.read_head_model(path)


def test_openmeeg_head(data):
    folder = data / "openmeeg_head"
    head = mc.read_head_model(folder / "head_model.geom", unit="mm")
    assert head.conductivity == (1, 0.03, 1)
    for surface, name in zip(head.surfaces, ["brain", "skull", "head"], strict=True):
        table = np.loadtxt(
            folder / f"{name}.tri", skiprows=1, max_rows=surface.n_vertices
        )
        assert_allclose(surface.vertices, table[:, :3] / 1e3)
    with pytest.raises(mc.HeadModelError, match='pass unit="mm"'):
        mc.read_head_model(folder / "head_model.geom")


@pytest.mark.parametrize("name", ["a-bem.fif", "a-bem.fif.gz"])
@pytest.mark.parametrize(
    ("meshes", "sources_in"),
    [
        (shells([0.08], 50), 0),
        (shells([0.05, 0.06, 0.07, 0.08, 0.09], 80), (0, 2)),
        ([*BODIES, *shells([0.08, 0.09], 80)], 1),
    ],
)
def test_written_head_is_read_back(tmp_path, name, meshes, sources_in):
    conductivity = [0.33, 1.79, 0.0042, 0.01, 0.43][: len(meshes)]
    head = mc.make_head_model(meshes, conductivity, sources_in=sources_in)
    mc.write_head_model(tmp_path / name, head)
    back = mc.make_head_model(tmp_path / name)
    assert_same_geometry(back, meshes)
    for field in ("conductivity", "outside", "sources_in"):
        assert getattr(back, field) == getattr(head, field)


@pytest.mark.parametrize("n_layers", [1, 3])
def test_mne_solves_a_written_head(tmp_path, n_layers):
    model = mne_model()[-n_layers:]
    head = mc.make_head_model(model, sources_in=n_layers - 1)
    mc.write_head_model(tmp_path / "a-bem.fif", head)
    written = mne.read_bem_surfaces(tmp_path / "a-bem.fif")
    assert [s["id"] for s in written] == [s["id"] for s in model]
    ours, theirs = (mne.make_bem_solution(m)["solution"] for m in (written, model))
    assert np.linalg.norm(ours - theirs) < 1e-5 * np.linalg.norm(theirs)


def test_refused_writes(tmp_path):
    path = tmp_path / "a-bem.fif"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mc.write_head_model(path, mne_model())
    with pytest.raises(ValueError, match="must end in"):
        mc.write_head_model(tmp_path / "a.stl", mne_model())
    with pytest.raises(FileNotFoundError, match=r"does not exist\. Create it"):
        mc.write_head_model(tmp_path / "no" / path.name, mne_model())
    bodies = mc.make_head_model([*BODIES, sphere(0.08, 50)], SIGMA)
    with pytest.raises(mc.HeadModelError, match="three nested layers"):
        mc.write_head_model(path, bodies, overwrite=True)
    with pytest.raises(KeyboardInterrupt), atomic_write(path, overwrite=True) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]
    mc.write_head_model(path, mne_model(), overwrite=True)
    assert mc.read_head_model(path).conductivity == SIGMA


@pytest.mark.parametrize("name", ["a-bem-sol.fif", "a-bem-sol.h5"])
def test_solution_matrix_is_not_loaded(tmp_path, name):
    bem = mne.make_bem_solution(mne_model())
    bem["solution"] = np.zeros((1500, 1500), np.float32)
    mne.write_bem_solution(tmp_path / name, bem)
    assert_same_geometry(mc.read_head_model(tmp_path / name), three_shells())
    tracemalloc.start()
    try:
        assert mc.read_head_model(tmp_path / name).conductivity == SIGMA
        assert tracemalloc.get_traced_memory()[1] < bem["solution"].nbytes / 4
    finally:
        tracemalloc.stop()


def test_sample_solution_file(data):
    path = data / "sample" / "bem" / "sample-320-320-320-bem-sol.fif"
    bem = mne.read_bem_solution(path)
    meshes = [(surface["rr"], surface["tris"]) for surface in bem["surfs"][::-1]]
    assert_same_geometry(mc.make_head_model(path), meshes)
    assert_same_geometry(mc.make_head_model(bem), meshes)


def test_faulty_mne_files(tmp_path):
    path = tmp_path / "a-bem.fif"
    mc.write_head_model(path, mne_model())
    whole = path.read_bytes()
    second_tag = struct.pack(">iIi", FIFF.FIFF_DIR_POINTER, FIFF.FIFFT_INT, 4)
    shape = struct.pack(">iii", 3, 80, 2)
    mne.write_trans(tmp_path / "a-trans.fif", mne.transforms.Transform("head", "mri"))
    for content, pattern in (
        (whole[:1000], "truncated"),
        (whole[:-36], "ends inside a block"),
        (b"<html>", "not a FIF file"),
        ((tmp_path / "a-trans.fif").read_bytes(), "no BEM surfaces"),
        (whole.replace(shape, struct.pack(">iii", 3, 10**9, 2)), "claim to hold"),
        (whole.replace(second_tag + bytes(4), second_tag + b"\0\0\0\x24"), "circle"),
    ):
        path.write_bytes(content)
        with pytest.raises(mc.HeadModelError, match=rf"a-bem\.fif: .*{pattern}"):
            mc.read_head_model(path)
    with pytest.raises(mc.HeadModelError, match="Give mesh files in a list"):
        mc.read_head_model(path.rename(tmp_path / "a.stl"))
