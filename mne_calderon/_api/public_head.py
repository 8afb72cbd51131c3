"""The public description of a head."""

from dataclasses import dataclass, replace
from functools import wraps
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.compartments import MAX_TRIANGLES
from .._geometry.errors import HeadModelError, in_mm
from .._geometry.head import AIR, Head, compartment_name
from .._geometry.refinement import balance, subdivide
from .._runtime.messages import as_html, recording, warn
from .._runtime.signatures import Function


@dataclass(frozen=True, eq=False, repr=False)
class HeadModel(Head):
    """A head of homogeneous compartments, and the surfaces between them.

    Make one with `make_head_from_subject`, `make_head_from_labels`,
    `make_template_head`, `make_head_model`, `make_head_from_interfaces` or
    `read_head_model`.

    In a head of closed shells, compartment ``k`` is just inside ``surfaces[k]``; they
    run from the inside out, and the last encloses all others.

    Attributes
    ----------
    surfaces : tuple
        One for each two compartments that touch, with ``vertices`` (n_vertices, 3), in
        metres and MRI coordinates, and ``triangles`` (n_triangles, 3). Where three
        compartments meet, surfaces are open, and their rims have the same vertices.
    conductivity : tuple of float
        Of each compartment, in S/m; 0 for an insulator.
    outside : tuple of int
        The compartment that each surface's normals point into; -1 for the air.
    sources_in : tuple of int
        The compartments that hold sources.
    inside : tuple of int
        The compartment behind each surface.
    labels : tuple of int
        The label of each compartment, if the head is from a label volume.
    names : tuple of str
        The tissue of each compartment, if a subject or a preset named them.
    """

    def __repr__(self) -> str:
        if self.anatomy:
            tissues = ", ".join(
                f"{compartment_name(self, k)}: {sigma:g}"
                for k, sigma in enumerate(self.conductivity)
            )
            return f"<HeadModel | {self.mesh.n_triangles} triangles | S/m of {tissues}>"
        triangles = ", ".join(str(surface.n_triangles) for surface in self.surfaces)
        conductivity = ", ".join(f"{sigma:g}" for sigma in self.conductivity)
        return f"<HeadModel | triangles: {triangles} | S/m: {conductivity}>"

    def _repr_html_(self) -> str:
        def describe(compartment: int) -> str:
            if compartment == AIR:
                return "air"
            sources = ", with sources" * (compartment in self.sources_in)
            name = compartment_name(self, compartment)
            return f"{name}: {self.conductivity[compartment]:g} S/m{sources}"

        table = [["HeadModel", "Triangles", "Compartment inside", "Outside"]]
        for k, surface in enumerate(self.surfaces):
            sides = describe(self.inside[k]), describe(self.outside[k])
            table.append([f"surface {k}", str(surface.n_triangles), *sides])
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
            positions and their indices, and surfaces that meet still share their rims.
            Triangle ``t`` becomes triangles ``4 t`` to ``4 t + 3``.

        Notes
        -----
        Each new vertex is the middle of a circular arc that follows the normals at the
        ends of its edge, so a sphere stays a sphere. An edge stays straight at a sharp
        tip or where the surface bends by over 58 degrees, so a cube stays a cube. It
        also does where a new triangle would tilt by over 60 degrees or be squeezed, and
        where surfaces would come close to crossing; the log counts those. Refinement
        cannot restore anatomy that the given mesh misses.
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
        head = self
        for _ in range(n):
            head = replace(head, mesh=subdivide(head, smooth))
        return head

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
        return replace(self, mesh=balance(self))


def as_head_model(head: Head) -> HeadModel:
    """Give a head its public methods."""
    if isinstance(head, HeadModel):
        return head
    return HeadModel(**vars(head))


def finished_head(head: Head) -> HeadModel:
    """Report conductors that are cut off, and give the head its public methods."""
    model = as_head_model(head)
    bodies = bodies_of(model)
    if islands := [k for k in bodies.floating.nonzero()[0] if k != bodies.largest]:
        warn(
            f"Insulators cut {len(islands)} conductor(s) off from the rest, "
            f"the first near {in_mm(bodies.landmarks[islands[0]])}. Sources there give "
            "no potential outside, and electrodes there have a reference of their own."
        )
    return model


def keeping_warnings(make: Function) -> Function:
    """Store in a head the warnings that its making gave."""

    @wraps(make)
    def call(*arguments: Any, **keywords: Any) -> HeadModel:
        with recording() as given:
            head = make(*arguments, **keywords)
        new = [message for message in given if message not in head.warnings]
        return replace(head, warnings=(*head.warnings, *new)) if new else head

    return cast(Function, call)
