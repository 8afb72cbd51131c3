"""Slices through a head before and after its repair."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._geometry.places import peaks
from .._geometry.surface import Surface
from .figures import pyplot
from .slices import AXIS_LABELS, COLOURS, VIEWS, cut_segments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLACES = 4
_CLOSE_UP = 0.2  # of the head's width, to either side


def plot_moves(before: Sequence[Surface], after: Sequence[Surface]) -> "Figure":
    """Draw every vertex that moved, and below that the largest moves from close by."""
    plt = pyplot()
    from matplotlib.collections import LineCollection

    points = 1e3 * np.vstack([surface.vertices for surface in after])
    origins = 1e3 * np.vstack([surface.vertices for surface in before])
    lengths = np.linalg.norm(points - origins, axis=1)
    moved = points[lengths > 0]
    lengths = lengths[lengths > 0]
    reach = _CLOSE_UP * np.ptp(points, axis=0).max()
    largest = peaks(moved, lengths, reach)[:_MOST_PLACES]
    centres = [1e3 * after[0].vertices.mean(axis=0), *moved[largest]]

    size = 12, 4 * len(centres) + 0.8
    figure = plt.figure(figsize=size, layout="constrained")
    rows = figure.subplots(len(centres), 3, squeeze=False)
    for row, centre in enumerate(centres):
        for axes, (view, (cut, x, y)) in zip(rows[row], VIEWS.items(), strict=True):
            for k, pair in enumerate(zip(before, after, strict=True)):
                styles = ("dotted", ", as given"), ("solid", "")
                for surface, (dashes, note) in zip(pair, styles, strict=True):
                    segments = cut_segments(1e3 * surface.corners, cut, centre[cut])
                    lines = LineCollection(
                        list(segments[..., [x, y]]),
                        color=COLOURS[k % len(COLOURS)],
                        linestyle=dashes,
                        label=f"surface {k}{note}",
                    )
                    axes.add_collection(lines)
            title = f"{view}, {'xyz'[cut]} = {round(centre[cut])} mm"
            if row == 0:
                axes.plot(*moved[:, [x, y]].T, "r.", markersize=3, label="moved")
                axes.autoscale_view()
            else:
                axes.set_xlim(centre[x] - reach, centre[x] + reach)
                axes.set_ylim(centre[y] - reach, centre[y] + reach)
                title += f": moved by {lengths[largest[row - 1]]:.1f} mm"
            axes.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS[y], title=title)
            axes.set_aspect("equal")
    figure.suptitle(f"{len(moved)} vertices moved")
    handles, labels = rows[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure
