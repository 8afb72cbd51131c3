"""What a head from an MRI knows beyond its interfaces."""

from dataclasses import dataclass, field

import numpy as np


def _no_points() -> np.ndarray:
    return np.zeros((0, 3), np.float32)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The tissues' roles are fixed, so that no conductivity changes the sources."""

    precision: float  # metres
    labels: tuple[int, ...]  # of each compartment; empty if it had no label volume
    names: tuple[str, ...]  # of each compartment; empty if they are not known
    skull: tuple[int, ...]  # the compartments from which mindist is measured
    cortex: tuple[int, ...]  # those in which cortical sources are evaluated
    in_scanner_ras: bool = False  # not in FreeSurfer's surface RAS
    t1: str = ""  # the path of the MRI, for pictures
    # The vertices of the white surface, and the point at mid-depth over each.
    white: np.ndarray = field(default_factory=_no_points)
    middle: np.ndarray = field(default_factory=_no_points)
