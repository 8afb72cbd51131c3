"""One solve for each sensor, from which the leadfield of any source follows."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._fields.leadfield import ReciprocalFields
from .._fields.source_check import estimate_errors
from .._fields.source_places import (
    source_compartments,
    warn_of_points_at_contacts,
    warn_of_shallow_points,
)
from .._fields.source_rules import rule_of
from .._fields.stimulation import Injection, Stimulation, check_currents
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.sources import Sources, as_source_estimate, prepare_sources
from .._runtime.messages import as_html
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import ChannelOptions
from .._sensors.movement import HeadPosLike
from .._system.accuracy import DEFAULT_TOL
from .._system.footprint import require_gain_memory
from .gain import forward_of, gain_at, placed
from .one_position import at_position
from .problem import ForwardProblem, pose_problem
from .public_head import HeadModel, as_head_model
from .solution import DEFAULT_METHOD, BemLike, SolverOptions, make_plan
from .transfer_file import Solved, read_transfer_file, write_transfer_file


class Transfer:
    """The solved head, as its sensors see it. Use `make_transfer` to make one.

    Attributes
    ----------
    report : SolveReport
        The cost and the convergence of the solve.
    """

    def __init__(self, solved: Solved[ReciprocalFields]) -> None:
        self._solved, self.report = solved, solved.report
        self._channels, self._fields = solved.channels, solved.fields
        self._head = as_head_model(solved.fields.head)

    def __repr__(self) -> str:
        report, movement = self.report, self._channels.movement
        moving = (
            f"{len(movement.positions.shares)} head positions, " if movement else ""
        )
        return (
            f"<Transfer | {len(self.ch_names)} channels, {moving}"
            f"{report.n_unknowns} unknowns, "
            f"{report.method}, tol={report.tol:g}>"
        )

    def _repr_html_(self) -> str:
        report = self.report
        table = [
            ["Transfer", f"{len(self.ch_names)} channels"],
            ["Method", f"{report.method}, tol={report.tol:g}"],
            ["Preconditioner", report.preconditioner],
            ["Unknowns", str(report.n_unknowns)],
            ["Iterations", str(report.iterations)],
            ["Residual", f"{report.residual:.1e}"],
        ]
        return as_html(table) + self.head._repr_html_()

    @property
    def ch_names(self) -> list[str]:
        """The channels in the order of the rows: MEG, EEG, then intracranial."""
        return list(self._channels.names)

    @property
    def head(self) -> HeadModel:
        """The head that was solved, after any refinement."""
        return self._head

    @verbose
    def at(
        self,
        dev_head_t: mne.Transform | np.ndarray,
        *,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> "Transfer":
        """Return the transfer for one position of a head that moves, with no solve.

        Parameters
        ----------
        dev_head_t : mne.Transform | ndarray, shape (4, 4)
            From the MEG device to the head: one of the positions of ``head_pos`` in
            `make_transfer`, or one near them.
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        transfer : Transfer
            For that position alone, and as accurate as this one's ``tol`` says.

        Raises
        ------
        ValueError
            If the position is too far from the others for that.
        """
        with use_threads(n_jobs):
            return Transfer(at_position(self._solved, dev_head_t))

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
            Positions in head coordinates, in metres. In a head from an MRI, those on an
            interface or up to 3 mm outside are evaluated at the nearest safe point.
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        gain : ndarray, shape (n_channels, 3 * n_points)
            The x, y and z columns of each point in turn, in V, T or T/m for each A m.
        """
        with use_threads(n_jobs):
            points = self._channels.to_mri(rr)
            require_gain_memory(len(self.ch_names), len(points), copies=1)
            places = rule_of(self._solved.given).locate(points)
            return gain_at(self._solved, placed(self._solved, places))

    @verbose
    def make_forward(
        self,
        src: SourcesLike,
        *,
        mindist: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> mne.Forward:
        """Compute the forward solution of a source space.

        Parameters
        ----------
        %(src)s
        %(mindist)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        fwd : mne.Forward
            With free orientations, in head coordinates.
        """
        with use_threads(n_jobs):
            return forward_of(self._solved, sources_of(self._solved, src, mindist, 2))

    @verbose
    def estimate_error(
        self,
        src: SourcesLike,
        *,
        mindist: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
        """Estimate how far each source's leadfield is from that of a smooth head.

        The head is refined once and solved again, which takes about four times the time
        and memory of this transfer. Errors of segmentation and of conductivity are not
        part of the estimate. For a balanced head it is too high at depth.

        Parameters
        ----------
        %(src)s
        %(mindist)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        error : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            One time point, on the sources of the forward solution: the relative error
            over each source's three columns, for the sensor type where it is largest
            (EEG on the average reference). It is at most 1, and is 1 for a source that
            the refinement leaves outside its compartment.
        """
        with use_threads(n_jobs):
            sources = sources_of(self._solved, src, mindist, copies=5)
            tol = self.report.tol if self.report.tol < DEFAULT_TOL else None
            plan = make_plan(self.head, SolverOptions(tol=tol, refine=1))
            finer = ForwardProblem(plan, self._channels).solve()
            rule = rule_of(self._solved.given)
            places = rule.place(sources.places, self.head).inside(finer.fields.head)
            found = source_compartments(finer.fields.head, places.points)
            kept = places.compartments == found
            kept &= rule.follows_anatomy | (places.moved == 0)
            errors = np.ones(len(sources))
            if kept.any():
                coarse, fine = (
                    gain_at(own, places.select(kept)) for own in (self._solved, finer)
                )
                errors[kept] = estimate_errors(coarse, fine, self._channels.types)
        return as_source_estimate(errors, sources.src)

    @verbose
    def stimulate(
        self,
        currents: Mapping[str, float],
        rr: ArrayLike | None = None,
        *,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> Stimulation:
        """Compute the potential and the electric field of currents through electrodes.

        Electrodes are points, with no area and no contact impedance. The result holds a
        few electrode widths and mesh edges away from those that carry current.

        Parameters
        ----------
        currents : dict
            The current into the head, in amperes, by the name of a unipolar EEG or
            intracranial channel. The currents must sum to zero.
        rr : array-like, shape (n_points, 3) | None
            Positions anywhere in the head, in head coordinates, in metres. With None,
            only the potentials of the other electrodes are computed.
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        stimulation : Stimulation
            The potential and the field at ``rr``, and the other electrodes' potentials.
        """
        names = self._channels.electric_names
        bipolar = np.array(self._channels.montage.bipolar, bool)
        values = check_currents(currents, names, bipolar)
        points = self._channels.to_mri(np.zeros((0, 3)) if rr is None else rr)
        with use_threads(n_jobs):
            injection = Injection(self._fields, values)
            at = injection.place(points)
            idle = np.flatnonzero((values == 0) & ~bipolar)
            warn_of_shallow_points(self.head, points, "electric field")
            warn_of_points_at_contacts(points, injection.electrodes.points)
            measured = injection.potential(self._fields.sensors.electrodes.select(idle))
            return Stimulation(
                injection.potential(at),
                injection.field(at, self._channels.axes),
                {
                    names[k]: float(volts)
                    for k, volts in zip(idle, measured, strict=True)
                },
            )

    def save(self, fname: str | PathLike, *, overwrite: bool = False) -> None:
        """Write all that is needed to use the transfer on another machine.

        Parameters
        ----------
        fname : path-like
            The file, ending in ``.h5``. It is written whole or not at all.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_transfer_file(fname, self._solved, overwrite)


def read_transfer(fname: str | PathLike) -> Transfer:
    """Read a file written by `Transfer.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    transfer : Transfer
        The same as the one that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer version.
    """
    return Transfer(read_transfer_file(fname))


def sources_of(
    solved: Solved, src: SourcesLike, mindist: float, copies: int
) -> Sources:
    """Locate sources in a head that is solved, if so many copies of their gain fit."""
    sources = prepare_sources(src, solved.channels.mri_head_t, solved.given, mindist)
    require_gain_memory(len(solved.channels.names), len(sources), copies)
    return sources


@verbose
def make_transfer(
    info: InfoLike,
    trans: TransLike,
    bem: BemLike,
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
    balance: bool = False,
    readout: str = "interpolation",
    head_pos: HeadPosLike | None = None,
    verbose: bool | str | int | None = None,
) -> Transfer:
    """Solve a head once for each sensor, so that any source's leadfield is cheap.

    Parameters
    ----------
    %(info)s
    %(trans)s
    bem : list | ConductorModel | path-like | HeadModel | BemSolution
        The head, in any form that `make_forward_solution` takes but a sphere model.
        Of a transfer, only the head is used.
    meg, eeg : bool
        Whether to compute the MEG and the EEG channels.
    ignore_ref, n_jobs, on_inside, ieeg, method, tol, refine, balance, readout
        As in `make_forward_solution`.
    %(head_pos)s
        `Transfer.at` gives any one position.
    %(verbose)s

    Returns
    -------
    transfer : Transfer
        It does not hold on to the operators.
    """
    wanted = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    solver = SolverOptions(method, tol, refine, balance)
    with use_threads(n_jobs):
        problem = pose_problem(info, trans, bem, wanted, solver, head_pos=head_pos)
        return Transfer(replace(problem, each_position=True).solve())
