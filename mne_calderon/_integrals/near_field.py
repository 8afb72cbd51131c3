"""The entries of S, D* and N between basis functions that are close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._geometry.vectors import dot, row
from .._linalg.sparse import SparseRows
from .._runtime.jit import kernel
from .pair_integrals import PairIntegrals, VertexIds, integrate_pairs

Matrices = dict[str, sparse.csr_array]


class _Support(NamedTuple):
    """The triangles, and the corner of each, that make up each row's function."""

    indptr: np.ndarray
    triangle: np.ndarray
    corner: np.ndarray


def near_entries(
    rows: Surface, columns: Surface, vertex_ids: VertexIds, patterns: Matrices
) -> Matrices:
    """Fill the patterns given for any of "S", "D*" and "N" with accurate entries."""
    triangles_of = rows.incidence.T.tocsr().astype(bool)
    needed = sparse.csr_array((rows.n_triangles, columns.n_triangles), dtype=bool)
    for kind, pattern in patterns.items():
        if kind == "N":
            pattern = pattern @ columns.incidence.astype(bool)
        needed += pattern if kind == "S" else triangles_of @ pattern
    integrals = integrate_pairs(rows, columns, needed, vertex_ids)

    n = rows.n_triangles
    triangles = _Support(np.arange(n + 1), np.arange(n), np.full(n, 3))
    by_corner = SparseRows.of(rows.corner_matrix(np.tile([0, 1, 2], (n, 1))), np.int64)
    hats = _Support(
        by_corner.indptr, by_corner.indices.astype(np.int64), by_corner.data
    )
    filled = {}
    for kind, pattern in patterns.items():
        entries = SparseRows.of(pattern)
        _sum_over_supports(
            triangles if kind == "S" else hats, integrals, kind == "N",
            rows.hat_curls, columns.hat_curls, columns.triangles, entries,
        )  # fmt: skip
        matrix = sparse.csr_array(
            (entries.data, pattern.indices, pattern.indptr), pattern.shape
        )
        filled[kind] = (
            (matrix + matrix.T) / 2 if rows is columns and kind != "D*" else matrix
        )
    return filled


@kernel
def _sum_over_supports(
    support: _Support,
    integrals: PairIntegrals,
    with_curls: bool,
    row_curls: np.ndarray,
    column_curls: np.ndarray,
    column_triangles: np.ndarray,
    out: SparseRows,
) -> None:
    """Sum the pair integrals of each entry; N is minus S between the surface curls."""
    totals = np.zeros(3 * len(column_triangles))
    for i in range(len(out.indptr) - 1):
        for k in range(out.indptr[i], out.indptr[i + 1]):
            totals[out.indices[k]] = 0.0
        for k in range(support.indptr[i], support.indptr[i + 1]):
            t, corner = support.triangle[k], support.corner[k]
            pairs = range(integrals.indptr[t], integrals.indptr[t + 1])
            if not with_curls:
                for pair in pairs:
                    totals[integrals.indices[pair]] += integrals.values[pair, corner]
                continue
            curl = row(row_curls[t], corner)
            for pair in pairs:
                j, single = (
                    np.uint32(integrals.indices[pair]),
                    integrals.values[pair, 3],
                )
                for c in range(3):
                    other = (
                        column_curls[j, c, 0],
                        column_curls[j, c, 1],
                        column_curls[j, c, 2],
                    )
                    totals[np.uint32(column_triangles[j, c])] -= single * dot(
                        curl, other
                    )
        for k in range(out.indptr[i], out.indptr[i + 1]):
            out.data[k] = totals[out.indices[k]]
