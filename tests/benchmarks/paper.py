"""The paper's errors and conditioning: ``python -m tests.benchmarks.paper``.

The double layer and its adjoint are Galerkin, with constants on triangles.

In the conditioning, which is in 64-bit arithmetic, "None" is the system in the paper's
basis. The other three, and their residuals, are scaled by the conductivities. "As
printed" is the paper's continuous C on the barycentric mesh, with the Gram matrices on
both sides. "Ours" includes the coarse space, and leaves out the five constant modes
that it eliminates. The full variants of the Calderon operator share one assembly.
"""

from functools import cache

import numpy as np

import mne_calderon as mc
from mne_calderon._integrals.dual_operators import assemble_dual_operators
from mne_calderon._system.accuracy import DEFAULT_TOL, choose_accuracy
from mne_calderon._system.solvers import DirectSolver

from ..exact import dipole_potential
from ..meshes import shells
from ..recordings import sample_model, sample_sensors
from . import paper_systems as systems
from .baselines import Baselines
from .full_calderon import VARIANTS, FullCalderon
from .harness import DATA, clock, main, store_figure, store_table

RADII, CONTRAST = (0.8, 0.9, 1.0), 80
POSITION, MOMENT = np.array([0, 0, 0.5]), np.array([0, 0, 1.0])
CONTRASTS = (1, 10, 80, 1000, 10_000)
VARIANTS_TOL = 1e-4


@cache
def spheres(n_vertices):
    return mc.make_head_model(shells(RADII, n_vertices), (1, 1 / CONTRAST, 1))


def solver_of(n_vertices, contrast, method="iterative", tol=DEFAULT_TOL):
    head = mc.make_head_model(spheres(n_vertices), (1, 1 / contrast, 1))
    system, _ = systems.assemble(
        head, choose_accuracy(head, method, tol).settings.compression
    )
    if method == "direct":
        return DirectSolver(system)
    return systems.calderon_solver(system)


def inverse_edge(n_vertices):
    scalp = spheres(n_vertices).surfaces[-1]
    return (
        1 / np.linalg.norm(np.diff(scalp.vertices[scalp.edges], axis=1), axis=2).mean()
    )


def sweep(name, quantity, labels, measure, sizes, size_for_contrast):
    """Store a measure against the mesh size and against the contrast."""
    cases = [(n, CONTRAST) for n in sizes] + [(size_for_contrast, c) for c in CONTRASTS]
    rows = (
        (n, inverse_edge(n), contrast, *measure(n, contrast)) for n, contrast in cases
    )
    table = np.array(
        store_table(name, ("Vertices", "1 / h", "Contrast", *labels), rows), float
    )
    parts = ("1 / h", 1, table[: len(sizes)]), ("Contrast", 2, table[len(sizes) :])
    store_figure(
        name,
        [
            (
                x,
                quantity,
                {label: (part[:, k], part[:, 3 + j]) for j, label in enumerate(labels)},
            )
            for x, k, part in parts
        ],
    )


def errors():
    baselines = cache(lambda n: Baselines(spheres(n).surfaces))

    def measure(n_vertices, contrast):
        scalp, sigma, potentials = (
            spheres(n_vertices).surfaces[-1],
            (1, 1 / contrast, 1),
            [],
        )
        for method in ("direct", "iterative"):
            solver = solver_of(n_vertices, contrast, method=method)
            system = solver.system
            b = systems.dipole_rhs(system, POSITION, MOMENT)[:, None]
            x, _ = systems.solve(solver, b, 1e-5)
            on_scalp = x[systems.scalp_rows(system), 0]
            potentials.append(on_scalp[scalp.triangles].mean(axis=1))
        potentials += baselines(n_vertices).scalp_potentials(sigma, POSITION, MOMENT)
        points = scalp.centroids / np.linalg.norm(scalp.centroids, axis=1)[:, None]
        exact = dipole_potential(RADII, sigma, points, POSITION[None])[:, 0] @ MOMENT
        return [
            100 * np.std(potential - exact) / np.std(exact) for potential in potentials
        ]

    labels = "Symmetric", "Calderon", "Double layer", "Adjoint"
    sweep(
        "paper_errors",
        "Relative error (%)",
        labels,
        measure,
        (42, 92, 162, 362, 642),
        362,
    )


@cache
def full_calderon(n_vertices):
    return FullCalderon(spheres(n_vertices))


def problems(n_vertices, contrast):
    solver = solver_of(n_vertices, contrast, tol=1e-6)
    system = solver.system
    b = systems.dipole_rhs(system, POSITION, MOMENT)
    printed = systems.as_printed(system, b, full_calderon(n_vertices))
    return (
        systems.unpreconditioned(system, b),
        systems.jacobi(system, b),
        printed,
        systems.ours(solver, b),
    )


def conditioning():
    def condition_numbers(*case):
        *others, ours = problems(*case)
        return [p.condition_number() for p in others] + [
            ours.condition_number(n_null=5)
        ]

    def iterations(*case):
        return [problem.cgs()[1] for problem in problems(*case)]

    labels = "None", "Jacobi", "As printed", "Ours"
    sweep(
        "paper_condition",
        "Condition number",
        labels,
        condition_numbers,
        (42, 92, 162, 252),
        92,
    )
    sweep(
        "paper_iterations",
        "CGS iterations",
        labels,
        iterations,
        (42, 92, 162, 362, 642),
        162,
    )


def variants():
    """Compare the lumped Calderon step with the full ones, with one coarse space."""

    def rows():
        head = mc.make_head_model(sample_model(DATA, 3))
        transfer = mc.make_transfer(*sample_sensors(DATA), head, meg=False)
        sensors = transfer._solved.channels.sensors
        b = sensors.rows(head, slice(0, sensors.mixing.shape[1]), np.dtype(float))
        settings = choose_accuracy(head, tol=VARIANTS_TOL).settings.compression
        solver = systems.calderon_solver(systems.assemble(head, settings)[0])

        def iterations():
            return systems.solve(solver, b, VARIANTS_TOL)[1]

        _, seconds = clock(assemble_dual_operators, head, settings.dtype)
        yield "lumped, corrected without D (used)", seconds, iterations()
        full, seconds = clock(FullCalderon, head)
        for variant in VARIANTS:
            solver.fine_step = full.step(head, variant)
            yield f"full, {variant}", seconds, iterations()

    store_table(
        "paper_variants", ("Calderon operator", "Assembly (s)", "Iterations"), rows()
    )


if __name__ == "__main__":
    main(errors, conditioning, variants)
