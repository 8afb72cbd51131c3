"""Files of one surface."""

import gzip
import re
import struct
import tracemalloc

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

import mne_calderon as mc

from ..heads import assert_same_geometry, mne_model
from ..mesh_writers import TEXT_WRITERS, WRITERS, write_mesh
from ..meshes import sphere

MESH = sphere(0.08, 20)


def read(path, unit="mm"):
    return mc.make_head_model([path], [0.3], unit=unit)


def assert_refused(path, pattern):
    with pytest.raises(mc.HeadModelError, match=f"{re.escape(path.name)}.*{pattern}"):
        read(path)


@pytest.mark.parametrize("name", WRITERS)
def test_format(tmp_path, name):
    folder = tmp_path / "crâne d'Ève"
    folder.mkdir()
    assert_same_geometry(read(str(write_mesh(folder, name, *MESH))), [MESH])


@pytest.mark.parametrize(
    "name", ["lh.pial", "lh.pial.asc", "skull.surf.gii", "skull.surf.gii.gz"]
)
def test_formats_that_fix_the_unit(tmp_path, name):
    assert_same_geometry(read(write_mesh(tmp_path, name, *MESH), unit="m"), [MESH])


def test_sample_files_agree_with_mne(data):
    surf, tri = (
        data / "sample" / "bem" / f"inner_skull.{end}" for end in ("surf", "tri")
    )
    for path, (rr, tris) in (
        (surf, mne.read_surface(surf)),
        (tri, mne.read_tri(tri, swap=True)),
    ):
        assert_same_geometry(read(path), [(rr / 1e3, tris)])


@pytest.mark.parametrize("name", TEXT_WRITERS)
def test_text_however_it_is_saved(tmp_path, name):
    path = write_mesh(tmp_path, name, *MESH)
    text = path.read_text()
    first, rest = text.split("\n", 1)
    commented = re.sub(r"(?m)^([^#\n]*\d)$", r"\1 # côté", rest)
    for content in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode(),
        text.replace(" ", "\t").encode(),
        text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        text.replace("\n", " \n\n").rstrip().encode(),
        *(
            text.encode(codec)
            for codec in ("utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        f"{first}\n# crâne\n{commented}".encode("cp1252"),
    ):
        path.write_bytes(content)
        assert_same_geometry(read(path), [MESH])


@pytest.mark.parametrize("name", ["skull.surf.gii", "text.vtp", "packed.vtp"])
def test_xml_however_it_is_saved(tmp_path, name):
    path = write_mesh(tmp_path, name, *MESH)
    text = path.read_text()
    for codec in ("utf-8-sig", "utf-16", "utf-32"):
        path.write_text(f"\n{text}", codec, newline="\r\n")
        assert_same_geometry(read(path), [MESH])


@pytest.mark.parametrize("name", TEXT_WRITERS)
def test_decimal_comma(tmp_path, name):
    path = write_mesh(tmp_path, name, *MESH)
    path.write_text(re.sub(r"(\d)\.(\d{4})", r"\1,\2", path.read_text()))
    assert_refused(path, r"line \d+ has a decimal comma.* decimal points")


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "text.obj"])
def test_truncated(tmp_path, name):
    path = write_mesh(tmp_path, name, *MESH)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    assert_refused(path, "(truncated|damaged).* again")


@pytest.mark.parametrize("name", WRITERS)
def test_foreign(tmp_path, name):
    path = write_mesh(tmp_path, name, *MESH)
    for content in (b"", b"<html>\nNot found\n</html>\n", bytes(range(256)) * 4):
        path.write_bytes(content)
        assert_refused(path, "(is not|are not|empty|should hold)")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tri", b"1000000000\n0 0 0\n"),
        ("a.off", b"OFF\n1000000000 4 0\n0 0 0\n"),
        ("a.stl", bytes(80) + struct.pack("<I", 10**9) + b"\1" * 50),
        ("a.surf", b"\xff\xff\xfe\n\n" + struct.pack(">ii", 10**9, 4)),
        (
            "a.ply",
            b"ply\nformat binary_little_endian 1.0\nelement vertex 1000000000\n"
            b"element face 4\nend_header\n",
        ),
        (
            "a.vtk",
            b"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n"
            b"POINTS 1000000000 float\nPOLYGONS 4 16\n",
        ),
    ],
)
def test_claim_of_a_billion(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    tracemalloc.start()
    try:
        assert_refused(tmp_path / name, "1,000,000,000")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.obj", "a.ply", "a.vtk"])
def test_quadrilaterals(tmp_path, name):
    meshio = pytest.importorskip("meshio")
    cells = [
        ("triangle", MESH[1].astype("i4")),
        ("quad", MESH[1][:1, [0, 1, 2, 2]].astype("i4")),
    ]
    meshio.write(tmp_path / name, meshio.Mesh(MESH[0], cells))
    assert_refused(tmp_path / name, "not a triangle. Export the surface triangulated")


def test_faulty_mesh_is_named_by_its_file(tmp_path):
    assert_refused(write_mesh(tmp_path, "mne.tri", MESH[0], MESH[1][1:]), "has holes")


@pytest.mark.parametrize("name", ["skull.surf.gii", "binary.ply", "a-head.fif"])
def test_packed_file_with_any_name(tmp_path, name):
    packed = gzip.compress(write_mesh(tmp_path, name, *MESH).read_bytes())
    for other in (name, f"{name}.gz".upper()):
        (tmp_path / other).write_bytes(packed)
        assert_same_geometry(read(tmp_path / other), [MESH])


def test_mne_files_among_others(tmp_path):
    scalp, skull, brain = mne_model()
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", brain)
    mne.write_head_bem(tmp_path / "a-head.fif", scalp["rr"], scalp["tris"])
    between = write_mesh(tmp_path, "mne.tri", skull["rr"], skull["tris"])
    files = [tmp_path / "a-bem.fif", between, tmp_path / "a-head.fif"]
    head = mc.make_head_model(files, [3, 2, 1], unit="mm")
    assert_same_geometry(head, [(s["rr"], s["tris"]) for s in (brain, skull, scalp)])
    assert head.conductivity == (3, 2, 1)


def test_mne_files_that_are_not_one_surface_in_mri(tmp_path):
    path = tmp_path / "a-bem.fif"
    mne.write_bem_surfaces(path, mne_model())
    assert_refused(path, "holds 3 surfaces.* as a whole head")
    moved = mne_model()[0] | dict(coord_frame=FIFF.FIFFV_COORD_HEAD)
    mne.write_bem_surfaces(path, moved, overwrite=True)
    assert_refused(path, "not in MRI coordinates")


@pytest.mark.parametrize(
    "name", ["cont.obj", "edge0.ply", "lower.vtk", "prop_before_list.ply", "trail.stl"]
)
def test_public_tetrahedra(data, name):
    vertices = np.array(
        [
            [50.5, 0.25, -30.5],
            [-50.5, 0.25, -30.5],
            [0.5, 60.25, 30.5],
            [0.5, -60.25, 30.5],
        ]
    )
    (surface,) = read(data / "meshes" / name).surfaces
    corners = np.sort(1e3 * surface.vertices, axis=0)
    np.testing.assert_allclose(corners, np.sort(vertices, axis=0))
    assert surface.volume == pytest.approx(101 * 120.5 * 61 / 6e9)


@pytest.mark.parametrize(
    "name",
    [
        "face_colours.ply",
        "nib.surf.gii.gz",
        "pyvista.vtp",
        "pyvista_vtkIdType.vtk",
        "string_field.vtk",
    ],
)
def test_public_ellipsoids(data, name):
    (surface,) = read(data / "meshes" / name).surfaces
    scaled = (1e3 * surface.vertices - [1, 2, 3]) / [80, 88, 72]
    np.testing.assert_allclose(np.linalg.norm(scaled, axis=1), 1, rtol=1e-6)
    assert (surface.n_vertices, surface.n_triangles) == (42, 80)


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read(tmp_path / "a.ply")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read(tmp_path)
