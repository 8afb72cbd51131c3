"""Volumes on other voxels."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from numpy.testing import assert_array_equal
from scipy import ndimage

from mne_calderon._images.grids import resampled


@pytest.mark.parametrize("order", [0, 1])
def test_a_grid_of_the_same_voxels_is_filled_as_scipy_would(order):
    rng = np.random.default_rng(0)
    voxels = rng.integers(1, 200, (5, 7, 6), np.uint8)
    for _ in range(200):
        turn = rng.permutation(np.eye(3)) * rng.choice([-1, 1], 3)
        between = from_matvec(turn, rng.integers(-3, 10, 3))
        found = resampled(voxels, np.eye(4), (6, 4, 8), between, order)
        options = dict(output_shape=found.shape, order=order, mode="grid-constant")
        assert_array_equal(found, ndimage.affine_transform(voxels, between, **options))
