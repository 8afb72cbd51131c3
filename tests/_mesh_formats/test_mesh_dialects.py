"""The optional parts of each mesh format, on a tetrahedron."""

import re
import struct
import sys

import mne
import nibabel as nib
import numpy as np
import pytest

import mne_calderon as mc

from ..heads import assert_same_geometry
from ..mesh_writers import write_vtp

VERTICES = np.array([[-50.0, -40, -30], [50, 0, 0], [0, 60, 0], [0, 0, 70]])
TRIANGLES = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
POINTS = "-50 -40 -30\n50 0 0\n0 60 0\n0 0 70\n"
FACES = "3 0 2 1\n3 0 1 3\n3 0 3 2\n3 1 2 3\n"
STRIP = "0 2 1 3 0 2"


def each(lines, template):
    return re.sub("(.+)", template, lines)


OBJ = each(POINTS, r"v \1") + "f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
PLY_START = (
    "ply\nformat ascii 1.0\nelement vertex 4\n"
    "property float x\nproperty float y\nproperty float z\n"
)
PLY_FACES = "element face 4\nproperty list uchar int vertex_indices\n"
PLY = f"{PLY_START}{PLY_FACES}end_header\n{POINTS}{FACES}"
VTK_START = "# vtk DataFile Version 4.2\nbinary mask\nASCII\nDATASET POLYDATA\n"
VTK_POINTS = f"{VTK_START}POINTS 4 float\n{POINTS}"
VTK = f"{VTK_POINTS}POLYGONS 4 16\n{FACES}"
GRID = VTK_POINTS.replace("POLYDATA", "UNSTRUCTURED_GRID")
FACETS = "".join(
    "facet normal 0 0 0\nouter loop\n"
    + "".join(f"vertex {x} {y} {z}\n" for x, y, z in corners)
    + "endloop\nendfacet\n"
    for corners in VERTICES[TRIANGLES]
)
BINARY_FACETS = b"".join(
    bytes(12) + corners.astype("<f4").tobytes() + bytes(2)
    for corners in VERTICES[TRIANGLES]
)


def vtp(*pieces):
    return f'<VTKFile type="PolyData"><PolyData>{"".join(pieces)}</PolyData></VTKFile>'


def piece(group, offsets, indices):
    return (
        f'<Piece NumberOfPoints="4" NumberOf{group}="{len(offsets.split())}"><Points>'
        f"<DataArray>{POINTS}<InformationKey>9</InformationKey></DataArray></Points>"
        f'<{group}><DataArray Name="connectivity">{indices}</DataArray>'
        f'<DataArray Name="offsets">{offsets}</DataArray></{group}></Piece>'
    )


def binary_ply(order, name):
    """Return faces before vertices, each with a list whose length varies."""
    header = (
        f"ply\r\nformat binary_{name}_endian 1.0\r\ncomment {'end_header ' * 500}\r\n"
        "element face 4\r\nproperty list uint8 float32 texcoord\r\n"
        "property list int ushort vertex_index\r\nproperty uchar red\r\n"
        "element vertex 4\r\nproperty double z\r\nproperty char flag\r\n"
        "property short x\r\nproperty float y\r\nend_header\r\n"
    )
    faces = (
        struct.pack(f"{order}B{k}fi3HB", k, *[0.5] * k, 3, *corners, 255)
        for k, corners in enumerate(TRIANGLES)
    )
    points = (struct.pack(f"{order}dbhf", z, 1, int(x), y) for x, y, z in VERTICES)
    return b"".join([header.encode(), *faces, *points])


def binary_vtk(index_type, dtype):
    """Return version 5.1, with fields that read like headings."""
    text = b"\nPOINT_DATA 4\n" * 5
    parts = [
        b"# vtk DataFile Version 5.1\n\nbinary\nDATASET POLYDATA\nFIELD FieldData 3",
        b"note 1 2 string\n\xc0" + struct.pack(">H", 0x8000 + len(text)) + text,
        b"lines 1 %d char\n" % len(text) + text,
        b"flags 1 9 bit\n\xff\x80",
        b"POINTS 4 short\n" + VERTICES.astype(">i2").tobytes(),
        b"METADATA\nCOMPONENT_NAMES\nx\n\npoints\nINFORMATION 0\n",
        b"POLYGONS 5 12",
        b"OFFSETS %s\n" % index_type + np.arange(0, 13, 3).astype(dtype).tobytes(),
        b"CONNECTIVITY %s\n" % index_type + TRIANGLES.astype(dtype).tobytes(),
    ]
    return b"\n".join(parts)


DIALECTS = {
    "extras.OBJ": "o skull\n"
    + each(POINTS, r"v \1 1 0 0")
    + "vn 0 0 1\nf 1//1 3//1 2//1\nf 1/1/1 2/1/1 4/1/1\nf -4 -1 -2\nf 2 3 4\nl 1 2\n",
    "continued.obj": "# from C:\\\n" + OBJ.replace(" ", " \\\n"),
    "capitals.obj": OBJ.upper(),
    "one-weight.obj": OBJ.replace("70", "70 1.0"),
    "colour.off": f"OFF 4 4 6\n{POINTS}{FACES.replace('2 1', '2 1 9 9 9')}",
    "lower.off": f"off\n4 4 6\n{POINTS}{FACES}",
    "bare.off": f"4 4 6\n{POINTS}{FACES}",
    "dimension.off": f"nOFF\n3\n4 4 6\n{POINTS}{FACES}",
    "divisor.off": f"4OFF 4 4 6\n-100 -80 -60 2\n50 0 0 1\n0 6 0 .1\n0 0 70 1\n{FACES}",
    "no-flags.asc": f"4 4\n{POINTS}{FACES.replace('3 0', '0').replace('3 1', '1')}",
    "index.ply": PLY.replace("vertex_indices", "vertex_index"),
    "capitals.ply": PLY.upper(),
    "one-line.ply": f"{PLY_START}{PLY_FACES}end_header\n"
    + (POINTS + FACES).replace("\n", " "),
    "order.ply": "ply\nformat ascii 1.0\nelement edge 0\nproperty int vertex1\n"
    "element face 4\nproperty uchar red\nproperty list uint uint vertex_indices\n"
    "element camera 1\nproperty float x\n"
    "element vertex 4\nproperty float nx\nproperty float z\nproperty float x\n"
    "property float y\nend_header\n"
    + each(FACES, r"7 \1")
    + "0.5\n"
    + re.sub(r"(.+) (\S+)", r"1 \2 \1", POINTS),
    "strips.ply": f"{PLY_START}element tristrips 1\n"
    f"property list int int vertex_indices\nend_header\n{POINTS}9 0 2 1 3 -1 1 3 0 2\n",
    "little.ply": binary_ply("<", "little"),
    "big.ply": binary_ply(">", "big"),
    "lower.vtk": VTK.lower(),
    "one-line.vtk": VTK_START + VTK.removeprefix(VTK_START).replace("\n", " "),
    "comment.vtk": VTK.replace("POLYGONS", "# points 9 float\nPOLYGONS"),
    "fields.vtk": VTK.replace(
        "POINTS",
        "FIELD FieldData 3\nnote 1 3 string\nPOINTS\n\na%20b\n\nNULL_ARRAY\n"
        "points 1 2 double\n1 nan\nPOINTS",
    ),
    "lines.vtk": f"{VTK}VERTICES 1 2\n1 0\nLINES 1 4\n3 0 1 2\nCELL_DATA 6\n",
    "strips.vtk": f"{VTK_POINTS}TRIANGLE_STRIPS 1 9\n8 0 0 {STRIP}\n",
    "grid.vtk": f"{GRID}CELLS 4 17\n3 0 2 1\n3 0 1 2\n3 0 1 3\n4 0 3 2 1\n"
    "CELL_TYPES 4\n5 4 7 6\n",
    "id.vtk": binary_vtk(b"vtkIdType", ">i4"),
    "int32.vtk": binary_vtk(b"vtktypeint32", ">i4"),
    "uint64.vtk": binary_vtk(b"vtktypeuint64", ">u8"),
    "strips.vtp": vtp(piece("Strips", "6", STRIP)),
    "pieces.vtp": vtp(
        piece("Polys", "3 6", "0 2 1 0 1 3"),
        '<Piece NumberOfPoints="0"/>',
        piece("Strips", "4", "0 3 2 1"),
    ),
    "capitals.stl": f"solid vertex\n{FACETS}endsolid vertex".upper(),
    "one-line.stl": "solid\n" + FACETS.replace("\n", " ") + "endsolid",
    "word-a-line.stl": "solid\n" + FACETS.replace(" ", "\n") + "endsolid",
    "two-solids.stl": "solid a\n"
    + FACETS.replace("endfacet", "endfacet\nendsolid a\nsolid b", 1)
    + "endsolid b",
    "padded.stl": b"solid".ljust(80) + struct.pack("<I", 4) + BINARY_FACETS + b"\r\n",
    "uncounted.stl": bytes(84) + BINARY_FACETS,
    "stamp.surf": b"\xff\xff\xfecreated by \xc8ve\n"
    + struct.pack(">ii12f12i", 4, 4, *VERTICES.flat, *TRIANGLES.flat),
}


def read(path, content=None):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return mc.make_head_model([path], [0.3], unit="mm")


def assert_tetrahedron(head):
    (surface,) = head.surfaces
    corners = np.round(1e3 * surface.vertices[surface.triangles], 9)
    found = {frozenset(map(tuple, triangle)) for triangle in corners}
    assert found == {frozenset(map(tuple, row)) for row in VERTICES[TRIANGLES]}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialect(tmp_path, name):
    assert_tetrahedron(read(tmp_path / name, DIALECTS[name]))


@pytest.mark.parametrize("storage", ["binary", "raw", "base64"])
@pytest.mark.parametrize("compressor", ["", "ZLib", "LZMA", "LZ4"])
def test_vtp_storage(tmp_path, storage, compressor):
    vertices = np.vstack([VERTICES, np.zeros((9, 3))])  # for several blocks
    for bits, order in ((32, "<"), (32, ">"), (64, "<"), (64, ">")):
        path = tmp_path / "a.vtp"
        write_vtp(path, vertices, TRIANGLES, storage, compressor, bits, order)
        assert_tetrahedron(read(path))


def test_compressor_that_is_missing(tmp_path, monkeypatch):
    path = tmp_path / "a.vtp"
    write_vtp(path, VERTICES, TRIANGLES, compressor="ZLib")
    content = path.read_bytes()
    with pytest.raises(mc.HeadModelError, match=r"vtkNewData.* not supported. Export"):
        read(path, content.replace(b"ZLib", b"New"))
    monkeypatch.setitem(sys.modules, "lz4.block", None)
    with pytest.raises(ImportError, match="pip install lz4"):
        read(path, content.replace(b"ZLib", b"LZ4"))


def test_gifti_with_data_in_another_file(tmp_path):
    arrays = [
        nib.gifti.GiftiDataArray(values, intent, ext_fname="a.dat", ext_offset=offset)
        for values, intent, offset in (
            (VERTICES.astype("f4"), "pointset", 0),
            (TRIANGLES.astype("i4"), "triangle", 48),
        )
    ]
    (tmp_path / "a.dat").write_bytes(b"".join(array.data.tobytes() for array in arrays))
    content = nib.GiftiImage(darrays=arrays).to_bytes()
    content = content.replace(b"GZipBase64Binary", b"ExternalFileBinary")
    assert_tetrahedron(
        read(tmp_path / "A.GII", re.sub(b"<Data>[^<]*", b"<Data>", content))
    )


def test_freesurfer_quadrangles(tmp_path):
    corners = [[x, y, z] for x in (-40, 50) for y in (-30, 60) for z in (-20, 70)]
    quadrangles = [
        0,
        1,
        3,
        2,
        4,
        6,
        7,
        5,
        0,
        4,
        5,
        1,
        2,
        3,
        7,
        6,
        0,
        2,
        6,
        4,
        1,
        5,
        7,
        3,
    ]
    content = b"\xff\xff\xfd\0\0\x08\0\0\x06" + np.array(corners, ">f4").tobytes()
    content += b"".join(index.to_bytes(3, "big") for index in quadrangles)
    head = read(tmp_path / "lh.orig", content)
    vertices, triangles = mne.read_surface(tmp_path / "lh.orig")
    assert_same_geometry(head, [(vertices / 1e3, triangles)])
    assert head.surfaces[0].volume == pytest.approx(0.09**3)


REFUSED = {
    "solid.vtk": (
        f"{GRID}CELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n10\n",
        "solid or curved cell.* not supported. Extract the surface",
    ),
    "image.vtk": (
        VTK_START.replace("POLYDATA", "STRUCTURED_POINTS"),
        "STRUCTURED_POINTS, which is not supported",
    ),
    "image.vtp": ('<VTKFile type="ImageData"/>', "'ImageData', which is not supported"),
    "spline.obj": (f"{OBJ}surf 0 1 0 1 1 2 3 4\n", "free-form.* not supported"),
    "four.off": ("nOFF 4\n1 0 0\n0 0 0 0\n", "4 dimensions, which is not supported"),
    "cloud.ply": (f"{PLY_START}end_header\n{POINTS}", "has no faces"),
    "lh.curv": (
        b"\xff\xff\xff" + struct.pack(">iii4f", 4, 4, 1, *[0.1] * 4),
        "a value for each vertex",
    ),
    "extra.ply": (PLY.replace("60", "60 1"), "line 12 should hold 3 numbers"),
    "extra.vtk": (VTK.replace("60", "60 1"), "no more than the 12 numbers of POINTS"),
    "longer.ply": (f"{PLY}3 0 1 2\n", "more numbers than its header declares"),
    "fraction.vtk": (VTK.replace("3 1 2 3", "3 1 2.5 3"), "2.5 where .* an index"),
    "comma.vtp": (
        vtp(piece("Strips", "6", STRIP)).replace("60", "60,5"),
        "line 3 has a decimal comma",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_its_cause(tmp_path, name):
    content, pattern = REFUSED[name]
    with pytest.raises(mc.HeadModelError, match=pattern) as error:
        read(tmp_path / name, content)
    assert "damaged" not in str(error.value)
