"""From a T1 to labels: its scale and bias, the network, and what is not a T1."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._images.grids import (
    SHAPE,
    bright_part,
    conformed,
    in_ras_order,
    pooled,
    resampled,
    shifted,
)
from .._images.voxelization import filled
from .._runtime.memory import require_memory
from .._runtime.messages import warn
from .._runtime.progress import timed
from .alignment import Alignment, align, atlas
from .cortex import fit_cortex
from .network import CELL, Network
from .rules import smooth_skin, tidy
from .tissues import BRAIN, WHITE, Segmentation

COARSEST = 2.5e-3  # metres; in larger voxels a skull of 6 mm is a guess
_BYTES = 1.2e9
_NARROWEST = 0.08  # metres
_LEAST_BRAIN = 200  # ml
_LEAST_LIKENESS = 0.75
_LEAST_CONTRAST = 1.04  # of deep white matter over the cortex, as the atlas has them
_LEAST_HEAD = 1.7  # times the volume of its brain; with its CSF alone it has up to 1.6
_REMEDY = (
    "Give a T1-weighted image of the whole head; for other images, segment them "
    "elsewhere and use make_head_from_labels."
)


class SegmentedT1(NamedTuple):
    """All that is learnt from a T1, on the conformed grid."""

    segmentation: Segmentation
    image: np.ndarray  # with its bias removed, and white matter near 1
    to_mni: np.ndarray


def segment_t1(voxels: np.ndarray, affine: np.ndarray) -> SegmentedT1:
    """Segment an image whose affine leads to a frame with RAS axes, in metres.

    The frame's origin moves by a voxel if an axis is stored the other way round, and
    the network would notice that. So it works on the grid of the image in RAS order.
    """
    voxels, affine = in_ras_order(voxels, affine)
    centre = apply_affine(affine, np.array(voxels.shape) / 2).round(7)
    to_centred = from_matvec(np.eye(3), -centre)
    (labels, grid), image, to_mni = _segment_centred(voxels, to_centred @ affine)
    grid = np.linalg.solve(to_centred, grid)
    target = shifted(grid, -np.rint(1e3 * centre))
    labels, image = (resampled(own, grid, SHAPE, target, 0) for own in (labels, image))
    return SegmentedT1(Segmentation(labels, target), image, to_mni @ to_centred)


def _segment_centred(voxels: np.ndarray, affine: np.ndarray) -> SegmentedT1:
    require_memory(_BYTES, "Segmenting a T1", "Free some memory.")
    logger.info("Segmenting the T1")
    with timed({}, "segmenting"):
        sides = voxel_sizes(affine)
        image, affine = conformed(_magnitudes(voxels, sides), affine)
        overview = pooled(image, 4)
        head = filled(bright_part(overview))
        image /= _rough_white(overview, head)

        network = Network()
        cells = ndimage.binary_dilation(pooled(head, CELL // 4) > 0)
        top = np.flatnonzero(cells.any(axis=(0, 1)))[-1]
        cranium = cells & (np.arange(len(cells)) > top - 176 // CELL)
        labels = network.labels(
            image, cranium, mirrored=False, title="Finding the brain"
        )
        _check_brain(Segmentation(labels, affine), overview, head)
        image /= _white_level(image, labels)

        head |= ndimage.binary_propagation(head, mask=pooled(image, 4) > 0.2)
        cells = ndimage.binary_dilation(pooled(head, CELL // 4) > 0)
        labels = network.labels(image, cells, mirrored=True, title="Segmenting")
        if not is_coarse(sides):
            fit_cortex(labels, image)
        smooth_skin(labels)
        to_mni = align(Segmentation(labels, affine)).to_mni
        labels = tidy(Segmentation(labels, affine), to_mni)
    if is_coarse(sides):
        warn(
            f"The T1 has voxels of {describe_sides(sides)}, in which the skull is "
            "largely a guess. Use a scan of about 1 mm if there is one."
        )
    return SegmentedT1(Segmentation(labels, affine), image, to_mni)


def is_coarse(sides: np.ndarray) -> bool:
    """Tell whether voxels are too large to show the skull."""
    return bool(sides.max() > COARSEST)


def describe_sides(sides: np.ndarray) -> str:
    """Give a voxel's size, which is in metres, in words."""
    return " x ".join(f"{1e3 * side:.3g}" for side in sides) + " mm"


def _magnitudes(voxels: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the voxels from 0 up, in any unit; NaN is how some programs mask."""
    extent = sides * voxels.shape
    if not _NARROWEST < extent.min() <= extent.max() < 1:
        raise HeadModelError(
            f"The image covers {describe_sides(extent)}, which cannot be a whole human "
            f"head. Check the size of the voxels in its header. {_REMEDY}"
        )
    voxels = np.nan_to_num(voxels.astype(np.float32), copy=False, posinf=0, neginf=0)
    low, high = np.percentile(voxels[::2, ::2, ::2], [5, 99.5])
    if not high > low:
        raise HeadModelError(f"The image is blank, or nearly. {_REMEDY}")
    if low < -500 and high < 4000:
        raise HeadModelError(
            f"The image's values run from {low:.0f} to {high:.0f}, like a CT's "
            f"Hounsfield units. {_REMEDY}"
        )
    return np.clip((voxels - low) / (high - low), 0, 10, dtype=np.float32)


def _rough_white(overview: np.ndarray, head: np.ndarray) -> float:
    """Return the brightness of white matter, from the middle of the head's top."""
    top = np.flatnonzero(head.any(axis=(0, 1)))[-1]
    upper = head & (np.arange(len(head)) > top - 25)
    depth = ndimage.distance_transform_edt(np.pad(head, 1))[1:-1, 1:-1, 1:-1] * upper
    level = np.percentile(overview[depth >= 0.4 * depth.max()], 80)
    return max(float(level), 0.02)


def _white_level(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the smooth brightness that white matter has, or would have, everywhere."""
    weights = pooled(labels == WHITE, 2) == 1
    logs = pooled(weights * np.log(np.maximum(pooled(image, 2), 1e-3)), 4)
    weights = pooled(weights, 4)
    # A slope carries on to the scalp, and what is left of the bias levels off there.
    places = np.indices(weights.shape, np.float32).reshape(3, -1).T
    basis = np.column_stack([places, np.ones(len(places))])
    weighted = basis.T * weights.ravel()
    slope = np.linalg.lstsq(weighted @ basis, basis.T @ logs.ravel(), rcond=None)[0]
    trend = (basis @ slope).reshape(weights.shape)
    within = trend[weights > 0]
    trend = np.clip(trend, within.min() - 0.3, within.max() + 0.3)
    rest, support = (
        ndimage.gaussian_filter(values, 2.5, truncate=6)
        for values in (logs - weights * trend, weights)
    )
    level = np.exp(trend + rest / (support + 1e-4 * support.max())).astype(np.float32)
    for axis in range(3):  # linearly, one axis at a time, which is quick
        at = np.clip((np.arange(SHAPE[axis]) + 0.5) / CELL - 0.5, 0, len(weights) - 1)
        hats = np.maximum(1 - abs(at[:, None] - np.arange(len(weights))), 0)
        level = np.tensordot(level, hats.astype(np.float32), (0, 1))
    return level


def _check_brain(found: Segmentation, overview: np.ndarray, head: np.ndarray) -> None:
    """Refuse an image in which the network, which labels anything, found no head."""
    brain = found.millilitres(BRAIN)
    alignment = align(found) if brain > _LEAST_BRAIN else Alignment(np.eye(4), 0.0)
    if alignment.likeness < _LEAST_LIKENESS:
        raise HeadModelError(
            "No brain was found in the image. It may be a CT, a T2 or a FLAIR, of an "
            "infant (the network knows adults), or have a header that turns it the "
            f"wrong way. {_REMEDY}"
        )
    if 0.064 * np.count_nonzero(head) < _LEAST_HEAD * brain:
        raise HeadModelError(
            "The image has a brain with next to nothing around it, so it seems to be "
            f"skull-stripped, as FreeSurfer's brain.mgz is. {_REMEDY}"
        )
    (share, white), affine = atlas()
    to_overview = np.linalg.inv(alignment.to_mni @ found.affine) @ affine
    deep, cortex = (
        np.median(
            ndimage.map_coordinates(
                overview,
                (apply_affine(to_overview, np.argwhere(own)).T - 1.5) / 4,
                order=1,
            )
        )
        for own in (ndimage.binary_erosion(white > 0.9), (share > 0.9) & (white < 0.3))
    )
    if not deep > _LEAST_CONTRAST * cortex:
        raise HeadModelError(
            "The white matter is no brighter than the cortex, so the image may be a "
            "T2, a FLAIR or a CT, or of an infant (the network knows adults). "
            f"{_REMEDY}"
        )
