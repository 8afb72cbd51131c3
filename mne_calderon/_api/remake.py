"""Recompute an existing forward solution, for pipelines whose solver is fixed."""

from dataclasses import replace

import mne

from .._mne.arguments import InfoLike, Path, is_sphere
from .._mne.sources import Sources
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import ChannelOptions, intracranial_names
from .forward import make_forward_solution
from .forward_object import as_old_forward, sensors_of, with_gain_of
from .problem import ForwardProblem
from .reuse import pose_or_reuse
from .solution import DEFAULT_METHOD, BemLike, SolverOptions
from .transfer import Transfer


@verbose
def remake_forward(
    fwd: mne.Forward | Path,
    bem: BemLike | Transfer,
    *,
    info: InfoLike | None = None,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    refine: int = 0,
    balance: bool = False,
    readout: str = "interpolation",
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Recompute a forward solution with the symmetric BEM, and any head.

    Parameters
    ----------
    fwd : mne.Forward | path-like
        It gives the channels and their order, the head position, the coregistration,
        the sources and their orientations. Its gain is not used.
    bem : list | ConductorModel | path-like | HeadModel | BemSolution | Transfer
        The head, as for `make_forward_solution`.
    info : mne.Info | path-like | None
        The recording that ``fwd`` was made for. Only what a Forward lacks is taken from
        it: the reference channels and the weights of compensated CTF data, and a
        missing head position.
    ignore_ref, n_jobs, on_inside, method, tol, refine, balance, readout, verbose
        As in `make_forward_solution`.

    Returns
    -------
    fwd : mne.Forward
        A copy with the new gain, whose rows and columns mean what they did.

    Raises
    ------
    ValueError
        If ``info`` is needed, or a source lies outside the source compartments.

    Notes
    -----
    What was done to the gain itself is not repeated. To remake the result of
    :func:`mne.average_forward_solutions`, remake its parts and average them again. A
    warning says if the MEG gain is not that of the Forward's own head position.
    """
    old = as_old_forward(fwd)
    if is_sphere(bem):
        sensors = sensors_of(old, info, ignore_ref)
        new = make_forward_solution(
            sensors,
            old["mri_head_t"],
            old["src"],
            bem,
            ignore_ref=ignore_ref,
            n_jobs=n_jobs,
            on_inside=on_inside,
            ieeg=bool(intracranial_names(sensors)),
        )
        _require_all_sources(old["nsource"] - new["nsource"], old)
        return with_gain_of(old, new)
    wanted = ChannelOptions(True, True, True, ignore_ref, on_inside, readout)
    solver = SolverOptions(method, tol, refine, balance)
    with use_threads(n_jobs):
        problem, sources = pose_again(old, info, bem, wanted, solver)
        return with_gain_of(old, problem.forward(sources))


def pose_again(
    old: mne.Forward,
    info: InfoLike | None,
    bem: BemLike | Transfer,
    wanted: ChannelOptions,
    solver: SolverOptions,
) -> tuple[ForwardProblem, Sources]:
    """Put the channels of a forward solution, and all its sources, in a head."""
    sensors = sensors_of(old, info, wanted.ignore_ref)
    wanted = replace(
        wanted, ieeg=bool(intracranial_names(sensors))
    )  # no row changes type
    problem = pose_or_reuse(sensors, old["mri_head_t"], bem, wanted, solver)
    return problem, problem.locate(
        old["src"], refuse=lambda outside: _require_all_sources(outside.sum(), old)
    )


def _require_all_sources(n_outside: int, old: mne.Forward) -> None:
    if n_outside:
        raise ValueError(
            f"{n_outside} of the Forward's {old['nsource']} sources lie outside the "
            "compartments that hold sources. Check sources_in, and that both are of "
            "one subject and in one frame, for which labels need t1. To drop those "
            "sources, make a forward solution from the info, the trans and the source "
            "space instead."
        )
