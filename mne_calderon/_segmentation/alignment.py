"""The affine transform from a segmented brain to fsaverage's, which is MNI305."""

from functools import cache
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from .._images.grids import pooled, pooled_affine
from .network import DATA
from .tissues import BRAIN, WHITE, Segmentation

ATLAS = DATA / "fsaverage_brain.npz"
_PITCHES = 0.0, -0.5, 0.5  # radians; a head nods much further than it turns


class BrainMaps(NamedTuple):
    """The shares of brain and of white matter in voxels of 4 mm."""

    shares: np.ndarray  # (2, n_x, n_y, n_z)
    affine: np.ndarray

    @classmethod
    def of(cls, segmentation: Segmentation) -> "BrainMaps":
        """Pool labels that are in voxels of 1 mm."""
        shares = [pooled(segmentation.mask(own), 4) for own in (BRAIN, (WHITE,))]
        return cls(np.array(shares), pooled_affine(segmentation.affine, 4))

    def blurred(self, voxels: float) -> np.ndarray:
        """Return the shares without the folds, which no two brains have alike."""
        return ndimage.gaussian_filter(self.shares, (0, *[voxels] * 3), mode="constant")

    def centre_and_size(self) -> tuple[np.ndarray, float]:
        """Return the brain's centroid and the side of a cube of its volume."""
        brain = self.shares[0]
        volume = brain.sum() * abs(np.linalg.det(self.affine))
        return apply_affine(self.affine, ndimage.center_of_mass(brain)), np.cbrt(volume)


class Alignment(NamedTuple):
    """Where a brain lies, and how much it is like one."""

    to_mni: np.ndarray  # (4, 4), in metres
    likeness: float  # the correlation of the blurred maps


@cache
def atlas() -> BrainMaps:
    """Return fsaverage's maps."""
    with np.load(ATLAS) as file:
        return BrainMaps(file["shares"] / np.float32(255), file["affine"])


def align(segmentation: Segmentation) -> Alignment:
    """Align labels that are in voxels of 1 mm."""
    return align_maps(BrainMaps.of(segmentation))


def align_maps(own: BrainMaps) -> Alignment:
    """Fit 12 parameters, on maps that are blurred less and less."""
    theirs = atlas()
    (centre, size), (origin, usual) = own.centre_and_size(), theirs.centre_and_size()
    to_voxels = np.linalg.inv(own.affine)

    def from_mni(parameters: np.ndarray) -> np.ndarray:
        linear = parameters[:9].reshape(3, 3)
        return from_matvec(linear, centre + usual * parameters[9:] - linear @ origin)

    def misfit(
        parameters: np.ndarray, maps: np.ndarray, points: np.ndarray, goal: np.ndarray
    ) -> np.ndarray:
        at = apply_affine(to_voxels @ from_mni(parameters), points).T
        found = np.array([ndimage.map_coordinates(m, at, float, 1) for m in maps])
        return (_standardised(found) - goal).ravel()

    turns = (Rotation.from_rotvec([pitch, 0, 0]).as_matrix() for pitch in _PITCHES)
    starts = [np.append(size / usual * turn, np.zeros(3)) for turn in turns]
    for blur, step in (2.0, 3), (1.2, 2):
        maps, goal = own.blurred(blur), theirs.blurred(blur)[:, ::step, ::step, ::step]
        near = goal[0] > 0.002
        points = apply_affine(theirs.affine, step * np.argwhere(near))
        goal = _standardised(goal[:, near])
        fits = (
            least_squares(misfit, x, ftol=1e-4, max_nfev=20, args=(maps, points, goal))
            for x in starts
        )
        best = min(fits, key=lambda fit: fit.cost)
        starts = [best.x]
    return Alignment(np.linalg.inv(from_mni(best.x)), 1 - best.cost / 2)


def _standardised(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12)
