"""The pipeline: from a head, channels and sources to a forward solution."""

import mne
import numpy as np
from mne.utils import logger

from .._fields.leadfield import ReciprocalFields
from .._fields.source_check import SourceCheck
from .._fields.source_places import warn_of_points_at_contacts
from .._fields.source_rules import Places, rule_of
from .._geometry.head import AIR
from .._mne import private
from .._mne.arguments import InfoLike, SourcesLike, TransLike, is_sphere, sphere_options
from .._mne.channels import ChannelOptions, Channels, prepare_channels
from .._mne.forward_object import as_forward
from .._mne.sources import Sources, prepare_sources
from .._runtime.messages import listed
from .._runtime.progress import timed
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._system.checked_solve import solve_checked
from .._system.solvers import Discretization
from .solution import DEFAULT_METHOD, BemLike, Plan, make_plan
from .transfer_file import Solved


@verbose
def make_forward_solution(
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike,
    bem: BemLike,
    meg: bool = True,
    eeg: bool = True,
    *,
    mindist: float = 0.0,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    ieeg: bool = False,
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    refine: int = 0,
    balance: bool = False,
    readout: str = "interpolation",
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Compute a forward solution with the symmetric BEM.

    This is `make_transfer` followed by `Transfer.make_forward`, with all arguments
    checked before the solve.

    Parameters
    ----------
    %(info)s
    %(trans)s
    %(src)s
    bem : list | ConductorModel | path-like | HeadModel | BemSolution
        The head: the list from :func:`mne.make_bem_model`, a BEM solution of MNE (only
        its surfaces and conductivities are used), the path of either, a `HeadModel`, or
        a solution from `make_bem_solution`. ``"fsaverage"`` is the head of
        `make_template_head`. A sphere model is handed to MNE.
    meg, eeg : bool
        Whether to compute the MEG and the EEG channels.
    %(mindist)s
    ignore_ref : bool
        Leave out MEG reference channels and compensation. KIT data needs True.
    %(n_jobs)s
    on_inside : "raise" | "warn" | "ignore"
        What to do if MEG sensors lie inside the outermost surface.
    ieeg : bool
        Whether to compute the sEEG, ECoG and DBS channels, at their true positions.
    %(method)s
    %(tol)s
    refine : int
        Subdivide the surfaces this many times first; see `HeadModel.refine`.
    balance : bool
        Then centre the triangles on the smooth surface; see `HeadModel.balance`.
    readout : "interpolation" | "integral"
        How EEG electrodes are read: from the potential at the scalp's vertices, as in
        MNE and OpenMEEG, or through Green's representation, which is more accurate.
    %(verbose)s

    Returns
    -------
    fwd : mne.Forward
        With free orientations, in head coordinates. The rows are MEG, then EEG, then
        intracranial, in T, T/m or V for each A m.

    Raises
    ------
    HeadModelError
        If the head cannot be used.
    MemoryError
        At once, if the job is estimated not to fit.
    ConvergenceError
        If the solver misses its tolerance.

    Notes
    -----
    EEG electrodes are moved to the nearest point of the outer surface. As in MNE, a
    channel whose ``loc[3:6]`` gives a reference electrode is referred to it. Any other
    potential is referred to the mean over the outer surface, which differs from MNE's
    by a constant for each source; an average-reference projector removes both. Bipolar
    channels must be made with `set_bipolar_reference`.
    """
    if is_sphere(bem):
        theirs = private.make_forward_solution
        options = sphere_options(theirs, on_inside, ieeg)
        options.update(mindist=mindist, ignore_ref=ignore_ref, n_jobs=n_jobs)
        return theirs(info, trans, src, bem, meg, eeg, **options)

    wanted = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    with use_threads(n_jobs):
        plan = make_plan(bem, method, tol, refine, balance)
        channels = prepare_channels(info, trans, plan.given, wanted)
        sources = prepare_sources(src, channels.mri_head_t, plan.given, mindist)
        return forward_of(solve(plan, channels, len(sources)), sources)


def solve(
    plan: Plan, channels: Channels, n_sources: int = 0
) -> Solved[ReciprocalFields]:
    """Solve for each sensor, if that and a Forward of so many sources would fit."""
    plan.require_memory(*channels.sizes, n_sources)
    discretization, channels = set_up(plan, channels)
    head, sensors = discretization.system.head, channels.sensors
    problem = SourceCheck(head, sensors, channels.types).problem()
    x, means, report, _ = solve_checked(
        discretization, problem, plan.tol, plan.tol_is_given
    )
    logger.info(
        f"Solved for {report.n_unknowns} unknowns in {report.iterations} "
        f"iteration(s), to a residual of {report.residual:.1e}"
    )
    fields = ReciprocalFields(head, sensors, x, means)
    return Solved(channels, fields, report, plan.given)


def set_up(plan: Plan, channels: Channels) -> tuple[Discretization, Channels]:
    """Assemble the operators, and move the electrodes onto a head that is refined."""
    discretization = plan.discretize()
    head = discretization.system.head
    refined = head.mesh is not plan.given.mesh
    return discretization, channels.on(head) if refined else channels


def forward_of(solved: Solved[ReciprocalFields], sources: Sources) -> mne.Forward:
    """Make the Forward of sources that the given head has located."""
    with timed({}, "leadfield"):
        gain = gain_at(solved, placed(solved, sources.places))
        return as_forward(gain, solved.channels, sources.src)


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
