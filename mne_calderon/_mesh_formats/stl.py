"""The STL format, binary or text, in which each triangle has its own three vertices."""

import re
from pathlib import Path

import numpy as np
from mne.utils import logger

from .._io.reading import UnreadableError, decode, foreign, truncated
from .parsing import (
    Line,
    Mesh,
    check_counts,
    comments,
    read_bytes,
    split_lines,
    to_table,
)

_TITLE_BYTES = 80
_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("flags", "<u2")])
_BEFORE_KEYWORD = re.compile(r"\s(?=vertex|facet|outer|end)")


def read_stl(path: Path) -> Mesh:
    """Read the corners of the triangles, leaving the repeated ones to be merged."""
    content = read_bytes(path)
    # A binary file may start with "solid" too, but its count is never text.
    text = None if _n_spare_bytes(content) == 0 else _as_text(content)
    if text is None:
        corners = _binary_corners(content)
        remarks = content[:_TITLE_BYTES].decode("latin-1")
    else:
        lines = split_lines(text.lower())
        corners = _text_corners(lines)
        remarks = f"{lines[0].text}\n{comments(text)}"
    vertices = corners.reshape(-1, 3)
    return Mesh(vertices, np.arange(len(vertices)).reshape(-1, 3), remarks)


def _as_text(content: bytes) -> str | None:
    try:
        return decode(content)
    except UnreadableError:
        return None


def _n_facets(content: bytes) -> int:
    claimed = int.from_bytes(content[_TITLE_BYTES:_HEADER_BYTES], "little")
    # A writer that streams its output cannot go back to fill in the count.
    return claimed or max(len(content) - _HEADER_BYTES, 0) // _FACET.itemsize


def _n_spare_bytes(content: bytes) -> int:
    return len(content) - _HEADER_BYTES - _n_facets(content) * _FACET.itemsize


def _binary_corners(content: bytes) -> np.ndarray:
    n_facets = _n_facets(content)
    if (n_spare := _n_spare_bytes(content)) < 0:
        raise truncated(
            f"its {len(content):,} bytes are not those of a binary STL file of the "
            f"{n_facets:,} triangles that it claims"
        )
    check_counts(n_triangles=n_facets)
    if n_spare:
        logger.info(f"Ignored {n_spare} bytes after the triangles of an STL file")
    return np.frombuffer(content, _FACET, n_facets, _HEADER_BYTES)["corners"]


def _text_corners(lines: list[Line]) -> np.ndarray:
    if not lines or not lines[0].text.startswith("solid"):
        raise foreign("an STL file", 'it does not start with "solid"')
    if not re.search(r"end\s*solid", lines[-1].text):
        raise truncated('it does not end with "endsolid"')
    corners = []
    n_in_facet = 0
    for statement in _statements(lines):
        if statement.text.startswith("vertex"):
            corners.append(statement)
            n_in_facet += 1
        elif n_in_facet == 3:
            n_in_facet = 0
        elif n_in_facet:
            raise statement.unexpected("the end of a facet of three vertices")
    return to_table(corners, 3, skip=1)


def _statements(lines: list[Line]) -> list[Line]:
    """Return each keyword with its numbers, wherever the lines break."""
    statements: list[Line] = []
    for number, text in lines:
        if re.match(r"(end\s*)?solid", text):  # the rest is a name
            statements.append(Line(number, "solid"))
            continue
        for part in _BEFORE_KEYWORD.split(text):
            if part[0].isalpha():
                statements.append(Line(number, part))
            else:
                start, before = statements.pop()
                statements.append(Line(start, f"{before} {part}"))
    return statements
