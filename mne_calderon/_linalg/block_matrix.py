"""A symmetric matrix put together from scaled hierarchical matrices."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .hmatrix import HMatrix
from .nested_basis import NestedBasis


class Term(NamedTuple):
    """A block ``factor * matrix``; its mirror image is implied."""

    factor: float
    matrix: HMatrix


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

    def times_blocks(self, x: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the product by blocks, skipping blocks of zeros."""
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
        return np.concatenate(self.times_blocks([x[part] for part in self.slices]))
