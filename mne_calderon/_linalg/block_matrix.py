"""A symmetric matrix put together from scaled hierarchical matrices."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._runtime.threads import parallel_map
from .gemm import Operands, rows_in_use, share_count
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
        """Return the product by blocks, skipping the parts of x that are zero."""
        width = x[0].shape[1]
        work = width * sum(term.matrix.entries.size for term in self.terms.values())
        n_shares = share_count(work)
        spread = parallel_map if n_shares > 1 else map

        def expand(k: int) -> tuple[np.ndarray, np.ndarray] | None:
            if not (x[k][0].any() or x[k].any()):
                return None
            slots = self.bases[k].expand(x[k])
            return slots, rows_in_use(slots)

        inputs = list(spread(expand, range(len(x))))

        def multiply(share: int) -> list[np.ndarray]:
            outputs = [basis.zeros(width) for basis in self.bases]

            def operands(source: int, target: int) -> Operands | None:
                given = inputs[source]
                return given and Operands(given[0], outputs[target], given[1])

            for (i, j), term in self.terms.items():
                if inputs[i] or inputs[j]:
                    part = share / n_shares, (share + 1) / n_shares
                    term.matrix.add_products(
                        term.factor, operands(j, i), operands(i, j), part
                    )
            return outputs

        first, *others = spread(multiply, range(n_shares))

        def collapse(k: int) -> np.ndarray:
            for outputs in others:
                first[k] += outputs[k]
            return self.bases[k].collapse(first[k])

        return list(spread(collapse, range(len(x))))

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the columns of ``x``."""
        return np.concatenate(self.times_blocks([x[part] for part in self.slices]))
