"""The frame and the unit that a mesh file declares in its title or comments."""

import re
from pathlib import Path

import numpy as np
from mne.utils import logger, warn

from .reading import Mesh

_AXES = "[RL][AP][SI]|[RL][SI][AP]|IJK"
_SPACE = re.compile(rf"(?i)(?<![a-z])SPACE[ \t=:]+({_AXES})(?![a-z])")
_LENGTH = r"([cm]?m|(?:centi|milli)?met(?:er|re)s?)"
_UNIT = re.compile(rf"(?i)\bunits?[ \t=:]+{_LENGTH}\b|\b{_LENGTH} as units\b")
_UNIT_OF_PREFIX = {"cm": "cm", "ce": "cm", "mm": "mm", "mi": "mm"}


def vertices_in_ras(mesh: Mesh, path: Path) -> np.ndarray:
    """Return the vertices, turned if the file is marked as 3D Slicer marks LPS."""
    declared = _SPACE.search(mesh.remarks)
    if declared is None:
        return mesh.vertices
    space = declared[1].upper()
    if space not in ("RAS", "LPS"):
        warn_of_frame(path, space)
        return mesh.vertices
    action = "Converted from LPS to RAS" if space == "LPS" else "Read as RAS"
    logger.info(
        f"{action}: {path.name}, which is marked SPACE={space}. Its origin is kept; in "
        "3D Slicer that is the scanner's, which need not be FreeSurfer's."
    )
    if space == "RAS":
        return mesh.vertices
    # Half a turn about z, so that the triangles face as they did.
    return mesh.vertices * np.array([-1.0, -1.0, 1.0])


def warn_of_frame(path: Path, frame: str) -> None:
    """Say that a file is in a frame from which it is not converted."""
    warn(
        f"{path} is marked as being in {frame} coordinates, and is read as it is. "
        "Check its alignment with the sources, which are in FreeSurfer's surface "
        "coordinates."
    )


def check_declared_unit(mesh: Mesh, path: Path, unit: str) -> None:
    """Warn if a comment names another unit; editors write one without knowing it."""
    if found := _UNIT.search(mesh.remarks):
        declared = _UNIT_OF_PREFIX.get((found[1] or found[2])[:2].lower(), "m")
        if declared != unit:
            warn(
                f"{path} says {found[0]!r}, but is read in {unit}. If the file is "
                f'right, pass unit="{declared}".'
            )
