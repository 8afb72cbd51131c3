"""Subdural grids and strips: their contacts on the brain, under a sheet of silicone."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.spatialimages import SpatialImage
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from .._geometry.errors import HeadModelError
from .._images.files import ImageLike, read_label_image
from .._images.grids import shifted
from .._images.voxelization import box_around, filled
from .._mne import private
from .._mne.arguments import InfoLike, TransLike, as_info
from .._runtime.messages import listed, warn
from .._runtime.signatures import verbose
from .._segmentation.tissues import (
    BRAIN,
    CSF,
    INSULATOR,
    OUTSIDE,
    SKULL,
    Segmentation,
    require_brain,
)
from .._sensors.frames import check_electrode_frames, check_trans, in_head_frame
from .._sensors.references import (
    ELECTRODE_KINDS,
    is_bipolar,
    is_position,
    reference_of,
    transform_electrode,
)

# In metres.
_CLOSING = 0.01  # the radius of a ball that rolls over the sulci
_THINNEST = 2e-3  # real sheets are thinner, but neither passes current
_LEAST_RIM, _WIDEST_PITCH = 2.5e-3, 0.025
_FAR, _TOO_FAR = 0.01, 0.02
_SAME_PLACE = 1e-6
_LINKED = 2.1  # pitches: to the next contact but one, so that rows stay straight
_PULL, _STEPS = 0.01, 400


@verbose
def add_grid(
    labels: ImageLike,
    info: InfoLike,
    trans: TransLike,
    picks: Any,
    *,
    t1: ImageLike | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[SpatialImage, mne.Info]:
    """Lay a grid or a strip on the brain, with its silicone as an insulator.

    The contacts move to the brain's envelope, which bridges the sulci, and keep their
    spacing. That undoes the brain shift between a CT and an earlier T1. The log gives
    the moves. The sheet lies over the contacts, and replaces no brain.

    Parameters
    ----------
    labels : nibabel image | path-like
        In SimNIBS's numbering, as from `segment_subject`. They are left as they are.
    info : mne.Info | path-like
        The recording's channels, which are left as they are.
    %(trans)s
    picks : str | array-like | slice
        The channels of one grid or strip, bad ones too: names, indices or a type.
    %(t1)s
    %(verbose)s

    Returns
    -------
    labels : nibabel image
        A new image of the same kind, with the sheet as label 20, ``"insulator"``.
    info : mne.Info
        A copy with the contacts moved. Use it for the forward solution.

    Raises
    ------
    HeadModelError
        If most contacts lie over 20 mm from the envelope.

    Notes
    -----
    A strip between the hemispheres, or on the tentorium, is not on the envelope. Paint
    its sheet with `paint_labels`.
    """
    info = as_info(info)[0].copy()
    mri_head_t = private.mri_to_head(trans)[0]
    check_trans(mri_head_t)
    names, places = _contacts(info, picks, mri_head_t)
    given = apply_trans(invert_transform(mri_head_t), places)
    pitch, links = _links(given)
    image = read_label_image(labels, t1)
    head = Segmentation(
        require_brain(image.labels, "labels").astype("i4"), image.affine
    )

    envelope = _Envelope(head)
    if (gap := np.median(abs(envelope.height(given)))) > _TOO_FAR:
        raise HeadModelError(
            f"Most of the contacts lie over {1e3 * gap:.0f} mm from the brain's "
            "surface. Pick those of a grid or a strip, and check that trans is this "
            "subject's and that the montage is in metres."
        )
    placed = _relaxed(given, links, envelope)
    _paint_sheet(head, envelope, placed[links], max(pitch / 2, _LEAST_RIM))
    _report(names, given, placed, links)
    _move(info, places, apply_trans(mri_head_t, placed), mri_head_t)
    return image.holding(head.labels), info


def _contacts(
    info: mne.Info, picks: Any, mri_head_t: mne.Transform
) -> tuple[list[str], np.ndarray]:
    """Name each contact once, cathodes too, and place it in head coordinates."""
    chs = [info["chs"][k] for k in private.picks_to_indices(info, picks)]
    kinds = set(ELECTRODE_KINDS) - {FIFF.FIFFV_EEG_CH}
    if others := [ch["ch_name"] for ch in chs if ch["kind"] not in kinds]:
        raise ValueError(
            f"picks has channels that are not intracranial: {listed(others)}. Leave "
            'them out, or set their type to "ecog".'
        )
    check_electrode_frames(chs, mri_head_t)
    found: dict[tuple, str] = {}
    for ch in (in_head_frame(ch, mri_head_t) for ch in chs):
        if is_position(ch["loc"][:3]):
            found.setdefault(tuple(ch["loc"][:3]), ch["ch_name"])
            if is_bipolar(ch) and (cathode := reference_of(ch)):
                found.setdefault(cathode, f"the cathode of {ch['ch_name']}")
        elif ch["ch_name"] not in info["bads"]:
            raise ValueError(
                f"The position of {ch['ch_name']} is missing, NaN or zero. Set a "
                "montage that has it, or mark it bad."
            )
    return list(found.values()), np.reshape(list(found), (-1, 3))


def _links(points: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the usual spacing, and the (n, 2) contacts that the sheet ties."""
    tree = KDTree(points)
    nearest = tree.query(points, [2])[0][:, 0]
    if len(points) < 2 or (pitch := float(np.median(nearest))) > _WIDEST_PITCH:
        raise ValueError(
            "A grid or a strip has two or more contacts within 25 mm of each other. "
            "Pick all of its channels, and check that the montage is in metres."
        )
    # Each contact's own, since a fine grid may be picked with a coarse one.
    own = np.clip(nearest, pitch / 2, _WIDEST_PITCH / _LINKED)
    links = tree.query_pairs(
        max(_LINKED * own.max(), 1.1 * pitch), output_type="ndarray"
    )
    reach = np.maximum(_LINKED * own[links].min(axis=1), 1.1 * pitch)
    return pitch, links[_lengths(points, links) < reach]


def _lengths(points: np.ndarray, links: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)


class _Envelope:
    """The height over the brain with its sulci closed, in metres."""

    def __init__(self, head: Segmentation) -> None:
        sides, brain = voxel_sizes(head.affine), head.mask(BRAIN)
        self.film = 1.2 * sides.max()  # of CSF, in which the contacts lie
        box, margin = box_around(brain), np.ceil(_TOO_FAR / sides).astype(int) + 2
        self.corner = [part.start for part in box] - margin
        self.affine = shifted(head.affine, self.corner)
        brain = np.pad(brain[box], np.column_stack([margin, margin]))
        near = filled(ndimage.distance_transform_edt(~brain, sides) <= _CLOSING)
        solid = brain | (ndimage.distance_transform_edt(near, sides) > _CLOSING)
        outward = ndimage.distance_transform_edt(~solid, sides) - sides.min() / 2
        inward = ndimage.distance_transform_edt(solid, sides) - sides.min() / 2
        self.heights = ndimage.gaussian_filter(np.where(solid, -inward, outward), 1)

    def height(self, points: np.ndarray) -> np.ndarray:
        at = np.moveaxis(apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        return ndimage.map_coordinates(self.heights, at, order=1, mode="nearest")

    def projected(self, points: np.ndarray, n_steps: int = 8) -> np.ndarray:
        """Move points along the slope, into the middle of the film."""
        steps = 1e-3 * np.eye(3)
        for _ in range(n_steps):
            ahead, behind = (self.height(points[:, None] + s) for s in (steps, -steps))
            slopes = ahead - behind
            slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-12
            points = points - (self.height(points) - self.film / 2)[:, None] * slopes
        return points


def _relaxed(given: np.ndarray, links: np.ndarray, envelope: _Envelope) -> np.ndarray:
    """Slide the contacts on the envelope, on springs (after Dykstra et al. 2012)."""
    rows = np.arange(len(links)).repeat(2)
    ends = sparse.csr_array(
        (np.tile([1.0, -1.0], len(links)), (rows, links.ravel())),
        shape=(len(links), len(given)),
    )
    degrees = np.bincount(links.ravel(), minlength=len(given))[:, None] + 1
    wanted, points = _lengths(given, links)[:, None], envelope.projected(given)
    for _ in range(_STEPS):
        spans = ends @ points
        slack = wanted / (np.linalg.norm(spans, axis=1, keepdims=True) + 1e-12) - 1
        forces = ends.T @ (slack * spans) + _PULL * (given - points)
        points = envelope.projected(points + forces / degrees, 1)
    return envelope.projected(points)


def _paint_sheet(
    head: Segmentation, envelope: _Envelope, ends: np.ndarray, rim: float
) -> None:
    """Paint the film and the sheet over all that is within a rim of the links."""
    shares = np.linspace(0, 1, 17)[:, None, None]
    threads = (shares * ends[:, 0] + (1 - shares) * ends[:, 1]).reshape(-1, 3)
    tree = KDTree(envelope.projected(threads))
    top = envelope.film + max(_THINNEST, 1.8 * voxel_sizes(head.affine).max())
    voxels = np.argwhere((envelope.heights > -envelope.film) & (envelope.heights < top))
    points = apply_affine(envelope.affine, voxels)
    near = np.isfinite(tree.query(points, distance_upper_bound=rim + top)[0])
    near &= np.all((voxels + envelope.corner >= 0), axis=1)
    near &= np.all(voxels + envelope.corner < head.labels.shape, axis=1)
    voxels = voxels[near][tree.query(envelope.projected(points[near]))[0] < rim]
    in_sheet = envelope.heights[tuple(voxels.T)] > envelope.film
    at = tuple((voxels + envelope.corner).T)
    old = head.labels[at]
    new = np.where(in_sheet, INSULATOR, np.where(np.isin(old, SKULL), CSF, old))
    head.labels[at] = np.where(np.isin(old, (*BRAIN, OUTSIDE)), old, new)


def _report(
    names: list[str], given: np.ndarray, placed: np.ndarray, links: np.ndarray
) -> None:
    moves = np.linalg.norm(placed - given, axis=1)
    strains = abs(_lengths(placed, links) / _lengths(given, links) - 1)
    logger.info(
        f"Moved {len(moves)} contacts onto the brain's envelope, by "
        f"{1e3 * np.median(moves):.1f} mm in the median and at most "
        f"{1e3 * moves.max():.1f} mm ({names[moves.argmax()]}). Their spacing changed "
        f"by {np.median(strains):.1%} in the median"
    )
    if (far := moves > _FAR).any():
        warn(
            f"{far.sum()} contact(s) were moved by over 10 mm, and up to "
            f"{1e3 * moves.max():.0f} mm, onto the brain's envelope: "
            f"{listed(np.compress(far, names))}. Unless the brain has shifted so far, "
            "check trans, and that they lie on its outside and not in a fissure."
        )


def _move(
    info: mne.Info, old: np.ndarray, new: np.ndarray, mri_head_t: mne.Transform
) -> None:
    """Move whatever lies at a contact: channels, their references and their digits."""
    tree = KDTree(old)

    def follow(point: np.ndarray) -> np.ndarray:
        gap, k = tree.query(point)
        return new[k] if gap < _SAME_PLACE else point

    for ch in info["chs"]:
        if ch["kind"] in ELECTRODE_KINDS:
            before = in_head_frame(ch, mri_head_t)
            after = transform_electrode(before, follow)
            if not np.array_equal(before["loc"], after["loc"], equal_nan=True):
                ch.update(after)
    for point in info["dig"] or ():
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD and is_position(point["r"]):
            point["r"] = follow(point["r"])
