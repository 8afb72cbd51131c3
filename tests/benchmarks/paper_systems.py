"""The system as the paper poses it, with each preconditioner that it compares."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cgs

from mne_calderon._integrals.dipole_terms import DipoleTerms
from mne_calderon._integrals.dual_operators import assemble_dual_operators
from mne_calderon._integrals.enclosure import enclosure_of
from mne_calderon._integrals.operators import assemble_operators
from mne_calderon._integrals.unknowns import Potential
from mne_calderon._system.calderon import CalderonStep
from mne_calderon._system.checked_solve import MOST_MATVECS
from mne_calderon._system.coarse_space import CoarseOperators, CoarseSpace
from mne_calderon._system.solvers import IterativeSolver
from mne_calderon._system.system import System

RESIDUAL = 1e-6


class Problem:
    """A matrix and a preconditioner, as functions of columns, and a right-hand side."""

    def __init__(self, matrix, preconditioner, b):
        self.matrix, self.preconditioner, self.b = matrix, preconditioner, b

    def cgs(self, most=3000):
        """Return the solution and the iterations to RESIDUAL; NaN if that is missed."""

        def operator(function):
            shape = (len(self.b),) * 2
            return LinearOperator(
                shape, lambda x: function(x.reshape(-1, 1).copy()), dtype=float
            )

        steps = []
        x, failed = cgs(
            operator(self.matrix),
            self.b,
            rtol=RESIDUAL,
            maxiter=most,
            M=operator(self.preconditioner),
            callback=lambda _: steps.append(1),
        )
        return x, np.nan if failed else len(steps)

    def residual(self, x):
        """Return the true relative residual, with no preconditioner."""
        misfit = self.b - self.matrix(x[:, None])[:, 0]
        return np.linalg.norm(misfit) / np.linalg.norm(self.b)

    def condition_number(self, n_null=0):
        """Return the ratio of the extreme moduli of the eigenvalues."""
        product = self.preconditioner(self.matrix(np.eye(len(self.b))))
        moduli = np.sort(np.abs(np.linalg.eigvals(product)))
        return moduli[-1] / moduli[n_null]


def assemble(head, compression):
    """Return a head's system, and the memory of its operators."""
    operators = assemble_operators(head, compression)
    return System(head, operators), operators.nbytes


def calderon_solver(system):
    """Return GMRES with the Calderon operator, which nothing replaces if it is slow."""
    duals = assemble_dual_operators(system.head, system.dtype.type)
    coarse = CoarseSpace(system, CoarseOperators(system))
    return IterativeSolver(system, CalderonStep(system, duals), coarse)


def solve(solver, b, tolerance):
    """Return the solutions for the columns of ``b``, and the most iterations."""
    system = solver.system
    reduced = system.reduce(b).astype(system.dtype)
    solution = solver.solve(reduced, tolerance, MOST_MATVECS)
    x, means = system.restore(solution.x, b)
    for k, mean in enumerate(means):
        x[system.layout.slices[Potential(k)]] += mean
    return x, int(solution.matvecs.max())


def scalp_rows(system):
    return system.layout.slices[Potential(len(system.head.surfaces) - 1)]


def dipole_rhs(system, position, moment):
    terms = DipoleTerms(enclosure_of(system.head, 0))
    b = np.zeros(system.size)
    b[terms.rows] = terms.at(position[None], np.float64)[..., 0] @ moment
    return b


def scaled_matrix(system):
    """Return Q Z Q with the gauge fixed on the outer surface."""
    masses = system.head.surfaces[-1].vertex_areas
    gauge = np.zeros(system.size)
    gauge[scalp_rows(system)] = masses / masses.sum() ** 0.75
    return lambda x: system.matrix.times(x) - np.outer(gauge, gauge @ x)


def paper_basis(system):
    """Return the height of the paper's functions: a triangle's integrates to one."""
    sizes = np.ones(system.size)
    for p in system.layout.currents:
        sizes[system.layout.slices[p]] = 1 / system.head.surfaces[p.surface].areas
    return sizes


def unpreconditioned(system, b):
    """Return Z in the paper's basis."""
    sizes = paper_basis(system)
    scale = (sizes / system.matrix.scaling)[:, None]
    scaled = scaled_matrix(system)
    return Problem(lambda x: scale * scaled(scale * x), lambda r: r, sizes * b)


def jacobi(system, b):
    matrix = scaled_matrix(system)
    diagonal = matrix(np.eye(len(b))).diagonal()[:, None]
    return Problem(matrix, lambda r: r / diagonal, system.matrix.scaling * b)


def as_printed(system, b, full_calderon):
    step = full_calderon.step(system.head, "printed")

    def preconditioner(r):
        out = step(r)
        # N~ annihilates constants; this inverts S on them.
        for p in system.layout.currents:
            part = system.layout.slices[p]
            area = system.head.surfaces[p.surface].areas.sum()
            out[part] += r[part].sum(axis=0) / (area * np.sqrt(area / (4 * np.pi)))
        return out

    return Problem(scaled_matrix(system), preconditioner, system.matrix.scaling * b)


def ours(solver, b):
    system = solver.system

    def preconditioner(r):
        coarse, residual = solver.coarse.split(r)
        return coarse + solver.precondition(residual)

    def matrix(x):
        return system.times(system.remove_means(x))

    return Problem(matrix, preconditioner, system.reduce(b[:, None])[:, 0])
