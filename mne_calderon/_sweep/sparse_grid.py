"""Polynomial interpolation on the cube [-1, 1]^d, one node at a time.

Each axis has the Leja sequence, in which every node lies where those before it leave
the largest error. A term of the interpolant has a degree on each axis; it is one at its
own node and zero at those of all lower degrees, and so corrects the others there.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

Degrees = tuple[int, ...]

MOST_DEGREE = 63
_CHANCE = 2  # a term may be this many times smaller than its neighbours suggest


@cache
def leja_nodes() -> np.ndarray:
    """Return the sequence, which begins with 0, -1 and 1."""
    grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4001))
    nodes = [0.0, -1.0, 1.0, -(3**-0.5)]  # the last has a twin, so no search finds it
    while len(nodes) <= MOST_DEGREE:
        nodes.append(grid[np.abs(grid[:, None] - nodes).prod(axis=1).argmax()])
    return np.array(nodes)


def _products(nodes: np.ndarray) -> np.ndarray:
    """Return the product of each node's offsets from those before it."""
    offsets = nodes[:, None] - nodes
    return np.prod(offsets, axis=1, where=np.tri(len(nodes), k=-1, dtype=bool))


def term_weights(
    nodes: np.ndarray, degrees: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """Evaluate the polynomials of (n_terms, d) degrees at one point.

    Examples
    --------
    >>> term_weights(leja_nodes(), np.array([[0], [1], [2]]), np.array([0.5])).tolist()
    [1.0, -0.5, 0.375]
    """
    nodes = nodes[: degrees.max() + 1]
    by_axis = np.ones((len(point), len(nodes)))
    by_axis[:, 1:] = np.cumprod(point[:, None] - nodes[:-1], axis=1)
    by_axis /= _products(nodes)
    return by_axis[np.arange(len(point)), degrees].prod(axis=1)


def _shifted(degrees: Degrees, axis: int, step: int) -> Degrees:
    return (*degrees[:axis], degrees[axis] + step, *degrees[axis + 1 :])


class Forecast:
    """The sizes of the terms to come, for a function analytic in strips around a cube.

    ``strips`` has the distance from the real line, on each axis, of the nearest pole.
    """

    def __init__(self, strips: np.ndarray) -> None:
        rates = strips + np.hypot(1, strips)  # of the Bernstein ellipses
        products = np.abs(_products(leja_nodes()))
        growth = np.append(np.inf, 2 * products[1:] / products[:-1])
        self._ratios = growth / rates[:, None]  # of a term to the one before it
        self._tail = 1 / (1 - 1 / rates.min())  # a term with all that follow it
        self._origin: Degrees = (0,) * len(strips)

    def next_terms(self, sizes: Mapping[Degrees, float]) -> dict[Degrees, float]:
        """Forecast the error left, as shares of the terms that may come next."""
        axes = range(len(self._origin))
        forecast = {} if sizes else {self._origin: np.inf}
        for term in {_shifted(known, axis, 1) for known in sizes for axis in axes}:
            before = (_shifted(term, axis, -1) for axis in axes if term[axis])
            if term not in sizes and all(other in sizes for other in before):
                forecast[term] = self._tail * self.size_of(term, sizes)
        return forecast

    def size_of(self, term: Degrees, sizes: Mapping[Degrees, float]) -> float:
        """Forecast one term from those below it."""
        axes = np.flatnonzero(term).tolist()
        return max((self._along(axis, term, sizes) for axis in axes), default=np.inf)

    def wanted(self, sizes: Mapping[Degrees, float], allowed: float) -> list[Degrees]:
        """Return the fewest next terms that would leave no more than an error."""
        ranked = sorted((size, term) for term, size in self.next_terms(sizes).items())
        totals = np.cumsum([size for size, _ in ranked])
        return [term for _, term in ranked[np.searchsorted(totals, allowed, "right") :]]

    def count_terms(self, allowed: float, most: int) -> int:
        """Count the terms, up to a limit, of a function that varies by its own size."""
        sizes: dict[Degrees, float] = {}
        while len(sizes) < most and (wanted := self.wanted(sizes, allowed)):
            if max(map(max, wanted)) == MOST_DEGREE:
                return most
            for term in wanted:
                ratios = [self._ratios[k, 1 : n + 1] for k, n in enumerate(term)]
                sizes[term] = float(np.concatenate(ratios).prod())
        return min(len(sizes), most)

    def _along(self, axis: int, term: Degrees, sizes: Mapping[Degrees, float]) -> float:
        degree, before = term[axis], _shifted(term, axis, -1)
        pure = _shifted(self._origin, axis, degree)
        if term == pure and degree <= 2:  # nothing is known until both ends are
            return np.inf
        ratio, size = self._ratios[axis, degree], sizes[before]
        if term != pure and degree > 1 and (lower := sizes[_shifted(pure, axis, -1)]):
            ratio = max(ratio, sizes[pure] / lower)
        if degree > 2:
            earlier = sizes[_shifted(term, axis, -2)]
            size = max(size, earlier * self._ratios[axis, degree - 1] / _CHANCE)
        return float(ratio * size)
