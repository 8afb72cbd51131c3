"""A head of three shells around a brain, as labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage, optimize

from .._geometry.errors import HeadModelError
from .._geometry.queries import contains, project
from .._geometry.surface import Surface
from .._images.grids import CONFORMED, shifted
from .._images.voxelization import box_around, dilated, filled, voxels_inside
from .._runtime.messages import warn
from .._runtime.threads import side_by_side
from .freesurfer import Hemisphere, brain_of, is_coarse_aseg
from .tissues import BONE, CSF, OUTSIDE, SCALP, Segmentation

# The least thickness under each shell, in metres.
_LEAST = {"inner skull": 1e-3, "outer skull": 2e-3, "scalp": 2e-3}
_MARGIN = 8e-3  # metres of grid around the head, for those layers
_DEEPEST = 10e-3  # crossing of two shells, as for the repair of surfaces
_SPIKE, _WIDESPREAD = 0.01, 0.2  # shares of a shell's area
# Sound shells lie up to 2.5 mm from where they would hold the brain most evenly.
_DISPLACED, _LEAST_CUT = 4e-3, 0.001  # metres; a share of the brain
_CELL, _ROOM = 2e-3, 6e-3  # metres; the brain feels the shell from so far
_N_POINTS = 5000
_REMEDY = (
    "Look at them with mne.viz.plot_bem, and make them again with make_bem_surfaces, "
    'or pass skull="mri".'
)


def paint_shells(
    shells: Sequence[Surface],
    aseg: Segmentation | None,
    hemispheres: dict[str, Hemisphere],
) -> Segmentation:
    """Paint the tissues from the inside out, each with room for the one before."""
    _check_order(shells)
    shape, affine = _grid(shells, aseg)
    sides = voxel_sizes(affine)
    labels, *insides = side_by_side(
        partial(brain_of, aseg, hemispheres, shape, affine)
        if aseg
        else partial(np.full, shape, CSF, np.uint8),
        *(partial(voxels_inside, shell, shape, affine) for shell in shells),
    )
    _check_brain_within(labels != CSF, insides[0], sides)
    if aseg and is_coarse_aseg(aseg):
        _trim_brain(labels, insides[0], voxel_sizes(aseg.affine).max() / sides)
    within = labels != CSF
    for (name, least), shell, outside in zip(
        _LEAST.items(), insides, (BONE, SCALP, OUTSIDE), strict=True
    ):
        needed = dilated(
            within, np.maximum(least / sides, 1 if outside == BONE else 1.8)
        )
        if added := np.count_nonzero(needed & ~shell):
            logger.info(
                f"Moved the {name} out by {1e6 * added * sides.prod():.2g} ml in all, "
                f"to stay {1e3 * least:g} mm from what it holds"
            )
        within = shell | needed
        if added:
            within = filled(within)
        labels[~within] = outside
    return Segmentation(labels, affine)


def _grid(
    shells: Sequence[Surface], aseg: Segmentation | None
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return aseg's own voxels over the whole head, or else voxels of 1 mm."""
    points = np.vstack([shell.vertices for shell in shells])
    affine = np.diag([1e-3] * 3 + [1])
    if aseg:
        affine = CONFORMED if is_coarse_aseg(aseg) else aseg.affine
        box = box_around(aseg.labels != 0)
        corners = [[part.start for part in box], [part.stop for part in box]]
        points = np.vstack([points, apply_affine(aseg.affine, corners)])
    points = apply_affine(np.linalg.inv(affine), points)
    margin = _MARGIN / voxel_sizes(affine) + 6
    low = np.floor(points.min(axis=0) - margin).astype(int)
    high = np.ceil(points.max(axis=0) + margin).astype(int)
    return tuple(high - low), shifted(affine, low)


def _trim_brain(labels: np.ndarray, inner_skull: np.ndarray, voxel: np.ndarray) -> None:
    """Let the shell decide within one of a coarse aseg's voxels, where it is surer."""
    room = ~dilated(~inner_skull, np.ones(3))
    labels[~room & dilated(labels == CSF, voxel)] = CSF


def _check_order(shells: Sequence[Surface]) -> None:
    """Refuse shells that cross deeply, and warn of those that have to move widely."""
    names = list(_LEAST)
    for k in 0, 1:
        inner, outer = shells[k : k + 2]
        gaps = project(outer, inner.vertices).distance
        gaps[~contains(outer, inner.vertices)] *= -1
        area = inner.vertex_areas / inner.vertex_areas.sum()
        crossing = (
            f"The {names[k]} lies outside the {names[k + 1]} over "
            f"{area[gaps < 0].sum():.0%} of its area, by up to {-1e3 * gaps.min():.0f} "
            "mm."
        )
        if area[gaps < -_LEAST[names[k + 1]]].sum() > 0.5:
            raise HeadModelError(
                f"{crossing} One has collapsed, or their files are swapped. {_REMEDY}"
            )
        if area[gaps < -_DEEPEST].sum() > _SPIKE:
            raise HeadModelError(f"{crossing} That is too deep to mend. {_REMEDY}")
        if (close := area[gaps < 5e-4].sum()) > _WIDESPREAD or (
            area[gaps < -_DEEPEST / 3].sum() > _SPIKE
        ):
            warn(
                f"The {names[k + 1]} touches or crosses the {names[k]} over "
                f"{close:.0%} of that shell. It is moved out, and is a guess there. "
                f"{_REMEDY}"
            )


def _check_brain_within(
    brain: np.ndarray, inner_skull: np.ndarray, sides: np.ndarray
) -> None:
    share = np.mean(~inner_skull[brain]) if brain.any() else 0.0
    finding = f"{share:.1%} of the brain of aseg.mgz lies outside inner_skull.surf."
    if share > 0.5:
        raise HeadModelError(f"{finding} They cannot be of one head. {_REMEDY}")
    # A brain that the shell holds whole may be off its centre, as after a resection.
    shift = _displacement(brain, inner_skull, sides) if share > _LEAST_CUT else 0.0
    if shift > _DISPLACED:
        warn(
            f"{finding} The shells seem to be displaced against the brain, by about "
            f"{1e3 * shift:.0f} mm, so they may be of another scan. {_REMEDY}"
        )
    elif share > 0.05:
        warn(f"{finding} The skull is moved out, and is a guess there. {_REMEDY}")


def _displacement(brain: np.ndarray, shell: np.ndarray, sides: np.ndarray) -> float:
    """Return the RMS length of the rigid move that best centres a brain in a shell."""
    step = max(round(_CELL / sides.max()), 1)
    inside, cell = shell[::step, ::step, ::step], step * sides
    depth = ndimage.distance_transform_edt(inside, cell)
    height = ndimage.gaussian_filter(
        ndimage.distance_transform_edt(~inside, cell) - depth, 1
    )
    points = np.argwhere(brain)
    points = sides * points[:: len(points) // _N_POINTS + 1]
    arms = points - points.mean(axis=0)
    arms /= np.sqrt(np.mean(np.sum(arms**2, axis=1)))

    def moves(millimetres: np.ndarray) -> np.ndarray:  # a shift, and a small rotation
        return 1e-3 * (millimetres[:3] + np.cross(millimetres[3:], arms))

    def crowding(millimetres: np.ndarray) -> np.ndarray:
        at = ((points + moves(millimetres)) / cell).T
        heights = ndimage.map_coordinates(height, at, order=1, mode="nearest")
        return np.logaddexp(0, (heights + _ROOM) / _CELL)

    best = optimize.least_squares(
        crowding, np.zeros(6), ftol=1e-4, loss="soft_l1", f_scale=3
    ).x
    return float(np.sqrt(np.mean(np.sum(moves(best) ** 2, axis=1))))
