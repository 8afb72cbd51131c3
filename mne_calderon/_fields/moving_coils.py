"""Coils at many positions: the most unlike of those, and their mean field."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from .._runtime.threads import chunks, parallel_map
from .coil_basis import FieldSamples
from .coils import Coils

_MOST_CANDIDATES, _POSITIONS_AT_ONCE = 128, 256
# Of tol, for the samples' error in the mean. The worst source loses about as much.
_MEAN_SHARE = 0.08


def most_unlike(coils: Coils, moves: np.ndarray) -> Iterator[int]:
    """Yield the middle one of (n, 4, 4) moves, then each farthest from those before."""
    points = np.column_stack([coils.points, np.ones(len(coils.points))])
    # Distances between these rows are those by which the coils' points move.
    places = (moves[:, :3] @ np.linalg.qr(points)[1].T).reshape(len(moves), -1)
    chosen = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
    gaps = np.full(len(moves), np.inf)
    while gaps[chosen] > 0:
        yield int(chosen)
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen], axis=1))
        chosen = gaps.argmax()


def mean_coils(
    coils: Coils,
    moves: np.ndarray,
    shares: np.ndarray,
    samples: FieldSamples,
    tol: float,
) -> Coils:
    """Return coils that read the mean over (n, 4, 4) moves, with shares that sum to 1.

    A coil's field changes smoothly as it moves, so a few of its positions, with weights
    of its own, have the mean of them all. Where none are found, all are kept.
    """
    candidates = np.fromiter(islice(most_unlike(coils, moves), _MOST_CANDIDATES), int)
    usual = np.linalg.norm(
        samples.coil_weights[:, None] * samples.of(coils.at(moves[:1]))
    )
    limits = _MEAN_SHARE * tol * usual / np.sqrt(coils.n_coils) / samples.coil_weights

    def averaged(k: int) -> tuple[np.ndarray, np.ndarray]:
        coil, parts = coils.select(k), chunks(len(moves), _POSITIONS_AT_ONCE)
        fields = samples.of(coil.at(moves[candidates]))
        if len(candidates) == len(moves):
            mean = shares[candidates] @ fields
        else:
            mean = np.sum([shares[p] @ samples.of(coil.at(moves[p])) for p in parts], 0)
        kept, weights = _few_rows(fields, mean, limits[k])
        chosen = moves[candidates[kept]]
        if not np.linalg.norm(weights @ fields[kept] - mean) <= limits[k]:
            chosen, weights = moves, shares
        _, points, normals = coil.at(chosen)
        return points, weights.repeat(len(coil.points))[:, None] * normals

    found = parallel_map(averaged, range(coils.n_coils), "Averaging")
    points, normals = zip(*found, strict=True)
    start = np.cumsum([0, *map(len, points)])
    return Coils(start, np.vstack(points), np.vstack(normals))


def _few_rows(
    rows: np.ndarray, target: np.ndarray, allowed: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a target with the first pivots of a Cholesky factorisation that suffice."""
    factor, pivots, rank, _ = dpstrf(rows @ rows.T, lower=True)
    pivots = pivots[:rank] - 1
    steps = solve_triangular(factor[:rank, :rank], rows[pivots] @ target, lower=True)
    left = target @ target - np.cumsum(steps**2)
    n = min(int(np.sum(left > allowed**2)) + 1, rank)
    return pivots[:n], solve_triangular(factor[:n, :n], steps[:n], "T", lower=True)
