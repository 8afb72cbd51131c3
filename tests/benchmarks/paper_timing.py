"""The paper's times: ``python -m tests.benchmarks.paper_timing``.

The paper's four methods run in double precision, and the iterative ones stop at the
same true residual of the same system. A fifth row has the package's defaults.

A true residual is |b - Z x| / |b| in the paper's basis. A preconditioned one estimates
the solution's error, and is another quantity. CGS is given up after a fixed time. The
dense CGS time is extrapolated to as many iterations as the compressed one made. The
paper's own table is of a real head, whose size ``scale.sizes`` times.
"""

from typing import NamedTuple

import numpy as np

import mne_calderon as mc
from mne_calderon._integrals.compression import UNCOMPRESSED, Compression
from mne_calderon._system.accuracy import DEFAULT_TOL, choose_accuracy
from mne_calderon._system.solvers import DirectSolver

from . import paper_systems as systems
from .harness import clock, main, store_figure, store_table
from .paper import MOMENT, POSITION, spheres

# Short recurrences need double precision.
IN_DOUBLE = Compression(DEFAULT_TOL, np.float64, 64, 1.5)
TO_RESIDUAL = f"true residual {systems.RESIDUAL:g}"
HEADER = (
    "Method",
    "Arithmetic",
    "Stops at",
    "Memory (GB)",
    "Set-up (s)",
    "One solve (s)",
    "Iterations",
    "True residual",
    "Scalp potential, off Direct's by",
)


class Run(NamedTuple):
    """One method's solve for one dipole."""

    method: str
    arithmetic: str
    stops_at: str
    n_bytes: int
    setup: float
    seconds: float
    iterations: float  # NaN if it ran out of time
    residual: float | None = None  # None if the time is extrapolated
    scalp: np.ndarray | None = None

    def format_time(self, seconds):
        """Mark the time of an unfinished solve as a lower bound."""
        text = f"{seconds:.0f}" if seconds >= 100 else f"{seconds:.3g}"
        return f"over {text}" if np.isnan(self.iterations) else text

    def cells(self, direct):
        """Return the row under HEADER."""
        checks = ["", ""]
        if self.scalp is not None:
            error = np.std(self.scalp - direct.scalp) / np.std(direct.scalp)
            checks = [f"{self.residual:.1e}", f"{error:.1e}"]
        return (
            self.method,
            self.arithmetic,
            self.stops_at,
            1e-9 * self.n_bytes,
            self.setup,
            self.format_time(self.seconds),
            "unconverged" if np.isnan(self.iterations) else self.iterations,
            *checks,
        )


def solve(solver, b, tolerance):
    """Return the solution in the paper's basis, and the iterations."""
    x, iterations = systems.solve(solver, b[:, None], tolerance)
    return x[:, 0] / systems.paper_basis(solver.system), iterations


def residual_and_scalp(system, b, x):
    residual = systems.unpreconditioned(system, b).residual(x)
    return residual, x[systems.scalp_rows(system)]


def timed_solve(solver, b, tolerance):
    """Return the fields of a Run from ``seconds`` on."""
    (x, iterations), seconds = clock(solve, solver, b, tolerance)
    return seconds, iterations, *residual_and_scalp(solver.system, b, x)


def to_true_residual(solver, b):
    """Tighten GMRES's own criterion, a preconditioned residual, until it is enough."""
    problem = systems.unpreconditioned(solver.system, b)
    for tolerance in 1e-5 / 3.0 ** np.arange(12):
        if problem.residual(solve(solver, b, tolerance)[0]) <= systems.RESIDUAL:
            return timed_solve(solver, b, tolerance)
    raise RuntimeError(f"GMRES does not reach a {TO_RESIDUAL}.")


def compare_methods(head, position, most_seconds):
    """Return a Run of each method; the last is the direct one.

    CGS is stopped after about ``most_seconds``. The dense one's time is extrapolated
    from 5 iterations to as many as the compressed one made.
    """
    runs = []
    (system, n_bytes), setup = clock(systems.assemble, head, IN_DOUBLE)
    b = systems.dipole_rhs(system, position, MOMENT)
    cgs = systems.unpreconditioned(system, b).cgs
    most = max(int(5 * most_seconds / clock(cgs, 5)[1]), 1)
    (x, iterations), seconds = clock(cgs, most)
    labels = "CGS, compressed", "64-bit", TO_RESIDUAL
    checks = residual_and_scalp(system, b, x)
    runs.append(Run(*labels, n_bytes, setup, seconds, iterations, *checks))

    solver, extra = clock(systems.calderon_solver, system)
    labels = "Compressed Calderon", "64-bit", TO_RESIDUAL
    outcome = to_true_residual(solver, b)
    n_bytes += solver.fine_step.nbytes + solver.coarse.nbytes
    runs.append(Run(*labels, n_bytes, setup + extra, *outcome))

    bem, setup = clock(mc.make_bem_solution, head)
    solver = bem._discretization.solver
    n_bytes = bem._discretization.operators.nbytes + bem._discretization.solver_bytes
    tolerance = choose_accuracy(head).residual
    labels = "Our defaults", "32-bit", f"preconditioned residual {tolerance:g}"
    runs.append(Run(*labels, n_bytes, setup, *timed_solve(solver, b, tolerance)))

    del bem, solver, cgs, system  # the dense matrices need the memory
    (system, n_bytes), setup = clock(systems.assemble, head, UNCOMPRESSED)
    one_iteration = clock(systems.unpreconditioned(system, b).cgs, 5)[1] / 5
    seconds = one_iteration * np.fmin(iterations, most)
    labels = "CGS, dense", "64-bit", TO_RESIDUAL
    runs.append(Run(*labels, n_bytes, setup, seconds, iterations))

    solver, extra = clock(DirectSolver, system)
    labels = "Direct", "64-bit", ""
    outcome = timed_solve(solver, b, 0)
    runs.append(Run(*labels, n_bytes + solver.nbytes, setup + extra, *outcome))
    return runs


def load_kernels():
    compare_methods(spheres(162), POSITION, 1)


def on_spheres(sizes=(162, 362, 642, 1442, 2562)):
    load_kernels()
    unknowns = [7 * n - 8 for n in sizes]
    by_size = [compare_methods(spheres(n), POSITION, 15) for n in sizes]
    rows = (
        (count, *run.cells(runs[-1]))
        for count, runs in zip(unknowns, by_size, strict=True)
        for run in runs
    )
    store_table("paper_times", ("Unknowns", *HEADER), rows)

    def curves(field):
        return {
            runs[0].method: (unknowns, [getattr(run, field) for run in runs])
            for runs in zip(*by_size, strict=True)
        }

    panels = [
        ("Unknowns", "Set-up (s)", curves("setup")),
        ("Unknowns", "One solve (s)", curves("seconds")),
    ]
    store_figure("paper_times", panels)


if __name__ == "__main__":
    main(on_spheres)
