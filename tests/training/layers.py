"""A label map as layers, which can be drawn with other thicknesses and at any point."""

from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage

from mne_calderon._images.voxelization import box_around, filled
from mne_calderon._segmentation.classes import PARTS

from .maps import Kind, distance_to, read_kinds

# The last axis of a stack. First come the depths under five surfaces: the skin, the
# outside of the bone, the wall of the cranial cavity, the pia and the white matter.
SKIN, BONE, CAVITY, PIA, WHITE = range(5)
# The distance from the falx or the tentorium, and the thicknesses of the nearest bone
# of the vault and of the CSF under it, which are 0 at the skull's base.
SHEET, SKULL, GAP = range(5, 8)
# The kind, the nearest solid part (negative on the left), and the part of the fluid.
KIND, PART, FLUID = range(8, 11)
STEPS_PER_MM = 4
NAMES = [part.name for part in PARTS]
_MARGIN = 14  # voxels of air, for a thicker skull and scalp
_DEEPEST_VAULT = 25  # mm from the skin to the cavity, as under the temporal muscle


class Layers(NamedTuple):
    """A map, and where its head lies in it. Lengths are in voxels of 1 mm."""

    stack: np.ndarray  # (n_x, n_y, n_z, 11)
    centre: np.ndarray  # of the brain
    eyes: np.ndarray  # midway between them
    pitch: float  # of the line from the cerebellum to the eyes, in radians
    points: np.ndarray  # (n, 3), every sixth voxel of the head
    kinds: np.ndarray  # (n,), at those points


def read_layers(path: Path, work: Path) -> Layers:
    """Return a map's layers, which are slow to compute and so are stored."""
    stored = work / f"{path.name[:2]}.npy"
    if not stored.exists():
        draft = work / f"{path.name[:2]}-draft.npy"
        np.save(draft, _stack(path))
        draft.replace(stored)
    stack = np.asarray(np.load(stored, mmap_mode="r"))
    kinds, parts = (stack[::6, ::6, ::6, k] for k in (KIND, PART))
    brain = kinds >= Kind.GREY
    centre, eyes, cerebellum = (
        6 * np.argwhere(own).mean(axis=0)
        for own in (
            brain,
            kinds == Kind.EYE,
            brain & (abs(parts) == NAMES.index("cerebellum")),
        )
    )
    _, forward, up = eyes - cerebellum
    pitch = np.arctan2(up, forward)
    return Layers(stack, centre, eyes, pitch, 6 * np.argwhere(kinds), kinds[kinds > 0])


def _stack(path: Path) -> np.ndarray:
    kinds = np.asarray(read_kinds(path).dataobj)
    labels = np.asarray(nib.as_closest_canonical(nib.load(path)).dataobj, np.int16)
    box = box_around(kinds > 0)
    kinds, labels = (np.pad(own[box], _MARGIN) for own in (kinds, labels))
    stack = np.zeros((*kinds.shape, FLUID + 1), np.int8)
    stack[..., KIND] = kinds

    def store(layer: int, millimetres: np.ndarray, box: tuple = ()) -> None:
        steps = np.clip(np.rint(STEPS_PER_MM * millimetres), -127, 127)
        stack[..., layer] = 127 if layer == SHEET else -127
        stack[(*box, ..., layer)] = steps

    skin = _skin(kinds != Kind.AIR)
    bone, cavity = (_depth_in(filled(kinds >= k)) for k in (Kind.COMPACT, Kind.CSF))
    for layer, depth in (SKIN, skin), (BONE, bone), (CAVITY, cavity):
        store(layer, depth)
    for layer, values in zip(
        (SKULL, GAP), _vault(kinds, skin, bone, cavity), strict=True
    ):
        store(layer, values)

    box = box_around(cavity > -4)
    kinds, brain = kinds[box], kinds[box] >= Kind.GREY
    parts = _signed_parts(labels[box])
    is_fluid = np.array([part.is_fluid for part in PARTS])[abs(parts)]
    stack[(*box, FLUID)] = abs(parts) * is_fluid
    nearest = _nearest(~is_fluid)
    stack[(*box, PART)] = parts = parts[nearest]
    white = np.where(brain, kinds, kinds[nearest]) >= Kind.WHITE
    store(PIA, _depth_in(brain, 0.3), box)
    store(WHITE, _depth_in(white, 0.3), box)
    store(SHEET, _distance_from_sheets(parts, white), box)
    return stack


def _skin(head: np.ndarray) -> np.ndarray:
    """Return the depth in a head whose sinuses, and whose cut neck, have no skin."""
    solid = filled((distance_to(distance_to(head) > 6) > 6) | head)
    solid[..., : _MARGIN + 3] = solid[..., _MARGIN + 3, None]
    depth = _depth_in(solid)
    depth[..., :_MARGIN] = -100
    return depth


def _vault(
    kinds: np.ndarray, skin: np.ndarray, bone: np.ndarray, cavity: np.ndarray
) -> list[np.ndarray]:
    """Spread the thicknesses of the bone and the CSF from the cavity's wall."""
    shape = kinds.shape
    kinds, skin, bone, cavity = (a[::2, ::2, ::2] for a in (kinds, skin, bone, cavity))
    wall = abs(cavity) < 1.2
    sinuses = ndimage.binary_opening((kinds == Kind.AIR) & (skin > 3))
    vault = skin - cavity < _DEEPEST_VAULT
    vault &= distance_to(sinuses | (kinds == Kind.EYE)) > 5
    envelope = distance_to(distance_to(kinds >= Kind.GREY) > 4) > 4
    gap = np.maximum(2 * distance_to(envelope) - 1 + cavity, 0)
    nearest, fading = _nearest(wall), np.clip((36 + cavity) / 10, 0, 1)
    spread = []
    for thickness in np.clip(bone - cavity, 0, 11), np.minimum(gap, 5):
        values = fading * ndimage.gaussian_filter((thickness * vault)[nearest], 2)
        for axis, length in enumerate(shape):
            values = values.take(np.arange(length) // 2, axis)
        spread.append(values)
    return spread


def _signed_parts(labels: np.ndarray) -> np.ndarray:
    table = np.zeros(labels.max() + 1, np.int8)
    for index, part in enumerate(PARTS):
        for left, right in filter(None, (part.labels, part.cortex)):
            table[left], table[right] = -index, index
    return table[labels]


def _distance_from_sheets(parts: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Find the dura between the hemispheres, and between them and the cerebellum."""
    cerebrum, cerebellum = (
        abs(parts) == NAMES.index(name) for name in ("cerebrum", "cerebellum")
    )
    rooms = np.where(cerebellum, 0, np.sign(parts))
    borders = ndimage.maximum_filter(rooms, 2) != ndimage.minimum_filter(rooms, 2)
    joined = ndimage.binary_dilation(white | ~(cerebrum | cerebellum), iterations=2)
    return ndimage.gaussian_filter(distance_to(borders & ~joined), 0.5)


def _nearest(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(
        ndimage.distance_transform_edt(
            ~mask, return_distances=False, return_indices=True
        )
    )


def _depth_in(mask: np.ndarray, blur: float = 0.7) -> np.ndarray:
    depth = np.where(mask, distance_to(~mask) - 0.5, 0.5 - distance_to(mask))
    return ndimage.gaussian_filter(depth, blur)
