"""A region of a head, painted with a tissue."""

from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from .._geometry.errors import HeadModelError
from .._images.files import ImageLike, LabelImage, read_in_scanner, read_label_image
from .._images.grids import resampled
from .._runtime.messages import listed, warn
from .._runtime.signatures import verbose
from .._segmentation.conductivities import as_keys
from .._segmentation.tissues import BONE, BRAIN, BY_LABEL, OUTSIDE, SKULL

_NAMES = {OUTSIDE: "air"} | {label: tissue.name for label, tissue in BY_LABEL.items()}
_LABELS = {name: label for label, name in _NAMES.items()} | dict(skull=BONE)
_GROUPS = dict(bone=SKULL, skull=SKULL, brain=BRAIN)
_LARGEST_RADIUS = 0.3  # metres


@verbose
def paint_labels(
    labels: ImageLike,
    region: ImageLike | tuple[ArrayLike, float],
    tissue: str | int,
    *,
    within: str | int | Iterable[str | int] | None = None,
    t1: ImageLike | None = None,
    verbose: bool | str | int | None = None,
) -> SpatialImage:
    """Paint a lesion, a cavity, a burr hole, a saw cut or a fontanelle into labels.

    Parameters
    ----------
    labels : nibabel image | path-like
        In SimNIBS's numbering, as from `segment_subject`. They are left as they are.
    region : nibabel image | path-like | tuple
        A mask on any grid, which lies over the labels in scanner RAS, as in a viewer.
        Of whole numbers all but 0 count, and of fractions those over half the largest.
        Or a ball, ``(centre, radius)``, in metres and in the labels' MRI frame.
    tissue : str | int
        A name of the ``"simnibs"`` preset, ``"air"`` or ``"insulator"``; or any label.
    within : str | int | list | None
        The tissues that may be replaced; ``"bone"`` stands for all kinds of bone, and
        ``"brain"`` for white and grey matter. None is all, the air too.
    %(t1)s
    %(verbose)s

    Returns
    -------
    labels : nibabel image
        A new image of the same kind, on the same grid.

    Raises
    ------
    HeadModelError
        If the region is empty, or misses the labels.

    Examples
    --------
    A resection, and a burr hole of 14 mm that soft tissue has filled:

    >>> ball = [-0.03, 0.04, 0.01], 0.015
    >>> labels = mc.paint_labels(labels, ball, "csf", within="brain")  # doctest: +SKIP
    >>> ball = [-0.05, 0.03, 0.05], 0.007
    >>> labels = mc.paint_labels(labels, ball, "scalp", within="bone")  # doctest: +SKIP
    """
    label = _label_of(tissue)
    replaceable = None if within is None else _labels_of(within)
    head = read_label_image(labels, t1)
    is_image = isinstance(region, SpatialImage | str | PathLike)
    chosen = _mask(region, head) if is_image else _ball(region, head)
    found = np.unique(head.labels[chosen]).tolist()
    if replaceable is not None:
        chosen &= np.isin(head.labels, replaceable)
    if not chosen.any() or (found == [OUTSIDE] and within is None):
        warn(
            f"The region holds only {listed(map(_name_of, found))}, so it changes no "
            "tissue. Check within, and that the region is in the labels' frame."
        )
    millilitres = 1e6 * abs(np.linalg.det(head.affine)) * np.count_nonzero(chosen)
    logger.info(f"Painted {millilitres:.3g} ml with {_name_of(label)}")
    return head.holding(np.where(chosen, np.int32(label), head.labels))


def _name_of(label: int) -> str:
    return _NAMES.get(label, f"label {label}")


def _label_of(tissue: Any) -> int:
    if isinstance(tissue, Integral) and 0 <= int(tissue) < 2**31:
        return int(tissue)
    if isinstance(tissue, str) and (name := as_keys(tissue)[0]) in _LABELS:
        return _LABELS[str(name)]
    raise ValueError(
        f"A tissue is a label from 0 up, or one of {', '.join(_NAMES.values())}; got "
        f"{tissue!r}. For another tissue, paint a free label such as 30, and give its "
        "conductivity when you make the head."
    )


def _labels_of(tissues: Any) -> list[int]:
    groups = (_GROUPS.get(str(key)) or [_label_of(key)] for key in as_keys(tissues))
    return [label for group in groups for label in group]


def _mask(region: Any, head: LabelImage) -> np.ndarray:
    voxels, affine, _ = read_in_scanner(region, "region")
    voxels = np.nan_to_num(voxels.astype(np.float32), posinf=0, neginf=0)
    is_whole = np.array_equal(voxels, np.rint(voxels))
    inside = voxels != 0 if is_whole else voxels > voxels.max() / 2
    if not inside.any():
        raise HeadModelError("The mask is empty. Draw the region with a value above 0.")
    if is_whole and len(np.unique(voxels[inside])) > 64 and inside.mean() > 0.1:
        raise HeadModelError(
            "The region has many values all over its image, so it is a scan and not a "
            "mask. Save the drawing alone, with 0 outside it."
        )
    grid = head.labels.shape, head.to_scanner
    # The shares of larger voxels have no steps; the nearest voxel keeps a thin cut.
    if voxel_sizes(affine).min() > 1.01 * voxel_sizes(head.affine).max():
        chosen = resampled(inside, affine, *grid, order=1) > 0.499
    else:
        chosen = resampled(inside, affine, *grid, order=0)
    if not chosen.any():
        raise HeadModelError(
            "The mask covers no voxel of the labels. Draw it on the T1 or on an image "
            "that is aligned to that, and at least a voxel of the labels wide."
        )
    return chosen


def _ball(region: Any, head: LabelImage) -> np.ndarray:
    try:
        centre, radius = region
        centre = np.asarray(centre, float).reshape(3)
        if not (np.isfinite(centre).all() and isinstance(radius, Real)):
            raise ValueError
    except (TypeError, ValueError):
        raise TypeError(
            "region must be a mask image, its path, or (centre, radius) in metres. "
            "Wrap an array in nibabel.Nifti1Image, with labels.affine."
        ) from None
    if not 0 < float(radius) < _LARGEST_RADIUS:
        raise ValueError(
            f"The radius must be positive and in metres, got {radius!r}. For 15 mm, "
            "pass 0.015."
        )
    inverse, shape = np.linalg.inv(head.affine), head.labels.shape
    middle = apply_affine(inverse, centre)
    reach = float(radius) * np.linalg.norm(inverse[:3, :3], axis=1)
    low, high = (
        np.clip(np.ceil(middle + side * reach), 0, shape).astype(int)
        for side in (-1, 1.001)
    )
    box = tuple(map(slice, low, high))
    points = apply_affine(head.affine, np.moveaxis(np.mgrid[box], 0, -1))
    chosen = np.zeros(shape, bool)
    chosen[box] = np.linalg.norm(points - centre, axis=-1) <= float(radius)
    if not chosen.any():
        raise HeadModelError(
            f"The ball at {centre.tolist()} covers no voxel of the labels. Give its "
            "centre in metres and in their MRI frame, and a radius of a voxel or more."
        )
    return chosen
