"""The PLY format, text or binary: a header that declares tables, then their rows."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._io.reading import decode, foreign, truncated
from .cells import POLYGON, STRIP, Cells, to_triangles, whole_numbers
from .parsing import (
    Line,
    Mesh,
    binary_values,
    check_counts,
    comments,
    inconsistent,
    no_faces,
    read_bytes,
    split_lines,
    to_count,
    to_numbers,
)

_BINARY_FORMAT = re.compile(rb"(?i)[\r\n][ \t]*format\s+binary_(little|big)_endian")
_BINARY_HEADER_END = re.compile(rb"(?i)[\r\n][ \t]*end_header[ \t]*(\r?\n|\r)")
_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"float{8 * size}": f"f{size}" for size in (2, 4, 8)},
}


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    size_dtype: np.dtype | None  # of a list's length; None for a single value


class _Element(NamedTuple):
    name: str
    n_rows: int
    properties: list[_Property]


def read_ply(path: Path) -> Mesh:
    """Read the vertices, and the faces or triangle strips, among any other elements."""
    content = read_bytes(path)
    end = _BINARY_HEADER_END.search(content)
    binary = _BINARY_FORMAT.search(content[: end.end()] if end else content)
    text = decode(content[: end.end()] if binary and end else content)
    header, rows = _split_header(split_lines(text))
    if binary and end:
        elements = _elements(header, "<" if binary[1].lower() == b"little" else ">")
        tables, _ = _tables(content[end.end() :], elements)
    else:
        tables = _text_tables(rows, _elements(header, None))
    remarks = "\n".join([*(line.text for line in header), comments(text)])
    return Mesh(_vertices(tables), _triangles(tables), remarks)


def _split_header(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    if not lines or lines[0].text.lower() != "ply":
        raise foreign("a PLY file", 'it does not start with "ply"')
    for position, line in enumerate(lines):
        if line.text.lower() == "end_header":
            return lines[1:position], lines[position + 1 :]
    raise truncated("its header has no end")


def _elements(header: Sequence[Line], byte_order: str | None) -> list[_Element]:
    """Return what the header declares; all numbers of a text file become doubles."""

    def dtype(name: str, line: Line) -> np.dtype:
        if name not in _TYPES:
            raise line.unexpected("one of PLY's types, such as float or int")
        return np.dtype(byte_order + _TYPES[name] if byte_order else float)

    elements: list[_Element] = []
    for line in header:
        match line.text.lower().split():
            case ["element", name, count]:
                elements.append(_Element(name, to_count(count, line, "a count"), []))
            case ["property", "list", size, item, name] if elements:
                listed = _Property(name, dtype(item, line), dtype(size, line))
                elements[-1].properties.append(listed)
            case ["property", item, name] if elements:
                elements[-1].properties.append(_Property(name, dtype(item, line), None))
            case ["element" | "property", *_]:
                raise line.unexpected("an element and its count, or a property of one")
    n_rows = {element.name: element.n_rows for element in elements}
    if len(n_rows) != len(elements):
        raise inconsistent("it has two elements of one name")
    check_counts(n_rows.get("vertex", 0), n_rows.get("face", 0))
    return elements


def _text_tables(
    lines: Sequence[Line], elements: Sequence[_Element]
) -> dict[str, dict[str, Cells]]:
    lines = [line for line in lines if line.words[0].lower() != "comment"]
    body = to_numbers(lines).tobytes()
    if len(lines) == sum(element.n_rows for element in elements):
        _check_widths(lines, elements)
    tables, end = _tables(body, elements)
    if end != len(body):
        raise inconsistent("it holds more numbers than its header declares")
    return tables


def _check_widths(lines: Sequence[Line], elements: Sequence[_Element]) -> None:
    """Name the line of a missing or extra number, where each row has its own line."""
    start = 0
    for _, n_rows, properties in elements:
        if all(column.size_dtype is None for column in properties):
            for line in lines[start : start + n_rows]:
                if len(line.words) != len(properties):
                    raise line.unexpected(f"{len(properties)} numbers")
        start += n_rows


def _tables(
    body: bytes, elements: Sequence[_Element]
) -> tuple[dict[str, dict[str, Cells]], int]:
    """Return the values by element and property, and the byte at which they end."""
    tables = {}
    position = 0
    for element in elements:
        if element.n_rows and element.properties:
            read = _even_rows(body, position, element)
            columns, position = read or _uneven_rows(body, position, element)
            names = (column.name for column in element.properties)
            tables[element.name] = dict(zip(names, columns, strict=True))
    return tables, position


def _row(body: bytes, position: int, element: _Element) -> tuple[list[np.ndarray], int]:
    """Return the values of each property in one row, and where the next row starts."""
    what = f"element {element.name}"
    row = []
    for _, dtype, size_dtype in element.properties:
        size = 1
        if size_dtype is not None:
            stored = binary_values(body, position, size_dtype, 1, what)
            size = whole_numbers(stored).item()
            position += stored.nbytes
        row.append(binary_values(body, position, dtype, size, what))
        position += row[-1].nbytes
    return row, position


def _even_rows(
    body: bytes, start: int, element: _Element
) -> tuple[list[Cells], int] | None:
    """Read all rows at once, if their lists are as long as those of the first."""
    first, second = _row(body, start, element)
    end = start + element.n_rows * (second - start)
    if end > len(body):
        return None
    rows = np.frombuffer(body, np.uint8, end - start, start).reshape(element.n_rows, -1)
    columns = []
    for (_, dtype, size_dtype), values in zip(element.properties, first, strict=True):
        if size_dtype is not None:
            sizes, rows = np.hsplit(rows, [size_dtype.itemsize])
            if (sizes != sizes[0]).any():
                return None
        stored, rows = np.hsplit(rows, [values.nbytes])
        lengths = np.full(element.n_rows, len(values))
        columns.append(Cells(lengths, np.frombuffer(stored.tobytes(), dtype)))
    return columns, end


def _uneven_rows(
    body: bytes, position: int, element: _Element
) -> tuple[list[Cells], int]:
    rows = []
    for _ in range(element.n_rows):
        row, position = _row(body, position, element)
        rows.append(row)
    columns = [
        Cells(np.array([len(values) for values in column]), np.concatenate(column))
        for column in zip(*rows, strict=True)
    ]
    return columns, position


def _vertices(tables: dict[str, dict[str, Cells]]) -> np.ndarray:
    table = tables.get("vertex", {})
    if not all(axis in table and (table[axis].sizes == 1).all() for axis in "xyz"):
        raise foreign("a PLY surface", "it has no vertices with x, y and z")
    return np.column_stack([table[axis].values for axis in "xyz"])


def _triangles(tables: dict[str, dict[str, Cells]]) -> np.ndarray:
    parts = []
    if faces := _vertex_lists(tables.get("face", {})):
        parts.append(to_triangles(faces, POLYGON))
    if strips := _vertex_lists(tables.get("tristrips", {})):
        # A strip ends with its list, or at an index of -1.
        indices = np.insert(strips.values, np.cumsum(strips.sizes), -1)
        sizes = np.diff(np.flatnonzero(indices == -1), prepend=-1) - 1
        parts.append(to_triangles(Cells(sizes, indices[indices != -1]), STRIP))
    if not parts:
        raise no_faces()
    return np.vstack(parts)


def _vertex_lists(table: dict[str, Cells]) -> Cells | None:
    for name, (sizes, indices) in table.items():
        if name in ("vertex_indices", "vertex_index") or len(table) == 1:
            return Cells(sizes, whole_numbers(indices))
    return None
