"""A head for other programs: ParaView, Gmsh and OpenMEEG."""

import re
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np
from mne.utils import logger

from .._geometry.head import AIR, Head, boundary_of, compartment_name
from .._geometry.surface import Surface
from .._io.writing import atomic_write
from .._runtime.signatures import verbose
from .head_from_surfaces import make_head_model
from .solution import BemLike

_FORMATS = {".vtk": "vtk42", ".vtu": "vtu", ".msh": "gmsh22"}


@verbose
def export_head(
    fname: str | PathLike,
    head: BemLike,
    *,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
) -> None:
    """Write a head's triangles for another program, in metres and MRI coordinates.

    Parameters
    ----------
    fname : path-like
        ``.vtk`` or ``.vtu`` for ParaView, or ``.msh`` for Gmsh: one mesh, in which each
        triangle has the compartments ``inside`` and ``outside`` (which its normal
        points into; -1 is the air) and their conductivities. Or ``.geom`` for
        OpenMEEG, with a ``.cond`` file and a ``.tri`` file for each surface beside it.
    head : HeadModel
        The head, or anything else that `make_head_model` takes as its one argument.
    overwrite : bool
        Whether to replace files that exist.
    %(verbose)s

    See Also
    --------
    write_head_model : To store a head with all that is known of it.

    Notes
    -----
    `read_head_model` reads a ``.geom`` file back. That format says neither where the
    sources are nor where the cortex is, so pass ``sources_in``. OpenMEEG itself reads
    those of closed shells, and may refuse others.
    """
    path = Path(fname).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (*_FORMATS, ".geom"):
        raise ValueError(
            f"fname must end in .vtk, .vtu, .msh or .geom, got {fname}. For -head.h5 "
            "and -bem.fif, use write_head_model."
        )
    model = make_head_model(head)
    if suffix == ".geom":
        with ExitStack() as drafts:  # all are written before any is put in place
            for name, lines in _openmeeg_files(path, model).items():
                file = atomic_write(path.with_name(name), overwrite=overwrite)
                drafts.enter_context(file).write_text("\n".join([*lines, ""]), "utf-8")
    else:
        with atomic_write(path, overwrite=overwrite) as draft:
            _write_mesh(draft, model, _FORMATS[suffix])
    names = (f"{k} {_name(model, k)}" for k in range(len(model.conductivity)))
    logger.info(f"Wrote {path}, with the compartments {', '.join(names)}")


def _name(head: Head, compartment: int) -> str:
    """Return one word, which no other compartment has."""
    names = [
        re.sub(r"\W", "_", compartment_name(head, k), flags=re.ASCII)
        for k in (*range(len(head.conductivity)), AIR)
    ]
    name = names[compartment]
    if compartment != AIR and (name.isdecimal() or names.count(name) > 1):
        return f"compartment_{compartment}"
    return name


def _write_mesh(path: Path, head: Head, file_format: str) -> None:
    import meshio

    mesh, sigma = head.mesh, np.append(head.conductivity, 0.0)
    data, groups = {}, {}
    for side, own in zip(("inside", "outside"), mesh.sides.T, strict=True):
        data[side], data[f"{side}_conductivity"] = own.astype(np.int32), sigma[own]
    if file_format == "gmsh22":  # which shows and hides each surface by its name
        tags = (mesh.interface + 1).astype(np.int32)
        data.update({"gmsh:physical": tags, "gmsh:geometrical": tags})
        for tag, sides in enumerate(zip(head.inside, head.outside, strict=True), 1):
            groups["|".join(_name(head, k) for k in sides)] = np.array([tag, 2])
    meshio.Mesh(
        mesh.vertices,
        [("triangle", mesh.triangles.astype(np.int32))],
        cell_data={name: [values] for name, values in data.items()},
        field_data=groups,
    ).write(path, file_format)


def _openmeeg_files(path: Path, head: Head) -> dict[str, list[str]]:
    """Return the lines of each file, by its name."""
    meshes = {f"{path.stem}-{k}.tri": _tri(s) for k, s in enumerate(head.surfaces)}
    compartments = *range(len(head.conductivity)), AIR
    if head.mesh.is_shells:
        interfaces = {f"I{k}": f"+M{k}" for k in range(len(meshes))}
        bounds = {
            c: [f"{'-+'[sign < 0]}I{k}" for k, sign in boundary_of(head, c).items()]
            for c in compartments
        }
    else:  # each domain is the inside of its own whole boundary
        interfaces, bounds = {}, {}
        for c in compartments:
            interface, signs = f"around_{_name(head, c)}", boundary_of(head, c).items()
            words = (f"{'+-'[(sign < 0) != (c == AIR)]}M{k}" for k, sign in signs)
            interfaces[interface] = " ".join(words)
            bounds[c] = [f"{'-+'[c == AIR]}{interface}"]
    geom = [
        "# Domain Description 1.1",
        f"Meshes {len(meshes)}",
        *(f'Mesh M{k}: "{name}"' for k, name in enumerate(meshes)),
        f"Interfaces {len(interfaces)}",
        *(f"Interface {name}: {words}" for name, words in interfaces.items()),
        f"Domains {len(bounds)}",
        *(f"Domain {_name(head, c)}: {' '.join(own)}" for c, own in bounds.items()),
    ]
    sigma = *head.conductivity, 0.0
    cond = ["# Properties Description 1.0 (Conductivities)"]
    cond += [f"{_name(head, c)} {sigma[c]!r}" for c in compartments]
    beside = path.with_suffix(".COND" if path.suffix.isupper() else ".cond")
    return {path.name: geom, beside.name: cond, **meshes}


def _tri(surface: Surface) -> list[str]:
    normals = surface.incidence @ surface.area_vectors
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    points = np.hstack([surface.vertices, normals.round(6)])
    return [
        f"- {surface.n_vertices}",
        *(" ".join(map(repr, row)) for row in points.tolist()),
        f"- {surface.n_triangles} {surface.n_triangles} {surface.n_triangles}",
        *(" ".join(map(str, row)) for row in surface.triangles.tolist()),
    ]
