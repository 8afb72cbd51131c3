"""From lists of vertex indices, as VTK and PLY have them, to triangles."""

from typing import NamedTuple

import numpy as np

from .parsing import inconsistent, not_triangles, unsupported

# VTK's cell types. Those below the triangle are points and lines, which have no area.
TRIANGLE = 5
STRIP = 6
POLYGON = 7
_QUADRILATERALS = (8, 9)


class Cells(NamedTuple):
    """Lists, usually of vertex indices, laid end to end."""

    sizes: np.ndarray
    values: np.ndarray


def counted_cells(values: np.ndarray, n_cells: int) -> Cells:
    """Split values in which each cell's size comes before its indices."""
    values = whole_numbers(values)
    if len(values) == 4 * n_cells and (values[::4] == 3).all():
        return Cells(values[::4], values.reshape(-1, 4)[:, 1:].ravel())
    starts = []
    position = 0
    while position < len(values) and values[position] >= 0:
        starts.append(position)
        position += 1 + int(values[position])
    if len(starts) != n_cells or position != len(values):
        raise inconsistent(f"the sizes of its {n_cells} cells do not add up")
    return Cells(values[starts], np.delete(values, starts))


def offset_cells(ends: np.ndarray, indices: np.ndarray) -> Cells:
    """Split indices at the offset where each cell ends."""
    sizes = np.diff(whole_numbers(ends), prepend=0)
    if (sizes < 0).any() or sizes.sum() != len(indices):
        raise inconsistent("the offsets of its cells do not fit their vertex indices")
    return Cells(sizes, whole_numbers(indices))


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Return indices or counts as integers, whatever type the file gives them."""
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if len(wrong := values[whole != values]):
        raise inconsistent(f"it has {wrong[0]} where a count or an index should be")
    return whole


def to_triangles(cells: Cells, types: np.ndarray | int) -> np.ndarray:
    """Return the triangles of cells of VTK's types, passing over points and lines."""
    if np.ndim(types) and np.size(types) != len(cells.sizes):
        raise inconsistent("it does not have one type for each of its cells")
    types = np.broadcast_to(types, cells.sizes.shape)
    if len(other := types[types > max(_QUADRILATERALS)]):
        raise unsupported(
            f"a solid or curved cell (VTK's type {other[0]:g})",
            "Extract the surface, and export it triangulated.",
        )
    has_area = types >= TRIANGLE
    if (cells.sizes[has_area & (types != STRIP)] != 3).any():
        raise not_triangles("it")
    # A triangle is a strip of one.
    counts = np.where(has_area, np.maximum(cells.sizes - 2, 0), 0)
    cell = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    first = (np.cumsum(cells.sizes) - cells.sizes)[cell] + step
    odd = step % 2  # every other triangle of a strip is listed backward
    corners = np.column_stack([first + odd, first + 1 - odd, first + 2])
    triangles = cells.values[corners]
    # A strip turns a corner by repeating a vertex.
    repeats = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)
    return triangles[~(repeats & (types[cell] == STRIP))]
