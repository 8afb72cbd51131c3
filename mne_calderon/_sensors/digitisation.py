"""What a recording says of its head: fiducials, electrodes and the head's shape."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from scipy.spatial import KDTree

from .references import ELECTRODE_KINDS, Channel, is_position
from .sites import site_names

Places = dict[str, np.ndarray]  # by name

# The points of a cap that we laid are numbered from here. That survives a FIF file, and
# ends when another montage is set.
FIRST_LAID = 9001
_SAME_POINT = 1e-5  # metres
SAME_SITE = 3e-4  # metres; tables round a built-in montage's positions
_MOST_OTHERS = 0.2  # of a built-in cap's electrodes, which a lab may have added
_FEWEST_UNNAMED = 4  # fewer may lie at a montage's sites by chance
_FEWEST_ON_A_SPHERE = 8
FEWEST_IN_A_NET = 12  # to tell its shape


class Digitisation(NamedTuple):
    """Points that were measured on the skin, in head coordinates."""

    points: np.ndarray  # (n, 3)
    kinds: np.ndarray  # (n,): FIFF's, for an electrode, an HPI coil or the head's shape

    def select(self, which: np.ndarray) -> "Digitisation":
        """Return some of the points."""
        return Digitisation(self.points[which], self.kinds[which])


def placed_channels(info: mne.Info, *kinds: int) -> list[Channel]:
    """Return the channels of some kinds that have a position."""
    return [c for c in info["chs"] if c["kind"] in kinds and is_position(c["loc"][:3])]


def eeg_of(info: mne.Info) -> Places:
    """Return the positions of the EEG channels that have one."""
    chs = placed_channels(info, FIFF.FIFFV_EEG_CH)
    return {
        ch["ch_name"]: ch["loc"][:3]
        for ch in chs
        if ch["coord_frame"] != FIFF.FIFFV_COORD_MRI
    }


def stacked(places: Places) -> np.ndarray:
    """Return positions as an array, shape (n, 3)."""
    return np.array(list(places.values()), float).reshape(-1, 3)


def dig_points(info: mne.Info, *kinds: int) -> list[dict]:
    """Return the points of some kinds in ``info["dig"]`` that have a position."""
    return [
        p for p in info.get("dig") or () if p["kind"] in kinds and is_position(p["r"])
    ]


def fiducials_of(info: mne.Info) -> np.ndarray | None:
    """Return LPA, the nasion and RPA, shape (3, 3), unless MNE has made them up."""
    found = {p["ident"]: p["r"] for p in dig_points(info, FIFF.FIFFV_POINT_CARDINAL)}
    if not {1, 2, 3} <= set(found):
        return None
    return unless_made_up(np.array([found[1], found[2], found[3]], float))


def unless_made_up(fiducials: np.ndarray | None) -> np.ndarray | None:
    """Drop the fiducials that MNE makes up: on the axes, all at one radius."""
    if fiducials is None:
        return None
    made_up = fiducials[2, 0] * np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
    return None if np.allclose(fiducials, made_up, 0, _SAME_POINT) else fiducials


def to_head_of(fiducials: np.ndarray) -> np.ndarray:
    """Return the transform to the head coordinates that LPA, nasion and RPA define."""
    lpa, nasion, rpa = fiducials
    return get_ras_to_neuromag_trans(nasion, lpa, rpa)


def digitisation_of(info: mne.Info, with_eeg: bool = True) -> Digitisation:
    """Gather a recording's points on the skin. Intracranial contacts are not."""
    others = dig_points(info, FIFF.FIFFV_POINT_HPI, FIFF.FIFFV_POINT_EXTRA)
    electrodes = _electrodes_of(info) if with_eeg else np.zeros((0, 3))
    return Digitisation(
        np.vstack([electrodes, *(p["r"] for p in others)]),
        np.array(
            [FIFF.FIFFV_POINT_EEG] * len(electrodes) + [p["kind"] for p in others]
        ),
    )


def _electrodes_of(info: mne.Info) -> np.ndarray:
    """Take in the electrodes of channels that were dropped, which stay in ``dig``."""
    own = np.unique(stacked(eeg_of(info)), axis=0)
    listed = np.array([p["r"] for p in dig_points(info, FIFF.FIFFV_POINT_EEG)], float)
    has_contacts = bool(
        placed_channels(info, *set(ELECTRODE_KINDS) - {FIFF.FIFFV_EEG_CH})
    )
    if has_contacts or not len(listed):  # MNE lists contacts as EEG points too
        return own
    is_current = np.all(KDTree(listed).query(own)[0] < _SAME_POINT)
    return listed if is_current else own


class Net(NamedTuple):
    """A cap that is given by its design and not for one head, in head coordinates."""

    name: str
    electrodes: Places
    fiducials: np.ndarray  # (3, 3)
    pole: np.ndarray | None  # where the axis through Cz leaves it; None if on Colin27
    size: float = 1.0  # over that of MNE's default

    def scaled(self, factor: float) -> "Net":
        """Return the same cap for a head of another size."""
        electrodes = {name: factor * point for name, point in self.electrodes.items()}
        pole = None if self.pole is None else factor * self.pole
        return Net(self.name, electrodes, factor * self.fiducials, pole, factor)


@cache
def builtin_nets() -> dict[str, Net]:
    """Return MNE's montages, as `mne.Info.set_montage` places them."""
    nets = {}
    for name in mne.channels.get_builtin_montages():
        given = mne.channels.make_standard_montage(name).get_positions()
        fiducials = np.array([given[key] for key in ("lpa", "nasion", "rpa")], float)
        to_head, points = to_head_of(fiducials), stacked(given["ch_pos"])
        pole = apply_trans(to_head, [0, 0, points[:, 2].max()])
        nets[name] = Net(
            name,
            dict(zip(given["ch_pos"], apply_trans(to_head, points), strict=True)),
            apply_trans(to_head, fiducials),
            None if given["coord_frame"] == "mri" else pole,
        )
    return nets


def builtin_of(electrodes: Places) -> Net | None:
    """Recognise one of MNE's montages by its positions, whatever its size and names."""
    points = stacked(electrodes)
    if not len(points):
        return None
    best, most = None, (0, 0)
    radii = np.linalg.norm(points, axis=1)
    for net in builtin_nets().values():
        theirs = stacked(net.electrodes)
        their_radii = np.linalg.norm(theirs, axis=1)
        nearest = np.argmax(points @ (theirs.T / their_radii), axis=1)
        factor = float(np.median(radii / their_radii[nearest]))
        misses = np.linalg.norm(points / factor - theirs[nearest], axis=1)
        # Of montages that share these sites, the one with these names is meant.
        same_names = len(electrodes.keys() & net.electrodes.keys())
        score = int(np.sum(misses < SAME_SITE)), same_names
        if len(points) < _FEWEST_UNNAMED and not same_names:
            continue
        if score[0] >= (1 - _MOST_OTHERS) * len(points) and score > most:
            best, most = net.scaled(factor), score
    return best


def sphere_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of the sphere nearest to points, and each one's radius."""
    mean = points.mean(axis=0)
    design = np.column_stack([2 * (points - mean), np.ones(len(points))])
    squares = np.sum((points - mean) ** 2, axis=1)
    centre = mean + np.linalg.lstsq(design, squares, rcond=None)[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1)


def is_spherical(points: np.ndarray) -> bool:
    """Tell whether electrodes lie on a sphere, as no measured cap does."""
    if len(points) < _FEWEST_ON_A_SPHERE:
        return False
    radii = sphere_of(points)[1]
    return bool(np.ptp(radii) < 0.01 * radii.mean())


def is_laid(info: mne.Info) -> bool:
    """Tell whether the electrodes are those that `place_cap` has laid on a scalp."""
    return any(p["ident"] >= FIRST_LAID for p in dig_points(info, FIFF.FIFFV_POINT_EEG))


def standard_cap_of(info: mne.Info) -> str:
    """Name the EEG's montage if it is a design, and was measured on no head."""
    electrodes = eeg_of(info)
    if is_laid(info):
        return ""
    if net := builtin_of(electrodes):
        return f"the built-in montage {net.name}"
    points = stacked(electrodes)
    if len(points) >= FEWEST_IN_A_NET:
        is_design = is_spherical(points)
    else:  # too few to fit a sphere to, but a design's lies around the origin
        is_named = len(site_names(electrodes)) == len(points) > 1
        is_design = is_named and np.ptp(np.linalg.norm(points, axis=1)) < _SAME_POINT
    return "a montage on a sphere" if is_design and info.get("dig") else ""
