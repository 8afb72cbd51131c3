"""The brain's parts in voxels of 1 mm, from the network's scores at 2 mm."""

import numpy as np
from scipy import ndimage

from .._images.grids import doubled_box, finer, largest_piece
from .._images.voxelization import box_around, dilated
from .classes import FLUID, PARTS, RIGHT
from .tissues import BRAIN, CAVITY, CSF, GREY, Segmentation

_REACH = np.full(3, 2)  # voxels of 2 mm by which a part may outgrow its largest piece
_FLUIDS = [label for part in PARTS if part.is_fluid for label in part.labels]


def brain_parts(head: Segmentation, scores: np.ndarray) -> np.ndarray:
    """Return FreeSurfer's label for each voxel of the cranial cavity, and 0 elsewhere.

    The tissues decide between fluid and brain, and between white matter and cortex.
    """
    box = box_around(head.mask(CAVITY)[::2, ::2, ::2])
    box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
    scores = scores[(slice(None), *box)].astype(np.float32)
    own = head._replace(labels=head.labels[doubled_box(box)])
    is_right = finer(scores[RIGHT]) > 0
    out = np.zeros(head.labels.shape, np.uint8)
    for tissues in (CSF,), BRAIN:
        group = [k for k, part in enumerate(PARTS) if part.is_fluid == (CSF in tissues)]
        inside = own.mask(tissues)
        chosen = _likeliest(scores, group, inside[::2, ::2, ::2])[inside]
        table = [[part.labels, part.cortex or part.labels] for part in PARTS]
        out[doubled_box(box)][inside] = np.array(table, np.uint8)[
            chosen, np.uint8(own.labels[inside] == GREY), np.uint8(is_right[inside])
        ]
    return out


def _likeliest(scores: np.ndarray, group: list[int], inside: np.ndarray) -> np.ndarray:
    """Choose among some parts at 1 mm. The first is whatever is none of the others."""
    winners = np.array(group)[scores[group].argmax(axis=0)]
    margins = np.zeros(2 * np.array(inside.shape), np.float32)
    chosen = np.full(margins.shape, group[0], np.uint8)
    for k in group[1:]:
        if not (found := (winners == k) & inside).any():
            continue
        box = box_around(dilated(found, _REACH))
        found, is_right = found[box], scores[RIGHT][box] > 0
        if not PARTS[k].is_fluid:  # a narrow ventricle may well be in pieces
            found = largest_piece(found & is_right) | largest_piece(found & ~is_right)
        margin = scores[k][box] - scores[group[0]][box]
        margin = finer(np.where(dilated(found, _REACH), margin, -abs(margin)))
        best = margins[doubled_box(box)]
        chosen[doubled_box(box)][margin > best] = k
        np.maximum(best, margin, out=best)
    return chosen


def parts_of_edited(head: Segmentation, parts: np.ndarray) -> np.ndarray:
    """Carry the parts of one segmentation over to another of the same scan."""
    is_brain, was_fluid = head.mask(BRAIN), np.isin(parts, [0, *_FLUIDS])
    box = box_around(is_brain)
    nearest = ndimage.distance_transform_edt(
        was_fluid[box], return_distances=False, return_indices=True
    )
    out = np.where(was_fluid & (parts > 0), parts, np.uint8(FLUID.labels[0]))
    out[box] = np.where(is_brain[box], parts[box][tuple(nearest)], out[box])
    out[~head.mask(CAVITY)] = 0
    is_grey = head.labels == GREY
    for part in PARTS:
        for white, grey in zip(part.labels, part.cortex, strict=False):
            own = (out == white) | (out == grey)
            out[own] = np.where(is_grey[own], grey, white)
    return out
