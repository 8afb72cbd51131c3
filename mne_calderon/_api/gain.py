"""From a solved head and located sources to their gain, and to a Forward."""

import mne
import numpy as np

from .._fields.leadfield import ReciprocalFields
from .._fields.source_places import warn_of_points_at_contacts
from .._fields.source_rules import Places, rule_of
from .._geometry.head import AIR
from .._mne.sources import Sources
from .._runtime.messages import listed
from .._runtime.progress import timed
from .forward_object import as_forward
from .transfer_file import Solved


def forward_of(solved: Solved[ReciprocalFields], sources: Sources) -> mne.Forward:
    """Make the Forward of sources that the given head has located."""
    with timed({}, "leadfield"):
        gain = gain_at(solved, placed(solved, sources.places))
        return as_forward(gain, solved.channels, sources.src, solved.command_line)


def placed(solved: Solved, places: Places) -> Places:
    """Take located sources to the head that was solved, and report doubtful ones."""
    rule, head = rule_of(solved.given), solved.fields.head
    places = rule.place(places, head)
    if len(outside := np.flatnonzero(places.compartments == AIR)):
        raise ValueError(
            f"{len(outside)} of {len(places.points)} points are not inside a source "
            f"compartment: rows {listed(outside)}. rr is in metres and in head "
            "coordinates; make_forward drops such points instead."
        )
    rule.report(places, head)
    warn_of_points_at_contacts(places.points, solved.channels.contacts)
    return places


def gain_at(solved: Solved[ReciprocalFields], places: Places) -> np.ndarray:
    """Return the gain along the head's axes, shape (n_channels, 3 n_sources)."""
    report, axes = solved.report, solved.channels.axes
    accuracy = 0.0 if report.method == "direct" else report.tol
    points = places.points if places.patches is None else places.patches
    return solved.fields.leadfield(points, places.compartments, axes, accuracy)
