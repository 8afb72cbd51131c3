"""The files that MNE needs of a subject, written without FreeSurfer."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info

from .._geometry.surface import Surface
from .._segmentation.t1 import SegmentedT1
from .._segmentation.tissues import BRAIN
from .atomic import atomic_write
from .images import as_mgh
from .subject_folder import LABELS, SHELLS, T1

Writer = Callable[[Path], object]

VOLUMES = T1, "mri/brain.mgz", LABELS, "mri/transforms/talairach.xfm"
_WHITE_LEVEL = 110  # as FreeSurfer scales a T1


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
