"""The frames and units that mesh files declare."""

import struct

import mne
import nibabel as nib
import numpy as np
import pytest

import mne_calderon as mc

from ..heads import assert_same_geometry
from ..mesh_writers import write_mesh, write_vtp
from ..meshes import sphere

VERTICES, TRIANGLES = sphere(0.08, 20, center=(0.01, -0.02, 0.03))
IN_SPACE = {"RAS": VERTICES, "LPS": VERTICES * [-1, -1, 1]}
TITLE = b"3D Slicer output. SPACE=%s"


def in_title(content, space):
    return content.replace(b"skull", TITLE % space, 1)


def in_comment(content, space):
    return content.replace(b"1.0\n", b"1.0\ncomment SPACE=%s\n" % space, 1)


def in_field(content, space):
    length = b"\xc3" if b"BINARY" in content else b""
    field = b"FIELD FieldData 1\nSPACE 1 1 string\n%s%s\nPOINTS" % (length, space)
    return content.replace(b"POINTS", field, 1)


def in_title_over_stale_field(content, space):
    return in_title(in_field(content, b"RAS" if space == b"LPS" else b"LPS"), space)


MARKS = [
    (
        "binary.stl",
        lambda content, space: (TITLE % space).ljust(80, b"\0") + content[80:],
    ),
    ("text.stl", lambda content, space: b"solid " + TITLE % space + content[5:]),
    ("text.obj", lambda content, space: b"# " + TITLE % space + b"\n\n" + content),
    ("text.off", lambda content, space: b"# space: " + space.lower() + b"\n" + content),
    ("text.ply", in_comment),
    ("binary.ply", in_comment),
    ("text-poly3.vtk", in_title),
    ("binary-poly3.vtk", in_title),
    ("text-poly5.vtk", in_field),
    ("binary-poly5.vtk", in_field),
    ("binary-poly3.vtk", in_title_over_stale_field),
]


def read_in_ras(path, unit="mm"):
    """Assert that the file gives the mesh in RAS, and return the log."""
    with mne.utils.catch_logging() as log:
        head = mc.make_head_model([path], [0.3], unit=unit, verbose=True)
    assert_same_geometry(head, [(VERTICES, TRIANGLES)])
    return log.getvalue()


@pytest.mark.parametrize("space", IN_SPACE)
@pytest.mark.parametrize(("name", "mark"), MARKS)
def test_slicer(tmp_path, name, mark, space):
    path = write_mesh(tmp_path, name, IN_SPACE[space], TRIANGLES)
    path.write_bytes(mark(path.read_bytes(), space.encode()))
    assert (f"from LPS to RAS: {name}" in read_in_ras(path)) == (space == "LPS")


@pytest.mark.parametrize("storage", ["ascii", "base64"])
def test_slicer_vtp(tmp_path, storage):
    path = tmp_path / "a.vtp"
    write_vtp(path, 1e3 * IN_SPACE["LPS"], TRIANGLES, storage, "ZLib", space="LPS")
    assert "from LPS to RAS: a.vtp" in read_in_ras(path)


def commented_obj(folder, comment):
    path = write_mesh(folder, "text.obj", VERTICES, TRIANGLES)
    path.write_text(f"# {comment}\n{path.read_text()}")
    return path


@pytest.mark.parametrize(
    ("comment", "pattern"),
    [
        ("SPACE=LAS", "in LAS coordinates, and is read as it is"),
        ("This file uses centimeters as units", 'read in mm.* pass unit="cm"'),
        ("UNITS=cm", 'read in mm.* pass unit="cm"'),
    ],
)
def test_other_frame_or_unit(tmp_path, comment, pattern):
    with pytest.warns(RuntimeWarning, match=pattern):
        read_in_ras(commented_obj(tmp_path, comment))


@pytest.mark.parametrize(
    "comment", ["Units: millimetres", "colorspace=LPS", "unit mesh"]
)
def test_harmless_comment(tmp_path, comment):
    read_in_ras(commented_obj(tmp_path, comment))


def test_freesurfer_in_scanner_coordinates(tmp_path):
    path = write_mesh(tmp_path, "lh.pial", VERTICES, TRIANGLES)
    path.write_bytes(path.read_bytes() + struct.pack(">ii", 2, 1))
    with pytest.warns(RuntimeWarning, match="scanner coordinates"):
        read_in_ras(path)


def test_gifti_frames(tmp_path):
    path = write_mesh(tmp_path, "skull.surf.gii", VERTICES, TRIANGLES)
    image = nib.load(path)
    shift = nib.affines.from_matvec(np.eye(3), [1, 20, -7])
    # As FreeSurfer writes a surface in its own coordinates, and in the scanner's.
    image.darrays[0].coordsys = nib.gifti.GiftiCoordSystem(0, 1, shift)
    nib.save(image, path)
    assert "transform to the frame 'scanner' is not applied" in read_in_ras(path)
    image.darrays[0].coordsys = nib.gifti.GiftiCoordSystem(1, 0, shift)
    nib.save(image, path)
    with pytest.warns(RuntimeWarning, match="scanner coordinates"):
        read_in_ras(path)
