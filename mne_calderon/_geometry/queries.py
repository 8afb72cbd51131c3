"""Where points lie relative to a surface."""

from typing import NamedTuple

import numpy as np

from .._linalg.cluster_tree import ClusterTree
from .._runtime.jit import inlined, kernel
from .._runtime.threads import chunks, parallel_map
from .surface import Surface
from .vectors import Vector, cross, distance, dot, nearest_on_segment, row, subtract

_POINTS_PER_TASK = 4096
_STACK_SIZE = 64  # more than the depth of any tree that fits in memory


class Projection(NamedTuple):
    """The nearest point of a surface, for each of n points."""

    triangle: np.ndarray  # (n,)
    weights: np.ndarray  # (n, 3), barycentric
    distance: np.ndarray  # (n,)


def project(surface: Surface, points: np.ndarray, within: float = np.inf) -> Projection:
    """Find the nearest point of a surface to each of the (n, 3) finite points.

    Points farther away than ``within`` get the triangle -1 and that distance.
    """
    points = np.array(points, dtype=float, order="C")
    n = len(points)
    found = Projection(np.full(n, -1), np.zeros((n, 3)), np.full(n, float(within)))
    tree, corners = surface.tree, surface.corners

    def search(part: slice) -> None:
        _project(tree, corners, points[part], Projection(*(a[part] for a in found)))

    parallel_map(search, chunks(n, _POINTS_PER_TASK))
    return found


def contains(surface: Surface, points: np.ndarray) -> np.ndarray:
    """Tell which (n, 3) points lie inside; those on the surface go either way."""
    points = np.array(points, dtype=float, order="C")
    inside = np.zeros(len(points), bool)
    tree, corners = surface.tree, surface.corners
    parallel_map(
        lambda part: _cast_rays(tree, corners, points[part], inside[part]),
        chunks(len(points), _POINTS_PER_TASK),
    )
    return inside


@inlined
def nearest_on_triangle(
    p: Vector, a: Vector, b: Vector, c: Vector
) -> tuple[Vector, float]:
    """Return the barycentric weights of abc's point nearest p, and the distance."""
    ab, ac, ap = subtract(b, a), subtract(c, a), subtract(p, a)
    normal = cross(ab, ac)
    norm2 = dot(normal, normal)
    v, w = dot(cross(ap, ac), normal) / norm2, dot(cross(ab, ap), normal) / norm2
    if v >= 0 and w >= 0 and v + w <= 1:
        return (1 - v - w, v, w), abs(dot(ap, normal)) / np.sqrt(norm2)
    along_ab, to_ab = nearest_on_segment(p, a, b)
    along_bc, to_bc = nearest_on_segment(p, b, c)
    along_ca, to_ca = nearest_on_segment(p, c, a)
    if to_ab <= to_bc and to_ab <= to_ca:
        return (1 - along_ab, along_ab, 0.0), to_ab
    if to_bc <= to_ca:
        return (0.0, 1 - along_bc, along_bc), to_bc
    return (along_ca, 0.0, 1 - along_ca), to_ca


@kernel
def _project(
    tree: ClusterTree, corners: np.ndarray, points: np.ndarray, found: Projection
) -> None:
    stack = np.empty(_STACK_SIZE, np.int64)
    for i in range(len(points)):
        p = row(points, i)
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            c = stack[depth]
            if distance(p, row(tree.center, c)) - tree.radius[c] >= found.distance[i]:
                continue
            if c < tree.first_leaf:
                near, far = 2 * c + 1, 2 * c + 2
                if distance(p, row(tree.center, far)) < distance(
                    p, row(tree.center, near)
                ):
                    near, far = far, near
                stack[depth], stack[depth + 1] = far, near
                depth += 2
                continue
            for t in tree.order[tree.start[c] : tree.stop[c]]:
                abc = corners[t]
                weights, gap = nearest_on_triangle(
                    p, row(abc, 0), row(abc, 1), row(abc, 2)
                )
                if gap < found.distance[i]:
                    found.triangle[i], found.distance[i] = t, gap
                    for k in range(3):
                        found.weights[i, k] = weights[k]


@kernel
def _side(a: Vector, b: Vector) -> float:
    """Return on which side of the edge ab, seen along z, the origin lies: 1, -1 or 0.

    A tie is broken as if the origin were nudged along x, and far less along y. Swapping
    a and b flips the sign exactly, so a ray through an edge or a vertex counts once.
    """
    area = a[0] * b[1] - a[1] * b[0]
    if area == 0:
        area = a[1] - b[1] if a[1] != b[1] else b[0] - a[0]
    return np.sign(area)


@kernel
def _cast_rays(
    tree: ClusterTree, corners: np.ndarray, points: np.ndarray, inside: np.ndarray
) -> None:
    stack = np.empty(_STACK_SIZE, np.int64)
    for i in range(len(points)):
        p = row(points, i)
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            x, y, z = subtract(row(tree.center, node), p)
            radius = tree.radius[node] * (1 + 1e-9)
            if x * x + y * y > radius * radius or z < -radius:
                continue
            if node < tree.first_leaf:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node + 2
                depth += 2
                continue
            for t in tree.order[tree.start[node] : tree.stop[node]]:
                a = subtract(row(corners[t], 0), p)
                b = subtract(row(corners[t], 1), p)
                c = subtract(row(corners[t], 2), p)
                side = _side(a, b)
                if (
                    side == _side(b, c) == _side(c, a)
                    and side * dot(a, cross(b, c)) > 0
                ):
                    inside[i] = not inside[i]
