"""The label maps of whole heads, tidied, and the tissues that are learnt from them.

They are the training maps of SynthSeg (Billot et al. 2023), and have no images.
"""

from enum import IntEnum
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

# Never trained or tuned on. One of each kind of scan that the maps came from.
LEFT_OUT = ("06", "09", "17")
STEPS_PER_MM = 8  # of the stored distances


class Kind(IntEnum):
    """What has a brightness of its own in a T1."""

    AIR = 0
    SOFT = 1
    ORBIT = 2
    MUCOSA = 3
    EYE = 4
    VESSEL = 5
    COMPACT = 6
    SPONGY = 7
    CSF = 8
    SINUS = 9  # a vessel inside the skull
    PLEXUS = 10
    GREY = 11
    NUCLEUS = 12
    PALLIDUM = 13
    WHITE = 14
    LESION = 15


_LABELS = {
    Kind.AIR: (0, 501),
    Kind.MUCOSA: (508, 509, 530),
    Kind.EYE: (506,),
    Kind.VESSEL: (502, 514),
    Kind.COMPACT: (515,),
    Kind.SPONGY: (516,),
    Kind.CSF: (4, 5, 14, 15, 24, 43, 44, 72),
    Kind.PLEXUS: (30, 62, 136, 137, 163, 164),
    Kind.GREY: (3, 8, 11, 17, 18, 26, 42, 47, 50, 53, 54, 58),
    Kind.NUCLEUS: (10, 12, 49, 51),
    Kind.PALLIDUM: (13, 28, 52, 60),
    Kind.WHITE: (2, 7, 16, 41, 46, 85, 512),
    Kind.LESION: (25, 57),
}
# The network's class of each kind: air, scalp, compact, spongy, CSF, grey, white.
CLASS_OF_KIND = np.array([0, 1, 1, 1, 1, 1, 2, 3, 4, 4, 4, 5, 5, 5, 6, 6], np.uint8)


def read_kinds(path: Path) -> nib.Nifti1Image:
    """Read a map as an image of ``Kind``, in RAS order and without its specks."""
    image = nib.as_closest_canonical(nib.load(path))
    labels = np.asarray(image.dataobj).astype(np.int16)
    table = np.full(labels.max() + 1000, Kind.SOFT, np.uint8)
    for kind, numbers in _LABELS.items():
        table[list(numbers)] = kind
    kinds = np.ascontiguousarray(table[labels])

    pieces = ndimage.label(kinds != Kind.AIR)[0]
    kinds[pieces != np.bincount(pieces.ravel())[1:].argmax() + 1] = Kind.AIR
    # Some maps call the darkest voxels of bone and CSF air.
    pieces = ndimage.label(kinds == Kind.AIR)[0]
    specks = (np.bincount(pieces.ravel()) < 100)[pieces] & (kinds == Kind.AIR)
    nearest = ndimage.distance_transform_edt(
        specks, return_distances=False, return_indices=True
    )
    kinds = kinds[tuple(nearest)]

    to_fluid = _distance_to(kinds >= Kind.CSF)
    inside = (to_fluid < _distance_to(kinds == Kind.SOFT)) & (
        _distance_to(kinds >= Kind.GREY) < 12
    )
    kinds[(kinds == Kind.VESSEL) & inside] = Kind.SINUS
    kinds[(kinds == Kind.AIR) & (to_fluid < 1.5) & _above_the_cut(kinds)] = Kind.COMPACT
    behind_eyes = ndimage.binary_dilation(np.isin(labels, (508, 530)), iterations=6)
    kinds[(kinds == Kind.SOFT) & behind_eyes] = Kind.ORBIT
    return nib.Nifti1Image(kinds, image.affine)


def with_depths(kinds: np.ndarray) -> np.ndarray:
    """Stack a map with the signed distances by which its layers are redrawn.

    The last axis has the kind, the depth under the skin, the depth in the bone, and
    the distance from the cranial cavity.
    """
    head = kinds != Kind.AIR
    # Closed, so that the sinuses have no skin, and continued where the scan is cut.
    solid = _distance_to(_distance_to(head) > 6) > 6
    solid = ndimage.binary_fill_holes(solid | head)
    first = np.flatnonzero(head.any((0, 1)))[0] + 3
    solid[..., :first] = solid[..., first, None]
    bone = (kinds == Kind.COMPACT) | (kinds == Kind.SPONGY)
    depths = _depth_in(solid), _depth_in(bone), -_depth_in(kinds >= Kind.CSF)
    depths[0][..., : first - 3] = -np.inf
    stored = [np.clip(np.rint(d * STEPS_PER_MM), -127, 127) for d in depths]
    return np.stack([kinds, *stored], -1).astype(np.int8)


def _above_the_cut(kinds: np.ndarray) -> np.ndarray:
    first = np.flatnonzero(kinds.any((0, 1)))[0]
    return np.arange(kinds.shape[2]) > first + 3


def _distance_to(mask: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~mask).astype(np.float32)


def _depth_in(mask: np.ndarray) -> np.ndarray:
    depth = np.where(mask, _distance_to(~mask) - 0.5, 0.5 - _distance_to(mask))
    return ndimage.gaussian_filter(depth, 0.6)
