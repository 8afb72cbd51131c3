"""A head of human size around fsaverage's brain, and a T1 of it."""

from functools import cache

import nibabel
import numpy as np
from scipy import ndimage

from mne_calderon._images.files import as_mgh
from mne_calderon._images.grids import CONFORMED, SHAPE, resampled
from mne_calderon._images.voxelization import dilated
from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.alignment import atlas
from mne_calderon._segmentation.plausibility import vault_rays
from mne_calderon._segmentation.tissues import Segmentation

SKULL, SCALP = 6, 7  # mm
CENTRE = np.array([4.0, -17, 23])  # of the subject's conformed grid, in scanner RAS
TO_SCANNER = nibabel.affines.from_matvec(np.eye(3), 1e-3 * CENTRE)
_BOX = np.s_[30:226, 2:220, 35:235]


def _on_grid(coarse):
    """Interpolate from the atlas's voxels, one axis at a time."""
    for part in _BOX:
        at = (np.arange(part.start, part.stop) - 1.5) / 4
        hats = np.maximum(1 - abs(at[:, None] - np.arange(64)), 0)
        coarse = np.tensordot(coarse.astype("f4"), hats.astype("f4"), (0, 1))
    return coarse


@cache
def _fields():
    brain, white = atlas().shares
    solid = ndimage.binary_closing(brain > 0.4, iterations=3)
    solid = ndimage.binary_fill_holes(solid)
    edt = ndimage.distance_transform_edt
    height = 4 * ndimage.gaussian_filter(
        np.where(solid, 0.5 - edt(solid), edt(~solid) - 0.5), 1
    )
    folds = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=brain.shape), 0.6
    )
    folds *= 0.22 / folds.std()
    return tuple(map(_on_grid, (height, brain + folds, white + folds)))


def phantom(skull=SKULL, scalp=SCALP):
    """Return labels on the conformed grid, in MNI space."""
    height, brain, white = _fields()
    layers = [(white > 0.5) & (height < -2), (brain > 0.6) & (height < 0), height < 3]
    layers += [abs(height - 3 - skull / 2) < skull / 6, height < 3 + skull]
    labels = np.zeros(SHAPE, np.uint8)
    labels[_BOX] = np.select(
        [*layers, height < 3 + skull + scalp], np.uint8([1, 2, 3, 8, 7, 5])
    )
    return Segmentation(labels, CONFORMED)


def scan_of(head, brightness=(0, 1, 0.65, 0.2, 0, 0.6, 0, 0.08, 0.45), fat=1.8):
    """Return the voxels of a T1, with fat under the skin."""
    image = np.float32(brightness)[head.labels]
    deep = ~dilated(head.labels != 5, np.full(3, 2))
    near_air = ndimage.maximum_filter(head.labels == 0, 11)
    image[deep & near_air] = fat
    image = ndimage.gaussian_filter(image, 0.6)
    return abs(image + 0.02 * np.random.default_rng(0).standard_normal(SHAPE, "f4"))


def write_segmented_subject(subjects_dir, head, name="s"):
    """Write the volumes that `make_subject` would, without running the network."""
    (folder := subjects_dir / name / "mri").mkdir(parents=True)
    affine = TO_SCANNER @ head.affine
    nibabel.save(as_mgh(head.labels, affine), folder / "head_tissues.mgz")
    nibabel.save(as_mgh(np.uint8(100) * (head.labels > 0), affine), folder / "T1.mgz")
    return folder.parent


def moved(head, transform):
    """Return a head after a transform in metres, on the same grid."""
    labels = resampled(head.labels, transform @ head.affine, SHAPE, CONFORMED, 0)
    return Segmentation(labels, CONFORMED)


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def bone_in_scalp(head):
    """Return the share of the vault's rays that meet bone again after soft tissue."""
    lengths = np.arange(0.02, 0.15, 3e-4)
    labels = head.at(head.centre() + lengths[:, None] * vault_rays()[:, None])
    bone = np.isin(labels, tissues.SKULL)
    has_left = (
        np.cumsum((np.cumsum(bone, axis=1) > 0) & (labels == tissues.SCALP), axis=1) > 1
    )
    return np.mean((bone & has_left).any(axis=1))
