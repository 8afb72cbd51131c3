"""Every form in which a head of closed surfaces or a whole head is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

from mne.bem import ConductorModel
from mne.utils import logger, warn

from .._geometry.compartments import (
    check_compartments,
    check_conductivity,
    conductivity_in,
)
from .._geometry.errors import HeadModelError, SurfaceName
from .._geometry.given_mesh import GivenMesh, check_surface_count
from .._geometry.head import Head
from .._geometry.surface import Surface
from .._io.bem_fif import read_bem_fif
from .._io.bem_h5 import read_bem_h5
from .._io.head_file import HEAD_FILE, read_head_file
from .._io.mesh_files import read_mesh
from .._io.mne_surfaces import conductivity_of_dicts, mesh_of_dict
from .._io.openmeeg_head import read_openmeeg_head
from .._io.reading import UnreadableError, reading
from .._meshing.closed_head import CheckedHead, checked_head

FIF_ENDINGS = (".fif", ".fif.gz")


class HeadOptions(NamedTuple):
    """The arguments of `make_head_model`, not yet checked."""

    conductivity: Any = None
    unit: str = "m"
    sources_in: Any = None
    repair: bool = False


def head_from(surfaces: Any, options: HeadOptions) -> CheckedHead:
    """Make a head of anything that `make_head_model` takes."""
    if isinstance(surfaces, Head):
        return _changed(surfaces, options)
    if isinstance(surfaces, str | PathLike):
        return head_in_file(surfaces, options)
    if isinstance(surfaces, ConductorModel):
        return _from_mne(_surfaces_of(surfaces), options)
    if isinstance(surfaces, Mapping | bytes) or not isinstance(surfaces, Iterable):
        raise TypeError(
            "A head is a list of surfaces, a BEM model or solution, the path of one, "
            f"or a HeadModel, got {type(surfaces).__name__}."
        )
    surfaces = list(surfaces)
    conductivity, unit, sources_in, repair = options
    if conductivity is not None:
        meshes = _meshes(surfaces, unit)
        return checked_head(meshes, conductivity, sources_in, repair=repair)
    if all(isinstance(surface, Mapping) for surface in surfaces):
        return _from_mne(surfaces, options)
    raise HeadModelError(
        "These surfaces have no conductivity of their own. Call "
        "make_head_model(surfaces, conductivity), with one value in S/m for each."
    )


def head_in_file(fname: str | PathLike, options: HeadOptions) -> CheckedHead:
    """Read a file with a whole head."""
    with reading(fname) as path:
        name = path.name.lower()
        if name.endswith(".geom"):
            return read_openmeeg_head(path, *options)
        options = options._replace(unit="m")
        if name.endswith(".h5") and HEAD_FILE.is_kind_of(path):
            return _changed(read_head_file(path), options)
        if name.endswith(".h5"):
            return _from_mne(read_bem_h5(path), options)
        if name.endswith(FIF_ENDINGS):
            surfaces, recorded, has_conductivity = read_bem_fif(path)
            if options.conductivity is None and not has_conductivity:
                warn(
                    f"{path} gives no conductivity for a surface, so 1 S/m is used, as "
                    "in MNE. Pass conductivity."
                )
            if options.sources_in is None:
                options = options._replace(sources_in=recorded)
            return _from_mne(surfaces, options)
        raise UnreadableError(
            "a whole head is a .fif, .fif.gz, .h5 or .geom file. Give mesh files in a "
            "list, as in make_head_model([fname], conductivity)."
        )


def _changed(head: Head, options: HeadOptions) -> CheckedHead:
    """Apply the options to a head that has been checked; the same if none is given."""
    given = head.surfaces
    if options.conductivity is not None or options.sources_in is not None:
        conductivity, sources_in = check_compartments(
            conductivity_in(head, options.conductivity),
            head.sources_in if options.sources_in is None else options.sources_in,
            len(head.conductivity),
        )
        head = replace(head, conductivity=conductivity, sources_in=sources_in)
    if options.repair and head.mesh.is_shells:
        meshes = _meshes(given, "m")
        repaired = checked_head(meshes, head.conductivity, None, repair=True).head
        head = replace(head, mesh=repaired.mesh)
    elif options.repair:
        logger.info("This head is not made of closed shells, and nothing in it crosses")
    return CheckedHead(head, given)


def _meshes(surfaces: Sequence[Any], unit: str) -> list[GivenMesh]:
    check_surface_count(len(surfaces))  # before any file is read
    meshes = []
    for position, surface in enumerate(surfaces):
        if isinstance(surface, str | PathLike):
            meshes.append(read_mesh(surface, unit))
        elif isinstance(surface, Mapping):
            meshes.append(mesh_of_dict(surface, position, len(surfaces), unit))
        elif isinstance(surface, Surface):
            meshes.append(GivenMesh(surface.vertices, surface.triangles, "m"))
        elif isinstance(surface, tuple | list) and len(surface) == 2:
            meshes.append(GivenMesh(surface[0], surface[1], unit))
        else:
            raise SurfaceName(position).error(
                "is not a (vertices, triangles) pair, an MNE surface dict or a file "
                f"name, but of type {type(surface).__name__}. Put even a single "
                "surface in a list: [(vertices, triangles)]."
            )
    return meshes


def _surfaces_of(model: ConductorModel) -> list[Mapping[str, Any]]:
    if model.get("is_sphere"):
        raise HeadModelError(
            "A spherical ConductorModel has no surfaces to make a head from. Give it "
            "to make_forward_solution, which uses its closed form, or give meshes."
        )
    return model["surfs"]


def _from_mne(
    surfaces: Sequence[Mapping[str, Any]], options: HeadOptions
) -> CheckedHead:
    """Make a head of MNE's surfaces, which usually but not always run outside in."""
    conductivity, unit, sources_in, repair = options
    surfaces = surfaces[::-1]
    meshes = _meshes(surfaces, unit)
    if conductivity is None:
        own = conductivity_of_dicts(surfaces)
        return checked_head(meshes, own, sources_in, repair=repair, from_mne=True)
    # The given values run from the inside out: they are not sorted with the meshes.
    conductivity = check_conductivity(conductivity, len(meshes))
    ones = [1.0] * len(meshes)
    head, given = checked_head(meshes, ones, None, repair=repair, from_mne=True)
    conductivity, sources_in = check_compartments(conductivity, sources_in, len(meshes))
    head = replace(head, conductivity=conductivity, sources_in=sources_in)
    return CheckedHead(head, given)
