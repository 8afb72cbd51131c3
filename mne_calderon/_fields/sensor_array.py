"""All the sensors of a recording, and the channels that are made of them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.head import Head
from .coils import NO_COILS, Coils
from .electrodes import Electrodes


class SensorArray(NamedTuple):
    """Coils and then electrodes, in the head model's coordinates.

    The electric channels come last. The first electrodes are theirs, in the same order,
    and any others are references.
    """

    coils: Coils
    electrodes: Electrodes
    mixing: sparse.csr_array  # (n_channels, n_sensors): compensation and references

    def rows(self, head: Head, part: slice, dtype: np.dtype) -> np.ndarray:
        """Return what reads some sensors from the unknowns, (n_unknowns, n_sensors)."""
        n = self.coils.n_coils
        coils = slice(min(part.start, n), min(part.stop, n))
        electrodes = slice(max(part.start - n, 0), max(part.stop - n, 0))
        return np.hstack(
            [
                self.coils.rows(head, coils, dtype),
                self.electrodes.select(electrodes).rows(head),
            ]
        )

    def by_kind(self, types: np.ndarray) -> "list[tuple[SensorArray, np.ndarray]]":
        """Return the coils and the electrodes apart, with their channels' types."""
        n, n_meg = self.coils.n_coils, np.isin(types, ["mag", "grad"]).sum()
        magnetic = self.coils, self.electrodes.select(slice(0)), self.mixing[:n_meg, :n]
        electric = NO_COILS, self.electrodes, self.mixing[n_meg:, n:]
        kinds = zip((magnetic, electric), np.split(types, [n_meg]), strict=True)
        return [(SensorArray(*parts), own) for parts, own in kinds if len(own)]

    def primary(self, head: Head, compartment: int, sources: np.ndarray) -> np.ndarray:
        """Return what unit dipoles add directly, (n_sensors, 3 axes, n_sources)."""
        potentials = self.electrodes.primary_potential(head, compartment, sources)
        return np.concatenate([self.coils.primary_field(sources), potentials])
