"""Head models from the objects and files that users have."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mne import verbose
from mne.utils import warn
from numpy.typing import ArrayLike

from .._geometry.bodies import bodies_of
from .._geometry.checked_interfaces import checked_interfaces
from .._geometry.errors import in_mm
from .._geometry.head import Head
from .._geometry.mesh_arrays import check_unit
from .._io.atomic import atomic_write
from .._io.bem_fif import check_fits_fif, write_bem_fif
from .._io.head_file import write_head_file
from .head_inputs import FIF_ENDINGS, HeadOptions, head_from, head_in_file
from .head_model import HeadModel, as_head_model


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
        :doc:`/head_models` lists the file formats. A file that is marked ``SPACE=LPS``,
        as by 3D Slicer, is converted to RAS.

        Or a whole model, with its own conductivities: the list from
        :func:`mne.make_bem_model`, a BEM solution of MNE or of this package, a file
        that `read_head_model` reads, or a `HeadModel`.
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
        an inner surface, are mended in any case. See :doc:`/repair`.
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
        If a file, a mesh or the conductivity cannot be used. It lists all the faults.
    """
    check_unit(unit)
    owned = getattr(surfaces, "head", None)  # by a solution or a transfer
    known = owned if isinstance(owned, HeadModel) else surfaces
    head = head_from(known, HeadOptions(conductivity, unit, sources_in, repair)).head
    return as_head_model(head) if head is known else finished_head(head)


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
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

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
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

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
        insulator, in single precision; MNE can solve them with one layer or three.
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
