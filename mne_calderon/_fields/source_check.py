"""What an error in the sensors' solutions does to the leadfield of the worst source."""

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head, locate
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import Enclosure, enclosure_of
from .._system.budget import promised_depth
from .sensor_array import SensorArray

_N_MIXTURES = 16
_N_PROBES = 24  # for each type of channel
_SILENT = 1e-2  # times the median source: no source is judged on a smaller scale


class SourceCheck:
    """Random sums of each type's channels, which keep the norm of a source's leadfield.

    Attributes
    ----------
    mixtures : ndarray, shape (n_sensors, 16)
        Those sums, in terms of the sensors.
    """

    def __init__(self, head: Head, sensors: SensorArray, types: np.ndarray) -> None:
        self._head, self._sensors = head, sensors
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

    def __call__(self, x: np.ndarray, errors: np.ndarray) -> float:
        """Return the largest relative error, given the mixtures' x and its error."""
        worst = 0.0
        for compartment in self._head.sources_in:
            enclosure = enclosure_of(self._head, compartment)
            points = self._probes(enclosure, compartment, x, errors)
            if len(points) == 0:
                continue
            terms = DipoleTerms(enclosure)
            b = terms.at(points, np.dtype(float))
            primary = self._sensors.primary(self._head, compartment, points)
            gain = np.tensordot(self.mixtures, primary, (0, 0))
            gain += np.tensordot(x[terms.rows], b, (0, 0))
            change = np.tensordot(errors[terms.rows], b, (0, 0))
            for columns in self._columns:
                seen = self._seen(points, columns)
                sizes, misses = (
                    np.linalg.norm(values[columns], axis=(0, 1))[seen]
                    for values in (gain, change)
                )
                if sizes.any():
                    floor = _SILENT * np.median(sizes[sizes > 0])
                    worst = max(worst, np.max(misses / np.maximum(sizes, floor)))
        return float(worst)

    def _probes(
        self, enclosure: Enclosure, compartment: int, x: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Return points under the triangles where the field is relatively most wrong.

        A leadfield's error is the gradient of a harmonic function, which is largest
        at the boundary.
        """
        surface = enclosure.surface
        sizes, misses = (
            np.sum(enclosure.field_of(values) ** 2, axis=0) for values in (x, errors)
        )
        chosen = []
        for columns in self._columns:
            size = sizes[:, columns].sum(axis=1) + np.finfo(float).tiny
            ratio = misses[:, columns].sum(axis=1) / (size + 1e-20 * size.max())
            # One from each part of the boundary, so that no one spot takes them all.
            parts = np.array_split(surface.tree.order, min(_N_PROBES, len(ratio)))
            chosen += [part[ratio[part].argmax()] for part in parts]
        triangles = np.unique(chosen)
        depth = promised_depth(self._head)
        points = surface.centroids[triangles] - depth * surface.normals[triangles]
        return points[locate(self._head, points) == compartment]

    def _seen(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Mark the points that no insulator hides from the sensors of some mixtures."""
        used = self.mixtures[:, columns].any(axis=1)[self._sensors.coils.n_coils :]
        if not used.any():
            return np.ones(len(points), bool)
        electrodes = self._sensors.electrodes.select(used).just_inside(self._head)
        conductor_at = bodies_of(self._head).conductor_at
        return np.isin(conductor_at(points), conductor_at(electrodes.points))
