"""A made subject's cortex, in FreeSurfer's formats."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from nibabel.freesurfer import write_annot, write_geometry, write_morph_data

from .._cortex.folds import curvature, sulcal_depth
from .._images.files import as_mgh
from .._images.grids import SHAPE
from .cortex import Cortex
from .cortex_atlas import (
    FINE,
    MEDIAL_WALL,
    SIDES,
    cortex_atlas,
    icosahedron,
    unit_sphere,
)
from .subject_folder import APARC_ASEG, ASEG, T1

_RADIUS = 100  # mm, of FreeSurfer's spheres
_LIA = np.array([[-1, 0, 0], [0, 0, -1], [0, 1, 0]])  # the conformed voxels' three axes

# A writer takes the cortex, the transform to scanner RAS, and the path.
Writer = Callable[[Cortex, np.ndarray, Path], None]


def _vertices(cortex: Cortex, side: int, name: str) -> np.ndarray:
    if name == "inflated":
        return icosahedron(FINE).interpolated(cortex_atlas().inflated[side])
    if name.startswith("sphere"):  # the mesh is fsaverage's, so it is registered
        return _RADIUS * unit_sphere(FINE).vertices
    return getattr(cortex, name)[side]


def _write_surface(
    side: int, name: str, cortex: Cortex, to_scanner: np.ndarray, path: Path
) -> None:
    axes = dict(zip(("xras", "yras", "zras"), _LIA @ to_scanner[:3, :3].T, strict=True))
    # Viewers need this to lay a surface over its scan.
    volume = dict(
        head=[2, 0, 20],
        valid="1  # volume info valid",
        filename=T1,
        volume=SHAPE,
        voxelsize=(1, 1, 1),
        **axes,
        cras=1e3 * to_scanner[:3, 3],
    )
    vertices, triangles = _vertices(cortex, side, name), icosahedron(FINE).triangles
    write_geometry(path, vertices, triangles, "created by mne_calderon", volume)


def _write_folds(
    side: int, measure: Callable, cortex: Cortex, _: np.ndarray, path: Path
) -> None:
    mesh = icosahedron(FINE)
    write_morph_data(path, measure(mesh, cortex.white[side]), len(mesh.triangles))


def _write_regions(side: int, _: Cortex, __: np.ndarray, path: Path) -> None:
    atlas = cortex_atlas()
    regions = atlas.regions[side].astype(int)
    regions[regions == MEDIAL_WALL] = -1  # in no region, as FreeSurfer leaves it
    write_annot(path, regions, atlas.colours.astype(int), atlas.names.tolist())


def _write_label(side: int, cortex: Cortex, _: np.ndarray, path: Path) -> None:
    vertices = np.flatnonzero(cortex_atlas().regions[side] != MEDIAL_WALL)
    rows = np.column_stack([vertices, cortex.white[side, vertices], 0 * vertices])
    header = f"#!ascii label, vox2ras=TkReg\n{len(rows)}"
    np.savetxt(path, rows, "%d %.3f %.3f %.3f %.1f", header=header, comments="")


def _write_volume(
    name: str, cortex: Cortex, to_scanner: np.ndarray, path: Path
) -> None:
    nibabel.save(as_mgh(getattr(cortex, name), to_scanner @ cortex.affine), path)


def _files_of(side: int) -> dict[str, Writer]:
    surfaces = "white", "pial", "sphere", "sphere.reg", "inflated"
    files: dict[str, Writer] = {
        **{f"surf/?.{name}": partial(_write_surface, side, name) for name in surfaces},
        "surf/?.curv": partial(_write_folds, side, curvature),
        "surf/?.sulc": partial(_write_folds, side, sulcal_depth),
        "label/?.aparc.annot": partial(_write_regions, side),
        "label/?.cortex.label": partial(_write_label, side),
    }
    return {name.replace("?", SIDES[side]): write for name, write in files.items()}


CORTEX_FILES: dict[str, Writer] = {
    **_files_of(0),
    **_files_of(1),
    ASEG: partial(_write_volume, "aseg"),
    APARC_ASEG: partial(_write_volume, "aparc_aseg"),
}
