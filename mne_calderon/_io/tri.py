"""The two text formats that are called ``.tri``: MNE's and OpenMEEG's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .reading import Mesh, check_counts, read_bytes
from .text import (
    Line,
    check_ended,
    comments,
    decode,
    split_lines,
    take,
    to_count,
    to_table,
)

_PLAIN_WIDTHS = (3, 6, 14, 17)
_NUMBERED_WIDTHS = (4, 7)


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
