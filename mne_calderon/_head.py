"""Head models from the objects and files that users have."""

from os import PathLike
from typing import Any

import mne

from ._geometry.head_model import AIR, HeadModel
from ._geometry.surface import Surface


def make_head_model(surfaces: Any) -> HeadModel:
    """Make a head model from MNE's BEM surfaces."""
    if isinstance(surfaces, HeadModel):
        return surfaces
    if isinstance(surfaces, str | PathLike):
        surfaces = mne.read_bem_surfaces(surfaces)
    if isinstance(surfaces, mne.bem.ConductorModel):
        surfaces = surfaces["surfs"]
    surfaces = surfaces[::-1]
    return HeadModel(
        tuple(Surface(surface["rr"], surface["tris"]) for surface in surfaces),
        tuple(float(surface["sigma"]) for surface in surfaces),
        (*range(1, len(surfaces)), AIR),
    )
