"""A head from OpenMEEG's files: the domains, their meshes and their conductivities."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mne.utils import logger

from .._geometry.checked_head import GivenMesh, checked_head
from .._geometry.errors import HeadModelError
from .._geometry.head import Head
from .._geometry.mesh_arrays import METRES_PER_UNIT
from .cond import read_cond
from .geom import Geom, read_geom
from .mesh_files import as_given, read_mesh
from .reading import UnreadableError, reading
from .vtk_xml import read_named_meshes


def read_openmeeg_head(
    path: Path, conductivity: Any, unit: str, sources_in: Any
) -> Head:
    """Read a ``.geom`` file and its meshes, with a ``.cond`` file or given values."""
    geom = read_geom(path)
    if conductivity is None:
        conductivity = path.with_suffix(".COND" if path.suffix.isupper() else ".cond")
        if not conductivity.is_file():
            raise UnreadableError(
                f"there is no {conductivity.name} beside it. Pass conductivity, as the "
                "path of a .cond file or as values from the inside out."
            )
    if isinstance(conductivity, str | PathLike):
        conductivity = _conductivity_of_domains(geom, conductivity)
    meshes = _surfaces(geom, unit)
    head = checked_head(meshes, conductivity, sources_in)
    for domain, stated, actual in zip(
        geom.domains[:-1], geom.outside, head.outside, strict=False
    ):
        if stated != geom.domains[actual]:
            raise UnreadableError(
                f"it puts the domain {domain} inside {stated}, but the meshes put it "
                f"inside {geom.domains[actual]}. Correct the domains or the file names."
            )
    logger.info(
        "Compartments: "
        + ", ".join(f"{k} {name}" for k, name in enumerate(geom.domains))
    )
    return head


def _surfaces(geom: Geom, unit: str) -> list[GivenMesh]:
    if geom.interfaces[0][0].name is None:
        return [
            _joined([read_mesh(source.file, unit) for source in interface])
            for interface in geom.interfaces
        ]
    with reading(geom.files[0]) as path:
        meshes = read_named_meshes(path)

        def named(name: str | None) -> GivenMesh:
            if name is None or name not in meshes:
                raise UnreadableError(
                    f"it has the meshes {', '.join(meshes)}, but not {name}. Correct "
                    "the name in the .geom file."
                )
            return as_given(meshes[name], path, unit)._replace(name=name)

        return [
            _joined([named(source.name) for source in interface])
            for interface in geom.interfaces
        ]


def _joined(meshes: Sequence[GivenMesh]) -> GivenMesh:
    """Put the parts of an interface together; mending closes their seams."""
    if len(meshes) == 1:
        return meshes[0]
    first = meshes[0]
    vertices = [
        mesh.vertices * (METRES_PER_UNIT[mesh.unit] / METRES_PER_UNIT[first.unit])
        for mesh in meshes
    ]
    starts = np.cumsum([0, *map(len, vertices[:-1])])
    triangles = [mesh.triangles + k for mesh, k in zip(meshes, starts, strict=True)]
    name = " + ".join(mesh.name for mesh in meshes)
    return GivenMesh(np.vstack(vertices), np.vstack(triangles), first.unit, name)


def _conductivity_of_domains(geom: Geom, cond: str | PathLike) -> list[float]:
    values = read_cond(cond)
    if missing := [name for name in geom.domains if name not in values]:
        raise HeadModelError(
            f"{cond} gives no conductivity for the domain(s) {', '.join(missing)}. Add "
            "a line for each, spelled as in the .geom file."
        )
    if values.get(geom.air, 0) != 0:
        raise HeadModelError(
            f"{cond} gives the domain {geom.air}, outside the head, a conductivity of "
            f"{values[geom.air]:g}. Only an insulator is supported there: set it to 0."
        )
    return [values[name] for name in geom.domains]
