"""A head from OpenMEEG's files: the domains, their meshes and their conductivities."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mne.utils import logger

from .._geometry.errors import HeadModelError
from .._io.reading import UnreadableError, reading
from .._repair.given_mesh import METRES_PER_UNIT, GivenMesh
from .._repair.shells import CheckedHead, checked_head
from .domains import head_of_domains
from .geom import Geom, read_cond, read_geom
from .mesh_files import as_given, read_mesh
from .vtk_xml import read_named_meshes


def read_openmeeg_head(
    path: Path, conductivity: Any, unit: str, sources_in: Any, repair: bool
) -> CheckedHead:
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
        conductivity = _ByDomain(_conductivity_of_domains(geom, conductivity))
    meshes = _meshes(geom, unit)
    if not geom.shells:
        return _head_of_domains(geom, meshes, conductivity, sources_in)
    try:
        return _head_of_shells(geom, meshes, conductivity, sources_in, repair)
    except HeadModelError:
        # An interface in several pieces, or with rounded seams, is no shell.
        with suppress(HeadModelError):
            return _head_of_domains(geom, meshes, conductivity, sources_in)
        raise


class _ByDomain(dict[str, float]):
    """The conductivities of a ``.cond`` file, unlike any that the user gives."""


def _in_order(conductivity: Any, names: Sequence[str]) -> Any:
    if isinstance(conductivity, _ByDomain):
        return [conductivity[name] for name in names]
    return conductivity


def _head_of_domains(
    geom: Geom, meshes: Sequence[GivenMesh], conductivity: Any, sources_in: Any
) -> CheckedHead:
    def conductivity_of(names: list[str]) -> Any:
        _log_compartments(names)
        return _in_order(conductivity, names)

    head = head_of_domains(meshes, geom.domains, conductivity_of, sources_in)
    return CheckedHead(head, head.surfaces)


def _head_of_shells(
    geom: Geom,
    meshes: Sequence[GivenMesh],
    conductivity: Any,
    sources_in: Any,
    repair: bool,
) -> CheckedHead:
    names = [shell.inside for shell in geom.shells]
    surfaces = [
        _joined([meshes[k] for k in geom.domains.interfaces[shell.interface]])
        for shell in geom.shells
    ]
    conductivity = _in_order(conductivity, names)
    checked = checked_head(surfaces, conductivity, sources_in, repair=repair)
    for shell, actual in zip(geom.shells[:-1], checked.head.outside, strict=False):
        if shell.outside != names[actual]:
            raise UnreadableError(
                f"it puts the domain {shell.inside} inside {shell.outside}, but the "
                f"meshes put it inside {names[actual]}. Correct the domains or the "
                "file names."
            )
    _log_compartments(names)
    return checked


def _log_compartments(names: Sequence[str]) -> None:
    logger.info("Compartments: " + ", ".join(f"{k} {n}" for k, n in enumerate(names)))


def _meshes(geom: Geom, unit: str) -> list[GivenMesh]:
    if geom.meshes[0].name is None:
        return [read_mesh(file, unit) for file in geom.files]
    with reading(geom.files[0]) as path:
        meshes = read_named_meshes(path)

        def named(name: str | None) -> GivenMesh:
            if name is None or name not in meshes:
                raise UnreadableError(
                    f"it has the meshes {', '.join(meshes)}, but not {name}. Correct "
                    "the name in the .geom file."
                )
            return as_given(meshes[name], path, unit)._replace(name=name)

        return [named(source.name) for source in geom.meshes]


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


def _conductivity_of_domains(geom: Geom, cond: str | PathLike) -> dict[str, float]:
    values = read_cond(cond)
    air = geom.domains.air
    values.setdefault(air, 0.0)
    if missing := [name for name in geom.domains.is_inside if name not in values]:
        raise HeadModelError(
            f"{cond} gives no conductivity for the domain(s) {', '.join(missing)}. Add "
            "a line for each, spelled as in the .geom file."
        )
    if values[air] != 0:
        raise HeadModelError(
            f"{cond} gives the domain {air}, outside the head, a conductivity of "
            f"{values[air]:g}. Only an insulator is supported there: set it to 0."
        )
    return values
