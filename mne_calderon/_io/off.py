"""The Object File Format of Geomview, text or binary."""

import re
from pathlib import Path

import numpy as np

from .reading import (
    Mesh,
    binary_values,
    check_counts,
    foreign,
    not_triangles,
    read_bytes,
    unsupported,
)
from .text import (
    Line,
    check_ended,
    comments,
    decode,
    split_lines,
    take,
    to_count,
    to_number,
    to_table,
)

# The prefixes announce what follows a vertex's coordinates: a texture (ST), a colour
# (C), a normal (N) and a divisor (4). With nOFF, the dimension comes before the counts.
_KEYWORD = re.compile(r"(?i)(ST)?[CN]{0,2}4?n?OFF")
_BINARY_HEADER = re.compile(rb"(?i)(?:\s|#.*\n)*\w*OFF[ \t]+BINARY.*\n")
_N_EXTRA_COLUMNS = {"ST": 2, "C": 4, "N": 3, "4": 1}


def read_off(path: Path) -> Mesh:
    """Read the keyword, which is optional, the counts, the vertices and the faces."""
    content = read_bytes(path)
    binary = _BINARY_HEADER.match(content)
    text = decode(binary[0] if binary else content)
    lines = split_lines(text)
    found = _KEYWORD.match(lines[0].text) if lines else None
    if found is None and not (lines and lines[0].text[0].isdigit()):
        raise foreign("an OFF file", "it does not start with OFF")
    keyword = found[0] if found else ""
    if binary:
        table, triangles = _binary_tables(content[binary.end() :], keyword)
    else:
        table, triangles = _text_tables(_without_start(lines, keyword), keyword)
    with np.errstate(all="ignore"):  # infinity is refused later, with its place
        vertices = table[:, :3] / table[:, 3:4] if "4" in keyword else table[:, :3]
    return Mesh(vertices, triangles, comments(text))


def _without_start(lines: list[Line], start: str) -> list[Line]:
    """Drop a word, which may have the first line to itself."""
    rest = lines[0].text.removeprefix(start).strip()
    return [Line(lines[0].number, rest), *lines[1:]] if rest else lines[1:]


def _text_tables(lines: list[Line], keyword: str) -> tuple[np.ndarray, np.ndarray]:
    if keyword.endswith("nOFF"):
        (line,) = take(lines, 0, 1, "header")
        _check_dimension(to_count(line.words[0], line, "the dimension"))
        lines = _without_start(lines, line.words[0])
    (header,) = take(lines, 0, 1, "header")
    wanted = "the numbers of vertices, faces and edges"
    if len(header.words) not in (2, 3):
        raise header.unexpected(wanted)
    n_vertices, n_faces = (to_count(word, header, wanted) for word in header.words[:2])
    check_counts(n_vertices, n_faces)
    points = take(lines, 1, n_vertices, f"{n_vertices} vertices")
    faces = take(lines, 1 + n_vertices, n_faces, f"{n_faces} faces")
    check_ended(lines, 1 + n_vertices + n_faces)
    width = max(len(points[0].words) if points else 0, 3 + ("4" in keyword))
    table = to_table(points, width)
    for face in faces:
        if to_number(face.words[0], face) != 3:
            raise not_triangles(f"line {face.number}")
    uncoloured = [Line(face.number, " ".join(face.words[1:4])) for face in faces]
    return table, to_table(uncoloured, 3)


def _binary_tables(body: bytes, keyword: str) -> tuple[np.ndarray, np.ndarray]:
    if keyword.endswith("nOFF"):
        _check_dimension(binary_values(body, 0, ">i4", 1, "header").item())
        body = body[4:]
    header = binary_values(body, 0, ">i4", 3, "header")
    n_vertices, n_faces, _ = header.tolist()
    check_counts(n_vertices, n_faces)
    width = 3 + sum(n for prefix, n in _N_EXTRA_COLUMNS.items() if prefix in keyword)
    table = binary_values(body, header.nbytes, ">f4", n_vertices * width, "vertices")
    position = header.nbytes + table.nbytes
    triangles = []
    for _ in range(n_faces):
        face = binary_values(body, position, ">i4", 5, "faces")
        size, *corners, n_colours = face.tolist()
        if size != 3:
            raise not_triangles("it")
        triangles.append(corners)
        position += face.nbytes
        position += binary_values(body, position, ">f4", n_colours, "faces").nbytes
    return table.reshape(-1, width), np.array(triangles).reshape(-1, 3)


def _check_dimension(dimension: int) -> None:
    if dimension != 3:
        raise unsupported(f"a space of {dimension} dimensions", "Give one of three.")
