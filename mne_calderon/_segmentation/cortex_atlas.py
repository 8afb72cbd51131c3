"""fsaverage's cortex, whose mesh and regions every made subject shares."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._cortex.mesh import Mesh
from .._geometry.surface import Surface
from .._mne import private
from .network import DATA

CORTEX_ATLAS = DATA / "fsaverage_cortex.npz"
UNIT = 0.01  # mm, of the file's whole numbers
SIDES = "lh", "rh"
# Grades of the icosahedron: fsaverage5's 10,242 vertices, and fsaverage6's 40,962.
COARSE, FINE = 5, 6
MEDIAL_WALL = 0  # the region that is no cortex


class CortexAtlas(NamedTuple):
    """The surfaces are on the coarse mesh, in mm, and the regions on the fine one."""

    white: np.ndarray  # (2, n_vertices, 3), in MNI305
    pial: np.ndarray
    inflated: np.ndarray
    regions: np.ndarray  # (2, n_vertices), Desikan and Killiany's
    colours: np.ndarray  # (n_regions, 4)
    names: np.ndarray  # (n_regions,)


@cache
def cortex_atlas() -> CortexAtlas:
    """Read the file that ``tests/training/atlas.py`` has made."""
    with np.load(CORTEX_ATLAS) as file:
        white, pial, inflated, *others = (file[name] for name in CortexAtlas._fields)
    return CortexAtlas(UNIT * white, UNIT * pial, UNIT * inflated, *others)


@cache
def unit_sphere(grade: int) -> Surface:
    """Return MNE's subdivided icosahedron, which takes half a second to read."""
    return Surface(*private.ico_sphere(grade))


@cache
def icosahedron(grade: int) -> Mesh:
    """Return the triangles of one hemisphere. A finer one keeps a coarser's numbers."""
    return Mesh(unit_sphere(grade).triangles.copy())
