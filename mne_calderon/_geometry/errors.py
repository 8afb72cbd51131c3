"""The error for a head that cannot be used, and the wording of its places."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_MOST_LISTED = 5

_MOST_PLACES = 8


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


class Faults:
    """The errors found so far."""

    def __init__(self) -> None:
        self.found: list[HeadModelError] = []

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Leave the block at a `HeadModelError`, and keep that for later."""
        try:
            yield
        except HeadModelError as error:
            self.found += getattr(error, "_parts", [error])

    def triangles_of(self, surface: int) -> np.ndarray:
        """Return the triangles of a surface that are at fault."""
        triangles = np.zeros(0, int)
        for error in self.found:
            if surface in error.surfaces:
                found = error.triangles[error.surfaces.index(surface)]
                triangles = np.union1d(triangles, found)
        return triangles

    def raise_if_any(self) -> None:
        """Raise one error with the messages and the triangles of all."""
        if len(self.found) == 1:
            raise self.found[0]
        if not self.found:
            return
        lines = [f"The head has {len(self.found)} faults."]
        lines += [f"{number}. {error}" for number, error in enumerate(self.found, 1)]
        surfaces = sorted({k for error in self.found for k in error.surfaces})
        triangles = {k: self.triangles_of(k) for k in surfaces}
        whole = HeadModelError("\n".join(lines), faults=triangles)
        vars(whole)["_parts"] = self.found  # for a longer list that takes this one in
        raise whole


def peaks(points: np.ndarray, sizes: np.ndarray, apart: float) -> np.ndarray:
    """Return the largest of the points, then the largest not near it, and so on."""
    left = np.argsort(-sizes, kind="stable")
    found = []
    while len(left):
        found.append(left[0])
        left = left[np.linalg.norm(points[left] - points[left[0]], axis=1) > apart]
    return np.array(found, int)


def list_places(points: np.ndarray, lengths: np.ndarray) -> str:
    """Spell out the first few, as in "2 mm near (...) mm and 1 mm near (...) mm"."""
    places = [
        f"{float(f'{1e3 * length:.2g}'):g} mm near {in_mm(point)}"
        for point, length in zip(points[:_MOST_PLACES], lengths, strict=False)
    ]
    if len(points) > _MOST_PLACES:
        places.append(f"less in {len(points) - _MOST_PLACES} more place(s)")
    *others, last = places
    return f"{', '.join(others)} and {last}" if others else last
