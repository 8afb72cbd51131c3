"""The surfaces of neuroimaging: FreeSurfer's, in binary and in text, and GIFTI."""

import io
import re
import struct
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger

from .._io.reading import UnreadableError, decode, parsing, truncated
from .parsing import (
    Mesh,
    binary_values,
    check_counts,
    check_ended,
    comments,
    read_bytes,
    split_lines,
    take,
    to_count,
    to_table,
    warn_of_frame,
)

_TRIANGLES = b"\xff\xff\xfe"
_QUADRANGLES = (b"\xff\xff\xff", b"\xff\xff\xfd")
_STAMP = re.compile(rb".*\n\s*")  # who made it, and when
_IN_SCANNER_COORDINATES = struct.pack(">ii", 2, 1)  # the tag useRealRAS, set

if TYPE_CHECKING:
    from nibabel.gifti import GiftiCoordSystem

# Talairach is left out: Connectome Workbench gives that name to any frame.
_OTHER_FRAMES = {"scanner": "scanner", "mni": "MNI 152"}


def is_freesurfer(path: Path) -> bool:
    """Tell a binary file by its first bytes, since its name has no set extension."""
    with open(path, "rb") as file:
        return file.read(len(_TRIANGLES)) in (_TRIANGLES, *_QUADRANGLES)


def read_freesurfer(path: Path) -> Mesh:
    """Read a binary file."""
    content = read_bytes(path)
    if not content.startswith(_TRIANGLES):
        return _read_quadrangles(path, content)
    # nibabel fails on a stamp that is not UTF-8, and does not read the tag.
    if (stamp := _STAMP.match(content)) is None:
        raise truncated("it ends in its header")
    counts = binary_values(content, stamp.end(), ">i4", 2, "header")
    n_vertices, n_triangles = counts.tolist()
    check_counts(n_vertices, n_triangles)
    position = stamp.end() + counts.nbytes
    vertices = binary_values(content, position, ">f4", 3 * n_vertices, "vertices")
    position += vertices.nbytes
    triangles = binary_values(content, position, ">i4", 3 * n_triangles, "triangles")
    if content.startswith(_IN_SCANNER_COORDINATES, position + triangles.nbytes):
        warn_of_frame(path, "scanner")
    return Mesh(vertices.reshape(-1, 3), triangles.reshape(-1, 3))


def _read_quadrangles(path: Path, content: bytes) -> Mesh:
    """Read the old format, and split its faces as MNE does."""
    from nibabel.freesurfer import read_geometry

    # Files such as lh.curv start alike, with three counts and a number to a vertex.
    if len(content) == 15 + 4 * int.from_bytes(content[3:7], "big"):
        raise UnreadableError(
            "it holds a value for each vertex, such as the curvature, and no surface. "
            "Give a file such as lh.pial or inner_skull.surf."
        )
    with parsing("a FreeSurfer surface"):
        return Mesh(*read_geometry(path))


def read_freesurfer_text(path: Path) -> Mesh:
    """Read the two counts, the vertices and the triangles of an ``.asc`` file."""
    text = decode(read_bytes(path))
    lines = split_lines(text)
    (header,) = take(lines, 0, 1, "header")
    wanted = "the numbers of vertices and triangles of a FreeSurfer surface"
    if len(header.words) != 2:
        raise header.unexpected(wanted)
    n_vertices, n_triangles = (to_count(word, header, wanted) for word in header.words)
    check_counts(n_vertices, n_triangles)
    points = take(lines, 1, n_vertices, f"{n_vertices} vertices")
    faces = take(lines, 1 + n_vertices, n_triangles, f"{n_triangles} triangles")
    check_ended(lines, 1 + n_vertices + n_triangles)
    # A flag ends each row, but some programs leave it out.
    vertices, triangles = (
        to_table(rows, 3 if rows and len(rows[0].words) == 3 else 4)[:, :3]
        for rows in (points, faces)
    )
    return Mesh(vertices, triangles, comments(text))


def read_gifti(path: Path) -> Mesh:
    """Read the one surface of a file, as it is stored."""
    from nibabel.gifti.parse_gifti_fast import GiftiImageParser

    stream = io.BytesIO(decode(read_bytes(path)).lstrip().encode())
    stream.name = str(path)  # data kept in another file is found from it
    with parsing("a GIFTI file"):
        parser = GiftiImageParser(encoding="utf-8")  # whatever the file declares
        parser.parse(fptr=stream)
        image = parser.img
        points = image.get_arrays_from_intent("NIFTI_INTENT_POINTSET")
        triangles = image.get_arrays_from_intent("NIFTI_INTENT_TRIANGLE")
    if len(points) != 1 or len(triangles) != 1:
        raise UnreadableError(
            f"it has {len(points)} sets of points and {len(triangles)} of triangles. "
            "Give a file with one of each, usually named .surf.gii."
        )
    _report_frame(points[0].coordsys, path)
    return Mesh(np.array(points[0].data), np.array(triangles[0].data))


def _report_frame(frames: "GiftiCoordSystem", path: Path) -> None:
    from nibabel.nifti1 import xform_codes

    stored = xform_codes.label[frames.dataspace]
    is_identity = np.array_equal(np.ravel(frames.xform), np.eye(4).ravel())
    if stored in _OTHER_FRAMES:
        warn_of_frame(path, _OTHER_FRAMES[stored])
    elif stored != "unknown" or not is_identity:
        logger.info(
            f"Took the coordinates of {path.name} as MRI coordinates. It calls their "
            f"frame {stored!r}; its transform to the frame "
            f"{xform_codes.label[frames.xformspace]!r} is not applied."
        )
