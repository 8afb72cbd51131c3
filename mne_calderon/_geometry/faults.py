"""Gather a head's faults, so that one refusal lists them all."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .errors import HeadModelError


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
