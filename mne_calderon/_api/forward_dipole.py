"""The drop-in replacement of `mne.make_forward_dipole`."""

from collections.abc import Sequence

import mne
import numpy as np
from mne import verbose

from .._mne import originals
from .._mne.arguments import InfoLike, TransLike
from .._mne.channels import ChannelOptions, prepare_channels
from .._mne.dipole_sources import as_dipoles
from .._mne.sources import prepare_sources
from .._runtime.messages import listed
from .._runtime.threads import use_threads
from .forward import forward_of, solve
from .solution import BemLike, make_plan


@verbose
def make_forward_dipole(
    dipole: mne.Dipole | Sequence[mne.Dipole],
    bem: BemLike,
    info: InfoLike,
    trans: TransLike = None,
    n_jobs: int | None = None,
    *,
    on_inside: str = "raise",
    ieeg: bool = False,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Forward, mne.VolSourceEstimate | list[mne.VolSourceEstimate]]:
    """Turn dipoles into a forward solution, as :func:`mne.make_forward_dipole` does.

    Parameters
    ----------
    dipole : mne.Dipole | list of mne.Dipole
        In head coordinates. Each time point of each is one source.
    bem : list | ConductorModel | path-like | HeadModel | BemSolution
        The head, as for `make_forward_solution`. A sphere model is handed to MNE.
    info : mne.Info | path-like
        The channels.
    trans : mne.Transform | path-like | "fsaverage" | None
        The transform between head and MRI coordinates; None is the identity.
    n_jobs, on_inside, ieeg, verbose
        As in `make_forward_solution`.

    Returns
    -------
    fwd : mne.Forward
        With one column for each source, along its orientation.
    stc : mne.VolSourceEstimate | list of mne.VolSourceEstimate
        Each source's amplitude at its own time, in A m, and 0 at the others. If the
        times are unevenly spaced, a list with one estimate for each.

    Raises
    ------
    ValueError
        If a dipole is outside the source compartments.
    """
    dipoles = as_dipoles(dipole)
    if originals.is_sphere(bem):
        theirs = originals.make_forward_dipole
        options = originals.sphere_options(theirs, on_inside, ieeg)
        return theirs(dipole, bem, info, trans, n_jobs, **options)
    src = dipoles.source_space()
    wanted = ChannelOptions(True, True, ieeg, False, on_inside, "interpolation")

    def refuse(outside: np.ndarray) -> None:
        times = listed(f"{1e3 * time:g}" for time in dipoles.times[outside])
        raise ValueError(
            f"{outside.sum()} of {len(outside)} dipoles are outside the inner skull, "
            f"or the compartments that hold sources: those at {times} ms. Check trans, "
            "or leave them out."
        )

    with use_threads(n_jobs):
        plan = make_plan(bem)
        channels = prepare_channels(info, trans, plan.given, wanted)
        sources = prepare_sources(src, channels.mri_head_t, plan.given, refuse=refuse)
        fwd = forward_of(solve(plan, channels, len(sources)), sources)
    mne.convert_forward_solution(fwd, force_fixed=True, copy=False, use_cps=False)
    return fwd, dipoles.source_estimate()
