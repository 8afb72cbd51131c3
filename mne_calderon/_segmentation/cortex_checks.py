"""Where a brain has no cortex to fit, and where the surfaces miss the one it has."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from .._cortex.sampling import marked, sampled
from .._cortex.white import border_of
from .._images.grids import largest_piece, pooled
from .._images.voxelization import dilated
from .._runtime.messages import warn
from .._runtime.threads import parallel_map
from .classes import CEREBRUM, FLUID
from .cortex_atlas import FINE, MEDIAL_WALL, cortex_atlas, icosahedron

FAULT = "The surfaces of the cortex"  # how each warning about them begins
_COARSER = 2  # cavities are looked for in voxels of so many mm
_WIDE = 4.5  # mm; a ball of this radius has no room in a sulcus with its two banks
_DEEP = 5  # mm from any white matter; a cortex is thinner
_SMALLEST = 0.25  # ml of the template's white matter that lie so deep
_REACH = 14  # mm from those, over which a cavity goes on
_OFF = 2.0  # mm
_AREA_OF_POINT = 2 / 3  # mm², for a border that crosses a grid of 1 mm at any angle
_PATCH = 30  # blurs, which reach about 6 mm
_BAD_SHARE = 0.5  # of a patch
_ACROSS = 1.5  # mm to each side of the white surface
_FAINT = 0.06  # of the white matter's brightness; real scans have 0.2 to 0.45
# The areas that get a warning, in cm². Sound scans have up to 0, 2 and 5.
_NOTABLY_LOST, _NOTABLY_OFF, _NOTABLY_FAINT = 1, 4, 25
_NAMED = 4  # regions in a warning


def missing_brain(parts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Mark cavities and large lesions, which lack the ``expected`` white matter."""
    # Specks within a lesion may pass for white matter.
    is_outer = ~largest_piece(~np.isin(parts, (0, *FLUID.labels, *CEREBRUM.cortex)))
    padding = [(0, n % _COARSER) for n in parts.shape]
    outer, expected = (
        pooled(np.pad(mask, padding, "edge"), _COARSER) > 0.7
        for mask in (is_outer, expected)
    )
    depth = ndimage.distance_transform_edt(outer, _COARSER)
    pieces, _ = ndimage.label(
        expected & (depth > _DEEP + _COARSER / 2), np.ones((3, 3, 3))
    )
    is_large = np.bincount(pieces.ravel()) * _COARSER**3 > 1e3 * _SMALLEST
    seeds = is_large[pieces] & (pieces > 0)
    if not seeds.any():
        return np.zeros(parts.shape, bool)
    centres = ndimage.binary_dilation(
        seeds, iterations=_REACH // _COARSER, mask=depth > _WIDE + _COARSER / 2
    )
    for axis, n in enumerate(parts.shape):
        centres = centres.take(np.arange(n) // _COARSER, axis)
    return dilated(centres, np.full(3, _WIDE + 1)) & is_outer


def warn_of_misfits(
    white: np.ndarray,
    shares: list[np.ndarray],
    image: np.ndarray,
    missing: np.ndarray,
    unseen: np.ndarray,
    to_mm: np.ndarray,
) -> None:
    """Name the places where the white surfaces are a guess, or miss the labels."""
    areas = np.array([icosahedron(FINE).areas(own) for own in white])
    areas *= (is_cortex := cortex_atlas().regions != MEDIAL_WALL)
    lost = areas * [marked(missing, own) for own in white]
    places = apply_affine(to_mm, white)
    if lost.sum() > 100 * _NOTABLY_LOST:
        warn(
            f"{FAULT} are a guess over {_described(lost, places)}, where the brain "
            "has a cavity or a large lesion. Sources in a cavity are left out. Look at "
            "it with plot_segmentation."
        )
    faint = areas * [
        _is_faint(*own, image, unseen) for own in zip(white, is_cortex, strict=True)
    ]
    if faint.sum() > 100 * _NOTABLY_FAINT:
        warn(
            f"{FAULT} are a guess over {_described(faint, places)}, where the T1 shows "
            "no border between white and grey matter. Use a better scan if there is "
            "one, or else volume sources."
        )
    off = areas * parallel_map(
        lambda k: _is_off(white[k], is_cortex[k], shares[k], unseen), range(2)
    )
    if off.sum() > 100 * _NOTABLY_OFF:
        warn(
            f"{FAULT} miss the white matter by over {_OFF:g} mm in "
            f"{_described(off, places)}. Sources there may have the wrong place, "
            "direction and name. Look at it with plot_segmentation. If the labels are "
            "wrong, correct them and call make_subject with overwrite=True."
        )


def _is_faint(
    white: np.ndarray, is_cortex: np.ndarray, image: np.ndarray, unseen: np.ndarray
) -> np.ndarray:
    """Mark patches in which the T1 is hardly darker outside the surface than inside."""
    mesh, counts = icosahedron(FINE), is_cortex & ~marked(unseen, white)
    across = _ACROSS * mesh.normals(white)
    contrast = sampled(image, white - across) - sampled(image, white + across)
    return counts & (mesh.blurred(counts * (contrast - _FAINT), _PATCH) < 0)


def _is_off(
    white: np.ndarray, is_cortex: np.ndarray, share: np.ndarray, unseen: np.ndarray
) -> np.ndarray:
    """Mark patches that are far from the border, or that leave out folds of it."""
    mesh = icosahedron(FINE)
    points = border_of(ndimage.gaussian_filter(share, 0.6), unseen).points
    if not len(points):
        return np.zeros(len(white), bool)
    areas = mesh.areas(white)
    is_far = np.isinf(KDTree(points).query(white, distance_upper_bound=_OFF)[0])
    gaps, nearest = KDTree(white).query(points)
    # Vertices lie apart, so the nearest is farther than the surface is.
    left_out = gaps**2 > _OFF**2 + areas[nearest] / 4
    wrong = _AREA_OF_POINT * np.bincount(nearest, left_out, len(white))
    wrong += areas * (is_far & ~marked(unseen, white))
    wrong, areas = mesh.blurred(np.column_stack([wrong * is_cortex, areas]), _PATCH).T
    return wrong > _BAD_SHARE * areas


def _described(areas: np.ndarray, places: np.ndarray) -> str:
    """Give the sum of some vertices' areas, and name their largest regions."""
    atlas = cortex_atlas()
    keys = atlas.regions + len(atlas.names) * np.arange(2)[:, None]
    sums, named = np.bincount(keys.ravel(), areas.ravel()), []
    for key in np.argsort(-sums)[: min(_NAMED, np.sum(sums > sums.max() / 10))]:
        side, region = divmod(key, len(atlas.names))
        x, y, z = (
            np.average(places[keys == key], 0, areas[keys == key]).round().astype(int)
        )
        named.append(
            f"{('left', 'right')[side]} {atlas.names[region]} at {x}, {y}, {z} mm"
        )
    return f"{areas.sum() / 100:.0f} cm² ({'; '.join(named)})"
