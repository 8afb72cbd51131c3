"""A small round head in SimNIBS's numbering, a CT of any labels, and a grid."""

import nibabel
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .volumes import painted

# In millimetres, from the inside out: white, grey, CSF, three layers of bone, scalp.
RADII, LABELS = (27, 32, 35, 37, 39, 41, 46), (1, 2, 3, 7, 8, 7, 5, 0)
_UNITS = -1000, 28, 38, 8, 1100, 30, 20, 1350, 480  # of each label


def round_head(sides=(1.0, 1.0, 1.0), axes=None, radii=RADII):
    def label_at(points):
        return np.take(LABELS, np.searchsorted(radii, np.linalg.norm(points, axis=-1)))

    return painted(label_at, radii[-1] + 2, sides, axes)


def voxels(image):
    return np.asarray(image.dataobj)


def centres(image):
    """Return the voxels' positions in millimetres, shape (..., 3)."""
    return apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))


def like(image, values):
    return nibabel.Nifti1Image(values, image.affine)


def is_bone(image):
    return np.isin(voxels(image), (4, 7, 8))


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def drawn_ct(image, metal=(), blur=0.6, noise=25):
    """Return a CT of labels in RAS order, with metal at some points in millimetres."""
    random = np.random.default_rng(0)
    units = np.float32(_UNITS)[voxels(image)]
    patches = ndimage.gaussian_filter(random.standard_normal(units.shape, "f4"), 2)
    units *= 1 + is_bone(image) * np.clip(0.15 * patches / patches.std(), -0.4, 0.4)
    streaks = np.zeros_like(units)
    x, y, z = np.ogrid[tuple(map(slice, units.shape))]
    for i, j, k in apply_affine(
        np.linalg.inv(image.affine), np.reshape(metal, (-1, 3))
    ):
        across = np.hypot(x - i, y - j)
        units[np.hypot(across, z - k) < 1.8] = 15000
        rays = np.sin(9 * np.arctan2(y - j, x - i) + random.uniform(0, 6))
        streaks += rays * 1500 / (1 + across / 5) * (abs(z - k) < 2)
    units = ndimage.gaussian_filter(units + streaks, blur)
    units += noise * random.standard_normal(units.shape, "f4")
    return like(image, np.clip(units, -1024, 3071).astype(np.int16))


def passes(image, region):
    """Tell whether soft voxels' faces join the CSF to the scalp within a region."""
    labels = voxels(image)
    pieces, _ = ndimage.label(np.isin(labels, (3, 5)) & region)
    brain, air = (
        ndimage.binary_dilation(m) for m in (np.isin(labels, (1, 2)), labels == 0)
    )
    air &= ~ndimage.binary_erosion(ndimage.binary_fill_holes(labels > 0), iterations=2)
    return bool(np.intersect1d(pieces[brain], pieces[air]).any())


def grid_on_ball(radius, n=4, pitch=8.0):
    """Return n x n points in millimetres, at the top of a ball."""
    x, y = pitch * (np.mgrid[:n, :n].reshape(2, -1) - (n - 1) / 2)
    polar = np.hypot(x, y) / radius
    across = np.sinc(polar / np.pi)
    return np.column_stack([x * across, y * across, radius * np.cos(polar)])
