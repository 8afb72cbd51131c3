"""Closed surfaces and the compartments between them."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from .._tables import as_html
from .errors import HeadModelError
from .limits import MAX_TRIANGLES
from .queries import contains
from .refinement import balance, subdivide
from .surface import Surface

AIR = -1


@dataclass(frozen=True, eq=False, repr=False)
class HeadModel:
    """A head made of homogeneous compartments. Use `make_head_model` to make one.

    Compartment ``k`` is the region just inside ``surfaces[k]``.

    Attributes
    ----------
    surfaces : tuple
        From the inside out, each with ``vertices`` (n_vertices, 3), in metres and MRI
        coordinates, and ``triangles`` (n_triangles, 3). The last encloses all others.
    conductivity : tuple of float
        Of each compartment, in S/m.
    outside : tuple of int
        The compartment just outside each surface; -1 for the air.
    sources_in : tuple of int
        The compartments that hold sources.
    """

    surfaces: tuple[Surface, ...]
    conductivity: tuple[float, ...]
    outside: tuple[int, ...]
    sources_in: tuple[int, ...] = (0,)

    def __repr__(self) -> str:
        triangles = ", ".join(str(surface.n_triangles) for surface in self.surfaces)
        conductivity = ", ".join(f"{sigma:g}" for sigma in self.conductivity)
        return f"<HeadModel | triangles: {triangles} | S/m: {conductivity}>"

    def _repr_html_(self) -> str:
        table = [["HeadModel", "Triangles", "S/m inside", "Lies in", "Sources"]]
        for k, surface in enumerate(self.surfaces):
            table.append(
                [
                    f"surface {k}",
                    str(surface.n_triangles),
                    f"{self.conductivity[k]:g}",
                    "air" if self.outside[k] == AIR else f"surface {self.outside[k]}",
                    "yes" if k in self.sources_in else "no",
                ]
            )
        return as_html(table)

    def refine(self, n: int = 1, *, smooth: bool = True) -> "HeadModel":
        """Split each triangle into four, ``n`` times over.

        Parameters
        ----------
        n : int
            The number of subdivisions; 0 leaves the head as it is.
        smooth : bool
            If True, the new vertices lie on a smooth surface through the given ones,
            except along sharp edges and where surfaces would cross or fold. If False,
            they lie on the given triangles, so that the shape does not change.

        Returns
        -------
        head : HeadModel
            A head with ``4 ** n`` times the triangles. The given vertices keep their
            positions and their indices.
        """
        if not isinstance(n, Integral) or n < 0:
            raise ValueError(
                f"The number of refinements must be an integer from 0 up, got {n!r}."
            )
        largest = max(surface.n_triangles for surface in self.surfaces)
        most = max(int(np.log2(MAX_TRIANGLES / largest) / 2), 0)
        if n > most:
            raise HeadModelError(
                f"Refining {n} times takes a surface of {largest:,} triangles past the "
                f"limit of {MAX_TRIANGLES:,}. Refine at most {most} times."
            )
        if n == 0:
            return self
        surfaces = self.surfaces
        for _ in range(n):
            surfaces = subdivide(surfaces, smooth)
        return replace(self, surfaces=surfaces)

    def balance(self) -> "HeadModel":
        """Move the vertices so that the triangles straddle the smooth surface.

        Flat triangles between points of a convex surface all lie inside it, which is
        most of the error for deep sources. This removes that bias at no cost to the
        solve. Call it once, after any refinement, on vertices that lie on the true
        surface. Vertices stay where surfaces would cross or fold.

        Returns
        -------
        head : HeadModel
            A head with the same triangles.
        """
        return replace(self, surfaces=balance(self.surfaces))


def boundary_of(head: HeadModel, compartment: int) -> dict[int, int]:
    """Map the surfaces around a compartment to 1 (its outer one) or -1 (one within)."""
    within = {k: -1 for k, outside in enumerate(head.outside) if outside == compartment}
    return {**within, compartment: 1}


def conductivity_outside(head: HeadModel, surface: int) -> float:
    """Return the conductivity just outside a surface."""
    outside = head.outside[surface]
    return 0.0 if outside == AIR else head.conductivity[outside]


def locate(head: HeadModel, points: np.ndarray) -> np.ndarray:
    """Return the compartment, or `AIR`, that holds each of the (n, 3) points."""
    compartment = np.full(len(points), AIR)
    for k, surface in enumerate(head.surfaces):
        left = np.flatnonzero(compartment == AIR)
        compartment[left[contains(surface, points[left])]] = k
    return compartment
