"""The leadfield by reciprocity: each sensor's solution times the sources' terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head
from .._geometry.junctions import submesh
from .._integrals.compression import compress
from .._integrals.dipole_terms import DipoleTerms
from .._integrals.enclosure import Enclosure, enclosure_of
from .._integrals.spaces import hat_reach, hat_space, triangle_space
from .._integrals.unknowns import layout_of
from .._linalg.cluster_tree import build_cluster_tree
from .._linalg.nested_basis import NestedBasis
from .._runtime.threads import parallel_map
from .._system.budget import source_compression_for
from .sensor_array import SensorArray

_SOURCES_PER_TASK = 64
_WORTH_COMPRESSING = 200_000  # sources times sensors
_FEWEST_TO_COMPRESS = 3000  # unknowns around the sources

# (n_points, 3) in one compartment -> (n_channels, 3 axes, n_points)
Gain = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class ReciprocalFields:
    """T = Z^-1 E^T, where the rows of E read the sensors from the unknowns."""

    head: Head
    sensors: SensorArray
    solutions: np.ndarray  # (n_unknowns, n_sensors), with V less its mean
    means: np.ndarray  # (n_bodies, n_sensors)

    def whole_solution(self, weights: np.ndarray) -> np.ndarray:
        """Return a sum of the sensors' solutions, with their means, (n_unknowns,)."""
        bodies = bodies_of(self.head)
        means = (self.means @ weights)[bodies.of_vertex]
        on_triangles = np.zeros(len(bodies.of_triangle))
        return self.solutions @ weights + layout_of(self.head).by_row(
            means, on_triangles
        )

    def gain_function(self, compartment: int, accuracy: float = 0.0) -> Gain:
        """Prepare for the gain of small groups of dipoles in one compartment.

        With an ``accuracy``, a group sees the distant parts of each surface through
        their skeletons alone, which makes the product several times shorter.
        """
        enclosure = enclosure_of(self.head, compartment)
        terms = DipoleTerms(enclosure)
        n_hats = len(enclosure.potential_rows)
        parts = slice(n_hats), slice(n_hats, None)
        solutions = [self.solutions[terms.rows[part]] for part in parts]
        # The terms sum to zero, so a constant adds nothing but its rounding.
        solutions[0] -= solutions[0].mean(axis=0, dtype=float)
        bases: list[NestedBasis] = []
        if accuracy and len(terms.rows) > _FEWEST_TO_COMPRESS:
            bases = _bases(enclosure, accuracy, self.solutions.dtype.type)
            solutions = [b.expand(x) for b, x in zip(bases, solutions, strict=False)]

        def gain(points: np.ndarray) -> np.ndarray:
            n = len(points)
            points = np.pad(points, ((0, -n % 8), (0, 0)), "edge")  # whole vectors
            b = terms.at(points, self.solutions.dtype).reshape(len(terms.rows), -1)
            total = self.sensors.primary(self.head, compartment, points).reshape(
                -1, b.shape[1]
            )
            for k, left in enumerate(solutions):
                right = b[parts[k]]
                if bases:
                    basis = bases[k]
                    slots = basis.slots_seen_from(points)
                    left, right = left[slots], right[basis.items[slots]]
                total += left.T @ right
            if not np.isfinite(total).all():
                raise RuntimeError(
                    "The leadfield is not finite, because a source coincides with an "
                    "MEG sensor. Check the coregistration, or remove that source."
                )
            return (self.sensors.mixing @ total).reshape(-1, 3, len(points))[..., :n]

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
            out[:, group] = gain(points[group]).transpose(0, 2, 1) @ axes.T

        for compartment in np.unique(compartments).tolist():
            inside = np.flatnonzero(compartments == compartment)
            worthwhile = len(inside) * self.solutions.shape[1] > _WORTH_COMPRESSING
            gain = self.gain_function(compartment, accuracy if worthwhile else 0.0)
            # Neighbours share a far field, and the triangles that need closed forms.
            tree = build_cluster_tree(points[inside], 0.0, _SOURCES_PER_TASK)
            groups = np.split(inside[tree.order], tree.start[tree.first_leaf + 1 :])
            parallel_map(partial(fill, gain), groups, "Leadfield")
        return out.reshape(len(out), 3 * len(points))


def _bases(
    enclosure: Enclosure, accuracy: float, dtype: type[np.floating]
) -> list[NestedBasis]:
    """Return the bases of the V and, if there is any, of the p around a compartment."""
    surface, n_currents = enclosure.surface, len(enclosure.current_rows)
    spaces = [hat_space(surface, hat_reach(surface))]
    if n_currents:
        spaces.append(triangle_space(submesh(surface, np.arange(n_currents))[0]))
    settings = source_compression_for(accuracy, dtype)
    return parallel_map(lambda space: compress(space, settings).basis, spaces)
