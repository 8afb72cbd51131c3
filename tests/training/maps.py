"""The label maps of whole heads, tidied, and the tissues that are learnt from them.

They are the training maps of SynthSeg (Billot et al. 2023), and have no images.
"""

from enum import IntEnum
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from mne_calderon._segmentation import tissues

# Never trained or tuned on. One of each kind of scan that the maps came from.
LEFT_OUT = ("06", "09", "17")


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
TISSUE_OF_KIND = np.full(len(Kind), tissues.SCALP, np.uint8)
TISSUE_OF_KIND[[Kind.AIR, Kind.COMPACT, Kind.SPONGY]] = (
    tissues.OUTSIDE,
    tissues.COMPACT_BONE,
    tissues.SPONGY_BONE,
)
TISSUE_OF_KIND[Kind.CSF : Kind.GREY] = tissues.CSF
TISSUE_OF_KIND[Kind.GREY : Kind.WHITE] = tissues.GREY
TISSUE_OF_KIND[Kind.WHITE :] = tissues.WHITE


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

    to_fluid = distance_to(kinds >= Kind.CSF)
    inside = (to_fluid < distance_to(kinds == Kind.SOFT)) & (
        distance_to(kinds >= Kind.GREY) < 12
    )
    kinds[(kinds == Kind.VESSEL) & inside] = Kind.SINUS
    kinds[(kinds == Kind.AIR) & (to_fluid < 1.5) & _above_the_cut(kinds)] = Kind.COMPACT
    behind_eyes = ndimage.binary_dilation(np.isin(labels, (508, 530)), iterations=6)
    kinds[(kinds == Kind.SOFT) & behind_eyes] = Kind.ORBIT
    return nib.Nifti1Image(kinds, image.affine)


def _above_the_cut(kinds: np.ndarray) -> np.ndarray:
    first = np.flatnonzero(kinds.any((0, 1)))[0]
    return np.arange(kinds.shape[2]) > first + 3


def distance_to(mask: np.ndarray) -> np.ndarray:
    """Return each voxel's distance from a mask, in voxels."""
    return ndimage.distance_transform_edt(~mask).astype(np.float32)
