"""Files of electrodes' positions, brought into metres and head coordinates.

Measured positions are never rescaled. Their unit comes from the format, the header or
the sidecar, or from landmarks whose distance is known to far better than the factor of
ten between two units.
"""

import json
import re
from collections import defaultdict
from contextlib import suppress
from itertools import permutations, product
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from .._io.reading import UnreadableError, decode, parsing
from .._runtime.messages import listed
from .digitisation import Places, is_spherical, sphere_of, stacked, to_head_of
from .naming import MIRRORED, naming_of
from .tables import UNITS, Table, holds_angles, read_table

_ANGLES = ".csd", ".eloc", ".elp", ".loc", ".locs"  # and .txt, by its header
_FIDUCIALS = (  # the first name that a file has is taken
    ("lpa", "fidt9", "fidlpa", "leftpreauricular", "leftear", "left", "lhj"),
    ("nas", "nasion", "fidnz", "fidnas", "nz", "na"),
    ("rpa", "fidt10", "fidrpa", "rightpreauricular", "rightear", "right", "rhj"),
)
_SHAPE = "", "headshape", "hsp", "extra"
_EARS = 0.075, 0.22  # metres apart; that takes in a newborn, and leaves out inches
_SIZES = 0.45, 1.4  # of a cap, over fsaverage's
_DESIGN_RADIUS = 0.095  # metres, as in MNE
_SAME_FIDUCIAL = (
    0.1  # of the distance between the ears, for one that was measured twice
)
_UPSIDE_DOWN = -0.02  # metres: the median height of electrodes over the fiducials
_NEAR_AXES = np.radians(30)
_FROM_ALS = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]])
# BIDS's coordinate systems, by the start of their names.
_FRAMES = dict(
    als=("ctf", "4dbti", "kityokogawa", "eeglab"),
    head=("captrak", "elektaneuromag", "neuromag", "chietiitab"),
    ras=("acpc", "scanras", "t1w"),
    mni_tal=("fsaverage", "mni", "icbm", "ixi549", "talairach"),
)
MRI_FRAMES = "ras", "mni_tal"


class Positions(NamedTuple):
    """What a montage holds."""

    electrodes: Places
    fiducials: np.ndarray | None  # (3, 3): LPA, the nasion and RPA
    shape: np.ndarray  # (n, 3): other points on the skin
    frame: str  # "head", "unknown" or one of MRI_FRAMES

    def moved(self, linear: np.ndarray, frame: str | None = None) -> "Positions":
        """Apply a 3 x 3 or 4 x 4 matrix to all the points."""
        affine = linear if len(linear) == 4 else from_matvec(linear)
        return Positions(
            {name: apply_affine(affine, p) for name, p in self.electrodes.items()},
            None if self.fiducials is None else apply_affine(affine, self.fiducials),
            apply_affine(affine, self.shape),
            frame or self.frame,
        )

    def in_head_frame(self) -> "Positions":
        """Move the points to the coordinates that their fiducials define, if any."""
        if self.fiducials is None or self.frame == "head":
            return self
        return self.moved(to_head_of(self.fiducials), "head")


def positions_of(montage: mne.channels.DigMontage) -> Positions:
    """Return the points of one of MNE's montages, in its own coordinates."""
    given = montage.get_positions()
    rows = list((given["ch_pos"] or {}).items())
    rows += [
        (key, given[key]) for key in ("lpa", "nasion", "rpa") if given[key] is not None
    ]
    rows += [("hsp", point) for point in ([] if given["hsp"] is None else given["hsp"])]
    rows = [(name, point) for name, point in rows if np.isfinite(point).all()]
    found = _sorted_out(
        [name for name, _ in rows], np.array([p for _, p in rows], float)
    )
    return found._replace(frame="head" if given["coord_frame"] == "head" else "unknown")


def read_positions(
    path: Path, unit: str | None = None, sidecar: Path | None = None
) -> Positions:
    """Read a file of electrodes. A ``unit`` is needed only if nothing in it tells.

    ``sidecar`` is its ``coordsystem.json``, if that is not the one beside it.
    """
    try:
        found, stated = _read(path, sidecar or sidecar_of(path))
        if stated and unit and stated != unit:
            raise UnreadableError(f"its unit is {stated}, but {unit} was given.")
        found = found.moved(_metres_per_unit(found, stated or unit) * np.eye(3))
        if (
            (naming := naming_of(found.electrodes))
            and naming.is_cap
            and naming.is_mirrored
        ):
            raise UnreadableError(MIRRORED)
        if found.frame in MRI_FRAMES:
            return found
        return _right_way_up(found.in_head_frame())
    except UnreadableError as error:
        raise ValueError(f"Cannot use the montage {path}: {error}") from error.__cause__


def _read(path: Path, sidecar: Path | None) -> tuple[Positions, str | None]:
    """Return a file's points as they are written, and their unit if it is stated."""
    suffix, channels = path.suffix.lower(), mne.channels
    with parsing("a montage"), mne.use_log_level("error"):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return positions_of(channels.read_dig_fif(path)), "m"
        if suffix == ".bvct":
            return positions_of(channels.read_dig_captrak(path)), "m"
        if (
            suffix == ".bvef"
        ):  # MNE leaves it in millimetres, and its axes are the head's
            found = positions_of(channels.read_custom_montage(path, head_size=None))
            return found._replace(
                frame="unknown" if found.fiducials is not None else "head"
            ), "mm"
        if suffix == ".elc":
            return positions_of(channels.read_custom_montage(path, head_size=None)), "m"
        text = decode(path.read_bytes())
        if suffix not in (*_ANGLES, ".txt") and holds_angles(text):
            raise UnreadableError(
                "it holds angles, whose convention is not known. Give x, y and z, or "
                "BESA's name, theta and phi in a .txt file."
            )
        if suffix in _ANGLES or holds_angles(text):
            found = positions_of(channels.read_custom_montage(path))
            return found._replace(
                frame="unknown" if found.fiducials is not None else "head"
            ), "m"
        table = read_table(text)
    if sidecar:
        return _with_sidecar(table, sidecar)
    return _sorted_out(table.names, table.points), table.unit


def _sorted_out(names: list[str], points: np.ndarray) -> Positions:
    """Tell the fiducials and the head's shape from the electrodes."""
    by_name, by_key = defaultdict(list), defaultdict(list)
    for name, point in zip(names, points, strict=True):
        key = re.sub(r"[\W_]", "", name.casefold())
        by_key[key].append(point)
        is_electrode = key == "nz" or key not in sum(_FIDUCIALS, _SHAPE)  # Nz is both
        if is_electrode and point.any():  # zeros stand for no position
            by_name[name].append(point)
    found = [next((by_key[k] for k in keys if k in by_key), []) for keys in _FIDUCIALS]
    fiducials = None
    if all(found) and np.vstack(found).any():
        fiducials = np.array([np.mean(own, axis=0) for own in found])
        ears, ahead = fiducials[2] - fiducials[0], fiducials[1] - fiducials[0]
        least = _SAME_FIDUCIAL * np.linalg.norm(ears)
        if any(np.ptp(own, axis=0).max() > least for own in found):
            raise UnreadableError(
                "it has a fiducial in two places. Keep the right one."
            )
        if not np.linalg.norm(np.cross(ears, ahead)) > least * np.linalg.norm(ears):
            raise UnreadableError("its NAS, LPA and RPA lie on one line. Correct them.")
    twice = [n for n, own in by_name.items() if np.ptp(own, axis=0).any() and n != "Nz"]
    if not by_name:
        raise UnreadableError("it has no electrode with a position. Give another file.")
    if twice:
        raise UnreadableError(
            f"it has {listed(twice)} in two places. Keep the right one."
        )
    shape = np.reshape([point for key in _SHAPE for point in by_key[key]], (-1, 3))
    return Positions(
        {n: own[0] for n, own in by_name.items()}, fiducials, shape, "unknown"
    )


def sidecar_of(path: Path) -> Path | None:
    """Find the ``coordsystem.json`` that shares the most of a BIDS file's entities."""
    *entities, suffix = path.stem.split("_")
    if suffix != "electrodes":
        return None
    found = [
        other
        for other in sorted(path.parent.glob("*coordsystem.json"))
        if set(other.stem.split("_")[:-1]) <= set(entities)
    ]
    return max(found, key=lambda other: len(other.name), default=None)


def _with_sidecar(table: Table, path: Path) -> tuple[Positions, str | None]:
    try:
        fields = json.loads(decode(path.read_bytes()))
        kind = "iEEG" if "iEEGCoordinateSystem" in fields else "EEG"
        system = str(fields.get(f"{kind}CoordinateSystem", "")).casefold()
        unit = str(fields.get(f"{kind}CoordinateUnits", "n/a")).casefold()
        stated = fields.get("AnatomicalLandmarkCoordinates", {})
        # mne-bids writes an empty list for a landmark that a montage lacks.
        marks = {} if stated == "n/a" else {k: v for k, v in stated.items() if v}
        landmarks = np.array(list(marks.values()), float).reshape(len(marks), 3)
    except (AttributeError, TypeError, ValueError) as error:
        raise UnreadableError(
            f"{path.name} is damaged ({error}). Correct it."
        ) from error
    if unit not in (*UNITS, "n/a") or system == "pixels":
        raise UnreadableError(
            f"{path.name} gives its positions in {unit}. Give them in m, cm or mm."
        )
    names, points = table.names, table.points
    if (
        str(fields.get("AnatomicalLandmarkCoordinateSystem", system)).casefold()
        == system
    ):
        with suppress(KeyError):  # if either unit is not given, they are taken for one
            theirs = str(fields["AnatomicalLandmarkCoordinateUnits"]).casefold()
            landmarks *= UNITS[theirs] / UNITS[unit]
        names, points = [*names, *marks], np.vstack([points, landmarks])
    found = _sorted_out(names, points)
    frame = next((k for k, own in _FRAMES.items() if system.startswith(own)), "unknown")
    if frame in MRI_FRAMES or found.fiducials is None:
        found = (
            found.moved(_FROM_ALS, "head")
            if frame == "als"
            else found._replace(frame=frame)
        )
    return found, unit if unit in UNITS else table.unit


def _metres_per_unit(found: Positions, stated: str | None) -> float:
    """Take the stated unit, or the only one that gives the landmarks a head's size."""
    points, naming = stacked(found.electrodes), naming_of(found.electrodes)
    fitting = None
    if found.fiducials is not None:
        ears = np.linalg.norm(found.fiducials[2] - found.fiducials[0])
        fitting = [
            u for u, metres in UNITS.items() if _EARS[0] < metres * ears < _EARS[1]
        ]
    elif naming and naming.is_cap:
        fitting = [
            u for u, m in UNITS.items() if _SIZES[0] < m * naming.size < _SIZES[1]
        ]
    if fitting and stated in (None, *fitting):
        return UNITS[fitting[0]]
    if is_spherical(points):  # a design, whose size means nothing
        return _DESIGN_RADIUS / float(sphere_of(points)[1].mean())
    if stated and fitting is None:
        return UNITS[stated]
    if fitting is None:
        raise UnreadableError(
            "nothing in it tells its unit. Add rows for NAS, LPA and RPA, name the "
            "unit in a header, as in name, x (mm), y (mm), z (mm), or give the option "
            "montage_unit."
        )
    landmarks = "named electrodes" if found.fiducials is None else "ear points"
    units = f"the stated unit, {stated}" if stated else "m, cm or mm"
    remedy = (
        f"It seems to be {fitting[0]}." if fitting else "Convert it to one of those."
    )
    raise UnreadableError(
        f"its {landmarks} are not as far apart as a head's in {units}. "
        + (remedy if fitting or not stated else "Check its unit.")
    )


def _right_way_up(found: Positions) -> Positions:
    """Turn axes that the names show not to be right, forward and up."""
    if found.fiducials is not None:
        points = stacked(found.electrodes)
        if len(points) and np.median(points[:, 2]) < _UPSIDE_DOWN:
            raise UnreadableError(
                "its electrodes lie below the nasion and the ears, so left and right "
                "are swapped. Exchange LPA and RPA, or check the sign of each axis."
            )
    elif (naming := naming_of(found.electrodes)) and naming.is_cap:
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
            axes = np.eye(3)[list(order)] * signs
            if np.linalg.det(axes) > 0 and (
                (Rotation.from_matrix(axes) * naming.turn).magnitude() < _NEAR_AXES
            ):
                if np.trace(axes) < 3:
                    logger.info("The montage's axes are turned to MNE's, by its names")
                return found.moved(axes, "head")
    return found
