"""Which of the triangles that have just moved come too near others."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._geometry.crossings import meet_in_mesh
from .._geometry.vectors import Vector, add_scaled, cross, dot, row, subtract
from .._runtime.jit import inlined, kernel
from .._runtime.threads import map_ranges, parallel_map, side_by_side
from .draft import DraftMesh, Stars

_CELL = 2.0  # times the mean width of a triangle
_MOST_CELLS = 2e7
_RUN = 4096  # triangles in a row, which are mostly neighbours
_BOXES_PER_TASK = 2 * _RUN

_SHARPEST_COSINE = np.cos(np.radians(15))  # between two triangles on one edge
_TRIANGLES_PER_TASK = 8000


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
    axes = zip(before.vertices.T, after.vertices.T, strict=True)
    ends = parallel_map(lambda xs: [f(x) for x in xs for f in (np.min, np.max)], axes)
    origin, extent = np.min(ends, axis=1) - gap, np.ptp(ends, axis=1) + 2 * gap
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
        map_ranges(_find_cells, (boxes, width, cells), n, 8 * _BOXES_PER_TASK)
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
        for d in range(3):
            low, high = np.inf, -np.inf
            for k in range(3):
                old = vertices[triangles[t, k], d]
                new = new_vertices[new_triangles[t, k], d]
                low, high = min(low, old, new), max(high, old, new)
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
    start = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.int64)
    members = np.empty(0, np.int32)
    for counting in (True, False):
        for r in range(len(runs)):
            for t in range(runs[r, 0], runs[r, 1]):
                low, high = cells[t, 0] - first_layer, cells[t, 3] - first_layer
                for i in range(max(low, 0), min(high + 1, shape[0])):
                    for j in range(cells[t, 1], cells[t, 4] + 1):
                        for k in range(cells[t, 2], cells[t, 5] + 1):
                            cell = (i * shape[1] + j) * shape[2] + k
                            if counting:
                                start[cell + 2] += 1
                            else:
                                members[start[cell + 1]] = t
                                start[cell + 1] += 1
        if counting:
            for cell in range(1, len(start)):
                start[cell] += start[cell - 1]
            members = np.empty(start[-1], np.int32)
    return start[:-1], members


class Collisions:
    """A mesh's triangles anywhere between two states; the stars are the first's."""

    def __init__(
        self, before: DraftMesh, stars: Stars, after: DraftMesh, gap: float
    ) -> None:
        self._gap, self._stars = gap, stars
        self._grid = make_box_grid(before, after, gap)

    def faulty(
        self, mesh: DraftMesh, blame: np.ndarray, fresh: np.ndarray
    ) -> np.ndarray:
        """Mark the triangles to move back, of those near the ``fresh`` ones.

        Of two that meet it is the one with more ``blame``; 0 is a triangle that has not
        moved. A triangle with a repeated vertex is gone.
        """
        found = np.zeros(len(mesh.faces), bool)
        touched = np.zeros(len(mesh.vertices), bool)
        boxes, cells, slabs = self._grid

        def search(slab: Slab) -> None:
            _search(slab, boxes, cells, *mesh[:2], blame, fresh, self._gap, found)

        def check_wedges() -> None:
            n, size = len(found), _TRIANGLES_PER_TASK
            map_ranges(_touch, (mesh.faces, fresh, touched), n, 16 * size)
            given = *mesh, *self._stars, blame, touched, found
            map_ranges(_check_wedges, given, n, size)

        side_by_side(partial(parallel_map, search, slabs), check_wedges)
        return found


@kernel
def _touch(
    triangles: np.ndarray, fresh: np.ndarray, touched: np.ndarray, start: int, stop: int
) -> None:
    for t in range(start, stop):
        for k in range(3 * fresh[t]):
            touched[triangles[t, k]] = True


@inlined
def is_gone(triangles: np.ndarray, t: int) -> bool:
    """Tell whether a collapse has left a triangle with a repeated vertex."""
    a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
    return a == b or b == c or c == a


@kernel
def _search(
    slab: Slab,
    boxes: np.ndarray,
    cells: np.ndarray,
    vertices: np.ndarray,
    triangles: np.ndarray,
    blame: np.ndarray,
    fresh: np.ndarray,
    gap: float,
    found: np.ndarray,
) -> None:
    first_layer, shape, start, members = slab
    most = 0
    for cell in range(len(start) - 1):
        most = max(most, start[cell + 1] - start[cell])
    ids, box = np.empty(most, np.int32), np.empty((6, most), np.float32)
    begins, near = np.empty(most, np.int32), np.empty(most, np.int32)
    for cell in range(len(start) - 1):
        n_fresh = 0
        for slot in range(start[cell], start[cell + 1]):
            n_fresh += fresh[members[slot]]
        if n_fresh == 0:
            continue
        layer = first_layer + cell // (shape[1] * shape[2])
        at = layer, cell // shape[2] % shape[1], cell % shape[2]
        n = 0
        for wanted in (True, False):
            for slot in range(start[cell], start[cell + 1]):
                t = members[slot]
                if fresh[t] == wanted and not is_gone(triangles, t):
                    ids[n], begins[n] = t, 0
                    for d in range(3):
                        box[d, n], box[d + 3, n] = boxes[t, d], boxes[t, d + 3]
                        begins[n] |= (cells[t, d] == at[d]) << d
                    n += 1
            if wanted:
                n_fresh = n
        for i in range(n_fresh):
            n_near = 0
            for j in range(i + 1, n):
                # A pair is tested in just the first cell that holds both.
                overlap = begins[i] | begins[j] == 7
                for d in range(3):
                    overlap &= (box[d, i] <= box[d + 3, j]) & (
                        box[d, j] <= box[d + 3, i]
                    )
                near[n_near] = ids[j]
                n_near += overlap
            t = ids[i]
            for u in near[:n_near]:
                if (blame[t] or blame[u]) and _too_near(vertices, triangles, t, u, gap):
                    if blame[t] >= blame[u]:
                        found[t] = True
                    if blame[u] >= blame[t]:
                        found[u] = True


@inlined
def _too_near(
    vertices: np.ndarray, triangles: np.ndarray, t: int, u: int, gap: float
) -> bool:
    n_shared = at_t = at_u = 0
    for i in range(3):
        for j in range(3):
            same = triangles[t, i] == triangles[u, j]
            n_shared += same
            at_t += i * same
            at_u += j * same
    if n_shared >= 2:
        return n_shared == 3  # _check_wedges has those on one edge
    p = (
        row(vertices, triangles[t, at_t]),
        row(vertices, triangles[t, at_t - 2]),
        row(vertices, triangles[t, at_t - 1]),
    )
    q = (
        row(vertices, triangles[u, at_u]),
        row(vertices, triangles[u, at_u - 2]),
        row(vertices, triangles[u, at_u - 1]),
    )
    if _plainly_apart(p, q, n_shared, gap):
        return False
    return meet_in_mesh(
        (p[-at_t], p[1 - at_t], p[2 - at_t]),
        (q[-at_u], q[1 - at_u], q[2 - at_u]),
        (triangles[t, 0], triangles[t, 1], triangles[t, 2]),
        (triangles[u, 0], triangles[u, 1], triangles[u, 2]),
        gap,
    )


@inlined
def _plainly_apart(
    p: tuple[Vector, Vector, Vector],
    q: tuple[Vector, Vector, Vector],
    n_shared: int,
    gap: float,
) -> bool:
    """Try the one plane that separates most neighbours, bar a shared first corner."""
    p1, p2 = subtract(p[1], p[0]), subtract(p[2], p[0])
    q0, q1, q2 = subtract(q[0], p[0]), subtract(q[1], p[0]), subtract(q[2], p[0])
    to_p, to_q = add_scaled(p1, 1.0, p2), add_scaled(q1, 1.0, q2)
    if n_shared:
        axis = add_scaled(to_q, -np.sqrt(dot(to_q, to_q) / dot(to_p, to_p)), to_p)
        margin = min(dot(axis, q1), dot(axis, q2), -dot(axis, p1), -dot(axis, p2))
    else:
        axis = subtract(add_scaled(to_q, 1.0, q0), to_p)
        margin = min(dot(axis, q0), dot(axis, q1), dot(axis, q2))
        margin -= max(0.0, dot(axis, p1), dot(axis, p2))
    return margin > 0 and margin * margin > gap * gap * dot(axis, axis)


@kernel
def _check_wedges(
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    blame: np.ndarray,
    touched: np.ndarray,
    found: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Require the next triangle around each edge to be apart, with the same tissue."""
    for t in range(start, stop):
        if not blame[t] or is_gone(triangles, t):
            continue
        for k in range(3):
            a, b = triangles[t, k - 1], triangles[t, k]
            if not (touched[a] and touched[b]):
                continue
            origin = row(vertices, a)
            along = subtract(row(vertices, b), origin)
            normal = cross(along, subtract(row(vertices, triangles[t, k - 2]), origin))
            least, most, in_front, behind = np.inf, -np.inf, -1, -1
            # The stars are from before the collapses: an end that stayed has them all.
            for end_vertex in (a, b):
                for u in stars[star_start[end_vertex] : star_start[end_vertex + 1]]:
                    at_a = at_b = -1
                    for j in range(3):
                        at_a = j if triangles[u, j] == a else at_a
                        at_b = j if triangles[u, j] == b else at_b
                    if u == t or at_a < 0 or at_b < 0 or is_gone(triangles, u):
                        continue
                    apex = subtract(
                        row(vertices, triangles[u, 3 - at_a - at_b]), origin
                    )
                    other = cross(along, apex)
                    cosine = dot(normal, other)
                    cosine /= np.sqrt(dot(normal, normal) * dot(other, other))
                    if not cosine < _SHARPEST_COSINE:
                        found[t] = True
                    turn = 1 - cosine if dot(normal, apex) > 0 else 3 + cosine
                    same_way = 1 if at_b == (at_a + 1) % 3 else 0
                    if turn < least:
                        least, in_front = turn, sides[u, 1 - same_way]
                    if turn > most:
                        most, behind = turn, sides[u, same_way]
            if behind != sides[t, 0] or in_front != sides[t, 1]:
                found[t] = True
