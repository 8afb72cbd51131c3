"""Whether electrodes lie where their 10-05 names say: their sides, axes and size."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial.transform import Rotation

from .._runtime.messages import listed
from .digitisation import Places, stacked
from .fit import matched
from .sites import site_names, template_sites

_FEWEST, _FEWEST_TO_JUDGE = 4, 10
_NARROWEST = (
    0.01  # metres: the spread across a row of sites, which says nothing of sides
)
_COST_OF_A_TURN = 5e-3  # metres for each radian; a flat set may be turned or mirrored
_ASTRAY = 0.04  # metres; caps and conventions differ by up to 25 mm
_MIRROR = np.array([-1, 1, 1])
MIRRORED = (
    "Left and right are swapped: the electrodes are a mirror image of what their names "
    "say. Check the names, and the sign of each axis."
)


class Naming(NamedTuple):
    """How the named electrodes of a cap compare with fsaverage's sites."""

    from_mni: np.ndarray  # (4, 4): a rotation, a shift and a uniform scale
    is_mirrored: bool
    astray: list[str]
    n_named: int

    @property
    def is_cap(self) -> bool:
        """Whether most electrodes are arranged as their names say."""
        return len(self.astray) <= (self.n_named - _FEWEST) / 3

    @property
    def size(self) -> float:
        """The cap's size over that of fsaverage's."""
        return float(np.cbrt(np.linalg.det(self.from_mni)))

    @property
    def turn(self) -> Rotation:
        """What takes right, forward and up to the cap's own."""
        return Rotation.from_matrix(self.from_mni[:3, :3] / self.size)


def naming_of(electrodes: Places) -> Naming | None:
    """Compare electrodes with their sites, if enough of them are named for one."""
    names = site_names(electrodes)
    sites = stacked({name: template_sites()[own] for name, own in names.items()})
    points = stacked({name: electrodes[name] for name in names})
    if len(np.unique(points, axis=0)) < _FEWEST:
        return None
    if np.linalg.eigvalsh(np.cov(sites.T))[1] < _NARROWEST**2:
        return None

    def compare(is_mirrored: bool) -> tuple[float, Naming]:
        theirs, kept = sites * _MIRROR if is_mirrored else sites, slice(None)
        for _ in range(3):
            found = Naming(
                matched(theirs[kept], points[kept], scale=True),
                is_mirrored,
                [],
                len(names),
            )
            misses = np.linalg.norm(
                apply_affine(found.from_mni, theirs) - points, axis=1
            )
            misses /= found.size
            kept = misses <= max(_ASTRAY, np.quantile(misses, 0.75))
        astray = [
            name for name, miss in zip(names, misses, strict=True) if miss > _ASTRAY
        ]
        cost = misses.mean() + _COST_OF_A_TURN * found.turn.magnitude()
        return cost, found._replace(astray=astray)

    return min(compare(False), compare(True), key=lambda pair: pair[0])[1]


def fault_of_names(electrodes: Places, fiducials: np.ndarray | None) -> str:
    """Say what the names show to be wrong, in any coordinates; or else nothing."""
    if (naming := naming_of(electrodes)) is None:
        return ""
    if not naming.is_cap:
        if naming.n_named < _FEWEST_TO_JUDGE:
            return ""
        return (
            "The electrodes do not lie where their names say, in any position of the "
            f"cap: {listed(naming.astray)}. Check that the names and the positions are "
            "in the same order."
        )
    if naming.is_mirrored:
        return MIRRORED
    if naming.astray:
        return (
            f"{len(naming.astray)} electrode(s) lie far from where their names say: "
            f"{listed(naming.astray)}. They may have been swapped, or digitised out of "
            "order. Correct the montage, or mark them bad."
        )
    return "" if fiducials is None else _fault_of_fiducials(naming, fiducials)


def _fault_of_fiducials(naming: Naming, fiducials: np.ndarray) -> str:
    lpa, nasion, rpa = naming.turn.apply(fiducials, inverse=True)
    right, forward = rpa - lpa, nasion - (lpa + rpa) / 2
    if right[0] < -0.7 * np.linalg.norm(right) and forward[1] > 0:
        return (
            "Left and right are swapped: LPA lies among the electrodes of the right "
            "side. Exchange LPA and RPA, or check the sign of each axis."
        )
    if right[0] < 0.7 * np.linalg.norm(right) or forward[1] < 0.7 * np.linalg.norm(
        forward
    ):
        return (
            "The electrodes are turned against the nasion and the ear points, so the "
            "two have different axes. Give them in one coordinate system."
        )
    return ""
