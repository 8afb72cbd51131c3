"""Write a mesh, given in millimetres, in every format that is read."""

from functools import partial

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


TEXT_WRITERS = {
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
    "binary.stl": partial(_meshio, binary=True),
    "binary.ply": partial(_meshio, binary=True),
    "binary-grid4.vtk": partial(_meshio, binary=True, file_format="vtk42"),
    "binary-grid5.vtk": partial(_meshio, binary=True),
    "binary-poly3.vtk": partial(_polydata, binary=True, version="3.0"),
    "binary-poly5.vtk": partial(_polydata, binary=True, version="5.1"),
}


def write_mesh(folder, name, vertices, triangles):
    """Write a mesh that is in metres to the file of that name, in millimetres."""
    if name.endswith((".ply", ".vtk")):
        pytest.importorskip("meshio")
    WRITERS[name](folder / name, 1e3 * vertices, triangles)
    return folder / name
