"""FreeSurfer's surface formats, binary and text; their unit is the millimetre."""

import re
import struct
from pathlib import Path

from .declarations import warn_of_frame
from .reading import (
    Mesh,
    UnreadableError,
    binary_values,
    check_counts,
    parsing,
    read_bytes,
    truncated,
)
from .text import check_ended, comments, decode, split_lines, take, to_count, to_table

_TRIANGLES = b"\xff\xff\xfe"
_QUADRANGLES = (b"\xff\xff\xff", b"\xff\xff\xfd")
_STAMP = re.compile(rb".*\n\s*")  # who made it, and when
_IN_SCANNER_COORDINATES = struct.pack(">ii", 2, 1)  # the tag useRealRAS, set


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
