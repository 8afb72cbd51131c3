"""The iterative and the direct solver of the zero-mean problem."""

import numpy as np
from scipy import sparse

from .._linalg.gmres import BlockwiseProduct, Solution, gmres
from .._linalg.tiled_ldl import TiledLDL
from .calderon import CalderonStep
from .coarse_space import CoarseOperators, CoarseSpace
from .dual_operators import DualOperators
from .system import System

MAX_PRODUCTS = 300


class CalderonSolver:
    """GMRES, preconditioned on the left by K + (I - K Z) F (I - Z K).

    F is the Calderon step and K the coarse solve. The preconditioned residual is close
    to the error, so the iteration stops when each unknown is accurate on its own scale.
    """

    def __init__(
        self, system: System, duals: DualOperators, coarse: CoarseOperators
    ) -> None:
        self.system, self.duals = system, duals
        self.calderon_step = CalderonStep(system, duals)
        self.coarse = CoarseSpace(system, coarse)
        self.own_bytes = self.coarse.own_bytes  # what other conductivities cannot share
        self.nbytes = self.own_bytes + duals.nbytes + coarse.nbytes

    def precondition(self, r: np.ndarray) -> np.ndarray:
        """Apply K + (I - K Z) F: the whole preconditioner, given that K r is zero."""
        return self.coarse.correct(self.calderon_step(r), r)

    def solve(self, b: np.ndarray, tolerance: float) -> Solution:
        """Solve for the columns of ``b``."""
        system = self.system
        coarse, residual = self.coarse.split(b.astype(system.matrix.dtype))
        step = self.precondition(residual)
        solution = gmres(
            lambda x: self.precondition(system.remove_totals(system.matrix.times(x))),
            step,
            BlockwiseProduct(coarse + step, system.matrix.slices),
            tolerance,
            MAX_PRODUCTS,
        )
        return solution._replace(x=coarse + solution.x)


class DirectSolver:
    """A dense factorisation, with a Lagrange multiplier for each mean."""

    def __init__(self, system: System) -> None:
        self.system = system
        # A negative term on each mean makes the N blocks definite, and so Z
        # quasi-definite. It vanishes on the solution.
        sizes = [surface.areas.sum() ** 0.25 for surface in system.head.surfaces]
        self._factors = TiledLDL(
            system.matrix,
            {
                k: (-1.0, sizes[unknown.surface] * system.mean_weights[unknown])
                for k, unknown in enumerate(system.unknowns)
                if unknown.kind == "V"
            },
        )
        columns = [weights[:, None] for weights in system.mean_weights.values()]
        self._means = sparse.block_diag(columns).toarray()
        responses = self._factors.solve(self._means)
        self._mean_remover = responses @ np.linalg.inv(self._means.T @ responses)
        self.own_bytes = self.nbytes = self._factors.nbytes

    def _apply_inverse(self, b: np.ndarray) -> np.ndarray:
        x = self._factors.solve(b)
        return x - self._mean_remover @ (self._means.T @ x)

    def solve(self, b: np.ndarray, tolerance: float) -> Solution:
        """Solve for the columns of ``b``; one step of refinement measures the error."""
        system = self.system
        x = self._apply_inverse(b)
        error = self._apply_inverse(system.remove_totals(b - system.matrix.times(x)))
        norms = np.sqrt(BlockwiseProduct(x, system.matrix.slices)(error, error))
        return Solution(x + error, np.ones(b.shape[1], int), norms[None])
