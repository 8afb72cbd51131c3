"""Find the triangles at which surfaces touch or cross."""

import numpy as np

from .._linalg.cluster_tree import ClusterTree, next_leaf
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges
from .surface import Surface
from .vectors import Vector, cross, dot, row, subtract

Triangle = tuple[Vector, Vector, Vector]
Corners = tuple[int, int, int]

# Gaps that count as contact, relative to a surface's radius. Between two surfaces it is
# the rounding of float32; within one, slivers bring triangles closer.
_CONTACT_BETWEEN = 2e-7
_CONTACT_WITHIN = 1e-11
_FOLDED_COSINE = 1 - 1e-10
_TRIANGLES_PER_TASK = 1024


def contact_gap(first: Surface, second: Surface) -> float:
    """Return the distance below which two surfaces, or one and itself, touch."""
    relative = _CONTACT_WITHIN if first is second else _CONTACT_BETWEEN
    return relative * max(first.tree.radius[0], second.tree.radius[0])


def triangles_met(first: Surface, second: Surface) -> np.ndarray:
    """Return a triangle of ``second``, or -1, that meets each triangle of ``first``.

    If the two are one object, the edges and corners that neighbours share do not count.
    """
    met = np.full(first.n_triangles, -1)
    own = first.corners, first.centroids, first.radii
    other = second.tree, second.corners, second.centroids, second.radii
    rules = second.triangles, first is second, contact_gap(first, second)
    map_ranges(_search, (*own, *other, *rules, met), len(met), _TRIANGLES_PER_TASK)
    return met


@kernel
def _apart_along(axis: Vector, p: Triangle, q: Triangle, gap: float) -> bool:
    lowest, highest = np.inf, -np.inf
    for i in range(3):
        for j in range(3):
            offset = dot(axis, subtract(p[i], q[j]))
            lowest = offset if offset < lowest else lowest
            highest = offset if offset > highest else highest
    margin = gap * np.sqrt(dot(axis, axis))
    return lowest > margin or highest < -margin


@kernel
def _normal(p: Triangle) -> Vector:
    return cross(subtract(p[1], p[0]), subtract(p[2], p[0]))


@kernel
def _meet(p: Triangle, q: Triangle, gap: float) -> bool:
    """Tell whether no plane separates two triangles; ``p`` may be a mere segment.

    Any axis that separates is a proof, so rounding in the axes cannot hide a crossing.
    """
    normal = _normal(q)
    if _apart_along(normal, p, q, gap):
        return False
    for i in range(3):
        p_side = subtract(p[i], p[i - 1])
        for side in (subtract(q[i], q[i - 1]), p_side):
            if _apart_along(cross(normal, side), p, q, gap):  # for coplanar triangles
                return False
        for j in range(3):
            if _apart_along(cross(p_side, subtract(q[j], q[j - 1])), p, q, gap):
                return False
    return not _apart_along(_normal(p), p, q, gap)


@kernel
def meet_in_mesh(
    p: Triangle, q: Triangle, p_ids: Corners, q_ids: Corners, gap: float
) -> bool:
    """Tell whether two triangles of a mesh meet beyond the corners that they share."""
    n_shared = at_p = at_q = 0
    free_p = free_q = 3  # less the two shared corners' indices
    for i in range(3):
        for j in range(3):
            if p_ids[i] == q_ids[j]:
                n_shared, at_p, at_q = n_shared + 1, i, j
                free_p, free_q = free_p - i, free_q - j
    if n_shared == 0:
        return _meet(p, q, gap)
    if n_shared == 1:
        # Any overlap runs from the shared corner to one of the two opposite sides.
        p_opposite = (p[at_p - 1], p[at_p - 2], p[at_p - 2])
        q_opposite = (q[at_q - 1], q[at_q - 2], q[at_q - 2])
        return _meet(p_opposite, q, gap) or _meet(q_opposite, p, gap)
    if n_shared == 3:
        return True
    # Neighbours at a junction may be wound either way, so their normals do not tell.
    edge = subtract(p[free_p - 1], p[free_p - 2])
    n = cross(edge, subtract(p[free_p], p[at_p]))
    m = cross(edge, subtract(q[free_q], q[at_q]))
    return dot(n, m) > _FOLDED_COSINE * np.sqrt(dot(n, n) * dot(m, m))


@kernel
def _triangle(corners: np.ndarray, t: int) -> Triangle:
    return (
        (corners[t, 0, 0], corners[t, 0, 1], corners[t, 0, 2]),
        (corners[t, 1, 0], corners[t, 1, 1], corners[t, 1, 2]),
        (corners[t, 2, 0], corners[t, 2, 1], corners[t, 2, 2]),
    )


@kernel
def _search(
    corners: np.ndarray,
    centroids: np.ndarray,
    radii: np.ndarray,
    tree: ClusterTree,
    other_corners: np.ndarray,
    other_centroids: np.ndarray,
    other_radii: np.ndarray,
    other_triangles: np.ndarray,
    same_mesh: bool,
    gap: float,
    met: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        p, center, reach = _triangle(corners, t), row(centroids, t), radii[t] + gap
        leaf = -1
        # Stopping at the first hit keeps a scrambled mesh from taking quadratic time.
        while met[t] < 0:
            leaf = next_leaf(tree, leaf, center, reach, 0.0)
            if leaf < 0:
                break
            for k in range(tree.start[leaf], tree.stop[leaf]):
                u = tree.order[k]
                offset = subtract(center, row(other_centroids, u))
                limit = reach + other_radii[u]
                if dot(offset, offset) > limit * limit or (same_mesh and u == t):
                    continue
                q = _triangle(other_corners, u)
                if (
                    meet_in_mesh(
                        p, q, row(other_triangles, t), row(other_triangles, u), gap
                    )
                    if same_mesh
                    else _meet(p, q, gap)
                ):
                    met[t] = u
