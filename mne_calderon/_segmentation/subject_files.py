"""The files that `make_subject` writes, and how they take the place of older ones."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info

from .._geometry.surface import Surface
from .._images.files import as_mgh, read_in_scanner
from .._images.matching import digest_of_volume
from .._io.claims import awaited
from .._io.fingerprints import fingerprint
from .._io.writing import (
    check_folder,
    draft_beside,
    move_into_place,
    remove_dead_drafts,
)
from .._runtime.messages import warn
from .cortex import Cortex
from .cortex_atlas import unit_sphere
from .cortex_files import CORTEX_FILES, Writer
from .shells import skin
from .subject_folder import (
    GUESSED,
    LABELS,
    RECORD,
    SHELLS,
    STRIPPED,
    T1,
    TALAIRACH,
    Record,
    Subject,
)
from .subject_head import shells_of
from .t1 import SegmentedT1
from .tissues import BRAIN, Segmentation

_WHITE_LEVEL = 110  # as FreeSurfer scales a T1
_SKIN_GRADE, _DENSE_SKIN_GRADE = 5, 6  # of the icosahedron


@dataclass
class Surfaces:
    """What the files in the folder ``bem`` are made of."""

    head: Segmentation  # in the subject's MRI coordinates
    guessed: np.ndarray | None  # where it was completed, if it was segmented just now
    to_scanner: np.ndarray

    @cached_property
    def shells(self) -> list[Surface]:
        """The inner skull, the outer skull and the scalp."""
        return shells_of(self.head)

    def save(self, voxels: np.ndarray, path: Path) -> None:
        """Write a volume that is on the grid of the labels."""
        nibabel.save(as_mgh(voxels, self.to_scanner @ self.head.affine), path)


@dataclass
class Contents(Surfaces):
    """What all of a new subject's files are made of."""

    found: SegmentedT1
    cortex: Cortex | None

    @cached_property
    def t1(self) -> np.ndarray:
        """The scan with no bias, in 8 bits."""
        return np.rint(np.minimum(_WHITE_LEVEL * self.found.image, 255)).astype("u1")


def _write_shell(k: int, of: Surfaces, path: Path) -> None:
    shell = of.shells[k]
    mne.write_surface(path, 1e3 * shell.vertices, shell.triangles, verbose="warning")


def _write_skin(grade: int, of: Surfaces, path: Path) -> None:
    """Write a head surface as MNE's coregistration and plots read it."""
    outside = skin(of.head, unit_sphere(grade))
    surface = dict(
        id=FIFF.FIFFV_BEM_SURF_ID_HEAD,
        coord_frame=FIFF.FIFFV_COORD_MRI,
        sigma=1.0,
        rr=outside.vertices,
        tris=outside.triangles,
    )
    surface = complete_surface_info(surface, do_neighbor_tri=False, verbose="warning")
    mne.write_bem_surfaces(path, surface, verbose="warning")


def write_guessed(of: Surfaces, path: Path) -> None:
    """Write where the skin is not real, which the coregistration needs, if anywhere."""
    if of.guessed is not None and of.guessed.any():
        of.save(of.guessed.astype(np.uint8), path)


def _write_xfm(of: Contents, path: Path) -> None:
    """Write the transform from scanner RAS to MNI305, in millimetres."""
    to_mni = of.found.to_mni @ np.linalg.inv(of.to_scanner)
    rows = (" ".join(f"{v:.6f}" for v in row) for row in to_mni[:3] * [1, 1, 1, 1e3])
    header = "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
    path.write_bytes((header + "\n".join(rows) + ";\n").encode("ascii"))


def bem_files(subject: Subject) -> dict[str, Callable[[Surfaces, Path], None]]:
    """Name the files of `make_bem_surfaces`, each with the function that writes it."""
    return {
        **{f"bem/{n}.surf": partial(_write_shell, k) for k, n in enumerate(SHELLS)},
        f"bem/{subject.name}-head.fif": partial(_write_skin, _SKIN_GRADE),
    }


def _write_cortex(write: Writer, of: Contents, path: Path) -> None:
    if of.cortex:
        write(of.cortex, of.to_scanner, path)


def cortex_files() -> dict[str, Callable[[Contents, Path], None]]:
    """Name the files of the cortex, each with the function that writes it."""
    return {name: partial(_write_cortex, own) for name, own in CORTEX_FILES.items()}


def all_files(subject: Subject) -> dict[str, Callable[[Contents, Path], None]]:
    """Name the files of `make_subject`. One is left out if nothing is written."""
    return {
        T1: lambda of, path: of.save(of.t1, path),
        STRIPPED: lambda of, path: of.save(of.t1 * of.head.mask(BRAIN), path),
        LABELS: lambda of, path: of.save(of.head.labels, path),
        GUESSED: write_guessed,
        TALAIRACH: _write_xfm,
        **bem_files(subject),
        f"bem/{subject.name}-head-dense.fif": partial(_write_skin, _DENSE_SKIN_GRADE),
        **cortex_files(),
    }


@contextmanager
def sole_writer(subject: Subject) -> Iterator[Subject]:
    """Wait for any other writer of a subject, and yield it as that has left it."""
    is_new = not subject.folder.exists()
    try:
        with awaited(subject.folder / RECORD):
            yield Subject(subject.folder)
    finally:
        if is_new:
            with suppress(OSError):  # it goes only if nothing was written
                subject.folder.rmdir()


def check_writable(subject: Subject, names: Iterable[str]) -> None:
    """Raise now whatever writing these files would raise after a segmentation."""
    for path in (subject.folder / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, and must be a file. Move it.")
        check_folder(path.parent)


def tidy_up(subject: Subject) -> None:
    """Remove what killed writers have left."""
    for folder in {Path(name).parent for name in (RECORD, *all_files(subject))}:
        remove_dead_drafts(subject.folder / folder)


def write_files(
    subject: Subject, files: Mapping[str, Callable], of: Surfaces, record: Record | None
) -> None:
    """Write all the files before any takes the place of an older one.

    With a record, they are added to it, and the files that it no longer lists are
    removed. A copy is then kept of each that may hold a user's work.
    """
    with ExitStack() as stack:

        def drafted(name: str, write: Callable[[Path], None]) -> Path:
            path = subject.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            write(draft := stack.enter_context(draft_beside(path)))
            return draft

        drafts = {name: drafted(name, partial(files[name], of)) for name in files}
        drafts = {name: draft for name, draft in drafts.items() if draft.exists()}
        kept = ""
        if record:
            made = {name: fingerprint(draft) for name, draft in drafts.items()}
            record = record._replace(files=record.files | made)
            if T1 in drafts:
                t1 = read_in_scanner(drafts[T1], T1)
                record = record._replace(t1=digest_of_volume(t1))
            dropped = [name for name in subject.made if name not in record.files]
            drafts = {RECORD: drafted(RECORD, record.write), **drafts}
            kept = _keep_copies(subject, subject.changed([*made, *dropped]))
            # The labels go first and come last, so a subject that has them is whole.
            for name in [LABELS] * (LABELS in drafts) + dropped:
                (subject.folder / name).unlink(missing_ok=True)
        for name in sorted(drafts, key=LABELS.__eq__):
            move_into_place(drafts[name], subject.folder / name)
    if kept:
        warn(kept)


def _keep_copies(subject: Subject, names: list[str]) -> str:
    """Copy files into a new folder of the subject, and return a warning of that."""
    if not names:
        return ""
    stem = f"replaced-{time.strftime('%Y-%m-%d')}"
    choices = (subject.folder / f"{stem}-{k}" for k in count(1))
    folder = next(path for path in choices if not path.exists())
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(subject.folder / name, folder / name)
    return (
        f"These files may have held your edits, and have been replaced: "
        f"{', '.join(names)}. The earlier ones are kept in {folder}."
    )
