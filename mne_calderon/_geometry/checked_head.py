"""From meshes as users give them to a head that the solver can trust."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger

from .compartments import check_compartments, check_conductivity
from .errors import HeadModelError, Label
from .head import AIR, Head
from .limits import MAX_COMPARTMENTS
from .mending import mend
from .mesh_arrays import check_sizes, check_values, to_arrays
from .nesting import check_clear, check_order, enclosure, without_self_crossing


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


def checked_head(
    meshes: Sequence[GivenMesh],
    conductivity: Any,
    sources_in: Any,
    *,
    any_order: bool = False,
) -> Head:
    """Mend and check meshes that run from the inside out, and make a head of them.

    With ``any_order``, meshes that are out of order are sorted along with their
    conductivities, and ``sources_in`` refers to the sorted order.
    """
    check_surface_count(len(meshes))
    conductivity = check_conductivity(conductivity, len(meshes))
    labels = [Label(k, mesh.name) for k, mesh in enumerate(meshes)]
    arrays = tuple(
        to_arrays(mesh.vertices, mesh.triangles, mesh.unit, label)
        for mesh, label in zip(meshes, labels, strict=True)
    )
    try:
        for k, (vertices, triangles) in enumerate(arrays):
            check_values(vertices, triangles, labels[k])
        check_sizes(arrays, [mesh.unit for mesh in meshes], labels)
        surfaces = [
            without_self_crossing(mend(*arrays[k], label), label)
            for k, label in enumerate(labels)
        ]
        check_clear(surfaces, labels)
        encloses = enclosure(surfaces)
        order = np.arange(len(meshes))
        if any_order and np.triu(encloses).any():
            logger.info("Sorted the surfaces from the inside out")
            order = np.argsort(-encloses.sum(axis=0), kind="stable")
            encloses = encloses[np.ix_(order, order)]
        check_order(encloses, [labels[k] for k in order])
    except HeadModelError as error:
        error.meshes = arrays
        raise
    conductivity, sources_in = check_compartments(
        [conductivity[k] for k in order], sources_in, len(meshes)
    )
    outside = (*encloses.argmax(axis=0)[:-1].tolist(), AIR)  # the first around each
    return Head(tuple(surfaces[k] for k in order), conductivity, outside, sources_in)
