"""The paper's numerical results: ``python -m tests.benchmarks.paper``."""

from functools import cache

import numpy as np

import mne_calderon as mc
from mne_calderon._bem.compression import UNCOMPRESSED, Compression
from mne_calderon._bem.operators import Unknown, assemble_operators
from mne_calderon._bem.solvers import DirectSolver
from mne_calderon._bem.system import System
from mne_calderon._solution import DEFAULT_TOL

from ..exact import dipole_potential
from ..meshes import shells
from ..recordings import sample_model, sample_sensors
from . import paper_systems as systems
from .baselines import Baselines
from .full_calderon import VARIANTS, FullCalderon
from .harness import DATA, clock, main, store_figure, store_table
from .real_heads import paper_job

RADII, CONTRAST = (0.8, 0.9, 1.0), 80
POSITION, MOMENT = np.array([0, 0, 0.5]), np.array([0, 0, 1.0])
CONTRASTS = (1, 10, 80, 1000, 10_000)
# Short recurrences need double precision, so the compressed CGS rows use it.
FOR_CGS = Compression(DEFAULT_TOL, np.float64, 64, 1.5)


@cache
def spheres(n_vertices):
    return mc.make_head_model(shells(RADII, n_vertices), (1, 1 / CONTRAST, 1))


def solver_of(n_vertices, contrast, **options):
    head = mc.make_head_model(spheres(n_vertices), (1, 1 / contrast, 1))
    return mc.make_bem_solution(head, **options)._discretization.solver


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
        for method in ("direct", "calderon"):
            solver = solver_of(n_vertices, contrast, method=method)
            system = solver.system
            b = systems.dipole_rhs(system, POSITION, MOMENT)[:, None]
            x, _ = system.restore(solver.solve(system.reduce(b), 1e-5).x, b)
            potentials.append(
                x[system.slices[Unknown("V", 2)], 0][scalp.triangles].mean(axis=1)
            )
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
        bem = mc.make_bem_solution(sample_model(DATA, 3), tol=1e-4)
        info, trans = sample_sensors(DATA)
        full, seconds = clock(FullCalderon, bem.head)
        duals = bem._discretization.seconds["dual operators"]
        yield (
            "lumped, corrected without D (used)",
            duals,
            mc.make_transfer(info, trans, bem, meg=False).report.iterations,
        )
        for variant in VARIANTS:
            bem._discretization.solver.calderon_step = full.step(bem.head, variant)
            yield (
                f"full, {variant}",
                seconds,
                mc.make_transfer(info, trans, bem, meg=False).report.iterations,
            )

    store_table(
        "paper_variants", ("Calderon operator", "Assembly (s)", "Iterations"), rows()
    )


def four_methods(head, position, most_seconds):
    """Yield each method's name, GB, set-up and one solve's time, and CGS iterations.

    CGS is stopped after about ``most_seconds``. Its iterations are then NaN, and its
    time a lower bound. The dense one is extrapolated from 5 of the same iterations.
    """
    operators, setup = clock(assemble_operators, head, FOR_CGS)
    system = System(head, operators)
    b = systems.dipole_rhs(system, position, MOMENT)
    problem = systems.unpreconditioned(system, b)
    most = int(5 * most_seconds / clock(problem.cgs, 5)[1])
    (_, iterations), seconds = clock(problem.cgs, most)
    yield "CGS, compressed", 1e-9 * operators.nbytes, setup, seconds, iterations

    bem, setup = clock(mc.make_bem_solution, head)
    solver, operators = bem._discretization.solver, bem._discretization.operators
    solution, seconds = clock(solver.solve, solver.system.reduce(b[:, None]), 1e-6)
    yield (
        "Compressed Calderon",
        1e-9 * (operators.nbytes + solver.nbytes),
        setup,
        seconds,
        solution.products[0],
    )

    del bem, solver, problem
    operators, setup = clock(assemble_operators, head, UNCOMPRESSED)
    system = System(head, operators)
    seconds = clock(systems.unpreconditioned(system, b).cgs, 5)[1] / 5
    yield (
        "CGS, dense",
        1e-9 * operators.nbytes,
        setup,
        seconds * np.fmin(iterations, most),
        iterations,
    )
    solver, factorization = clock(DirectSolver, system)
    seconds = clock(solver.solve, system.reduce(b[:, None]), 0)[1]
    yield (
        "Direct",
        1e-9 * (operators.nbytes + solver.nbytes),
        setup + factorization,
        seconds,
        1,
    )


HEADER = "Method", "Memory (GB)", "Set-up (s)", "One solve (s)", "Iterations"


def times():
    list(four_methods(spheres(162), POSITION, 1))  # loads the kernels
    rows = (
        (7 * n - 8, *row)
        for n in (162, 362, 642, 1442, 2562)
        for row in four_methods(spheres(n), POSITION, 20)
    )
    table = store_table("paper_times", ("Unknowns", *HEADER), rows)

    def curves(column):
        return {
            name: np.array([(row[0], row[column]) for row in table if row[1] == name]).T
            for name in dict.fromkeys(row[1] for row in table)
        }

    store_figure(
        "paper_times", [("Unknowns", HEADER[k - 1], curves(k)) for k in (3, 4)]
    )


def table():
    info, trans, src, head = paper_job()
    whole = clock(mc.make_forward_solution, info, trans, src, head)[1]

    def rows():
        for name, size, setup, solve, iterations in four_methods(
            head, head.surfaces[0].vertices.mean(axis=0), 45
        ):
            total = whole if "Calderon" in name else setup + 21 * solve
            bound = "over " * bool(np.isnan(iterations))
            yield (
                name,
                size,
                setup,
                f"{bound}{solve:.3g}",
                "unconverged" if bound else iterations,
                f"{bound}{total:.0f}",
            )

    store_table("paper_table", (*HEADER, "Leadfield (s)"), rows())


if __name__ == "__main__":
    main(errors, conditioning, variants, times, table)
