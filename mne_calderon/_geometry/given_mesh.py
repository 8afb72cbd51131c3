"""Meshes as users give them."""

from typing import Any, NamedTuple

from .errors import HeadModelError
from .limits import MAX_COMPARTMENTS


class GivenMesh(NamedTuple):
    """A mesh that has not been checked."""

    vertices: Any
    triangles: Any
    unit: str
    name: str = ""  # for messages


def check_surface_count(n_surfaces: int) -> None:
    """Refuse a head with no surface, or with too many."""
    if not 1 <= n_surfaces <= MAX_COMPARTMENTS:
        raise HeadModelError(
            f"The head has {n_surfaces} surfaces. Give at least 1 and at most "
            f"{MAX_COMPARTMENTS}, each a whole closed mesh."
        )
