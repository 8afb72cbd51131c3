"""The leadfield by reciprocity: each sensor's solution times the sources' terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ._bem.budget import source_compression_for
from ._bem.dipole_terms import DipoleTerms
from ._bem.operators import compressed_spaces, slices_of, unknowns_of
from ._geometry.head_model import HeadModel
from ._linalg.cluster_tree import build_cluster_tree
from ._runtime.threads import parallel_map
from ._sensors.array import SensorArray

_SOURCES_PER_TASK = 64
_WORTH_COMPRESSING = 200_000  # sources times sensors
_FEWEST_TO_COMPRESS = 3000  # unknowns around the sources

# (n_points, 3) in one compartment -> (n_channels, 3 axes, n_points)
Gain = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class ReciprocalFields:
    """T = Z^-1 E^T, where the rows of E read the sensors from the unknowns."""

    head: HeadModel
    sensors: SensorArray
    solutions: np.ndarray  # (n_unknowns, n_sensors), V of zero mean on each surface
    means: np.ndarray  # (n_surfaces, n_sensors)

    def gain_function(self, compartment: int, accuracy: float = 0.0) -> Gain:
        """Prepare for the gain of small groups of dipoles in one compartment.

        With an ``accuracy``, a group sees the distant parts of each surface through
        their skeletons alone, which makes the product several times shorter.
        """
        terms = DipoleTerms(self.head, compartment)
        places = slices_of(self.head, unknowns_of(self.head))
        solutions = {
            unknown: self.solutions[places[unknown]] for unknown in terms.slices
        }
        spaces = {}
        if accuracy and terms.size > _FEWEST_TO_COMPRESS:
            settings = source_compression_for(accuracy, self.solutions.dtype.type)
            spaces = compressed_spaces(self.head, list(terms.slices), settings)
            solutions = {u: spaces[u].basis.expand(x) for u, x in solutions.items()}

        def gain(points: np.ndarray) -> np.ndarray:
            n = len(points)
            points = np.pad(points, ((0, -n % 8), (0, 0)), "edge")  # whole vectors
            b = terms.at(points, self.solutions.dtype).reshape(terms.size, -1)
            total = self.sensors.primary(self.head, compartment, points).reshape(
                -1, b.shape[1]
            )
            for unknown, part in terms.slices.items():
                left, right = solutions[unknown], b[part]
                if spaces:
                    basis = spaces[unknown].basis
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
