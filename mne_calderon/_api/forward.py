"""The drop-in replacement of `mne.make_forward_solution`."""

import mne

from .._mne import private
from .._mne.arguments import InfoLike, SourcesLike, TransLike, is_sphere, sphere_options
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import ChannelOptions
from .._sensors.movement import HeadPosLike
from .reuse import pose_or_reuse
from .solution import DEFAULT_METHOD, BemLike, SolverOptions
from .transfer import Transfer


@verbose
def make_forward_solution(
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike,
    bem: BemLike | Transfer,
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
    head_pos: HeadPosLike | None = None,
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
    bem : list | ConductorModel | path-like | HeadModel | BemSolution | Transfer
        The head: the list from :func:`mne.make_bem_model`, a BEM solution of MNE (only
        its surfaces and conductivities are used), the path of either, a `HeadModel`, or
        a solution from `make_bem_solution`. ``"fsaverage"`` is the head of
        `make_template_head`. A sphere model is handed to MNE. A transfer saves the
        solve if it has these channels, and is as accurate as is asked; if not, a
        warning says why its head is solved again. A ``trans`` or a ``head_pos`` of
        None is its own.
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
    %(head_pos)s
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
        if head_pos is not None:
            raise ValueError(
                "MNE's sphere model has no head_pos. Give surfaces, or average each "
                "position's Forward with mne.average_forward_solutions."
            )
        theirs = private.make_forward_solution
        options = sphere_options(theirs, on_inside, ieeg)
        options.update(mindist=mindist, ignore_ref=ignore_ref, n_jobs=n_jobs)
        return theirs(info, trans, src, bem, meg, eeg, **options)

    wanted = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    solver = SolverOptions(method, tol, refine, balance)
    with use_threads(n_jobs):
        problem = pose_or_reuse(info, trans, bem, wanted, solver, head_pos)
        return problem.forward(problem.locate(src, mindist))
