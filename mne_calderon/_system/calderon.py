"""The Calderon operator: S on the dual mesh inverts N, and N inverts S."""

import numpy as np

from .._geometry.head import Head
from .._integrals.dual_operators import DualOperators
from .._integrals.unknowns import Unknown
from .._linalg.hmatrix import SymmetricBlockMatrix, Term
from .._linalg.sparse import add_product
from .system import System, scaled_coefficient

_NEGLIGIBLE = 0.05  # a coefficient of C, whose diagonal lies between 1/2 and 1


def calderon_coefficient(head: Head, a: Unknown, b: Unknown) -> float:
    """Return the factor in C of S~ (between two V) or of N~ (between two p).

    It is Q Z Q's own, with the sign reversed between two surfaces, and divided by the
    diagonal ones so that C Z tends to -1/4 in every block. The D~ blocks are left out:
    they cost more than the iterations that they save.
    """
    diagonal = scaled_coefficient(head, a, a) * scaled_coefficient(head, b, b)
    return (1 if a == b else -1) * scaled_coefficient(head, a, b) / diagonal


class CalderonStep:
    """F = -4 G^-T C G^-1, the inverse of Q Z Q but for a compact operator."""

    def __init__(self, system: System, duals: DualOperators) -> None:
        self._system, self._duals = system, duals
        self.nbytes = duals.nbytes
        self._potentials = system.layout.potentials
        self._currents = system.layout.currents
        self._single_layer = self._between_cells(self._potentials, -4)
        # N~ is minus S~ between curls.
        self._curl_layer = (
            self._between_cells(self._currents, 4) if self._currents else None
        )

    def _between_cells(
        self, unknowns: list[Unknown], factor: float
    ) -> SymmetricBlockMatrix:
        layers, terms = self._duals.single_layers, []
        for a in unknowns:
            for b in unknowns:
                c = calderon_coefficient(self._system.head, a, b)
                if (a.surface, b.surface) in layers and abs(c) > _NEGLIGIBLE:
                    terms.append(Term(factor * c, layers[a.surface, b.surface]))
        return SymmetricBlockMatrix(
            [layers[u.surface, u.surface].rows for u in unknowns], terms
        )

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Apply F to the columns of ``r``."""
        grams, curls = self._duals.inverse_grams, self._duals.curls
        slices, n_columns = self._system.layout.slices, r.shape[1]
        u = {
            unknown: grams[unknown][0].times(r[part])
            for unknown, part in slices.items()
        }

        images = self._single_layer.times([u[unknown] for unknown in self._potentials])
        c_u = dict(zip(self._potentials, images, strict=True))
        if self._curl_layer is not None:
            images = self._curl_layer.times(
                [
                    curls[p.surface].mean.times(u[p]).reshape(-1, 3 * n_columns)
                    for p in self._currents
                ]
            )
            for p, image in zip(self._currents, images, strict=True):
                curl = curls[p.surface]
                c_u[p] = curl.mean_transposed.times(image.reshape(-1, n_columns))
                u[p] *= 4 * calderon_coefficient(self._system.head, p, p)
                add_product(curl.variation, u[p], c_u[p], False)

        return np.concatenate(
            [grams[unknown][1].times(c_u[unknown]) for unknown in slices]
        )
