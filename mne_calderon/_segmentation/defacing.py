"""Where a scan hides the head, because it was cropped, blanked or blurred.

The network completes the head there, and says where it has done so.
"""

import numpy as np
from scipy import ndimage

from .._images.grids import doubled_box, finer, pooled
from .._images.voxelization import box_around, dilated, enclosed
from .network import Glance
from .tissues import CAVITY, OUTSIDE, SCALP, WHITE

# Sizes are in voxels of 2 mm, and brightnesses are relative to the white matter's.
_SPECK = 250  # what is hidden over less than 2 ml is seen well enough
_SMOOTH = 0.4  # of the white matter's texture; real tissues have about as much as that
_DARK = 0.15
_SMALLEST_BLUR = 2500
_FACE = 15  # in front of the brain's centre
_AT_THE_SKIN = 0.15  # the share of a blur that lies beside the air; a tongue has none
_BLUR_EDGE = np.full(3, 2.5)
_ROUNDING = 1.5  # mm, of a completed face


def blurred_face(image: np.ndarray, glance: Glance) -> np.ndarray:
    """Mark a face that was blurred for anonymity: a slab without a scanner's noise.

    It is far thicker than the skin that it hides, so the network must not see it.
    """
    white, cavity = (finer(glance.share(own)) for own in ((WHITE,), CAVITY))
    texture = pooled(abs(image - ndimage.uniform_filter(image, 3)), 2)
    texture, levels = ndimage.uniform_filter(texture, 2), pooled(image, 2)
    is_white, room = white > 0.8 * white.max(), cavity < 0.05
    bright = levels > _DARK * np.median(levels[is_white])
    smooth = texture < _SMOOTH * np.median(texture[is_white])
    pieces, _ = ndimage.label(smooth & bright & room)
    sizes = np.bincount(pieces.ravel())
    front = ndimage.center_of_mass(cavity)[1] + _FACE
    found = np.zeros(levels.shape, bool)
    for k in 1 + np.flatnonzero(sizes[1:] > _SMALLEST_BLUR):
        piece = pieces == k
        is_in_front = np.percentile(np.nonzero(piece)[1], 10) > front
        beside_air = dilated(~enclosed(bright, 3), _BLUR_EDGE)[piece]
        if is_in_front and beside_air.mean() > _AT_THE_SKIN:
            found |= dilated(piece, _BLUR_EDGE) & room
    return found.repeat(2, 0).repeat(2, 1).repeat(2, 2)


def hidden_part(labels: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Mark what the image hides, from the network's log odds of that at 2 mm."""
    odds = odds.astype(np.float32)
    pieces, _ = ndimage.label(
        (odds > 0) & enclosed(labels[::2, ::2, ::2] != OUTSIDE, 3)
    )
    kept = (np.bincount(pieces.ravel()) > _SPECK)[pieces] & (pieces > 0)
    hidden = np.zeros(labels.shape, bool)
    if kept.any():
        near = dilated(kept, np.full(3, 2))
        box = box_around(near)
        hidden[doubled_box(box)] = finer(np.where(near, odds, -abs(odds))[box]) > 0
    return hidden


def finish_face(labels: np.ndarray, image: np.ndarray, hidden: np.ndarray) -> None:
    """Round off what was completed, and end it where the scan ends; in place."""
    if not hidden.any():
        return
    box = box_around(dilated(hidden, np.full(3, 3)))
    own, unseen = labels[box], hidden[box]
    solid = ndimage.gaussian_filter(np.float32(own != OUTSIDE), _ROUNDING) > 0.5
    own[unseen & ~solid], own[unseen & solid & (own == OUTSIDE)] = OUTSIDE, SCALP
    seen = (labels != OUTSIDE) & ~hidden & (image > _DARK)
    labels[..., : seen.any(axis=(0, 1)).argmax()] = OUTSIDE
