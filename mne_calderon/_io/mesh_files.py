"""Choose the reader of a mesh file."""

from os import PathLike

from .._geometry.checked_head import GivenMesh
from . import freesurfer
from .gifti import read_gifti
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .reading import UnreadableError, reading
from .stl import read_stl
from .tri import read_tri
from .vtk import read_vtk

# By extension: the reader, and the unit if the format fixes it.
_FORMATS = {
    ".gii": (read_gifti, "mm"),
    ".obj": (read_obj, None),
    ".off": (read_off, None),
    ".ply": (read_ply, None),
    ".stl": (read_stl, None),
    ".tri": (read_tri, None),
    ".vtk": (read_vtk, None),
}


def read_mesh(fname: str | PathLike, unit: str) -> GivenMesh:
    """Read a file of one surface, which is in ``unit`` unless its format fixes one."""
    with reading(fname) as path:
        with open(path, "rb") as file:  # FreeSurfer's names have no set extension
            is_freesurfer = file.read(len(freesurfer.MAGIC)) == freesurfer.MAGIC
        if is_freesurfer:
            return GivenMesh(*freesurfer.read_freesurfer(path), "mm", path.name)
        if path.suffix.lower() not in _FORMATS:
            raise UnreadableError(
                "it is not a FreeSurfer surface of triangles, and its extension is "
                f"none of {', '.join(_FORMATS)}. Convert it to one of these or, if it "
                "describes a whole head, give it to read_head_model."
            )
        read, fixed_unit = _FORMATS[path.suffix.lower()]
        return GivenMesh(*read(path), fixed_unit or unit, path.name)
