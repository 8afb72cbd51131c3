"""The drop-in replacement of `mne.make_forward_dipole`."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from .._mne import private
from .._mne.arguments import InfoLike, TransLike, is_sphere, sphere_options
from .._runtime.messages import listed, warn
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import ChannelOptions
from .reuse import pose_or_reuse
from .solution import BemLike, SolverOptions
from .transfer import Transfer

_LONE_STEP = 0.001  # seconds, as MNE gives an estimate of one time point


class Dipoles(NamedTuple):
    """Dipoles in head coordinates, one for each time point of each fit."""

    times: np.ndarray
    pos: np.ndarray
    ori: np.ndarray
    amplitude: np.ndarray

    def source_space(self) -> mne.SourceSpaces:
        """Return a discrete source space whose normals are the orientations."""
        src = mne.setup_volume_source_space(
            pos=dict(rr=self.pos, nn=self.ori), verbose="warning"
        )
        src[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
        return src

    def source_estimate(self) -> mne.VolSourceEstimate | list[mne.VolSourceEstimate]:
        """Return each dipole's amplitude at its time; a list if times are uneven."""
        times, columns = np.unique(self.times, return_inverse=True)
        vertices = np.arange(len(self.times))
        data = np.zeros((len(vertices), len(times)))
        data[vertices, columns] = self.amplitude
        steps = np.diff(times) if len(times) > 1 else np.array([_LONE_STEP])
        if np.allclose(steps, steps[0]):
            return mne.VolSourceEstimate(data, [vertices], times[0], steps[0])
        warn(
            "The dipoles' times are unevenly spaced, so the source estimate is a list, "
            "with one for each time."
        )
        return [
            mne.VolSourceEstimate(column[:, None], [vertices], time, _LONE_STEP)
            for column, time in zip(data.T, times, strict=True)
        ]


def as_dipoles(dipole: mne.Dipole | Sequence[mne.Dipole]) -> Dipoles:
    """Join one fit or several."""
    fits = list(dipole) if isinstance(dipole, list | tuple) else [dipole]
    if not fits or not all(isinstance(fit, mne.Dipole) for fit in fits):
        raise TypeError(
            f"dipole must be an mne.Dipole or a list of them, got {dipole!r}."
        )
    columns = ([getattr(fit, name) for fit in fits] for name in Dipoles._fields)
    return Dipoles(*map(np.concatenate, columns))


@verbose
def make_forward_dipole(
    dipole: mne.Dipole | Sequence[mne.Dipole],
    bem: BemLike | Transfer,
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
    bem : list | ConductorModel | path-like | HeadModel | BemSolution | Transfer
        The head, as for `make_forward_solution`. A sphere model is handed to MNE.
    %(info)s
    %(trans)s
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
    if is_sphere(bem):
        theirs = private.make_forward_dipole
        options = sphere_options(theirs, on_inside, ieeg)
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
        problem = pose_or_reuse(info, trans, bem, wanted, SolverOptions())
        fwd = problem.forward(problem.locate(src, refuse=refuse))
    mne.convert_forward_solution(fwd, force_fixed=True, copy=False, use_cps=False)
    return fwd, dipoles.source_estimate()
