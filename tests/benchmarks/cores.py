"""What more cores give: ``python -m tests.benchmarks.cores``."""

from functools import partial
from importlib import import_module

import numpy as np

from . import patient, speed
from .anatomy import patient_inputs
from .harness import isolated, main, medians, store_times
from .schedule import record, simulate

_MANY = 16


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
            yield title, stage, a, b, a / b


def second_core():
    patient.fill_the_cache()
    rows = [*_gains("Reference", _reference), *_gains("Patient", _patient)]
    one, two = medians(*(lambda n=n: 54 / speed.gigaflops(n) for n in (1, 2)))
    rows.append(("For comparison", "a bare matrix product", one, two, one / two))
    header = "Job", "Stage", "One core (s)", "Two cores (s)", "Times faster"
    store_times("cores", header, rows)


def _simulate(function, arguments):
    speed.run("ours", speed.job("ico-3"))
    import_module("mne_calderon._api.head_from_mri")  # only what is loaded is recorded
    tasks = record(partial(function, *arguments), _MANY)
    return [simulate(tasks, n) for n in (1, 2, _MANY)]


def simulated():
    patient.fill_the_cache()
    jobs = {
        "Reference": (speed.run, ("ours", speed.job("reference"))),
        "Patient": (patient.run, patient_inputs()),
    }

    def gains(job):
        seconds = np.array(isolated(_simulate, *job)[0])
        return seconds[0], *seconds[0] / seconds[1:]

    results = medians(*(partial(gains, job) for job in jobs.values()))
    header = "Job", "Recorded, one core (s)", "Simulated gain, 2 cores"
    rows = [(name, *own) for name, own in zip(jobs, results, strict=True)]
    store_times("simulated_cores", (*header, f"Simulated gain, {_MANY} cores"), rows)


if __name__ == "__main__":
    main(second_core, simulated)
