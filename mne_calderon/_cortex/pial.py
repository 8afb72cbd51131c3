"""The pial surface, grown from the white one until it meets CSF or another bank."""

import numpy as np
from scipy import ndimage

from .._runtime.threads import stop_if_cancelled
from .mesh import Mesh, dots, lengths, unit
from .sampling import sampled, slopes
from .untangling import thinnest_pial

_THINNEST, _THICKEST = 1.2, 4.5  # of a real cortex
_STEP, _STEPS = 0.35, 14
_RIDGE = 0.3, 0.7  # the distance's slope outward, where growth stops and where it slows
_BLUR = 0.8  # of the distance
_EVENING, _SMOOTHING = 0.3, 0.1  # of each step, along the surface and across it


def distance_from(inside: np.ndarray) -> np.ndarray:
    """Return a smooth distance from the voxels within the white surfaces."""
    distance = ndimage.distance_transform_edt(~inside).astype(np.float32)
    return ndimage.gaussian_filter(distance, _BLUR)


def grow_pial(
    mesh: Mesh,
    white: np.ndarray,
    is_cortex: np.ndarray,
    brain: np.ndarray,
    distance: np.ndarray,
) -> np.ndarray:
    """Grow outward while the share of ``brain`` is over a half, and return each step.

    The `distance_from` the white matter has a ridge in the middle of each sulcus, where
    the two banks stop even if no CSF is seen between them.
    """
    freedom = np.minimum(2 * mesh.blurred(1.0 * is_cortex, 4), 1)[:, None] ** 2
    pial = thinnest_pial(mesh, white)
    growth = np.empty((_STEPS, *white.shape))
    for step in range(_STEPS):
        stop_if_cancelled()
        normals, slope = mesh.normals(pial), slopes(distance, pial)
        thickness = lengths(pial - white)
        room = (dots(normals, slope) - _RIDGE[0]) / np.ptp(_RIDGE)
        limits = 4 * sampled(brain, pial) - 2, room, _THICKEST - thickness
        speed = np.maximum(np.min(limits, axis=0), 2 * (_THINNEST - thickness))
        moves = _STEP * np.clip(speed, -1, 1)[:, None] * unit(normals + slope)
        moved = mesh.relaxed(pial + mesh.blurred(moves), _EVENING, _SMOOTHING)
        growth[step] = pial = pial + freedom * (moved - pial)
    return growth
