"""Images that are no T1 of a whole head, or whose header turns it the wrong way."""

from itertools import permutations, product

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .alignment import BrainMaps, align_maps, atlas
from .network import Glance, Network
from .tissues import BRAIN, WHITE

_NARROWEST, _WIDEST = 0.08, 1.0  # metres of image
_LEAST_BRAIN = 200  # ml
_SURELY_UPRIGHT = 0.8  # of the brain; no other way round is tried then
_LEAST_LIKENESS = 0.75
_LEAST_CONTRAST = 1.04  # of deep white matter over the cortex, as the atlas has them
_SCALP = 0.012, 0.024  # metres from the brain
_EVEN = 0.05  # the range of values there, over the white matter's; heads have over 0.3
_VOXEL = 0.064  # ml
# The orders of the axes, and their signs. No anatomy tells the left from the right.
_TURNS = list(product(permutations(range(3)), product((1,), (1, -1), (1, -1))))
_SIDES = {1: ("right", "front", "top"), -1: ("left", "back", "bottom")}
_REMEDY = (
    "Give a T1-weighted image of the whole head; for other images, segment them "
    "elsewhere and use make_head_from_labels."
)


def describe_sides(sides: np.ndarray) -> str:
    """Give a box's size, which is in metres, in words."""
    return " x ".join(f"{1e3 * side:.3g}" for side in sides) + " mm"


def check_range(extent: np.ndarray, low: float, high: float) -> None:
    """Refuse an image by its size in metres, and by its dark and its bright values."""
    if not _NARROWEST < extent.min() <= extent.max() < _WIDEST:
        raise HeadModelError(
            f"The image covers {describe_sides(extent)}, which cannot be a whole human "
            f"head. Check the size of the voxels in its header. {_REMEDY}"
        )
    if not high > low:
        raise HeadModelError(f"The image is blank, or nearly. {_REMEDY}")
    # An MP2RAGE may run as far under 0 as over it.
    if low < -500 and high < 4000 and not np.isclose(high, -low, rtol=0.1):
        raise HeadModelError(
            f"The image's values run from {low:.0f} to {high:.0f}, like a CT's "
            f"Hounsfield units. {_REMEDY}"
        )


def check_header(network: Network, overview: np.ndarray, glance: Glance) -> None:
    """Refuse a scaled image of 4 mm whose brain is more upright on other axes."""
    if glance.upright > max(_SURELY_UPRIGHT * _brain(glance), _LEAST_BRAIN):
        return

    def turned(order: tuple[int, ...], signs: tuple[int, ...]) -> np.ndarray:
        return overview.transpose(order)[tuple(slice(None, None, s) for s in signs)]

    order, signs = max(_TURNS, key=lambda turn: network.glance(turned(*turn)).upright)
    if (order, signs) == _TURNS[0]:
        return
    image = turned(order, signs)
    check_head(image, network.glance(image))  # an image of another kind has no way up
    face, top = (_SIDES[signs[k]][order[k]] for k in (1, 2))
    cause = ", as when LPS is taken for RAS" if (face, top) == ("back", "top") else ""
    raise HeadModelError(
        "The image's header disagrees with its anatomy: it puts the face at the "
        f"{face} and the top of the head at the {top}{cause}. Left and right may be "
        "wrong too, and no anatomy shows that. Convert the scan again with dcm2niix, "
        "or correct its affine."
    )


def check_head(overview: np.ndarray, glance: Glance) -> None:
    """Refuse an image in which the network, which labels anything, found no head."""
    affine = np.diag([4e-3] * 3 + [1])
    found = BrainMaps(
        np.array([glance.share(own) for own in (BRAIN, (WHITE,))]), affine
    )
    alignment = align_maps(found) if _brain(glance) > _LEAST_BRAIN else None
    if alignment is None or alignment.likeness < _LEAST_LIKENESS:
        raise HeadModelError(
            "No brain was found in the image. It may be a CT, a T2 or a FLAIR, of an "
            f"infant, or have a header that tilts it far from upright. {_REMEDY}"
        )
    (share, white), from_atlas = atlas()
    to_overview = np.linalg.inv(alignment.to_mni @ affine) @ from_atlas
    deep, cortex = (
        np.median(
            ndimage.map_coordinates(
                overview, apply_affine(to_overview, np.argwhere(own)).T, order=1
            )
        )
        for own in (ndimage.binary_erosion(white > 0.9), (share > 0.9) & (white < 0.3))
    )
    if not deep > _LEAST_CONTRAST * cortex:
        raise HeadModelError(
            "The white matter is no brighter than the cortex, so the image may be a "
            f"T2, a FLAIR or a CT, or of an infant. {_REMEDY}"
        )
    if _is_stripped(overview, glance, deep):
        raise HeadModelError(
            "The image has a brain with next to nothing around it, so it seems to be "
            f"skull-stripped, as FreeSurfer's brain.mgz is. {_REMEDY}"
        )


def _is_stripped(overview: np.ndarray, glance: Glance, white: float) -> bool:
    """Tell a brain on an even ground, be that dark, or grey from standardising."""
    distance = ndimage.distance_transform_edt(glance.share(BRAIN) <= 0.5, 4e-3)
    around = overview[(distance > _SCALP[0]) & (distance <= _SCALP[1])]
    return bool(np.ptp(np.percentile(around, [10, 90])) < _EVEN * white)


def _brain(glance: Glance) -> float:
    return _VOXEL * float(glance.share(BRAIN).sum())
