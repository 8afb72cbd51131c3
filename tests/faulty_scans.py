"""What scanners do to a T1, by other means than those of the training.

Each function takes voxels of 1 mm in RAS order, whose white matter is near 1.
"""

import numpy as np
from scipy import ndimage


def _head(image):
    """Mark the head roughly, with its sinuses and its skull."""
    bright = ndimage.uniform_filter(image[::2, ::2, ::2], 2) > 0.25
    pieces = ndimage.label(ndimage.binary_dilation(bright))[0]
    head = pieces == np.bincount(pieces[pieces > 0]).argmax()
    for k in range(head.shape[2]):
        head[..., k] = ndimage.binary_fill_holes(head[..., k])
    return ndimage.binary_erosion(head)


def mp2rage(image, fluid, seed=0):
    """Return the ratio of two noisy complex images (Marques et al. 2010), in 12 bits.

    The second image is as bright as the T1, less its bone, and bright in the fluid too.
    """
    rng = np.random.default_rng(seed)
    uniform = np.clip(image / 1.25, 0.02, 0.98) - 0.5
    second = np.minimum(2 * np.maximum(image - 0.17, 0), 1) + 0.5 * fluid
    first = second * np.tan(np.arcsin(2 * uniform) / 2)
    noise = 0.025 * rng.standard_normal((4, *image.shape), np.float32)
    first, second = first + noise[0] + 1j * noise[1], second + noise[2] + 1j * noise[3]
    ratio = (first.conj() * second).real / (abs(first) ** 2 + abs(second) ** 2)
    return np.rint(4095 * (ratio + 0.5)).astype(np.int16)


def loose_mask(image, millimetres=6):
    """Return a mask around the head."""
    mask = ndimage.distance_transform_edt(~_head(image)) <= millimetres / 2
    return mask[np.ix_(*(np.arange(n) // 2 for n in image.shape))]


def wrapped(image, overlap=4, slices=24):
    """Fold the neck's lowest slices onto the vertex, as a short field of view does."""
    heights = 2 * np.flatnonzero(_head(image).any(axis=(0, 1)))
    low, start = heights[0] + 2, heights[-1] + 2 - overlap
    out = np.pad(image, [(0, 0), (0, 0), (0, slices)])
    out[..., start : start + slices] += image[..., low : low + slices]
    out[..., start + slices :] = 0
    return out[..., : max(start + slices, image.shape[2])]


def ghosted(image, share=0.15):
    """Add two ghosts along the phase axis, as movement makes them."""
    return image + share * (np.roll(image, 23, 1) + np.roll(image, -61, 1)) / 1.5


def with_lesion(image, lesion, brightness, seed=0):
    """Fill the voxels of a mask with fluid or a tumour, of an uneven brightness."""
    rng = np.random.default_rng(seed)
    share = ndimage.gaussian_filter(np.float32(lesion), 0.8)
    texture = ndimage.gaussian_filter(rng.standard_normal(image.shape, np.float32), 2)
    inside = brightness * (1 + 0.08 * texture / texture.std())
    inside += 0.02 * rng.standard_normal(image.shape, np.float32)
    return abs(image + share * (inside - image))
