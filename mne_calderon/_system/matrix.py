"""The symmetric matrix Z of a head, scaled by Q."""

import numpy as np
from scipy import sparse

from .._geometry.head import Head, boundary_of, conductors
from .._integrals.compression import entries_between
from .._integrals.operators import Operators
from .._integrals.unknowns import Unknown, layout_of
from .._linalg.block_matrix import SymmetricBlockMatrix, Term
from .._linalg.ranges import joined_ranges
from .._linalg.sparse import SparseRows, add_product
from .._runtime.jit import kernel


def coefficient(head: Head, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Z.

    Each conductor adds, for each two of its interfaces, and with the sign reversed if
    one faces out of it and the other does not::

        [ sigma N     -D*     ]
        [   -D     S / sigma  ]
    """
    total = 0.0
    for compartment in conductors(head):
        sigma, sign = head.conductivity[compartment], boundary_of(head, compartment)
        if a.surface in sign and b.surface in sign:
            factors = {"VV": sigma, "Vp": -1.0, "pV": -1.0, "pp": 1 / sigma}
            total += sign[a.surface] * sign[b.surface] * factors[a.symbol + b.symbol]
    return total


def scaled_coefficient(head: Head, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Q Z Q."""
    return a.scaling(head) * coefficient(head, a, b) * b.scaling(head)


class SystemMatrix:
    """Q Z Q, as J^T B J plus the corrections of its row sums.

    B has a block row for each unknown of each interface. J copies the V of a junction
    to each interface that meets there; for shells it is the identity.
    """

    def __init__(self, head: Head, operators: Operators) -> None:
        self.layout = layout = layout_of(head)
        self.size = layout.size
        self._operators = operators
        self._factors = {
            pair: scaled_coefficient(head, *pair) for pair in operators.blocks
        }
        self._blocks = SymmetricBlockMatrix(
            [operators.spaces[unknown].basis for unknown in layout.rows],
            [Term(self._factors[pair], m) for pair, m in operators.blocks.items()],
        )
        self.dtype = self._blocks.dtype

        rows = np.concatenate(list(layout.rows.values()))
        own = np.concatenate(
            [np.full(len(part), u.scaling(head)) for u, part in layout.rows.items()]
        )
        self.scaling = np.full(self.size, np.inf)  # the diagonal of Q
        np.minimum.at(self.scaling, rows, own)
        copy = sparse.csr_array(
            (self.scaling[rows] / own, (np.arange(len(rows)), rows))
        )
        self._copy = SparseRows.of(copy, self.dtype)
        self._gather = SparseRows.of(copy.T, self.dtype)

        correction = sum(
            head.conductivity[compartment] * terms.hypersingular - terms.double
            for compartment, terms in operators.corrections.items()
        )
        q = sparse.diags_array(self.scaling)
        self._correction = sparse.csr_array(q @ correction @ q)
        self._correction_rows = SparseRows.of(self._correction, self.dtype)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the columns of ``x``."""
        x = np.ascontiguousarray(x, self.dtype)
        if self.layout.has_junctions:
            out = self._gather.times(self._blocks.times(self._copy.times(x)))
        else:
            out = self._blocks.times(x)
        add_product(self._correction_rows, x, out, False)
        return out

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return a dense block, shape (n_rows, n_columns), with no integral redone."""
        out = self._correction[rows][:, columns].toarray().astype(self.dtype)
        row_parts = self._parts(rows)
        column_parts = row_parts if columns is rows else self._parts(columns)
        views = [(row_parts, column_parts, out)]
        if columns is not rows:
            views.append((column_parts, row_parts, out.T))
        for left, right, view in views:
            for a, (items, places, weights) in left.items():
                for b, (others, other_places, other_weights) in right.items():
                    if (a, b) not in self._factors or (a == b and view is not out):
                        continue
                    spaces = self._operators.spaces
                    block = entries_between(
                        spaces[a],
                        spaces[b],
                        self._operators.blocks[a, b],
                        items,
                        others,
                    )
                    scaled = self._factors[a, b] * weights
                    _add_block(block, places, scaled, other_places, other_weights, view)
                    if columns is rows and a != b:
                        _add_block(
                            block, places, scaled, other_places, other_weights, out.T
                        )
        return out

    def _parts(self, rows: np.ndarray) -> dict[Unknown, tuple[np.ndarray, ...]]:
        """Return, by unknown, the functions in some rows: items, places and weights."""
        gather = self._gather
        counts = gather.indptr[rows + 1] - gather.indptr[rows]
        places = np.repeat(np.arange(len(rows)), counts)
        found = joined_ranges(gather.indptr[rows], counts)
        functions, weights = gather.indices[found], gather.data[found].astype(float)
        parts: dict[Unknown, tuple[np.ndarray, ...]] = {}
        for unknown, part in zip(self.layout.rows, self._blocks.slices, strict=True):
            if (own := (part.start <= functions) & (functions < part.stop)).any():
                items = functions[own].astype(np.int64) - part.start
                parts[unknown] = items, places[own], weights[own]
        return parts


@kernel
def _add_block(
    block: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[rows[i], columns[j]] += row_weights[i] * column_weights[j] * block[i, j]
