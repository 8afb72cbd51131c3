"""Compression and solvers, on matrices that are known in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from mne_calderon._linalg.cluster_tree import build_cluster_tree, overlapping_balls
from mne_calderon._linalg.dense import TiledLDL
from mne_calderon._linalg.gmres import RESTART, BlockwiseProduct, gmres
from mne_calderon._linalg.hmatrix import SymmetricBlockMatrix, Term, build_hmatrix
from mne_calderon._linalg.nested_basis import (
    build_nested_basis,
    cross_approximate,
    plain_basis,
)
from mne_calderon._linalg.sparse import factorize

from ..meshes import fibonacci_points


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def coulomb(a, b):
    return 1 / np.maximum(cdist(a, b), 1e-2)


def basis_of(points, accuracy, leaf_size=40):
    tree = build_cluster_tree(points, 0.0, leaf_size)
    if not accuracy:
        return plain_basis(tree, np.float64)

    def probe(items, center, radius):
        return coulomb(points[items], center + radius * fibonacci_points(300))

    return build_nested_basis(tree, probe, 1.7, accuracy, np.float64)


def matrix_of(rows, columns, a, b, exact=None):
    def entries(i, j, out):
        out[:] = coulomb(a[i], b[j])

    exact = sparse.csr_array((len(a), len(b))) if exact is None else exact
    return build_hmatrix(rows, columns, entries, exact)


def test_clusters_hold_their_items(rng):
    points, radii = rng.normal(size=(333, 3)), rng.uniform(0, 0.2, 333)
    tree = build_cluster_tree(points, radii, 10)
    assert_array_equal(np.sort(tree.order), np.arange(333))
    assert (tree.stop - tree.start)[tree.first_leaf :].max() <= 10
    for c, center in enumerate(tree.center):
        items = tree.order[tree.start[c] : tree.stop[c]]
        extents = np.linalg.norm(points[items] - center, axis=1) + radii[items]
        assert_allclose(extents.max(), tree.radius[c])


@pytest.mark.parametrize("size", [0.1, 3.0])
def test_overlapping_balls(rng, size):
    a, b = rng.normal(size=(200, 3)), rng.normal(size=(300, 3))
    r, s = rng.uniform(0, size, 200), rng.uniform(0, size, 300)
    assert_array_equal(
        overlapping_balls(a, r, b, s).toarray(), cdist(a, b) < r[:, None] + s
    )


def test_cross_approximation_sees_every_row(rng):
    """Partial pivoting would stay in the first of two disjoint blocks."""
    matrix = np.zeros((60, 50))
    matrix[:30, :25] = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 25))
    matrix[30:, 25:] = 1e-9 * rng.normal(size=(30, 4)) @ rng.normal(size=(4, 25))
    rows, weights = cross_approximate(matrix, 1e-8)
    errors = np.linalg.norm(weights.T @ matrix[rows] - matrix, axis=1)
    assert len(rows) == 7
    assert np.all(errors <= 1e-8 * np.linalg.norm(matrix, axis=1))


@pytest.mark.parametrize("accuracy", [1e-2, 1e-5])
def test_compressed_product(rng, accuracy):
    a, b = fibonacci_points(3000), 1.1 * fibonacci_points(2000, 1)
    left, right = basis_of(a, accuracy), basis_of(b, accuracy)
    exact = sparse.csr_array(([7.0, -9.0], ([5, 2000], [1500, 3])), (3000, 2000))
    own, cross = matrix_of(left, left, a, a), matrix_of(left, right, a, b, exact)
    dense = coulomb(a, b)
    dense[5, 1500], dense[2000, 3] = 7, -9
    dense = np.block([[2 * coulomb(a, a), -dense], [-dense.T, np.zeros((2000, 2000))]])
    x = rng.normal(size=(5000, 5))
    whole = SymmetricBlockMatrix([left, right], [Term(2, own), Term(-1, cross)])
    product = np.vstack(whole.times([x[:3000], x[3000:]]))
    assert np.linalg.norm(product - dense @ x) < 0.2 * accuracy * np.linalg.norm(
        dense @ x
    )
    assert own.entries.size < (0.08 if accuracy > 1e-3 else 0.3) * 3000**2

    seen = right.slots_seen_from(a[:1])
    gathered = right.expand(x[:2000])[seen]
    near = coulomb(a[:1], b)
    assert len(seen) < (0.25 if accuracy > 1e-3 else 0.75) * 2000
    assert np.abs(
        near[:, right.items[seen]] @ gathered - near @ x[:2000]
    ).max() < 0.4 * accuracy * np.linalg.norm(near)


@pytest.mark.parametrize("dtype, error", [(np.float32, 2**-15), (np.float64, 2**-44)])
def test_packed_entries_lose_only_their_lowest_byte(rng, dtype, error):
    dense = rng.normal(size=(150, 150)) * 10 ** rng.uniform(-12, 0, (150, 150))
    dense = (dense + dense.T).astype(dtype)
    dense[3, 140] = dense[140, 3] = 0
    basis = plain_basis(build_cluster_tree(fibonacci_points(150), 0.0, 20), dtype)

    def entries(i, j, out):
        out[:] = dense[np.ix_(i, j)]

    whole, packed = (
        build_hmatrix(basis, basis, entries, sparse.csr_array(dense.shape), packed)
        for packed in (False, True)
    )
    assert packed.nbytes < 1.01 * (1 - 1 / dense.itemsize) * whole.nbytes
    read = np.empty_like(dense)
    packed.read_uncompressed(np.arange(150), np.arange(150), read)
    for found in read, packed.times(np.eye(150)):
        assert_allclose(found, dense, rtol=error, atol=1e-29)
    assert np.abs(read).min() > np.finfo(dtype).tiny  # no subnormal number


def test_tiled_factorisation(rng):
    """The matrix is quasi-definite, and its tiles are scattered rows."""
    a, b = fibonacci_points(150), 1.2 * fibonacci_points(110, 1)
    v, cross = rng.normal(size=150), 0.5 * coulomb(a, b)
    cross[3, 100] += 0.25
    dense = np.block(
        [[-coulomb(a, a) - np.outer(v, v), cross], [cross.T, coulomb(b, b)]]
    )
    tiles = np.array_split(rng.permutation(260), 7)
    for i, j in ((2, 0), (2, 1), (6, 3)):  # tiles that stay absent, or are filled in
        dense[np.ix_(tiles[i], tiles[j])] = dense[np.ix_(tiles[j], tiles[i])] = 0
    rhs = rng.normal(size=(260, 3))
    factors = TiledLDL(lambda rows, columns: dense[np.ix_(rows, columns)], tiles)
    assert_allclose(factors.solve(rhs), np.linalg.solve(dense, rhs), rtol=0, atol=1e-12)


@pytest.mark.parametrize("symmetric", [False, True])
def test_stored_entries_are_read_back(rng, symmetric):
    a = fibonacci_points(150)
    b = a if symmetric else 1.2 * fibonacci_points(110, 1)
    left = basis_of(a, 0)
    matrix = matrix_of(left, left if symmetric else basis_of(b, 0), a, b)
    rows, columns = rng.permutation(len(a))[:90], rng.permutation(len(b))[:70]
    block = np.full((90, 70), np.nan)
    matrix.read_uncompressed(rows, columns, block)
    assert_array_equal(block, coulomb(a[rows], b[columns]))


def test_sparse_inverse(rng):
    dense = 3 * np.eye(200) + rng.uniform(size=(200, 200)) * (
        rng.uniform(size=(200, 200)) < 0.02
    )
    inverse, transposed = factorize(sparse.csr_array(dense), np.float64, 1e-12)
    x = rng.normal(size=(200, 7))
    assert_allclose(inverse.times(dense @ x), x, rtol=0, atol=1e-10)
    assert_allclose(transposed.times(dense.T @ x), x, rtol=0, atol=1e-10)


def test_gmres_restarts_and_treats_columns_apart(rng):
    matrix = np.diag(np.geomspace(1, 100, 300)) + 0.01 * rng.normal(size=(300, 300))
    b = rng.normal(size=(300, 4)) * [1, 1e-12, 0, 1]
    b[:, 3] = matrix @ (eigenvector := np.linalg.eig(matrix)[1][:, 0].real)

    def solve(b):
        inner = BlockwiseProduct(b, np.repeat([0, 1], [100, 200]))
        return gmres(lambda x: matrix @ x, b, inner, 1e-10, 500)

    together, alone = solve(b), solve(b[:, 1:2].copy())
    assert_allclose(together.x[:, 0], np.linalg.solve(matrix, b[:, 0]), atol=1e-8)
    assert_allclose(together.x[:, 3], eigenvector, atol=1e-8)
    assert_allclose(together.x[:, 1:2], alone.x, rtol=1e-6)
    assert together.matvecs[0] > RESTART
    assert together.matvecs[1:].tolist() == [alone.matvecs[0], 0, 1]


@pytest.mark.parametrize(
    "operator", [lambda x: np.roll(x, 1, axis=0), lambda x: x * np.nan]
)
def test_gmres_gives_up(operator):
    b = np.eye(100, 1)
    inner = BlockwiseProduct(b, np.zeros(100, int))
    solution = gmres(operator, b, inner, 1e-6, 300)
    assert not solution.history[-1, 0] < 0.5
    assert solution.matvecs[0] <= RESTART
