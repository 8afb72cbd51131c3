"""Sparse products and solves, vectorised across many right-hand sides."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from .._runtime.jit import fast_kernel


class SparseRows(NamedTuple):
    """A matrix in compressed rows, in the form that kernels take."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray, dtype: DTypeLike = np.float64) -> "SparseRows":
        """Convert a SciPy matrix."""
        matrix = sparse.csr_array(matrix)
        return cls(
            matrix.indptr.astype(np.int64, copy=False),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(dtype),
        )

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(array.nbytes for array in self)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the columns of a C-ordered array."""
        out = np.zeros((len(self.indptr) - 1, x.shape[1]), x.dtype)
        add_product(self, x, out, False)
        return out


@fast_kernel
def add_product(a: SparseRows, x: np.ndarray, out: np.ndarray, backward: bool) -> None:
    """Add ``a @ x`` to ``out``, one row after the other.

    With ``out`` being ``x`` and ``a`` strictly triangular, this is substitution.
    """
    n_rows, n_columns = len(a.indptr) - 1, x.shape[1]
    for step in range(n_rows):
        i = n_rows - 1 - step if backward else step
        target = out[i]
        k, stop = a.indptr[i], a.indptr[i + 1]
        while k + 4 <= stop:  # four terms for each load and store of the target
            a0, a1, a2, a3 = a.data[k], a.data[k + 1], a.data[k + 2], a.data[k + 3]
            j0, j1 = np.uint32(a.indices[k]), np.uint32(a.indices[k + 1])
            j2, j3 = np.uint32(a.indices[k + 2]), np.uint32(a.indices[k + 3])
            for c in range(n_columns):
                target[c] += (
                    a0 * x[j0, c] + a1 * x[j1, c] + a2 * x[j2, c] + a3 * x[j3, c]
                )
            k += 4
        for rest in range(k, stop):
            a0, j0 = a.data[rest], np.uint32(a.indices[rest])
            for c in range(n_columns):
                target[c] += a0 * x[j0, c]


class SparseInverse(NamedTuple):
    """The inverse of a sparse matrix, applied through its LU factors."""

    first_order: np.ndarray
    lower: SparseRows  # both factors have a unit diagonal, left out, and are negated
    inverse_pivots: np.ndarray
    upper: SparseRows
    last_order: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(part.nbytes for part in self)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Solve for the columns of ``x``."""
        x = x.take(self.first_order, axis=0)
        add_product(self.lower, x, x, False)
        x *= self.inverse_pivots
        add_product(self.upper, x, x, True)
        return x.take(self.last_order, axis=0)


def factorize(
    matrix: sparse.sparray, dtype: DTypeLike, drop_below: float
) -> tuple[SparseInverse, SparseInverse]:
    """Return the inverse of a well-conditioned matrix, and of its transpose.

    Such factors fade exponentially. Dropping their small entries makes the time and
    memory linear, for a relative error of about ``drop_below``.
    """
    matrix = sparse.csr_matrix(matrix)
    matrix.indices = matrix.indices.astype(np.int32)  # SuperLU takes no others
    matrix.indptr = matrix.indptr.astype(np.int32)
    order = reverse_cuthill_mckee(matrix)
    lu = spilu(
        sparse.csc_matrix(matrix[order][:, order]), drop_below, drop_rule="basic",
        permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1,
    )  # fmt: skip
    rows, columns = (places[np.argsort(order)] for places in (lu.perm_r, lu.perm_c))
    inverse_pivots = 1 / lu.U.diagonal()
    lower = -sparse.tril(lu.L, -1)
    upper = -sparse.triu(sparse.diags_array(inverse_pivots) @ lu.U, 1)

    def inverse(
        first: np.ndarray, left: sparse.sparray, right: sparse.sparray, last: np.ndarray
    ) -> SparseInverse:
        return SparseInverse(
            np.argsort(first),
            SparseRows.of(left, dtype),
            inverse_pivots[:, None].astype(dtype),
            SparseRows.of(right, dtype),
            last,
        )

    return (
        inverse(rows, lower, upper, columns),
        inverse(columns, upper.T, lower.T, rows),
    )
