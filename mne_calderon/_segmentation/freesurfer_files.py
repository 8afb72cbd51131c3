"""Reading a subject's shells, FreeSurfer's brain, and MNE's scaling of fsaverage."""

import configparser
import os
from functools import partial
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._geometry.errors import SurfaceName
from .._geometry.surface import Surface
from .._images.files import read_labels
from .._mesh_formats.mesh_files import read_mesh
from .._repair.given_mesh import check_sizes, check_values, to_arrays
from .._repair.mending import mend
from .._runtime.threads import parallel_map, side_by_side
from .freesurfer import Hemisphere, kinds_of_aseg
from .subject_folder import ASEG, FSAVERAGE, SCALING, SHELLS, T1
from .tissues import Segmentation

_LONGEST_LINK = 1100  # bytes, in the text that Git, Cygwin or Samba leave for a link


def scale_from_fsaverage(folder: Path) -> np.ndarray | None:
    """Return the three factors by which MNE has scaled fsaverage into this subject."""
    scale, name, seen = np.ones(3), folder.name, set()
    while (folder.parent / name / SCALING).is_file() and name not in seen:
        seen.add(name)
        try:
            with mne.use_log_level("warning"):
                record = mne.coreg.read_mri_cfg(name, folder.parent)
        except (ValueError, configparser.Error) as error:
            raise ValueError(
                f"{folder.parent / name / SCALING} is damaged ({error}). Run "
                "mne.scale_mri again."
            ) from error
        scale, name = scale * record["scale"], record["subject_from"]
    return scale if FSAVERAGE.fullmatch(name) else None


def _linked(path: Path, *targets: Path) -> Path | None:
    """Return a file or, if a copy has lost the link that it was, its likely target."""
    if path.is_file() and path.stat().st_size > _LONGEST_LINK:
        return path
    text = path.read_bytes() if path.is_file() else b""
    found = [t for t in targets if t.is_file() and t.stat().st_size > _LONGEST_LINK]
    named = [t for t in found if t.relative_to(path.parent).as_posix().encode() in text]
    if named or found:
        logger.info(f"{path.name} is a lost link, so {(named + found)[0]} is read")
        return (named + found)[0]
    return path if path.is_file() else None


def shell_files(folder: Path) -> dict[str, Path | None]:
    """Find the three shells, which MNE links to the watershed's or FLASH's files."""
    bem, found = folder / "bem", {}
    for name in SHELLS:
        link = bem / f"{name}.surf"
        targets = (
            bem / "flash" / link.name,
            bem / "watershed" / f"{folder.name}_{name}_surface",
        )
        found[name] = _linked(link, *targets) if os.path.lexists(link) else None
    return found


def read_shells(folder: Path, needs_brain: bool) -> list[Surface]:
    """Read the shells, or name all that a head made of them would lack."""
    files, faults = shell_files(folder), []
    if missing := [f"bem/{name}.surf" for name, path in files.items() if not path]:
        faults.append(
            f"It lacks {', '.join(missing)}: run mne.bem.make_watershed_bem or "
            "mne.bem.make_flash_bem, with copy=True if links are not kept. With "
            f"{T1}, the skull can be segmented instead."
        )
    if needs_brain and not (folder / ASEG).is_file():
        faults.append(
            f"It lacks {ASEG}: run FreeSurfer's recon-all -all, or pass "
            "tissues=3, which needs only the shells."
        )
    if faults:
        raise FileNotFoundError(f"Cannot make a head of {folder}. {' '.join(faults)}")
    return [_closed_surface(path) for path in files.values() if path]


def read_brain(folder: Path) -> tuple[Segmentation | None, dict[str, Hemisphere]]:
    """Read what there is of FreeSurfer's aseg and cortical surfaces."""
    aseg, left, right = side_by_side(
        partial(_aseg, folder / ASEG),
        *(partial(_hemisphere, folder, s) for s in ("lh", "rh")),
    )
    return aseg, {side: own for side, own in (("lh", left), ("rh", right)) if own}


def _aseg(path: Path) -> Segmentation | None:
    return kinds_of_aseg(*read_labels(path)[:2]) if path.is_file() else None


def _hemisphere(folder: Path, side: str) -> Hemisphere | None:
    white = folder / "surf" / f"{side}.white"
    # Since FreeSurfer 7 the pial surface is a link.
    pial = _linked(
        *(white.with_suffix(f".pial{end}") for end in ("", ".T2", ".FLAIR", ".T1"))
    )
    if white.is_file() and pial:
        return Hemisphere(*parallel_map(_closed_surface, (white, pial)))
    logger.info(
        f"The subject lacks surf/{side}.white or surf/{side}.pial, which recon-all "
        "makes, so voxels stand in for what is missing"
    )
    return Hemisphere(_closed_surface(white), None) if white.is_file() else None


def _closed_surface(path: Path) -> Surface:
    """Read a surface that may cross itself, and any other."""
    mesh, label = read_mesh(path, "mm"), SurfaceName(0, path.name)
    arrays = to_arrays(mesh.vertices.astype(float), mesh.triangles, mesh.unit, label)
    check_values(*arrays, label)
    check_sizes([arrays], [mesh.unit], [label])
    surface = Surface(*arrays)
    ways = np.where(surface.triangles < np.roll(surface.triangles, -1, axis=1), 1, -1)
    if np.bincount(surface.triangle_edges.ravel(), ways.ravel()).any():
        surface = mend(*arrays, label)
    return surface
