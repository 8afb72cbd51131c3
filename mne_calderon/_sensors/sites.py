"""The sites of the 10-05 system, measured along a scalp as with a tape.

The names and the fractions are those of Oostenveld and Praamstra, 2001.
"""

import re
from collections.abc import Iterable
from functools import cache

import mne
import numpy as np
from scipy.spatial import ConvexHull

from .._geometry.queries import project
from .._geometry.surface import Surface
from .scalp import Scalp, template_scalp

Sites = dict[str, np.ndarray]  # by their names in lower case

# From the nasion to the inion, in steps of 5%.
_ROWS = [
    "n",
    "nfp",
    "fp",
    "afp",
    "af",
    "aff",
    "f",
    "ffc",
    "fc",
    "fcc",
    "c",
    "ccp",
    "cp",
    "cpp",
    "p",
    "ppo",
    "po",
    "poo",
    "o",
    "oi",
    "i",
]
_COLUMNS = (
    ["7", "7h", "5", "5h", "3", "3h", "1", "1h"],
    ["8", "8h", "6", "6h", "4", "4h", "2", "2h"],
)
_OLDER_NAMES = dict(t3="t7", t4="t8", t5="p7", t6="p8", o9="i1", o10="i2")
# What recorders put around an electrode's name, as in "EEG Fp1-REF" and "Fc5.".
_AFFIXES = re.compile(r"^(eeg|seeg|ecog)[ _-]*|-(ref|le|avg|av|ar)$|\.+$")
_NUMBERED = re.compile(
    r"([a-z])(\d+)"
)  # as in BioSemi's banks, and on depth electrodes
_PREFIXED = re.compile("[a-z][A-Z]")  # aF3 is anterior to F3, and is not AF3
_FARTHEST_SKIN = 8e-3  # metres from a landmark; a scan's face may have been removed
_N_ROUNDS = 4  # of centring Cz on both arcs


def bare_name(name: str) -> str:
    """Return an electrode's name in lower case, without what recorders add."""
    return _AFFIXES.sub("", name.casefold().strip())


def site_names(names: Iterable[str]) -> dict[str, str]:
    """Return the 10-05 site of each name that means one.

    C3 is no site among C1 to C32, unless others are named as sites too.
    """
    bare = {name: bare_name(name) for name in names if not _PREFIXED.match(name)}
    sites = {name: _OLDER_NAMES.get(own, own) for name, own in bare.items()}
    sites = {name: own for name, own in sites.items() if own in template_sites()}
    if sum(not _NUMBERED.fullmatch(own) for own in sites.values()) >= 3:
        return sites
    others = (
        _NUMBERED.fullmatch(own) for name, own in bare.items() if name not in sites
    )
    banks = {found[1] for found in others if found}
    return {
        name: own
        for name, own in sites.items()
        if not (_NUMBERED.fullmatch(own) and own[0] in banks)
    }


@cache
def template_sites() -> Sites:
    """Return fsaverage's sites: MNE's own, where it has them, as it does since 1.13."""
    sites = sites_on(template_scalp())
    if "fsaverage_1005" in mne.channels.get_builtin_montages():
        theirs = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
        sites |= {name.lower(): point for name, point in theirs["ch_pos"].items()}
    return sites


def sites_on(scalp: Scalp) -> Sites:
    """Measure the sites on a scalp, from its four landmarks."""
    landmarks = np.vstack([scalp.fiducials, scalp.inion])
    feet, _ = scalp.nearest(landmarks)
    on_skin = np.linalg.norm(feet - landmarks, axis=1) < _FARTHEST_SKIN
    return measure_sites(scalp.surface, np.where(on_skin[:, None], feet, landmarks))


def measure_sites(surface: Surface, landmarks: np.ndarray) -> Sites:
    """Measure the sites from LPA, the nasion, RPA and the inion, shape (4, 3)."""
    lpa, nasion, rpa, inion = landmarks

    def along(
        start: np.ndarray, via: np.ndarray, end: np.ndarray, n: int
    ) -> np.ndarray:
        return divided(tape(surface, start, via, end), np.linspace(0, 1, n + 1))

    vertex = (lpa + rpa) / 2 + np.cross(rpa - lpa, nasion - inion)
    for _ in range(_N_ROUNDS):
        vertex = along(lpa, along(nasion, vertex, inion, 2)[1], rpa, 2)[1]
    midline, across = along(nasion, vertex, inion, 20), along(lpa, vertex, rpa, 10)
    sites = {f"{row}z": point for row, point in zip(_ROWS, midline, strict=True)}
    rings = [
        (along(midline[2], temple, midline[-3], 20), along(nasion, ear, inion, 20))
        for temple, ear in ((across[1], lpa), (across[-2], rpa))
    ]
    for side, (upper, lower) in enumerate(rings):
        for ring, front, back, suffix in (
            (upper, "fp", "o", f"{7 + side}"),
            ((upper + lower) / 2, "nfp", "oi", f"{9 + side}h"),
            (lower, "n", "i", f"{9 + side}"),
        ):
            names = [f"{front}{1 + side}h", f"{front}{1 + side}"]
            names += [row.replace("c", "t") + suffix for row in _ROWS[3:-3]]
            names += [f"{back}{1 + side}", f"{back}{1 + side}h"]
            sites.update(zip(names, ring[1:-1], strict=True))
    for k, row in enumerate(_ROWS[3:-3], 3):
        points = along(rings[0][0][k], midline[k], rings[1][0][k], 16)
        for columns, half in zip(_COLUMNS, (points, points[::-1]), strict=True):
            names = [
                row.replace("c", "t") + columns[1],
                *(row + c for c in columns[2:]),
            ]
            sites.update(zip(names, half[1:8], strict=True))
    feet = project(surface, np.array(list(sites.values()))).points_on(surface)
    return dict(zip(sites, feet, strict=True))


def tape(
    surface: Surface, start: np.ndarray, via: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Return the corners of a taut tape between two points, in a plane with a third.

    It bridges hollows and rough skin, so its length does not depend on the mesh.
    """
    chord = (end - start) / np.linalg.norm(end - start)
    up = via - start - chord * (chord @ (via - start))
    axes = np.array([chord, up / np.linalg.norm(up)])
    heights = ((surface.vertices - start) @ np.cross(*axes))[surface.edges]
    crosses = (heights[:, 0] > 0) != (heights[:, 1] > 0)
    (a, b), (near, far) = surface.vertices[surface.edges[crosses].T], heights[crosses].T
    section = (a + (b - a) * (near / (near - far))[:, None] - start) @ axes.T
    ends = [[0, 0], [chord @ (end - start), 0]]
    section = np.vstack([ends, section[section[:, 1] > 1e-4]])
    corners = ConvexHull(section).vertices[::-1]  # clockwise, so up from the start
    return start + section[np.roll(corners, -corners.argmin())] @ axes


def divided(corners: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Return the points at fractions of a line's length, shape (n_fractions, 3)."""
    lengths = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    return np.array(
        [np.interp(fractions * lengths[-1], lengths, x) for x in corners.T]
    ).T
