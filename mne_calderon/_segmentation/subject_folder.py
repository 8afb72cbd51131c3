"""A subject's files: FreeSurfer's that are read, and those that are written for MNE."""

import configparser
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from mne.utils import get_subjects_dir, logger

from .._geometry.errors import SurfaceName
from .._geometry.surface import Surface
from .._images.files import as_mgh, read_labels
from .._io.writing import atomic_write
from .._mesh_formats.mesh_files import read_mesh
from .._repair.given_mesh import check_sizes, check_values, to_arrays
from .._repair.mending import mend
from .._runtime.threads import parallel_map, side_by_side
from .freesurfer import Hemisphere, kinds_of_aseg
from .t1 import SegmentedT1
from .tissues import BRAIN, Segmentation

SHELLS = "inner_skull", "outer_skull", "outer_skin"
T1, ASEG, LABELS = "mri/T1.mgz", "mri/aseg.mgz", "mri/head_tissues.mgz"
TALAIRACH = "mri/transforms/talairach.xfm"
_SCALING = "MRI scaling parameters.cfg"
_FSAVERAGE = re.compile(r"fsaverage(\d|_sym)?")  # FreeSurfer's, all in one frame
_LONGEST_LINK = 1100  # bytes, in the text that Git, Cygwin or Samba leave for a link

Writer = Callable[[Path], object]

VOLUMES = T1, "mri/brain.mgz", LABELS, TALAIRACH
_WHITE_LEVEL = 110  # as FreeSurfer scales a T1


def subject_path(subject: str, subjects_dir: str | PathLike | None) -> Path:
    """Return where a subject's folder is, or would be."""
    if not isinstance(subject, str):
        raise TypeError(
            f"subject must be a name, got {type(subject).__name__}. Give its parent "
            "folder as subjects_dir."
        )
    return Path(get_subjects_dir(subjects_dir, raise_error=True)) / subject


def subject_folder(subject: str, subjects_dir: str | PathLike | None) -> Path:
    """Return the folder of a subject that exists."""
    folder = subject_path(subject, subjects_dir)
    if not folder.is_dir():
        remedy = "make_subject or FreeSurfer's recon-all makes a subject."
        if _FSAVERAGE.fullmatch(subject):
            remedy = (
                "mne.datasets.fetch_fsaverage downloads fsaverage. Its head needs no "
                'folder: call make_template_head, or pass bem="fsaverage".'
            )
        raise FileNotFoundError(
            f"There is no subject {subject!r} in {folder.parent}. Check subjects_dir; "
            f"{remedy}"
        )
    return folder


def files_of(folder: Path) -> list[Path]:
    """List the files that a subject's head, sources or coregistration are made of."""
    patterns = (
        *(T1, ASEG, LABELS, TALAIRACH, _SCALING),
        *("surf/?h.white", "surf/?h.pial*", "surf/?h.sphere"),
        *("bem/**/*_sk*.surf", "bem/watershed/*_surface", "bem/*-head*.fif"),
    )
    return [p for own in patterns for p in sorted(folder.glob(own)) if p.is_file()]


def scale_from_fsaverage(folder: Path) -> np.ndarray | None:
    """Return the three factors by which MNE has scaled fsaverage into this subject."""
    scale, name, seen = np.ones(3), folder.name, set()
    while (folder.parent / name / _SCALING).is_file() and name not in seen:
        seen.add(name)
        try:
            with mne.use_log_level("warning"):
                record = mne.coreg.read_mri_cfg(name, folder.parent)
        except (ValueError, configparser.Error) as error:
            raise ValueError(
                f"{folder.parent / name / _SCALING} is damaged ({error}). Run "
                "mne.scale_mri again."
            ) from error
        scale, name = scale * record["scale"], record["subject_from"]
    return scale if _FSAVERAGE.fullmatch(name) else None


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


def surface_names(subject: str) -> list[str]:
    """Name the three shells' files, and that of the head surface."""
    return [*(f"bem/{name}.surf" for name in SHELLS), f"bem/{subject}-head.fif"]


def dense_head_name(subject: str) -> str:
    """Name the file of the surface that MNE's coregistration prefers."""
    return f"bem/{subject}-head-dense.fif"


def check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse to replace a subject's files unasked."""
    if not overwrite and (taken := [n for n in names if os.path.lexists(folder / n)]):
        raise FileExistsError(
            f"{folder} already has {', '.join(taken)}. Pass overwrite=True to replace "
            "them."
        )


def surface_writers(shells: Sequence[Surface], skin: Surface) -> list[Writer]:
    """Return what writes each of `surface_names`."""
    return [
        *(partial(_write_shell, shell) for shell in shells),
        partial(write_skin, skin),
    ]


def volume_writers(found: SegmentedT1, to_scanner: np.ndarray) -> list[Writer]:
    """Return what writes each of `VOLUMES`, for the frame that the T1 was read in."""
    affine = to_scanner @ found.segmentation.affine
    t1 = np.rint(np.minimum(_WHITE_LEVEL * found.image, 255)).astype(np.uint8)
    brain = t1 * found.segmentation.mask(BRAIN)
    images = (as_mgh(own, affine) for own in (t1, brain, found.segmentation.labels))
    return [
        *(partial(nibabel.save, image) for image in images),
        partial(_write_xfm, found.to_mni @ np.linalg.inv(to_scanner)),
    ]


def write_files(folder: Path, names: Sequence[str], writers: Sequence[Writer]) -> None:
    """Write all the files before any takes the place of an older one."""
    with ExitStack() as drafts:
        links = []
        for name, write in zip(names, writers, strict=True):
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_symlink():  # as the watershed's are; what they point to is kept
                links.append((path.with_name(f"new-{path.name}"), path))
                path = links[-1][0]
            write(drafts.enter_context(atomic_write(path, overwrite=True)))
    for new, link in links:
        new.replace(link)


def _write_shell(shell: Surface, path: Path) -> None:
    mne.write_surface(path, 1e3 * shell.vertices, shell.triangles, verbose="warning")


def write_skin(skin: Surface, path: Path) -> None:
    """Write a head surface as MNE's coregistration and plots read it."""
    surface = dict(
        id=FIFF.FIFFV_BEM_SURF_ID_HEAD,
        coord_frame=FIFF.FIFFV_COORD_MRI,
        sigma=1.0,
        rr=skin.vertices,
        tris=skin.triangles,
    )
    surface = complete_surface_info(surface, do_neighbor_tri=False, verbose="warning")
    mne.write_bem_surfaces(path, surface, verbose="warning")


def _write_xfm(to_mni: np.ndarray, path: Path) -> None:
    """Write the transform from scanner RAS to MNI305, which is given in metres."""
    rows = (" ".join(f"{v:.6f}" for v in row) for row in to_mni[:3] * [1, 1, 1, 1e3])
    header = "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
    path.write_bytes((header + "\n".join(rows) + ";\n").encode("ascii"))
