"""A transfer as a function of conductivities that are not known."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from os import PathLike

import mne
import numpy as np
from mne.utils import logger

from .._api.gain import gain_at
from .._api.problem import pose_problem
from .._api.public_head import HeadModel, as_head_model
from .._api.solution import DEFAULT_METHOD, BemLike, Plan, SolverOptions
from .._api.transfer import Transfer, sources_of
from .._api.transfer_file import Solved
from .._fields.leadfield import ReciprocalFields
from .._fields.source_check import relative_changes
from .._fields.source_rules import rule_of
from .._geometry.head import with_other_conductivity
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.sources import as_source_estimate
from .._runtime.memory import require_memory
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import ChannelOptions
from .._sensors.movement import HeadPosLike
from .._system.accuracy import choose_accuracy, node_tolerance
from .._system.footprint import solutions_bytes
from .ranges import Key, Ranges, check_ranges, check_values, corner_heads
from .series import SweptFields
from .solve import MOST_NODES, SMALLER_SWEEP, expected_nodes, solve_sweep
from .sweep_file import read_sweep_file, write_sweep_file


class Sweep:
    """A head solved all over some ranges of conductivity. Use `make_sweep` to make one.

    Attributes
    ----------
    report : SolveReport
        That of the slowest solve, with the ``seconds`` of all, and a ``checked_error``
        that includes the interpolation's.
    """

    def __init__(self, solved: Solved[SweptFields]) -> None:
        self._solved, self._fields, self.report = solved, solved.fields, solved.report

    def __repr__(self) -> str:
        ranges = ", ".join(
            f"{key!r}: {low:g} to {high:g}" for key, (low, high) in self.ranges.items()
        )
        return (
            f"<Sweep | {len(self.ch_names)} channels, {ranges} S/m, "
            f"{len(self.nodes)} nodes, tol={self.report.tol:g}>"
        )

    @property
    def ch_names(self) -> list[str]:
        """The channels in the order of the rows: MEG, EEG, then intracranial."""
        return list(self._solved.channels.names)

    @property
    def head(self) -> HeadModel:
        """The head after any refinement, with the conductivities that it was given."""
        return as_head_model(self._fields.head)

    @property
    def ranges(self) -> dict[Key, tuple[float, float]]:
        """The lowest and the highest conductivity of each swept compartment, in S/m."""
        keys, _, limits = self._fields.ranges
        return {key: (a, b) for key, (a, b) in zip(keys, limits.tolist(), strict=True)}

    @property
    def nodes(self) -> np.ndarray:
        """The values that were solved for, shape (n_nodes, n_ranges), in S/m."""
        settings = [series.nodes[series.degrees] for series in self._fields.series]
        return self._fields.ranges.values_at(np.unique(np.vstack(settings), axis=0))

    def at(self, conductivity: Mapping[Key, float]) -> Transfer:
        """Return the transfer for some conductivities, with no solve.

        Parameters
        ----------
        conductivity : dict
            A value in S/m, within its range, for each swept compartment. One that is
            left out keeps the head's own value.

        Returns
        -------
        transfer : Transfer
            Within the sweep's ``tol`` of one that is solved for these values.

        Raises
        ------
        ValueError
            If a value is outside its range, or its compartment was not swept.
        """
        head, ranges = self._fields.head, self._fields.ranges
        return Transfer(solved_at(self, check_values(head, ranges, conductivity)))

    @verbose
    def leadfield_change(
        self,
        src: SourcesLike,
        *,
        mindist: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
        """Measure how wrong each source's leadfield is if the head's values are.

        Parameters
        ----------
        %(src)s
        %(mindist)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        change : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            One time point: the largest change from the head's own conductivities (or
            the nearest within the ranges) to any corner of the ranges. It is relative,
            over each source's three columns, and of the sensor type that changes most
            (EEG on the average reference).
        """
        solved, corners = self._solved, product(*self._fields.ranges.limits)
        with use_threads(n_jobs):
            sources = sources_of(solved, src, mindist, copies=4)
            places = rule_of(solved.given).place(sources.places, self._fields.head)
            gains = (
                gain_at(solved_at(self, np.array(values)), places)
                for values in (own_values(self), *corners)
            )
            own, types = next(gains), solved.channels.types
            changes = [relative_changes(gain, own, types) for gain in gains]
        return as_source_estimate(np.max(changes, axis=0), sources.src)

    def save(self, fname: str | PathLike, *, overwrite: bool = False) -> None:
        """Write all that is needed to use the sweep on another machine.

        Parameters
        ----------
        fname : path-like
            The file, ending in ``.h5``. It is written whole or not at all.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_sweep_file(fname, self._solved, overwrite)


def read_sweep(fname: str | PathLike) -> Sweep:
    """Read a file written by `Sweep.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    sweep : Sweep
        The same as the one that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer version.
    """
    return Sweep(read_sweep_file(fname))


def open_sweep(sweep: Sweep) -> Solved[SweptFields]:
    """Open a sweep to the rest of the package, and refuse anything else."""
    if not isinstance(sweep, Sweep):
        raise TypeError(f"sweep must come from make_sweep, got {type(sweep).__name__}.")
    return sweep._solved


def own_values(sweep: Sweep) -> np.ndarray:
    """Return the head's own conductivities, or the nearest within the ranges."""
    fields = open_sweep(sweep).fields
    values = np.take(fields.head.conductivity, fields.ranges.compartments)
    return np.clip(values, *fields.ranges.limits.T)


def solved_at(sweep: Sweep, values: np.ndarray) -> Solved[ReciprocalFields]:
    """Return what a transfer holds, for checked conductivities."""
    solved = open_sweep(sweep)
    given = solved.fields.ranges.head_with(solved.given, values)
    channels, report, fields = solved.channels, solved.report, solved.fields.at(values)
    return Solved(channels, fields, report, given, solved.warnings, solved.version)


@verbose
def make_sweep(
    info: InfoLike,
    trans: TransLike,
    bem: BemLike,
    ranges: Mapping[Key, tuple[float, float]],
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
) -> Sweep:
    """Solve a head for all values of one to three conductivities at once.

    Parameters
    ----------
    info, trans, bem
        As in `make_transfer`. The head gives the conductivities that are not swept.
    ranges : dict
        The lowest and the highest conductivity, in S/m, by compartment: its tissue's
        name, its label, or else its index. For MNE's three shells,
        ``{1: (0.002, 0.05)}`` sweeps the skull.
    meg, eeg, ignore_ref, n_jobs, on_inside, ieeg, method, tol, refine, balance, readout
        As in `make_transfer`. ``tol`` holds all over the ranges.
    %(head_pos)s
        A sweep holds that mean alone, and no single position.
    %(verbose)s

    Returns
    -------
    sweep : Sweep
        Its ``at`` gives a transfer for any values in the ranges.

    Raises
    ------
    MemoryError
        At once, if the sweep is estimated not to fit.

    See Also
    --------
    fit_conductivity, dipole_spread
    """
    if isinstance(bem, Transfer) and bem._channels.movement and head_pos is None:
        raise ValueError(
            "This transfer is of a head that moves, but a sweep takes only its head "
            "model. Give head_pos too, or pass transfer.head for a head that is still."
        )
    wanted = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    solver = SolverOptions(method, tol, refine, balance)
    with use_threads(n_jobs):
        problem = pose_problem(info, trans, bem, wanted, solver, head_pos=head_pos)
        given, tol = problem.plan.given, problem.plan.accuracy.tol
        box = check_ranges(given, ranges)
        if (n_nodes := expected_nodes(box, tol)) == MOST_NODES:
            raise ValueError(
                f"These ranges need more than {MOST_NODES} solves at "
                f"tol={tol:g}. Narrow them, sweep fewer compartments, or pass "
                "a larger tol."
            )
        plan, (n_sensors, _) = _over_ranges(problem.plan, box), problem.channels.sizes
        each = solutions_bytes(given, plan.accuracy.settings, n_sensors) * 4**refine
        require_memory(
            plan.estimated_bytes(n_sensors) + (n_nodes + 1) * each,
            f"A sweep of about {n_nodes} solves for {n_sensors} sensors",
            SMALLER_SWEEP,
        )
        discretization, channels = replace(problem, plan=plan).assemble()
        head = with_other_conductivity(discretization.system.head, given.conductivity)
        fields, report = solve_sweep(
            discretization, head, channels.sensors, channels.types, box, tol
        )
    sweep = Sweep(Solved(channels, fields, report, given, problem.warnings))
    logger.info(f"Made {sweep}")
    return sweep


def _over_ranges(plan: Plan, ranges: Ranges) -> Plan:
    """Plan for the middle of a box, in an arithmetic that serves every node of it."""
    head, (method, _, refine, _) = plan.given, plan.options
    tol, settings = plan.accuracy.tol, plan.accuracy.settings
    node_tol = node_tolerance(tol, ranges.half_widths)
    if any(
        choose_accuracy(corner, method, node_tol, refine).settings.dtype == np.float64
        for corner in corner_heads(head, ranges)
    ):
        settings = settings.in_float64()
    middle = ranges.head_with(head, ranges.values_at(np.zeros(len(ranges.keys))))
    is_served = plan.existing is not None and plan.existing.can_serve(head, settings)
    return replace(
        plan,
        given=as_head_model(middle),
        accuracy=plan.accuracy._replace(settings=settings),
        existing=plan.existing if is_served else None,
    )
