"""What data say of a conductivity, and what it costs not to know it."""

from typing import TYPE_CHECKING, Any

from .._fitting.conductivity import ConductivityFit
from .._fitting.spread import DipoleSpread
from .._runtime.messages import Table
from .._sweep.ranges import Key
from .figures import pyplot, require_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_conductivity_fit(fit: ConductivityFit) -> "Figure":
    """Draw the misfit against each conductivity, with its best value and its interval.

    Parameters
    ----------
    fit : ConductivityFit
        From `fit_conductivity`.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called.
    """
    require_result(fit, ConductivityFit, "fit", "fit_conductivity")
    figure, panels = _panels(list(fit.curve), "Unexplained power (%)")
    for key, axes in panels.items():
        axes.plot(*fit.curve[key], ".-")
        axes.axvline(fit.conductivity[key], color="k", label="best value")
        axes.axvspan(*fit.interval[key], alpha=0.2, label="95% interval")
    axes.set_ylim(bottom=0)
    axes.legend()
    if not fit.reliable:
        figure.suptitle("These data cannot tell the conductivity", color="tab:red")
    return figure


def plot_dipole_spread(spread: DipoleSpread) -> "Figure":
    """Draw how far the dipole moves with each conductivity, at its best-fitting time.

    Parameters
    ----------
    spread : DipoleSpread
        From `dipole_spread`.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The picture, which is not shown until ``matplotlib.pyplot.show`` is called.
    """
    require_result(spread, DipoleSpread, "spread", "dipole_spread")
    first = spread.dipoles[0]
    peak = first.gof.argmax()
    figure, panels = _panels(list(spread.conductivity), "The dipole moves by (mm)")
    for key, axes in panels.items():
        values = spread.conductivity[key]
        axes.plot(values, 1e3 * spread.shifts[:, peak], "o")
        axes.axvline(values[0], color="k", label="the head's own value")
    axes.set_ylim(bottom=0)
    axes.legend()
    figure.suptitle(f"At {1e3 * first.times[peak]:.0f} ms")
    return figure


def fit_table(fit: ConductivityFit) -> Table:
    """Return the values and their intervals."""
    table = [["Compartment", "Best value (S/m)", "95% interval (S/m)"]]
    for key, (low, high) in fit.interval.items():
        table.append(
            [str(key), f"{fit.conductivity[key]:.3g}", f"{low:.3g} to {high:.3g}"]
        )
    return table


def _panels(keys: list[Key], label: str) -> tuple["Figure", dict[Key, Any]]:
    figure, (panels,) = pyplot().subplots(
        ncols=len(keys),
        figsize=(1.5 + 4 * len(keys), 4),
        layout="constrained",
        sharey=True,
        squeeze=False,
    )
    for key, axes in zip(keys, panels, strict=True):
        name = key if isinstance(key, str) else f"compartment {key}"
        axes.set(xscale="log", xlabel=f"Conductivity of {name} (S/m)")
        # The default labels run into each other on a range of about a decade.
        axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(label)
    return figure, dict(zip(keys, panels, strict=True))
