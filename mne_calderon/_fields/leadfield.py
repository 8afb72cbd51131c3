"""The leadfield by reciprocity: each sensor's solution times the sources' terms."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head
from .._integrals.enclosure import enclosure_of
from .._integrals.unknowns import layout_of
from .._linalg.cluster_tree import build_cluster_tree
from .._runtime.threads import parallel_map
from .dipole_sums import Gain, compressed_sums, plain_sums
from .sensor_array import SensorArray

_SOURCES_PER_TASK = 64
_WORTH_COMPRESSING = 200_000  # sources times sensors
_FEWEST_TO_COMPRESS = 2000  # triangles around the sources


@dataclass(frozen=True, eq=False)
class ReciprocalFields:
    """T = Z^-1 E^T, where the rows of E read the sensors from the unknowns."""

    head: Head
    sensors: SensorArray
    solutions: np.ndarray  # (n_unknowns, n_sensors), with V less its mean
    means: np.ndarray  # (n_bodies, n_sensors)

    def whole_solution(self, weights: np.ndarray) -> np.ndarray:
        """Return a sum of the sensors' solutions, or several, with their means."""
        bodies = bodies_of(self.head)
        means = (self.means @ weights)[bodies.of_vertex]
        on_triangles = np.zeros((len(bodies.of_triangle), *weights.shape[1:]))
        return self.solutions @ weights + layout_of(self.head).by_row(
            means, on_triangles
        )

    def gain_function(self, compartment: int, accuracy: float = 0.0) -> Gain:
        """Prepare for the gain of small groups of dipoles in one compartment.

        With an ``accuracy``, a group sees the distant parts of each surface through
        their skeletons alone, which makes the product several times shorter.
        """
        enclosure = enclosure_of(self.head, compartment)
        if accuracy and enclosure.surface.n_triangles > _FEWEST_TO_COMPRESS:
            sums = compressed_sums(enclosure, self.solutions, accuracy)
        else:
            sums = plain_sums(enclosure, self.solutions)

        def gain(points: np.ndarray) -> np.ndarray:
            n = len(points)
            points = np.pad(points, ((0, -n % 8), (0, 0)), "edge")  # whole vectors
            total = self.sensors.primary(self.head, compartment, points) + sums(points)
            if not np.isfinite(total).all():
                raise RuntimeError(
                    "The leadfield is not finite, because a source coincides with an "
                    "MEG sensor. Check the coregistration, or remove that source."
                )
            channels = self.sensors.mixing @ total.reshape(len(total), -1)
            return channels.reshape(-1, 3, len(points))[..., :n]

        return gain

    def leadfield(
        self,
        points: np.ndarray,
        compartments: np.ndarray,
        axes: np.ndarray,
        accuracy: float,
    ) -> np.ndarray:
        """Return the gain of dipoles along the rows of ``axes``, (n_channels, 3 n)."""
        out = np.empty((self.sensors.mixing.shape[0], len(points), 3))

        def fill(gain: Gain, group: np.ndarray) -> None:
            out[:, group] = (axes @ gain(points[group])).swapaxes(1, 2)

        for compartment in np.unique(compartments).tolist():
            inside = np.flatnonzero(compartments == compartment)
            worthwhile = len(inside) * self.solutions.shape[1] > _WORTH_COMPRESSING
            gain = self.gain_function(compartment, accuracy if worthwhile else 0.0)
            # Neighbours share a far field, and the triangles that need closed forms.
            tree = build_cluster_tree(points[inside], 0.0, _SOURCES_PER_TASK)
            groups = np.split(inside[tree.order], tree.start[tree.first_leaf + 1 :])
            parallel_map(partial(fill, gain), groups, "Leadfield")
        return out.reshape(len(out), 3 * len(points))
