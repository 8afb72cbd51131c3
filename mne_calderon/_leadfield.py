"""The leadfield by reciprocity: each sensor's solution times the sources' terms."""

from dataclasses import dataclass, field

import numpy as np

from ._bem.dipole_terms import DipoleTerms
from ._bem.operators import slices_of, unknowns_of
from ._geometry.head_model import HeadModel
from ._linalg.cluster_tree import build_cluster_tree
from ._runtime.threads import parallel_map
from ._sensors.array import SensorArray

_SOURCES_PER_TASK = 64


@dataclass(frozen=True, eq=False)
class ReciprocalFields:
    """T = Z^-1 E^T, where the rows of E read the sensors from the unknowns."""

    head: HeadModel
    sensors: SensorArray
    solutions: np.ndarray  # (n_unknowns, n_sensors), V of zero mean on each surface
    means: np.ndarray  # (n_surfaces, n_sensors)
    _around: dict[int, tuple[DipoleTerms, np.ndarray]] = field(default_factory=dict)

    def _terms(self, compartment: int) -> tuple[DipoleTerms, np.ndarray]:
        """Return a compartment's source terms, and the rows of T that they meet."""
        if compartment not in self._around:
            terms = DipoleTerms(self.head, compartment)
            slices = slices_of(self.head, unknowns_of(self.head))
            parts = [slices[unknown] for unknown in terms.slices]
            rows = np.r_[tuple(parts)]
            consecutive = len(rows) == parts[-1].stop - parts[0].start
            view = slice(parts[0].start, parts[-1].stop) if consecutive else rows
            self._around[compartment] = terms, self.solutions[view]
        return self._around[compartment]

    def at_sensors(self, compartment: int, points: np.ndarray) -> np.ndarray:
        """Return the response to a few unit dipoles, (n_sensors, 3 axes, n_points)."""
        terms, solutions = self._terms(compartment)
        b = terms.at(points, solutions.dtype).reshape(terms.size, -1)
        gain = self.sensors.primary(self.head, compartment, points)
        gain += (solutions.T @ b).reshape(gain.shape)
        return gain

    def leadfield(
        self, points: np.ndarray, compartments: np.ndarray, axes: np.ndarray
    ) -> np.ndarray:
        """Return the gain of dipoles along the rows of ``axes``, (n_channels, 3 n)."""
        mixing = self.sensors.mixing
        out = np.empty((mixing.shape[0], len(points), 3))
        tasks = []
        for compartment in np.unique(compartments).tolist():
            self._terms(compartment)
            # Neighbouring sources need closed forms for the same few triangles.
            inside = np.flatnonzero(compartments == compartment)
            inside = inside[
                build_cluster_tree(points[inside], 0.0, _SOURCES_PER_TASK).order
            ]
            groups = np.split(
                inside, range(_SOURCES_PER_TASK, len(inside), _SOURCES_PER_TASK)
            )
            tasks += [(compartment, group) for group in groups]

        def fill(task: tuple[int, np.ndarray]) -> None:
            compartment, group = task
            gain = self.at_sensors(compartment, points[group])
            gain = (mixing @ gain.reshape(len(gain), -1)).reshape(-1, 3, len(group))
            if not np.isfinite(gain).all():
                raise RuntimeError(
                    "The leadfield is not finite, because a source coincides with an MEG "
                    "sensor. Check the coregistration, or remove that source."
                )
            out[:, group] = gain.transpose(0, 2, 1) @ axes.T

        parallel_map(fill, tasks, "Leadfield")
        return out.reshape(len(out), -1)
