"""Wavefront's OBJ format."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .reading import Mesh, foreign, no_faces, not_triangles, read_bytes, unsupported
from .text import Line, comments, decode, split_lines, to_number, to_table

_VERTEX_WIDTHS = (3, 4, 6, 7)  # a weight, a colour or both may follow the coordinates


def read_obj(path: Path) -> Mesh:
    """Read the vertices and faces, passing over normals, textures and groups."""
    text = decode(read_bytes(path))
    points: list[list[float]] = []
    faces = []
    n_points_before = []
    for line in _statements(split_lines(text)):
        keyword, *words = line.text.lower().split()
        if keyword == "v":
            numbers = [to_number(word, line) for word in words]
            if len(numbers) not in _VERTEX_WIDTHS:
                raise line.unexpected("3 numbers, with or without a weight or a colour")
            points.append(numbers[:3])
        elif keyword in ("f", "fo"):
            if len(words) != 3:
                raise not_triangles(f"line {line.number}")
            indices = (word.partition("/")[0] for word in words)
            faces.append(Line(line.number, " ".join(indices)))
            n_points_before.append(len(points))
        elif keyword == "surf":
            raise unsupported("a free-form surface", "Export it triangulated.")
    if not points:
        raise foreign("a Wavefront OBJ file", 'no line starts with "v"')
    if not faces:
        raise no_faces()
    triangles = to_table(faces, 3)
    # Indices count from 1 or, if negative, back from the latest vertex.
    triangles += np.where(triangles < 0, np.array(n_points_before)[:, None], -1)
    return Mesh(np.array(points), triangles, comments(text))


def _statements(lines: list[Line]) -> Iterator[Line]:
    """Join each line that ends with a backslash to the next."""
    parts: list[str] = []
    for line in lines:
        parts.append(line.text.removesuffix("\\"))
        if not line.text.endswith("\\") or line is lines[-1]:
            if text := " ".join(parts).strip():
                yield Line(line.number, text)
            parts = []
