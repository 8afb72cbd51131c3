"""The drop-in replacement of `mne.make_forward_solution`."""

import mne
import numpy as np
from mne import verbose

from .._fields.source_places import holds_sources
from .._fields.tissue_sources import OTHER
from .._mne import originals
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.channels import ChannelOptions
from .._runtime.threads import use_threads
from .._system.report import SolveReport
from .request import Request
from .solution import DEFAULT_METHOD, BemLike, make_request
from .transfer import Transfer, forward_of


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
    info : mne.Info | path-like
        The channels. Bad ones are computed too, and stay marked; those that have no
        position are left out, with a warning.
    trans : mne.Transform | path-like | "fsaverage" | None
        The transform between head and MRI coordinates; None is the identity. It may
        have a uniform scale from 0.8 to 1.25, which is treated as MNE treats it.
    src : mne.SourceSpaces | path-like
        Of any kind. Sources outside the source compartments are dropped. A head from an
        MRI keeps those on its interfaces or just outside; see :doc:`/anatomy`.
    bem : list | ConductorModel | path-like | HeadModel | BemSolution
        The head: the list from :func:`mne.make_bem_model`, a BEM solution of MNE (only
        its surfaces and conductivities are used), the path of either, a `HeadModel`, or
        a solution from `make_bem_solution`. A sphere model is handed to MNE.
    meg, eeg : bool
        Whether to compute the MEG and the EEG channels.
    mindist : float
        Drop the sources nearer than this to a vertex of their compartment's surface, in
        millimetres, as MNE does. ``refine`` and ``balance`` do not change the choice.
        In a head from an MRI, it is the distance to the skull.
    ignore_ref : bool
        Leave out MEG reference channels and compensation. KIT data needs True.
    n_jobs : int | None
        The most cores to use. None is all that the process may use, within its affinity
        and ``OMP_NUM_THREADS`` and the like; -1 is all within its affinity.
    on_inside : "raise" | "warn" | "ignore"
        What to do if MEG sensors lie inside the outermost surface.
    ieeg : bool
        Whether to compute the sEEG, ECoG and DBS channels, at their true positions.
    method : "calderon" | "direct"
        Compressed, preconditioned and iterative, or dense and factorised. If not given,
        a `BemSolution` keeps its own.
    tol : float | None
        The relative accuracy wanted of each source's leadfield against the exact
        solution of the discrete system, from 1e-8 to 1e-2. None is that of a
        `BemSolution`, and otherwise 5e-4, which unlike a given value yields if it is
        out of reach; see :doc:`/limits`.
    refine : int
        Subdivide the surfaces this many times first; see `HeadModel.refine`.
    balance : bool
        Then centre the triangles on the smooth surface; see `HeadModel.balance`.
    readout : "interpolation" | "integral"
        How EEG electrodes are read: from the potential at the scalp's vertices, as in
        MNE and OpenMEEG, or through Green's representation, which is more accurate.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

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
    if originals.is_sphere(bem):
        theirs = originals.make_forward_solution
        options = originals.sphere_options(theirs, on_inside, ieeg)
        options.update(mindist=mindist, ignore_ref=ignore_ref, n_jobs=n_jobs)
        return theirs(info, trans, src, bem, meg, eeg, **options)

    wanted = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    with use_threads(n_jobs):
        request = make_request(bem, method, tol, refine, balance)
        request = request.with_channels(info, trans, wanted).with_sources(src, mindist)
        return compute_forward(request)[0]


def compute_forward(request: Request) -> tuple[mne.Forward, SolveReport]:
    """Solve a request that has its channels, and evaluate its sources."""
    transfer = Transfer(request.solve())
    return forward_of(transfer, request.src), transfer.report


def sources_outside(
    request: Request, rr: np.ndarray, kinds: np.ndarray | int = OTHER
) -> np.ndarray:
    """Tell which (n, 3) points in head coordinates a request's head cannot hold."""
    assert request.channels is not None
    return ~holds_sources(request.given, request.channels.to_mri(rr), kinds)
