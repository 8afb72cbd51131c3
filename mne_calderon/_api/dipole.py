"""Fit a dipole to each time point of an evoked response."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne import verbose
from mne.transforms import apply_trans
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from .._fields.dipole_model import DipoleModel
from .._fields.dipole_search import confidence_limits
from .._mne.arguments import CovarianceLike
from .._mne.fixed_dipole import fixed_dipole
from .._mne.matching import matching_picks
from .._mne.whitening import Rank, make_whitening
from .._runtime.messages import listed
from .._runtime.threads import parallel_map, use_threads
from .transfer import Transfer, contents_of

# MNE's rule: MEG hardly sees a radial moment; a third component this weak is dropped.
_SILENT_IN_MEG = 0.2
_STARTS, _STARTS_AMONG_CONTACTS = 4, 12  # each contact makes local optima around itself
_LIMITS = "vol", "depth", "long", "trans", "qlong", "qtrans"


class _Fit(NamedTuple):
    position: np.ndarray
    moment: np.ndarray
    prediction: np.ndarray
    n_components: int
    limits: dict[str, float]


@verbose
def fit_dipole(
    evoked: mne.Evoked,
    cov: CovarianceLike,
    transfer: Transfer,
    *,
    min_dist: float = 5.0,
    n_jobs: int | None = None,
    pos: ArrayLike | None = None,
    ori: ArrayLike | None = None,
    rank: Rank = None,
    tol: float = 5e-5,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Dipole | mne.DipoleFixed, mne.Evoked]:
    """Fit a dipole to each time point, as :func:`mne.fit_dipole` does.

    Parameters
    ----------
    evoked : mne.Evoked
        The data. Its good MEG, EEG and intracranial channels are used, of those types
        that the transfer has. Each type of electrode may have any common reference,
        or be bipolar (see `set_bipolar_reference`).
    cov : mne.Covariance | path-like
        The noise covariance, in any common reference.
    transfer : Transfer
        Made for the same sensors and references.
    min_dist : float
        The least distance from the vertices of the source compartment's surface, in
        millimetres, as in MNE.
    n_jobs : int | None
        The most cores to use; None for all that the process may use.
    pos : array-like, shape (3,) | None
        A fixed position in head coordinates, in metres.
    ori : array-like, shape (3,) | None
        A fixed unit orientation in head coordinates; it needs ``pos``.
    rank : None | "info" | "full" | dict
        The rank of the covariance, as in :func:`mne.compute_rank`.
    tol : float
        The step at which the search for a position stops, in metres.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    dipole : mne.Dipole | mne.DipoleFixed
        The second if both ``pos`` and ``ori`` are given. With a free position it has
        confidence limits, ``khi2`` and ``nfree``.
    residual : mne.Evoked
        The data less the dipole's field, with the projectors applied, and each type of
        electrode on its average reference.
    """
    _check_arguments(evoked, transfer, min_dist, pos, ori, tol)
    channels, fields, _, given = contents_of(transfer)
    picks = matching_picks(evoked.info, channels.info)
    data = evoked.data[picks]
    if not np.isfinite(data).all():
        raise ValueError(
            "The evoked data must be finite. Mark the faulty channels bad."
        )
    info = mne.pick_info(evoked.info, picks)
    whitener, projector, n_independent = make_whitening(info, cov, rank)
    row_of = {name: row for row, name in enumerate(transfer.ch_names)}
    has_meg = len(mne.pick_types(info, meg=True)) > 0
    with use_threads(n_jobs):
        model = DipoleModel(
            fields,
            given,
            [row_of[name] for name in info["ch_names"]],
            whitener,
            min_dist / 1000,
            _SILENT_IN_MEG if has_meg else 1e-6,
        )
        if pos is None:
            fits = _fit_freely(model, whitener @ data, channels.contacts, tol)
        else:
            direction = None if ori is None else np.asarray(ori, float) @ channels.axes
            fits = _fit_at(model, whitener @ data, channels.to_mri(pos), direction)

    misfit = data - np.column_stack([fit.prediction for fit in fits])
    power, khi2 = (np.sum((whitener @ x) ** 2, axis=0) for x in (data, misfit))
    if not power.all():
        warn(f"Zero field found at the times {listed(evoked.times[power == 0])} s.")
    goodness = 100 * np.divide(
        power - khi2, power, out=np.zeros_like(power), where=power > 0
    )
    residual = evoked.copy().apply_proj()
    residual.data[picks] = projector @ misfit
    logger.info(f"{len(fits)} time point(s) fitted")

    moments = np.array([fit.moment for fit in fits]) @ channels.axes.T
    if ori is not None:
        amplitudes = moments @ np.asarray(ori)
        return fixed_dipole(evoked, np.r_[pos, ori], amplitudes, goodness), residual
    amplitudes = np.linalg.norm(moments, axis=1)
    statistics: dict[str, Any] = {}
    if pos is None:
        statistics = dict(
            conf={key: np.array([fit.limits[key] for fit in fits]) for key in _LIMITS},
            khi2=khi2,
            nfree=n_independent - np.array([fit.n_components for fit in fits]),
        )
    dipole = mne.Dipole(
        evoked.times.copy(),
        apply_trans(channels.mri_head_t, np.array([fit.position for fit in fits])),
        amplitudes,
        moments / np.where(amplitudes > 0, amplitudes, 1)[:, None],
        goodness,
        evoked.comment,
        **statistics,
    )
    return dipole, residual


def _check_arguments(
    evoked: Any, transfer: Any, min_dist: float, pos: Any, ori: Any, tol: float
) -> None:
    if not isinstance(evoked, mne.Evoked):
        raise TypeError(f"evoked must be an mne.Evoked, got {type(evoked).__name__}.")
    if not isinstance(transfer, Transfer):
        raise TypeError(
            f"transfer must be a Transfer, got {type(transfer).__name__}. Make one "
            "with make_transfer(evoked.info, trans, bem)."
        )
    if not (min_dist >= 0 and tol > 0):
        raise ValueError(
            f"min_dist must be 0 or more and tol positive, got {min_dist} and {tol}."
        )
    if ori is not None and pos is None:
        raise ValueError("A fixed ori needs a fixed pos too.")
    for name, value in (("pos", pos), ("ori", ori)):
        if value is not None and np.shape(value) != (3,):
            raise ValueError(
                f"{name} must be None or have three elements, got {value}."
            )
    if ori is not None and not np.isclose(np.linalg.norm(ori), 1):
        raise ValueError(
            f"ori must be a unit vector, got length {np.linalg.norm(ori):g}."
        )


def _fit_freely(
    model: DipoleModel, data: np.ndarray, contacts: np.ndarray, tol: float
) -> list[_Fit]:
    guesses = model.guesses(contacts)
    n_starts = _STARTS_AMONG_CONTACTS if len(contacts) else _STARTS

    def fit(column: np.ndarray) -> _Fit:
        position = model.locate(column, guesses, n_starts, tol)
        (found,) = _fit_at(model, column[:, None], position[None], None)
        if not found.moment.any():
            return found
        return found._replace(
            limits=confidence_limits(model.gains, position, found.moment, model.center)
        )

    return parallel_map(fit, data.T, "Fitting")


def _fit_at(
    model: DipoleModel,
    data: np.ndarray,
    point: np.ndarray,
    direction: np.ndarray | None,
) -> list[_Fit]:
    """Fit the moment at one point, of shape (1, 3), to each column of whitened data."""
    if not model.allows(point)[0]:
        raise ValueError(
            "The fixed position is outside the source compartment, or nearer its "
            "surface than min_dist. pos is in metres and in head coordinates."
        )
    gain, subspaces = model.raw_gains(point)[0], model.subspaces(point)
    if direction is None:
        moments = [subspaces.moments(column)[0] for column in data.T]
    else:
        pattern = model.whitener @ gain @ direction
        moments = list(np.outer(pattern @ data / (pattern @ pattern), direction))
    n_components, no_limits = (
        int(np.isfinite(subspaces.strengths).sum()),
        dict.fromkeys(_LIMITS, 0.0),
    )
    return [_Fit(point[0], q, gain @ q, n_components, no_limits) for q in moments]
