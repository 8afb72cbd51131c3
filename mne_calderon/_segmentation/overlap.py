"""Whether labels lie on the head of the T1 that they are said to be of."""

import numpy as np
from mne.utils import warn
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._meshing.voxelization import filled
from .grids import bright_part, resampled, thinned

_CELLS = 64  # across the T1
_ASTRAY = 0.08  # of each of the two, outside the other
_REMEDY = "Check that both are of one scan, or register the labels to the T1 first."


def check_overlap(
    labels: np.ndarray, affine: np.ndarray, t1: np.ndarray, t1_affine: np.ndarray
) -> None:
    """Refuse labels that miss the T1, and warn of those that are displaced on it."""
    step = np.max(voxel_sizes(t1_affine) * t1.shape) / _CELLS
    (labels, affine), (t1, t1_affine) = (
        thinned(labels, affine, step),
        thinned(t1, t1_affine, step),
    )
    ours = labels != labels[0, 0, 0]
    if not ours.any():
        return
    theirs = filled(bright_part(np.nan_to_num(t1).astype(np.float32)))
    apart = 1e3 * np.linalg.norm(
        apply_affine(affine, ndimage.center_of_mass(ours))
        - apply_affine(t1_affine, ndimage.center_of_mass(theirs))
    )
    seen = resampled(np.ones_like(theirs), t1_affine, ours.shape, affine, order=0)
    if not seen[ours].any():
        raise HeadModelError(
            f"The labels lie {apart:.0f} mm from the head of t1 in scanner RAS, wholly "
            f"outside that image. {_REMEDY}"
        )
    # Either may lack the neck or the scalp; only a shift makes both stick out.
    astray = min(
        np.mean(~resampled(ndimage.binary_dilation(b), to_b, a.shape, to_a, order=0)[a])
        for a, to_a, b, to_b in (
            (ours, affine, theirs, t1_affine),
            (theirs, t1_affine, ours, affine),
        )
    )
    if astray > _ASTRAY and not (theirs.all() and seen[ours].mean() > 0.5):
        warn(
            "The labels and the head of t1 do not coincide: their centres are "
            f"{apart:.0f} mm apart, and at least {astray:.0%} of each is outside the "
            f"other. {_REMEDY}"
        )
