"""From triangles with a compartment on each side to a head that can be trusted."""

from typing import Any

import numpy as np
from mne.utils import logger

from .._geometry.boundaries import wrongly_sided
from .._geometry.compartments import MAX_COMPARTMENTS, check_compartments
from .._geometry.errors import (
    HeadModelError,
    WholeMeshName,
    list_indices,
    list_triangles,
)
from .._geometry.head import AIR, Head, InterfaceMesh
from .._geometry.surface import Surface, distinct_points, without_repeats
from .given_mesh import check_sizes, check_values, to_arrays
from .mending import check_areas, check_self_crossing, place_of

_LABEL = WholeMeshName(0)
_SIDES = (
    "sides gives the compartment behind each triangle, and then the one that its "
    "normal points into; -1 is the air."
)


def checked_interfaces(
    vertices: Any,
    triangles: Any,
    sides: Any,
    conductivity: Any,
    unit: str,
    sources_in: Any,
) -> Head:
    """Check a mesh of interfaces. Messages number its triangles as they were given."""
    arrays = to_arrays(vertices, triangles, unit, _LABEL)
    try:
        check_values(*arrays, _LABEL)
        check_sizes([arrays], [unit], [_LABEL])
        sides = _checked_sides(sides, len(arrays[1]))
        conductivity, sources_in = check_compartments(
            conductivity, sources_in, int(sides.max()) + 1
        )
        mesh = _merge_repeated_vertices(*arrays)
        check_areas(mesh, _LABEL)
        _check_repeats(mesh)
        _check_closed(mesh, sides)
        check_self_crossing(mesh, _LABEL)
        if len(wrong := np.flatnonzero(wrongly_sided(mesh, sides))):
            behind, in_front = sides[wrong[0]]
            raise _LABEL.error(
                f"has compartments that are not where sides puts them: "
                f"{place_of(mesh, wrong)}, the first with {behind} behind it and "
                f"{in_front} in front. {_SIDES}",
                wrong,
            )
    except HeadModelError as error:
        error.meshes = (arrays,)
        raise
    return Head(InterfaceMesh.of_triangles(mesh, sides), conductivity, sources_in)


def _checked_sides(sides: Any, n_triangles: int) -> np.ndarray:
    try:
        given = np.asarray(sides)
    except ValueError:  # ragged
        given = np.array(None)
    if given.shape != (n_triangles, 2) or given.dtype.kind not in "iuf":
        raise HeadModelError(
            f"sides must be integers of shape ({n_triangles}, 2), got {given.dtype} of "
            f"shape {given.shape}. {_SIDES}"
        )
    valid = np.isin(given, np.arange(AIR, MAX_COMPARTMENTS)).all(axis=1)
    if len(stray := np.flatnonzero(~valid)):
        raise _LABEL.error(
            f"has sides that are not whole numbers from -1 to {MAX_COMPARTMENTS - 1}, "
            f"at {list_triangles(stray)}. {_SIDES}",
            stray,
        )
    given = given.astype(np.int64)
    if len(idle := np.flatnonzero(given[:, 0] == given[:, 1])):
        raise _LABEL.error(
            f"has the same compartment on both sides of {list_triangles(idle)}. "
            "Delete those triangles, or correct their sides.",
            idle,
        )
    if len(unused := np.setdiff1d(np.arange(given.max()), given)):
        raise HeadModelError(
            f"No triangle borders {list_indices('compartment', 'compartments', unused)}"
            ". Number the compartments from 0, with no gaps."
        )
    return given


def _merge_repeated_vertices(vertices: np.ndarray, triangles: np.ndarray) -> Surface:
    mesh = without_repeats(Surface(vertices, triangles))
    if n_merged := np.count_nonzero(np.bincount(triangles.ravel())) - mesh.n_vertices:
        logger.info(f"Merged {n_merged} repeated vertices of the mesh")
    return mesh


def _check_repeats(mesh: Surface) -> None:
    _, ids = distinct_points(np.sort(mesh.triangles, axis=1))
    if len(repeated := np.flatnonzero(np.bincount(ids)[ids] > 1)):
        raise _LABEL.error(
            f"has triangles that are given twice: {place_of(mesh, repeated)}. Give a "
            "wall between two compartments once, with both as its sides.",
            repeated,
        )


def _check_closed(mesh: Surface, sides: np.ndarray) -> None:
    """Require each edge of a compartment's boundary to run as often either way."""
    ways = np.where(mesh.triangles < np.roll(mesh.triangles, -1, axis=1), 1, -1)
    for compartment in np.setdiff1d(sides, AIR):
        own = np.flatnonzero((sides == compartment).any(axis=1))
        signs = np.where(sides[own, :1] == compartment, 1, -1)
        edges = mesh.triangle_edges[own]
        excess = np.bincount(edges.ravel(), (signs * ways[own]).ravel())[edges]
        if len(rim := own[(excess % 2 != 0).any(axis=1)]):
            raise _LABEL.error(
                f"leaves compartment {compartment} open, at {place_of(mesh, rim)}. "
                "Close the holes, or correct the sides there. Where interfaces meet, "
                "they must share whole edges, with vertices at the same positions.",
                rim,
            )
        if len(clash := own[excess.any(axis=1)]):
            raise _LABEL.error(
                f"has neighbours that disagree on which side compartment {compartment} "
                f"is: {place_of(mesh, clash)}. {_SIDES}",
                clash,
            )
