"""Masks of voxels."""

import numpy as np
import pytest
from scipy import ndimage

from mne_calderon._meshing.voxelization import filled


@pytest.mark.parametrize("share", [0, 0.5, 0.75, 1])
def test_cavities_are_filled_as_by_scipy(share):
    mask = np.random.default_rng(0).random((14, 17, 12)) < share
    np.testing.assert_array_equal(filled(mask), ndimage.binary_fill_holes(mask))
