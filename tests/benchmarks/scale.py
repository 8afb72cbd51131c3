"""Compression and large meshes: ``python -m tests.benchmarks.scale``."""

import numpy as np

import mne_calderon as mc
from mne_calderon._api.solution import SolverOptions, make_plan
from mne_calderon._system.accuracy import DEFAULT_TOL

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points, shells
from ..recordings import (
    RADII,
    SIGMA,
    at_depth,
    discrete_src,
    point_info,
    rows_by_type,
    sample_model,
)
from .harness import DATA, clock, isolated, main, store_table, store_times
from .real_heads import paper_job
from .speed import job, run, small_job


def tolerance():
    def rows():
        info, trans, src, _ = job("reference")

        def gains(model, **options):
            bem = mc.make_bem_solution(model, **options)
            for skull in (None, 3e-5):
                bem = bem.with_conductivity([0.3, skull, 0.3]) if skull else bem
                transfer = mc.make_transfer(info, trans, bem)
                yield (
                    transfer.make_forward(src)["sol"]["data"],
                    transfer.report.iterations,
                )

        for ico, tols in (
            (3, (1e-2, DEFAULT_TOL, 1e-5, 1e-7, 1e-8)),
            (4, (DEFAULT_TOL, 1e-7)),
        ):
            model = sample_model(DATA, ico)
            direct = [gain for gain, _ in gains(model, method="direct")]
            for tol in tols:
                for ratio, exact, (gain, iterations) in zip(
                    ("0.02", "1e-4"), direct, gains(model, tol=tol), strict=True
                ):
                    worst = [
                        relative_errors(gain[r], exact[r], kind == "eeg").max()
                        for kind, r in rows_by_type(info).items()
                    ]
                    assert max(worst) < tol
                    yield (
                        f"ico-{ico}",
                        ratio,
                        f"{tol:.0e}",
                        iterations,
                        *(f"{e:.1e}" for e in worst),
                    )

    store_table(
        "tolerance",
        ("Head", "Skull / brain", "tol", "Iterations", "EEG", "mag", "grad"),
        rows(),
    )


def _solve(inputs, small):
    run("ours", small)
    info, trans, src, head = inputs
    transfer, first = clock(mc.make_transfer, info, trans, head)
    fwd, second = clock(transfer.make_forward, src)
    return transfer.report, first + second, fwd["sol"]["data"][:, :120]


def sizes():
    def row(name, inputs, exact=None):
        (report, seconds, gain), peak = isolated(_solve, inputs, small_job())
        held = 1e-9 * (report.operator_bytes + report.preconditioner_bytes)
        plan = make_plan(inputs[3], SolverOptions())
        estimate = 1e-9 * plan.estimated_bytes(len(gain))
        error = (
            "" if exact is None else 100 * np.median(relative_errors(gain, exact, True))
        )
        return (
            name,
            report.n_unknowns,
            len(gain),
            report.iterations,
            seconds,
            held,
            peak,
            estimate,
            error,
        )

    def rows():
        yield row("Sample head at the paper's size", paper_job())
        yield row("Reference job, 100,000 sources", job("100,000 sources"))
        *others, model = job("reference")
        yield row(
            "Reference job, refined once", (*others, mc.make_head_model(model).refine())
        )
        electrodes, sources = 0.1 * fibonacci_points(64, 7), at_depth(RADII[0], 0.005)
        exact = dipole_potential(RADII, SIGMA, electrodes, sources)
        for n in (2562, 10_242, 40_962, 143_000):
            head = mc.make_head_model(shells(RADII, n), SIGMA)
            yield row(
                f"Spheres, 3 x {n:,} vertices",
                (point_info(eeg=electrodes), None, discrete_src(sources), head),
                exact,
            )

    header = (
        "Job",
        "Unknowns",
        "Channels",
        "Iterations",
        "Seconds",
        "Held (GB)",
        "Peak (GB)",
        "Estimate (GB)",
        "Error (%)",
    )
    store_times("sizes", header, rows())


if __name__ == "__main__":
    main(tolerance, sizes)
