"""Sparse products against SciPy's, for every width and mixture of precisions."""

import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose
from scipy import sparse

from mne_calderon._linalg.sparse import SparseRows, add_product

MATRIX = sparse.random(30, 40, 0.1, "csr", random_state=0)  # some rows are empty


@pytest.mark.parametrize("dtypes", ["fff", "ddd", "dfd", "ddf"])
@pytest.mark.parametrize("width", [1, 16, 32, 83])
def test_product(dtypes, width):
    random = np.random.default_rng(width)
    x = random.normal(size=(40, width)).astype(dtypes[1])
    out = random.normal(size=(30, width)).astype(dtypes[2])
    expected = out + MATRIX @ x.astype(float)
    add_product(SparseRows.of(MATRIX, dtypes[0]), x, out, False)
    assert_allclose(out, expected, rtol=0, atol=8 * np.finfo(dtypes[2]).eps)


def test_columns_in_another_order_are_refused():
    with pytest.raises(TypingError):
        SparseRows.of(MATRIX).times(np.ones((40, 16), order="F"))
