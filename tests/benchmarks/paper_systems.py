"""The system as the paper poses it, with each preconditioner that it compares."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cgs

from mne_calderon._integrals.dipole_terms import DipoleTerms
from mne_calderon._integrals.operators import Unknown, masses_of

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


def dipole_rhs(system, position, moment):
    terms, b = DipoleTerms(system.head, 0), np.zeros(system.matrix.size)
    b[: terms.size] = terms.at(position[None], np.float64)[..., 0] @ moment
    return b


def scaled_matrix(system):
    """Return Q Z Q with the gauge fixed on the outer surface."""
    outer = Unknown("V", len(system.head.surfaces) - 1)
    gauge, masses = np.zeros(system.matrix.size), masses_of(system.head, outer)
    gauge[system.slices[outer]] = masses / masses.sum() ** 0.75
    return lambda x: system.matrix.times(x) - np.outer(gauge, gauge @ x)


def paper_basis(system):
    """Return the height of the paper's functions: a triangle's integrates to one."""
    sizes = np.ones(system.matrix.size)
    for unknown, part in system.slices.items():
        if unknown.kind == "p":
            sizes[part] = 1 / masses_of(system.head, unknown)
    return sizes


def unpreconditioned(system, b):
    """Return Z in the paper's basis."""
    sizes = paper_basis(system)
    scale = sizes[:, None] / system._q
    scaled = scaled_matrix(system)
    return Problem(lambda x: scale * scaled(scale * x), lambda r: r, sizes * b)


def jacobi(system, b):
    matrix = scaled_matrix(system)
    diagonal = matrix(np.eye(len(b))).diagonal()[:, None]
    return Problem(matrix, lambda r: r / diagonal, system._q[:, 0] * b)


def as_printed(system, b, full_calderon):
    step = full_calderon.step(system.head, "printed")

    def preconditioner(r):
        out = step(r)
        for unknown, part in system.slices.items():
            if unknown.kind == "p":  # N~ annihilates constants; this inverts S on them
                area = masses_of(system.head, unknown).sum()
                out[part] += r[part].sum(axis=0) / (area * np.sqrt(area / (4 * np.pi)))
        return out

    return Problem(scaled_matrix(system), preconditioner, system._q[:, 0] * b)


def ours(solver, b):
    system = solver.system

    def preconditioner(r):
        coarse, residual = solver.coarse.split(r)
        return coarse + solver.precondition(residual)

    def matrix(x):
        return system.remove_totals(system.matrix.times(system.remove_means(x)))

    return Problem(matrix, preconditioner, system.reduce(b[:, None])[:, 0])
