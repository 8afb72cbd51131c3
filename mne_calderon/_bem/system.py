"""The symmetric system Z x = b, scaled by Q and with its constant modes taken out.

A constant V on one surface is felt only by the net currents through that surface and
those just within it. So each net current follows from b alone, each mean potential
follows from the rest of the solution, and only unknowns of zero mean are solved for.
That fixes the gauge, and keeps a large constant from swamping the small variation of V
inside a resistive skull.
"""

import numpy as np

from .._geometry.head_model import AIR, HeadModel, boundary_of, conductivity_outside
from .._linalg.block_matrix import SymmetricBlockMatrix, Term
from .operators import Operators, Unknown, masses_of, slices_of, unknowns_of


def coefficient(head: HeadModel, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Z.

    Each compartment adds, for each two of its surfaces, and with the sign reversed if
    one is its outer surface and the other is not::

        [ sigma N     -D*     ]
        [   -D     S / sigma  ]
    """
    total = 0.0
    for compartment, sigma in enumerate(head.conductivity):
        sign = boundary_of(head, compartment)
        if a.surface in sign and b.surface in sign:
            factor = {"VV": sigma, "Vp": -1.0, "pV": -1.0, "pp": 1 / sigma}[
                a.kind + b.kind
            ]
            total += sign[a.surface] * sign[b.surface] * factor
    return total


def scaling(head: HeadModel, unknown: Unknown) -> float:
    """Return the entry of Q, with which Q Z Q stays bounded at any contrast."""
    sides = (
        head.conductivity[unknown.surface],
        conductivity_outside(head, unknown.surface),
    )
    return max(sides) ** -0.5 if unknown.kind == "V" else min(sides) ** 0.5


def scaled_coefficient(head: HeadModel, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Q Z Q."""
    return scaling(head, a) * coefficient(head, a, b) * scaling(head, b)


class System:
    """The matrix Q Z Q of a head, and the way to and from its zero-mean problem."""

    def __init__(self, head: HeadModel, operators: Operators) -> None:
        self.head = head
        self.unknowns = unknowns_of(head)
        self.slices = slices_of(head, self.unknowns)
        self.matrix = SymmetricBlockMatrix(
            [operators.spaces[unknown].basis for unknown in self.unknowns],
            [
                Term(scaled_coefficient(head, a, b), *operator)
                for (a, b), operator in operators.blocks.items()
            ],
        )
        self.mean_weights = {
            unknown: masses_of(head, unknown) / masses_of(head, unknown).sum()
            for unknown in self.unknowns
        }
        self._q = np.concatenate(
            [np.full(len(w), scaling(head, u)) for u, w in self.mean_weights.items()]
        )[:, None]

        # The response Z p to a unit current spread evenly over each inner surface.
        self._currents = [unknown for unknown in self.unknowns if unknown.kind == "p"]
        self._even = np.zeros((self.matrix.size, len(self._currents)))
        for k, unknown in enumerate(self._currents):
            self._even[self.slices[unknown], k] = 1 / masses_of(head, unknown).sum()
        self._response = self._even
        if self._currents:
            self._response = self.matrix.times(self._even / self._q) / self._q

    def remove_means(self, x: np.ndarray) -> np.ndarray:
        """Make each unknown's mean over its surface zero, in place."""
        for unknown, part in self.slices.items():
            x[part] -= self.mean_weights[unknown].astype(x.dtype) @ x[part]
        return x

    def remove_totals(self, b: np.ndarray) -> np.ndarray:
        """Apply the transpose of `remove_means` to right-hand sides, in place."""
        for unknown, part in self.slices.items():
            totals = np.ones(len(b[part]), b.dtype) @ b[part]
            b[part] -= self.mean_weights[unknown].astype(b.dtype)[:, None] * totals
        return b

    def _net_currents(self, b: np.ndarray) -> np.ndarray:
        through = np.zeros((len(self.head.surfaces), b.shape[1]))
        for k, outside in enumerate(self.head.outside[:-1]):
            through[k] += b[self.slices[Unknown("V", k)]].sum(axis=0)
            through[outside] += through[k]
        return through[:-1]

    def reduce(self, b: np.ndarray) -> np.ndarray:
        """Return the right-hand sides of the scaled zero-mean problem.

        If the V rows of ``b`` do not sum to zero, the excess is spread evenly over the
        outer surface: that is the reference of a potential.
        """
        reduced = b - self._response @ self._net_currents(b)
        reduced *= self._q
        return self.remove_totals(reduced)

    def restore(self, y: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x with V of zero mean, and the mean of V on each surface."""
        x = y * self._q + self._even @ self._net_currents(b)
        steps = self._even.T @ b - self._response.T @ x
        means = np.zeros((len(self.head.surfaces), b.shape[1]))
        for k in reversed(range(len(means))):
            if self.head.outside[k] != AIR:
                means[k] = means[self.head.outside[k]] + steps[k]
        return x, means
