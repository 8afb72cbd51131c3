"""Whether a CT is in Hounsfield units and aligned, and how far it reaches."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage
from scipy.optimize import minimize
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from .._geometry.errors import HeadModelError
from .._geometry.surface import Surface
from .._images.files import Volume
from .._images.grids import largest_piece, resampled, thinned
from .._images.voxelization import dilated, voxels_inside
from .._runtime.messages import warn
from .._segmentation.tissues import BRAIN, CAVITY, OUTSIDE, SKULL, Segmentation

# In Hounsfield units. Most scanners end at 3071, and no bone is as dense as _METAL.
AIR_HU, GAS, LEAST_BONE, _METAL = -1000, -500, 200, 2700
_SOFT = -150, 150
_N_SAMPLES = 4000
_MOST_IN_BRAIN = 0.05  # the share of the brain that may lie in the CT's bone or air
_DOUBTFUL, _MISALIGNED = 2e-3, 4e-3  # metres
_BETTER = 0.06  # of the skull; a rough one fits a little better in many places
_ALIGN = (
    "Align it to the T1 first, with mne.transforms.compute_volume_registration("
    'ct, t1, pipeline="rigids") and apply_volume_registration(..., cval="1%").'
)


class Scan(NamedTuple):
    """A CT on the grid of some labels."""

    units: np.ndarray
    covered: np.ndarray  # where it shows the head
    metal: np.ndarray


def scan_on(ct: Volume, head: Segmentation) -> Scan:
    """Check a CT, and resample it. Both affines lead to scanner RAS."""
    units = np.nan_to_num(ct.voxels.astype(np.float32), nan=AIR_HU, posinf=_METAL)
    _check_units(thinned(units, ct.affine, 2e-3)[0])
    units = np.maximum(units, AIR_HU) - AIR_HU  # so that there is air beyond the image
    grid = head.labels.shape, head.affine
    scan = Scan(
        resampled(units, ct.affine, *grid, order=1) + AIR_HU,
        _coverage(units + AIR_HU, ct.affine, head),
        resampled(units >= _METAL - AIR_HU, ct.affine, *grid, order=1) > 0.1,
    )
    _check_alignment(scan, head)
    return scan


def _check_units(units: np.ndarray) -> None:
    low, high = np.percentile(units, [0.5, 99.9])
    dense = units[units > (3 * max(low, AIR_HU) + min(high, 2000)) / 4]
    typical = float(np.median(dense[dense != 0])) if dense.any() else 0.0
    if low < -800 and high > 400 and _SOFT[0] < typical < LEAST_BONE:
        return
    remedy = (
        "Convert the DICOM files again, without a window or a rescaling; or map the "
        "values linearly, so that air is -1000 and the brain 35."
    )
    if abs(low) < 100 and abs(typical - 1050) < 100:
        remedy = "It seems to lack DICOM's rescale intercept: subtract 1024."
    raise HeadModelError(
        f"ct is not a CT of a head in Hounsfield units. Its values run from {low:.4g} "
        f"to {high:.4g} and most of the head has {typical:.4g}, where air has -1000, "
        f"soft tissue about 40 and bone over 400. {remedy}"
    )


def _coverage(units: np.ndarray, affine: np.ndarray, head: Segmentation) -> np.ndarray:
    """Mark what was scanned. A field of view is convex, whatever fills the rest."""
    sparse, to_points = thinned(units, affine, 2e-3)
    shown = sparse > GAS
    if (sparse[:: len(sparse) - 1, :: sparse.shape[1] - 1, [0, -1]] == 0).any():
        shown &= sparse != 0  # MNE's default, beyond a resampled image
    shown = largest_piece(shown)
    points = np.argwhere(shown & ~ndimage.binary_erosion(shown))
    points = apply_affine(to_points, points)
    hull = ConvexHull(points, qhull_options="QJ")
    triangles = hull.simplices
    inward = np.linalg.det(points[triangles] - points.mean(axis=0)) < 0
    triangles[inward] = triangles[inward, ::-1]
    inside = voxels_inside(Surface(points, triangles), head.labels.shape, head.affine)
    # The last slice is blended with what lies beyond it.
    margin = max(1.5e-3, voxel_sizes(affine).max() / 2)
    return ~dilated(~inside, margin / voxel_sizes(head.affine))


def _check_alignment(scan: Scan, head: Segmentation) -> None:
    brain, sides = head.mask(BRAIN), voxel_sizes(head.affine)
    seen = scan.units[brain & scan.covered]
    if len(seen) < 0.1 * np.count_nonzero(brain):
        raise HeadModelError(f"The CT covers next to none of the brain. {_ALIGN}")
    # The streaks of metal are in a few slices, and are as often dark as bright.
    if (share := np.mean((seen < GAS) | (seen > 2 * LEAST_BONE))) > _MOST_IN_BRAIN:
        raise HeadModelError(
            f"The CT is not aligned to the labels: {share:.0%} of their brain lies in "
            f"its bone or air. {_ALIGN}"
        )
    cavity = head.mask(CAVITY)
    near = dilated(cavity, np.maximum(4e-3 / sides, 1))
    offset, gain = _best_move(
        scan,
        head.affine,
        inner=brain & dilated(~cavity, np.maximum(4e-3 / sides, 1)),
        skull=near & head.mask(SKULL),
        outer=~near & (head.labels != OUTSIDE) & ~head.mask(SKULL),
    )
    finding = (
        f"The CT's bone fits the labels better if it is moved by {1e3 * offset:.0f} mm."
    )
    if offset > _MISALIGNED and gain > 2 * _BETTER:
        raise HeadModelError(f"{finding} It is not aligned. {_ALIGN}")
    if offset > _DOUBTFUL and gain > _BETTER:
        warn(f"{finding} Look at both with plot_segmentation(labels, ct). {_ALIGN}")


def _best_move(
    scan: Scan,
    affine: np.ndarray,
    inner: np.ndarray,
    skull: np.ndarray,
    outer: np.ndarray,
) -> tuple[float, float]:
    """Return the mean length of the best rigid move, and how much more bone it fits."""
    random, points, weights = np.random.default_rng(0), [], []
    for mask, weight in (inner, 1), (skull, -1), (outer, 0.5):
        if len(own := np.argwhere(mask & scan.covered)):
            points.append(apply_affine(affine, random.choice(own, _N_SAMPLES)))
            weights.append(np.full(_N_SAMPLES, weight / _N_SAMPLES))
    if len(points) < 2:
        return 0.0, 0.0
    places, weighting = np.vstack(points), np.concatenate(weights)
    centre, to_voxels = places.mean(axis=0), np.linalg.inv(affine)
    radius = np.linalg.norm(places - centre, axis=1).mean()
    bone = ndimage.gaussian_filter(
        scan.units > 1.5 * LEAST_BONE, 1e-3 / voxel_sizes(affine), output=np.float32
    )

    def moved(millimetres: np.ndarray) -> np.ndarray:
        turn = Rotation.from_rotvec(1e-3 * millimetres[3:] / radius)
        return turn.apply(places - centre) + centre + 1e-3 * millimetres[:3]

    def misfit(millimetres: np.ndarray) -> float:
        at = apply_affine(to_voxels, moved(millimetres)).T
        return weighting @ ndimage.map_coordinates(bone, at, order=1)

    def cost(millimetres: np.ndarray) -> float:  # a sphere may turn, but need not
        return misfit(millimetres) + 1e-4 * millimetres @ millimetres

    start = np.zeros(6)
    best = minimize(cost, start, options=dict(eps=0.3, gtol=1e-3, maxiter=40)).x
    offset = np.linalg.norm(moved(best) - places, axis=1).mean()
    return float(offset), misfit(start) - misfit(best)
