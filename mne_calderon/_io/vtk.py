"""VTK's legacy format, read by meshio once the counts are known to fit the file."""

import re
import tempfile
from pathlib import Path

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
from .text import decode, split_lines, to_number

_BINARY = re.compile(rb"(?i)# vtk.*\n.*\n\s*BINARY")
_TEXT_HEADER = re.compile(
    r"(?is)\s*#\s*vtk\s+DataFile\s+Version\s+(\S+).*?\n\s*ASCII\b"
)
# It should end at a blank line, but editors add and remove those.
_METADATA = re.compile(
    r"(?ms)^METADATA\b.*?"
    r"(?=^[ \t]*(POINT|POLYGONS|CELL|CONNECTIVITY|VERTICES|LINES|TRIANGLE)|\Z)"
)
_VTK_TRIANGLE = 5


def read_vtk(path: Path) -> Mesh:
    """Read polygonal data or an unstructured grid, made of triangles."""
    meshio = import_meshio()
    content = read_bytes(path)
    binary = _BINARY.match(content) is not None
    if not binary:
        content = _tidy_text(decode(content))
    content = re.split(rb"\n(?:POINT|CELL)_DATA \d", content, maxsplit=1)[0]
    points = re.search(rb"\nPOINTS (\d{1,18}) ", content)
    cells = re.search(
        rb"\n(?:POLYGONS|CELLS) (\d{1,18}) (\d{1,18})\s+(OFFSETS)?", content
    )
    if points is None or cells is None:
        raise UnreadableError(
            "it has no POINTS with POLYGONS or CELLS, so it is truncated or is not a "
            "surface. Export it again as triangles, not strips."
        )
    # Version 5 counts offsets, one more than the cells; earlier ones list cell sizes.
    n_cells = int(cells[1]) - bool(cells[3])
    check_counts(int(points[1]), n_cells)
    if int(cells[2]) != n_cells * (3 if cells[3] else 4):
        raise not_triangles("it")
    if cells[0].startswith(b"\nPOLYGONS"):
        content = _as_grid(content, n_cells, binary)
    with tempfile.TemporaryDirectory() as folder, parsing("a VTK file"):
        copy = Path(folder) / "grid.vtk"  # meshio's reader needs a real file
        copy.write_bytes(content)
        mesh = meshio.vtk.read(copy)
        triangles = mesh.get_cells_type("triangle")
    if any(block.type != "triangle" for block in mesh.cells):
        raise not_triangles("it")
    if len(triangles) != n_cells:
        raise truncated("it holds fewer triangles than it claims")
    return mesh.points, triangles


def _tidy_text(text: str) -> bytes:
    """Return the file with a standard header, single spaces and no comments."""
    header = _TEXT_HEADER.match(text)
    if header is None:
        raise foreign("a legacy VTK file", 'it has no "# vtk DataFile Version" header')
    body = _METADATA.sub(_blank_lines, text[header.end() :])
    tidy = [f"# vtk DataFile Version {header[1]}", "", "ASCII"]
    for line in split_lines(_blank_lines(header) + body):
        if line.words[0] in ("POINT_DATA", "CELL_DATA"):
            break
        if not line.text[0].isalpha():
            for word in line.words:
                to_number(word, line)  # to name the line of a fault
        tidy.append(" ".join(line.words))
    return "\n".join([*tidy, ""]).encode()


def _blank_lines(match: re.Match) -> str:
    """Return what keeps the line numbers as they are, in place of a match."""
    return "\n" * match[0].count("\n")


def _as_grid(content: bytes, n_cells: int, binary: bool) -> bytes:
    """Restate polygonal data, which meshio does not read, as a grid of triangles."""
    if re.search(rb"\n(VERTICES|LINES|TRIANGLE_STRIPS) \d", content):
        raise not_triangles("it")
    content = content.replace(b"DATASET POLYDATA", b"DATASET UNSTRUCTURED_GRID", 1)
    content = content.replace(b"\nPOLYGONS ", b"\nCELLS ", 1)
    cell_type = _VTK_TRIANGLE.to_bytes(4, "big") if binary else b"%d " % _VTK_TRIANGLE
    return content + b"\nCELL_TYPES %d\n" % n_cells + cell_type * n_cells + b"\n"
