"""FreeSurfer's two label volumes, from the brain's parts and the cortex's surfaces."""

import numpy as np
from scipy.spatial import KDTree

from .._images.voxelization import dilated
from .classes import CEREBRUM, FLUID
from .cortex_atlas import cortex_atlas
from .freesurfer import CAVITY_LABEL

_LESION = 80  # "non-WM-hypointensities"
_FIRST_REGIONS = 1000, 2000
_SLIVER = np.full(3, 1.5)  # voxels, half the width of what a pial surface may leave out


def label_voxels(
    parts: np.ndarray,
    missing: np.ndarray,
    middle: np.ndarray,
    in_white: np.ndarray,
    in_pial: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``aseg`` and ``aparc+aseg``. The surfaces decide within the cerebrum.

    For each hemisphere, ``middle`` has the vertices at mid-depth, in voxels, and the
    last two mark what its surfaces enclose. Where brain is ``missing`` the parts stay.
    """
    is_grey, is_fluid = (
        np.isin(parts, CEREBRUM.cortex),
        np.isin(parts, (0, *FLUID.labels)),
    )
    aseg = np.where(is_grey | is_fluid, 0, parts).astype(np.int16)
    beyond = is_grey & ~in_pial.any(axis=0)
    aseg[beyond & dilated(~dilated(~beyond, _SLIVER), _SLIVER + 1)] = _LESION
    is_open = (is_grey | is_fluid | np.isin(parts, CEREBRUM.labels)) & ~missing
    for side in range(2):
        aseg[is_open & in_pial[side]] = CEREBRUM.cortex[side]
        aseg[is_open & in_white[side]] = CEREBRUM.labels[side]
    aseg[missing & is_grey] = _LESION
    aseg[missing & is_fluid & ((parts > 0) | in_pial.any(axis=0))] = CAVITY_LABEL
    return aseg, with_regions(aseg, middle, cortex_atlas().regions)


def with_regions(
    aseg: np.ndarray, vertices: np.ndarray, regions: np.ndarray
) -> np.ndarray:
    """Give each voxel of the cortex the region of its hemisphere's nearest vertex."""
    named = aseg.astype(np.int16)
    for side, first in enumerate(_FIRST_REGIONS):
        voxels = np.argwhere(aseg == CEREBRUM.cortex[side])
        nearest = KDTree(vertices[side]).query(voxels, eps=0.2)[1]
        named[tuple(voxels.T)] = first + regions[side][nearest].astype(int)
    return named
