"""Long lists of small matrix products, sent to BLAS from compiled code."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from .._runtime.jit import kernel

# Columns of a table of blocks: where the block lies in the matrix, and where its
# C-ordered entries lie in a flat array.
ROW, N_ROWS, COLUMN, N_COLUMNS, OFFSET, STRIDE = range(6)


def add_block_products(
    blocks: np.ndarray,
    entries: np.ndarray,
    factor: float,
    *,
    direct: tuple[np.ndarray, np.ndarray] | None = None,
    transposed: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """Add ``factor * A @ x`` to ``y``, block by block in the order given.

    ``direct`` and ``transposed`` are ``(x, y)`` pairs of C-ordered arrays for A and
    for its transpose. With both, each block is read from memory once.
    """
    given = [array for pair in (direct, transposed) if pair for array in pair]
    if any(a.dtype != entries.dtype or not a.flags.c_contiguous for a in given):
        raise TypeError("BLAS needs C-ordered operands of the matrix's own precision.")
    unused = (given[0][:0], given[0][:0])
    scalars = np.array([factor, 1], entries.dtype)
    sizes, letters = np.empty(4, np.int32), np.array([ord("N"), ord("T")], np.uint8)
    _add_products(
        _gemm(entries.dtype), blocks, entries, direct or unused, transposed or unused,
        scalars, sizes, letters,
    )  # fmt: skip


@cache
def _gemm(dtype: np.dtype) -> Callable[..., None]:
    name = "sgemm" if dtype == np.float32 else "dgemm"
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)


@kernel
def _add_products(
    gemm: Callable[..., None],  # an argument, as a global pointer could not be cached
    blocks: np.ndarray,
    entries: np.ndarray,
    direct: tuple[np.ndarray, np.ndarray],
    transposed: tuple[np.ndarray, np.ndarray],
    scalars: np.ndarray,
    sizes: np.ndarray,
    letters: np.ndarray,
) -> None:
    size = np.intp(sizes.ctypes.data)
    scalar, letter = np.intp(scalars.ctypes.data), np.intp(letters.ctypes.data)
    for block in blocks:
        for transpose in range(2):
            x, y = transposed if transpose else direct
            if len(x) == 0:
                continue
            source, target = (ROW, COLUMN) if transpose else (COLUMN, ROW)
            sizes[0], sizes[3] = x.shape[1], block[STRIDE]
            sizes[1], sizes[2] = block[target + 1], block[source + 1]
            # Fortran sees C-ordered arrays transposed: y^T += x^T A^T.
            gemm(
                letter, letter + transpose, size, size + 4, size + 8, scalar,
                x[block[source] :].ctypes.data, size,
                entries[block[OFFSET] :].ctypes.data, size + 12,
                scalar + scalars.itemsize, y[block[target] :].ctypes.data, size,
            )  # fmt: skip
