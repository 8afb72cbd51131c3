"""Where points lie relative to a surface."""

from typing import NamedTuple

import numpy as np

from .._linalg.cluster_tree import ClusterTree, next_leaf
from .._runtime.jit import inlined, kernel
from .._runtime.threads import chunks, parallel_map
from .surface import Surface
from .vectors import Vector, cross, distance, dot, nearest_on_segment, row, subtract

_POINTS_PER_TASK = 512


class Projection(NamedTuple):
    """The nearest point of a surface, for each of n points."""

    triangle: np.ndarray  # (n,)
    weights: np.ndarray  # (n, 3), barycentric
    distance: np.ndarray  # (n,)

    def points_on(self, surface: Surface) -> np.ndarray:
        """Return the nearest points themselves, shape (n, 3)."""
        return np.einsum("nk,nkd->nd", self.weights, surface.corners[self.triangle])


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
    """Tell which (n, 3) points lie inside; those on the surface go either way.

    It is the parity of a ray's crossings, so that the results for open surfaces that
    together are closed combine by exclusive or.
    """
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
    for i in range(len(points)):
        p = row(points, i)
        # A leaf that is probably near bounds the distance, which prunes the search.
        leaf = 0
        while leaf < tree.first_leaf:
            leaf = 2 * leaf + 1
            to_first = distance(p, row(tree.center, leaf))
            leaf += distance(p, row(tree.center, leaf + 1)) < to_first
        _project_on_leaf(tree, leaf, corners, p, i, found)
        leaf = -1
        while True:
            leaf = next_leaf(tree, leaf, p, found.distance[i], 0.0)
            if leaf < 0:
                break
            _project_on_leaf(tree, leaf, corners, p, i, found)


@kernel
def _project_on_leaf(
    tree: ClusterTree,
    leaf: int,
    corners: np.ndarray,
    p: Vector,
    i: int,
    found: Projection,
) -> None:
    for k in range(tree.start[leaf], tree.stop[leaf]):
        if distance(p, row(tree.balls, k)) - tree.balls[k, 3] >= found.distance[i]:
            continue
        abc = corners[tree.order[k]]
        weights, gap = nearest_on_triangle(p, row(abc, 0), row(abc, 1), row(abc, 2))
        if gap < found.distance[i]:
            found.triangle[i], found.distance[i] = tree.order[k], gap
            for corner in range(3):
                found.weights[i, corner] = weights[corner]


@kernel
def side_of_edge(a: Vector, b: Vector) -> float:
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
    for i in range(len(points)):
        p, leaf = row(points, i), -1
        while True:
            leaf = next_leaf(tree, leaf, p, 0.0, np.inf)
            if leaf < 0:
                break
            for t in tree.order[tree.start[leaf] : tree.stop[leaf]]:
                a = subtract(row(corners[t], 0), p)
                b = subtract(row(corners[t], 1), p)
                c = subtract(row(corners[t], 2), p)
                side = side_of_edge(a, b)
                if (
                    side == side_of_edge(b, c) == side_of_edge(c, a)
                    and side * dot(a, cross(b, c)) > 0
                ):
                    inside[i] = not inside[i]
