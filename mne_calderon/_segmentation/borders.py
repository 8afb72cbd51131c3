"""The cortex's two borders, moved to where the image has them.

The network learnt from tissues of nearly even brightness. In real scans it takes thin
white matter for grey, and the dim outside of the cortex for CSF.
"""

import numpy as np
from scipy import ndimage

from .._images.grids import pooled
from .._images.voxelization import box_around
from .tissues import BRAIN, CSF, GREY, WHITE

_CUBE = 4  # voxels
_CORTEX_FROM = 0.4  # of the way from the brightness of CSF to that of grey matter


def fit_borders(labels: np.ndarray, image: np.ndarray) -> None:
    """Relabel, in place, the voxels of 1 mm that lie along the cortex's borders."""
    box = box_around(np.isin(labels, BRAIN))
    labels, image = labels[box], image[box]
    is_white, is_grey, is_csf = (labels == own for own in (WHITE, GREY, CSF))
    white, grey = local_level(image, is_white), local_level(image, is_grey)
    csf = np.median(image[is_csf])
    image = ndimage.gaussian_filter(image, 0.5)

    # The neighbours' vote is 1 deep in a tissue, and no brightness overrules that.
    vote = ndimage.gaussian_filter(np.float32(is_white) - is_grey, 0.8)
    evidence = (2 * image - white - grey) / np.maximum(white - grey, 0.1)
    whiter = vote + np.clip(2 * evidence, -0.999, 0.999) > 0
    labels[is_grey & whiter], labels[is_white & ~whiter] = WHITE, GREY
    bright = image > csf + _CORTEX_FROM * (grey - csf)
    labels[is_csf & bright & ndimage.binary_dilation(is_grey)] = GREY


def local_level(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the mean brightness of a tissue within a centimetre or so."""
    total, weight = (
        ndimage.gaussian_filter(pooled(np.pad(own, (0, _CUBE)), _CUBE), 1.2)
        for own in (image * mask, mask)
    )
    level = (total + 1e-4 * image[mask].mean()) / (weight + 1e-4)
    return level[np.ix_(*(np.arange(n) // _CUBE for n in image.shape))]
