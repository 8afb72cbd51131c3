"""Choose the reader of a mesh file."""

from os import PathLike
from pathlib import Path

from .._io.reading import UnreadableError, reading
from .._repair.given_mesh import GivenMesh
from .freesurfer import is_freesurfer, read_freesurfer, read_freesurfer_text, read_gifti
from .mne_bem import only_mesh, read_bem_fif, read_bem_h5
from .parsing import Mesh, check_declared_unit, vertices_in_ras
from .plain_text import read_obj, read_off, read_tri
from .ply import read_ply
from .stl import read_stl
from .vtk import read_vtk
from .vtk_xml import read_vtk_xml

# By extension: the reader, and the unit if the format fixes it.
_FORMATS = {
    ".asc": (read_freesurfer_text, "mm"),
    ".fif": (lambda path: only_mesh(read_bem_fif(path).surfaces), "m"),
    ".gii": (read_gifti, "mm"),
    ".h5": (lambda path: only_mesh(read_bem_h5(path)), "m"),
    ".obj": (read_obj, None),
    ".off": (read_off, None),
    ".ply": (read_ply, None),
    ".stl": (read_stl, None),
    ".tri": (read_tri, None),
    ".vtk": (read_vtk, None),
    ".vtp": (read_vtk_xml, None),
    ".vtu": (read_vtk_xml, None),
}


def read_mesh(fname: str | PathLike, unit: str) -> GivenMesh:
    """Read a file of one surface, which is in ``unit`` unless its format fixes one."""
    with reading(fname) as path:
        if is_freesurfer(path):
            return as_given(read_freesurfer(path), path, "mm")
        extension = Path(path.name.lower().removesuffix(".gz")).suffix
        if extension not in _FORMATS:
            raise UnreadableError(
                "it is not a FreeSurfer surface, and its extension is none of "
                f"{', '.join(_FORMATS)}. Convert it to one of these or, if it "
                "describes a whole head, give it to read_head_model."
            )
        read, fixed_unit = _FORMATS[extension]
        return as_given(read(path), path, fixed_unit or unit)


def as_given(mesh: Mesh, path: Path, unit: str) -> GivenMesh:
    """Return a file's mesh in RAS, heeding what the file declares."""
    check_declared_unit(mesh, path, unit)
    return GivenMesh(vertices_in_ras(mesh, path), mesh.triangles, unit, path.name)
