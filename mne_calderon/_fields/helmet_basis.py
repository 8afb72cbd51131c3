"""One solve for a helmet at all the positions of a head, and near them."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.head import Head
from .._runtime.progress import timed
from .._system.accuracy import SOLVER_SHARE, Accuracy
from .._system.checked_solve import SensorSolutions
from .._system.solvers import Discretization
from .coil_basis import product, readings, solve_in_basis
from .coils import Coils
from .helmet_probes import read_probes
from .helmet_search import HelmetSearch, no_basis
from .sensor_array import SensorArray
from .source_check import SourceCheck

# The tol of the sums' solve, over the user's. With the error of the basis itself, that
# leaves room under SOLVER_SHARE for positions that are harder than any that was tried.
_SOLVE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class HelmetBasis:
    """Solutions for k sums of coils, and m probes that express any coil in them."""

    solutions: np.ndarray  # (n_unknowns, k)
    means: np.ndarray  # (n_bodies, k)
    # (n_potentials, m): what a coil reads of the first k are its coefficients, and what
    # it reads of the others is its residual.
    probes: np.ndarray
    coil_weights: np.ndarray  # (n_coils,)
    errors: np.ndarray  # (m,): the worst source's, for a unit of each weighted reading
    strengths: np.ndarray  # (k,): the size of each sum, over that of the whole helmet

    def solve(self, head: Head, coils: Coils) -> tuple[np.ndarray, np.ndarray, float]:
        """Return a moved helmet's solutions and means, and its worst source's error."""
        read = read_probes(readings(head, coils, self.probes.dtype), self.probes)
        weighted, k = self.coil_weights[:, None] * read, len(self.strengths)
        # A helmet that is farther away reads less, and so must err less.
        size = min(float(np.linalg.norm(weighted[:, :k] * self.strengths)), 1.0)
        error = float(np.linalg.norm(weighted * self.errors) / size)
        return product(self.solutions, read[:, :k].T), self.means @ read[:, :k].T, error


def solve_helmet(
    discretization: Discretization,
    sensors: SensorArray,
    types: np.ndarray,
    accuracy: Accuracy,
    helmet: Coils,
    moves: np.ndarray,
) -> tuple[SensorSolutions, HelmetBasis]:
    """Solve for a helmet at (n, 4, 4) moves, and for sensors that have its mean."""
    head, seconds = discretization.system.head, dict(discretization.seconds)
    with timed(seconds, "basis"):
        job = discretization, sensors, types, accuracy, helmet, moves
        found = HelmetSearch(*job).run()
    x, means, report, discretization = solve_in_basis(
        replace(found.discretization, seconds=seconds),
        found.sensors,
        SourceCheck(head, found.sensors, types),
        found.basis,
        accuracy._replace(
            tol=_SOLVE_SHARE * accuracy.tol,
            residual=_SOLVE_SHARE * accuracy.residual,
            acceptable=_SOLVE_SHARE * accuracy.acceptable,
            worth_keeping=_SOLVE_SHARE * accuracy.worth_keeping,
        ),
    )
    k, of_solver = len(found.strengths), report.checked_error or 0.0
    # Each sum was solved to the same absolute error, which its coefficients multiply.
    used = found.coil_weights[:, None] * found.basis.coefficients
    errors = np.full(found.probes.shape[1], found.gain)
    errors[:k] = of_solver / np.linalg.norm(used)
    basis = HelmetBasis(
        x[:, :k].copy(),
        means[:, :k].copy(),
        found.probes,
        found.coil_weights,
        errors,
        found.strengths / np.linalg.norm(used * found.strengths),
    )
    of_coils, their_means, of_mean = basis.solve(head, sensors.coils)
    tol = report.tol / _SOLVE_SHARE
    if not of_mean <= SOLVER_SHARE * tol:
        raise no_basis(tol)
    error = max(float(np.hypot(of_solver, found.error)), of_mean)
    x, means = np.hstack([of_coils, x[:, k:]]), np.hstack([their_means, means[:, k:]])
    report = replace(report, tol=tol, checked_error=error)
    return SensorSolutions(x, means, report, discretization), basis
