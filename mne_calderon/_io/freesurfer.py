"""FreeSurfer's surface format."""

import struct
from pathlib import Path

from mne.utils import warn

from .reading import Mesh, check_counts, parsing, truncated

MAGIC = b"\xff\xff\xfe"
_IN_SCANNER_COORDINATES = struct.pack(">ii", 2, 1)  # the tag useRealRAS, set


def read_freesurfer(path: Path) -> Mesh:
    """Read a file that starts with `MAGIC`; its unit is the millimetre."""
    from nibabel.freesurfer import read_geometry

    with open(path, "rb") as file:
        file.readline(), file.readline()  # who made it, and when
        if len(counts := file.read(8)) < 8:
            raise truncated("it ends in its header")
        n_vertices, n_triangles = struct.unpack(">ii", counts)
        check_counts(n_vertices, n_triangles)
        if file.seek(12 * (n_vertices + n_triangles), 1) > path.stat().st_size:
            raise truncated(
                f"it is too short for {n_vertices} vertices and {n_triangles} triangles"
            )
        if file.read(8) == _IN_SCANNER_COORDINATES:
            warn(
                f"{path} is marked as being in scanner coordinates, and is read as it "
                "is. Check its alignment with the sources, which are in FreeSurfer's "
                "surface coordinates."
            )
    with parsing("a FreeSurfer surface"):
        return read_geometry(path)
