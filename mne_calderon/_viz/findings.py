"""What tells whether a model can be trusted: its doubts, sizes, sensors and sources."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._api.transfer_file import Solved
from .._fields.source_rules import Places
from .._geometry.head import Head, compartment_name
from .._runtime.messages import Table, recording
from .._segmentation.plausibility import UNUSUAL, measure_head, warn_if_unusual


def doubts_of(head: Head, warnings: Iterable[str]) -> list[str]:
    """List the warnings of a head and of a run. Shells are measured only now."""
    doubts = list(dict.fromkeys([*head.warnings, *warnings]))
    if not any(doubt.startswith(UNUSUAL) for doubt in doubts):
        with recording(silent=True) as found:
            warn_if_unusual(measure_head(head), "take the skull from a T1")
        doubts += found
    return doubts


def size_table(head: Head) -> Table:
    """Give a head's volumes and thicknesses beside the usual ones."""
    table = [["Figure", "This head", "Usual range", ""]]
    for own in measure_head(head):
        is_length = own.unit == "mm"
        table.append(
            [
                f"{'Thickness' if is_length else 'Volume'} of the {own.name}",
                f"{own.value:.{is_length:d}f} {own.unit}",
                f"{own.low:g} to {own.high:g} {own.unit}",
                "usual" if own.is_usual else "UNUSUAL",
            ]
        )
    return table


class Placement(NamedTuple):
    """Where n electrodes are read."""

    names: list[str]
    points: np.ndarray  # (n, 3), in the head model's frame
    distances: np.ndarray  # from where they were given
    tissues: list[str]
    on_scalp: np.ndarray


def placement_of(solved: Solved) -> Placement:
    """Compare the electrodes that were solved for with those of the montage."""
    channels, head = solved.channels, solved.fields.head
    montage, electrodes = channels.montage, channels.sensors.electrodes
    n = min(len(montage.names), len(electrodes.points))  # version 1 had no cathodes
    points, bads = electrodes.points[:n], channels.info["bads"]
    return Placement(
        [f"{name} (bad)" if name in bads else name for name in montage.names[:n]],
        points,
        np.linalg.norm(points - channels.to_mri(montage.points[:n]), axis=1),
        [compartment_name(head, k) for k in electrodes.just_inside(head).region[:n]],
        montage.on_scalp[:n],
    )


def placement_table(placement: Placement) -> Table:
    """Sum up the distances by the kind of electrode and the tissue that it reads."""
    table = [["Electrodes", "Count", "Moved: median (mm)", "Most (mm)", "Farthest"]]
    kinds = np.where(placement.on_scalp, "EEG, on", "Contacts, in")
    groups = np.array(list(map("{} {}".format, kinds, placement.tissues)))
    for group in dict.fromkeys(groups):
        own = np.flatnonzero(groups == group)
        moved = 1e3 * placement.distances[own]
        farthest = placement.names[own[moved.argmax()]] if moved.max() > 0.05 else ""
        figures = f"{np.median(moved):.1f}", f"{moved.max():.1f}"
        table.append([group, str(len(own)), *figures, farthest])
    return table


def electrode_table(placement: Placement) -> Table:
    """List each electrode, the farthest first."""
    names, _, distances, tissues, _ = placement
    order = np.argsort(-distances, kind="stable")
    rows = ([names[k], tissues[k], f"{1e3 * distances[k]:.1f}"] for k in order)
    return [["Electrode", "Tissue", "Moved (mm)"], *rows]


def source_table(dropped: dict[str, int], places: Places) -> Table:
    """Count the sources that were dropped, and those that are evaluated elsewhere."""
    moved = 1e3 * places.moved[places.moved > 0]
    note = (
        f", by {np.median(moved):.1f} mm in the median and at most {moved.max():.1f}"
        if len(moved)
        else ""
    )
    return [
        ["Sources", "Count"],
        ["Given", str(len(places.points) + sum(dropped.values()))],
        *([f"Dropped: {reason}", str(n)] for reason, n in dropped.items() if n),
        ["In the forward solution", str(len(places.points))],
        [f"Of those, moved into their tissue{note}", str(len(moved))],
    ]
