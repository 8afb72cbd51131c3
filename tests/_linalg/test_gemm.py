"""Block products against NumPy's, for every shape of tile."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_calderon._linalg.gemm import Operands, add_block_products, rows_in_use


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1, 7, 16, 35, 59])
def test_both_products(dtype, width):
    random = np.random.default_rng(width)
    dense, entries, blocks = np.zeros((40, 50)), [], []
    for n_rows in range(1, 21):
        n_columns = 21 - n_rows
        row, column = random.integers(20), random.integers(30)
        values = random.normal(size=(n_rows, n_columns)).astype(dtype)
        dense[row : row + n_rows, column : column + n_columns] += values
        blocks.append([row, n_rows, column, n_columns, sum(map(len, entries))])
        entries.append(values.ravel())
    x, y, u, v = (random.normal(size=(n, width)).astype(dtype) for n in (50, 40) * 2)
    x[10:35], x[20, -1] = 0, 1  # a row is in use if any of its columns is
    expected = v - 0.5 * dense @ x, u - 0.5 * dense.T @ y
    add_block_products(
        np.array(blocks),
        np.concatenate(entries),
        -0.5,
        direct=Operands(x, v, rows_in_use(x)),
        transposed=Operands(y, u),
    )
    for result, truth in zip((v, u), expected, strict=True):
        assert_allclose(result, truth, rtol=0, atol=50 * np.finfo(dtype).eps)


@pytest.mark.slow
def test_products_on_a_processor_with_narrow_vectors(tmp_path):
    """The tile depends on the processor, and the test machine has only one."""
    tests = (
        f"{__file__}::test_both_products",
        Path(__file__).with_name("test_sparse.py"),
    )
    generic = dict(NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    command = sys.executable, "-m", "pytest", "-q", *tests
    subprocess.run(command, env=os.environ | generic, check=True)
