"""Head models from the objects and files that users have."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mne import verbose
from mne.bem import ConductorModel
from mne.utils import warn

from ._geometry.checked_head import GivenMesh, check_surface_count, checked_head
from ._geometry.compartments import check_conductivity, check_sources_in
from ._geometry.errors import HeadModelError, Label
from ._geometry.head_model import AIR, HeadModel
from ._geometry.mesh_arrays import check_unit
from ._geometry.surface import Surface
from ._io.atomic import atomic_write
from ._io.bem_fif import read_bem_fif, write_bem_fif
from ._io.bem_h5 import read_bem_h5
from ._io.mesh_files import read_mesh
from ._io.mne_surfaces import conductivity_of_dicts, mesh_of_dict
from ._io.openmeeg_head import read_openmeeg_head
from ._io.reading import UnreadableError, reading

_FIF_ENDINGS = (".fif", ".fif.gz")


@verbose
def make_head_model(
    surfaces: Any,
    conductivity: Sequence[float] | None = None,
    *,
    unit: str = "m",
    sources_in: int | Sequence[int] | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head model from closed surfaces, mending and checking them.

    Parameters
    ----------
    surfaces : list | ConductorModel | path-like | HeadModel
        A list of surfaces in MRI coordinates, from the inside out; the last encloses
        all others. Each is a mesh file, an MNE surface dict, or a pair of ``vertices``,
        shape (n_vertices, 3), and zero-based ``triangles``, shape (n_triangles, 3).
        :doc:`/head_models` lists the file formats. A file that is marked ``SPACE=LPS``,
        as by 3D Slicer, is converted to RAS.

        Or a whole model, with its own conductivities: the list from
        :func:`mne.make_bem_model`, a BEM solution of MNE or of this package, a file
        that `read_head_model` reads, or a `HeadModel`.
    conductivity : array-like, shape (n_surfaces,) | None
        The conductivity just inside each surface, in S/m, from the inside out. None
        keeps those of a whole model. If it is given with MNE's list, which runs from
        the outside in, reverse the list.
    unit : "m" | "cm" | "mm"
        The unit of arrays, and of files whose format does not fix one. FreeSurfer and
        GIFTI files are always in millimetres, and MNE's BEM surfaces in metres.
    sources_in : int | list of int | None
        The compartments that hold sources; compartment ``k`` is just inside surface
        ``k``. None keeps those of a whole model, and is otherwise 0.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    head : HeadModel
        The head, in metres. Triangles keep their indices, and so do vertices unless
        some are unused or repeated.

    Raises
    ------
    HeadModelError
        If a file, a mesh or the conductivity cannot be used.
    """
    check_unit(unit)
    if isinstance(surfaces, str | PathLike):
        return read_head_model(surfaces, conductivity, unit=unit, sources_in=sources_in)
    if isinstance(head := getattr(surfaces, "head", surfaces), HeadModel):
        return _with_compartments(head, conductivity, sources_in)
    if isinstance(surfaces, ConductorModel):
        return _from_mne(_surfaces_of(surfaces), conductivity, unit, sources_in)
    if isinstance(surfaces, Mapping | bytes) or not isinstance(surfaces, Iterable):
        raise TypeError(
            "A head is a list of surfaces, a BEM model or solution, the path of one, "
            f"or a HeadModel, got {type(surfaces).__name__}."
        )
    surfaces = list(surfaces)
    if conductivity is not None:
        return checked_head(_meshes(surfaces, unit), conductivity, sources_in)
    if all(isinstance(surface, Mapping) for surface in surfaces):
        return _from_mne(surfaces, None, unit, sources_in)
    raise HeadModelError(
        "These surfaces have no conductivity of their own. Call "
        "make_head_model(surfaces, conductivity), with one value in S/m for each."
    )


@verbose
def read_head_model(
    fname: str | PathLike,
    conductivity: Sequence[float] | str | PathLike | None = None,
    *,
    unit: str = "m",
    sources_in: int | Sequence[int] | None = None,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Read a head model from a file of MNE or OpenMEEG, mending and checking it.

    Parameters
    ----------
    fname : path-like
        An MNE BEM model or solution (``.fif``, ``.fif.gz`` or ``.h5``), whose matrix is
        not loaded, or an OpenMEEG ``.geom`` file of version 1.0 or 1.1.
    conductivity : array-like, shape (n_surfaces,) | path-like | None
        Values in S/m, from the inside out, or the ``.cond`` file of a ``.geom`` file.
        None takes those in an MNE file, or the ``.cond`` file of the same name.
    unit : "m" | "cm" | "mm"
        The unit of the meshes that a ``.geom`` file names, if their format fixes none.
    sources_in : int | list of int | None
        The compartments that hold sources, counted from the inside out. None is what
        `write_head_model` recorded, and otherwise 0.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    head : HeadModel
        The head, in metres.

    Raises
    ------
    HeadModelError
        If a file, a mesh or the conductivity cannot be used.
    """
    check_unit(unit)
    with reading(fname) as path:
        name = path.name.lower()
        if name.endswith(".geom"):
            return read_openmeeg_head(path, conductivity, unit, sources_in)
        if name.endswith(".h5"):
            return _from_mne(read_bem_h5(path), conductivity, "m", sources_in)
        if name.endswith(_FIF_ENDINGS):
            surfaces, recorded, has_conductivity = read_bem_fif(path)
            if conductivity is None and not has_conductivity:
                warn(
                    f"{path} gives no conductivity for a surface, so 1 S/m is used, as "
                    "in MNE. Pass conductivity."
                )
            sources_in = recorded if sources_in is None else sources_in
            return _from_mne(surfaces, conductivity, "m", sources_in)
        raise UnreadableError(
            "a whole head is a .fif, .fif.gz, .h5 or .geom file. Give mesh files in a "
            "list, as in make_head_model([fname], conductivity)."
        )


def write_head_model(
    fname: str | PathLike, head: HeadModel, *, overwrite: bool = False
) -> None:
    """Write a head model as a ``-bem.fif`` file, which `read_head_model` reads back.

    MNE can solve the file if it has one layer or three. The format keeps coordinates
    and conductivities in single precision.

    Parameters
    ----------
    fname : path-like
        The file, ending in ``.fif`` or ``.fif.gz``. It is written whole or not at all.
    head : HeadModel
        The head, or anything else that `make_head_model` takes as its one argument.
    overwrite : bool
        Whether to replace a file that exists.
    """
    if not Path(fname).name.endswith(_FIF_ENDINGS):
        raise ValueError(f"fname must end in -bem.fif or -bem.fif.gz, got {fname}.")
    head = make_head_model(head)
    if head.outside == (2, 2, AIR):
        raise HeadModelError(
            "This head has two separate bodies in one compartment, and MNE would take "
            "its file for three nested layers. Keep its meshes in files of their own."
        )
    with atomic_write(fname, overwrite=overwrite) as draft:
        write_bem_fif(draft, head)


def _with_compartments(
    head: HeadModel, conductivity: Any, sources_in: Any
) -> HeadModel:
    n = len(head.surfaces)
    if conductivity is not None:
        head = replace(head, conductivity=check_conductivity(conductivity, n))
    if sources_in is not None:
        head = replace(head, sources_in=check_sources_in(sources_in, n))
    return head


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
            raise Label(position).error(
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
    surfaces: Sequence[Mapping[str, Any]], conductivity: Any, unit: str, sources_in: Any
) -> HeadModel:
    """Make a head of MNE's surfaces, which usually but not always run outside in."""
    surfaces = surfaces[::-1]
    meshes = _meshes(surfaces, unit)
    if conductivity is None:
        own = conductivity_of_dicts(surfaces)
        return checked_head(meshes, own, sources_in, any_order=True)
    # The given values run from the inside out: they are not sorted with the meshes.
    conductivity = check_conductivity(conductivity, len(meshes))
    head = checked_head(meshes, conductivity, sources_in, any_order=True)
    return replace(head, conductivity=conductivity)
