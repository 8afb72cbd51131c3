"""From the brain's parts to the surfaces of the cortex: the steps, in their order."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine
from scipy import ndimage

from .._cortex.pial import distance_from, grow_pial
from .._cortex.untangling import untangled_pial, untangled_white
from .._cortex.white import COARSE_STAGES, FINE_STAGES, flow
from .._geometry.errors import HeadModelError
from .._geometry.surface import Surface
from .._images.grids import largest_piece, shifted
from .._images.voxelization import box_around, dilated, filled, voxels_inside
from .._runtime.messages import warn
from .._runtime.progress import timed
from .._runtime.threads import parallel_map
from .aseg import label_voxels
from .borders import local_level
from .classes import CEREBRUM, PARTS, VENTRICLE
from .cortex_atlas import COARSE, FINE, MEDIAL_WALL, cortex_atlas, icosahedron
from .cortex_checks import FAULT, missing_brain, warn_of_misfits
from .t1 import SegmentedT1

_MARGIN = 10  # voxels around the brain
_WALL = 3  # voxels around a cavity, whose wall is no fold of the cortex
_AT_MIDLINE = 0.6  # the share of white matter that leaves a gap between the hemispheres
_SLIT, _BESIDE_VENTRICLE = np.full(3, 2.0), np.full(3, 4.0)  # voxels
_BLUR = 0.6  # voxels, of the brain's outside


class Cortex(NamedTuple):
    """Two hemispheres on fsaverage6's mesh, and the voxels that they give names to."""

    white: np.ndarray  # (2, n_vertices, 3), in mm
    pial: np.ndarray
    aseg: np.ndarray
    aparc_aseg: np.ndarray
    affine: np.ndarray  # of those two, to metres


def find_cortex(found: SegmentedT1) -> Cortex | None:
    """Fit the surfaces if that can be done, and warn where they miss the labels."""
    logger.info("Fitting the surfaces of the cortex")
    try:
        with timed({}, "cortex"):
            return _cortex_of(found)
    except HeadModelError as error:
        warn(
            f"{FAULT} could not be made. {error} The subject serves volume sources "
            "alone. Look at it with plot_segmentation."
        )
    return None


def _cortex_of(found: SegmentedT1) -> Cortex:
    box = tuple(
        slice(max(side.start - _MARGIN, 0), side.stop + _MARGIN)
        for side in box_around(found.parts > 0)
    )
    corner = [side.start for side in box]
    affine = shifted(found.segmentation.affine, corner)
    start = apply_affine(
        np.linalg.inv(found.to_mni @ affine), 1e-3 * cortex_atlas().white
    )
    to_mm = np.diag([1e3, 1e3, 1e3, 1]) @ affine
    white, pial, *volumes = _fit(found.parts[box], found.image[box], start, to_mm)
    whole = np.zeros((2, *found.parts.shape), np.int16)
    whole[(slice(None), *box)] = volumes
    white, pial = apply_affine(to_mm, [white, pial])
    return Cortex(white, pial, whole[0], whole[1], found.segmentation.affine)


def _fit(
    parts: np.ndarray, image: np.ndarray, start: np.ndarray, to_mm: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the surfaces and the volumes of a `Cortex`, in the voxels of a box."""
    coarse, fine = icosahedron(COARSE), icosahedron(FINE)
    both, shares = fine.twice(), _white_shares(parts, image)
    missing = missing_brain(parts, _insides(start, COARSE, parts.shape).max(axis=0))
    unseen = dilated(missing, np.full(3, _WALL))

    def flowed(side: int) -> np.ndarray:
        white = flow(coarse, start[side], shares[side], unseen, COARSE_STAGES)
        return flow(fine, fine.interpolated(white), shares[side], unseen, FINE_STAGES)

    whites = np.vstack(parallel_map(flowed, range(2)))
    white = untangled_white(both, whites).reshape(2, -1, 3)
    in_white = _insides(white, FINE, parts.shape)
    distance = distance_from(inside := in_white.max(axis=0))
    brain = np.isin(parts, [*CEREBRUM.labels, *CEREBRUM.cortex]) | inside
    brain = ndimage.gaussian_filter(np.float32(brain), _BLUR)

    def grown(side: int) -> np.ndarray:
        is_cortex = cortex_atlas().regions[side] != MEDIAL_WALL
        return grow_pial(fine, white[side], is_cortex, brain, distance)

    growth = np.hstack(parallel_map(grown, range(2)))
    pial = untangled_pial(both, white.reshape(-1, 3), growth).reshape(2, -1, 3)
    warn_of_misfits(white, shares, image, missing, unseen, to_mm)
    in_pial = _insides(pial, FINE, parts.shape)
    volumes = label_voxels(parts, missing, (white + pial) / 2, in_white, in_pial)
    return white, pial, *volumes


def _insides(vertices: np.ndarray, grade: int, shape: tuple[int, ...]) -> np.ndarray:
    """Mark the voxels within each hemisphere's surface."""
    surfaces = (Surface(own, icosahedron(grade).triangles) for own in vertices)
    return np.array([voxels_inside(own, shape, np.eye(4)) for own in surfaces])


def _white_shares(parts: np.ndarray, image: np.ndarray) -> list[np.ndarray]:
    """Return how much of each voxel belongs within each hemisphere's white surface.

    Along the cortex the T1 tells that, to a fraction of a voxel.
    """
    is_white, is_grey = (np.isin(parts, k) for k in (CEREBRUM.labels, CEREBRUM.cortex))
    if not (is_white.any() and is_grey.any()):
        raise HeadModelError("The labels have no cerebrum with white and grey matter.")
    white, grey = (local_level(image, mask) for mask in (is_white, is_grey))
    evidence = np.clip((image - grey) / np.maximum(white - grey, 0.1), 0, 1)
    cores = [_core(parts, side) for side in range(2)]
    one, shares = np.ones(3), []
    for core, other in cores, cores[::-1]:
        outer = is_grey & ~core
        edge = core & is_white & dilated(outer, one) | outer & dilated(core, one)
        share = np.where(edge, evidence, core).astype(np.float32)
        share[dilated(other, one)] *= _AT_MIDLINE
        share[other] = 0
        shares.append(share)
    return shares


def _core(parts: np.ndarray, side: int) -> np.ndarray:
    """Mark a hemisphere's white matter, with its ventricle and its nuclei."""
    core = largest_piece(np.isin(parts, [p.labels[side] for p in PARTS if p.is_core]))
    # The thin edge of a ventricle may pass for cortex, and would draw a sulcus in.
    closed = ~dilated(~dilated(core, _SLIT), _SLIT)
    closed &= dilated(parts == VENTRICLE.labels[side], _BESIDE_VENTRICLE)
    others = [part.labels[1 - side] for part in PARTS if part.is_core]
    return filled(core | closed & ~np.isin(parts, others))
