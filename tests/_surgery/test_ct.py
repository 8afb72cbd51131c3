"""A skull from a CT, against the labels that the CT was drawn from."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.processing import resample_from_to
from numpy.testing import assert_array_equal
from scipy import ndimage

import mne_calderon as mc
from mne_calderon._images.grids import largest_piece

from ..operated import (
    centres,
    dice,
    drawn_ct,
    is_bone,
    like,
    passes,
    round_head,
    voxels,
)
from ..volumes import MIRRORED

POINTS = centres(round_head())
SAW = (abs(POINTS @ [0.8, 0.36, 0.48] - 6) < 1) & (POINTS[..., 2] > 15)
BURR = np.linalg.norm(POINTS - [-38, 0, 0], axis=-1) < 6
SINUS = np.linalg.norm((POINTS - [0, 38, -5]) / [8, 2.2, 6], axis=-1) < 1
METAL = [[0, -33.5, 3], [20, -27, -3], [43, 0, -8]]  # two contacts, and a staple


@pytest.fixture(scope="module")
def truth():
    labels = voxels(round_head()).copy()
    labels[(SAW | BURR) & (labels > 5)] = 5
    labels[SINUS & (labels > 5)] = 0
    return like(round_head(), labels)


@pytest.fixture(scope="module")
def guess():
    """Return the head with a skull that is whole, and too thick on both sides."""
    image = round_head(radii=(27, 32, 34, 34, 34, 43, 46))
    return like(image, np.where(is_bone(image), np.uint8(4), voxels(image)))


@pytest.fixture(scope="module")
def found(truth, guess):
    return mc.add_ct(guess, drawn_ct(truth))


def test_both_bones_and_the_air_come_back(truth, guess, found):
    assert dice(is_bone(guess), is_bone(truth)) < 0.8
    assert dice(is_bone(found), is_bone(truth)) > 0.97
    ours, theirs = voxels(found), voxels(truth)
    assert dice(ours == 8, theirs == 8) > 0.8
    assert dice((ours == 0) & SINUS, (theirs == 0) & SINUS) > 0.8
    for label in 1, 2, 3, 5:
        assert dice(ours == label, theirs == label) > (0.999 if label < 3 else 0.95)
    assert_array_equal(ours[~SINUS] == 0, theirs[~SINUS] == 0)


def test_cuts_and_holes_stay_open_and_nothing_else_opens(found):
    near = [ndimage.binary_dilation(own, iterations=3) for own in (SAW, BURR)]
    assert passes(found, near[0])
    assert passes(found, near[1])
    assert is_bone(found)[SAW].mean() < 0.02
    assert not passes(found, ~near[0] & ~near[1])


def test_metal_and_its_streaks_are_no_bone(truth, guess):
    ct = drawn_ct(truth, METAL)
    found = mc.add_ct(guess, ct)
    assert not is_bone(found)[voxels(ct) > 3000].any()
    either = is_bone(truth) | is_bone(guess)
    bright = (voxels(ct) > 300) & ~ndimage.binary_dilation(either)
    assert bright.sum() > 200
    assert is_bone(found)[bright].mean() < 0.02
    assert dice(is_bone(found), is_bone(truth)) > 0.95
    assert not (voxels(found) == 0)[(voxels(truth) > 0) & ~SINUS].any()


@pytest.mark.parametrize("fill", [None, -1024, 0, -3024, np.nan])
def test_where_the_ct_ends_the_skull_goes_on(truth, guess, fill):
    ct, z = drawn_ct(truth), POINTS[..., 2]
    if fill is None:
        ct = ct.slicer[:, :, int(np.sum(z[0, 0] < -10)) :]
    else:
        ct = like(ct, np.where(z < -10, np.float32(fill), voxels(ct)))
    found = mc.add_ct(guess, ct)
    assert_array_equal(voxels(found)[z < -10], voxels(guess)[z < -10])
    assert dice(is_bone(found)[z > -6], is_bone(truth)[z > -6]) > 0.97
    assert not passes(found, (z < 10) & (POINTS[..., 0] > -20))


def test_other_grids(truth, guess, found):
    ct = drawn_ct(truth)
    turned = mc.add_ct(guess, ct.as_reoriented([[2, -1], [0, 1], [1, -1]]))
    assert dice(is_bone(turned), is_bone(found)) > 0.995
    axes = MIRRORED * [0.7, 0.7, 1.25]
    grid = (140, 140, 80), from_matvec(axes, -axes @ [70, 70, 40])
    oblique = mc.add_ct(guess, resample_from_to(ct, grid, order=1, cval=-1024))
    assert dice(is_bone(oblique), is_bone(truth)) > 0.95


@pytest.mark.parametrize(
    "change, remedy",
    [
        (lambda v: v + 1024, "subtract 1024"),
        (lambda v: (v + 1024) / 4095, "air is -1000"),
        (lambda v: np.clip(v, 0, 80), "without a window"),
        (lambda v: np.clip(v, -1000, 100), "without a window"),
    ],
)
def test_other_units_are_refused(truth, guess, change, remedy):
    ct = like(truth, change(voxels(drawn_ct(truth)).astype("f4")))
    with pytest.raises(mc.HeadModelError, match=f"Hounsfield units.*{remedy}"):
        mc.add_ct(guess, ct)


@pytest.mark.parametrize("shift", [(0, 5, 0), (8, 0, -8), (0, 0, 300)])
def test_a_ct_that_is_not_aligned_is_refused(truth, guess, shift):
    moved = from_matvec(np.eye(3), shift) @ truth.affine
    with pytest.raises(mc.HeadModelError, match="compute_volume_registration"):
        mc.add_ct(guess, nibabel.Nifti1Image(voxels(drawn_ct(truth)), moved))


@pytest.mark.slow
def test_a_real_ct_has_a_closed_vault(data):
    """It has no MRI, so a brain and a thick skull are guessed from its soft tissue."""
    ct = nibabel.load(data / "ct/ct.nii.gz")
    units = ct.get_fdata(dtype="f4") * 1035 / 0.35 - 1000  # its brain has 0.35
    height = np.arange(ct.shape[2])
    core = ndimage.binary_erosion((abs(units) < 150) & (height > 85), iterations=6)
    depth = ndimage.distance_transform_edt(~largest_piece(core))
    head = largest_piece(units > -500) | (depth < 16)
    skull = (depth < 16) & ndimage.binary_erosion(head, iterations=2)
    labels = np.select([depth < 3, depth < 5, skull, head], [2, 3, 4, 5]).astype("u1")
    with pytest.raises(mc.HeadModelError, match="Hounsfield"):
        mc.add_ct(like(ct, labels), ct)
    found = mc.add_ct(like(ct, labels), like(ct, units))
    vault = height > 170  # above the frontal sinus
    assert not passes(found, vault)
    assert dice(is_bone(found) & vault, (units > 500) & vault) > 0.9
    assert 0.02 < np.mean(voxels(found)[is_bone(found) & vault] == 8) < 0.5
