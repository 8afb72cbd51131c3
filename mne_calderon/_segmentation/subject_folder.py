"""A subject's folder: its files, what they were made from, and which were changed."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.utils import get_subjects_dir

from .._geometry.errors import HeadModelError
from .._images.files import (
    Volume,
    read_in_scanner,
    read_to_scanner,
    require_freesurfer_order,
)
from .._images.grids import resampled
from .._images.matching import digest_of_volume, is_cut_from
from .._io.fingerprints import SEGMENTER_DIGEST, fingerprint
from .tissues import BRAIN

T1, ORIG, STRIPPED = "mri/T1.mgz", "mri/orig.mgz", "mri/brain.mgz"
ASEG, LABELS = "mri/aseg.mgz", "mri/head_tissues.mgz"
APARC_ASEG = "mri/aparc+aseg.mgz"
GUESSED = "mri/head_guessed.mgz"  # where the head was completed, and not seen
TALAIRACH = "mri/transforms/talairach.xfm"
SCALING = "MRI scaling parameters.cfg"
RECORD = "mne_calderon.json"
SHELLS = "inner_skull", "outer_skull", "outer_skin"
FSAVERAGE = re.compile(r"fsaverage(\d|_sym)?")  # FreeSurfer's, all in one frame

_SIGNS_OF_FREESURFER = ASEG, ORIG, "surf/lh.white"
# All that a head, its sources or a coregistration may be made of.
_INPUTS = (
    *(T1, ORIG, ASEG, LABELS, TALAIRACH, SCALING),
    *("surf/?h.white", "surf/?h.pial*", "surf/?h.sphere"),
    *("bem/**/*_sk*.surf", "bem/watershed/*_surface", "bem/*-head*.fif"),
    *(GUESSED, "bem/*-fiducials.fif", "surf/lh.*seghead"),
)
_FORMAT, _FORMAT_VERSION = "mne_calderon subject record", 1


class Record(NamedTuple):
    """What `make_subject` made a subject from, and what it wrote."""

    scan: str  # the digest of the scan's voxels and their places
    t1: str  # the same of mri/T1.mgz
    segmenter: str  # the digest of the code and the weights
    files: dict[str, str]  # the fingerprint of each
    warnings: list[str]

    def write(self, path: Path) -> None:
        """Write the record as JSON."""
        content = dict(format=_FORMAT, format_version=_FORMAT_VERSION, **self._asdict())
        path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


@dataclass(frozen=True)
class Subject:
    """A subject's folder, which need not exist yet. Its record is read only once.

    FreeSurfer's subjects have no record, and nor have those of our first release. All
    their files count as changed, since nobody can know that they are not.
    """

    folder: Path

    @property
    def name(self) -> str:
        """The name by which MNE knows it."""
        return self.folder.name

    def has(self, name: str) -> bool:
        """Tell whether it has a file."""
        return (self.folder / name).is_file()

    @property
    def t1(self) -> Path | None:
        """Its conformed scan. FastSurfer may write only ``orig.mgz``."""
        return next((self.folder / n for n in (T1, ORIG) if self.has(n)), None)

    def to_scanner(self) -> np.ndarray:
        """Return the transform from its MRI coordinates to its scanner RAS."""
        image = self.folder / ASEG if self.has(ASEG) else self.t1
        return read_to_scanner(image) if image else np.eye(4)

    @cached_property
    def record(self) -> Record | None:
        """Its record, or None if it has none that can be read."""
        path = self.folder / RECORD
        try:
            content = json.loads(path.read_bytes())
            if content["format_version"] <= _FORMAT_VERSION:
                return Record(*(content[key] for key in Record._fields))
        except (FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError):
            return None
        raise ValueError(f"{path} is from a later mne_calderon. Upgrade this one.")

    @property
    def made(self) -> dict[str, str]:
        """The fingerprint of each file that we wrote, as it was then."""
        return self.record.files if self.record else {}

    @property
    def is_freesurfers(self) -> bool:
        """Whether recon-all or FastSurfer has worked in it."""
        return any(self.has(n) and n not in self.made for n in _SIGNS_OF_FREESURFER)

    def changed(self, names: Iterable[str]) -> list[str]:
        """List those of some files that it has, and that are not as we wrote them."""
        return [
            name
            for name in dict.fromkeys(names)
            if self.has(name) and self.made.get(name) != fingerprint(self.folder / name)
        ]

    def edits(self) -> list[str]:
        """List the files that may hold a user's work."""
        return self.changed([LABELS, *self.made])

    @property
    def is_stale(self) -> bool:
        """Whether other code or other weights than today's have segmented it."""
        return self.record is None or self.record.segmenter != SEGMENTER_DIGEST

    def inputs(self) -> dict[str, str]:
        """Return the fingerprint of each file that a result may depend on."""
        paths = (path for own in _INPUTS for path in sorted(self.folder.glob(own)))
        return {
            path.relative_to(self.folder).as_posix(): fingerprint(path)
            for path in paths
            if path.is_file()
        }

    def is_made_from(self, scan: Volume) -> bool:
        """Tell whether its labels were made from a scan, given in scanner RAS."""
        if not self.has(LABELS):
            return False
        if self.record and self.record.scan == digest_of_volume(scan):
            return True
        # A scan that was converted or defaced since must not cost a user's edits.
        brain = self._stripped() if self.edits() else None
        return brain is not None and is_cut_from(brain, scan)

    def _stripped(self) -> Volume | None:
        """Return the brain of the scan that was segmented, in scanner RAS."""
        if self.has(STRIPPED) and not self.is_freesurfers:
            return read_in_scanner(self.folder / STRIPPED, STRIPPED)
        if self.t1 is None:
            return None
        t1, labels = (
            read_in_scanner(p, p.name) for p in (self.t1, self.folder / LABELS)
        )
        mask = np.isin(labels.voxels, BRAIN)
        mask = resampled(mask, labels.affine, t1.voxels.shape, t1.affine, order=0)
        return t1._replace(voxels=t1.voxels * mask)

    def has_another_t1(self) -> bool:
        """Tell whether ``T1.mgz`` was replaced since we made the other files of it."""
        if self.is_freesurfers or not self.changed([T1]):
            return False
        if self.record:
            t1 = read_in_scanner(self.folder / T1, T1)
            return digest_of_volume(t1) != self.record.t1
        if not (self.has(LABELS) and self.has(STRIPPED)):
            return False
        brain, t1 = (read_in_scanner(self.folder / n, n) for n in (STRIPPED, T1))
        return not is_cut_from(brain, t1)

    def check_frame(self) -> None:
        """Refuse volumes that MNE would not place where the anatomy is."""
        for image in self.t1, self.folder / ASEG:
            if image and image.is_file():
                require_freesurfer_order(image)

    def check_t1(self) -> None:
        """Refuse a subject whose other files were made of another T1."""
        if self.has_another_t1():
            raise HeadModelError(
                f"{self.folder / T1} has been replaced since the subject's labels and "
                "surfaces were made. Put the first one back, or give the new one to "
                "make_subject with overwrite=True, which keeps a copy of any edits. If "
                f"{LABELS} fits the new scan, you can also give it as labels."
            )


def subject_at(subject: str, subjects_dir: str | PathLike | None) -> Subject:
    """Return a subject, whether it exists or not."""
    if not isinstance(subject, str):
        raise TypeError(
            f"subject must be a name, got {type(subject).__name__}. Give its parent "
            "folder as subjects_dir."
        )
    return Subject(Path(get_subjects_dir(subjects_dir, raise_error=True)) / subject)


def subject_folder(subject: str, subjects_dir: str | PathLike | None) -> Path:
    """Return the folder of a subject that exists."""
    folder = subject_at(subject, subjects_dir).folder
    if not folder.is_dir():
        remedy = "make_subject or FreeSurfer's recon-all makes a subject."
        if FSAVERAGE.fullmatch(subject):
            remedy = (
                "mne.datasets.fetch_fsaverage downloads fsaverage. Its head needs no "
                'folder: call make_template_head, or pass bem="fsaverage".'
            )
        raise FileNotFoundError(
            f"There is no subject {subject!r} in {folder.parent}. Check subjects_dir; "
            f"{remedy}"
        )
    return folder
