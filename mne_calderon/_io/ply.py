"""The PLY format, read by meshio once the header is known to fit the file."""

import io
import re
from pathlib import Path

import numpy as np

from .reading import (
    Mesh,
    UnreadableError,
    check_counts,
    foreign,
    import_meshio,
    not_triangles,
    parsing,
    read_bytes,
    truncated,
)
from .text import Line, check_ended, decode, split_lines, take, to_count, to_table

_BINARY_HEADER = re.compile(rb"(?s)ply\s.{0,4096}?format\s+binary.*?end_header\r?\n")


def read_ply(path: Path) -> Mesh:
    """Read the vertex and face elements."""
    meshio = import_meshio()
    content = read_bytes(path)
    binary = _BINARY_HEADER.match(content)
    lines = split_lines(decode(binary.group() if binary else content))
    if not lines or lines[0].text != "ply":
        raise foreign("a PLY file", 'it does not start with "ply"')
    lines = [line for line in lines if line.words[0] not in ("comment", "obj_info")]
    texts = [line.text for line in lines]
    if "end_header" not in texts:
        raise truncated("its header has no end")
    start = texts.index("end_header") + 1
    n_vertices, vertex_properties = _element(lines[:start], "vertex")
    n_faces, face_properties = _element(lines[:start], "face")
    check_counts(n_vertices, n_faces)
    body = content[binary.end() :] if binary else b""
    if not binary:
        to_table(take(lines, start, n_vertices, "vertices"), vertex_properties)
        take(lines, start + n_vertices, n_faces, "faces")
        check_ended(lines, start + n_vertices + n_faces)
    elif face_properties > 1:  # meshio would take them for indices
        raise UnreadableError(
            "its faces have properties besides their vertices. Export it without face "
            "colours and textures, or as text."
        )
    tidy = "".join(" ".join(line.words) + "\n" for line in lines)
    tidy = re.sub(r"\bvertex_index\b", "vertex_indices", tidy)
    with parsing("a PLY file"):
        mesh = meshio.ply.read(io.BytesIO(tidy.encode() + body))
        triangles = np.reshape(mesh.get_cells_type("triangle"), (-1, 3))
    if any(block.type != "triangle" for block in mesh.cells):
        raise not_triangles("it")
    if (len(mesh.points), len(triangles)) != (n_vertices, n_faces):
        raise truncated("it holds less than its header claims")
    return mesh.points, triangles


def _element(header: list[Line], name: str) -> tuple[int, int]:
    """Return how many items an element has, and how many properties each."""
    found = [k for k, line in enumerate(header) if line.words[:2] == ["element", name]]
    if len(found) != 1:
        raise foreign("a PLY surface", f'it does not have one "element {name}"')
    line, *after = header[found[0] :]
    n_properties = [other.words[0] == "property" for other in after].index(False)
    return to_count(line.words[-1], line, "a count"), n_properties
