"""The leadfield by reciprocity: each sensor's solution times the sources' terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry.bodies import bodies_of
from .._geometry.head import Head
from .._integrals.compression import compress
from .._integrals.dipole_terms import CLOSED_FORM_RADII, DipoleTerms
from .._integrals.enclosure import Enclosure, enclosure_of
from .._integrals.spaces import triangle_space
from .._integrals.unknowns import layout_of
from .._linalg.cluster_tree import build_cluster_tree
from .._linalg.gemm import add_block_products
from .._linalg.gmres import padded
from .._runtime.threads import parallel_map
from .._system.accuracy import source_compression_for
from .sensor_array import SensorArray

_SENSORS_PER_PRODUCT = 32
_LONGEST_RUN = 64  # slots; the operands of a run stay in the first-level cache
_N_TERMS = 6

# (n_points, 3) in one compartment -> (n_channels or n_sensors, 3 axes, n_points). Of
# (m, n_points, 3) it is the mean over the first axis.
Gain = Callable[[np.ndarray], np.ndarray]

_SOURCES_PER_TASK = 64
_WORTH_COMPRESSING = 200_000  # sources times sensors
_FEWEST_TO_COMPRESS = 2000  # triangles around the sources


def _mean(function: Gain, points: np.ndarray) -> np.ndarray:
    if points.ndim == 2:
        return function(points)
    total = function(points[0])
    for layer in points[1:]:
        total += function(layer)
    total /= len(points)
    return total


def plain_sums(enclosure: Enclosure, solutions: np.ndarray) -> Gain:
    """Return the function that multiplies dipoles' terms with the solutions."""
    terms = DipoleTerms(enclosure)
    left = solutions[terms.rows]
    # The V terms sum to zero, so a constant adds nothing but its rounding.
    potentials = left[: len(enclosure.potential_rows)]
    potentials -= potentials.mean(axis=0, dtype=float)
    at = partial(terms.at, dtype=left.dtype)

    def sums(points: np.ndarray) -> np.ndarray:
        return np.tensordot(left, _mean(at, points), (0, 0))

    return sums


def compressed_sums(enclosure: Enclosure, solutions: np.ndarray, tol: float) -> Gain:
    """Return the same, with distant triangles seen through their skeletons alone.

    Hats are not compressed: their errors would act on V, and not on its variation. Each
    triangle adds g x c - s g instead, with c = n x grad V and s = n . grad V. That
    takes six products in the place of nine, since its x component is::

        (c_y - c_z - s) g_x + c_z (g_x + g_y) - c_y (g_z + g_x)
    """
    terms, space = DipoleTerms(enclosure), triangle_space(enclosure.surface)
    settings = source_compression_for(tol, solutions.dtype.type)
    # A skeleton stands for point charges, so it serves only where no closed form does.
    n_radii = settings.reach * CLOSED_FORM_RADII
    clearances = n_radii * enclosure.surface.radii
    basis = compress(space, settings, clearances).basis
    n_slots, n_sensors = len(basis.items), solutions.shape[1]

    def expand(first: int) -> np.ndarray:
        some = padded(solutions[:, first : first + _SENSORS_PER_PRODUCT])
        *c, s = map(basis.expand, enclosure.field_of(some))
        return np.vstack([c[a - 2] - c[a - 1] - s for a in range(3)] + c)

    fields = parallel_map(expand, range(0, n_sensors, _SENSORS_PER_PRODUCT))

    def sums(points: np.ndarray) -> np.ndarray:
        slots, n = basis.slots_seen_from(points.reshape(-1, 3)), points.shape[-2]
        gradients = terms.gradients(basis.items[slots], n_radii, solutions.dtype)
        g = _mean(gradients, points).swapaxes(0, 1)
        factors = np.concatenate([g, g[[1, 2, 0]] + g[[2, 0, 1]]]).ravel()
        blocks = _blocks(slots, n_slots, n)
        outs = [np.zeros((_N_TERMS * n, x.shape[1]), x.dtype) for x in fields]
        for operands in zip(fields, outs, strict=True):
            add_block_products(blocks, factors, 1.0, transposed=operands)
        own, shared = np.hstack(outs).reshape(2, 3, n, -1)[..., :n_sensors]
        return (own + shared[[2, 0, 1]] - shared[[1, 2, 0]]).transpose(2, 0, 1)

    return sums


def _blocks(slots: np.ndarray, n_slots: int, n_points: int) -> np.ndarray:
    """Return a block for each term and each unbroken run of the slots."""
    breaks = (np.diff(slots, prepend=-2) > 1) | (slots % _LONGEST_RUN == 0)
    first, term = np.flatnonzero(breaks), np.arange(_N_TERMS)[:, None]
    columns = np.broadcast_arrays(
        term * n_slots + slots[first],
        np.diff(first, append=len(slots)),
        term * n_points,
        n_points,
        (term * len(slots) + first) * n_points,
    )
    return np.stack(columns, axis=2).reshape(-1, len(columns))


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

        primary = partial(self.sensors.primary, self.head, compartment)

        def gain(points: np.ndarray) -> np.ndarray:
            n = points.shape[-2]
            points = points.take(range(n + -n % 8), -2, mode="clip")  # whole vectors
            total = _mean(primary, points) + sums(points)
            if not np.isfinite(total).all():
                raise RuntimeError(
                    "The leadfield is not finite, because a source coincides with an "
                    "MEG sensor. Check the coregistration, or remove that source."
                )
            channels = self.sensors.mixing @ total.reshape(len(total), -1)
            return channels.reshape(-1, *total.shape[1:])[..., :n]

        return gain

    def leadfield(
        self,
        points: np.ndarray,
        compartments: np.ndarray,
        axes: np.ndarray,
        accuracy: float,
    ) -> np.ndarray:
        """Return the gain of dipoles along the rows of ``axes``, (n_channels, 3 n).

        The points are (n, 3), or (n, m, 3) for the mean over m points each.
        """
        out = np.empty((self.sensors.mixing.shape[0], len(points), 3))
        patches = points if points.ndim == 3 else points[:, None]

        def fill(gain: Gain, group: np.ndarray) -> None:
            layers = patches[group].swapaxes(0, 1)
            layers = layers[0] if (layers == layers[0]).all() else layers
            out[:, group] = (axes @ gain(layers)).swapaxes(1, 2)

        for compartment in np.unique(compartments).tolist():
            inside = np.flatnonzero(compartments == compartment)
            work = len(inside) * patches.shape[1] * self.solutions.shape[1]
            worthwhile = work > _WORTH_COMPRESSING
            gain = self.gain_function(compartment, accuracy if worthwhile else 0.0)
            # Neighbours share a far field, and the triangles that need closed forms.
            tree = build_cluster_tree(patches[inside, 0], 0.0, _SOURCES_PER_TASK)
            groups = np.split(inside[tree.order], tree.start[tree.first_leaf + 1 :])
            parallel_map(partial(fill, gain), groups, "Leadfield")
        return out.reshape(len(out), 3 * len(points))
