"""VTK's XML formats for polygonal data (``.vtp``) and unstructured grids (``.vtu``)."""

import base64
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .._io.reading import UnreadableError, decode, foreign, parsing
from .cells import POLYGON, STRIP, Cells, offset_cells, to_triangles
from .parsing import (
    Line,
    Mesh,
    binary_values,
    check_counts,
    check_size,
    inconsistent,
    no_faces,
    read_bytes,
    to_number,
    unsupported,
)

_RAW_DATA = re.compile(rb"""(?i)<(AppendedData)\s[^>]*["']raw["'][^>]*>\s*_""")
_TYPES = {
    "string": "u1",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"float{8 * size}": f"f{size}" for size in (4, 8)},
}


class VtkDocument:
    """A file's elements, with tags and attribute names in lower case, and arrays."""

    def __init__(self, content: bytes) -> None:
        self._raw = None
        if raw := _RAW_DATA.search(content):  # which is not XML
            self._raw = content[raw.end() :]
            content = content[: raw.start()] + b"</VTKFile>"
        self._text = decode(content)
        self.root = _parse(self._text)
        big_endian = self.root.get("byte_order", "").lower() == "bigendian"
        self._byte_order = ">" if big_endian else "<"

    def numbers(self, array: Element) -> np.ndarray:
        """Return the values of an array, flat."""
        # The values may come before or after elements that describe them.
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        storage = array.get("format", "ascii").lower()
        if storage == "ascii":
            return self._from_text(text)
        dtype = self._dtype(array.get("type", ""))
        stored = self._appended(array) if storage == "appended" else _from_base64(text)
        content = self._unpacked(stored)
        return np.frombuffer(content, dtype, len(content) // dtype.itemsize)

    def strings(self, array: Element) -> list[str]:
        """Return the values of an array of strings, each of which ends with a zero."""
        content = self.numbers(array).astype(np.int64).astype(np.uint8).tobytes()
        return content.decode(errors="replace").removesuffix("\0").split("\0")

    def _from_text(self, text: str) -> np.ndarray:
        try:
            return np.array(text.split(), float)
        except ValueError:
            # The parser keeps no line numbers, so look the text up.
            start = self._text.find(text.strip().partition("\n")[0])
            first = self._text.count("\n", 0, max(start, 0)) + 1
            for number, row in enumerate(text.strip().split("\n"), first):
                for word in row.split():
                    to_number(word, Line(number, row.strip()))
            raise

    def _dtype(self, name: str) -> np.dtype:
        if name.lower() not in _TYPES:
            raise unsupported(f"an array of the type {name!r}", "Export it in another.")
        return np.dtype(self._byte_order + _TYPES[name.lower()])

    def _appended(self, array: Element) -> bytes:
        start = count_of(array, "offset")
        if self._raw is not None:
            return self._raw[start:]
        text = self.root.findtext("appendeddata", "").partition("_")[2]
        starts = (count_of(other, "offset") for other in self.root.iter())
        end = min((other for other in starts if other > start), default=len(text))
        return _from_base64(text[start:end])

    def _unpacked(self, stored: bytes) -> bytes:
        """Return an array's bytes, which follow their number or a table of blocks."""
        dtype = self._dtype(self.root.get("header_type", "UInt32"))
        first = binary_values(stored, 0, dtype, 1, "arrays").item()
        compressor = self.root.get("compressor")
        if not compressor:
            return binary_values(
                stored, dtype.itemsize, "u1", first, "arrays"
            ).tobytes()
        header = binary_values(stored, 0, dtype, 3 + first, "arrays")
        n_blocks, block_size, _, *packed_sizes = header.tolist()
        position = header.nbytes
        blocks = []
        check_size(max(n_blocks - 1, 1) * block_size)
        for size in packed_sizes:
            packed = binary_values(stored, position, "u1", size, "arrays").tobytes()
            blocks.append(_decompress(packed, compressor, block_size))
            position += size
        return b"".join(blocks)


def count_of(element: Element, attribute: str) -> int:
    """Return an attribute that is a whole number, and 0 if it is left out."""
    value = element.get(attribute.lower(), "0").strip()
    if not re.fullmatch("[0-9]{1,18}", value):
        raise inconsistent(f"its {attribute} is {value!r}, and not a whole number")
    return int(value)


def _parse(text: str) -> Element:
    if "<vtkfile" not in text[:100_000].lower():
        raise foreign("a VTK XML file", "it has no element VTKFile")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise UnreadableError(
            f"it is truncated, or is not valid XML ({error}). Copy or export it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()  # less any namespace
        element.attrib = {name.lower(): value for name, value in element.items()}
    return root


def _from_base64(text: str) -> bytes:
    # An array's header may be encoded, and so padded, apart from its data.
    runs = re.findall("[^=]+=*", "".join(text.split()))
    with parsing("a VTK XML file"):
        return b"".join(base64.b64decode(run, validate=True) for run in runs)


def _decompress(packed: bytes, compressor: str, size: int) -> bytes:
    with parsing("a VTK XML file"):
        match compressor.lower():
            case "vtkzlibdatacompressor":
                return zlib.decompressobj().decompress(packed, size + 1)
            case "vtklzmadatacompressor":
                import lzma  # some Pythons are built without it

                return lzma.LZMADecompressor().decompress(packed, size + 1)
            case "vtklz4datacompressor":
                return _decompress_lz4(packed, size)
    raise unsupported(f"the compressor {compressor}", "Export it with zlib, or none.")


def _decompress_lz4(packed: bytes, size: int) -> bytes:
    try:
        import lz4.block
    except ImportError as error:
        raise ImportError(
            "Reading a VTK file that is compressed with LZ4 needs lz4: pip install lz4."
        ) from error
    return lz4.block.decompress(packed, uncompressed_size=size)


def read_vtk_xml(path: Path) -> Mesh:
    """Read the triangles and strips of all pieces."""
    return _whole_mesh(VtkDocument(read_bytes(path)))


def read_named_meshes(path: Path) -> dict[str, Mesh]:
    """Read OpenMEEG's file of several meshes, in which each triangle names its own."""
    document = VtkDocument(read_bytes(path))
    mesh = _whole_mesh(document)
    names = np.array(_strings(document, "*/piece/celldata/*", "names"))
    if len(names) != len(mesh.triangles):
        raise UnreadableError(
            'it does not say which mesh each triangle is in, by cell data "Names". '
            "Export it from OpenMEEG, or give each mesh a file of its own."
        )
    meshes = {}
    for name in dict.fromkeys(names.tolist()):
        used, triangles = np.unique(mesh.triangles[names == name], return_inverse=True)
        meshes[name] = Mesh(mesh.vertices[used], triangles.reshape(-1, 3), mesh.remarks)
    return meshes


def _whole_mesh(document: VtkDocument) -> Mesh:
    kind = document.root.get("type", "")
    if kind.lower() not in ("polydata", "unstructuredgrid"):
        raise unsupported(
            f"a dataset of the kind {kind!r}", "Export its surface as polygonal data."
        )
    vertices = []
    triangles = []
    n_vertices = 0
    for piece in document.root.iterfind("*/piece"):
        if n_points := count_of(piece, "NumberOfPoints"):
            check_counts(n_vertices=n_vertices + n_points)
            vertices.append(_points(document, piece, n_points))
            for part in _triangles(document, piece):
                if ((part < 0) | (part >= n_points)).any():
                    raise inconsistent(f"a cell lies beyond its {n_points} points")
                triangles.append(part + n_vertices)
            n_vertices += n_points
    if not triangles:
        raise no_faces()
    spaces = _strings(document, ".//fielddata/*", "space")
    remarks = "\n".join(f"SPACE={space}" for space in spaces)
    return Mesh(np.vstack(vertices), np.vstack(triangles), remarks)


def _points(document: VtkDocument, piece: Element, n_points: int) -> np.ndarray:
    array = piece.find("points/dataarray")
    points = np.empty(0) if array is None else document.numbers(array)
    if len(points) != 3 * n_points:
        raise inconsistent(f"it has {len(points)} coordinates for {n_points} points")
    return points.reshape(-1, 3)


def _triangles(document: VtkDocument, piece: Element) -> list[np.ndarray]:
    parts = []
    for group, kind in (("Polys", POLYGON), ("Strips", STRIP), ("Cells", None)):
        if n_cells := count_of(piece, f"NumberOf{group}"):
            cells = _cells(document, piece, group, n_cells)
            types = kind or _numbers(document, piece, group, "types")
            parts.append(to_triangles(cells, types))
    return parts


def _cells(document: VtkDocument, piece: Element, group: str, n_cells: int) -> Cells:
    ends = _numbers(document, piece, group, "offsets")
    if len(ends) != n_cells:
        raise inconsistent(f"it has {len(ends)} offsets for {n_cells} {group}")
    return offset_cells(ends, _numbers(document, piece, group, "connectivity"))


def _numbers(
    document: VtkDocument, piece: Element, group: str, name: str
) -> np.ndarray:
    arrays = _named(piece, f"{group.lower()}/*", name)
    if not arrays:
        raise inconsistent(f"its {group} have no {name}")
    return document.numbers(arrays[0])


def _strings(document: VtkDocument, where: str, name: str) -> list[str]:
    return [
        string
        for array in _named(document.root, where, name)
        if array.get("type", "").lower() == "string"
        for string in document.strings(array)
    ]


def _named(parent: Element, where: str, name: str) -> list[Element]:
    arrays = parent.iterfind(where)
    return [array for array in arrays if array.get("name", "").lower() == name]
