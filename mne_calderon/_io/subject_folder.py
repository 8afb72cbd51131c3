"""The files of a FreeSurfer subject from which a head is made."""

from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from mne.utils import get_subjects_dir, logger

from .._geometry.errors import HeadModelError, Label
from .._geometry.mending import mend
from .._geometry.mesh_arrays import check_sizes, check_values, to_arrays
from .._geometry.surface import Surface
from .._meshing.subject import Hemisphere, Subject
from .._runtime.threads import parallel_map, side_by_side
from .images import read_labels
from .mesh_files import read_mesh

_SHELLS = "inner_skull", "outer_skull", "outer_skin"


def subject_folder(subject: str, subjects_dir: str | PathLike | None) -> Path:
    """Return the folder of a subject that exists."""
    if not isinstance(subject, str):
        raise TypeError(
            f"subject must be a name, got {type(subject).__name__}. Give its parent "
            "folder as subjects_dir."
        )
    folder = Path(get_subjects_dir(subjects_dir, raise_error=True)) / subject
    if not folder.is_dir():
        raise FileNotFoundError(
            f"There is no subject {subject!r} in {folder.parent}. Check subjects_dir; "
            "FreeSurfer's recon-all makes a subject."
        )
    return folder


def read_subject(folder: Path, needs_brain: bool) -> Subject:
    """Read the shells, and the brain if it is there. Name all that is missing."""
    shells = [folder / "bem" / f"{name}.surf" for name in _SHELLS]
    aseg = folder / "mri" / "aseg.mgz"
    faults = []
    if missing := [f"bem/{path.name}" for path in shells if not path.is_file()]:
        faults.append(
            f"It lacks {', '.join(missing)}: run mne.bem.make_watershed_bem or "
            "mne.bem.make_flash_bem, with copy=True if links are not kept."
        )
    if needs_brain and not aseg.is_file():
        faults.append(
            "It lacks mri/aseg.mgz: run FreeSurfer's recon-all -all, or pass "
            "tissues=3, which needs only the shells."
        )
    if faults:
        raise FileNotFoundError(f"Cannot make a head of {folder}. {' '.join(faults)}")
    surfaces = [_closed_surface(path) for path in shells]
    if not aseg.is_file():
        return Subject(surfaces, None, {})
    labels, left, right = side_by_side(
        partial(_aseg, aseg), *(partial(_hemisphere, folder, s) for s in ("lh", "rh"))
    )
    found = {side: own for side, own in (("lh", left), ("rh", right)) if own}
    return Subject(surfaces, labels, found)


def _aseg(path: Path) -> tuple[np.ndarray, np.ndarray]:
    labels, affine, _ = read_labels(path)
    if not any((labels == label).any() for label in (2, 3, 41, 42)):
        raise HeadModelError(
            f"{path} has no cerebrum (labels 2, 3, 41 and 42). Run recon-all again."
        )
    return labels, affine


def _hemisphere(folder: Path, side: str) -> Hemisphere | None:
    white = folder / "surf" / f"{side}.white"
    # Since FreeSurfer 7 the pial surface is a link, which a copy may lose.
    pials = [white.with_suffix(f".pial{end}") for end in ("", ".T2", ".FLAIR", ".T1")]
    pial = next(filter(Path.is_file, pials), None)
    if not (white.is_file() and pial):
        logger.info(
            f"The subject lacks surf/{side}.white or surf/{side}.pial, which "
            "recon-all makes, so aseg.mgz stands in for what is missing"
        )
    if not white.is_file():
        return None
    if not pial:
        return Hemisphere(_closed_surface(white), None)
    return Hemisphere(*parallel_map(_closed_surface, (white, pial)))


def _closed_surface(path: Path) -> Surface:
    """Read a surface that may cross itself, and any other."""
    mesh, label = read_mesh(path, "mm"), Label(0, path.name)
    arrays = to_arrays(mesh.vertices.astype(float), mesh.triangles, mesh.unit, label)
    check_values(*arrays, label)
    check_sizes([arrays], [mesh.unit], [label])
    surface = Surface(*arrays)
    ways = np.where(surface.triangles < np.roll(surface.triangles, -1, axis=1), 1, -1)
    if np.bincount(surface.triangle_edges.ravel(), ways.ravel()).any():
        surface = mend(*arrays, label)
    return surface
