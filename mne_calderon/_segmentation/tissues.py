"""The labels in which every source of anatomy ends. They are SimNIBS's."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._runtime.messages import listed

OUTSIDE, WHITE, GREY, CSF, BONE, SCALP = range(6)
COMPACT_BONE, SPONGY_BONE = 7, 8
FAT = 12  # the last of SimNIBS's own
INSULATOR = 20
BRAIN = WHITE, GREY
CAVITY = *BRAIN, CSF
SKULL = BONE, COMPACT_BONE, SPONGY_BONE


class Segmentation(NamedTuple):
    """A label in each voxel, and where the voxels are."""

    labels: np.ndarray  # (n_x, n_y, n_z), whole numbers
    affine: np.ndarray  # from a voxel's indices to metres

    def mask(self, tissues: tuple[int, ...]) -> np.ndarray:
        """Mark the voxels of some tissues."""
        table = np.zeros(256, bool)
        table[list(tissues)] = True
        return table.take(self.labels, mode="clip")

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


def require_brain(labels: np.ndarray, name: str) -> np.ndarray:
    """Return labels, unless they cannot be a head's in this numbering."""
    soft = np.isin(labels, (SCALP, *SKULL)).any()
    edges = labels[::4, ::4, ::4] != OUTSIDE
    edges &= ~ndimage.binary_erosion(edges)
    if not np.isin(labels, BRAIN).any():
        fault = "has no brain"
    elif not soft or np.isin(labels[::4, ::4, ::4][edges], BRAIN).mean() > 0.5:
        fault = "has the brain's labels on the outside"
    else:
        return labels
    raise HeadModelError(
        f"{name} {fault}. Give SimNIBS's numbering, as segment_subject does: 1 white, "
        "2 grey, 3 CSF, 4, 7 and 8 bone, and 5 scalp."
    )


def check_labels(labels: np.ndarray, name: str) -> np.ndarray:
    """Return a subject's stored labels, which a user may have edited."""
    known = OUTSIDE, *CAVITY, SCALP, *SKULL
    if (unknown := np.setdiff1d(labels, known)).size:
        raise HeadModelError(
            f"{name} must have only the labels {sorted(known)}, but has "
            f"{listed(unknown.tolist())}. Correct it, or give it as labels."
        )
    return require_brain(labels, name).astype(np.uint8)
