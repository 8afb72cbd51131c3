"""The iterative and the direct solver of the zero-mean problem."""

from collections.abc import Callable

import numpy as np

from .._geometry.bodies import bodies_of
from .._linalg.gmres import BlockwiseProduct, Iterates, gmres
from .._linalg.tiled_ldl import TiledLDL
from .._runtime.threads import chunks
from .coarse_space import CoarseSpace
from .row_sets import scale_sets
from .system import System

TILE_SIZE = 640


class IterativeSolver:
    """GMRES, preconditioned on the left by K + (I - K Z) F (I - Z K).

    F is the fine step and K the coarse solve. The preconditioned residual is close to
    the error, so the iteration stops when each unknown is accurate on its own scale.
    """

    def __init__(
        self,
        system: System,
        fine_step: Callable[[np.ndarray], np.ndarray],
        coarse: CoarseSpace,
    ) -> None:
        self.system, self.fine_step, self.coarse = system, fine_step, coarse
        self._sets = scale_sets(system)

    def precondition(self, r: np.ndarray) -> np.ndarray:
        """Apply K + (I - K Z) F: the whole preconditioner, given that K r is zero."""
        return self.coarse.correct(self.system.remove_means(self.fine_step(r)), r)

    def solve(
        self,
        b: np.ndarray,
        tolerance: float | np.ndarray,
        most_products: int,
        start: np.ndarray | None = None,
    ) -> Iterates:
        """Solve for the columns of ``b``, afresh or from the residual of a start."""
        system = self.system
        coarse, residual = self.coarse.split(
            b if start is None else b - system.times(start)
        )
        if start is not None:
            coarse += start
        step = self.precondition(residual)
        solution = gmres(
            lambda x: self.precondition(system.times(x)),
            step,
            BlockwiseProduct(coarse + step, self._sets),
            tolerance,
            most_products,
        )
        products = solution.products + (start is not None)
        return solution._replace(x=coarse + solution.x, products=products)


class DirectSolver:
    """A dense factorisation, with a Lagrange multiplier for each mean."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._sets = scale_sets(system)
        anchors = system.anchors.tocsr()

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            block = system.matrix.entries(rows, columns)
            return block - anchors[rows] @ anchors[columns].toarray().T

        self._factors = TiledLDL(entries, _tiles(system))
        self._means = system.means.toarray()
        responses = self._factors.solve(self._means)
        self._mean_remover = responses @ np.linalg.inv(self._means.T @ responses)
        self.nbytes = self._factors.nbytes

    def _apply_inverse(self, b: np.ndarray) -> np.ndarray:
        x = self._factors.solve(b)
        return x - self._mean_remover @ (self._means.T @ x)

    def solve(
        self,
        b: np.ndarray,
        tolerance: float | np.ndarray,
        most_products: int,
        start: np.ndarray | None = None,
    ) -> Iterates:
        """Solve for the columns of ``b``; one step of refinement measures the error."""
        x = self._apply_inverse(b) if start is None else start
        error = self._apply_inverse(b - self.system.times(x))
        norms = np.sqrt(BlockwiseProduct(x, self._sets)(error, error))
        return Iterates(x + error, np.ones(b.shape[1], int), norms[None])


def _tiles(system: System) -> list[np.ndarray]:
    """Cut the rows into tiles, in an order that needs no pivoting between them.

    N alone is singular, so a body's V comes after all of its p.
    """
    layout, bodies = system.layout, bodies_of(system.head)
    interface = system.head.mesh.interface
    last = np.zeros(len(bodies.volumes) + 1, np.int64)
    np.maximum.at(last, bodies.of_triangle, interface)
    turn = layout.by_row(2 * last[bodies.of_vertex] + 1, 2 * interface)
    sets = [np.flatnonzero(turn == value) for value in np.unique(turn)]
    return [rows[part] for rows in sets for part in chunks(len(rows), TILE_SIZE)]
