"""Currents through the electrodes: the sensors' solutions, read the other way."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._geometry.bodies import bodies_of
from .._geometry.head import conductors
from .._integrals.closed_forms import INVERSE_4PI
from .._runtime.messages import listed
from .._runtime.threads import chunks, parallel_map
from .coils import NO_COILS
from .electrodes import JUST_INSIDE, ON_SURFACE, Electrodes, place_electrodes
from .leadfield import ReciprocalFields
from .sensor_array import SensorArray

_BALANCE = 1e-6  # how nearly the currents must cancel
_REFERENCE_POINTS = 8192  # at most; the cost is that many times the mesh


@dataclass(frozen=True, eq=False)
class Stimulation:
    """The response of a head to currents; see `Transfer.stimulate`.

    Potentials are referred to their mean over the outer surface, found by quadrature.

    Attributes
    ----------
    potential : ndarray, shape (n_points,)
        In volts.
    field : ndarray, shape (n_points, 3)
        The electric field in head coordinates, in V/m. On a surface, where it jumps, it
        is the field just inside.
    electrode_potentials : dict
        The potential in volts at each electrode that carries no current, by the name of
        its unipolar channel. A difference of two, divided by the current, is a transfer
        impedance.
    """

    potential: np.ndarray
    field: np.ndarray
    electrode_potentials: dict[str, float]


def check_currents(
    currents: Mapping[str, float], names: list[str], bipolar: np.ndarray
) -> np.ndarray:
    """Return the current of each of the named channels; a bipolar one can have none."""
    if not isinstance(currents, Mapping):
        raise TypeError(
            "currents must map channel names to amperes, as in "
            f'{{"C3": 1e-3, "Fp2": -1e-3}}, got {type(currents).__name__}.'
        )
    if unknown := [name for name in currents if name not in names]:
        raise ValueError(
            f"This transfer has no electrode for {listed(unknown)}. Use its EEG "
            "channels, or its intracranial ones if it was made with ieeg=True."
        )
    if pairs := [name for name in currents if bipolar[names.index(name)]]:
        raise ValueError(
            f"A bipolar channel, such as {pairs[0]}, is not one electrode. Make the "
            "transfer from the unipolar recording, and give each contact its current."
        )
    if not all(
        isinstance(v, Real) and np.isfinite(float(v)) for v in currents.values()
    ):
        raise ValueError(
            f"Each current must be a finite number of amperes, got {currents}."
        )
    values = np.array([currents.get(name, 0.0) for name in names], float)
    if not values.any():
        raise ValueError("No electrode carries a current. Give at least two that do.")
    if abs(values.sum()) > _BALANCE * np.abs(values).max():
        raise ValueError(
            f"The currents sum to {values.sum():g} A, but what enters the head must "
            "leave it. Add a return electrode, so that they sum to zero."
        )
    return values


class Injection:
    """The solution for currents through the first electrodes of a transfer."""

    def __init__(self, fields: ReciprocalFields, currents: np.ndarray) -> None:
        active = np.flatnonzero(currents)
        columns = fields.sensors.coils.n_coils + active
        self._head, self._currents = fields.head, currents[active]
        self.electrodes = fields.sensors.electrodes.select(active)
        inside = self.electrodes.just_inside(self._head).points
        conductor = bodies_of(self._head).conductor_at(inside) + 1
        if (
            np.abs(np.bincount(conductor, self._currents)).max()
            > _BALANCE * np.abs(currents).max()
        ):
            raise ValueError(
                "An insulator separates these electrodes, so that the current cannot "
                "flow. Use electrodes on one conductor."
            )
        # Z is negative in V: a sensor's solution is that of a unit current drawn out.
        self._drawn = ReciprocalFields(
            fields.head,
            SensorArray(
                NO_COILS, self.electrodes, sparse.csr_array(-self._currents[None])
            ),
            fields.solutions[:, columns],
            fields.means[:, columns],
        )

    def place(self, points: np.ndarray) -> Electrodes:
        """Locate points, which must be in the head or on it."""
        placed, moved = place_electrodes(self._head, points, on_scalp=False)
        if len(outside := np.flatnonzero(moved > JUST_INSIDE)):
            raise ValueError(
                f"{len(outside)} of {len(points)} points lie outside the head or in "
                f"an insulator: rows {listed(outside)}. rr is in metres and in head "
                "coordinates."
            )
        return placed

    @cached_property
    def _scalp_mean(self) -> float:
        bodies = bodies_of(self._head)
        scalp = bodies.hull(bodies.largest)
        groups = np.array_split(
            scalp.tree.order, min(_REFERENCE_POINTS, scalp.n_triangles)
        )
        points = scalp.centroids[[group[len(group) // 2] for group in groups]]
        values = self._unreferred_potential(self.place(points))
        return float(np.average(values, weights=[scalp.areas[g].sum() for g in groups]))

    def _unreferred_potential(self, at: Electrodes) -> np.ndarray:
        # With a current through a surface the unknown V is not the potential there,
        # although the representation inside each compartment is.
        at, x = at.just_inside(self._head), self._drawn.whole_solution(-self._currents)
        out = np.zeros(len(at.points))

        def add(part: slice) -> None:
            out[part] += x @ at.select(part).rows(self._head)

        parallel_map(add, chunks(len(out), 64), "Potential")
        for k in conductors(self._head):
            here, injecting = at.within(k), self.electrodes.within(k)
            gaps = cdist(at.points[here], self.electrodes.points[injecting])
            unit = (
                INVERSE_4PI / self._head.conductivity[k] / np.maximum(gaps, ON_SURFACE)
            )
            out[here] += unit @ self._currents[injecting]
        return out

    def potential(self, at: Electrodes) -> np.ndarray:
        """Return the potential at placed points."""
        return self._unreferred_potential(at) - self._scalp_mean

    def field(self, at: Electrodes, axes: np.ndarray) -> np.ndarray:
        """Return the field along the rows of ``axes``: by reciprocity, a leadfield."""
        points, region, _ = at.just_inside(self._head)
        return self._drawn.leadfield(points, region, axes, accuracy=0.0).reshape(-1, 3)
