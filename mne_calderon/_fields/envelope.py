"""The brain's envelope, which a grid fills: the brain with its sulci and ventricles."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial import KDTree

from .._geometry.boundaries import outline
from .._geometry.head import Head, conductivity_of, locate, per_head
from .._images.voxelization import box_around, dilated, filled, voxels_inside
from .medial_wall import linings

_VOXELS_ACROSS = 85  # the brain's length, so 2 mm each in an adult
# In those voxels. A gap under twice the first is a sulcus, and a wider one is outside.
_BRIDGE = 4.0
# How far outside the brain a grid has points, so that its cells cover the cortex, and
# how far it is interpolated, so that a morph finds values at another brain's surface.
_GRID_MARGIN, _IMAGE_MARGIN = 0.5, 1.5
_RESECTED_RIM = 3e-3  # metres; near a cavity's wall, some of its cortex counts as kept


class Envelope(NamedTuple):
    """The depth under the envelope, and the tissues in it that a grid may fill."""

    depths: np.ndarray  # (n_x, n_y, n_z), in voxels; negative outside
    affine: np.ndarray  # from a voxel's indices to metres
    tissues: tuple[int, ...]  # those of the sources, the white matter and the CSF

    @property
    def corners(self) -> np.ndarray:
        """The lowest and the highest corner of a box around all that it `covers`."""
        box = box_around(self.depths >= -_IMAGE_MARGIN)
        ends = [[side.start - 1 for side in box], [side.stop for side in box]]
        return apply_affine(self.affine, ends)

    def covers(self, points: np.ndarray, margin: float = _IMAGE_MARGIN) -> np.ndarray:
        """Tell which (n, 3) points lie in it, or up to so many voxels outside."""
        indices = apply_affine(np.linalg.inv(self.affine), points).T
        depths = ndimage.map_coordinates(self.depths, indices, order=1, mode="nearest")
        return depths >= -margin


@per_head
def envelope_of(head: Head) -> Envelope:
    """Close the source tissues of a head from an MRI, and fill what they surround."""
    anatomy, brain = head.anatomy, outline(head, head.sources_in)
    assert anatomy is not None
    beside = linings(head, anatomy.cortex or head.sources_in)
    soft = [k for k in beside if conductivity_of(head, k) and k not in anatomy.skull]
    tissues = tuple(sorted({*head.sources_in, *soft}))

    low, high = brain.vertices.min(axis=0), brain.vertices.max(axis=0)
    side, rim = (high - low).max() / _VOXELS_ACROSS, _BRIDGE + 2
    shape = tuple(np.ceil((high - low) / side + 2 * rim + 1).astype(int).tolist())
    affine = from_matvec(side * np.eye(3), low - rim * side)
    solid = voxels_inside(brain, shape, affine)
    wide = filled(dilated(solid, np.full(3, _BRIDGE)))
    depths = ndimage.distance_transform_edt(wide).astype(np.float32) - _BRIDGE

    allowed = voxels_inside(outline(head, tissues), shape, affine)
    if len(lost := anatomy.white[np.isnan(anatomy.middle[:, 0])]):
        # A resection is no ventricle, however closed it is.
        gaps = allowed & ~solid
        points = apply_affine(affine, np.argwhere(gaps))
        to_cortex = anatomy.white_tree.query(points)[0]
        allowed[gaps] = KDTree(lost).query(points)[0] > to_cortex + _RESECTED_RIM
    depths[~dilated(allowed, np.ones(3))] = -_BRIDGE
    return Envelope(depths, affine, tissues)


def in_envelope(head: Head, points: np.ndarray) -> np.ndarray:
    """Tell which points a grid has: none in bone, a lesion or the CSF far outside."""
    envelope, found = envelope_of(head), locate(head, points)
    between = np.isin(found, envelope.tissues) & envelope.covers(points, _GRID_MARGIN)
    return between | np.isin(found, head.sources_in)
