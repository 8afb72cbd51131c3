"""Fit conductivities, with a dipole, to an evoked response."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger

from .._fields.source_rules import rule_of
from .._mne import private
from .._mne.arguments import CovarianceLike
from .._runtime.messages import warn
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._sensors.channels import Channels
from .._sensors.frames import scale_of
from .._sweep.ranges import Key
from .._sweep.sweep import Sweep, open_sweep
from .conductivity_search import Candidate, JointSearch
from .data import Rank, prepare_fit, require_evoked
from .dipole_search import SILENT_IN_MEG, DipoleModel
from .doubts import Residuals, channel_doubts, fit_doubts, range_doubts

_AT_LIMIT = 2e-4  # metres from min_dist


@dataclass(frozen=True, eq=False, repr=False)
class ConductivityFit:
    """The result of `fit_conductivity`. Its dicts have the keys of the sweep's ranges.

    Attributes
    ----------
    conductivity : dict
        The best values, in S/m, as `Sweep.at` takes them.
    interval : dict
        The 95% interval of each, (low, high) in S/m. It allows for noise, but not for
        errors of the anatomy or of the other conductivities. If the channels or the
        dipole are in doubt, it is the whole range.
    dipole : mne.Dipole
        With one position and one axis at all times of the window.
    curve : dict
        For each, an array of shape (2, n): conductivities in S/m, and the least misfit
        that each allows, in percent of the whitened topography's power.
    doubts : tuple of str
        Why the data cannot tell; empty if they can.
    """

    conductivity: dict[Key, float]
    interval: dict[Key, tuple[float, float]]
    dipole: mne.Dipole
    curve: dict[Key, np.ndarray]
    doubts: tuple[str, ...]

    @property
    def reliable(self) -> bool:
        """Whether there are no doubts."""
        return not self.doubts

    def __repr__(self) -> str:
        values = ", ".join(
            f"{key!r}: {self.conductivity[key]:.3g} ({low:.3g} to {high:.3g})"
            for key, (low, high) in self.interval.items()
        )
        verdict = "" if self.reliable else ", NOT reliable"
        return f"<ConductivityFit | {values} S/m{verdict}>"


@verbose
def fit_conductivity(
    evoked: mne.Evoked,
    cov: CovarianceLike,
    sweep: Sweep,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    min_dist: float = 5.0,
    rank: Rank = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> ConductivityFit:
    """Fit one dipole and a sweep's conductivities together.

    MEG, or intracranial contacts, tell where the source is and how strong. What reaches
    the scalp of it then tells the conductivities. A warning says when the data cannot.

    Parameters
    ----------
    evoked : mne.Evoked
        A response with one dominant source, such as the somatosensory P20/N20, at EEG
        electrodes and at MEG or intracranial channels. References are as in
        `fit_dipole`. Leave faulty channels marked bad, and do not interpolate them.
    cov : mne.Covariance | path-like
        The noise covariance.
    sweep : Sweep
        For the same channels.
    tmin, tmax : float | None
        The window, in seconds; None for the start or the end of the response. The
        source must keep its position and its axis in it.
    min_dist, rank, n_jobs, verbose
        As in `fit_dipole`.

    Returns
    -------
    fit : ConductivityFit
        Look at its ``reliable`` and its ``doubts`` before you use its values.

    See Also
    --------
    make_sweep, plot_conductivity_fit
    """
    require_evoked(evoked)
    solved = open_sweep(sweep)
    channels, fields, given = solved.channels, solved.fields, solved.given
    keys = fields.ranges.keys
    if not min_dist >= 0:
        raise ValueError(f"min_dist must be 0 or more, got {min_dist}.")
    evoked = evoked.copy().crop(tmin, tmax)
    data = prepare_fit(evoked, private.as_covariance(cov), rank, channels)
    whitener, projector, n_independent = data.whitening
    whitened = whitener @ data.values
    if not whitened.any():
        raise ValueError("The data are zero in this window. Choose another.")
    # One topography, so that no interval needs the noise's correlation over time.
    topography = np.linalg.svd(whitened, full_matrices=False)[0][:, 0]
    ranges, depth = fields.ranges, min_dist / 1000 / scale_of(channels.mri_head_t)

    def model_at(setting: np.ndarray) -> DipoleModel:
        silent = SILENT_IN_MEG if data.is_meg.all() else 1e-6
        at = fields.at(ranges.values_at(setting))
        return DipoleModel(at, given, data.rows, whitener, depth, silent)

    with use_threads(n_jobs):
        search = JointSearch(fields, model_at, topography, n_independent)
        best, profiles = search.run(channels.contacts)
        values, slopes = search.linearized(best)

    at_limit = rule_of(given).too_near(best.position[None], depth + _AT_LIMIT)[0]
    doubts = fit_doubts(best, topography, data.types, bool(at_limit))
    residuals = Residuals(
        best.residual, slopes, whitener, projector @ values, data.types
    )
    names = [evoked.ch_names[pick] for pick in data.picks]
    doubts += channel_doubts(best, residuals, data.types, names, bool(doubts))
    settings = np.array([(-1, 1) if doubts else p.interval for p in profiles])
    doubts += range_doubts(keys, best, profiles)
    intervals = ranges.values_at(settings.T).T.tolist()
    curves = [
        np.array([ranges.values_at(p.settings[:, None])[:, k], 100 * p.misfits])
        for k, p in enumerate(profiles)
    ]
    fit = ConductivityFit(
        dict(zip(keys, ranges.values_at(best.setting).tolist(), strict=True)),
        {key: (low, high) for key, (low, high) in zip(keys, intervals, strict=True)},
        _dipole(best, whitened, evoked, channels),
        dict(zip(keys, curves, strict=True)),
        tuple(doubts),
    )
    logger.info(f"Fitted {fit}")
    if doubts:
        warn(f"These data cannot tell the conductivity. {' '.join(doubts)}")
    return fit


def _dipole(
    best: Candidate, whitened: np.ndarray, evoked: mne.Evoked, channels: Channels
) -> mne.Dipole:
    pattern = best.gain @ best.moment
    course = pattern @ whitened / (pattern @ pattern)
    power = np.sum(whitened**2, axis=0)
    explained = course**2 * (pattern @ pattern)
    moment = best.moment @ np.linalg.inv(channels.axes)
    return mne.Dipole(
        evoked.times.copy(),
        np.tile(apply_trans(channels.mri_head_t, best.position), (len(course), 1)),
        np.abs(course) * np.linalg.norm(moment),
        np.outer(np.where(course < 0, -1, 1), moment / np.linalg.norm(moment)),
        100 * explained / np.where(power > 0, power, 1),
        evoked.comment,
    )
