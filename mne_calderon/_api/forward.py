"""The drop-in replacement of `mne.make_forward_solution`, and a safe writer."""

import inspect
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import mne
from mne import verbose
from mne.utils import logger

from .._io.archive import write_hdf5
from .._io.atomic import atomic_write
from .._mne.channels import Channels, intracranial_names
from .._mne.sources import prepare_sources
from .._runtime.threads import use_threads
from .._system.report import SolveReport
from .head_model import HeadModel
from .solution import DEFAULT_METHOD, Plan, make_plan
from .transfer import prepare, require_gain_memory, solve

_FORWARD_ENDINGS = tuple(
    f"{joint}fwd.{extension}" for joint in "-_" for extension in ("fif", "fif.gz", "h5")
)
_FIF_GAIN_BYTES = 1.9e9  # of the 2 ** 31 in a file; the source space needs some too


@verbose
def make_forward_solution(
    info: Any,
    trans: Any,
    src: Any,
    bem: Any,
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
        The transform between head and MRI coordinates; None is the identity.
    src : mne.SourceSpaces | path-like
        Of any kind. Sources outside the source compartments are dropped.
    bem : list | ConductorModel | path-like | HeadModel | BemSolution
        The head: the list from :func:`mne.make_bem_model`, a BEM solution of MNE (only
        its surfaces and conductivities are used), the path of either, a `HeadModel`, or
        a solution from `make_bem_solution`. A sphere model is handed to MNE.
    meg, eeg : bool
        Whether to compute the MEG and the EEG channels.
    mindist : float
        Drop the sources nearer than this to a vertex of their compartment's surface, in
        millimetres, as MNE does. ``refine`` and ``balance`` do not change the choice.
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
        `BemSolution`, and otherwise 5e-4.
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
    if isinstance(bem, mne.bem.ConductorModel) and bem["is_sphere"]:
        if ieeg:
            raise ValueError(
                "MNE's sphere model has no intracranial channels. Give meshes, or "
                "ieeg=False."
            )
        logger.info("A sphere model has a closed form: handing it to MNE")
        options: dict[str, Any] = dict(
            mindist=mindist, ignore_ref=ignore_ref, n_jobs=n_jobs
        )
        if (
            on_inside != "raise"
            and "on_inside" in inspect.signature(mne.make_forward_solution).parameters
        ):
            options["on_inside"] = on_inside  # older versions always raise
        return mne.make_forward_solution(info, trans, src, bem, meg, eeg, **options)

    with use_threads(n_jobs):
        plan = make_plan(bem, method, tol, refine, balance)
        picks = dict(
            meg=meg,
            eeg=eeg,
            ieeg=ieeg,
            ignore_ref=ignore_ref,
            on_inside=on_inside,
            readout=readout,
        )
        return prepare_forward(info, trans, src, plan, mindist, **picks).compute()[0]


class PreparedForward(NamedTuple):
    """A forward solution whose arguments have passed every check but the solve."""

    plan: Plan
    channels: Channels
    src: mne.SourceSpaces
    given: HeadModel  # the plan's head before refinement

    @property
    def n_sources(self) -> int:
        """The number of sources that are kept."""
        return sum(int(space["nuse"]) for space in self.src)

    def estimated_bytes(self) -> float:
        """Estimate the memory for the solve and for two copies of the gain."""
        n_channels, n_sensors = self.channels.sensors.mixing.shape
        return self.plan.estimated_bytes(n_sensors) + 48.0 * n_channels * self.n_sources

    def compute(self) -> tuple[mne.Forward, SolveReport]:
        """Solve the head, and evaluate the sources."""
        transfer = solve(self.plan, self.channels, self.given)
        return transfer._forward(self.src), transfer.report


def prepare_forward(
    info: Any, trans: Any, src: Any, plan: Plan, mindist: float, **picks: Any
) -> PreparedForward:
    """Place the sensors and the sources, and refuse a job that cannot fit."""
    given = plan.head
    plan, channels = prepare(info, trans, plan, **picks)
    src = prepare_sources(src, channels.info["mri_head_t"], given, mindist)
    prepared = PreparedForward(plan, channels, src, given)
    require_gain_memory(len(channels.names), prepared.n_sources, copies=2)
    return prepared


class _Rehearsed(Exception):
    """Abandons a write that was begun only to see that it can be."""


def check_output(fname: str | PathLike, *, overwrite: bool) -> None:
    """Raise now whatever writing this file would raise after a long computation."""
    try:
        with suppress(_Rehearsed), atomic_write(fname, overwrite=overwrite):
            raise _Rehearsed
    except PermissionError:
        raise PermissionError(
            f"The folder of {fname} cannot be written to. Choose another."
        ) from None


def check_forward_output(fname: str | PathLike, *, overwrite: bool) -> None:
    """Refuse a path at which no forward solution could be written."""
    _check_format(Path(fname).name)
    check_output(fname, overwrite=overwrite)


def _check_format(name: str) -> None:
    if not name.endswith(_FORWARD_ENDINGS):
        raise ValueError(
            f"The name of a forward solution ends in -fwd.fif or -fwd.h5, got {name}."
        )


def check_forward_name(fname: str | PathLike, info: mne.Info, n_sources: int) -> None:
    """Refuse a file name whose format could not hold this forward solution."""
    name = Path(fname).name
    _check_format(name)
    if name.endswith(".h5"):
        return
    if intracranial_names(info):
        raise ValueError(
            f"{name} would lose the intracranial channels, which FIF cannot hold. "
            "Use a name that ends in -fwd.h5."
        )
    if (size := 12 * n_sources * len(info["ch_names"])) > _FIF_GAIN_BYTES:
        raise ValueError(
            f"{name} would take {size / 1e9:.1f} GB, and a FIF file holds at most "
            "2 GB. Use a name that ends in -fwd.h5."
        )


def write_forward_solution(
    fname: str | PathLike, fwd: mne.Forward, *, overwrite: bool = False
) -> None:
    """Write a forward solution whole or not at all, for `mne.read_forward_solution`.

    Unlike MNE's writer, this refuses FIF for intracranial channels and beyond 2 GB.

    Parameters
    ----------
    fname : path-like
        The file, ending in ``-fwd.fif``, ``-fwd.fif.gz`` or ``-fwd.h5``.
    fwd : mne.Forward
        The forward solution.
    overwrite : bool
        Whether to replace a file that exists.
    """
    check_forward_name(fname, fwd["info"], fwd["nsource"])
    with atomic_write(fname, overwrite=overwrite) as draft:
        if draft.suffix == ".h5":  # as MNE writes it
            write_hdf5(draft, dict(fwd=fwd), "mnepython")
        else:
            mne.write_forward_solution(draft, fwd)
