"""VTK's legacy format, text or binary: headings, each followed by its values."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._io.reading import decode, foreign, truncated
from .cells import POLYGON, STRIP, Cells, counted_cells, offset_cells, to_triangles
from .parsing import (
    Line,
    Mesh,
    binary_values,
    check_counts,
    no_faces,
    read_bytes,
    split_lines,
    to_numbers,
    unsupported,
)

_TYPES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "float": "f4",
    "double": "f8",
    "vtkidtype": "i4",  # in files, whatever it is in memory
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypefloat{8 * size}": f"f{size}" for size in (4, 8)},
}
_STRINGS = ("string", "utf8_string")
_CELL_LISTS = ("vertices", "lines", "polygons", "triangle_strips", "cells")
_START = re.compile(rb"(?i)#\s*vtk\s+DataFile\b")
_FORMAT = re.compile(rb"(?im)^[ \t]*(ASCII|BINARY)(?:\s|#.*\n)+DATASET\s+(\w+)")
_OFFSETS = re.compile(rb"(?i)\s*OFFSETS\b")
_HEADING = re.compile(
    rf"""(?imx)
    ^[ \t]* (?P<array> \S+ (?:[ \t]+ \d{{1,18}}){{2}} [ \t]+
        (?:{"|".join([*_TYPES, *_STRINGS, "bit", "variant"])}) \b)
    | points \s+ \d{{1,18}} \s+ \w+
    | (?:{"|".join(_CELL_LISTS)}) \s+ \d{{1,18}} \s+ \d{{1,18}}
    | (?:cell_types | point_data | cell_data) \s+ \d{{1,18}}
    | (?:offsets | connectivity) [ \t]+ \w+
    | field [ \t]+ \S+ [ \t]+ \d+
    | ^[ \t]* metadata \b
    """.encode()
)


class _Body:
    """A file's content, and how far it has been read."""

    def __init__(self, content: bytes, position: int, binary: bool) -> None:
        self.content = content
        self.position = position
        self.binary = binary

    def headings(self) -> Iterator[list[str]]:
        """Yield the words of each heading of the geometry; what is not read is skipped.

        That of a field's array is given the first word "array".
        """
        while heading := _HEADING.search(self.content, self.position):
            self.position = heading.end()
            words = heading[0].decode("latin-1").lower().split()
            if heading["array"]:
                yield ["array", *words[-4:]]
            elif words[0] in ("point_data", "cell_data"):
                return
            else:
                yield words

    def has_offsets(self) -> bool:
        """Tell whether a list of cells goes on as in version 5."""
        return _OFFSETS.match(self.content, self.position) is not None

    def numbers(self, count: int, kind: str, what: str) -> np.ndarray:
        """Read the numbers that follow a heading."""
        if kind not in _TYPES:
            raise unsupported(f"{what} of the type {kind}", "Export it in another.")
        if self.binary:
            self._end_line()
            return self._binary(">" + _TYPES[kind], count, what)
        lines = self._lines()
        numbers = to_numbers(lines)
        if len(numbers) < count:
            raise truncated(f"it has {len(numbers)} of the {count} numbers of {what}")
        if len(numbers) > count:
            raise lines[-1].unexpected(f"no more than the {count} numbers of {what}")
        return numbers

    def strings(self, count: int) -> list[str]:
        """Read the strings that follow a heading."""
        if not self.binary:
            return [line.text for line in self._lines()]
        self._end_line()
        return [self._binary_string() for _ in range(count)]

    def skip(self, count: int, kind: str) -> None:
        """Pass binary numbers, lest they be taken for a heading."""
        if self.binary and kind in _TYPES:
            # Windows writes a long in four bytes.
            self.numbers(count, kind.replace("long", "int"), "field data")

    def _lines(self) -> list[Line]:
        """Read the text up to the next heading."""
        heading = _HEADING.search(self.content, self.position)
        end = heading.start() if heading else len(self.content)
        n_before = self.content.count(b"\n", 0, self.position)
        lines = split_lines(self.content[self.position : end].decode())
        self.position = end
        return [Line(n_before + number, text) for number, text in lines]

    def _end_line(self) -> None:
        self.position = self.content.find(b"\n", self.position) + 1 or len(self.content)

    def _binary(self, dtype: str, count: int, what: str) -> np.ndarray:
        values = binary_values(self.content, self.position, dtype, count, what)
        self.position += values.nbytes
        return values

    def _binary_string(self) -> str:
        # The first two bits say how many bytes hold the length.
        first = int(self._binary("u1", 1, "field data")[0])
        rest = self._binary("u1", (8 >> (first >> 6)) - 1, "field data").tobytes()
        length = int.from_bytes(bytes([first & 0x3F]) + rest, "big")
        return self._binary("u1", length, "field data").tobytes().decode("latin-1")


def read_vtk(path: Path) -> Mesh:
    """Read polygonal data or an unstructured grid, made of triangles or strips."""
    header, body = _split_header(read_bytes(path))
    remarks = [header]  # first, since 3D Slicer trusts it over a field
    points = None
    types = None
    cells: dict[str, Cells] = {}
    for words in body.headings():
        match words:
            case ["points", count, kind]:
                check_counts(n_vertices=int(count))
                points = body.numbers(3 * int(count), kind, "POINTS").reshape(-1, 3)
            case [name, count, size] if name in _CELL_LISTS:
                cells[name] = _cells(body, int(count), int(size), name.upper())
            case ["cell_types", count]:
                types = body.numbers(int(count), "int", "CELL_TYPES")
            case ["array", name, width, count, kind] if kind in _STRINGS:
                strings = body.strings(int(width) * int(count))
                if name == "space":
                    remarks += [f"SPACE={string}" for string in strings]
            case ["array", _, width, count, kind]:
                body.skip(int(width) * int(count), kind)
    if points is None:
        raise truncated("it has no POINTS")
    return Mesh(points, _triangles(cells, types), "\n".join(remarks))


def _split_header(content: bytes) -> tuple[str, _Body]:
    found = _FORMAT.search(content)
    binary = found is not None and found[1].lower() == b"binary"
    if not binary:
        content = decode(content).replace("\N{NO-BREAK SPACE}", " ").encode()
        found = _FORMAT.search(content)
    if found is None or not _START.search(content, 0, found.start()):
        raise foreign(
            "a legacy VTK file",
            'it does not start with "# vtk DataFile", ASCII or BINARY, and DATASET',
        )
    if (dataset := found[2].decode().upper()) not in ("POLYDATA", "UNSTRUCTURED_GRID"):
        raise unsupported(
            f"a dataset of the kind {dataset}", "Export its surface as polygonal data."
        )
    header = content[: found.start()].decode("latin-1")
    body = content[found.end() :]
    if not binary:  # a comment may read like a heading
        body = re.sub(rb"(?<!\S)#.*", b"", body)
    return header, _Body(content[: found.end()] + body, found.end(), binary)


def _cells(body: _Body, count: int, size: int, what: str) -> Cells:
    if not body.has_offsets():
        return counted_cells(body.numbers(size, "int", what), count)
    offsets = None
    for words in body.headings():
        if words[0] == "offsets":
            offsets = body.numbers(count, words[1], "OFFSETS")
        elif words[0] == "connectivity" and offsets is not None:
            indices = body.numbers(size, words[1], "CONNECTIVITY")
            return offset_cells(offsets[1:], indices)
    raise truncated(f"its {what} have no CONNECTIVITY")


def _triangles(cells: dict[str, Cells], types: np.ndarray | None) -> np.ndarray:
    parts = [
        to_triangles(cells[name], kind)
        for name, kind in (("polygons", POLYGON), ("triangle_strips", STRIP))
        if name in cells
    ]
    if "cells" in cells:
        if types is None:
            raise truncated("its CELLS have no CELL_TYPES")
        parts.append(to_triangles(cells["cells"], types))
    if not parts:
        raise no_faces()
    return np.vstack(parts)
