"""The entries of S, D* and N between basis functions that are close.

The integral over the test triangle is a quadrature whose rule depends on how close the
two are. That over the trial triangle is exact, or has seven points if they are apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._geometry.surface import Surface
from .._geometry.vectors import Vector, distance, dot, nearest_on_segment, row
from .._runtime.jit import fast_kernel, inlined, kernel, use_widest_vectors
from .._runtime.threads import chunks, parallel_map
from . import quadrature
from .closed_forms import (
    INVERSE_4PI,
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
_GAP_PER_RADIUS = 4 / 3  # at which seven points serve for a triangle, or a part of one
_DISTANT_RADII = 5.0  # beyond this many of its radii, three points serve for a test
_SEVEN = quadrature.SEVEN_POINTS
_LANES = 112  # pairs at a time; a power of two would crowd the cache's sets
_WIDEST = 8  # doubles in a vector

Matrices = dict[str, sparse.csr_array]

_KINDS = "S", "D*", "N"
_ENTRIES_PER_TASK = 60_000


class Rules(NamedTuple):
    """Quadrature rules end to end; rule k is ``points[:, start[k]:start[k + 1]]``."""

    points: np.ndarray  # (4, n); points of no weight fill each rule's last vector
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
    filler = [[1 / 3, 1 / 3, 1 / 3, 0.0]] * _WIDEST
    rules = [np.vstack([rule, *filler[: -len(rule) % _WIDEST]]) for rule in rules]
    return Rules(np.vstack(rules).T.copy(), np.cumsum([0, *map(len, rules)]))


RULES = make_rules()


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
    surface: Surface,
    pairs: TrianglePairs,
    dtype: DTypeLike = np.float64,
    reach: float = 1.0,
) -> np.ndarray:
    """Return D of the trial triangle's three hats, and then S; shape (n_pairs, 4).

    ``reach`` scales the distances within which a test triangle gets a finer rule.
    """
    mesh = _Mesh(*(getattr(surface, name) for name in _Mesh._fields))
    values = np.empty((len(pairs.tests), 4), dtype)
    _integrate(mesh, RULES, float(reach), pairs, values)
    return values


@inlined
def _touching_rule(triangles: np.ndarray, i: int, j: int) -> tuple[int, int]:
    """Return the rule, or _NEAR if nothing is shared, and the corner it starts from."""
    n_shared = shared = free = 0
    for k in range(3):
        v = triangles[j, k]
        if v == triangles[i, 0] or v == triangles[i, 1] or v == triangles[i, 2]:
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
    while halvings < _MAX_HALVINGS and gap < _GAP_PER_RADIUS * radius:
        halvings, radius = halvings + 1, radius / 2
    return halvings


@kernel
def _integrate(
    mesh: _Mesh, rules: Rules, reach: float, pairs: TrianglePairs, out: np.ndarray
) -> None:
    work = np.ones(13 * _LANES, out.dtype)
    for own, i in enumerate(pairs.trials):
        t, center = make_triangle(mesh.corners[i]), row(mesh.centroids, i)
        first, stop = pairs.start[own], pairs.start[own + 1]
        tests, values = pairs.tests[first:stop], out[first:stop]
        distant, apart = np.empty((2, len(tests)), np.uint32)
        n_distant = n_apart = 0
        for k in range(len(tests)):
            j = np.uint32(tests[k])
            span = distance(center, row(mesh.centroids, j))
            a, b = mesh.radii[i], mesh.radii[j]
            if span < min(a, b) + _GAP_PER_RADIUS * max(a, b):
                values[k] = _by_closed_forms(mesh, rules, reach, t, i, j)
            else:  # with no branch, which could not be foreseen
                is_distant = span > a + reach * _DISTANT_RADII * b
                distant[np.uint64(n_distant)] = apart[np.uint64(n_apart)] = k
                n_distant, n_apart = n_distant + is_distant, n_apart + 1 - is_distant
        for places, rule in ((distant[:n_distant], _DISTANT), (apart[:n_apart], _NEAR)):
            points = rules.points[:, rules.start[rule] : rules.start[rule + 1]]
            for k in range(0, len(places), _LANES):
                _by_points(mesh, t, points, tests, places[k : k + _LANES], work, values)


@fast_kernel
def _by_closed_forms(
    mesh: _Mesh, rules: Rules, reach: float, t: Triangle, i: int, j: int
) -> tuple[float, float, float, float]:
    """Integrate one pair, with the test triangle's points side by side."""
    use_widest_vectors()
    rule, turn = _touching_rule(mesh.triangles, i, j)
    if rule == _SAME:
        return 0.0, 0.0, 0.0, self_integral(t)
    a = to_frame(t, _corner(mesh, j, turn))
    b = to_frame(t, _corner(mesh, j, (turn + 1) % 3))
    c = to_frame(t, _corner(mesh, j, (turn + 2) % 3))
    if rule == _NEAR:
        rule += _halvings(t, (a, b, c), reach * mesh.radii[j])
    points, area = rules.points, mesh.areas[j]
    d0 = d1 = d2 = total = 0.0
    for q in range(np.uint64(rules.start[rule]), np.uint64(rules.start[rule + 1])):
        u, v, s, weight = points[0, q], points[1, q], points[2, q], points[3, q]
        single, double = layer_potentials(
            t,
            u * a[0] + v * b[0] + s * c[0],
            u * a[1] + v * b[1] + s * c[1],
            u * a[2] + v * b[2] + s * c[2],
        )
        d0, d1 = d0 + weight * double[0], d1 + weight * double[1]
        d2, total = d2 + weight * double[2], total + weight * single
    return area * d0, area * d1, area * d2, area * total


@inlined
def _corner(mesh: _Mesh, j: int, c: int) -> Vector:
    return mesh.corners[j, c, 0], mesh.corners[j, c, 1], mesh.corners[j, c, 2]


@fast_kernel
def _by_points(
    mesh: _Mesh,
    t: Triangle,
    rule: np.ndarray,
    tests: np.ndarray,
    places: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Integrate many pairs side by side, with seven points on the trial triangle.

    The rows of ``work`` are the test triangles' nine coordinates, and then the results.
    """
    use_widest_vectors()
    real, m = out.dtype.type, _LANES
    n = (len(places) + 15) // 16 * 16  # whole vectors; the padding is never read back
    for k in range(len(places)):
        for c in range(3):
            corner = to_frame(t, _corner(mesh, np.uint32(tests[places[k]]), c))
            for a in range(3):
                work[(3 * c + a) * m + k] = corner[a]
    for k in range(9 * m, 13 * m):
        work[k] = 0
    for q in range(np.count_nonzero(rule[3])):
        u, v, s = real(rule[0, q]), real(rule[1, q]), real(rule[2, q])
        weight = real(rule[3, q] * INVERSE_4PI * t.lengths[0] * t.apex_y / 2)
        for k in range(n):
            x = u * work[k] + v * work[3 * m + k] + s * work[6 * m + k]
            y = u * work[m + k] + v * work[4 * m + k] + s * work[7 * m + k]
            z = u * work[2 * m + k] + v * work[5 * m + k] + s * work[8 * m + k]
            d0 = d1 = d2 = single = real(0)
            for p in range(len(_SEVEN)):
                h0, h1, h2, w = _SEVEN[p, 0], _SEVEN[p, 1], _SEVEN[p, 2], _SEVEN[p, 3]
                dx = x - real(h1 * t.lengths[0] + h2 * t.apex_x)
                dy = y - real(h2 * t.apex_y)
                inverse = real(1) / np.sqrt(dx * dx + (dy * dy + z * z))
                cube = inverse * inverse * inverse
                d0, d1 = d0 + real(w * h0) * cube, d1 + real(w * h1) * cube
                d2, single = d2 + real(w * h2) * cube, single + real(w) * inverse
            work[9 * m + k] += weight * z * d0
            work[10 * m + k] += weight * z * d1
            work[11 * m + k] += weight * z * d2
            work[12 * m + k] += weight * single
    for k in range(len(places)):
        area = real(mesh.areas[np.uint32(tests[places[k]])])
        for c in range(4):
            out[places[k], c] = area * work[(9 + c) * m + k]


class _Pattern(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, n_rows: int = 0) -> "_Pattern":
        """Add empty rows up to a number."""
        indptr = np.pad(matrix.indptr, (0, max(n_rows - matrix.shape[0], 0)), "edge")
        return cls(indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))


def near_entries(
    surface: Surface, patterns: Matrices, dtype: DTypeLike, reach: float = 1.0
) -> Matrices:
    """Fill the patterns given for any of "S", "D*" and "N" with accurate entries.

    They may leave out the last triangles. Each task integrates over a patch, and
    returns its part of the entries. The parts are added in order, so no result depends
    on the threads.
    """
    n_triangles, n_hats = surface.n_triangles, surface.n_vertices
    nothing, n_rows = sparse.csr_array((1, 1)), max(n_triangles, n_hats)
    wanted = {kind: _Pattern.of(patterns.get(kind, nothing), n_rows) for kind in _KINDS}
    stars, curls = _Pattern.of(surface.incidence), surface.hat_curls

    def integrate(trials: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        corners = surface.triangles[trials]
        start, tests = _partners(trials, corners, *wanted.values(), stars, n_triangles)
        pairs = TrianglePairs(trials, start, tests)
        values = integrate_pairs(surface, pairs, dtype, reach)
        parts = []
        for kind in patterns:
            functions = trials[:, None] if kind == "S" else corners
            distinct, offsets, size = _entries_of(wanted[kind].indptr, functions)
            part = np.zeros(size)
            given = pairs, values, wanted[kind], functions.astype(np.int64), offsets
            if kind == "N":
                _add_curls(*given, curls, surface.triangles, n_hats, part)
            else:
                _add_layers(*given, 3 if kind == "S" else 0, n_triangles, part)
            # A hat's parts of N cancel, and must be summed before they are rounded.
            parts.append((distinct, part if kind == "N" else part.astype(dtype)))
        return parts

    n_tasks = sum(pattern.nnz for pattern in patterns.values()) / _ENTRIES_PER_TASK
    patches = chunks(n_triangles, int(n_triangles / (n_tasks + 1)) + 1)
    results = parallel_map(integrate, [surface.tree.order[part] for part in patches])
    filled = {}
    for kind, pattern in patterns.items():
        data = np.zeros(pattern.nnz)
        for parts in results:
            _add_rows(wanted[kind].indptr, *parts.pop(0), data)
        matrix = sparse.csr_array(
            (data.astype(dtype, copy=False), pattern.indices, pattern.indptr),
            pattern.shape,
        )
        filled[kind] = matrix if kind == "D*" else _symmetric(matrix)
    return filled


def _entries_of(
    indptr: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the distinct rows, where each row's entries begin, and their number."""
    distinct, which = np.unique(rows, return_inverse=True)
    counts = indptr[distinct + 1] - indptr[distinct]
    offsets = np.cumsum(counts) - counts
    return distinct.astype(np.int64), offsets[which].reshape(rows.shape), counts.sum()


@kernel
def _add_rows(
    indptr: np.ndarray, rows: np.ndarray, entries: np.ndarray, data: np.ndarray
) -> None:
    n = 0
    for i in rows:
        for at in range(indptr[i], indptr[i + 1]):
            data[at] += entries[n]
            n += 1


def _symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    """Average a matrix with its transpose, which has the same pattern."""
    transpose = matrix.T.tocsr()
    transpose.data += transpose.T.tocsr().data  # both are sorted now
    transpose.data /= 2
    return transpose


@kernel
def _partners(
    trials: np.ndarray,
    corners: np.ndarray,
    single: _Pattern,
    double: _Pattern,
    hypersingular: _Pattern,
    stars: _Pattern,
    n_tests: int,
) -> tuple[np.ndarray, np.ndarray]:
    """List the test triangles that any wanted entry needs with each trial triangle."""
    start = np.zeros(len(trials) + 1, np.int64)
    tests, n = np.empty(0, np.int32), 0
    # The last trial, from 1, that met each test triangle and each of their vertices.
    met, met_hat = np.zeros(n_tests, np.int64), np.zeros(len(stars.indptr), np.int64)
    for k in range(len(trials)):
        if n + n_tests >= len(tests):
            longer = np.empty(2 * (n + n_tests), np.int32)
            for i in range(n):
                longer[i] = tests[i]
            tests = longer
        n = _add_new(single, trials[k], k + 1, met, tests, n)
        for c in range(3):
            hat = np.int64(corners[k, c])
            n = _add_new(double, hat, k + 1, met, tests, n)
            for at in range(hypersingular.indptr[hat], hypersingular.indptr[hat + 1]):
                other = np.int64(hypersingular.indices[at])
                if met_hat[other] != k + 1:
                    met_hat[other] = k + 1
                    n = _add_new(stars, other, k + 1, met, tests, n)
        start[k + 1] = n
    return start, tests[:n]


@inlined
def _add_new(
    pattern: _Pattern, row: int, mark: int, met: np.ndarray, out: np.ndarray, n: int
) -> int:
    for at in range(pattern.indptr[row], pattern.indptr[row + 1]):
        out[n] = j = pattern.indices[at]
        n += met[j] != mark
        met[j] = mark
    return n


@kernel
def _add_layers(
    pairs: TrianglePairs,
    values: np.ndarray,
    pattern: _Pattern,
    functions: np.ndarray,
    offsets: np.ndarray,
    first_value: int,
    n_tests: int,
    out: np.ndarray,
) -> None:
    """Add each trial triangle's part of S, or of D* for its three hats."""
    pair_of = np.empty(n_tests, np.int64)
    for k in range(len(functions)):
        for pair in range(pairs.start[k], pairs.start[k + 1]):
            pair_of[pairs.tests[pair]] = pair
        for c in range(functions.shape[1]):
            first = pattern.indptr[functions[k, c]]
            for at in range(first, pattern.indptr[functions[k, c] + 1]):
                pair = pair_of[pattern.indices[at]]
                out[offsets[k, c] + at - first] += values[pair, first_value + c]


@kernel
def _add_curls(
    pairs: TrianglePairs,
    values: np.ndarray,
    pattern: _Pattern,
    hats: np.ndarray,
    offsets: np.ndarray,
    curls: np.ndarray,
    test_triangles: np.ndarray,
    n_test_hats: int,
    out: np.ndarray,
) -> None:
    """Add each trial triangle's part of N, which is minus S between the curls."""
    sums = np.zeros((n_test_hats, 3))
    for k in range(len(hats)):
        for c in range(3):
            for at in range(pattern.indptr[hats[k, c]], pattern.indptr[hats[k, c] + 1]):
                for a in range(3):
                    sums[np.uint32(pattern.indices[at]), a] = 0.0
        for pair in range(pairs.start[k], pairs.start[k + 1]):
            j, single = np.uint32(pairs.tests[pair]), values[pair, 3]
            for c in range(3):
                hat = np.uint32(test_triangles[j, c])
                for a in range(3):
                    sums[hat, a] += single * curls[j, c, a]
        for c in range(3):
            curl = row(curls[pairs.trials[k]], c)
            first = pattern.indptr[hats[k, c]]
            for at in range(first, pattern.indptr[hats[k, c] + 1]):
                other = np.uint32(pattern.indices[at])
                total = sums[other, 0], sums[other, 1], sums[other, 2]
                out[offsets[k, c] + at - first] -= dot(curl, total)
