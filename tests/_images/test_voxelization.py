"""Masks of voxels."""

import numpy as np
import pytest
from scipy import ndimage

from mne_calderon._images.voxelization import box_around, dilated, filled


@pytest.mark.parametrize("share", [0, 0.5, 0.75, 1])
def test_cavities_are_filled_as_by_scipy(share):
    mask = np.random.default_rng(0).random((14, 17, 12)) < share
    np.testing.assert_array_equal(filled(mask), ndimage.binary_fill_holes(mask))


def test_dilation_and_box_are_those_of_scipy():
    mask = np.zeros((30, 17, 12), bool)
    mask[2:, 3:-4, :-1] = np.random.default_rng(0).random((28, 10, 11)) < 0.02
    assert [box_around(mask)] == ndimage.find_objects(mask.view(np.uint8))
    sides = np.array([1.0, 1.5, 3.0])
    gaps = ndimage.distance_transform_edt(~mask, sides)
    np.testing.assert_array_equal(dilated(mask, 3.2 / sides), gaps <= 3.2)
