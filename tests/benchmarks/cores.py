"""What a second core gives: ``python -m tests.benchmarks.cores``.

The operators are the integrals between triangles, and the coarse space and the local
solves make up the preconditioner. The solve is the iteration for every sensor, the
check measures its error, and the sources' stage turns it into the leadfield. What stays
on one core is part of the reading of the subject, the choice of edges to collapse, the
factorisation of the coarse space, and many short steps in Python.
"""

from functools import partial

from . import patient, speed
from .anatomy import patient_inputs
from .harness import isolated, main, medians, store_times


def _reference(n_jobs):
    inputs = speed.job("reference"), speed.small_job()
    return isolated(speed.warm, "ours", *inputs, n_jobs)[0]


def _patient(n_jobs):
    return isolated(patient.run, *patient_inputs(), None, n_jobs)[0][0]


def _gains(title, job):
    stages = []

    def seconds(n_jobs):
        by_stage = job(n_jobs)
        stages[:] = *by_stage, "all"
        return *by_stage.values(), sum(by_stage.values())

    one, two = medians(partial(seconds, 1), partial(seconds, 2))
    for stage, a, b in zip(stages, one, two, strict=True):
        if a > 1:
            yield title, stage, a / b


def second_core():
    patient.fill_the_cache()
    rows = [*_gains("Reference", _reference), *_gains("Patient", _patient)]
    one, two = medians(*(lambda n=n: 54 / speed.gigaflops(n) for n in (1, 2)))
    rows.append(("For comparison", "a bare matrix product", one / two))
    store_times("cores", ("Job", "Stage", "Times faster"), rows)


if __name__ == "__main__":
    main(second_core)
