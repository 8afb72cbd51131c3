"""A symmetric matrix put together from scaled hierarchical matrices."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .hmatrix import HMatrix
from .nested_basis import NestedBasis
from .sparse import SparseRows, add_product


class Term(NamedTuple):
    """A block ``factor * (matrix + correction)``; its mirror image is implied."""

    factor: float
    matrix: HMatrix
    correction: sparse.sparray | None = None


class SymmetricBlockMatrix:
    """A symmetric matrix with one block row for each basis.

    Each term goes where its matrix's bases say. The hierarchical matrices are shared,
    not copied, so that other factors cost nothing.
    """

    def __init__(self, bases: Sequence[NestedBasis], terms: Sequence[Term]) -> None:
        self.bases = list(bases)
        self.dtype = bases[0].weights.dtype
        bounds = np.cumsum([0] + [basis.n_items for basis in bases]).tolist()
        self.slices = [slice(*pair) for pair in pairwise(bounds)]
        self.size = bounds[-1]
        self.terms = {
            (
                self.bases.index(term.matrix.rows),
                self.bases.index(term.matrix.columns),
            ): term
            for term in terms
        }
        self.correction = sparse.csr_array((self.size, self.size))
        for (i, j), term in self.terms.items():
            if term.correction is not None:
                part = sparse.coo_array(term.factor * term.correction)
                part = sparse.csr_array(
                    (part.data, (part.row + bounds[i], part.col + bounds[j])),
                    shape=self.correction.shape,
                )
                self.correction += part if i == j else part + part.T
        self._correction_rows = SparseRows.of(self.correction, self.dtype)

    def times_blocks(self, x: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the product without the corrections, skipping blocks of zeros."""
        inputs = [
            basis.expand(block) if block[0].any() or block.any() else None
            for basis, block in zip(self.bases, x, strict=True)
        ]
        outputs = [basis.zeros(x[0].shape[1]) for basis in self.bases]
        for (i, j), term in self.terms.items():
            x_i, x_j = inputs[i], inputs[j]
            if x_i is not None or x_j is not None:
                term.matrix.add_products(
                    term.factor,
                    None if x_j is None else (x_j, outputs[i]),
                    None if x_i is None else (x_i, outputs[j]),
                )
        return [b.collapse(slots) for b, slots in zip(self.bases, outputs, strict=True)]

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the columns of ``x``."""
        x = np.ascontiguousarray(x, self.dtype)
        out = np.concatenate(self.times_blocks([x[part] for part in self.slices]))
        add_product(self._correction_rows, x, out, False)
        return out
