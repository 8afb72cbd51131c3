"""The STL format, binary or text, in which each triangle has its own three vertices."""

from pathlib import Path

import numpy as np

from .reading import Mesh, UnreadableError, check_counts, foreign, read_bytes, truncated
from .text import decode, split_lines, to_table

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("flags", "<u2")])


def read_stl(path: Path) -> Mesh:
    """Read the corners of the triangles, leaving the repeated ones to be merged."""
    content = read_bytes(path)
    # Only the size tells the two kinds apart: binary files may start with "solid" too.
    n_facets = int.from_bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    if len(content) == _HEADER_BYTES + n_facets * _FACET.itemsize:
        check_counts(n_triangles=n_facets)
        corners = np.frombuffer(content, _FACET, offset=_HEADER_BYTES)["corners"]
    else:
        try:
            text = decode(content)
        except UnreadableError:
            raise truncated(
                f"its {len(content):,} bytes are not those of a binary STL file of the "
                f"{n_facets:,} triangles that it claims"
            ) from None
        corners = _text_corners(text)
    vertices = corners.reshape(-1, 3)
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def _text_corners(text: str) -> np.ndarray:
    lines = split_lines(text.lower())
    if not lines or not lines[0].text.startswith("solid"):
        raise foreign("an STL file", 'it does not start with "solid"')
    if not lines[-1].text.startswith(("endsolid", "end solid")):
        raise truncated('it does not end with "endsolid"')
    corners, n_in_facet = [], 0
    for line in lines:
        if line.text.startswith("vertex"):
            corners.append(line)
            n_in_facet += 1
        elif n_in_facet == 3:
            n_in_facet = 0
        elif n_in_facet:
            raise line.unexpected("the end of a facet of three vertices")
    return to_table(corners, 3, skip=1)
