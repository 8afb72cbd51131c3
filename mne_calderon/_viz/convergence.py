"""The solver's residual, step by step."""

from typing import TYPE_CHECKING

import numpy as np

from .._api.transfer import Transfer
from .figures import pyplot, require_transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
