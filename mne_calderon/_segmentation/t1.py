"""From a T1 to labels: the steps, in their order."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

from .._images.grids import SHAPE, conformed, in_ras_order, pooled, resampled, shifted
from .._images.voxelization import filled
from .._runtime.memory import require_memory
from .._runtime.messages import warn
from .._runtime.progress import timed
from .alignment import align
from .borders import fit_borders
from .brightness import first_glance, without_bias
from .classes import GUESSED
from .defacing import blurred_face, finish_face, hidden_part
from .network import CELL, Network
from .parts import brain_parts
from .refusals import check_head, check_header, check_range, describe_sides
from .rules import smooth_skin, tidy, warn_if_cut
from .tissues import OUTSIDE, Segmentation

COARSEST = 2.5e-3  # metres; in larger voxels a skull of 6 mm is a guess
_BYTES = 1.2e9
_MAYBE_HEAD = 0.1  # a probability


class SegmentedT1(NamedTuple):
    """All that is learnt from a T1, on the conformed grid."""

    segmentation: Segmentation
    image: np.ndarray  # with its bias removed, and white matter near 1
    parts: np.ndarray  # FreeSurfer's labels, inside the skull
    guessed: np.ndarray  # True where the head was completed, and not seen
    to_mni: np.ndarray


def segment_t1(voxels: np.ndarray, affine: np.ndarray) -> SegmentedT1:
    """Segment an image whose affine leads to a frame with RAS axes, in metres.

    The frame's origin moves by a voxel if an axis is stored the other way round, and
    the network would notice that. So it works on the grid of the image in RAS order.
    """
    voxels, affine = in_ras_order(voxels, affine)
    centre = apply_affine(affine, np.array(voxels.shape) / 2).round(7)
    to_centred = from_matvec(np.eye(3), -centre)
    require_memory(_BYTES, "Segmenting a T1", "Free some memory.")
    logger.info("Segmenting the T1")
    with timed({}, "segmenting"):
        (labels, grid), *volumes, to_mni = _segment_centred(voxels, to_centred @ affine)
    if is_coarse(sides := voxel_sizes(affine)):
        warn(
            f"The T1 has voxels of {describe_sides(sides)}, in which the skull is "
            "largely a guess, and so is the cortex. Use a scan of about 1 mm if there "
            "is one."
        )
    grid = np.linalg.solve(to_centred, grid)
    target = shifted(grid, -np.rint(1e3 * centre))
    labels, image, parts, guessed = (
        resampled(own, grid, SHAPE, target, 0) for own in (labels, *volumes)
    )
    head = Segmentation(labels, target)
    return SegmentedT1(head, image, parts, guessed, to_mni @ to_centred)


def _segment_centred(voxels: np.ndarray, affine: np.ndarray) -> SegmentedT1:
    sides = voxel_sizes(affine)
    image, affine = conformed(_magnitudes(voxels, sides), affine)
    network, overview = Network(), pooled(image, 4)
    glance, gain = first_glance(network, overview)
    check_header(network, gain * overview, glance)
    check_head(gain * overview, glance)
    blurred = blurred_face(image, glance)
    image = without_bias(network, image, glance)

    shown = image * ~blurred
    maybe = network.glance(pooled(shown, 4)).share((OUTSIDE,)) < 1 - _MAYBE_HEAD
    cells = pooled(ndimage.binary_dilation(filled(maybe)), CELL // 4) > 0
    labels, scores = network.label(shown, cells)
    hidden = hidden_part(labels, scores[GUESSED]) | blurred
    finish_face(labels, shown, hidden)
    if not is_coarse(sides):
        fit_borders(labels, image)
    smooth_skin(labels)
    to_mni = align(Segmentation(labels, affine)).to_mni
    head = Segmentation(tidy(Segmentation(labels, affine), to_mni), affine)
    guessed = hidden & (head.labels != OUTSIDE)
    warn_if_cut(head, guessed)
    return SegmentedT1(head, image, brain_parts(head, scores), guessed, to_mni)


def is_coarse(sides: np.ndarray) -> bool:
    """Tell whether voxels are too large to show the skull."""
    return bool(sides.max() > COARSEST)


def _magnitudes(voxels: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the voxels from 0 up, in any unit; NaN is how some programs mask."""
    voxels = np.nan_to_num(voxels.astype(np.float32), copy=False, posinf=0, neginf=0)
    low, high = np.percentile(voxels[::2, ::2, ::2], [1, 99.5])
    check_range(sides * voxels.shape, low, high)
    return np.clip((voxels - low) / (high - low), 0, 10, dtype=np.float32)
