"""The pictures of a job: the report beside its output, and its subject's tissues."""

import threading
from collections.abc import Sequence
from pathlib import Path

import mne
from mne.utils import logger

from .._api.transfer import Transfer
from .._io.writing import atomic_write
from .._mne.sources import Sources
from .._segmentation.subject_folder import LABELS, Subject
from .._viz.figures import closing_figure, pyplot
from .._viz.report_section import Section
from .._viz.segmentation import plot_segmentation


def report_path(out: Path) -> Path:
    """Return where the report of an output is kept."""
    return out.with_name(out.name + ".html")


def write_report(
    out: Path, name: str, transfer: Transfer, sources: Sources, warnings: Sequence[str]
) -> None:
    """Write the report of an output."""
    if threading.current_thread() is not threading.main_thread():
        pyplot().switch_backend("agg")  # a Dask worker's thread can make no window
    report = mne.Report(title=f"{name}: {out.name}" if name else out.name)
    section = Section(report, "Forward model")
    with mne.use_log_level("warning"):
        section.add_model(transfer, sources, warnings)
        section.add_solver(transfer)
    with atomic_write(report_path(out), overwrite=True) as draft:
        report.save(draft, open_browser=False, verbose="warning")
    logger.info(f"Wrote {report_path(out)}")


def write_tissue_picture(subject: Subject, picture: Path, overwrite: bool) -> None:
    """Draw the labels of a subject that was made from a scan, over that scan."""
    assert subject.t1
    figure = plot_segmentation(subject.folder / LABELS, subject.t1)
    with closing_figure(figure), atomic_write(picture, overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=150)
    logger.info(f"Wrote {picture}")
