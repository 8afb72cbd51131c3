"""What an error does to each source's leadfield: the solver's, and the mesh's."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head, locate
from .._geometry.queries import project
from .._geometry.surface import Surface
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import enclosure_of
from .._runtime.threads import chunks, parallel_map
from .._system.accuracy import policy_of
from .._system.checked_solve import RightHandSides
from .sensor_array import SensorArray

_N_MIXTURES = 16
_N_PROBES = 24  # for each type of channel
_N_SPREAD = 128
_SILENT = 1e-2  # times the median source: no source is judged on a smaller scale

Probes = dict[int, np.ndarray]  # (n, 3) points, by compartment

# Halving the triangles quarters the error, so two levels differ by 3/4 of it.
_ERROR_PER_DIFFERENCE = 4 / 3


class Effects(NamedTuple):
    """The norms of some sources' leadfields and of their errors, (n_types, n)."""

    sizes: np.ndarray
    misses: np.ndarray

    def worst(self) -> np.ndarray:
        """Return the largest relative error of each type."""
        worst = np.zeros(len(self.sizes))
        for k, (sizes, misses) in enumerate(zip(*self, strict=True)):
            if sizes.any():
                floor = _SILENT * np.median(sizes[sizes > 0])
                worst[k] = np.max(misses / np.maximum(sizes, floor))
        return worst


class SourceCheck:
    """Random sums of each type's channels, which keep the norm of a source's leadfield.

    Attributes
    ----------
    mixtures : ndarray, shape (n_sensors, 16)
        Those sums, in terms of the sensors.
    """

    def __init__(self, head: Head, sensors: SensorArray, types: np.ndarray) -> None:
        self._head, self._sensors = head, sensors
        self._enclosures = {k: enclosure_of(head, k) for k in head.sources_in}
        kinds = np.unique(types)
        self._columns = np.array_split(np.arange(_N_MIXTURES), len(kinds))
        random = np.random.default_rng(0)
        weights = np.zeros((len(types), _N_MIXTURES))
        for kind, columns in zip(kinds, self._columns, strict=True):
            rows = np.flatnonzero(types == kind)
            draws = random.standard_normal((len(rows), len(columns)))
            if kind == "eeg" and len(rows) > 1:  # on the average reference
                draws -= draws.mean(axis=0)
            weights[np.ix_(rows, columns)] = draws
        self.mixtures = sensors.mixing.T @ weights

    def __call__(self, x: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return, for each mixture, the largest relative error of its type."""
        worst = [
            self.effects({k: self._worst_probes(k, x, errors)}, x, errors).worst()
            for k in self._enclosures
        ]
        return np.repeat(np.max(worst, axis=0), list(map(len, self._columns)))

    def right_hand_sides(self, start: np.ndarray | None = None) -> RightHandSides:
        """Return what `solve_checked` needs of the sensors, with this as its check."""
        rows = partial(self._sensors.rows, self._head)
        n_coils = self._sensors.coils.n_coils
        return RightHandSides(rows, self.mixtures, self, n_coils, start)

    def effects(self, probes: Probes, x: np.ndarray, errors: np.ndarray) -> Effects:
        """Measure the mixtures' x, and its error, at some sources."""
        parts = [np.zeros((2, len(self._columns), 0))]
        for compartment, points in probes.items():
            parts += self._norms(compartment, points, x, errors)
        return Effects(*np.concatenate(parts, axis=2))

    def spread_probes(self, count: int = _N_SPREAD) -> Probes:
        """Return sources all along the boundaries, and at all depths under them."""
        probes = {}
        for compartment, enclosure in self._enclosures.items():
            surface = enclosure.surface
            triangles = surface.tree.order[:: surface.n_triangles // count + 1]
            probes[compartment] = np.vstack(
                [
                    self._under(compartment, surface, triangles),
                    self._deep(compartment, surface, triangles[::2]),
                ]
            )
        return probes

    def _norms(
        self, compartment: int, points: np.ndarray, x: np.ndarray, errors: np.ndarray
    ) -> list[np.ndarray]:
        """Return, for parts of the points, both norms by type: (2, n_types, n)."""
        terms = DipoleTerms(self._enclosures[compartment])
        left = np.hstack([x[terms.rows], errors[terms.rows]])
        seen = np.array([self._seen(points, columns) for columns in self._columns])

        def measure(part: slice) -> np.ndarray:
            b = terms.at(points[part], errors.dtype)
            sums = np.tensordot(left, b, (0, 0)).reshape(2, _N_MIXTURES, 3, -1)
            primary = self._sensors.primary(self._head, compartment, points[part])
            sums[0] += np.tensordot(self.mixtures, primary, (0, 0))
            norms = [np.linalg.norm(sums[:, own], axis=(1, 2)) for own in self._columns]
            return np.stack(norms, axis=1) * seen[:, part]

        return parallel_map(measure, chunks(len(points), 16))

    def _worst_probes(
        self, compartment: int, x: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Return points under the triangles where the field is relatively most wrong.

        A leadfield's error is the gradient of a harmonic function, which is largest
        at the boundary.
        """
        enclosure = self._enclosures[compartment]
        surface = enclosure.surface
        sizes, misses = (
            np.sum(enclosure.field_of(values.astype(float)) ** 2, axis=0)
            for values in (x, errors)
        )
        chosen = []
        for columns in self._columns:
            size = sizes[:, columns].sum(axis=1) + np.finfo(float).tiny
            ratio = misses[:, columns].sum(axis=1) / (size + 1e-20 * size.max())
            # One from each part of the boundary, so that no one spot takes them all.
            parts = np.array_split(surface.tree.order, min(_N_PROBES, len(ratio)))
            chosen += [part[ratio[part].argmax()] for part in parts]
        return self._under(compartment, surface, np.unique(chosen))

    def _under(
        self, compartment: int, surface: Surface, triangles: np.ndarray
    ) -> np.ndarray:
        depth = policy_of(self._head).depth
        points = surface.centroids[triangles] - depth * surface.normals[triangles]
        return points[locate(self._head, points) == compartment]

    def _deep(
        self, compartment: int, surface: Surface, triangles: np.ndarray
    ) -> np.ndarray:
        """Return points on the way to the centre, where MEG is ever weaker."""
        center = np.average(surface.centroids, axis=0, weights=surface.areas)
        shares = np.resize([0.03, 0.1, 0.2, 0.35, 0.5, 0.7], len(triangles))
        points = center + shares[:, None] * (surface.centroids[triangles] - center)
        near = project(surface, points, policy_of(self._head).depth).triangle >= 0
        return points[~near & (locate(self._head, points) == compartment)]

    def _seen(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Mark the points that no insulator hides from the sensors of some mixtures."""
        used = self.mixtures[:, columns].any(axis=1)[self._sensors.coils.n_coils :]
        if not (used.any() and len(points)):
            return np.ones(len(points), bool)
        electrodes = self._sensors.electrodes.select(used).just_inside(self._head)
        conductor_at = bodies_of(self._head).conductor_at
        return np.isin(conductor_at(points), conductor_at(electrodes.points))


def estimate_errors(
    coarse: np.ndarray, fine: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Return each source's relative error, up to 1."""
    return np.minimum(_ERROR_PER_DIFFERENCE * relative_changes(coarse, fine, types), 1)


def relative_changes(
    other: np.ndarray, reference: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Compare two gains by source: the largest change of any type of sensor."""
    other, reference = (gain.reshape(len(types), -1, 3) for gain in (other, reference))
    changes = np.zeros(other.shape[1])
    for kind in np.unique(types):
        gain = reference[types == kind]
        difference = other[types == kind] - gain
        if kind == "eeg" and len(gain) > 1:
            gain -= gain.mean(axis=0)
            difference -= difference.mean(axis=0)
        sizes = np.linalg.norm(gain, axis=(0, 2)) + np.finfo(float).tiny
        changes = np.maximum(changes, np.linalg.norm(difference, axis=(0, 2)) / sizes)
    return changes
