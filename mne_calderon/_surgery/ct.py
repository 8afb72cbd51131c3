"""Bone and air from a CT, in place of those that a T1 suggests."""

import numpy as np
from mne.utils import logger
from nibabel.affines import voxel_sizes
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from .._images.files import ImageLike, read_in_scanner, read_label_image
from .._images.grids import shifted
from .._images.voxelization import box_around, dilated, enclosed, filled
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._segmentation.tissues import (
    BRAIN,
    CAVITY,
    COMPACT_BONE,
    CSF,
    FAT,
    OUTSIDE,
    SCALP,
    SKULL,
    SPONGY_BONE,
    Segmentation,
    require_brain,
)
from .ct_scan import GAS, LEAST_BONE, Scan, scan_on

_SOFT, _DENSE, _COMPACT = 40, 650, 850  # Hounsfield units
# In metres. Metal blooms, and its streaks fill the slices that hold it.
_BLOOM, _STREAKS, _STREAKED_SLICES = 3e-3, 0.03, 3e-3
_SKIN = 4e-3  # stays the T1's, to which the electrodes are coregistered
_CRUMB = 1e-7  # cubic metres
_BY_EDGES = ndimage.generate_binary_structure(3, 2)


@verbose
def add_ct(
    labels: ImageLike,
    ct: ImageLike,
    *,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> SpatialImage:
    """Take compact and spongy bone, and air, from a CT.

    Holes and cuts stay open, and are filled with CSF from within and with scalp from
    without. Metal does not become bone. Beside it, and where the CT ends, the skull
    stays that of the labels. The brain, the skin and any insulator are not changed.

    Parameters
    ----------
    labels : nibabel image | path-like
        In SimNIBS's numbering, as from `segment_subject`. They are left as they are.
    ct : nibabel image | path-like
        In Hounsfield units, on any grid, and over the T1 in scanner RAS, as
        :func:`mne.transforms.apply_volume_registration` returns it.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    labels : nibabel image
        A new image of the same kind, on the same grid.

    Raises
    ------
    HeadModelError
        If the CT is not in Hounsfield units, or not aligned.
    """
    image = read_label_image(labels, None)
    whole = require_brain(image.labels, "labels").astype(np.int32)
    box = box_around(whole != OUTSIDE)
    corner = np.array([part.start for part in box])
    head = Segmentation(np.pad(whole[box], 2), shifted(image.to_scanner, corner - 2))
    with use_threads(n_jobs):
        scan = scan_on(read_in_scanner(ct, "ct"), head)
        before = head.millilitres(SKULL)
        _replace_skull(head, scan)
    logger.info(
        f"The skull has {head.millilitres(SKULL):.0f} ml, and had {before:.0f}. The CT "
        f"covers {np.mean(scan.covered[head.mask(BRAIN)]):.0%} of the brain, and has "
        f"{ndimage.label(scan.metal)[1]} piece(s) of metal"
    )
    whole[box] = head.labels[2:-2, 2:-2, 2:-2]
    return image.holding(whole)


def _grown(mask: np.ndarray, radius: float, head: Segmentation) -> np.ndarray:
    return dilated(mask, np.maximum(radius / voxel_sizes(head.affine), 1))


def _opened(mask: np.ndarray, radius: float, head: Segmentation) -> np.ndarray:
    return _grown(~_grown(~mask, radius, head), radius, head)


def _replace_skull(head: Segmentation, scan: Scan) -> None:
    labels, was_bone = head.labels, head.mask(SKULL)
    outside = ~enclosed(labels != OUTSIDE, n_axes=2)
    free = scan.covered & ~head.mask(BRAIN) & (labels <= FAT)
    free &= was_bone | ~_grown(outside, 1e-3, head)
    bone, air = _bone(scan.units, head), scan.units < GAS
    air &= enclosed(~air, n_axes=2) & ~_grown(outside, _SKIN, head)
    air &= ~_grown(head.mask(BRAIN), 1.5e-3, head)
    bone |= was_bone & _thin_walls(scan.units, air, head)
    if scan.metal.any():
        bone, air = _without_artefacts(bone, air, scan, head)
    bone = (bone & free) | (was_bone & ~free)
    bone &= ~_crumbs(bone, head)
    air &= free & ~bone
    # Fatty marrow is as dark as soft tissue, but lies between the two tables.
    bone |= filled(bone) & free & ~air & ~filled(head.mask(CAVITY) & ~bone)

    was_air = (labels == OUTSIDE) & ~_grown(outside, _SKIN, head)
    vacated = free & ~bone & ~air & (was_bone | (was_air & (scan.units > GAS)))
    spongy = _spongy(scan.units, bone, head)
    labels[bone & free] = np.where(spongy, SPONGY_BONE, COMPACT_BONE)[bone & free]
    labels[air] = OUTSIDE
    _refill(head, vacated)


def _bone(units: np.ndarray, head: Segmentation) -> np.ndarray:
    """Find the bone's edge at half its height, so that blur closes no cut."""
    bone = units > LEAST_BONE
    width = 2 * np.maximum(np.rint(2e-3 / voxel_sizes(head.affine)), 1).astype(int) + 1
    faint = 2 * units < ndimage.maximum_filter(units, width) + _SOFT
    for _ in range(2):
        bone &= ~(faint & _grown(~bone, 0, head))
    return bone


def _thin_walls(units: np.ndarray, air: np.ndarray, head: Segmentation) -> np.ndarray:
    """Mark bone that blur has left faint: of a sinus, or the roof of an orbit."""
    smooth = ndimage.gaussian_filter(units, 0.6)
    is_ridge = (smooth > 2 * _SOFT) & (ndimage.white_tophat(smooth, 3) > _SOFT / 2)
    is_ridge &= ndimage.black_tophat(smooth, 5) < 2 * _SOFT  # which a cut is not
    near_cavity = _grown(_grown(head.mask(CAVITY), 3e-3, head), 3e-3, head)
    return near_cavity & ~air & (is_ridge | _grown(air, 1.8e-3, head))


def _without_artefacts(
    bone: np.ndarray, air: np.ndarray, scan: Scan, head: Segmentation
) -> tuple[np.ndarray, np.ndarray]:
    """Near metal, believe only those changes that no streak could have made."""
    was_bone, streaked = head.mask(SKULL), _streaked(scan.metal, head)
    bloom = _grown(scan.metal, _BLOOM, head)
    sure = _opened((scan.units > _DENSE) & ~bloom, 1e-3, head)
    bone = bone & (~streaked | was_bone | _grown(sure, 1.8e-3, head))
    bone[bloom] = (was_bone & (abs(scan.units) > LEAST_BONE))[bloom]  # or its shadow
    gaps = ~_opened(~bone, 2e-3, head) & ~bone & was_bone
    bone |= _crumbs(gaps, head) & _grown(scan.metal, 2 * _BLOOM, head)
    is_wide = (head.labels == OUTSIDE) | _opened(air, 2e-3, head)
    return bone & ~scan.metal, air & ~bloom & (~streaked | is_wide)


def _spongy(units: np.ndarray, bone: np.ndarray, head: Segmentation) -> np.ndarray:
    """Mark the light core of the bone, but not the blurred shoulders of its tables."""
    smooth = ndimage.gaussian_filter(units, 0.6)
    is_shoulder = ndimage.laplace(smooth) < 0
    is_shoulder &= ndimage.maximum_filter(smooth, 3) > _COMPACT
    return (smooth < _COMPACT) & ~is_shoulder & ~_grown(~bone, 1e-3, head)


def _streaked(metal: np.ndarray, head: Segmentation) -> np.ndarray:
    sides = voxel_sizes(head.affine)
    upward = int(np.argmax(abs(head.affine[2, :3]) / sides))
    reach = np.where(np.arange(3) == upward, _STREAKED_SLICES, 1.0)
    boxes = (
        2 * np.minimum(r / sides, metal.shape).astype(int) + 1
        for r in (reach, _STREAKS)
    )
    return np.logical_or(*(ndimage.maximum_filter(metal, size) for size in boxes))


def _crumbs(mask: np.ndarray, head: Segmentation) -> np.ndarray:
    pieces, _ = ndimage.label(mask, _BY_EDGES)
    small = np.bincount(pieces.ravel()) * abs(np.linalg.det(head.affine)) < _CRUMB
    return mask & small[pieces]


def _refill(head: Segmentation, vacated: np.ndarray) -> None:
    """Let CSF and scalp grow into what is no longer bone or air, around the bone."""
    labels = head.labels
    soft = np.where(head.mask(CAVITY), np.uint8(CSF), np.uint8(SCALP))
    soft[vacated | head.mask((OUTSIDE, *SKULL)) | (labels > FAT)] = 0
    flat, strides = soft.ravel(), np.array(soft.strides)
    left = np.flatnonzero(vacated)
    while True:
        beside = flat[left + np.concatenate([strides, -strides])[:, None]].max(axis=0)
        if not beside.any():
            break
        flat[left], left = beside, left[beside == 0]
    flat[left] = SCALP
    labels[vacated] = soft[vacated]
