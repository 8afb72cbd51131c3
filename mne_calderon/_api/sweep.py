"""A transfer as a function of conductivities that are not known."""

from collections.abc import Mapping
from itertools import product
from os import PathLike

import mne
import numpy as np
from mne import verbose
from mne.utils import logger

from .._fields.error_estimate import relative_changes
from .._fields.source_places import place_sources
from .._fields.sweep_solve import MOST_NODES, SMALLER_SWEEP, expected_nodes, solve_sweep
from .._fields.swept_fields import Ranges
from .._io.sweep_file import SweepContents, read_sweep_file, write_sweep_file
from .._io.transfer_file import TransferContents
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.channels import ChannelOptions
from .._mne.sources import (
    as_source_estimate,
    prepare_sources,
    source_kinds,
    source_positions,
)
from .._runtime.memory import require_memory
from .._runtime.threads import use_threads
from .._system.budget import node_tolerance, sweep_compression_for
from .._system.discretization import discretize
from .._system.footprint import discretization_bytes, solutions_bytes, solve_bytes
from .head_model import HeadModel, as_head_model
from .request import Request, require_gain_memory
from .solution import DEFAULT_METHOD, BemLike, make_request
from .sweep_ranges import Key, check_ranges, check_values, corner_heads
from .transfer import Transfer


class Sweep:
    """A head solved all over some ranges of conductivity. Use `make_sweep` to make one.

    Attributes
    ----------
    report : SolveReport
        That of the slowest solve, with the ``seconds`` of all, and a ``checked_error``
        that includes the interpolation's.
    """

    def __init__(self, contents: SweepContents) -> None:
        self._contents = contents
        self._channels, self._fields, self.report, self._given, self._keys = contents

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
        return list(self._channels.names)

    @property
    def head(self) -> HeadModel:
        """The head after any refinement, with the conductivities that it was given."""
        return as_head_model(self._fields.head)

    @property
    def ranges(self) -> dict[Key, tuple[float, float]]:
        """The lowest and the highest conductivity of each swept compartment, in S/m."""
        limits = self._fields.ranges.limits.tolist()
        return {key: (a, b) for key, (a, b) in zip(self._keys, limits, strict=True)}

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
        return transfer_at(self, check_values(head, ranges, self._keys, conductivity))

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
        src : SourceSpaces | path-like
            The sources, as for `Transfer.make_forward`.
        mindist : float
            In millimetres, as for `Transfer.make_forward`.
        n_jobs : int | None
            The most cores to use; None for all that the process may use.
        verbose : bool | str | int | None
            The logging level, as in :func:`mne.set_log_level`.

        Returns
        -------
        change : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            One time point: the largest change from the head's own conductivities (or
            the nearest within the ranges) to any corner of the ranges. It is relative,
            over each source's three columns, and of the sensor type that changes most
            (EEG on the average reference).
        """
        channels, ranges = self._channels, self._fields.ranges
        with use_threads(n_jobs):
            src = prepare_sources(src, channels.mri_head_t, self._given, mindist)
            points = channels.to_mri(source_positions(src))
            require_gain_memory(len(self.ch_names), len(points), copies=4)
            points, compartments, _ = place_sources(
                self._given, self._fields.head, points, source_kinds(src, self._given)
            )
            gains = (
                self._fields.at(np.array(values)).leadfield(
                    points, compartments, channels.axes, self.report.tol
                )
                for values in (own_values(self), *product(*ranges.limits))
            )
            own = next(gains)
            changes = [relative_changes(gain, own, channels.types) for gain in gains]
        return as_source_estimate(np.max(changes, axis=0), src)

    def save(self, fname: str | PathLike, *, overwrite: bool = False) -> None:
        """Write all that is needed to use the sweep on another machine.

        Parameters
        ----------
        fname : path-like
            The file, ending in ``.h5``. It is written whole or not at all.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_sweep_file(fname, self._contents, overwrite)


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


def open_sweep(sweep: Sweep) -> SweepContents:
    """Open a sweep to the rest of the package, and refuse anything else."""
    if not isinstance(sweep, Sweep):
        raise TypeError(f"sweep must come from make_sweep, got {type(sweep).__name__}.")
    return sweep._contents


def own_values(sweep: Sweep) -> np.ndarray:
    """Return the head's own conductivities, or the nearest within the ranges."""
    fields = open_sweep(sweep).fields
    values = np.take(fields.head.conductivity, fields.ranges.compartments)
    return np.clip(values, *fields.ranges.limits.T)


def transfer_at(sweep: Sweep, values: np.ndarray) -> Transfer:
    """Return the transfer for checked conductivities."""
    channels, swept, report, given, _ = open_sweep(sweep)
    fields = swept.at(values)
    if given is swept.head:
        return Transfer(TransferContents(channels, fields, report, fields.head))
    given = swept.ranges.head_with(given, values)
    return Transfer(TransferContents(channels, fields, report, given))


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
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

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
    options = ChannelOptions(meg, eeg, ieeg, ignore_ref, on_inside, readout)
    with use_threads(n_jobs):
        request = make_request(bem, method, tol, refine, balance)
        box = check_ranges(request.head, ranges)
        if (n_nodes := expected_nodes(box, request.tol)) == MOST_NODES:
            raise ValueError(
                f"These ranges need more than {MOST_NODES} solves at "
                f"tol={request.tol:g}. Narrow them, sweep fewer compartments, or pass "
                "a larger tol."
            )
        request = request.with_channels(info, trans, options)
        keys = tuple(key if isinstance(key, str) else int(key) for key in ranges)
        sweep = Sweep(_solve(request, box, n_nodes, keys))
    logger.info(f"Made {sweep}")
    return sweep


def _solve(
    request: Request, ranges: Ranges, n_nodes: int, keys: tuple[Key, ...]
) -> SweepContents:
    head, channels, existing = request.head, request.channels, request.existing
    assert channels is not None
    settings = sweep_compression_for(
        corner_heads(head, ranges),
        request.method,
        request.tol,
        node_tolerance(request.tol, ranges.half_widths),
    )
    if existing is not None and not existing.can_serve(head, settings):
        existing = None
    n_sensors = channels.sensors.mixing.shape[1]
    require_memory(
        (0 if existing else discretization_bytes(head, settings))
        + solve_bytes(head, settings, n_sensors)
        + (n_nodes + 1) * solutions_bytes(head, settings, n_sensors),
        f"A sweep of about {n_nodes} solves for {n_sensors} sensors",
        SMALLER_SWEEP,
    )
    middle = ranges.head_with(head, ranges.values_at(np.zeros(len(keys))))
    fields, report = solve_sweep(
        existing or discretize(middle, settings),
        head,
        channels.sensors,
        channels.types,
        ranges,
        request.tol,
    )
    return SweepContents(channels, fields, report, request.given, keys)
