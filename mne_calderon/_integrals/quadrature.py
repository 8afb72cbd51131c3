"""Quadrature rules on a triangle: rows of three barycentric weights and a weight."""

import numpy as np


def _orbit(a: float, weight: float) -> np.ndarray:
    return np.column_stack([a + (1 - 3 * a) * np.eye(3), np.full(3, weight)])


THREE_POINTS = _orbit(1 / 6, 1 / 3)  # exact to degree 2
SEVEN_POINTS = np.vstack(  # Radon's, exact to degree 5
    [
        [1 / 3, 1 / 3, 1 / 3, 9 / 40],
        _orbit((6 - np.sqrt(15)) / 21, (155 - np.sqrt(15)) / 1200),
        _orbit((6 + np.sqrt(15)) / 21, (155 + np.sqrt(15)) / 1200),
    ]
)


def subdivided(rule: np.ndarray, levels: int) -> np.ndarray:
    """Repeat a rule on each of ``4 ** levels`` equal parts."""
    corners = np.eye(3)
    parts = [(corner + corners) / 2 for corner in corners] + [(1 - corners) / 2]
    for _ in range(levels):
        rule = np.vstack(
            [np.column_stack([rule[:, :3] @ part, rule[:, 3] / 4]) for part in parts]
        )
    return rule


def _collapsed(
    radial: np.ndarray, radial_weights: np.ndarray, n_across: int
) -> np.ndarray:
    across, across_weights = _gauss(n_across)
    u, v = (grid.ravel() for grid in np.meshgrid(radial, across, indexing="ij"))
    weights = 2 * u * np.outer(radial_weights, across_weights).ravel()
    return np.column_stack([1 - u, u * (1 - v), u * v, weights])


def _gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(n)
    return (points + 1) / 2, weights / 2


def toward_corner(n: int) -> np.ndarray:
    """Return n x n points for an integrand that is not smooth at corner 0."""
    return _collapsed(*_gauss(n), n)


def toward_edge(n: int) -> np.ndarray:
    """Return n x n points for one that is not smooth on the edge opposite corner 0."""
    points, weights = _gauss(n)
    return _collapsed(1 - points**2, 2 * points * weights, n)
