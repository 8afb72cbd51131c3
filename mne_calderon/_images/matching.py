"""Whether two volumes are of one scan, and whether labels are of a scan."""

import hashlib

import numpy as np
from nibabel.affines import voxel_sizes

from .files import Volume
from .grids import antialiased, in_ras_order, pooled, resampled, shifted
from .voxelization import box_around

_CUBE = 8  # voxels; over so few, a scan's bias is nearly constant
# Of the brain's mean brightness. One scan gives up to 0.01, and another person's 0.2.
_MOST_MISFIT = 0.04
_SATURATED = 255  # as vessels may be, with a contrast agent
_ACROSS_BORDER = 3e-3  # metres
# The share of pairs that agree is over 0.98 for the right scan, and 0.53 for another.
_LEAST_AGREEMENT = 0.7
_FEWEST_PAIRS = 1000


def digest_of_volume(volume: Volume) -> str:
    """Return a text that depends on the content, and not on the format or the order."""
    voxels, affine = in_ras_order(volume.voxels, volume.affine)
    digest = hashlib.sha256(np.ascontiguousarray(voxels, "<f4").data)
    place = np.rint(1e5 * affine).astype(int).tolist()  # to a hundredth of a millimetre
    digest.update(ascii([list(map(int, voxels.shape)), place]).encode())
    return digest.hexdigest()


def is_cut_from(brain: Volume, scan: Volume) -> bool:
    """Tell whether a brain, with 0 around it, is a scan's own but for scale and bias.

    In each small cube, the one must be a linear function of the other. Another scan of
    the same person differs by more than that, in its noise or where it was operated.
    """
    inside = (brain.voxels > 0) & (brain.voxels != _SATURATED)
    if not inside.any():
        return False
    theirs = _over_box(inside, brain.affine, scan)
    box = box_around(inside)
    ours, inside = brain.voxels[box].astype(np.float32), inside[box]
    ours /= ours[inside].mean()
    theirs = (theirs - theirs[inside].mean()) / (theirs[inside].std() or 1)
    share = pooled(inside, _CUBE)
    x, y, xx, xy, yy = (
        pooled(inside * values, _CUBE)[share > 0.5] / share[share > 0.5]
        for values in (theirs, ours, theirs**2, theirs * ours, ours**2)
    )
    explained = np.maximum(xy - x * y, 0) ** 2 / (xx - x**2 + 1e-4)
    return bool(np.all(yy - y**2 - explained < _MOST_MISFIT**2))


def contradicts(
    scan: Volume, white: np.ndarray, grey: np.ndarray, affine: np.ndarray
) -> bool:
    """Tell whether a scan has no edge where masks of white and grey matter meet."""
    if not (white.any() and grey.any()):
        return False
    values, box = _over_box(white | grey, affine, scan), box_around(white | grey)
    rounding = 1e-3 * np.abs(values).mean()
    brighter = darker = 0
    for axis, side in enumerate(voxel_sizes(affine)):
        step = max(round(_ACROSS_BORDER / side), 1)
        w, g, v = (np.moveaxis(own, axis, 0) for own in (white[box], grey[box], values))
        rises = v[step:] - v[:-step]
        gaps = np.append(rises[g[:-step] & w[step:]], -rises[w[:-step] & g[step:]])
        brighter += int(np.count_nonzero(gaps > rounding))
        darker += int(np.count_nonzero(gaps < -rounding))
    # Either may be the brighter: in an infant it is the grey matter.
    n_pairs = brighter + darker
    return (
        n_pairs > _FEWEST_PAIRS and max(brighter, darker) < _LEAST_AGREEMENT * n_pairs
    )


def _over_box(mask: np.ndarray, affine: np.ndarray, scan: Volume) -> np.ndarray:
    """Return a scan's values in the voxels of the box around a mask."""
    box = box_around(mask)
    voxels = np.nan_to_num(scan.voxels.astype(np.float32), posinf=0, neginf=0)
    target = shifted(affine, [part.start for part in box])
    voxels = antialiased(voxels, scan.affine)
    return resampled(voxels, scan.affine, mask[box].shape, target, order=1)
