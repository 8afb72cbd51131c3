"""Head models from the objects and files that users have."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mne.bem import ConductorModel
from mne.utils import logger
from numpy.typing import ArrayLike

from .._geometry.compartments import (
    check_compartments,
    check_conductivity,
    conductivity_in,
)
from .._geometry.errors import HeadModelError, SurfaceName
from .._geometry.head import Head
from .._geometry.surface import Surface
from .._io.head_file import HEAD_FILE, read_head_file, write_head_file
from .._io.reading import UnreadableError, reading
from .._io.writing import atomic_write
from .._mesh_formats.mesh_files import read_mesh
from .._mesh_formats.mne_bem import (
    check_fits_fif,
    conductivity_of_dicts,
    mesh_of_dict,
    read_bem_fif,
    read_bem_h5,
    write_bem_fif,
)
from .._mesh_formats.openmeeg_head import read_openmeeg_head
from .._repair.given_mesh import GivenMesh, check_surface_count, check_unit
from .._repair.interfaces import checked_interfaces
from .._repair.shells import CheckedHead, checked_head
from .._runtime.messages import warn
from .._runtime.signatures import verbose
from .head_from_mri import make_template_head
from .public_head import HeadModel, as_head_model, finished_head, keeping_warnings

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


def is_template(fname: str | PathLike) -> bool:
    """Tell the word that stands for the template from a file, which has an ending."""
    return str(fname).lower() == "fsaverage"


def head_in_file(fname: str | PathLike, options: HeadOptions) -> CheckedHead:
    """Read a file with a whole head, or make the template."""
    if is_template(fname):
        return _changed(make_template_head(), options)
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


@keeping_warnings
@verbose
def make_head_model(
    surfaces: Any,
    conductivity: Sequence[float] | Mapping[int | str, float] | None = None,
    *,
    unit: str = "m",
    sources_in: int | Sequence[int] | None = None,
    repair: bool = False,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head model from closed surfaces, mending and checking them.

    Parameters
    ----------
    surfaces : list | ConductorModel | path-like | HeadModel
        A list of surfaces in MRI coordinates, from the inside out; the last encloses
        all others. Each is a mesh file, an MNE surface dict, or a pair of ``vertices``,
        shape (n_vertices, 3), and zero-based ``triangles``, shape (n_triangles, 3).
        :ref:`mesh-files` lists the file formats. A file that is marked ``SPACE=LPS``,
        as by 3D Slicer, is converted to RAS.

        Or a whole model, with its own conductivities: the list from
        :func:`mne.make_bem_model`, a BEM solution of MNE or of this package, a file
        that `read_head_model` reads, a `HeadModel`, or ``"fsaverage"`` for the head of
        `make_template_head`.
    conductivity : array-like, shape (n_surfaces,) | dict | None
        The conductivity just inside each surface, in S/m, from the inside out; 0 is an
        insulator. None keeps those of a whole model. If it is given with MNE's list,
        which runs from the outside in, reverse the list. For a `HeadModel`, a dict
        changes some compartments: by name, by label, or with no labels by index.
    unit : "m" | "cm" | "mm"
        The unit of arrays, and of files whose format does not fix one. FreeSurfer and
        GIFTI files are always in millimetres, and MNE's BEM surfaces in metres.
    sources_in : int | list of int | None
        The compartments that hold sources; compartment ``k`` is just inside surface
        ``k``. None keeps those of a whole model, and is otherwise the first conductor.
    repair : bool
        Whether to move surfaces apart, with a warning, where they cross by up to 10 mm
        or come too close. Folds, and triangles that cross only between the vertices of
        an inner surface, are mended in any case. See :ref:`repair`.
    %(verbose)s

    Returns
    -------
    head : HeadModel
        The head, in metres. Triangles keep their indices, and so do vertices unless
        some are unused or repeated.

    Raises
    ------
    HeadModelError
        If a file, a mesh or the conductivity cannot be used. It lists all the faults.
    """
    check_unit(unit)
    owned = getattr(surfaces, "head", None)  # by a solution or a transfer
    known = owned if isinstance(owned, HeadModel) else surfaces
    head = head_from(known, HeadOptions(conductivity, unit, sources_in, repair)).head
    return as_head_model(head) if head is known else finished_head(head)


@keeping_warnings
@verbose
def make_head_from_interfaces(
    vertices: ArrayLike,
    triangles: ArrayLike,
    sides: ArrayLike,
    conductivity: Sequence[float],
    *,
    unit: str = "m",
    sources_in: int | Sequence[int] = 0,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Make a head whose compartments may touch, from the triangles between them.

    A skull may have holes, and a compartment may be in many pieces.

    Parameters
    ----------
    vertices : array-like, shape (n_vertices, 3)
        In MRI coordinates. Vertices at exactly the same position are merged, so that
        patches may be stacked as they are.
    triangles : array-like, shape (n_triangles, 3)
        Zero-based. Where three or more compartments meet, triangles share whole edges.
    sides : array-like, shape (n_triangles, 2)
        The compartment behind each triangle, and the one that its normal points into,
        as indices into ``conductivity``; -1 is the air. The normal points to the side
        from which the corners run anticlockwise.
    conductivity : array-like, shape (n_compartments,)
        In S/m; 0 is an insulator.
    unit : "m" | "cm" | "mm"
        The unit of ``vertices``.
    sources_in : int | list of int
        The compartments that hold sources.
    %(verbose)s

    Returns
    -------
    head : HeadModel
        The head, in metres, with a surface for each two compartments that touch.

    Raises
    ------
    HeadModelError
        If a compartment is open, sides disagree or triangles cross. Its ``triangles``
        are numbered as they were given.

    See Also
    --------
    make_head_model : For closed surfaces that do not touch.

    Examples
    --------
    An octahedron, with a wall between its upper and its lower half:

    >>> import mne_calderon as mc
    >>> vertices = [(9, 0, 0), (0, 9, 0), (-9, 0, 0), (0, -9, 0), (0, 0, 9), (0, 0, -9)]
    >>> upper = [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
    >>> lower = [(1, 0, 5), (2, 1, 5), (3, 2, 5), (0, 3, 5)]
    >>> triangles = upper + lower + [(0, 2, 1), (0, 3, 2)]
    >>> sides = 4 * [(0, -1)] + 4 * [(1, -1)] + 2 * [(0, 1)]
    >>> mc.make_head_from_interfaces(vertices, triangles, sides, [0.3, 0.1], unit="cm")
    <HeadModel | triangles: 2, 4, 4 | S/m: 0.3, 0.1>
    """
    check_unit(unit)
    return finished_head(
        checked_interfaces(vertices, triangles, sides, conductivity, unit, sources_in)
    )


@keeping_warnings
@verbose
def read_head_model(
    fname: str | PathLike,
    conductivity: Sequence[float] | str | PathLike | None = None,
    *,
    unit: str = "m",
    sources_in: int | Sequence[int] | None = None,
    repair: bool = False,
    verbose: bool | str | int | None = None,
) -> HeadModel:
    """Read a head model from a file of ours, MNE or OpenMEEG, mending and checking it.

    Parameters
    ----------
    fname : path-like
        A file from `write_head_model`, an MNE BEM model or solution (``.fif``,
        ``.fif.gz`` or ``.h5``), whose matrix is not loaded, or an OpenMEEG ``.geom``
        file of version 1.0 or 1.1, whose domains may touch.
    conductivity : array-like, shape (n_compartments,) | path-like | None
        Values in S/m, from the inside out, or the ``.cond`` file of a ``.geom`` file;
        0 is an insulator. None takes those in the file, or in the ``.cond`` file of the
        same name. The log lists a ``.geom`` file's domains in their order.
    unit : "m" | "cm" | "mm"
        The unit of the meshes that a ``.geom`` file names, if their format fixes none.
    sources_in : int | list of int | None
        The compartments that hold sources, counted from the inside out. None is what
        `write_head_model` recorded, and otherwise the first conductor.
    repair : bool
        Whether to move closed surfaces apart, as in `make_head_model`.
    %(verbose)s

    Returns
    -------
    head : HeadModel
        The head, in metres.

    Raises
    ------
    HeadModelError
        If a file, a mesh or the conductivity cannot be used. It lists all the faults.
    """
    check_unit(unit)
    options = HeadOptions(conductivity, unit, sources_in, repair)
    return finished_head(head_in_file(fname, options).head)


def write_head_model(
    fname: str | PathLike, head: HeadModel, *, overwrite: bool = False
) -> None:
    """Write a head model to a file, which `read_head_model` reads back.

    Parameters
    ----------
    fname : path-like
        The file, which is written whole or not at all. ``-head.h5`` holds any head
        exactly. ``-bem.fif`` and ``-bem.fif.gz`` hold only closed shells with no
        insulator, as 32-bit numbers; MNE can solve them with one layer or three.
    head : HeadModel
        The head, or anything else that `make_head_model` takes as its one argument.
    overwrite : bool
        Whether to replace a file that exists.
    """
    name = Path(fname).name
    if not name.endswith((".h5", *FIF_ENDINGS)):
        raise ValueError(
            f"fname must end in -head.h5, -bem.fif or -bem.fif.gz, got {fname}."
        )
    head = make_head_model(head)
    if name.endswith(".h5"):
        write_head_file(fname, head, overwrite)
        return
    check_fits_fif(head)
    with atomic_write(fname, overwrite=overwrite) as draft:
        write_bem_fif(draft, head)
