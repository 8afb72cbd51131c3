"""Fit a dipole to each time point of an evoked response."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from numpy.typing import ArrayLike

from .._api.solution import BemLike
from .._api.transfer import Transfer, make_transfer
from .._mne import private
from .._mne.arguments import CovarianceLike, TransLike, is_sphere, sphere_options
from .._runtime.messages import listed, warn
from .._runtime.signatures import verbose
from .._runtime.threads import parallel_map, use_threads
from .._sensors.channels import intracranial_names, without_bads
from .._sensors.frames import scale_of
from .._sensors.matching import is_same_transform
from .data import Rank, prepare_fit, require_evoked
from .dipole_search import SILENT_IN_MEG, DipoleModel, confidence_limits

# The confidence limits, and the power of length in each.
_LIMITS = dict(vol=3, depth=1, long=1, trans=1, qlong=1, qtrans=1)

# What describes the time course too. The rest is about the sensors or the subject.
_INHERITED = (
    "highpass",
    "lowpass",
    "line_freq",
    "meas_date",
    "utc_offset",
    "meas_id",
    "file_id",
    "proc_history",
    "dev_head_t",
    "ctf_head_t",
    "dev_ctf_t",
)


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
    bem: BemLike | Transfer,
    trans: TransLike = None,
    min_dist: float = 5.0,
    n_jobs: int | None = None,
    pos: ArrayLike | None = None,
    ori: ArrayLike | None = None,
    rank: Rank = None,
    accuracy: str = "normal",
    tol: float = 5e-5,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Dipole | mne.DipoleFixed, mne.Evoked]:
    """Fit a dipole to each time point, as :func:`mne.fit_dipole` does.

    Parameters
    ----------
    evoked : mne.Evoked
        The data. Its good MEG, EEG and intracranial channels are used; with a transfer,
        those of its types. Each type of electrode may have any common reference, or be
        bipolar (see `set_bipolar_reference`).
    cov : mne.Covariance | path-like
        The noise covariance, in any common reference.
    bem : list | ConductorModel | path-like | HeadModel | BemSolution | Transfer
        The head, as for `make_forward_solution`; a sphere model is handed to MNE. Or a
        transfer for the same sensors and references, which saves the solve.
    trans : mne.Transform | path-like | "fsaverage" | None
        The transform between head and MRI coordinates. As in MNE, surfaces need one. A
        sphere model needs none, and a transfer has its own.
    min_dist : float
        The least distance from the vertices of the source compartment's surface, in
        millimetres, as in MNE. In a head from an MRI, it is the distance to the skull.
    %(n_jobs)s
    pos : array-like, shape (3,) | None
        A fixed position in head coordinates, in metres.
    ori : array-like, shape (3,) | None
        A fixed unit orientation in head coordinates; it needs ``pos``.
    rank : None | "info" | "full" | dict
        The rank of the covariance, as in :func:`mne.compute_rank`.
    accuracy : "normal" | "accurate"
        MNE's choice of coil definitions, for a sphere model. With any other head the
        accurate ones are used.
    tol : float
        The step at which the search for a position stops, in metres.
    %(verbose)s

    Returns
    -------
    dipole : mne.Dipole | mne.DipoleFixed
        The second if both ``pos`` and ``ori`` are given. With a free position it has
        confidence limits, ``khi2`` and ``nfree``.
    residual : mne.Evoked
        The data less the dipole's field, with the projectors applied, and each type of
        electrode on its average reference.
    """
    _check_arguments(evoked, min_dist, pos, ori, accuracy, tol)
    if is_sphere(bem):
        sphere_options(private.fit_dipole)
        return private.fit_dipole(
            evoked, cov, bem, trans, min_dist, n_jobs, pos, ori, rank, accuracy, tol
        )
    cov = private.as_covariance(cov)  # a wrong path fails before the solve
    transfer = _as_transfer(bem, evoked.info, trans, n_jobs)
    channels, fields = transfer._solved.channels, transfer._solved.fields
    scale = scale_of(channels.mri_head_t)
    prepared = prepare_fit(evoked, cov, rank, channels)
    data, picks, rows, _, (whitener, projector, n_independent) = prepared
    silent_below = SILENT_IN_MEG if prepared.is_meg.any() else 1e-6
    with use_threads(n_jobs):
        depth = min_dist / 1000 / scale
        model = DipoleModel(
            fields, transfer._solved.given, rows, whitener, depth, silent_below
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

    moments = np.array([fit.moment for fit in fits]) @ np.linalg.inv(channels.axes)
    if ori is not None:
        amplitudes = moments @ np.asarray(ori)
        return fixed_dipole(evoked, np.r_[pos, ori], amplitudes, goodness), residual
    amplitudes = np.linalg.norm(moments, axis=1)
    statistics: dict[str, Any] = {}
    if pos is None:
        statistics = dict(
            conf={
                key: scale**power * np.array([fit.limits[key] for fit in fits])
                for key, power in _LIMITS.items()
            },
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


def _as_transfer(
    bem: BemLike | Transfer, info: mne.Info, trans: TransLike, n_jobs: int | None
) -> Transfer:
    if isinstance(bem, Transfer):
        own = bem._solved.channels.mri_head_t
        given = own if trans is None else private.mri_to_head(trans)[0]
        if not is_same_transform(given, own):
            raise ValueError(
                "The transfer was made with another trans. Leave trans out, or make "
                "the transfer with this one."
            )
        return bem
    if trans is None:
        raise ValueError(
            "trans is None, but only a sphere model and the result of make_transfer do "
            'without one. Pass the coregistration, or mne.Transform("head", "mri") if '
            "the two frames are the same."
        )
    info = without_bads(info)
    ieeg = bool(intracranial_names(info))
    # MNE's fit does not look for sensors inside the head at all.
    return make_transfer(info, trans, bem, n_jobs=n_jobs, on_inside="warn", ieeg=ieeg)


def _check_arguments(
    evoked: mne.Evoked,
    min_dist: float,
    pos: ArrayLike | None,
    ori: ArrayLike | None,
    accuracy: str,
    tol: float,
) -> None:
    require_evoked(evoked)
    if accuracy not in ("normal", "accurate"):
        raise ValueError(f'accuracy must be "normal" or "accurate", got {accuracy!r}.')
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
    if ori is not None and not np.isclose(length := np.linalg.norm(np.array(ori)), 1):
        raise ValueError(f"ori must be a unit vector, got length {length:g}.")


def _fit_freely(
    model: DipoleModel, data: np.ndarray, contacts: np.ndarray, tol: float
) -> list[_Fit]:
    guesses = model.guesses(contacts)

    def fit(column: np.ndarray) -> _Fit:
        position = model.locate(column, guesses, tol)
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
    n_components = int(np.isfinite(subspaces.strengths).sum())
    no_limits = dict.fromkeys(_LIMITS, 0.0)
    return [_Fit(point[0], q, gain @ q, n_components, no_limits) for q in moments]


def fixed_dipole(
    evoked: mne.Evoked, place: np.ndarray, amplitudes: np.ndarray, goodness: np.ndarray
) -> mne.DipoleFixed:
    """Return the dipole with a position and an orientation, ``place`` of shape (6,)."""
    recorded = evoked.info.copy()
    info = private.with_entries(
        mne.create_info(["dip 01", "goodness"], recorded["sfreq"], ["dipole", "gof"]),
        **{key: recorded[key] for key in _INHERITED if key in recorded},
    )
    info["chs"][0].update(
        loc=np.r_[place, np.zeros(6)],
        unit=FIFF.FIFF_UNIT_AM,
        coil_type=FIFF.FIFFV_COIL_DIPOLE,
    )
    return private.make_fixed_dipole(evoked, info, np.array([amplitudes, goodness]))
