"""A section of an `mne.Report` that files how a forward model was computed."""

from collections import Counter
from html import escape

import mne

from .._api.transfer import Transfer
from .._fitting.conductivity import ConductivityFit
from .._fitting.spread import DipoleSpread
from .._images.files import ImageLike
from .._runtime.messages import Table, as_html
from .conductivity import fit_table, plot_conductivity_fit, plot_dipole_spread
from .figures import closing_figure, require_result, require_transfer
from .measures import NO_FAULTS, head_tables, solve_table, version_table
from .slices import plot_head_model
from .transfer import plot_convergence


def add_to_report(
    report: mne.Report,
    transfer: Transfer,
    *,
    title: str = "Forward model",
    replace: bool = False,
    t1: ImageLike | None = None,
    fit: ConductivityFit | None = None,
    spread: DipoleSpread | None = None,
) -> None:
    """Add a section with a solve's checks, settings, pictures and software versions.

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
    fit : ConductivityFit | None
        Adds the fitted conductivities, any doubts about them, and the misfit curve.
    spread : DipoleSpread | None
        Adds how far a dipole moves over the ranges of conductivity.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    head = require_transfer(transfer).head
    if fit is not None:
        require_result(fit, ConductivityFit, "fit", "fit_conductivity")
    if spread is not None:
        require_result(spread, DipoleSpread, "spread", "dipole_spread")
    place = dict(section=title, tags=("forward-solution",), replace=replace)
    checks = f"<p>{escape(NO_FAULTS)}</p>" + "".join(map(as_html, head_tables(head)))
    with closing_figure(plot_head_model(transfer, t1=t1)) as figure:
        report.add_html(checks, "Checks", **place)
        report.add_figure(figure, "Head and sensors", **place)
    settings = as_html(_channel_table(transfer)) + as_html(solve_table(transfer.report))
    report.add_html(settings, "Settings", **place)
    with closing_figure(plot_convergence(transfer)) as figure:
        report.add_figure(figure, "Convergence", **place)
    if fit is not None:
        doubts = "".join(f"<p><b>In doubt:</b> {escape(d)}</p>" for d in fit.doubts)
        report.add_html(as_html(fit_table(fit)) + doubts, "Conductivity", **place)
        with closing_figure(plot_conductivity_fit(fit)) as figure:
            report.add_figure(figure, "Misfit against conductivity", **place)
    if spread is not None:
        with closing_figure(plot_dipole_spread(spread)) as figure:
            report.add_figure(figure, "Dipole against conductivity", **place)
    report.add_html(as_html(version_table()), "Versions", **place)


def _channel_table(transfer: Transfer) -> Table:
    info = transfer._solved.channels.info
    kinds = Counter(mne.channel_type(info, k) for k in range(len(info["chs"])))
    return [
        ["Input", "Value"],
        ["Channels", ", ".join(f"{count} {kind}" for kind, count in kinds.items())],
        ["Measurement", str(info.get("meas_file"))],
        ["Coregistration", str(info.get("mri_file"))],
    ]
