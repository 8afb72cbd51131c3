"""Hierarchical matrices on nested bases (H2-matrices)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.jit import kernel
from .._runtime.threads import chunks, parallel_map, stop_if_cancelled
from .gemm import (
    COLUMN,
    N_COLUMNS,
    N_ROWS,
    OFFSET,
    ROW,
    Operands,
    add_block_products,
    rows_in_use,
    share_count,
)
from .nested_basis import NestedBasis
from .partition import partition
from .sparse import SparseRows, joined_ranges

# (rows, columns, out): write those entries of the matrix into out
Entries = Callable[[np.ndarray, np.ndarray, np.ndarray], None]

_MAX_BLOCK_WIDTH = 128  # so that a block's operands stay in the first-level cache
_NOT_SUBNORMAL = 1e-30  # added to packed entries: a zero would become slow to multiply


@dataclass(frozen=True, eq=False)
class HMatrix:
    """A matrix whose far blocks keep only the entries between two skeletons.

    It maps expanded vectors of the basis `columns` to those of the basis `rows`. If
    they are one basis the matrix is symmetric: `blocks` holds one triangle, with the
    diagonal blocks halved, and the matrix is that plus its transpose.
    """

    rows: NestedBasis
    columns: NestedBasis
    blocks: np.ndarray
    entries: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory held, without the bases."""
        return self.blocks.nbytes + self.entries.size * self.entries.strides[0]

    @cached_property
    def _work_before(self) -> np.ndarray:
        sizes = self.blocks[:, N_ROWS] * self.blocks[:, N_COLUMNS]
        return (np.cumsum(sizes) - sizes) / sizes.sum()

    def add_products(
        self,
        factor: float,
        direct: Operands | None,
        transposed: Operands | None,
        share: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        """Add products with `blocks` and their transposes to expanded vectors.

        ``share`` is where to start and to stop, as fractions of the work.
        """
        stop_if_cancelled()
        blocks = self.blocks[slice(*np.searchsorted(self._work_before, share))]
        add_block_products(
            blocks, self.entries, factor, direct=direct, transposed=transposed
        )

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return a symmetric matrix's product with the columns of ``x``."""
        return SymmetricBlockMatrix([self.rows], [Term(1.0, self)]).times([x])[0]

    def read_uncompressed(
        self, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
    ) -> None:
        """Overwrite a block of ``out`` where its entries are stored as they are."""
        slots = self.rows.slot_of_item[rows], self.columns.slot_of_item[columns]
        symmetric = self.rows is self.columns
        _read(self.blocks, self.entries, slots[0], slots[1], symmetric, out)
        if symmetric:
            _read(self.blocks, self.entries, slots[1], slots[0], symmetric, out.T)


@kernel
def _read(
    blocks: np.ndarray,
    entries: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    symmetric: bool,
    out: np.ndarray,
) -> None:
    order = np.argsort(columns)
    sorted_columns = columns[order]
    for i, row in enumerate(rows):
        k = np.searchsorted(blocks[:, ROW], row + 1) - 1
        while k >= 0 and row < blocks[k, ROW] + blocks[k, N_ROWS]:
            block = blocks[k]
            start = block[OFFSET] - block[COLUMN]
            start += (row - block[ROW]) * block[N_COLUMNS]
            j = np.searchsorted(sorted_columns, block[COLUMN])
            while (
                j < len(order) and sorted_columns[j] < block[COLUMN] + block[N_COLUMNS]
            ):
                column = sorted_columns[j]
                halved = symmetric and column >= block[ROW]
                out[i, order[j]] = entries[start + column] * (1 + halved)
                j += 1
            k -= 1


def build_hmatrix(
    rows: NestedBasis,
    columns: NestedBasis,
    smooth: Entries,
    exact: sparse.sparray,
    packed: bool = False,
) -> HMatrix:
    """Assemble the matrix that is ``exact`` where that has entries, else ``smooth``.

    Only the entries that are kept are computed. Pass one basis twice for a symmetric
    matrix.

    ``packed`` entries overlap: each one's lowest byte is the highest of the one before.
    In 32 bits that saves a quarter of the memory, for a relative error below 3e-5, and
    they are read as quickly as ever.
    """
    symmetric, dtype = rows is columns, rows.weights.dtype
    overrides = SparseRows.of(exact, dtype)
    places = _join_neighbours(partition(rows, columns, overrides, symmetric))
    sizes = places[:, N_ROWS] * places[:, N_COLUMNS]
    ends = np.cumsum(sizes + packed)  # a gap, so that no two threads write one byte
    blocks = np.column_stack([places, ends - sizes])
    pitch = dtype.itemsize - packed
    memory = np.empty(ends[-1] * pitch + packed, np.uint8)
    entries: np.ndarray = np.ndarray(ends[-1], dtype, memory, strides=(pitch,))
    # The blocks that share their rows are computed side by side, as a strip.
    strips = np.split(blocks, np.flatnonzero(np.diff(places[:, ROW])) + 1)

    def fill(part: slice) -> None:
        position = np.full(columns.n_items, -1)
        for own in strips[part]:
            stop_if_cancelled()
            row, n_rows, widths = own[0, ROW], own[0, N_ROWS], own[:, N_COLUMNS]
            slots = joined_ranges(own[:, COLUMN], widths)
            row_items = rows.items[row : row + n_rows]
            column_items = columns.items[slots]
            strip = np.empty((n_rows, len(slots)), dtype)
            smooth(row_items, column_items, strip)
            if row < rows.n_items:
                n_whole = np.searchsorted(slots, columns.n_items)
                _override(overrides, row_items, column_items[:n_whole], position, strip)
                if symmetric:
                    strip[:, n_whole - n_rows : n_whole] *= 0.5
            _store(strip, own, packed * _NOT_SUBNORMAL, entries)

    parallel_map(fill, chunks(len(strips), max(1, min(16, len(strips) // 16))))
    return HMatrix(rows, columns, blocks, entries)


@kernel
def _store(
    strip: np.ndarray, blocks: np.ndarray, floor: float, entries: np.ndarray
) -> None:
    first, tiny = 0, entries.dtype.type(floor)
    for b in range(len(blocks)):
        width = blocks[b, N_COLUMNS]
        # Backward, so that a packed entry's highest byte is written last.
        for i in range(len(strip) - 1, -1, -1):
            start = blocks[b, OFFSET] + i * width
            for j in range(width - 1, -1, -1):
                entries[np.uint64(start + j)] = strip[i, np.uint64(first + j)] + tiny
        first += width


@kernel
def _override(
    exact: SparseRows,
    rows: np.ndarray,
    columns: np.ndarray,
    position: np.ndarray,
    strip: np.ndarray,
) -> None:
    for j in range(len(columns)):
        position[columns[j]] = j
    for i in range(len(rows)):
        for k in range(exact.indptr[rows[i]], exact.indptr[rows[i] + 1]):
            if position[exact.indices[k]] >= 0:
                strip[i, position[exact.indices[k]]] = exact.data[k]
    for column in columns:
        position[column] = -1


def _join_neighbours(blocks: np.ndarray) -> np.ndarray:
    """Merge blocks that continue one another, so that the inner loops are longer."""
    starts_run = np.ones(len(blocks), bool)
    starts_run[1:] = (blocks[1:, ROW] != blocks[:-1, ROW]) | (
        blocks[1:, COLUMN] != blocks[:-1, COLUMN] + blocks[:-1, N_COLUMNS]
    )
    run_start = blocks[starts_run, COLUMN][np.cumsum(starts_run) - 1]
    piece = (blocks[:, COLUMN] - run_start) // _MAX_BLOCK_WIDTH
    starts_run[1:] |= piece[1:] != piece[:-1]
    joined = blocks[starts_run]
    joined[:, N_COLUMNS] = np.add.reduceat(
        blocks[:, N_COLUMNS], np.flatnonzero(starts_run)
    )
    return joined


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
        self.terms = {
            (
                self.bases.index(term.matrix.rows),
                self.bases.index(term.matrix.columns),
            ): term
            for term in terms
        }

    def times(self, x: Sequence[np.ndarray]) -> list[np.ndarray]:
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
