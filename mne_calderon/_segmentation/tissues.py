"""The labels in which every source of anatomy ends. They are SimNIBS's."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._runtime.messages import listed

OUTSIDE, WHITE, GREY, CSF, BONE, SCALP = range(6)
COMPACT_BONE, SPONGY_BONE = 7, 8
BRAIN = WHITE, GREY
CAVITY = *BRAIN, CSF
SKULL = BONE, COMPACT_BONE, SPONGY_BONE


class Segmentation(NamedTuple):
    """A label in each voxel, and where the voxels are."""

    labels: np.ndarray  # (n_x, n_y, n_z), uint8
    affine: np.ndarray  # from a voxel's indices to metres

    def mask(self, tissues: tuple[int, ...]) -> np.ndarray:
        """Mark the voxels of some tissues."""
        table = np.zeros(256, bool)
        table[list(tissues)] = True
        return table[self.labels]

    def millilitres(self, tissues: tuple[int, ...]) -> float:
        """Return the volume of some tissues together."""
        voxel = 1e6 * abs(np.linalg.det(self.affine))
        return float(voxel * np.count_nonzero(self.mask(tissues)))

    def centre(self) -> np.ndarray:
        """Return the centroid of the cranial cavity."""
        return apply_affine(self.affine, np.argwhere(self.mask(CAVITY)).mean(axis=0))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the labels at (..., 3) points."""
        indices = np.moveaxis(apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        return ndimage.map_coordinates(self.labels, indices, order=0)


def check_labels(labels: np.ndarray, name: str) -> np.ndarray:
    """Return labels that a user may have edited, if they are still a head's."""
    known = OUTSIDE, *CAVITY, SCALP, *SKULL
    if (unknown := np.setdiff1d(labels, known)).size or not np.isin(
        labels, BRAIN
    ).any():
        raise HeadModelError(
            f"{name} must have a brain, and only the labels {sorted(known)}, but has "
            f"{listed(unknown.tolist()) if unknown.size else 'no brain'}. Correct it, "
            "or give other tissues to make_head_from_labels."
        )
    return labels.astype(np.uint8)
