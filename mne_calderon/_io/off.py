"""The Object File Format of Geomview."""

import re
from pathlib import Path

from .reading import Mesh, check_counts, foreign, not_triangles, read_bytes
from .text import Line, check_ended, decode, split_lines, take, to_count, to_table

# The prefixes announce texture, colour and normal columns after the coordinates.
_KEYWORD = re.compile(r"(ST)?C?N?OFF")


def read_off(path: Path) -> Mesh:
    """Read the keyword, the counts, the vertices and the faces."""
    lines = split_lines(decode(read_bytes(path)))
    keyword = _KEYWORD.match(lines[0].text) if lines else None
    if keyword is None:
        raise foreign("an OFF file", "it does not start with OFF")
    rest = lines[0].text[keyword.end() :]  # the counts may share the first line
    lines[:1] = [Line(lines[0].number, rest)] if rest else []
    (header,) = take(lines, 0, 1, "header")
    wanted = "the numbers of vertices, faces and edges"
    if len(header.words) not in (2, 3):
        raise header.unexpected(wanted)
    n_vertices, n_faces = (to_count(word, header, wanted) for word in header.words[:2])
    check_counts(n_vertices, n_faces)
    points = take(lines, 1, n_vertices, f"{n_vertices} vertices")
    faces = take(lines, 1 + n_vertices, n_faces, f"{n_faces} faces")
    check_ended(lines, 1 + n_vertices + n_faces)
    width = max(len(points[0].words), 3) if points else 3
    vertices = to_table(points, width)[:, :3]
    for face in faces:
        if face.words[0] != "3":
            raise not_triangles(f"line {face.number}")
    uncoloured = [Line(face.number, " ".join(face.words[1:4])) for face in faces]
    return vertices, to_table(uncoloured, 3)
