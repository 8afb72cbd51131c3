"""How far a dipole fit moves when the conductivities are not known."""

from dataclasses import dataclass
from itertools import product

import mne
import numpy as np

from .._api.transfer import Transfer
from .._mne import private
from .._mne.arguments import CovarianceLike
from .._runtime.signatures import verbose
from .._sweep.ranges import Key
from .._sweep.sweep import Sweep, open_sweep, own_values, solved_at
from .data import Rank
from .dipole import fit_dipole

_VALUES_PER_RANGE = {1: 7, 2: 3, 3: 2}  # by the number of ranges


@dataclass(frozen=True, eq=False, repr=False)
class DipoleSpread:
    """The result of `dipole_spread`: n fits of the same data.

    Attributes
    ----------
    conductivity : dict
        By swept compartment, its value in each fit, shape (n,), in S/m. The first fit
        has the head's own, or the nearest within the ranges.
    dipoles : list of mne.Dipole
        The fits.
    """

    conductivity: dict[Key, np.ndarray]
    dipoles: list[mne.Dipole]

    @property
    def shifts(self) -> np.ndarray:
        """The distance of each fit from the first, shape (n, n_times), in metres."""
        positions = np.array([dipole.pos for dipole in self.dipoles])
        return np.linalg.norm(positions - positions[0], axis=2)

    @property
    def distance(self) -> np.ndarray:
        """The largest distance between any two fits, shape (n_times,), in metres."""
        positions = np.array([dipole.pos for dipole in self.dipoles])
        return np.linalg.norm(positions[:, None] - positions, axis=3).max(axis=(0, 1))

    def __repr__(self) -> str:
        return (
            f"<DipoleSpread | {len(self.dipoles)} fits, up to "
            f"{1e3 * self.distance.max():.1f} mm apart>"
        )


@verbose
def dipole_spread(
    evoked: mne.Evoked,
    cov: CovarianceLike,
    sweep: Sweep,
    *,
    min_dist: float = 5.0,
    rank: Rank = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> DipoleSpread:
    """Fit a dipole to each time point at conductivities all over a sweep's ranges.

    Parameters
    ----------
    evoked, cov
        As in `fit_dipole`. Crop the response first: it is fitted about ten times.
    sweep : Sweep
        For the same channels.
    min_dist, rank, n_jobs, verbose
        As in `fit_dipole`.

    Returns
    -------
    spread : DipoleSpread
        The fits at the head's own values, and on a grid that has the ranges' ends.

    See Also
    --------
    make_sweep, plot_dipole_spread
    """
    fields = open_sweep(sweep).fields
    keys = fields.ranges.keys
    cov = private.as_covariance(cov)
    steps = np.linspace(-1, 1, _VALUES_PER_RANGE[len(keys)])
    grid = fields.ranges.values_at(np.array(list(product(steps, repeat=len(keys)))))
    values = np.vstack([own_values(sweep), grid])
    dipoles = [
        fit_dipole(
            evoked,
            cov,
            Transfer(solved_at(sweep, row)),
            min_dist=min_dist,
            n_jobs=n_jobs,
            rank=rank,
        )[0]
        for row in values
    ]
    return DipoleSpread(dict(zip(keys, values.T, strict=True)), dipoles)
