"""A section of an `mne.Report`: whether a model can be trusted, and how it was made."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any

import mne
import numpy as np

from .._api.describe import describe
from .._api.gain import placed
from .._api.transfer import Transfer, sources_of
from .._fitting.conductivity import ConductivityFit
from .._fitting.spread import DipoleSpread
from .._geometry.boundaries import outline
from .._images.files import ImageLike
from .._mne.arguments import SourcesLike
from .._mne.sources import Sources
from .._runtime.messages import Table, as_html, recording
from .._runtime.threads import use_threads
from .._segmentation.plausibility import as_segmentation
from .conductivity import fit_table, plot_conductivity_fit, plot_dipole_spread
from .figures import closing_figure, require_result, require_transfer
from .findings import (
    doubts_of,
    electrode_table,
    placement_of,
    placement_table,
    size_table,
    source_table,
)
from .measures import NO_FAULTS, head_tables, solve_table, version_table
from .segmentation import draw_outlines
from .sensors import plot_placement, plot_sensitivity
from .slices import mri_of, plot_head_model
from .transfer import plot_convergence


def add_to_report(
    report: mne.Report,
    transfer: Transfer,
    *,
    title: str = "Forward model",
    replace: bool = False,
    t1: ImageLike | None = None,
    src: SourcesLike | None = None,
    mindist: float = 0.0,
    fit: ConductivityFit | None = None,
    spread: DipoleSpread | None = None,
) -> None:
    """Add a section that says whether a model can be trusted, and how it was solved.

    It has every warning of the head and of the transfer, the tissues over the MRI and
    their sizes, the electrodes, the sources, a sensitivity map, the paragraph of
    `describe`, and last the solver.

    Parameters
    ----------
    report : mne.Report
        The report to add to. The section has the tag ``forward-solution``.
    transfer : Transfer
        The solve to describe.
    title : str
        The title of the section.
    replace : bool
        Whether to replace the content of a section with this title, rather than add.
    t1 : nibabel image | path-like | None
        The MRI to draw the head over, as in `plot_head_model`.
    src : mne.SourceSpaces | path-like | None
        Adds how many of these sources are dropped or moved, and any warning of that.
    mindist : float
        For ``src``, as in `Transfer.make_forward`.
    fit : ConductivityFit | None
        Adds the fitted conductivities, any doubts about them, and the misfit curve.
    spread : DipoleSpread | None
        Adds how far a dipole moves over the ranges of conductivity.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    solved = require_transfer(transfer)._solved
    if fit is not None:
        require_result(fit, ConductivityFit, "fit", "fit_conductivity")
    if spread is not None:
        require_result(spread, DipoleSpread, "spread", "dipole_spread")
    section = Section(report, title, replace)
    with use_threads(None):
        with recording(silent=True) as given, mne.use_log_level("warning"):
            sources = None if src is None else sources_of(solved, src, mindist, 0)
        section.add_model(transfer, sources, given, t1)
    if fit is not None:
        doubts = "".join(f"<p><b>In doubt:</b> {escape(d)}</p>" for d in fit.doubts)
        section.add_html("Conductivity", as_html(fit_table(fit)), doubts)
        section.add_figure("Misfit against conductivity", plot_conductivity_fit(fit))
    if spread is not None:
        section.add_figure("Dipole against conductivity", plot_dipole_spread(spread))
    section.add_solver(transfer)


class Section:
    """The place in a report that is being filled."""

    def __init__(self, report: mne.Report, title: str, replace: bool = False) -> None:
        self._report = report
        self._place = dict(section=title, tags=("forward-solution",), replace=replace)

    def add_html(self, title: str, *parts: str) -> None:
        """Add HTML, in which any text of the user's has been escaped."""
        self._report.add_html("".join(parts), title, **self._place)

    def add_figure(self, title: str, figure: Any, caption: str | None = None) -> None:
        """Add a figure, if there is one, and close it."""
        if figure is not None:
            with closing_figure(figure):
                self._report.add_figure(figure, title, caption=caption, **self._place)

    def add_model(
        self,
        transfer: Transfer,
        sources: Sources | None,
        warnings: Sequence[str],
        t1: ImageLike | None = None,
    ) -> None:
        """Add all that bears on whether the model is this person's head."""
        solved, head = transfer._solved, transfer.head
        mri = mri_of(head, t1)  # first, since it may be refused
        with recording(silent=True) as given, mne.use_log_level("warning"):
            places = placed(solved, sources.places) if sources else None
        doubts = doubts_of(solved.given, [*solved.warnings, *warnings, *given])
        self.add_html("Can this model be trusted?", _verdict(doubts))

        at = outline(head, head.sources_in).vertices.mean(axis=0)
        if len(contacts := solved.channels.contacts):
            at = (at + 3 * np.median(contacts, axis=0)) / 4
        self.add_figure("Head and sensors", plot_head_model(transfer, at=at, t1=t1))
        if mri and "grey" in head.names and (labels := as_segmentation(head)):
            self.add_figure(
                "Tissues over the MRI",
                draw_outlines(labels, mri),
                "The green lines should hold the dark band between the brain and the "
                "scalp, with any bright marrow in it.",
            )
        if len(sizes := size_table(solved.given)) > 1:
            self.add_html("Volumes and thicknesses", as_html(sizes))

        placement = placement_of(solved)
        finding, shape = solved.channels.alignment or ("", np.zeros((0, 3)))
        if placement.names or len(shape):
            self.add_figure(
                "Electrodes on the head" if placement.names else "The head's shape",
                plot_placement(head, placement, shape),
                "Circles are EEG electrodes, squares contacts inside the head, and "
                "blue dots the digitised head shape.",
            )
        if finding:
            self.add_html(
                "Error of the sensors' positions", f"<p>{escape(finding)}</p>"
            )
        if placement.names:
            self.add_html(
                "Distances of the electrodes",
                as_html(placement_table(placement)),
                "<details><summary>Each electrode</summary>",
                as_html(electrode_table(placement)),
                "</details>",
            )
        self.add_html(
            "Sources dropped or moved",
            as_html(source_table(sources.dropped, places))
            if sources and places
            else "<p>They are not known here: add_to_report was given no src.</p>",
        )
        self.add_figure(
            "Sensitivity map",
            plot_sensitivity(solved, at),
            "The signal of a dipole of 10 nAm, as a root mean square over the good "
            "channels. It should fade smoothly away from the sensors.",
        )

    def add_solver(self, transfer: Transfer) -> None:
        """Add a methods paragraph, the measures of mesh and solve, and versions."""
        self.add_html("Methods", f"<p>{escape(describe(transfer))}</p>")
        self.add_html(
            "Checks",
            f"<p>{escape(NO_FAULTS)}</p>",
            *(
                f'<div class="table-responsive">{as_html(table)}</div>'
                for table in head_tables(transfer.head)
            ),
        )
        tables = _channel_table(transfer), solve_table(transfer.report)
        self.add_html("Settings", *map(as_html, tables))
        self.add_figure("Convergence", plot_convergence(transfer))
        self.add_html("Versions", as_html(version_table()))


def _verdict(doubts: Sequence[str]) -> str:
    if not doubts:
        return (
            '<div class="alert alert-success"><b>No check raised a doubt.</b> Checks '
            "cannot see everything, so look at the pictures below.</div>"
        )
    items = "".join(f"<li>{escape(doubt)}</li>" for doubt in doubts)
    return (
        f'<div class="alert alert-warning"><b>In doubt: {len(doubts)} warning(s).</b> '
        f"Read them before you use this model.<ul>{items}</ul></div>"
    )


def _channel_table(transfer: Transfer) -> Table:
    info = transfer._solved.channels.info
    kinds = Counter(mne.channel_type(info, k) for k in range(len(info["chs"])))
    return [
        ["Input", "Value"],
        ["Channels", ", ".join(f"{count} {kind}" for kind, count in kinds.items())],
        ["Measurement", str(info.get("meas_file"))],
        ["Coregistration", str(info.get("mri_file"))],
    ]
