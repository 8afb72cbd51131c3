"""Triangles sorted into cells, so that those near each other can be found."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._geometry.vectors import row
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges, parallel_map
from .draft import DraftMesh, corners_of, least, most

_CELL = 3.0  # times the mean width of a triangle
_MOST_CELLS = 2e7
_RUN = 4096  # triangles in a row, which are mostly neighbours
_BOXES_PER_TASK = 8 * _RUN


class Slab(NamedTuple):
    """Some layers of cells; cell k holds ``members[start[k] : start[k + 1]]``."""

    first_layer: int
    shape: tuple[int, int, int]
    start: np.ndarray
    members: np.ndarray


class BoxGrid(NamedTuple):
    """Each triangle's box, as its lowest and its highest corner, and the cells."""

    boxes: np.ndarray  # (n_triangles, 6)
    cells: np.ndarray  # (n_triangles, 6)
    slabs: list[Slab]


def make_box_grid(before: DraftMesh, after: DraftMesh, gap: float) -> BoxGrid:
    """Sort the triangles into cells, in boxes that overlap within ``gap``."""
    n = len(before.faces)
    ends = np.vstack(parallel_map(_ends, (before.vertices, after.vertices)))
    origin, extent = ends.min(axis=0) - gap, np.ptp(ends, axis=0) + 2 * gap
    boxes, cells = np.empty((n, 6), np.float32), np.empty((n, 6), np.int16)
    given = *before[:2], *after[:2], origin, gap, boxes
    map_ranges(_bound, given, n, _BOXES_PER_TASK)
    some = slice(None, None, n // 1000 + 1)
    width = max(
        _CELL * float(np.mean(boxes[some, 3:] - boxes[some, :3])),
        float(np.cbrt(np.prod(extent / np.cbrt(_MOST_CELLS)))),
    )
    shape = (extent // width + 2).astype(int).tolist()
    runs = np.vstack(
        map_ranges(_find_cells, (boxes, width, cells), n, 2 * _BOXES_PER_TASK)
    )

    def make_slab(layers: tuple[int, int]) -> Slab:
        first, stop = layers
        own = runs[(runs[:, 2] < stop) & (runs[:, 3] >= first)]
        size = stop - first, shape[1], shape[2]
        return Slab(first, size, *_fill(cells, own, first, size))

    shares = np.linspace(0, 1, n // _BOXES_PER_TASK + 2)[1:-1]
    cuts = np.quantile(cells[some, 0], shares).astype(int).tolist()
    slabs = parallel_map(make_slab, pairwise(sorted({0, *cuts, shape[0]})))
    return BoxGrid(boxes, cells, slabs)


@kernel
def _ends(points: np.ndarray) -> np.ndarray:
    """Return the lowest and the highest corner; NumPy is slow along such columns."""
    low = high = row(points, 0)
    for i in range(len(points)):
        x, y, z = row(points, i)
        low = least(low[0], x), least(low[1], y), least(low[2], z)
        high = most(high[0], x), most(high[1], y), most(high[2], z)
    return np.array((low, high))


@kernel
def _bound(
    vertices: np.ndarray,
    triangles: np.ndarray,
    new_vertices: np.ndarray,
    new_triangles: np.ndarray,
    origin: np.ndarray,
    gap: float,
    boxes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        before, after = corners_of(triangles, t), corners_of(new_triangles, t)
        for d in range(3):
            low, high = np.inf, -np.inf
            for k in range(3):
                old, new = vertices[before[k], d], new_vertices[after[k], d]
                low, high = least(least(low, old), new), most(most(high, old), new)
            boxes[t, d] = low - origin[d] - gap / 2
            boxes[t, d + 3] = high - origin[d] + gap / 2


@kernel
def _find_cells(
    boxes: np.ndarray, width: float, cells: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Fill ``cells``; return each run's start, stop, lowest layer and highest."""
    runs = np.empty(((stop - start + _RUN - 1) // _RUN, 4), np.int64)
    for r in range(len(runs)):
        first, last = start + r * _RUN, min(start + (r + 1) * _RUN, stop)
        lowest, highest = 2**15, 0
        for t in range(first, last):
            for d in range(6):
                cells[t, d] = int(boxes[t, d] * (1 / width))
            lowest, highest = min(lowest, cells[t, 0]), max(highest, cells[t, 3])
        runs[r, 0], runs[r, 1], runs[r, 2], runs[r, 3] = first, last, lowest, highest
    return runs


@kernel
def _fill(
    cells: np.ndarray, runs: np.ndarray, first_layer: int, shape: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray]:
    start = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.uint32)
    members = np.empty(0, np.uint32)
    for counting in (True, False):
        for r in range(len(runs)):
            for t in range(np.uint32(runs[r, 0]), np.uint32(runs[r, 1])):
                low, high = cells[t, 0] - first_layer, cells[t, 3] - first_layer
                for i in range(max(low, 0), min(high + 1, shape[0])):
                    for j in range(cells[t, 1], cells[t, 4] + 1):
                        for k in range(cells[t, 2], cells[t, 5] + 1):
                            cell = (i * shape[1] + j) * shape[2] + k
                            slot = np.uint64(cell + 1 + counting)
                            if not counting:
                                members[start[slot]] = t
                            start[slot] += 1
        if counting:
            for cell in range(1, len(start)):
                start[cell] += start[cell - 1]
            members = np.empty(start[-1], np.uint32)
    return start[:-1], members
