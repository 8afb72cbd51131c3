"""The collapse of one edge: where its vertex goes, and whether its own triangles allow.

The *fan* of an edge is the triangles at either of its ends.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.compartments import MAX_COMPARTMENTS
from .._geometry.queries import nearest_on_triangle
from .._geometry.vectors import Vector, add_scaled, cross, distance, dot, row, subtract
from .._runtime.jit import inlined, kernel
from .draft import NEEDLE, corners_of, least, quality

_VOLUME_WEIGHT = 30.0  # of a compartment's change of volume, beside a triangle's own
_SHAPE_WEIGHT = 0.01  # of the pull to the middle of the neighbours
_LARGEST_FAN = 64
_LEAST_COSINE = 0.2  # by which a triangle may turn
_CLOSE = 0.2  # of a triangle's side: a sample this near over it needs no nearer one
_SLACK = 1e-7  # of the tolerance; far more than rounding
_ZERO = 0.0, 0.0, 0.0

# A quadratic in x: the rows of the symmetric A, then b, in x.A x - 2 b.x.
Quadric = tuple[Vector, Vector, Vector, Vector]


class Samples(NamedTuple):
    """Points of the anatomy. A triangle *owns* each, and must stay near it."""

    points: np.ndarray  # (n, 3)
    tolerance: float
    spacing: float  # no point of the anatomy is farther from a sample


@inlined
def _with_plane(q: Quadric, weight: float, normal: Vector, offset: float) -> Quadric:
    return (
        add_scaled(q[0], weight * normal[0], normal),
        add_scaled(q[1], weight * normal[1], normal),
        add_scaled(q[2], weight * normal[2], normal),
        add_scaled(q[3], weight * offset, normal),
    )


@inlined
def _minimum(q: Quadric, stiffness: float, pull: Vector) -> Vector:
    """Minimise a quadric plus ``stiffness |x - pull|^2``, by Cramer's rule."""
    a = add_scaled(q[0], stiffness, (1.0, 0.0, 0.0))
    b = add_scaled(q[1], stiffness, (0.0, 1.0, 0.0))
    c = add_scaled(q[2], stiffness, (0.0, 0.0, 1.0))
    right = add_scaled(q[3], stiffness, pull)
    scale = 1 / dot(a, cross(b, c))
    return (
        scale * dot(right, cross(b, c)),
        scale * dot(right, cross(c, a)),
        scale * dot(right, cross(a, b)),
    )


@inlined
def _gather_fan(
    triangles: np.ndarray,
    sides: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    u: int,
    v: int,
    fan: np.ndarray,
) -> int:
    """Fill rows of (triangle, end, next vertex, last vertex, stays, interface)."""
    n = 0
    for end in (u, v):
        for slot in range(star_start[end], star_start[end + 1]):
            t = stars[slot]
            x, y, z = corners_of(triangles, t)
            a = y if x == end else z if y == end else x
            b = x ^ y ^ z ^ end ^ a
            fan[n, 0], fan[n, 1], fan[n, 2], fan[n, 3] = t, end, a, b
            fan[n, 4], fan[n, 5] = (a != v) & (b != v), _interface_of(sides, t)
            n += (a != u) & (b != u)
    return n


@inlined
def _placement(
    vertices: np.ndarray,
    sides: np.ndarray,
    fan: np.ndarray,
    n: int,
    middle: Vector,
    volumes: np.ndarray,
) -> Vector:
    """Keep each compartment's volume, and sweep as little as possible.

    This is the rule of Lindstrom and Turk (1998), with penalties for its constraints,
    so that it holds a junction in place too.
    """
    quadric, pull, n_staying = (_ZERO, _ZERO, _ZERO, _ZERO), _ZERO, 0
    for i in range(n):
        end = subtract(row(vertices, fan[i, 1]), middle)
        a = subtract(row(vertices, fan[i, 2]), middle)
        b = subtract(row(vertices, fan[i, 3]), middle)
        normal = cross(subtract(a, end), subtract(b, end))
        quadric = _with_plane(quadric, 1.0, normal, dot(normal, end))
        for side in range(2):
            compartment, sign = np.uint8(sides[fan[i, 0], side]), 1 - 2 * side
            for d in range(3):
                volumes[compartment, d] += sign * normal[d]
            volumes[compartment, 3] += sign * dot(normal, end)
        if fan[i, 4]:
            pull, n_staying = (
                add_scaled(pull, 1.0, add_scaled(a, 1.0, b)),
                n_staying + 1,
            )
    stiffness = _SHAPE_WEIGHT * (quadric[0][0] + quadric[1][1] + quadric[2][2])
    for i in range(n):
        for side in range(2):
            compartment = np.uint8(sides[fan[i, 0], side])
            normal, offset = row(volumes, compartment), volumes[compartment, 3]
            if normal != _ZERO or offset:
                quadric = _with_plane(quadric, _VOLUME_WEIGHT, normal, offset)
                for d in range(4):
                    volumes[compartment, d] = 0.0
    pull = add_scaled(_ZERO, 0.5 / n_staying, pull)
    return add_scaled(middle, 1.0, _minimum(quadric, stiffness, pull))


@inlined
def _keeps_shape(
    vertices: np.ndarray, fan: np.ndarray, n: int, point: Vector, longest: float
) -> bool:
    """Refuse a long edge, a triangle that turns over, and a new needle."""
    worst_after = 1.0
    for i in range(n):
        end = row(vertices, fan[i, 1])
        a, b = row(vertices, fan[i, 2]), row(vertices, fan[i, 3])
        if fan[i, 4]:
            to_a, to_b = subtract(a, point), subtract(b, point)
            old, new = cross(subtract(a, end), subtract(b, end)), cross(to_a, to_b)
            limit = _LEAST_COSINE * np.sqrt(dot(old, old) * dot(new, new))
            if not dot(old, new) > limit or dot(to_a, to_a) > longest**2:
                return False
            worst_after = least(worst_after, quality(point, a, b))
    if worst_after >= NEEDLE:
        return True
    for i in range(n):
        a, b = row(vertices, fan[i, 2]), row(vertices, fan[i, 3])
        if quality(row(vertices, fan[i, 1]), a, b) <= worst_after:
            return True
    return False


@inlined
def _interface_of(sides: np.ndarray, t: int) -> int:
    a, b = sides[t, 0], sides[t, 1]
    return min(a, b) * MAX_COMPARTMENTS + max(a, b)


@inlined
def _tissues_at(sides: np.ndarray, t: int) -> int:
    return 1 << int(sides[t, 0]) | 1 << int(sides[t, 1])


@inlined
def _joins_no_tissues(sides: np.ndarray, fan: np.ndarray, n: int, u: int) -> bool:
    """Tell whether one end has all the other's tissues; if not, they would leak."""
    at_u = at_v = 0
    for i in range(n):
        bits = _tissues_at(sides, fan[i, 0])
        if fan[i, 1] == u:
            at_u |= bits
        if fan[i, 1] != u or not fan[i, 4]:
            at_v |= bits
    return at_u & at_v in (at_u, at_v)


@inlined
def _merge_twins(
    sides: np.ndarray, fan: np.ndarray, n: int, new_sides: np.ndarray
) -> bool:
    """Make one triangle, or none, of two that the collapse lays on each other.

    The tissues beyond them already meet at their common edge. A triangle that goes gets
    equal sides.
    """
    for i in range(n):
        t = fan[i, 0]
        new_sides[t, 0], new_sides[t, 1] = sides[t, 0], sides[t, 1]
    for i in range(n):
        for j in range(i):
            if fan[i, 2] ^ fan[i, 3] != fan[j, 2] ^ fan[j, 3]:  # nearly all, at once
                continue
            alike = fan[i, 2] == fan[j, 2]
            if alike or fan[i, 2] == fan[j, 3]:
                t, twin = fan[i, 0], fan[j, 0]
                behind, in_front = sides[twin, 1 - alike], sides[twin, 0 + alike]
                if sides[t, 1] == behind:
                    new_sides[t, 1] = in_front
                elif sides[t, 0] == in_front:
                    new_sides[t, 0] = behind
                else:
                    return False
                new_sides[twin, 1], fan[j, 4] = new_sides[twin, 0], False
                fan[i, 4] = new_sides[t, 0] != new_sides[t, 1]
    return True


@kernel
def try_collapses(
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    longest: np.ndarray,
    samples: np.ndarray,
    tolerance: float,
    spacing: float,
    sample_start: np.ndarray,
    sample_ids: np.ndarray,
    edges: np.ndarray,
    points: np.ndarray,
    owners: np.ndarray,
    new_sides: np.ndarray,
) -> None:
    """Give each edge a new vertex or an x of NaN; fill ``owners`` and ``new_sides``."""
    fan = np.empty((_LARGEST_FAN, 6), np.uint32)
    planes, slack = np.empty((_LARGEST_FAN, 14)), _SLACK * tolerance
    volumes = np.zeros((MAX_COMPARTMENTS, 4))
    for e in range(len(edges)):
        u, v = edges[e, 0], edges[e, 1]
        points[e, 0] = np.nan
        size = star_start[u + 1] - star_start[u] + star_start[v + 1] - star_start[v]
        if np.int64(size) > _LARGEST_FAN:
            continue
        n = _gather_fan(triangles, sides, star_start, stars, u, v, fan)
        if not _joins_no_tissues(sides, fan, n, u):
            continue
        middle = add_scaled(
            row(vertices, u), 0.5, subtract(row(vertices, v), row(vertices, u))
        )
        point = _placement(vertices, sides, fan, n, middle, volumes)
        if not _merge_twins(sides, fan, n, new_sides):
            continue
        if not _keeps_shape(vertices, fan, n, point, min(longest[u], longest[v])):
            continue
        _fill_planes(vertices, fan, n, point, planes)
        fits, anchored = True, False
        for i in range(n):
            t = fan[i, 0]
            for slot in range(sample_start[t], sample_start[t + 1]):
                s = sample_ids[slot]
                sample = row(samples, s)
                offset = subtract(sample, point)
                owner, gap = _plainly_over(planes, fan, n, i, offset, slack)
                if owner < 0:
                    owner, gap = _nearest(
                        vertices, planes, fan, n, i, point, sample, slack
                    )
                if gap > tolerance:
                    fits = False
                    break
                owners[s] = owner
                anchored |= dot(offset, offset) < tolerance**2 + spacing**2
            if not fits:
                break
        if fits and anchored:
            points[e, 0], points[e, 1], points[e, 2] = point


@inlined
def _fill_planes(
    vertices: np.ndarray, fan: np.ndarray, n: int, point: Vector, planes: np.ndarray
) -> None:
    """Fill each new triangle's four unit normals, its height and its base.

    The first normal is its own, and the others point into it from its three sides.
    """
    for i in range(n):
        if fan[i, 4]:
            a = subtract(row(vertices, fan[i, 2]), point)
            b = subtract(row(vertices, fan[i, 3]), point)
            normal, far_side = cross(a, b), subtract(b, a)
            size, length = (
                np.sqrt(dot(normal, normal)),
                np.sqrt(dot(far_side, far_side)),
            )
            normal = add_scaled(_ZERO, 1 / size, normal)
            x = add_scaled(_ZERO, 1 / np.sqrt(dot(a, a)), cross(normal, a))
            y = add_scaled(_ZERO, 1 / np.sqrt(dot(b, b)), cross(b, normal))
            z = add_scaled(_ZERO, 1 / length, cross(normal, far_side))
            for d in range(3):
                planes[i, d], planes[i, 3 + d] = normal[d], x[d]
                planes[i, 6 + d], planes[i, 9 + d] = y[d], z[d]
            planes[i, 12], planes[i, 13] = size / length, length


@inlined
def _bounds(planes: np.ndarray, i: int, offset: Vector) -> tuple[float, float]:
    """Return a point's height over a triangle, and its depth within the three sides."""
    height = dot((planes[i, 0], planes[i, 1], planes[i, 2]), offset)
    x = dot((planes[i, 3], planes[i, 4], planes[i, 5]), offset)
    y = dot((planes[i, 6], planes[i, 7], planes[i, 8]), offset)
    z = dot((planes[i, 9], planes[i, 10], planes[i, 11]), offset) + planes[i, 12]
    return abs(height), least(least(x, y), z)


@inlined
def _plainly_over(
    planes: np.ndarray,
    fan: np.ndarray,
    n: int,
    former: int,
    offset: Vector,
    slack: float,
) -> tuple[int, float]:
    """Return what `_nearest` would, where the planes alone tell; or else -1."""
    lowest = np.inf
    for step in range(n):
        i = np.uint64(former + step - n * (former + step >= n))
        if fan[i, 4] and fan[i, 5] == fan[former, 5]:
            height, depth = _bounds(planes, i, offset)
            if depth > -slack:
                is_plain = (depth > slack) & ((height + slack) ** 2 < lowest)
                is_plain &= height + slack < _CLOSE * planes[i, 13]
                return fan[i, 0] if is_plain else -1, height
            lowest = least(lowest, height**2 + depth**2)
    return -1, np.inf


@inlined
def _nearest(
    vertices: np.ndarray,
    planes: np.ndarray,
    fan: np.ndarray,
    n: int,
    former: int,
    point: Vector,
    sample: Vector,
    slack: float,
) -> tuple[int, float]:
    """Return the new triangle under a sample: of its own interface, if one is left."""
    owner, smallest, offset = -1, np.inf, subtract(sample, point)
    for any_interface in (False, True):
        for step in range(n):
            i = np.uint64(former + step - n * (former + step >= n))
            if fan[i, 4] and (fan[i, 5] == fan[former, 5] or any_interface):
                height, depth = _bounds(planes, i, offset)
                if height**2 + min(depth, 0.0) ** 2 > (smallest + slack) ** 2:
                    continue
                a, b = row(vertices, fan[i, 2]), row(vertices, fan[i, 3])
                weights, gap = nearest_on_triangle(sample, point, a, b)
                if gap < smallest:
                    owner, smallest = fan[i, 0], gap
                    is_close = min(weights) > 0 and gap < _CLOSE * distance(a, b)
                    if is_close or gap == 0:
                        return owner, smallest
        if owner >= 0:
            break
    return owner, smallest
