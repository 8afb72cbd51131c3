"""The formats that list vertices and then faces: Wavefront's, OFF and BrainVISA's."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._io.reading import decode, foreign
from .parsing import (
    Line,
    Mesh,
    binary_values,
    check_counts,
    check_ended,
    comments,
    no_faces,
    not_triangles,
    read_bytes,
    split_lines,
    take,
    to_count,
    to_number,
    to_table,
    unsupported,
)

_VERTEX_WIDTHS = (3, 4, 6, 7)  # a weight, a colour or both may follow the coordinates

# The prefixes announce what follows a vertex's coordinates: a texture (ST), a colour
# (C), a normal (N) and a divisor (4). With nOFF, the dimension comes before the counts.
_KEYWORD = re.compile(r"(?i)(ST)?[CN]{0,2}4?n?OFF")
_BINARY_HEADER = re.compile(rb"(?i)(?:\s|#.*\n)*\w*OFF[ \t]+BINARY.*\n")
_N_EXTRA_COLUMNS = {"ST": 2, "C": 4, "N": 3, "4": 1}

_PLAIN_WIDTHS = (3, 6, 14, 17)
_NUMBERED_WIDTHS = (4, 7)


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


def read_tri(path: Path) -> Mesh:
    """Read a count and that many vertices, then a count and that many triangles.

    OpenMEEG puts a dash before each count and numbers vertices from 0. MNE has no dash,
    numbers them from 1, and may start each row with its number.
    """
    text = decode(read_bytes(path))
    lines = split_lines(text)
    n_vertices = _count(lines, 0, "vertices")
    check_counts(n_vertices=n_vertices)
    vertices = _rows(take(lines, 1, n_vertices, f"{n_vertices} vertices"))
    n_triangles = _count(lines, n_vertices + 1, "triangles")
    check_counts(n_triangles=n_triangles)
    start = n_vertices + 2
    triangles = _rows(take(lines, start, n_triangles, f"{n_triangles} triangles"))
    check_ended(lines, start + n_triangles)
    first_index = 0 if lines[0].text.startswith("-") else 1
    return Mesh(vertices, triangles - first_index, comments(text))


def _count(lines: Sequence[Line], position: int, what: str) -> int:
    (line,) = take(lines, position, 1, what)
    words = set(line.text.removeprefix("-").split())  # OpenMEEG repeats the count
    if len(words) != 1:
        raise line.unexpected(f"the number of {what}")
    return to_count(words.pop(), line, f"the number of {what}")


def _rows(lines: Sequence[Line]) -> np.ndarray:
    """Return three columns, without the row numbers before or the normals after."""
    width = len(lines[0].words) if lines else 3
    table = to_table(lines, width)
    if width in _PLAIN_WIDTHS:
        return table[:, :3]
    if width not in _NUMBERED_WIDTHS:
        raise lines[0].unexpected("3 numbers, with or without a row number and normal")
    expected = np.arange(len(lines)) + (table[0, 0] != 0)
    if len(wrong := np.flatnonzero(table[:, 0] != expected)):
        raise lines[wrong[0]].unexpected(f"the row number {expected[wrong[0]]} first")
    return table[:, 1:4]
