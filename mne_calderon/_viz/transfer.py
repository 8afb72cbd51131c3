"""Pictures of a transfer: its convergence, and a dipole's map over the scalp."""

from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._api.transfer import Transfer
from .._sensors.references import is_bipolar
from .figures import pyplot, require_transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_ELECTRODES = 4


def plot_convergence(transfer: Transfer) -> "Figure":
    """Draw the largest residual of any sensor at the start and after each step.

    A star marks the error that the independent check found in the end.

    Parameters
    ----------
    transfer : Transfer
        The solve. That of the direct method has a single point.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called.
    """
    report = require_transfer(transfer).report
    figure, axes = pyplot().subplots(figsize=(5.5, 4), layout="constrained")
    history = np.maximum(report.history, np.finfo(float).eps)  # zero has no logarithm
    axes.semilogy(history, "o-", label="slowest sensor")
    axes.axhline(
        report.tol, color="gray", linestyle="--", label=f"tol = {report.tol:g}"
    )
    if report.checked_error:
        last = len(history) - 1
        axes.plot(last, report.checked_error, "k*", label="checked error, worst source")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Step", ylabel="Relative residual")
    solver = report.method if report.preconditioner == "none" else report.preconditioner
    axes.set_title(f"{solver}, {report.n_unknowns:,} unknowns")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def plot_scalp_potential(
    transfer: Transfer, position: ArrayLike, moment: ArrayLike
) -> "Figure":
    """Draw a dipole's potential at the EEG electrodes as a topographic map.

    The values are in microvolts and average-referenced. Between the electrodes they are
    interpolated by :func:`mne.viz.plot_topomap`.

    Parameters
    ----------
    transfer : Transfer
        With at least four unipolar EEG channels.
    position : array-like, shape (3,)
        The dipole's position in head coordinates, in metres.
    moment : array-like, shape (3,)
        Its moment in head coordinates, in A m; 10e-9 is a typical size.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called.
    """
    position, moment = np.asarray(position, float), np.asarray(moment, float)
    for name, vector in dict(position=position, moment=moment).items():
        if vector.shape != (3,) or not np.isfinite(vector).all():
            raise ValueError(f"{name} must be three finite numbers, got {vector}.")
    info = _scalp_channels(require_transfer(transfer))
    rows = [transfer.ch_names.index(name) for name in info["ch_names"]]
    microvolts = 1e6 * transfer.leadfield(position)[rows] @ moment
    microvolts -= microvolts.mean()
    peak = np.abs(microvolts).max() or 1.0

    figure, axes = pyplot().subplots(figsize=(5.5, 4.5), layout="constrained")
    image, _ = mne.viz.plot_topomap(
        microvolts,
        info,
        axes=axes,
        cmap="RdBu_r",
        vlim=(-peak, peak),
        res=200,
        show=False,
    )
    figure.colorbar(image, ax=axes, shrink=0.8, label="Potential (µV)")
    x, y, z = np.round(1e3 * position).astype(int)
    axes.set_title(f"{1e9 * np.linalg.norm(moment):.3g} nA m at ({x}, {y}, {z}) mm")
    return figure


def _scalp_channels(transfer: Transfer) -> mne.Info:
    """Return the EEG channels, one for each place: MNE cannot map two that coincide."""
    source = transfer._solved.channels.info
    chs = [source["chs"][pick] for pick in mne.pick_types(source, eeg=True, exclude=())]
    chs = list({tuple(ch["loc"][:3]): ch for ch in chs if not is_bipolar(ch)}.values())
    if len(chs) < _FEWEST_ELECTRODES:
        raise ValueError(
            f"A map needs at least {_FEWEST_ELECTRODES} EEG electrodes, and this "
            f"transfer has {len(chs)}. Make it from unipolar EEG, with eeg=True."
        )
    info = mne.create_info([ch["ch_name"] for ch in chs], 1.0, "eeg")
    for new, ch in zip(info["chs"], chs, strict=True):
        new["loc"][:3] = ch["loc"][:3]
    return info
