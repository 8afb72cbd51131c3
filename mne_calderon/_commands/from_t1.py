"""The ``--t1`` flag: a subject, and all else that a job needs."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import mne

from .._api.anatomy import make_head_from_subject
from .._api.heads import write_head_model
from .._api.volume_sources import setup_volume_source_space
from .._batch.job import read_input
from .._io.writing import atomic_write
from .._mne.coregistration import check_digitisation, coregister
from .._segmentation.segment import make_subject
from .._segmentation.subject_folder import LABELS, T1
from .._viz.segmentation import plot_segmentation
from .pictures import save_figure

_ENDINGS = ".gz", ".nii", ".mgz", ".mgh", ".img", ".hdr", ".fif", ".h5", "-fwd", "_fwd"


def stem_of(path: Path) -> str:
    """Return a file's name without the endings that say its kind."""
    name = path.name
    for ending in _ENDINGS:
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name or "subject"


def job_files(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Make a subject beside the output, and return the options that name its files."""
    subject, subjects_dir = stem_of(options["out"]), options["out"].parent
    folder, overwrite = subjects_dir / subject, options.get("overwrite", False)
    info = read_input(
        "info", options["info"], mne.io.read_info, "a FIF file with measurement info"
    )
    if "trans" not in options:
        check_digitisation(info)
    make_subject(subject, arguments.t1, subjects_dir, overwrite=overwrite)
    save_figure(
        plot_segmentation(folder / LABELS, folder / T1), folder / "tissues.png", True
    )
    head = make_head_from_subject(subject, subjects_dir)
    files: dict[str, Any] = dict(bem=(folder / "bem" / f"{subject}-head.h5",))
    write_head_model(files["bem"][0], head, overwrite=True)
    if "trans" not in options:
        files["trans"] = folder / "bem" / f"{subject}-trans.fif"
        with atomic_write(files["trans"], overwrite=True) as draft:
            mne.write_trans(draft, coregister(info, subject, subjects_dir))
    if "src" not in options:
        files["src"] = folder / "bem" / f"{subject}-vol-src.fif"
        src = setup_volume_source_space(
            subject,
            bem=head,
            mindist=options.get("mindist", 0.0),
            subjects_dir=subjects_dir,
        )
        with atomic_write(files["src"], overwrite=True) as draft:
            mne.write_source_spaces(draft, src, verbose="warning")
    return files
