"""One solve for each sensor, from which the leadfield of any source follows."""

from functools import partial
from typing import Any

import mne
import numpy as np
from mne import verbose
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ._channels import Channels, intracranial_names, prepare_channels
from ._geometry.head_model import AIR, HeadModel
from ._leadfield import ReciprocalFields
from ._messages import listed
from ._report import SolveReport
from ._runtime.memory import require_memory
from ._runtime.threads import use_threads
from ._runtime.timing import timed
from ._solution import DEFAULT_METHOD, Plan, make_plan
from ._sources import (
    prepare_sources,
    require_source_count,
    source_compartments,
    warn_of_doubtful_points,
)


class Transfer:
    """The solved head, as its sensors see it. Use `make_transfer` to make one.

    Attributes
    ----------
    report : SolveReport
        The cost and the convergence of the solve.
    """

    def __init__(
        self, channels: Channels, fields: ReciprocalFields, report: SolveReport
    ) -> None:
        self._channels, self._fields, self.report = channels, fields, report

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<Transfer | {len(self.ch_names)} channels, {report.n_unknowns} unknowns, "
            f"{report.method}, tol={report.tol:g}>"
        )

    @property
    def ch_names(self) -> list[str]:
        """The channels in the order of the rows: MEG, EEG, then intracranial."""
        return list(self._channels.names)

    @property
    def head(self) -> HeadModel:
        """The head that was solved, after any refinement."""
        return self._fields.head

    @property
    def _mri_head_t(self) -> mne.Transform:
        return self._channels.info["mri_head_t"]

    def _to_mri(self, rr: ArrayLike) -> np.ndarray:
        """Check points in head coordinates, and return them in the head model's."""
        points = np.atleast_2d(np.asarray(rr, dtype=float))
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(
                f"rr must have the shape (n_points, 3), got {points.shape}."
            )
        require_source_count(len(points))
        if not np.isfinite(points).all():
            bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
            raise ValueError(
                f"rr is not finite in the rows {listed(bad)}. Remove them."
            )
        return apply_trans(invert_transform(self._mri_head_t), points)

    @property
    def _axes(self) -> np.ndarray:
        """The axes of head coordinates in the head model's, as rows."""
        return invert_transform(self._mri_head_t)["trans"][:3, :3].T

    @verbose
    def leadfield(
        self,
        rr: ArrayLike,
        *,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> np.ndarray:
        """Compute the gain of dipoles at any points of the source compartments.

        Parameters
        ----------
        rr : array-like, shape (n_points, 3)
            Positions in head coordinates, in metres.
        n_jobs : int | None
            The most cores to use; None for all that the process may use.
        verbose : bool | str | int | None
            The logging level, as in :func:`mne.set_log_level`.

        Returns
        -------
        gain : ndarray, shape (n_channels, 3 * n_points)
            The x, y and z columns of each point in turn, in V, T or T/m for each A m.
        """
        points = self._to_mri(rr)
        require_gain_memory(len(self.ch_names), len(points), copies=1)
        with use_threads(n_jobs):
            compartments = source_compartments(self.head, points)
            if len(outside := np.flatnonzero(compartments == AIR)):
                raise ValueError(
                    f"{len(outside)} of {len(points)} points are not inside a source "
                    f"compartment: rows {listed(outside)}. rr is in metres and in head "
                    "coordinates; make_forward drops such points instead."
                )
            warn_of_doubtful_points(self.head, points, self._fields.sensors.electrodes)
            accuracy = self.report.tol if self.report.method == "calderon" else 0.0
            return self._fields.leadfield(points, compartments, self._axes, accuracy)

    @verbose
    def make_forward(
        self,
        src: Any,
        *,
        mindist: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> mne.Forward:
        """Compute the forward solution of a source space.

        Parameters
        ----------
        src : SourceSpaces | path-like
            Of any kind. Sources outside the source compartments are dropped.
        mindist : float
            Drop the sources nearer than this to a vertex of their compartment's
            surface, in millimetres, as MNE does.
        n_jobs : int | None
            The most cores to use; None for all that the process may use.
        verbose : bool | str | int | None
            The logging level, as in :func:`mne.set_log_level`.

        Returns
        -------
        fwd : mne.Forward
            With free orientations, in head coordinates.
        """
        with use_threads(n_jobs):
            return self._forward(
                prepare_sources(src, self._mri_head_t, self.head, mindist)
            )

    def _forward(self, src: mne.SourceSpaces) -> mne.Forward:
        """Make the Forward of source spaces from `prepare_sources`."""
        rr = np.concatenate([space["rr"][space["vertno"]] for space in src])
        require_gain_memory(len(self.ch_names), len(rr), copies=2)
        with timed({}, "leadfield"):
            gain = self.leadfield(rr)
        if intracranial_names(self._channels.info):
            warn(
                "This forward solution has intracranial channels, which a -fwd.fif file "
                "loses without an error. Save it as -fwd.h5."
            )
        n_rows, n_columns = gain.shape
        return mne.Forward(
            sol=dict(
                data=gain,
                nrow=n_rows,
                ncol=n_columns,
                row_names=self.ch_names,
                col_names=[],
            ),
            source_ori=FIFF.FIFFV_MNE_FREE_ORI,
            nsource=len(rr),
            coord_frame=FIFF.FIFFV_COORD_HEAD,
            sol_grad=None,
            nchan=n_rows,
            _orig_source_ori=FIFF.FIFFV_MNE_FREE_ORI,
            _orig_sol=gain.copy(),
            _orig_sol_grad=None,
            info=self._channels.info.copy(),
            src=src,
            source_nn=np.tile(np.eye(3), (len(rr), 1)),
            source_rr=rr,
            surf_ori=False,
            mri_head_t=self._mri_head_t.copy(),
        )


def require_gain_memory(n_channels: int, n_sources: int, copies: int) -> None:
    """Refuse a leadfield that cannot fit. A Forward holds two copies of it."""
    require_memory(
        copies * 24.0 * n_channels * n_sources,
        f"The gain of {n_sources:,} sources at {n_channels:,} channels",
        "Use fewer sources, or call Transfer.leadfield on one group of them at a time.",
    )


def prepare(info: Any, trans: Any, plan: Plan, **picks: Any) -> tuple[Plan, Channels]:
    """Do all that can fail quickly: refine the head, place the sensors, check memory."""
    plan.require_memory(n_sensors=0)
    plan = plan.refined()
    channels = prepare_channels(info, trans, plan.head, **picks)
    plan.require_memory(n_sensors=channels.sensors.mixing.shape[1])
    return plan, channels


def solve(plan: Plan, channels: Channels) -> Transfer:
    """Assemble what is missing, and solve for each sensor."""
    discretization = plan.solution()._discretization
    matrix, sensors = discretization.solver.system.matrix, channels.sensors
    seconds = dict(discretization.seconds)
    with timed(seconds, "solve"):
        solved = discretization.solve(
            partial(sensors.rows, plan.head, dtype=matrix.dtype),
            sensors.mixing.shape[1],
            plan.tol,
        )
    report = SolveReport(
        method=plan.method,
        tol=plan.tol,
        n_unknowns=matrix.size,
        iterations=solved.iterations,
        residual=float(solved.history[-1]),
        history=tuple(solved.history.tolist()),
        operator_bytes=discretization.operators.nbytes,
        preconditioner_bytes=discretization.solver.nbytes,
        seconds=seconds,
    )
    logger.info(
        f"Solved for {report.n_unknowns} unknowns in {report.iterations} iteration(s), "
        f"to a residual of {report.residual:.1e}"
    )
    return Transfer(
        channels, ReciprocalFields(plan.head, sensors, solved.x, solved.means), report
    )


@verbose
def make_transfer(
    info: Any,
    trans: Any,
    bem: Any,
    meg: bool = True,
    eeg: bool = True,
    *,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    ieeg: bool = False,
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    refine: int = 0,
    verbose: bool | str | int | None = None,
) -> Transfer:
    """Solve a head once for each sensor, so that any source's leadfield is cheap.

    Parameters
    ----------
    info, trans, bem, meg, eeg, ignore_ref, n_jobs, on_inside, ieeg, method, tol, refine, verbose
        As in `make_forward_solution`, except that ``bem`` cannot be a sphere model.

    Returns
    -------
    transfer : Transfer
        It does not hold on to the operators.
    """
    with use_threads(n_jobs):
        plan = make_plan(bem, method, tol, refine)
        picks = dict(
            meg=meg, eeg=eeg, ieeg=ieeg, ignore_ref=ignore_ref, on_inside=on_inside
        )
        return solve(*prepare(info, trans, plan, **picks))
