"""Files of one surface."""

import re
import struct
import sys
import tracemalloc

import mne
import pytest

import mne_calderon as mc

from .heads import assert_same_geometry
from .mesh_writers import TEXT_WRITERS, WRITERS, write_mesh
from .meshes import sphere

MESH = sphere(0.08, 20)
TETRAHEDRON = "-50 -50 -50\n50 0 0\n0 50 0\n0 0 50\n"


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


@pytest.mark.parametrize("name", ["lh.pial", "skull.surf.gii"])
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
        text.replace("\n", " \n\n").rstrip().encode(),
        *(
            text.encode(codec)
            for codec in ("utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        f"{first}\n# crâne\n{commented}".encode("cp1252"),
    ):
        path.write_bytes(content)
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
    pytest.importorskip("meshio")
    (tmp_path / name).write_bytes(content)
    tracemalloc.start()
    try:
        assert_refused(tmp_path / name, "1,000,000,000")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.OBJ",
            "o skull\n"
            + re.sub(r"(.+)", r"v \1 1 0 0", TETRAHEDRON)
            + "vn 0 0 1\nf 1//1 3//1 2//1\nf 1/1/1 2/1/1 4/1/1\nf -4 -1 -2\nf 2 3 4\n",
        ),
        (
            "a.off",
            f"OFF 4 4 6\n{TETRAHEDRON}3 0 2 1 9 9 9\n3 0 1 3\n3 0 3 2\n3 1 2 3\n",
        ),
        (
            "a.ply",
            "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\n"
            "property float y\nproperty float z\nelement face 4\n"
            "property list uchar int vertex_index\nend_header\n"
            f"{TETRAHEDRON}3 0 2 1\n3 0 1 3\n3 0 3 2\n3 1 2 3\n",
        ),
    ],
)
def test_dialects(tmp_path, name, text):
    pytest.importorskip("meshio")
    (tmp_path / name).write_text(text)
    (surface,) = read(tmp_path / name).surfaces
    assert surface.triangles.tolist() == [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
    assert surface.volume == pytest.approx(4 * 0.05**3 / 6)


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


def test_scanner_coordinates(tmp_path):
    path = write_mesh(tmp_path, "lh.pial", *MESH)
    path.write_bytes(path.read_bytes() + struct.pack(">ii", 2, 1))
    with pytest.warns(RuntimeWarning, match="scanner coordinates"):
        assert_same_geometry(read(path), [MESH])


def test_missing_file_or_library(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read(tmp_path / "a.ply")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read(tmp_path)
    (tmp_path / "a.ply").write_text("ply")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match="pip install meshio"):
        read(tmp_path / "a.ply")
