"""Probes: random sums of dipoles, for which the head is solved roughly.

Which sums of coils matter depends on what the volume currents of sources look like from
outside, and that takes a solve. What a coil reads of some hundred probes is a random
sketch of its leadfield.
"""

import numpy as np

from .._geometry.head import Head
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import enclosure_of
from .._runtime.memory import require_memory
from .._runtime.threads import chunks, parallel_map
from .._system.checked_solve import solve_roughly
from .._system.solvers import Discretization
from .coil_basis import coil_weights, potential_rows, product
from .sensor_array import SensorArray
from .source_check import SourceCheck

_N_DIPOLES, _DIPOLES_AT_ONCE = 600, 256  # along the boundary of each compartment
_RESIDUAL = 0.3  # a probe's error only makes it another probe
_COPIES = 4  # of the new probes' unknowns, at the peak
_COILS_PER_TASK = 160


class Probes:
    """Sums of dipoles all over the sources' compartments, which the coils see alike.

    Attributes
    ----------
    potentials : ndarray, shape (n_potentials, n_probes)
        The V of each.
    coil_weights : ndarray, shape (n_coils,)
        With these, each probe has a field of about unit norm, in all types alike.
    """

    def __init__(self, head: Head, sensors: SensorArray, types: np.ndarray) -> None:
        self._head, self._random = head, np.random.default_rng(0)
        self._points = SourceCheck(head, sensors, types).spread_probes(_N_DIPOLES)
        fields = [sensors.coils.primary_field(own) for own in self._points.values()]
        self.coil_weights = coil_weights(sensors, types, np.dstack(fields))
        weights = self.coil_weights[:, None, None]
        self._sizes = [np.linalg.norm(weights * own, axis=(0, 1)) for own in fields]
        self.potentials = np.zeros((len(potential_rows(head)), 0), np.float32)

    def __len__(self) -> int:
        return self.potentials.shape[1]

    def add(self, count: int, discretization: Discretization) -> Discretization:
        """Solve for more, and return the solver that did it."""
        system = discretization.system
        require_memory(
            _COPIES * count * system.size * np.dtype(system.dtype).itemsize,
            "The basis for these head positions",
            "Pass a larger tol, or call make_forward_solution for their mean alone.",
        )
        b = np.zeros((system.size, count), system.dtype)
        scale = sum(map(len, self._sizes)) ** -0.5
        for (k, points), sizes in zip(self._points.items(), self._sizes, strict=True):
            terms = DipoleTerms(enclosure_of(self._head, k))
            sums = np.zeros((len(terms.rows), count), b.dtype)
            for part in chunks(len(points), _DIPOLES_AT_ONCE):
                draws = self._random.standard_normal((count, 3, len(points[part])))
                draws = (scale * draws / sizes[part]).reshape(count, -1)
                own = terms.at(points[part], b.dtype)
                sums += product(own.reshape(len(own), -1), draws.T)
            b[terms.rows] += sums
        x, discretization = solve_roughly(discretization, b, _RESIDUAL)
        self.potentials = np.hstack([self.potentials, x[potential_rows(self._head)]])
        return discretization


def read_probes(rows: np.ndarray, potentials: np.ndarray) -> np.ndarray:
    """Return what coils with some `readings` read of probes, (n_coils, n_probes)."""
    parts = chunks(len(rows), _COILS_PER_TASK)
    return np.vstack(
        parallel_map(lambda own: rows[own] @ potentials, parts), dtype=float
    )
