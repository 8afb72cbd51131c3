"""Images and labels on other voxels."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from scipy import ndimage

from .._runtime.threads import chunks, parallel_map

SIDE = 256
SHAPE = SIDE, SIDE, SIDE
# FreeSurfer's conformed voxels, in the order right, anterior, superior.
CONFORMED = from_matvec(1e-3 * np.eye(3), [-0.127, -0.128, -0.127])
_HEADROOM = 4e-3
_CRANIUM = 0.15  # metres from the top of the head


def shifted(affine: np.ndarray, corner: np.ndarray | list[int]) -> np.ndarray:
    """Return the affine of a volume that starts at some voxel of another."""
    shift = np.eye(4)
    shift[:3, 3] = corner
    return affine @ shift


def in_ras_order(
    voxels: np.ndarray, affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same volume, with axes that run right, forward and up."""
    turn = io_orientation(affine)
    return apply_orientation(voxels, turn), affine @ inv_ornt_aff(turn, voxels.shape)


def resampled(
    voxels: np.ndarray,
    affine: np.ndarray,
    shape: tuple[int, ...],
    target: np.ndarray,
    order: int,
) -> np.ndarray:
    """Return the nearest (order 0) or interpolated (1) values on another grid."""
    out = np.empty(shape, np.float32 if order else voxels.dtype)
    # Affines are stored in float32, which must not blur a grid that matches.
    between = np.round(np.linalg.solve(affine, target), 4)
    if (between == np.rint(between)).all() and _is_reordering(between[:3, :3]):
        return _copied(voxels, between.astype(int), out)

    def fill(part: slice) -> None:
        own = shifted(between, [part.start, 0, 0])
        ndimage.affine_transform(
            voxels, own, output=out[part], order=order, mode="grid-constant"
        )

    parallel_map(fill, chunks(shape[0], 16))
    return out


def _is_reordering(linear: np.ndarray) -> bool:
    return bool((linear @ linear.T == np.eye(3)).all())


def _copied(voxels: np.ndarray, between: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill a grid whose voxels are another's, in any order; that is far quicker."""
    axes = abs(between[:3, :3]).argmax(axis=0)
    voxels, taken, filled = voxels.transpose(axes), [], []
    for k, axis in enumerate(axes):
        first = between[axis, 3]
        if between[axis, k] < 0:
            voxels, first = np.flip(voxels, k), voxels.shape[k] - 1 - first
        start, stop = np.clip([-first, voxels.shape[k] - first], 0, out.shape[k])
        taken.append(slice(start + first, stop + first))
        filled.append(slice(start, stop))
    out[:] = 0
    out[tuple(filled)] = voxels[tuple(taken)]
    return out


def conformed(voxels: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an image in 256 cubed voxels of 1 mm around the origin, and their affine.

    The grid moves by up to half a voxel to meet the image's own, which spares a blur,
    and further if it would cut the cranium.
    """
    target = CONFORMED.copy()
    target[:3, 3] += _shift_to_hold_the_head(voxels, affine)
    between = np.linalg.solve(target, affine)
    aligned = np.isclose(abs(between[:3, :3]), 1, rtol=0, atol=1e-4).any(axis=1)
    apart = between[:3, 3] - np.floor(between[:3, 3] + 0.49)
    target[:3, 3] += 1e-3 * apart * aligned * (abs(apart) > 1e-3)
    voxels = antialiased(voxels, affine)
    return resampled(voxels, affine, SHAPE, target, order=1), target


def antialiased(voxels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Average small voxels, whose noise a grid of 1 mm would otherwise keep whole."""
    ratios = 1e-3 / voxel_sizes(affine)
    if ratios.max() <= 1.3:
        return voxels
    return ndimage.gaussian_filter(voxels, np.maximum(ratios - 1, 0) / 2)


def _shift_to_hold_the_head(voxels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    sparse, to_points = thinned(voxels, affine, 4e-3)
    points = apply_affine(to_points, np.argwhere(bright_part(sparse)))
    points = points[points[:, 2] > points[:, 2].max() - _CRANIUM]
    low, high = points.min(axis=0) - _HEADROOM, points.max(axis=0) + _HEADROOM
    corners = apply_affine(
        affine, np.argwhere(np.ones((2, 2, 2))) * (np.array(voxels.shape) - 1)
    )
    first, last = apply_affine(CONFORMED, [[0] * 3, [SIDE - 1] * 3])
    # An image that fits, or nearly, stays where FreeSurfer would have it.
    over = np.maximum(np.minimum(high, corners.max(axis=0) - 2e-3) - last, 0)
    under = np.minimum(np.maximum(low, corners.min(axis=0) + 2e-3) - first, 0)
    return np.round(over + under, 3)


def centred(labels: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pad labels to a cube around the origin, which makes that their surface RAS's."""
    labels, affine = in_ras_order(labels, affine)
    # The origin is at half the shape in FreeSurfer's order, in which x and z run back.
    middle = np.round(2 * np.linalg.inv(affine)[:3, 3]) / 2 + [1, 0, 1]
    half = np.ceil(max(middle.max(), np.max(labels.shape - middle), SIDE / 2 - 0.5))
    before = np.floor(half - middle).astype(int)
    after = (2 * (before + middle)).astype(int) - before - labels.shape
    return np.pad(labels, np.column_stack([before, np.maximum(after, 0)])), shifted(
        affine, -before
    )


def thinned(
    voxels: np.ndarray, affine: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the voxels that lie about a step apart, and their affine."""
    x, y, z = np.maximum(np.rint(step / voxel_sizes(affine)), 1).astype(int)
    return voxels[::x, ::y, ::z], affine @ np.diag([x, y, z, 1])


def bright_part(coarse: np.ndarray) -> np.ndarray:
    """Mark, roughly, the head in an image of large voxels."""
    smooth = ndimage.uniform_filter(coarse, 3)
    level = smooth.mean()
    for _ in range(4):  # between the background and the tissues
        above = smooth > level
        if above.all() or not above.any():
            return np.ones(coarse.shape, bool)
        level = 0.65 * smooth[~above].mean() + 0.35 * np.median(smooth[above])
    return largest_piece(above)


def largest_piece(mask: np.ndarray) -> np.ndarray:
    """Keep the most voxels that are joined by their faces."""
    pieces, count = ndimage.label(mask)
    if count < 2:
        return mask
    return pieces == np.bincount(pieces[mask]).argmax()


def pooled(voxels: np.ndarray, factor: int) -> np.ndarray:
    """Return the means of cubes of voxels."""
    x, y, z = (n // factor for n in voxels.shape)
    cubes = voxels[: x * factor, : y * factor, : z * factor]
    cubes = cubes.reshape(x, factor, y, factor, z, factor)
    sums = cubes.sum(axis=1, dtype=np.float32).sum(axis=2).sum(axis=3)
    return sums / np.float32(factor**3)


def finer(voxels: np.ndarray) -> np.ndarray:
    """Interpolate linearly to voxels of half the size."""
    for axis in range(3):
        voxels = ndimage.convolve1d(voxels.repeat(2, axis), [0.25, 0.5, 0.25], axis)
    return voxels


def doubled_box(box: tuple[slice, ...]) -> tuple[slice, ...]:
    """Return the same box in `finer` voxels."""
    return tuple(slice(2 * side.start, 2 * side.stop) for side in box)


def pooled_affine(affine: np.ndarray, factor: int) -> np.ndarray:
    """Return the affine of `pooled` voxels."""
    return affine @ from_matvec(factor * np.eye(3), np.full(3, (factor - 1) / 2))


def resampled_labels(
    labels: np.ndarray,
    affine: np.ndarray,
    shape: tuple[int, ...],
    target: np.ndarray,
    smooth: bool,
) -> np.ndarray:
    """Return the nearest labels on another grid, or smooth ones with no steps."""
    if not smooth:
        return resampled(labels, affine, shape, target, order=0)
    out = np.zeros(shape, labels.dtype)
    most = 1 - resampled(labels != 0, affine, shape, target, order=1)
    for label in np.unique(labels[labels != 0]):
        share = resampled(labels == label, affine, shape, target, order=1)
        out[share > most] = label
        np.maximum(most, share, out=most)
    return out
