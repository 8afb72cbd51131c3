"""Solve for sums of coils, of which most are weak, in place of the coils themselves.

Neighbouring coils see nearly the same field. After a singular value decomposition a few
sums hold most of it; the weak ones need fewer iterations, and the weakest none. Only
the volume currents come from the basis. The sources' own field is exact for each coil.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.bodies import outer_surface
from .._geometry.head import Head
from .._geometry.surface import Surface
from .._integrals.enclosure import enclosure_of
from .._integrals.unknowns import layout_of
from .._runtime.threads import chunks, parallel_map
from .._system.accuracy import SCHWARZ, Accuracy
from .._system.checked_solve import (
    LeftOut,
    RightHandSides,
    SensorSolutions,
    solve_checked,
)
from .._system.solvers import Discretization
from .coils import Coils
from .sensor_array import SensorArray
from .source_check import SourceCheck

_FEWEST_COILS = 64  # fewer have too little in common
_N_INNER, _N_OUTER = 600, 400  # samples around the sources, and on the skin
_OUTER_WEIGHT = 0.3  # the skull weakens what the scalp's currents do in the brain
# Of tol, for the samples' part that is not solved for. The worst source loses twice it.
_LEFT_OUT_SHARE = 0.05
# The strong sums are solved this much better than a coil is, since their errors and the
# weak ones' add up.
_STRONG_WEIGHT = 1.5
_COILS_PER_TASK, _ROWS_PER_TASK = 32, 2048


class FieldSamples:
    """A coil's field at points of a head: a cheap stand-in for its leadfield.

    Each point counts the same for the given sensors, and so does each type of channel.

    Attributes
    ----------
    coil_weights : ndarray, shape (n_coils,)
        How much each coil counts.
    """

    def __init__(self, head: Head, sensors: SensorArray, types: np.ndarray) -> None:
        surfaces = [enclosure_of(head, k).surface for k in head.sources_in]
        inner = [s.centroids[_spread(s, _N_INNER // len(surfaces))] for s in surfaces]
        skin = outer_surface(head)[0]
        outer = _spread(skin, _N_OUTER)
        self._points = np.vstack([*inner, skin.centroids[outer]])
        self._normals = _OUTER_WEIGHT * skin.normals[outer].T
        fields = sensors.coils.primary_field(self._points)
        self.coil_weights = coil_weights(sensors, types, fields[..., : -len(outer)])
        weighted = self.coil_weights[:, None, None] * fields
        self._sizes = np.linalg.norm(weighted, axis=(0, 1))

    def of(self, coils: Coils) -> np.ndarray:
        """Return the samples of any coils, shape (n_coils, n_samples)."""
        fields = coils.primary_field(self._points) / self._sizes
        inner, outer = np.split(fields, [-self._normals.shape[1]], axis=2)
        across = np.einsum("cdp,dp->cp", outer, self._normals)
        return np.hstack([inner.reshape(len(inner), -1), across])


def _spread(surface: Surface, count: int) -> np.ndarray:
    """Choose triangles evenly by area."""
    areas = np.cumsum(surface.areas[surface.tree.order])
    places = np.searchsorted(areas, areas[-1] * (np.arange(count) + 0.5) / count)
    return surface.tree.order[np.unique(places)]


def coil_weights(
    sensors: SensorArray, types: np.ndarray, fields: np.ndarray
) -> np.ndarray:
    """Weigh coils so that each type of channel has a unit norm of some fields."""
    sensors, types = sensors.by_kind(types)[0]
    channels = sensors.mixing @ fields.reshape(len(fields), -1)
    scales = np.empty(len(types))
    for kind in np.unique(types):
        scales[types == kind] = 1 / np.linalg.norm(channels[types == kind])
    return np.sqrt(sensors.mixing.power(2).T @ scales**2)


def potential_rows(head: Head) -> np.ndarray:
    """Return the rows of V, which are all that a coil reads."""
    rows = layout_of(head).vertex_rows
    return np.sort(rows[rows >= 0])


def readings(head: Head, coils: Coils, dtype: np.dtype) -> np.ndarray:
    """Return what reads each coil from V, shape (n_coils, n_potentials)."""
    rows = potential_rows(head)
    out = np.empty((coils.n_coils, len(rows)), dtype)

    def fill(part: slice) -> None:
        out[part] = coils.rows(head, part, dtype)[rows].T

    parallel_map(fill, chunks(coils.n_coils, _COILS_PER_TASK))
    return out


def product(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Multiply a tall matrix on all threads, in its own type; ``out`` may be itself."""
    b = b.astype(a.dtype)
    into = np.empty((len(a), b.shape[1]), a.dtype) if out is None else out

    def fill(rows: slice) -> None:
        into[rows] = a[rows] @ b

    parallel_map(fill, chunks(len(a), _ROWS_PER_TASK))
    return into


def n_needed(strengths: np.ndarray, allowed: float) -> int:
    """Count the singular values before a tail whose norm is allowed."""
    tails = np.sqrt(np.cumsum(strengths[::-1] ** 2))
    return max(int(np.sum(tails > allowed)), 1)


class CoilBasis(NamedTuple):
    """Sums of coils from the strongest down, and some coils in terms of them."""

    rows: np.ndarray  # (n_potentials, n_sums): what reads each from V
    coefficients: np.ndarray  # (n_coils, n_sums)
    weights: np.ndarray  # (n_sums,): how much each one's residual counts
    n_needed: int  # the rest are solved for only if the check asks for it


def solve_in_basis(
    discretization: Discretization,
    sensors: SensorArray,
    check: SourceCheck,
    basis: CoilBasis,
    accuracy: Accuracy,
) -> SensorSolutions:
    """Solve for the sums and then the electrodes, and check the sensors' leadfield."""
    head, n_sums = discretization.system.head, len(basis.weights)
    size, rows = discretization.system.size, potential_rows(head)
    of_coils, of_electrodes = np.split(check.mixtures, [sensors.coils.n_coils])
    mixtures = np.vstack([basis.coefficients.T @ of_coils, of_electrodes])

    def columns(part: slice, dtype: np.dtype) -> np.ndarray:
        sums = basis.rows[:, part]
        b = np.zeros((size, sums.shape[1]))
        b[rows] = sums
        electrodes = slice(max(part.start - n_sums, 0), max(part.stop - n_sums, 0))
        return np.hstack([b, sensors.electrodes.select(electrodes).rows(head)])

    weak = slice(basis.n_needed, n_sums)
    left_out = LeftOut(weak, np.zeros((size, mixtures.shape[1])))
    left_out.mixed[rows] = basis.rows[:, weak] @ mixtures[weak]
    sides = RightHandSides(
        columns, mixtures, check, n_sums, weights=basis.weights, left_out=left_out
    )
    return solve_checked(discretization, sides, accuracy)


def solve_sensors(
    discretization: Discretization,
    sensors: SensorArray,
    types: np.ndarray,
    accuracy: Accuracy,
) -> SensorSolutions:
    """Return a solution for each sensor; those of many coils come from a basis."""
    head, n = discretization.system.head, sensors.coils.n_coils
    check = SourceCheck(head, sensors, types)
    # The Calderon operator takes too few iterations for any to be saved.
    if n < _FEWEST_COILS or discretization.settings.preconditioner != SCHWARZ:
        return solve_checked(discretization, check.right_hand_sides(), accuracy)
    samples = FieldSamples(head, sensors, types)
    weights = samples.coil_weights[:, None]
    fields = weights * samples.of(sensors.coils)
    squares, sums = np.linalg.eigh(fields @ fields.T)
    strengths, sums = np.sqrt(np.abs(squares[::-1])), sums[:, ::-1]
    total, dtype = np.linalg.norm(strengths), discretization.system.dtype
    basis = CoilBasis(
        product(readings(head, sensors.coils, dtype).T, weights * sums),
        sums / weights,
        graded(strengths, total / np.sqrt(n)),
        n_needed(strengths, _LEFT_OUT_SHARE * accuracy.tol * total),
    )
    solved = solve_in_basis(discretization, sensors, check, basis, accuracy)
    for values in solved.x, solved.means:
        product(values[:, :n], basis.coefficients.T, out=values[:, :n])
    return solved


def graded(strengths: np.ndarray, usual: float) -> np.ndarray:
    """Weigh the residuals of sums, so that a weak one may err as a usual coil does."""
    return _STRONG_WEIGHT * np.clip(strengths / usual, np.finfo(np.float32).eps, 1)
