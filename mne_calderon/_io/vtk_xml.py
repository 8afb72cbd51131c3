"""VTK's XML formats for polygonal data (``.vtp``) and unstructured grids (``.vtu``)."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from .cells import POLYGON, STRIP, Cells, offset_cells, to_triangles
from .reading import (
    Mesh,
    UnreadableError,
    check_counts,
    inconsistent,
    no_faces,
    read_bytes,
    unsupported,
)
from .vtk_arrays import VtkDocument, count_of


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
