"""MNE's surface dicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mne.io.constants import FIFF

from .._geometry.errors import SurfaceName
from .._geometry.given_mesh import GivenMesh
from .reading import Mesh, UnreadableError

_NAMES = {
    FIFF.FIFFV_BEM_SURF_ID_BRAIN: "inner skull",
    FIFF.FIFFV_BEM_SURF_ID_SKULL: "outer skull",
    FIFF.FIFFV_BEM_SURF_ID_HEAD: "scalp",
}


def mesh_of_dict(
    surface: Mapping[str, Any], position: int, n_surfaces: int, unit: str
) -> GivenMesh:
    """Return the mesh of a dict, which is in metres if it has a coordinate frame.

    Those of ``mne.read_surface`` have none, and are in ``unit``.
    """
    label = SurfaceName(position)
    if "rr" not in surface or "tris" not in surface:
        raise label.error(
            'is a dict without "rr" and "tris". Give an MNE surface, or a (vertices, '
            "triangles) pair."
        )
    if "coord_frame" in surface:
        unit = "m"
    if not _is_in_mri(surface):
        raise label.error(_wrong_frame(surface))
    # With other than MNE's three layers, the ids do not say which tissue is which.
    name = _NAMES.get(surface.get("id"), "") if n_surfaces == 3 else ""
    return GivenMesh(surface["rr"], surface["tris"], unit, name)


def only_mesh(surfaces: Sequence[Mapping[str, Any]]) -> Mesh:
    """Return the surface of an MNE file that stands for one mesh, in metres."""
    if len(surfaces) != 1:
        raise UnreadableError(
            f"it holds {len(surfaces)} surfaces, where one is wanted. Give it alone, "
            "as a whole head, or pick among those of mne.read_bem_surfaces."
        )
    (surface,) = surfaces
    if not _is_in_mri(surface):
        raise UnreadableError(f"it {_wrong_frame(surface)}")
    return Mesh(surface["rr"], surface["tris"])


def _is_in_mri(surface: Mapping[str, Any]) -> bool:
    frame = surface.get("coord_frame", FIFF.FIFFV_COORD_MRI)
    return bool(np.all(frame == FIFF.FIFFV_COORD_MRI))


def _wrong_frame(surface: Mapping[str, Any]) -> str:
    return (
        f"is in the coordinate frame {surface['coord_frame']}, not in MRI coordinates. "
        "Move it there with mne.transform_surface_to."
    )


def conductivity_of_dicts(surfaces: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Return the conductivity in each dict, less the rounding of a FIF file."""
    for position, surface in enumerate(surfaces):
        if "sigma" not in surface:
            raise SurfaceName(position).error('has no "sigma". Pass conductivity.')
    return [_as_typed(surface["sigma"]) for surface in surfaces]


def _as_typed(sigma: Any) -> Any:
    """Turn 0.30000001192 back into the 0.3 that single precision made it from."""
    if not isinstance(sigma, float | np.floating):
        return sigma
    with np.errstate(over="ignore"):
        single = np.float32(sigma)
    return float(str(single)) if float(single) == float(sigma) else sigma
