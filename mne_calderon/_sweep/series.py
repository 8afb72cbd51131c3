"""The sensors' solutions as polynomials in the logarithms of some conductivities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._fields.leadfield import ReciprocalFields
from .._fields.sensor_array import SensorArray
from .._geometry.head import Head
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import enclosure_of
from .._runtime.threads import chunks
from .ranges import Ranges
from .sparse_grid import term_weights

_ROWS_IN_CACHE = 256


class Series(NamedTuple):
    """The terms of the coils' polynomial, or of the electrodes'."""

    nodes: np.ndarray  # the sequence that all axes have
    degrees: np.ndarray  # (n_terms, d)
    solutions: list[np.ndarray]  # each (n_unknowns, n_sensors)
    means: np.ndarray  # (n_terms, n_bodies, n_sensors)

    def weights(self, setting: np.ndarray) -> np.ndarray:
        """Return the factor of each term."""
        return term_weights(self.nodes, self.degrees, setting)

    def write_solutions(self, setting: np.ndarray, out: np.ndarray) -> None:
        """Write the solutions at a setting."""
        weights = self.weights(setting).astype(out.dtype)
        for rows in chunks(len(out), _ROWS_IN_CACHE):
            total = np.zeros_like(out[rows])
            for weight, term in zip(weights[::-1], self.solutions[::-1], strict=True):
                total += weight * term[rows]
            out[rows] = total

    def means_at(self, setting: np.ndarray) -> np.ndarray:
        """Return the means at a setting."""
        return np.tensordot(self.weights(setting), self.means, 1)


@dataclass(frozen=True, eq=False)
class SweptFields:
    """`ReciprocalFields` all over a box of conductivities."""

    head: Head  # with the conductivities that it was given
    sensors: SensorArray
    ranges: Ranges
    series: list[Series]  # in the order of the sensors

    def at(self, values: np.ndarray) -> ReciprocalFields:
        """Return the fields for conductivities in the box."""
        setting = self.ranges.setting_of(values)
        terms = [term for series in self.series for term in series.solutions]
        solutions = np.empty(
            (len(terms[0]), self.sensors.mixing.shape[1]),
            np.result_type(*{term.dtype for term in terms}),
        )
        first = 0
        for series in self.series:
            count = series.means.shape[2]
            series.write_solutions(setting, solutions[:, first : first + count])
            first += count
        means = np.hstack([series.means_at(setting) for series in self.series])
        head = self.ranges.head_with(self.head, values)
        return ReciprocalFields(head, self.sensors, solutions, means)


class SweptGain:
    """The gain of a few dipoles in one compartment, at any setting for little more."""

    def __init__(self, fields: SweptFields, compartment: int) -> None:
        self._fields, self._compartment = fields, compartment
        enclosure = enclosure_of(fields.head, compartment)
        self._terms = DipoleTerms(enclosure)
        self._n_hats = len(enclosure.potential_rows)
        self._stacks = []
        for series in fields.series:
            stack = np.stack([x[self._terms.rows] for x in series.solutions], axis=1)
            # The V terms sum to zero, so a constant adds nothing but its rounding.
            stack[: self._n_hats] -= stack[: self._n_hats].mean(axis=0, dtype=float)
            self._stacks.append(stack)

    def at(self, points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function from a setting to a gain, (n_sensors, 3, n_points)."""
        head, ranges, k = self._fields.head, self._fields.ranges, self._compartment
        sensors = self._fields.sensors
        b = self._terms.at(points, self._stacks[0].dtype)
        of_potentials, of_currents = (
            [np.tensordot(x[rows], b[rows], (0, 0)).astype(float) for x in self._stacks]
            for rows in (slice(self._n_hats), slice(self._n_hats, None))
        )
        primary = sensors.primary(head, k, points)
        magnetic, electric = np.split(primary, [sensors.coils.n_coils])

        def gain(setting: np.ndarray) -> np.ndarray:
            # The currents' terms and a dipole's own potential go as 1 / sigma.
            factor = 1.0
            if k in ranges.compartments:
                sigma = ranges.values_at(setting)[ranges.compartments.index(k)]
                factor = head.conductivity[k] / sigma
            sums = [
                np.tensordot(series.weights(setting), v + factor * p, 1)
                for series, v, p in zip(
                    self._fields.series, of_potentials, of_currents, strict=True
                )
            ]
            return np.concatenate(sums) + np.concatenate([magnetic, factor * electric])

        return gain
