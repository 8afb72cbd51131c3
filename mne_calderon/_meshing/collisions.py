"""Which of the triangles that have just moved come too near others.

Triangles that share a vertex are compared around it, and all others in a grid of cells.
"""

from functools import partial

import numpy as np

from .._geometry.crossings import meet_in_mesh
from .._geometry.vectors import Vector, add_scaled, cross, dot, row, subtract
from .._runtime.jit import inlined, kernel
from .._runtime.threads import map_ranges, parallel_map, side_by_side
from .box_grid import Slab, make_box_grid
from .draft import DraftMesh, Stars, corners_of, is_gone, least, most

_SHARPEST_COSINE = np.cos(np.radians(15))  # between two triangles on one edge
# In an open disc, the sine of each angle at the middle is at least this, and so is the
# cosine of each triangle's tilt. No two triangles then make a wedge under 35 degrees.
_OPEN = 0.3
_VERTICES_PER_TASK = 16_000
_TRIANGLES_PER_TASK = 128_000
_LANES = 8  # a loop over a multiple of this many is all in vectors
_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)
# A power of two times this constant has top five bits that tell which power it is.
_DE_BRUIJN = 0x077CB531
_POWERS = np.argsort(_BITS * np.uint32(_DE_BRUIJN) >> 27)


class Collisions:
    """A mesh's triangles anywhere between two states; the stars are the first's."""

    def __init__(
        self, before: DraftMesh, stars: Stars, after: DraftMesh, gap: float
    ) -> None:
        self._gap, self._stars = gap, stars
        self._room = 2 * int(np.diff(stars[0]).max())  # for two stars together
        self._grid = make_box_grid(before, after, gap)
        self._absorbed = np.full(len(before.vertices), -1, np.int32)
        given = before.faces, after.faces, self._absorbed
        map_ranges(_find_absorbed, given, len(after.faces), _TRIANGLES_PER_TASK)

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
        marks = blame, fresh, self._gap, found

        def search_cells(slab: Slab) -> None:
            _search_cells(slab, boxes, cells, *mesh[:2], *marks)

        def search_stars() -> None:
            n = len(found)
            map_ranges(_touch, (mesh.faces, fresh, touched), n, _TRIANGLES_PER_TASK)
            given = *mesh, *self._stars, self._room, self._absorbed, touched, *marks
            map_ranges(_search_stars, given, len(touched), _VERTICES_PER_TASK)

        side_by_side(partial(parallel_map, search_cells, slabs), search_stars)
        return found


@kernel
def _find_absorbed(
    before: np.ndarray, after: np.ndarray, absorbed: np.ndarray, start: int, stop: int
) -> None:
    """Record, for a vertex that a collapse kept, the one whose triangles it took."""
    for t in range(start, stop):
        old, new = corners_of(before, t), corners_of(after, t)
        if old != new and not is_gone(after, t):
            for k in range(3):
                if old[k] != new[k]:
                    absorbed[new[k]] = old[k]


@kernel
def _touch(
    triangles: np.ndarray, fresh: np.ndarray, touched: np.ndarray, start: int, stop: int
) -> None:
    for t in range(start, stop):
        if fresh[t]:
            a, b, c = corners_of(triangles, t)
            touched[a] = touched[b] = touched[c] = True


@inlined
def _is_among(vertex: int, corners: tuple[int, int, int]) -> bool:
    return (vertex == corners[0]) | (vertex == corners[1]) | (vertex == corners[2])


@kernel
def _blame_if_met(
    vertices: np.ndarray,
    triangles: np.ndarray,
    t: int,
    u: int,
    blame: np.ndarray,
    gap: float,
    found: np.ndarray,
) -> None:
    """Mark the more blamed of two triangles that meet beyond their shared corners."""
    a, b = corners_of(triangles, t), corners_of(triangles, u)
    p = row(vertices, a[0]), row(vertices, a[1]), row(vertices, a[2])
    q = row(vertices, b[0]), row(vertices, b[1]), row(vertices, b[2])
    if (blame[t] or blame[u]) and meet_in_mesh(p, q, a, b, gap):
        if blame[t] >= blame[u]:
            found[t] = True
        if blame[u] >= blame[t]:
            found[u] = True


@kernel
def _search_cells(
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
    """Compare the triangles that share no vertex."""
    first_layer, shape, start, members = slab
    room = np.int64(np.max(start[1:] - start[:-1])) + _LANES
    ids, box = np.empty(room, np.uint32), np.zeros((6, room), np.float32)
    keys = np.zeros((4, room), np.int32)  # the corners, and the axes where it begins
    for cell in range(len(start) - 1):
        n_fresh, n = _fresh_first(
            members, start[cell], start[cell + 1], triangles, fresh, ids
        )
        if n_fresh == 0:
            continue
        layer = first_layer + cell // (shape[1] * shape[2])
        at = layer, cell // shape[2] % shape[1], cell % shape[2]
        for i in range(n):
            t, begins = ids[i], 0
            for d in range(3):
                box[d, i], box[d + 3, i] = boxes[t, d], boxes[t, d + 3]
                keys[d, i] = triangles[t, d]
                begins |= (cells[t, d] == at[d]) << d
            keys[3, i] = begins
        n_lanes = (n + _LANES - 1) // _LANES * _LANES
        for i in range(n_fresh):
            for first in range((i + 1) // _LANES * _LANES, n, len(_BITS)):
                near = _overlaps(box, keys, i, first, min(len(_BITS), n_lanes - first))
                near &= (1 << min(len(_BITS), n - first)) - (1 << max(i + 1 - first, 0))
                while near:
                    bit = near & -near
                    near ^= bit
                    t, u = ids[i], ids[first + _POWERS[bit * _DE_BRUIJN >> 27 & 31]]
                    if not _plainly_apart(vertices, triangles, t, u, gap):
                        _blame_if_met(vertices, triangles, t, u, blame, gap, found)


@inlined
def _fresh_first(
    members: np.ndarray,
    start: int,
    stop: int,
    triangles: np.ndarray,
    fresh: np.ndarray,
    ids: np.ndarray,
) -> tuple[int, int]:
    """List a cell's triangles, if any is fresh; return the counts of those and all."""
    n = 0
    for slot in range(start, stop):
        n += fresh[members[slot]]
    if n == 0:
        return 0, 0
    n = 0
    for slot in range(start, stop):
        t = ids[np.uint64(n)] = members[slot]
        n += fresh[t] > is_gone(triangles, t)
    n_fresh = n
    for slot in range(start, stop):
        t = ids[np.uint64(n)] = members[slot]
        n += not (fresh[t] | is_gone(triangles, t))
    return n_fresh, n


@inlined
def _overlaps(box: np.ndarray, keys: np.ndarray, i: int, first: int, n: int) -> int:
    """Return a bit for each of n triangles in a row that one is to be compared with.

    Their boxes overlap, they share no vertex, and this is the first cell with both.
    """
    own, bits = (keys[0, i], keys[1, i], keys[2, i]), np.uint32(0)
    for k in range(np.uint32(n)):
        j = np.uint64(first) + np.uint64(k)
        is_near = np.int32(keys[3, i] | keys[3, j]) == np.int32(7)
        for d in range(3):
            is_near &= (box[d, i] <= box[d + 3, j]) & (box[d, j] <= box[d + 3, i])
            is_near &= not _is_among(keys[d, j], own)
        bits = np.uint32(bits | _BITS[k] * np.uint32(is_near))
    return np.int64(bits)  # type: ignore[return-value]  # int() would be unsigned


@inlined
def _plainly_apart(
    vertices: np.ndarray, triangles: np.ndarray, t: int, u: int, gap: float
) -> bool:
    """Try the one plane that separates most neighbours: that between the centroids."""
    (a, b, c), (x, y, z) = corners_of(triangles, t), corners_of(triangles, u)
    origin = row(vertices, a)
    p1, p2 = subtract(row(vertices, b), origin), subtract(row(vertices, c), origin)
    q0, q1 = subtract(row(vertices, x), origin), subtract(row(vertices, y), origin)
    q2 = subtract(row(vertices, z), origin)
    axis = add_scaled(add_scaled(q1, 1.0, q2), 1.0, q0)
    axis = subtract(axis, add_scaled(p1, 1.0, p2))
    margin = least(least(dot(axis, q0), dot(axis, q1)), dot(axis, q2))
    margin += least(least(-dot(axis, p1), -dot(axis, p2)), 0.0)
    return margin * abs(margin) > gap * gap * dot(axis, axis)


@kernel
def _search_stars(
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    room: int,
    absorbed: np.ndarray,
    touched: np.ndarray,
    blame: np.ndarray,
    fresh: np.ndarray,
    gap: float,
    found: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Compare the triangles around each touched vertex."""
    star, rays = np.empty((room, 3), np.uint32), np.empty((room, 3, 3))
    for v in range(start, stop):
        if not touched[v]:
            continue
        other = absorbed[v] if absorbed[v] >= 0 else v
        n = _gather_star(triangles, star_start, stars, v, other, star)
        if _is_open_disc(vertices, sides, v, star, n, gap):
            continue
        _fill_rays(vertices, v, star, n, rays)
        for i in range(n):
            t, ahead, behind = row(star, i)
            if blame[t] and touched[ahead] and _is_bad_wedge(sides, star, rays, n, i):
                found[t] = True
            for j in range(i):
                u, a, b = row(star, j)
                n_shared = (a == ahead) + (a == behind) + (b == ahead) + (b == behind)
                is_clear = (n_shared == 1) | _point_apart(rays, i, j, gap)
                if not is_clear and (fresh[t] or fresh[u]):
                    _blame_if_met(vertices, triangles, t, u, blame, gap, found)


@inlined
def _gather_star(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    v: int,
    absorbed: int,
    star: np.ndarray,
) -> int:
    """Fill rows of (triangle, next vertex, last vertex) with those now at v."""
    n = 0
    for end in range(1 + (absorbed != v)):
        own = absorbed if end else v
        for slot in range(star_start[own], star_start[own + 1]):
            t = stars[slot]
            x, y, z = corners = corners_of(triangles, t)
            i, ahead = np.uint64(n), y if x == v else z if y == v else x
            star[i, 0], star[i, 1], star[i, 2] = (
                t,
                ahead,
                x ^ y ^ z ^ np.uint32(v) ^ ahead,
            )
            # After a collapse is undone, the other end has its triangles back.
            is_other = (end == 1) & _is_among(absorbed, corners)
            n += _is_among(v, corners) > (is_other | is_gone(triangles, t))
    return n


@inlined
def _is_open_disc(
    vertices: np.ndarray,
    sides: np.ndarray,
    v: int,
    star: np.ndarray,
    n: int,
    gap: float,
) -> bool:
    """Tell a star of one interface that, seen from above, goes once around its vertex.

    With no narrow angle and no low triangle, it has no fault. Most stars are such.
    """
    origin, up, is_open = row(vertices, v), (0.0, 0.0, 0.0), n > 0
    for i in range(n):
        t, first = star[i, 0], star[0, 0]
        is_open &= (sides[t, 0] == sides[first, 0]) & (sides[t, 1] == sides[first, 1])
        a = subtract(row(vertices, star[i, 1]), origin)
        b = subtract(row(vertices, star[i, 2]), origin)
        up = add_scaled(up, 1.0, cross(a, b))
    if not is_open:
        return False
    across = cross(up, subtract(row(vertices, star[0, 1]), origin))
    narrowest = _OPEN**2 * dot(up, up)
    lowest, n_turns = (2 * gap / _OPEN) ** 2 * dot(up, up), 0
    for i in range(n):
        a = subtract(row(vertices, star[i, 1]), origin)
        b = subtract(row(vertices, star[i, 2]), origin)
        area, base = dot(up, cross(a, b)), subtract(b, a)
        limit = most(narrowest * dot(a, a) * dot(b, b), lowest * dot(base, base))
        is_open &= area * abs(area) > limit
        n_turns += (dot(across, a) > 0) > (dot(across, b) > 0)
    return is_open and n_turns == 1


@inlined
def _fill_rays(
    vertices: np.ndarray, v: int, star: np.ndarray, n: int, rays: np.ndarray
) -> None:
    """Give each triangle its two sides from v, and the direction of its centroid."""
    origin = row(vertices, v)
    for i in range(n):
        a = subtract(row(vertices, star[i, 1]), origin)
        b = subtract(row(vertices, star[i, 2]), origin)
        middle = add_scaled(a, 1.0, b)
        scale = 1 / np.sqrt(dot(middle, middle))
        for d in range(3):
            rays[i, 0, d], rays[i, 1, d], rays[i, 2, d] = a[d], b[d], scale * middle[d]


@inlined
def _ray(rays: np.ndarray, i: int, k: int) -> Vector:
    return rays[i, k, 0], rays[i, k, 1], rays[i, k, 2]


@inlined
def _point_apart(rays: np.ndarray, i: int, j: int, gap: float) -> bool:
    """Try the plane halfway between the directions of two triangles of a star."""
    axis = subtract(_ray(rays, j, 2), _ray(rays, i, 2))
    margin = least(
        least(dot(axis, _ray(rays, j, 0)), dot(axis, _ray(rays, j, 1))),
        least(-dot(axis, _ray(rays, i, 0)), -dot(axis, _ray(rays, i, 1))),
    )
    return margin * abs(margin) > gap * gap * dot(axis, axis)


@inlined
def _is_bad_wedge(
    sides: np.ndarray, star: np.ndarray, rays: np.ndarray, n: int, i: int
) -> bool:
    """Require the next triangle around an edge to be apart, with the same tissue."""
    t, ahead, along = star[i, 0], star[i, 1], _ray(rays, i, 0)
    normal = cross(along, _ray(rays, i, 1))
    first, last, in_front, behind = np.inf, -np.inf, -1, -1
    for j in range(n):
        same_way = star[j, 1] == ahead
        if (same_way | (star[j, 2] == ahead)) & (j != i):
            apex = _ray(rays, j, np.uint64(same_way))
            other = cross(along, apex)
            cosine = dot(normal, other) / np.sqrt(
                dot(normal, normal) * dot(other, other)
            )
            if not cosine < _SHARPEST_COSINE:
                return True
            turn = 1 - cosine if dot(normal, apex) > 0 else 3 + cosine
            if turn < first:
                first, in_front = turn, sides[star[j, 0], np.uint64(not same_way)]
            if turn > last:
                last, behind = turn, sides[star[j, 0], np.uint64(same_way)]
    return behind != sides[t, 0] or in_front != sides[t, 1]
