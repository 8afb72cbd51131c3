"""A robust fit of digitised points to a scalp, and its error.

Each point's gap to the skin is the sum of a height for its kind, the hair, a smooth
field for what is wrong with the scalp itself, and noise with Student's tails. The sizes
of the field and of the noise are estimated with the fit, by MacKay's evidence method,
so that a poor scalp gives a large error though the points are many.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from .digitisation import Digitisation
from .scalp import Scalp

# The mean and the standard deviation of each height over the skin, in metres.
_HEIGHTS = {
    FIFF.FIFFV_POINT_EEG: (2e-3, 5e-3),
    FIFF.FIFFV_POINT_HPI: (2e-3, 3e-3),
    FIFF.FIFFV_POINT_EXTRA: (0.0, 2e-3),
}
_HAIR = 1e-3, 1.5e-3
_USUAL_NOISE, _NOISE_WEIGHT = 1.5e-3, 4  # it counts for so many points
_USUAL_FIELD, _FIELD_WEIGHT = 1e-3, 1
_FIELD_WIDTH, _N_MODES = 0.04, 40
_TAILS = 4  # Student's degrees of freedom
_OUTLIER = 3.5  # standard deviations
_SEARCH_NOISE, _SEARCH_NOISE_OF_FACE = 2e-3, 10e-3
_MOST_ASTRAY = 1 / 3  # of the points on a face that is the person's own
_MOST_POINTS, _MOST_IN_SEARCH = 500, 150
_MOST_STEPS = 100
_CONVERGED, _CONVERGED_IN_SEARCH = 2e-5, 2e-4  # metres
_ELSEWHERE = 0.01  # metres, to another minimum of the cost


class Anchors(NamedTuple):
    """Three points whose places in the MRI are known roughly, such as the fiducials."""

    points: np.ndarray  # (3, 3), in head coordinates
    targets: np.ndarray  # (3, 3)
    covariance: np.ndarray  # (9, 9)


class Fit(NamedTuple):
    """Where digitised points lie best on a scalp."""

    to_mri: np.ndarray  # (4, 4)
    error: float  # metres: the expected distance of the brain from its true place
    height: float  # the points' median height over the skin
    misfit: float  # their median distance from that height
    n_outliers: int
    has_other_face: bool  # whether the points on the face had to be left out


class _Solution(NamedTuple):
    to_mri: np.ndarray
    cost: float
    covariance: np.ndarray  # (6, 6), of a turn about the brain's centre and a shift
    gaps: np.ndarray  # (n,), in metres over the skin
    residuals: np.ndarray  # (n,): what the model leaves of them
    spreads: np.ndarray  # (n,): the standard deviation that is expected of each


def fit_to_scalp(
    points: Digitisation, scalp: Scalp, anchors: Anchors, starts: Iterable[np.ndarray]
) -> Fit:
    """Search from each 4 x 4 start, and refine the best on the skin that is real."""
    few = _thinned(points, _MOST_IN_SEARCH)
    found = sorted(
        (_solve(few, scalp, anchors, s) for s in starts), key=lambda s: s.cost
    )
    points, best = _thinned(points, _MOST_POINTS), found[0]

    # The vault first: a face may have been cut off, blurred or too dark to see.
    moved = apply_affine(best.to_mri, points.points)
    real = ~scalp.is_guessed(scalp.nearest(moved)[0])
    face = real & _is_on_face(scalp, moved)
    best = _solve(points, scalp, anchors, best.to_mri, real & ~face)
    astray = np.abs(best.residuals) > _OUTLIER * best.spreads
    has_other_face = astray[face].sum() > max(1, _MOST_ASTRAY * face.sum())
    used = real & ~face if has_other_face else real & ~(face & astray)
    best = _solve(points, scalp, anchors, best.to_mri, used)

    brain = scalp.brain
    slopes = _motion(brain - brain.mean(axis=0))
    variance = np.median(np.einsum("nij,jk,nik->n", slopes, best.covariance, slopes))
    apart = np.array([shift(found[0].to_mri, other.to_mri, brain) for other in found])
    if len(rivals := np.flatnonzero(apart > _ELSEWHERE)):
        odds = np.exp(found[0].cost - found[rivals[0]].cost)
        variance += odds / (1 + odds) * apart[rivals[0]] ** 2
    gaps = best.gaps[used] if used.any() else np.zeros(1)
    return Fit(
        best.to_mri,
        float(np.sqrt(variance)),
        float(np.median(gaps)),
        float(np.median(np.abs(gaps - np.median(gaps)))),
        int(np.sum(used & (np.abs(best.residuals) > _OUTLIER * best.spreads))),
        bool(has_other_face),
    )


def shift(first: np.ndarray, second: np.ndarray, brain: np.ndarray) -> float:
    """Return how far apart two transforms to the MRI put the brain, in the median."""
    moved = apply_affine(second @ np.linalg.inv(first), brain)
    return float(np.median(np.linalg.norm(moved - brain, axis=1)))


def matched(points: np.ndarray, targets: np.ndarray, scale: bool = False) -> np.ndarray:
    """Return the rotation and shift, as 4 x 4, that take points nearest to targets."""
    ours, theirs = points - points.mean(axis=0), targets - targets.mean(axis=0)
    u, _, vt = np.linalg.svd(theirs.T @ ours)
    linear = u * [1, 1, np.sign(np.linalg.det(u @ vt))] @ vt
    if scale:
        linear *= np.linalg.norm(theirs) / np.linalg.norm(ours)
    return from_matvec(linear, targets.mean(axis=0) - linear @ points.mean(axis=0))


def turned(to_mri: np.ndarray, turn: Iterable[float], centre: np.ndarray) -> np.ndarray:
    """Follow a transform by a turn, as a rotation vector, about a point of the MRI."""
    linear = Rotation.from_rotvec(np.array(turn)).as_matrix()
    return from_matvec(linear, centre - linear @ centre) @ to_mri


def _thinned(points: Digitisation, most: int) -> Digitisation:
    """Keep points evenly from a scanner's thousands."""
    n = len(points.points)
    return points.select(np.sort(np.random.default_rng(0).permutation(n)[:most]))


def _is_on_face(scalp: Scalp, points: np.ndarray) -> np.ndarray:
    """Mark what the programs that deface a scan may remove, with the brows."""
    _, ahead, above = apply_affine(scalp.to_mni, points).T
    return (ahead > 0) & (above < np.interp(ahead, [0.02, 0.07], [-0.035, 0.0]))


def _hairiness(scalp: Scalp, points: np.ndarray) -> np.ndarray:
    """Return 1 above a line from the forehead's top to the nape, and 0 below it."""
    _, ahead, above = apply_affine(scalp.to_mni, points).T
    hairline = np.interp(ahead, [-0.08, -0.03, 0.03, 0.07], [-0.07, -0.01, -0.01, 0.04])
    return np.clip(0.5 + (above - hairline) / 0.02, 0, 1)


def _field_modes(points: np.ndarray) -> np.ndarray:
    """Return the leading modes of a smooth field of unit variance, shape (n, k)."""
    correlation = np.exp(-cdist(points, points, "sqeuclidean") / (2 * _FIELD_WIDTH**2))
    variances, modes = np.linalg.eigh(correlation)
    return (modes * np.sqrt(np.maximum(variances, 0)))[:, -_N_MODES:]


def _motion(offsets: np.ndarray) -> np.ndarray:
    """Return how a small turn and shift move each point, shape (n, 3, 6)."""
    turns = np.cross(np.eye(3), offsets[:, None]).transpose(0, 2, 1)
    return np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape)], axis=2)


def _solve(
    digitised: Digitisation,
    scalp: Scalp,
    anchors: Anchors,
    to_mri: np.ndarray,
    used: np.ndarray | None = None,
) -> _Solution:
    """Take Gauss-Newton steps, with new weights for each, until they are small.

    With no points marked ``used`` it is a search, whose costs can be compared: the
    noise is fixed, and large on the face, and there is no field.
    """
    points, centre = digitised.points, scalp.brain.mean(axis=0)
    hair = _hairiness(scalp, apply_affine(to_mri, points))
    heights = np.column_stack([*(digitised.kinds == kind for kind in _HEIGHTS), hair])
    means, deviations = np.array([*_HEIGHTS.values(), _HAIR]).T
    modes = np.zeros((len(points), 0)) if used is None else _field_modes(points)
    basis, first_mode = np.hstack([heights, modes]), 6 + len(means)
    whiten = np.linalg.inv(np.linalg.cholesky(anchors.covariance))
    noise, field, offsets = _USUAL_NOISE, _USUAL_FIELD, np.zeros(basis.shape[1])

    for step in range(_MOST_STEPS):
        moved, held = (apply_affine(to_mri, p) for p in (points, anchors.points))
        feet, normals = scalp.nearest(moved)
        gaps = np.sum((moved - feet) * normals, axis=1)
        gaps = np.copysign(np.linalg.norm(moved - feet, axis=1), gaps) - heights @ means
        residuals = gaps - basis @ offsets
        if used is None:
            doubtful = _is_on_face(scalp, moved) | scalp.is_guessed(feet)
            scales = np.where(doubtful, _SEARCH_NOISE_OF_FACE, _SEARCH_NOISE)
        else:
            scales = np.where(used, noise, np.inf)
        squares = (residuals / scales) ** 2
        weights = (_TAILS + 1) / (_TAILS + squares) / scales**2
        pulls = whiten @ (held - anchors.targets).ravel()
        trust = (_TAILS + 9) / (_TAILS + pulls @ pulls)  # a fiducial may be a slip

        slopes = np.einsum("nd,ndk->nk", normals, _motion(moved - centre))
        design = np.hstack([slopes, -basis])
        levers = whiten @ _motion(held - centre).reshape(9, 6)
        priors = np.append(deviations, np.full(modes.shape[1], field)) ** -2.0
        precision = design.T * weights @ design + np.diag(
            np.append(np.zeros(6), priors)
        )
        precision[:6, :6] += trust * levers.T @ levers
        force = design.T @ (weights * gaps)
        force[:6] += trust * levers.T @ pulls
        covariance = np.linalg.inv(precision)
        solution = -covariance @ force

        # The nearest points jump between triangles, and full steps may go to and fro.
        move, offsets = solution[:6] / (1 + step // 10), solution[6:]
        to_mri = turned(to_mri, move[:3], centre)
        to_mri[:3, 3] += move[3:]
        doubts = np.sum(design @ covariance * design, axis=1)
        before = noise
        if used is not None:
            freedom = used.sum() - weights @ doubts + _NOISE_WEIGHT
            power = noise**2 * weights @ (gaps + design @ solution) ** 2
            noise = np.sqrt((power + _NOISE_WEIGHT * _USUAL_NOISE**2) / freedom)
            freedom = np.sum(1 - np.diag(covariance)[first_mode:] / field**2)
            power = np.sum(solution[first_mode:] ** 2) + _FIELD_WEIGHT * _USUAL_FIELD**2
            field = np.sqrt(power / (freedom + _FIELD_WEIGHT))
        turn, step_length = np.linalg.norm(move.reshape(2, 3), axis=1)
        least = _CONVERGED_IN_SEARCH if used is None else _CONVERGED
        if max(0.1 * turn, step_length, abs(noise - before)) < least:
            break

    cost = (_TAILS + 1) * np.log1p(squares / _TAILS).sum() + priors @ offsets**2
    cost += (_TAILS + 9) * np.log1p(pulls @ pulls / _TAILS)
    spreads = np.sqrt(noise**2 + doubts)
    return _Solution(
        to_mri, cost / 2, covariance[:6, :6], gaps + heights @ means, residuals, spreads
    )
