"""MNE's decimation of icosahedral shells, for those from a mesh editor too."""

from typing import Any

import numpy as np
from mne.utils import logger

from .._geometry.errors import SurfaceName
from .._geometry.mending import mend
from .._geometry.mesh_arrays import check_values, to_arrays
from .._geometry.renumbering import icosahedral_order, keeps_numbering
from .._geometry.surface import Surface
from . import private

_GRADES = {20 * 4**grade: grade for grade in range(8)}  # by the number of triangles


def decimated(surface: dict[str, Any], ico: int, label: SurfaceName) -> dict[str, Any]:
    """Keep the vertices of a coarser icosahedron, of a surface in millimetres."""
    grade = _GRADES.get(len(surface["tris"]))
    if grade is None or grade < ico:
        return private.ico_downsampled(surface, ico)  # which says why it cannot
    template, rr = Surface(*private.ico_sphere(grade)), surface["rr"]
    if not keeps_numbering(Surface(rr, surface["tris"]), template):
        vertices, triangles = to_arrays(rr, surface["tris"], "mm", label)
        check_values(vertices, triangles, label)
        mesh = mend(vertices, triangles, label)
        order = icosahedral_order(mesh, template)
        if order is None and grade == ico:
            return surface
        if order is None:
            raise label.error(
                "is no longer a subdivided icosahedron, as after remeshing, so it "
                f"cannot be decimated to ico={ico}. Pass ico=None."
            )
        logger.info(f"Restored the icosahedral numbering of {label}")
        # As the file had them, in single precision.
        rr = (1e3 * mesh.vertices[order]).astype(np.float32).astype(float)
    return private.ico_downsampled(dict(rr=rr, tris=template.triangles), ico)
