"""Galerkin integrals between triangles that are close, touching or the same.

The integral over the trial triangle is exact. The one over the test triangle is a
quadrature whose rule depends on how close the two are.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.surface import Surface
from .._geometry.vectors import Vector, distance, nearest_on_segment, row
from .._runtime.jit import fast_kernel, inlined, kernel
from .._runtime.processor import use_widest_vectors
from . import quadrature
from .closed_forms import (
    Triangle,
    layer_potentials,
    make_triangle,
    self_integral,
    to_frame,
)

# Places in a table of rules. NEAR + k is for a test triangle to be halved k times.
_SHARED_CORNER, _SHARED_EDGE, _DISTANT, _NEAR = range(4)
_SAME = -1
_MAX_HALVINGS = 3
_RADIUS_PER_GAP = 0.75  # a test triangle is halved until it is this small
_DISTANT_RADII = 5.0  # beyond this many of its radii, three points serve for it


class Rules(NamedTuple):
    """Quadrature rules end to end; rule k is ``points[start[k]:start[k + 1]]``."""

    points: np.ndarray
    start: np.ndarray


def make_rules(extra_order: int = 0) -> Rules:
    """Make the table of rules. A higher order measures the error of the usual one."""
    near = [
        quadrature.subdivided(quadrature.SEVEN_POINTS, halvings + extra_order)
        for halvings in range(_MAX_HALVINGS + 1)
    ]
    rules = [
        quadrature.toward_corner(6 + 3 * extra_order),
        quadrature.toward_edge(8 + 4 * extra_order),
        near[0] if extra_order else quadrature.THREE_POINTS,
        *near,
    ]
    return Rules(np.vstack(rules), np.cumsum([0] + [len(rule) for rule in rules]))


RULES = make_rules()

# The corners of two surfaces' triangles, in one numbering: they tell which touch.
VertexIds = tuple[np.ndarray, np.ndarray]


class _Mesh(NamedTuple):
    corners: np.ndarray
    triangles: np.ndarray
    centroids: np.ndarray
    radii: np.ndarray
    areas: np.ndarray


class TrianglePairs(NamedTuple):
    """The k-th of ``trials`` is paired with ``tests[start[k]:start[k + 1]]``."""

    trials: np.ndarray
    start: np.ndarray
    tests: np.ndarray


def integrate_pairs(
    trial: Surface, test: Surface, pairs: TrianglePairs, vertex_ids: VertexIds
) -> np.ndarray:
    """Return D of the trial triangle's three hats, and then S; shape (n_pairs, 4)."""
    meshes = [
        _Mesh(s.corners, ids, s.centroids, s.radii, s.areas)
        for s, ids in zip((trial, test), vertex_ids, strict=True)
    ]
    values = np.empty((len(pairs.tests), 4))
    _integrate(*meshes, RULES, pairs, values)
    return values


@inlined
def _touching_rule(
    trial: np.ndarray, i: int, test: np.ndarray, j: int
) -> tuple[int, int]:
    """Return the rule, or _NEAR if nothing is shared, and the corner it starts from."""
    n_shared = shared = free = 0
    for k in range(3):
        vertex = test[j, k]
        if vertex == trial[i, 0] or vertex == trial[i, 1] or vertex == trial[i, 2]:
            n_shared, shared = n_shared + 1, k
        else:
            free = k
    rule = (_NEAR, _SHARED_CORNER, _SHARED_EDGE, _SAME)[n_shared]
    return rule, free if n_shared == 2 else shared


@kernel
def _halvings(
    t: Triangle, corners: tuple[Vector, Vector, Vector], radius: float
) -> int:
    """Compare a test triangle with its gap to the trial's edges, where it is rough."""
    a, b, c = corners
    ends = ((0.0, 0.0, 0.0), (t.lengths[0], 0.0, 0.0), (t.apex_x, t.apex_y, 0.0))
    middle = (
        (a[0] + b[0] + c[0]) / 3,
        (a[1] + b[1] + c[1]) / 3,
        (a[2] + b[2] + c[2]) / 3,
    )
    gap = np.inf
    for point in (a, b, c, middle):
        for k in range(3):
            gap = min(gap, nearest_on_segment(point, ends[k], ends[(k + 1) % 3])[1])
    halvings = 0
    while halvings < _MAX_HALVINGS and radius > _RADIUS_PER_GAP * gap:
        halvings, radius = halvings + 1, radius / 2
    return halvings


@fast_kernel
def _evaluate(
    t: Triangle, n: int, x: np.ndarray, y: np.ndarray, z: np.ndarray, w: np.ndarray
) -> None:
    """Replace n points and weights by the weighted D (in x, y, z) and S (in w)."""
    use_widest_vectors()
    for k in range(n):
        single, double = layer_potentials(t, x[k], y[k], z[k])
        x[k], y[k], z[k] = w[k] * double[0], w[k] * double[1], w[k] * double[2]
        w[k] *= single


@kernel
def _integrate(
    trial: _Mesh,
    test: _Mesh,
    rules: Rules,
    pairs: TrianglePairs,
    out: np.ndarray,
) -> None:
    # The points of many test triangles are queued, so that they are evaluated in one
    # long vectorised loop.
    queue_size, largest = 512, len(rules.points)
    x, y = np.empty(queue_size + largest), np.empty(queue_size + largest)
    z, w = np.empty(queue_size + largest), np.empty(queue_size + largest)
    ends = np.empty(queue_size + 1, np.int64)
    for own in range(len(pairs.trials)):
        i, stop = pairs.trials[own], pairs.start[own + 1]
        t = make_triangle(trial.corners[i])
        center = row(trial.centroids, i)
        n = n_queued = 0
        same_pair = -1
        for pair in range(pairs.start[own], stop):
            j = pairs.tests[pair]
            radius = test.radii[j]
            gap = distance(center, row(test.centroids, j)) - trial.radii[i]
            rule, turn = (_DISTANT if gap > _DISTANT_RADII * radius else _NEAR), 0
            if gap < 1.001 * radius:
                rule, turn = _touching_rule(trial.triangles, i, test.triangles, j)
            a = to_frame(t, row(test.corners[j], turn))
            b = to_frame(t, row(test.corners[j], (turn + 1) % 3))
            c = to_frame(t, row(test.corners[j], (turn + 2) % 3))
            if rule == _SAME:
                rule, same_pair = _DISTANT, pair
            elif rule == _NEAR and gap < radius / _RADIUS_PER_GAP:
                rule += _halvings(t, (a, b, c), radius)
            area = test.areas[j]
            for q in range(rules.start[rule], rules.start[rule + 1]):
                u, v, s = row(rules.points, np.uint64(q))
                slot = np.uint64(n)
                x[slot] = u * a[0] + v * b[0] + s * c[0]
                y[slot] = u * a[1] + v * b[1] + s * c[1]
                z[slot] = u * a[2] + v * b[2] + s * c[2]
                w[slot] = area * rules.points[np.uint64(q), 3]
                n += 1
            ends[n_queued] = n
            n_queued += 1
            if n >= queue_size or pair + 1 == stop:
                _evaluate(t, n, x, y, z, w)
                n = 0
                for k in range(n_queued):
                    d0 = d1 = d2 = single = 0.0
                    for at in range(np.uint64(n), np.uint64(ends[k])):
                        d0, d1, d2 = d0 + x[at], d1 + y[at], d2 + z[at]
                        single += w[at]
                    n, done = ends[k], pair + 1 - n_queued + k
                    out[done, 0], out[done, 1] = d0, d1
                    out[done, 2], out[done, 3] = d2, single
                n = n_queued = 0
        if same_pair >= 0:
            for k in range(3):
                out[same_pair, k] = 0.0
            out[same_pair, 3] = self_integral(t)
