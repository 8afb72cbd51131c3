"""The brain as FreeSurfer found it: an aseg, and the surfaces of the cortex."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes

from .._geometry.errors import HeadModelError
from .._geometry.surface import Surface
from .._images.grids import resampled_labels
from .._images.voxelization import dilated, voxels_inside
from .._runtime.messages import listed, warn
from .._runtime.threads import parallel_map
from .tissues import CSF, GREY, WHITE, Segmentation

CAVITY_LABEL = 24  # "CSF", which our own aseg has only where brain is missing
_COARSE = 1.6e-3  # metres; larger voxels are interpolated to 1 mm


class Hemisphere(NamedTuple):
    """The cortical surfaces that a subject has on one side, in metres."""

    white: Surface
    pial: Surface | None


def _span(first: int, last: int) -> range:
    return range(first, last + 1)


# What the labels of FreeSurferColorLUT.txt are to a head model.
_NOTHING, _CEREBRAL_WHITE, _LEFT, _RIGHT = range(4)
_OTHER_WHITE, _OTHER_GREY, _NOT_BRAIN, _CAVITY = range(4, 8)
_KINDS: dict[int, list[Iterable[int]]] = {
    _NOTHING: [(0,)],
    _CEREBRAL_WHITE: [
        (2, 41, 219, 223, 5001, 5002),
        *(_span(159, 162), _span(3000, 4999), _span(13100, 14199)),
    ],
    _LEFT: [(3,), _span(1000, 1999), _span(9000, 9499), _span(11100, 11199)],
    _RIGHT: [(42,), _span(2000, 2999), _span(9500, 9999), _span(12100, 12199)],
    _OTHER_WHITE: [
        (7, 46, 16, 28, 60, 85, 108, 117, 126, 170, 171, 173, 174, 175, 178, 192, 703),
        (25, 57, 77, 78, 79, 86, 87, 88, 99, 100, 109, 498, 499),  # lesions
        (196, 200, 201, 202, 212, 501, 503, 508, 551, 553, 558),
        *(_span(155, 158), _span(250, 255), _span(5100, 5299)),
    ],
    _OTHER_GREY: [
        (8, 47, 17, 18, 19, 20, 26, 27, 58, 59, 96, 97, 169, 172, 176, 180, 181, 702),
        (80, 81, 82, 83, 84, 163, 164, 194, 195, 198, 199, 214, 220, 222, 225, 226),
        (500, 502, 504, 506, 507, 550, 552, 554, 556, 557),
        *(_span(9, 13), _span(32, 39), _span(48, 56), _span(64, 71), _span(101, 107)),
        *(_span(110, 116), _span(136, 139), _span(203, 211), _span(216, 218)),
        *(_span(231, 246), _span(600, 679), _span(7001, 8299)),
    ],
    _NOT_BRAIN: [
        (4, 5, 43, 44, 14, 15, 72, 30, 62, 31, 63),  # fluid
        (122, 213, 221, 257, 701),  # fluid too
        (1, 6, 40, 45, 98, 165, 166, 167, 168, 193, 197, 215, 224, 258, 259, 505, 555),
        *(_span(118, 125), _span(127, 135), _span(140, 154)),
    ],
    _CAVITY: [(CAVITY_LABEL,)],
}
_TISSUES = np.array([CSF, WHITE, GREY, GREY, WHITE, GREY, CSF, CSF], np.uint8)


def kinds_of_aseg(aseg: np.ndarray, affine: np.ndarray) -> Segmentation:
    """Reduce FreeSurfer's labels to the few kinds that `brain_of` tells apart."""
    unknown = len(_KINDS)
    table = np.full(2**15, unknown, np.uint8)
    for kind, groups in _KINDS.items():
        table[[label for group in groups for label in group]] = kind
    table[-1] = unknown
    kinds = table[np.clip(aseg, -1, len(table) - 1, dtype=np.int32)]
    if (strange := kinds == unknown).any():
        warn(
            "aseg.mgz has labels that are no known tissue: "
            f"{listed(np.unique(aseg[strange]).tolist())}. They are taken for CSF "
            "where the cortical surfaces do not say otherwise. Give any that are brain "
            "FreeSurfer's numbers."
        )
        kinds[strange] = _NOTHING
    if not np.isin(kinds, (_CEREBRAL_WHITE, _LEFT, _RIGHT)).any():
        raise HeadModelError(
            "aseg.mgz has no cerebrum (labels 2, 3, 41 and 42). Run recon-all again."
        )
    return Segmentation(kinds, affine)


def cavities_of(aseg: Segmentation) -> np.ndarray:
    """Mark the voxels that had the `CAVITY_LABEL`."""
    return aseg.labels == _CAVITY


def is_coarse_aseg(aseg: Segmentation) -> bool:
    """Tell whether layers of a millimetre or two would be lost in its voxels."""
    return bool(voxel_sizes(aseg.affine).max() > _COARSE)


def brain_of(
    aseg: Segmentation,
    hemispheres: dict[str, Hemisphere],
    shape: tuple[int, ...],
    affine: np.ndarray,
) -> np.ndarray:
    """Return white and grey matter in CSF, on a grid. Surfaces decide the cerebrum."""
    kinds = resampled_labels(*aseg, shape, affine, smooth=is_coarse_aseg(aseg))
    labels = _TISSUES[kinds]
    ribbon, core = np.zeros((2, *shape), bool)
    for side, (white, pial) in _insides(hemispheres, shape, affine).items():
        _check_within(side, white, kinds != _NOTHING, "the brain of aseg.mgz")
        core |= white
        if pial is not None:
            labels[kinds == (_RIGHT if side == "rh" else _LEFT)] = CSF
            ribbon |= pial
    cerebrum = kinds <= _RIGHT
    labels[ribbon & cerebrum] = GREY
    labels[core & cerebrum] = WHITE
    return labels


def with_cortex(head: Segmentation, hemispheres: dict[str, Hemisphere]) -> np.ndarray:
    """Return a T1's brain in CSF, with the cortex of a subject that has no aseg."""
    labels = np.where(head.mask((WHITE, GREY)), head.labels, np.uint8(CSF))
    for side, (white, pial) in _insides(hemispheres, labels.shape, head.affine).items():
        _check_within(side, white, labels != CSF, "the brain of T1.mgz")
        if pial is not None:
            ribbon = pial & ~white
            labels[white & (labels == GREY) & dilated(ribbon, np.full(3, 2))] = WHITE
            labels[ribbon] = GREY
    return labels


def _insides(
    hemispheres: dict[str, Hemisphere], shape: tuple[int, ...], affine: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
    surfaces = [s for pair in hemispheres.values() for s in pair if s is not None]
    masks = parallel_map(lambda s: voxels_inside(s, shape, affine), surfaces)
    within = dict(zip(surfaces, masks, strict=True))
    return {
        side: (within[white], None if pial is None else within[pial])
        for side, (white, pial) in hemispheres.items()
    }


def _check_within(side: str, white: np.ndarray, brain: np.ndarray, name: str) -> None:
    if not np.count_nonzero(brain[white]) > 0.75 * np.count_nonzero(white):
        raise HeadModelError(
            f"Much of {side}.white lies outside {name}. Check that they come from one "
            "run of recon-all."
        )


def mid_depths(hemispheres: dict[str, Hemisphere]) -> tuple[np.ndarray, np.ndarray]:
    """Return the white surfaces' vertices, and the points halfway to the pial ones."""
    whites, middles = [np.zeros((0, 3))], [np.zeros((0, 3))]
    for white, pial in hemispheres.values():
        if pial is not None and pial.n_vertices == white.n_vertices:
            whites.append(white.vertices)
            middles.append((white.vertices + pial.vertices) / 2)
    return np.vstack(whites, dtype=np.float32), np.vstack(middles, dtype=np.float32)
