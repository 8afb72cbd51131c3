"""What holds for every head, imposed on labels in voxels of 1 mm, in RAS order."""

import numpy as np
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._images.grids import largest_piece
from .._images.voxelization import box_around, dilated, enclosed, filled
from .._runtime.messages import warn
from .tissues import (
    BRAIN,
    CAVITY,
    COMPACT_BONE,
    CSF,
    OUTSIDE,
    SCALP,
    SKULL,
    SPONGY_BONE,
    Segmentation,
)

# Heights in MNI305, in metres: under the foramen magnum, over the skull's base, and
# over the orbits.
_SPINE, _BASE, _VAULT = -0.072, -0.045, -0.005
_VAULT_BLUR = 1.3  # mm
_PINHOLE = 4.5  # mm, the radius of the largest hole that is closed; a burr is 5 to 7
_MISFIT, _OTHER_HEAD = 0.03, 0.25  # shares of a brain that lie outside the cavity
_CRUMB = 100  # voxels of bone that lie by themselves
_CUT = 400  # voxels of air that line the cranial cavity: about 2 square centimetres
_HIDDEN_BRAIN = 5  # ml
_CUT_WARNING = (
    "The image ends, or was blanked, inside the skull, so part of the head is missing "
    "or guessed, and the fields near the cut are wrong. Use a scan that holds the "
    "whole top of the head, and that defacing has not cut into."
)


def tidy(segmentation: Segmentation, to_mni: np.ndarray) -> np.ndarray:
    """Return one head, with one brain in one cavity, and no pinholes in its skull."""
    whole = np.pad(segmentation.labels, 3)
    head = largest_piece(whole != OUTSIDE)
    whole[~head] = OUTSIDE
    box = tuple(slice(part.start - 3, part.stop + 3) for part in box_around(head))
    part = segmentation._replace(labels=whole[box])  # a view
    *slopes, offset = (to_mni @ segmentation.affine)[2].astype(np.float32)
    x, y, z = (
        slope * (np.arange(own.start, own.stop, dtype=np.float32) - 3)
        for slope, own in zip(slopes, box, strict=True)
    )
    height = (offset + x[:, None] + y)[..., None] + z

    cavity = _one_cavity(part, height > _SPINE)
    _one_vault(part, cavity, height > _VAULT)
    _drop_crumbs(part, cavity)
    _close_skull(part, cavity, height > _BASE)
    return whole[3:-3, 3:-3, 3:-3]


def warn_if_cut(head: Segmentation, guessed: np.ndarray) -> None:
    """Warn if the network had to complete the brain, and not only the face."""
    if head._replace(labels=head.labels * guessed).millilitres(BRAIN) > _HIDDEN_BRAIN:
        warn(_CUT_WARNING)


def smooth_skin(labels: np.ndarray) -> None:
    """Let each voxel's neighbours vote between air and scalp, in place."""
    labels = labels[box_around(labels != OUTSIDE)]
    most = ndimage.uniform_filter(np.float32(labels != OUTSIDE), 3) > 0.5
    labels[most & (labels == OUTSIDE)] = SCALP
    labels[~most & (labels == SCALP)] = OUTSIDE


def with_brain(head: Segmentation, brain: np.ndarray) -> Segmentation:
    """Put another brain, as labels in CSF, into a head. The skull moves out for it."""
    cavity, inside = head.mask(CAVITY), brain != CSF
    share = np.mean(~cavity[inside])
    finding = f"{share:.0%} of FreeSurfer's brain lies outside the skull of the T1."
    remedy = (
        "Check that all are of one run of recon-all, and look with plot_segmentation."
    )
    if share > _OTHER_HEAD:
        raise HeadModelError(f"{finding} They cannot be of one head. {remedy}")
    if share > _MISFIT:
        warn(f"{finding} The skull is moved out, and is a guess there. {remedy}")
    added = _grown(inside, 1) & ~cavity
    labels = np.where(cavity | added, brain, head.labels)
    # Only where the cavity has grown, so that the skull's own holes stay open.
    thinned = _grown(added & head.mask(SKULL), 1.8) & np.isin(labels, (OUTSIDE, SCALP))
    labels[thinned] = COMPACT_BONE
    labels[_grown(added, 1.8) & (labels == OUTSIDE)] = SCALP
    return head._replace(labels=labels)


def _grown(mask: np.ndarray, radius: float) -> np.ndarray:
    return dilated(mask, np.full(3, radius))


def _one_cavity(head: Segmentation, allowed: np.ndarray) -> np.ndarray:
    """Leave CSF only around the brain, and nothing else there."""
    labels, found = head.labels, head.mask(CAVITY)
    brain = largest_piece(head.mask(BRAIN) & allowed)
    # Opened, so that no thread of fluid leads to an eye or a sinus.
    cavity = filled((found & allowed) | _grown(brain, 1))
    cavity = _grown(largest_piece(~_grown(~cavity, 2)), 2.3) & cavity
    brain = largest_piece(brain & cavity)
    cavity = filled(cavity | _grown(brain, 1))  # the meninges part brain from bone
    labels[found & ~cavity] = SCALP
    labels[cavity & ~brain] = CSF
    return cavity


def _one_vault(
    head: Segmentation, cavity: np.ndarray, above_orbits: np.ndarray
) -> None:
    """Make the vault one layer, with no sheets beside it and no soft tissue in it."""
    box = box_around(above_orbits & (head.labels != OUTSIDE) | cavity)
    labels, vault, bone = head.labels[box], above_orbits[box], head.mask(SKULL)[box]
    sinuses = (labels == OUTSIDE) & enclosed(bone, 3)
    solid = (bone | cavity[box] | sinuses).astype(np.float32)
    solid = filled(largest_piece(ndimage.gaussian_filter(solid, _VAULT_BLUR) > 0.5))
    labels[vault & bone & ~solid] = SCALP
    # Beside the cavity, a speck of bone would close a real hole.
    added = vault & solid & (labels == SCALP) & ~_grown(cavity[box], 1.8)
    labels[added] = COMPACT_BONE
    labels[added & ~_grown(~solid, 1.5)] = SPONGY_BONE


def _drop_crumbs(head: Segmentation, cavity: np.ndarray) -> None:
    bone = head.mask(SKULL)
    pieces, _ = ndimage.label(bone | cavity)
    own = pieces[bone]
    head.labels[bone] = np.where(
        np.bincount(own)[own] < _CRUMB, SCALP, head.labels[bone]
    )


def _close_skull(
    head: Segmentation, cavity: np.ndarray, above_base: np.ndarray
) -> None:
    """Line the cavity with bone, but for wide holes and where the image is cut."""
    labels = head.labels
    lining = _grown(cavity, 1.8) & ~cavity
    bone = head.mask(SKULL)
    exposed = lining & ~enclosed(labels != OUTSIDE)
    if np.count_nonzero(exposed & above_base) > _CUT:
        warn(_CUT_WARNING)
    labels[exposed] = SCALP
    # The wall of a sinus may be thinner than a voxel, but it is there.
    labels[lining & (labels == OUTSIDE)] = COMPACT_BONE
    gaps = lining & (labels == SCALP)
    wide = gaps & ~_grown(bone | (labels == COMPACT_BONE), _PINHOLE)
    labels[gaps & ~exposed & ~_grown(wide, _PINHOLE + 1)] = COMPACT_BONE
