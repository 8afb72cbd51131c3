"""The entries of S, D* and N between basis functions that are close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._geometry.vectors import dot, row
from .._linalg.ranges import joined_ranges
from .._runtime.jit import inlined, kernel
from .._runtime.threads import chunks, parallel_map
from .pair_integrals import TrianglePairs, VertexIds, integrate_pairs

Matrices = dict[str, sparse.csr_array]

_KINDS = "S", "D*", "N"
_ENTRIES_PER_TASK = 60_000


class _Pattern(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_Pattern":
        indices = matrix.indices.astype(np.int32, copy=False)
        return cls(matrix.indptr.astype(np.int64), indices)


def near_entries(
    rows: Surface, columns: Surface, vertex_ids: VertexIds, patterns: Matrices
) -> Matrices:
    """Fill the patterns given for any of "S", "D*" and "N" with accurate entries.

    Each task integrates over a patch of the rows' triangles, and returns its part of
    the entries. The parts are added in order, so no result depends on the threads.
    """
    nothing = sparse.csr_array((max(rows.n_triangles, rows.n_vertices), 1))
    wanted = {kind: _Pattern.of(patterns.get(kind, nothing)) for kind in _KINDS}
    stars = _Pattern.of(columns.incidence)

    def integrate(trials: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        corners = rows.triangles[trials]
        start, tests = _partners(
            trials, corners, *wanted.values(), stars, columns.n_triangles
        )
        pairs = TrianglePairs(trials, start, tests)
        values = integrate_pairs(rows, columns, pairs, vertex_ids)
        parts = []
        for kind in patterns:
            functions = trials[:, None] if kind == "S" else corners
            places, offsets = _entries_of(wanted[kind].indptr, functions)
            part = np.zeros(len(places))
            given = pairs, values, wanted[kind], functions.astype(np.int64), offsets
            if kind == "N":
                curls = rows.hat_curls, columns.hat_curls
                _add_curls(*given, *curls, columns.triangles, columns.n_vertices, part)
            else:
                _add_layers(*given, 3 if kind == "S" else 0, columns.n_triangles, part)
            parts.append((places, part))
        return parts

    n_tasks = sum(pattern.nnz for pattern in patterns.values()) / _ENTRIES_PER_TASK
    patches = chunks(rows.n_triangles, int(rows.n_triangles / (n_tasks + 1)) + 1)
    results = parallel_map(integrate, [rows.tree.order[part] for part in patches])
    filled = {}
    for kind, pattern in patterns.items():
        data = np.zeros(pattern.nnz)
        for parts in results:
            places, part = parts.pop(0)
            data[places] += part
        matrix = sparse.csr_array(
            (data, pattern.indices, pattern.indptr), pattern.shape
        )
        filled[kind] = (
            _symmetric(matrix) if rows is columns and kind != "D*" else matrix
        )
    return filled


def _entries_of(indptr: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the entries of some rows, each once, and say where each row's begin."""
    distinct, which = np.unique(rows, return_inverse=True)
    counts = indptr[distinct + 1] - indptr[distinct]
    offsets = np.cumsum(counts) - counts
    return joined_ranges(indptr[distinct], counts), offsets[which].reshape(rows.shape)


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
    trial_curls: np.ndarray,
    test_curls: np.ndarray,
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
                    sums[hat, a] += single * test_curls[j, c, a]
        for c in range(3):
            curl = row(trial_curls[pairs.trials[k]], c)
            first = pattern.indptr[hats[k, c]]
            for at in range(first, pattern.indptr[hats[k, c] + 1]):
                other = np.uint32(pattern.indices[at])
                total = sums[other, 0], sums[other, 1], sums[other, 2]
                out[offsets[k, c] + at - first] -= dot(curl, total)
