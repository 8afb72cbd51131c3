"""The error for a head that cannot be used, and the wording of its place."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_MOST_LISTED = 5


class HeadModelError(ValueError):
    """A mesh, a file or a conductivity that does not make a usable head.

    Attributes
    ----------
    meshes : tuple
        The ``(vertices, triangles)`` of each surface, numbered as given and scaled to
        metres. Empty if the fault was found before they were all read. They are not
        mended, so they may hold non-finite coordinates or indices out of range.
    surfaces : tuple of int
        The surfaces at fault, as indices into ``meshes``; empty if none is.
    triangles : tuple of ndarray
        For each of ``surfaces``, the indices of its offending triangles; an empty array
        if the fault has no one place.
    """

    def __init__(
        self, message: str, *, faults: Mapping[int, ArrayLike] | None = None
    ) -> None:
        super().__init__(message)
        faults = faults or {}
        self.meshes: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
        self.surfaces = tuple(int(k) for k in faults)
        self.triangles = tuple(np.asarray(found, np.int64) for found in faults.values())


class SurfaceName(NamedTuple):
    """How messages call a surface: by its position, and its file or name if any."""

    position: int
    name: str = ""

    def __str__(self) -> str:
        return f"surface {self.position}" + (f" ({self.name})" if self.name else "")

    def error(self, complaint: str, triangles: ArrayLike = ()) -> HeadModelError:
        """Return an error whose message is this label followed by the complaint."""
        message = f"{self} {complaint}"
        return HeadModelError(
            message[0].upper() + message[1:], faults={self.position: triangles}
        )


class WholeMeshName(SurfaceName):
    """How messages call the one mesh that holds all of a head's interfaces."""

    def __str__(self) -> str:
        return "the mesh"


def list_indices(singular: str, plural: str, indices: np.ndarray) -> str:
    """Spell out the first few indices, as in "vertices 1, 2, 3, 4, 5 and 7 more"."""
    listed = ", ".join(str(index) for index in indices[:_MOST_LISTED])
    rest = len(indices) - _MOST_LISTED
    noun = singular if len(indices) == 1 else plural
    return f"{noun} {listed}" + (f" and {rest} more" if rest > 0 else "")


def list_triangles(indices: np.ndarray) -> str:
    """Spell out the first few triangle indices."""
    return list_indices("triangle", "triangles", indices)


def list_vertices(indices: np.ndarray) -> str:
    """Spell out the first few vertex indices."""
    return list_indices("vertex", "vertices", indices)


def in_mm(point: np.ndarray) -> str:
    """Spell out in millimetres a position that is given in metres."""
    return "({:.1f}, {:.1f}, {:.1f}) mm".format(*(1e3 * point))
