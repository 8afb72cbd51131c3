"""Write a mesh, given in millimetres, in every format that is read."""

import base64
import lzma
import zlib
from functools import partial

import mne
import nibabel as nib
import numpy as np
import pytest


def _rows(table, prefix=""):
    return "".join(prefix + " ".join(map(str, row)) + "\n" for row in table.tolist())


def _numbered(table):
    return "".join(f"{k + 1} {_rows(row[None])}" for k, row in enumerate(table))


def _mne_tri(path, v, t, rows=_rows):
    path.write_text(f"{len(v)}\n{rows(v)}{len(t)}\n{rows(t + 1)}")


def _openmeeg_tri(path, v, t):
    n = len(t)
    path.write_text(f"- {len(v)}\n{_rows(np.hstack([v, v]))}- {n} {n} {n}\n{_rows(t)}")


def _gifti(path, v, t):
    arrays = [
        nib.gifti.GiftiDataArray(v.astype("f4"), "pointset"),
        nib.gifti.GiftiDataArray(t.astype("i4"), "triangle"),
    ]
    nib.save(nib.GiftiImage(darrays=arrays), path)


def _polydata(path, v, t, binary, version):
    def block(table, dtype):
        data = table.astype(dtype).tobytes() if binary else _rows(table).encode()
        return data + b"\n"

    mode, n = "BINARY" if binary else "ASCII", len(t)
    content = (
        f"# vtk DataFile Version {version}\nskull\n{mode}\nDATASET POLYDATA\n".encode()
    )
    content += b"POINTS %d double\n" % len(v) + block(v, ">f8")
    content += b"METADATA\nINFORMATION 0\n\n"
    if version == "5.1":
        content += b"POLYGONS %d %d\nOFFSETS vtktypeint64\n" % (n + 1, 3 * n)
        content += block(3 * np.arange(n + 1)[None], ">i8")
        content += b"CONNECTIVITY vtktypeint64\n" + block(t, ">i8")
    else:
        content += b"POLYGONS %d %d\n" % (n, 4 * n) + block(
            np.insert(t, 0, 3, 1), ">i4"
        )
    content += b"POINT_DATA %d\nNORMALS Normals float\n" % len(v) + block(v, ">f4")
    path.write_bytes(content)


def _meshio(path, v, t, **options):
    meshio = pytest.importorskip("meshio")
    meshio.write(path, meshio.Mesh(v, [("triangle", t.astype("i4"))]), **options)


def _freesurfer(path, v, t):
    nib.freesurfer.write_geometry(path, v, t, create_stamp="a test")


def _freesurfer_text(path, v, t):
    rows = (_rows(table).replace("\n", " 0\n") for table in (v, t))
    path.write_text(f"#!ascii version of lh.pial\n{len(v)} {len(t)}\n{''.join(rows)}")


def _head_fif(path, v, t):
    mne.write_head_bem(path, v / 1e3, t, on_defects="ignore", overwrite=True)


def _binary_off(path, v, t):
    vertices = np.hstack([v, v, np.ones((len(v), 4))]).astype(">f4")
    faces = np.column_stack([np.full(len(t), 3), t, np.ones((len(t), 2))]).astype(">i4")
    counts = np.array([len(v), len(t), 0], ">i4")
    path.write_bytes(b"".join([b"CNOFF BINARY\n", counts, vertices, faces.tobytes()]))


def _compress(block, compressor):
    if compressor == "LZ4":
        return pytest.importorskip("lz4.block").compress(block, store_size=False)
    return {"ZLib": zlib, "LZMA": lzma}[compressor].compress(block)


def _vtp_array(content, compressor, header_type, encode):
    if not compressor:
        return encode(np.array(len(content), header_type).tobytes() + content)
    size = 100
    blocks = [
        _compress(content[start : start + size], compressor)
        for start in range(0, len(content), size)
    ]
    header = [len(blocks), size, len(content) % size, *map(len, blocks)]
    return encode(np.array(header, header_type).tobytes()) + encode(b"".join(blocks))


def write_vtp(
    path, v, t, storage="raw", compressor="", bits=32, order="<", space="RAS"
):
    """Write arrays as "ascii" or "binary" in place, or "raw" or "base64" at the end."""
    appended = bytearray()

    def array(name, kind, values):
        start = f'<DataArray type="{kind}" Name="{name}"'
        if storage == "ascii":
            return (
                f'{start} format="ascii">\n{_rows(np.atleast_2d(values))}</DataArray>'
            )
        encode = bytes if storage == "raw" else base64.b64encode
        content = values.astype(values.dtype.newbyteorder(order)).tobytes()
        stored = _vtp_array(content, compressor, f"{order}u{bits // 8}", encode)
        if storage == "binary":
            return f'{start} format="binary">\n{stored.decode()}\n</DataArray>'
        offset = len(appended)
        appended.extend(stored)
        return f'{start} format="appended" offset="{offset}"/>'

    byte_order = "LittleEndian" if order == "<" else "BigEndian"
    packed = f'compressor="vtk{compressor}DataCompressor"' if compressor else ""
    content = f"""<?xml version="1.0"?>
<VTKFile type="PolyData" byte_order="{byte_order}" header_type="UInt{bits}" {packed}>
<PolyData><FieldData>
{array("SPACE", "String", np.array([*space.encode(), 0], "u1"))}
</FieldData><Piece NumberOfPoints="{len(v)}" NumberOfPolys="{len(t)}"><Points>
{array("Points", "Float64", v)}
</Points><Polys>
{array("offsets", "Int64", 3 * np.arange(1, len(t) + 1, dtype="i8"))}
{array("connectivity", "UInt16", t.astype("u2"))}
</Polys></Piece></PolyData>
""".encode()
    if appended:
        content += f'<AppendedData encoding="{storage}">\n _'.encode()
        content += appended + b"\n</AppendedData>\n"
    path.write_bytes(content + b"</VTKFile>\n")


TEXT_WRITERS = {
    "lh.pial.asc": _freesurfer_text,
    "mne.tri": _mne_tri,
    "numbered.tri": partial(_mne_tri, rows=_numbered),
    "openmeeg.tri": _openmeeg_tri,
    "text.obj": _meshio,
    "text.off": _meshio,
    "text.stl": partial(_meshio, binary=False),
    "text.ply": partial(_meshio, binary=False),
    "text-grid4.vtk": partial(_meshio, binary=False, file_format="vtk42"),
    "text-grid5.vtk": partial(_meshio, binary=False),
    "text-poly3.vtk": partial(_polydata, binary=False, version="3.0"),
    "text-poly5.vtk": partial(_polydata, binary=False, version="5.1"),
}
WRITERS = TEXT_WRITERS | {
    "lh.pial": _freesurfer,
    "skull.surf.gii": _gifti,
    "skull.surf.gii.gz": _gifti,
    "a-head.fif": _head_fif,
    "a-head.fif.gz": _head_fif,
    "text.vtp": partial(write_vtp, storage="ascii"),
    "raw.vtp": write_vtp,
    "packed.vtp": partial(write_vtp, storage="base64", compressor="ZLib"),
    "packed.vtu": _meshio,
    "binary.off": _binary_off,
    "binary.stl": partial(_meshio, binary=True),
    "binary.ply": partial(_meshio, binary=True),
    "binary-grid4.vtk": partial(_meshio, binary=True, file_format="vtk42"),
    "binary-grid5.vtk": partial(_meshio, binary=True),
    "binary-poly3.vtk": partial(_polydata, binary=True, version="3.0"),
    "binary-poly5.vtk": partial(_polydata, binary=True, version="5.1"),
}


def write_mesh(folder, name, vertices, triangles):
    """Write a mesh that is in metres to the file of that name, in millimetres."""
    WRITERS[name](folder / name, 1e3 * vertices, triangles)
    return folder / name
