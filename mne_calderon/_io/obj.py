"""Wavefront's OBJ format."""

from pathlib import Path

import numpy as np

from .reading import Mesh, foreign, not_triangles, read_bytes
from .text import Line, decode, split_lines, to_table


def read_obj(path: Path) -> Mesh:
    """Read the vertices and faces, passing over normals, textures and groups."""
    points: list[Line] = []
    faces, n_points_before = [], []
    for line in split_lines(decode(read_bytes(path))):
        keyword, *words = line.words
        if keyword == "v":
            points.append(line)
        elif keyword == "f":
            if len(words) != 3:
                raise not_triangles(f"line {line.number}")
            indices = (word.partition("/")[0] for word in words)
            faces.append(Line(line.number, " ".join(indices)))
            n_points_before.append(len(points))
    if not points:
        raise foreign("a Wavefront OBJ file", 'no line starts with "v"')
    width = max(len(points[0].words) - 1, 3)  # a colour may follow the coordinates
    triangles = to_table(faces, 3)
    # Indices count from 1 or, if negative, back from the latest vertex.
    triangles += np.where(triangles < 0, np.array(n_points_before)[:, None], -1)
    return to_table(points, width, skip=1)[:, :3], triangles
