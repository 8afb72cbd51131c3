"""Sparse products and solves, vectorised across many right-hand sides."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from .._runtime.jit import kernel
from .gemm import add_16_sparse_columns, add_32_sparse_columns, add_sparse_column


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
            matrix.data.astype(dtype, copy=False),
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


@kernel
def add_product(a: SparseRows, x: np.ndarray, out: np.ndarray, backward: bool) -> None:
    """Add ``a @ x`` to ``out``, one row after the other. Both are C-ordered.

    With ``out`` being ``x`` and ``a`` strictly triangular, this is substitution.
    """
    n_rows, n_columns = len(a.indptr) - 1, x.shape[1]
    for step in range(n_rows):
        i = n_rows - 1 - step if backward else step
        row = a.data, a.indices, a.indptr[i], a.indptr[i + 1], x, out, i
        for column in range(0, n_columns - 31, 32):
            add_32_sparse_columns(*row, column)
        if n_columns % 32 >= 16:
            add_16_sparse_columns(*row, n_columns - n_columns % 32)
        for column in range(n_columns - n_columns % 16, n_columns):
            add_sparse_column(*row, column)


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


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``counts[k]`` indices from ``starts[k]`` on, for each k in turn."""
    shifts = np.repeat(starts - np.cumsum(counts) + counts, counts)
    return shifts + np.arange(len(shifts))
