"""Pictures of the sensors: where they lie on the head, and what they see of it."""

from typing import TYPE_CHECKING

import numpy as np

from .._api.gain import gain_at
from .._api.transfer_file import Solved
from .._fields.medial_wall import GRID
from .._fields.source_rules import rule_of
from .._geometry.bodies import outer_surface
from .._geometry.boundaries import outline
from .._geometry.head import Head
from .figures import pyplot
from .findings import Placement
from .slices import AXIS_LABELS, VIEWS, Plane, cut_segments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The axis that one looks along, from which end, and the axes across and upward.
_SIDES = {
    "From the left": (0, -1, 1, 2),
    "From above": (2, 1, 0, 1),
    "From the right": (0, 1, 1, 2),
}
_PIXELS = 44  # across the head
_SCALES = dict(mag=("fT", 1e15), grad=("fT/cm", 1e13))
_MOMENT = 1e-8  # A m


def plot_placement(head: Head, placement: Placement, shape: np.ndarray) -> "Figure":
    """Draw the scalp from three sides, the head's shape, and each electrode's move."""
    from matplotlib.collections import PolyCollection

    scalp, points = outer_surface(head)[0], 1e3 * placement.points
    moved, middle = 1e3 * placement.distances, 1e3 * scalp.vertices.mean(axis=0)
    figure, panels = pyplot().subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    for axes, (view, (depth, end, x, y)) in zip(panels, _SIDES.items(), strict=True):
        order = np.argsort(end * scalp.centroids[:, depth])
        shades = 0.55 + 0.4 * abs(scalp.normals[order, depth])
        faces = list(1e3 * scalp.corners[order][..., [x, y]])
        colours = np.repeat(shades[:, None], 3, axis=1)
        axes.add_collection(PolyCollection(faces, color=colours, antialiased=False))
        seen = 1e3 * shape[end * (1e3 * shape[:, depth] - middle[depth]) > -5]
        axes.scatter(*seen[:, [x, y]].T, 6, "tab:blue", linewidths=0)
        near = end * (points[:, depth] - middle[depth]) > -5
        for kind, marker, size in (True, "o", 36), (False, "s", 12):
            own = near & (placement.on_scalp == kind)
            drawn = axes.scatter(
                *points[own][:, [x, y]].T,
                size,
                moved[own],
                marker=marker,
                cmap="YlOrRd",
                vmin=0,
                vmax=moved.max(initial=10),
                edgecolors="black",
                linewidths=0.4,
            )
        axes.autoscale_view()
        axes.xaxis.set_inverted(end < 0)
        axes.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS[y], title=view, aspect=1)
    if len(points):
        figure.colorbar(drawn, ax=panels, shrink=0.8, label="Moved onto the head (mm)")
    return figure


def plot_sensitivity(solved: Solved, at: np.ndarray) -> "Figure | None":
    """Map each sensor type's signal over three slices, through a point in metres."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm

    head, types = solved.fields.head, solved.channels.types
    rule, brain = rule_of(solved.given), outline(head, head.sources_in)
    low, high = (1e3 * f(brain.vertices, axis=0) for f in (np.min, np.max))
    planes = [Plane(1e3 * at, x, y, low, high) for _, x, y in VIEWS.values()]
    grids = [plane.pixels(_PIXELS) for plane in planes]
    points = np.vstack([pixels.reshape(-1, 3) for pixels, _ in grids])
    held = rule.fills(points)
    held &= ~rule.too_near(points, 2e-5 * np.max(high - low))
    if not held.any():
        return None
    gain = gain_at(solved, rule.place(rule.locate(points[held], GRID), head))
    good = ~np.isin(solved.channels.names, solved.channels.info["bads"])
    signals = {
        kind: _signal(gain[good & (types == kind)], kind)
        for kind in dict.fromkeys(types[good])
    }
    if not (signals := {kind: own for kind, own in signals.items() if own.any()}):
        return None

    size = 12, 3.4 * len(signals)
    figure = pyplot().figure(figsize=size, layout="constrained")
    rows = figure.subplots(len(signals), 3, squeeze=False)
    walls = 1e3 * np.vstack([brain.corners, outer_surface(head)[0].corners])
    ends = np.cumsum([pixels[..., 0].size for pixels, _ in grids])
    for row, (kind, signal) in zip(rows, signals.items(), strict=True):
        unit, scale = _SCALES.get(kind, ("µV", 1e6))
        values = np.full(len(points), np.nan)
        values[held] = scale * signal
        norm = LogNorm(*np.percentile(scale * signal[signal > 0], [1, 99]))
        for axes, (view, (cut, x, y)), (pixels, extent), own in zip(
            row, VIEWS.items(), grids, np.split(values, ends[:-1]), strict=True
        ):
            picture = own.reshape(pixels.shape[:2])
            image = axes.imshow(picture, norm=norm, origin="lower", extent=extent)
            lines = cut_segments(walls, cut, 1e3 * at[cut])[..., [x, y]]
            axes.add_collection(
                LineCollection(list(lines), color="gray", linewidth=0.5)
            )
            axes.autoscale_view()
            axes.set_title(f"{view}, {'xyz'[cut]} = {round(1e3 * at[cut])} mm", size=10)
            axes.set_axis_off()
        figure.colorbar(image, ax=row, shrink=0.8, label=f"{kind} ({unit})")
    return figure


def _signal(gain: np.ndarray, kind: str) -> np.ndarray:
    """Return the root mean square over the channels and a dipole's three directions."""
    if kind == "eeg" and len(gain) > 1:
        gain = gain - gain.mean(axis=0)
    return _MOMENT * np.sqrt(np.mean(gain.reshape(len(gain), -1, 3) ** 2, axis=(0, 2)))
