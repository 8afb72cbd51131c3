"""Time and memory against MNE and OpenMEEG: ``python -m tests.benchmarks.speed``."""

import tempfile
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import mne_calderon as mc

from ..meshes import fibonacci_points
from ..recordings import (
    discrete_src,
    point_info,
    sample_model,
    sample_sensors,
    sample_src,
)
from .harness import DATA, clock, isolated, main, medians, store_times


def scalp_info(n_channels):
    """Return electrodes spread over the upper part of the sample scalp."""
    scalp = sample_model(DATA, 4)[0]["rr"]
    center = scalp.mean(axis=0)
    directions = fibonacci_points(2 * n_channels)
    directions = directions[np.argsort(-directions[:, 2])[:n_channels]]
    unit = (scalp - center) / np.linalg.norm(scalp - center, axis=1)[:, None]
    return point_info(eeg=scalp[(directions @ unit.T).argmax(axis=1)])


@cache
def job(name):
    """Return the info, trans, src and model of a job."""
    info, trans = sample_sensors(DATA)
    src, model = sample_src(DATA), sample_model(DATA, 3 if name == "ico-3" else 4)
    if name == "EEG 64":
        info, trans = scalp_info(64), None
    elif name == "one-layer MEG":
        info, model = (
            mne.pick_info(info, mne.pick_types(info, meg=True, exclude=())),
            model[-1:],
        )
    elif name == "100,000 sources":
        rng, grid = np.random.default_rng(0), src[0]["rr"][src[0]["vertno"]]
        src = discrete_src(
            rng.choice(grid, 100_000) + rng.uniform(-1.5e-3, 1.5e-3, (100_000, 3))
        )
    return info, trans, src, model


def run(solver, inputs, n_jobs=None):
    """Return the seconds of each stage, from the model to the Forward."""
    info, trans, src, model = inputs
    if solver == "ours":
        transfer, total = clock(mc.make_transfer, info, trans, model, n_jobs=n_jobs)
        seconds = dict(transfer.report.seconds)
        seconds["checks and sensors"] = total - sum(seconds.values())
        seconds["sources"] = clock(transfer.make_forward, src, n_jobs=n_jobs)[1]
        return seconds
    bem, first = clock(mne.make_bem_solution, model, solver=solver)
    second = clock(mne.make_forward_solution, info, trans, src, bem, n_jobs=-1)[1]
    return dict(solution=first, forward=second)


def small_job():
    info, trans, src, _ = job("reference")
    few = discrete_src(src[0]["rr"][src[0]["vertno"][3000:3003]])
    return mne.pick_info(info, [0, 1, 2, 330]), trans, few, sample_model(DATA, 2)


def warm(solver, inputs, small, n_jobs=None):
    run(solver, small)
    seconds = run(solver, inputs, n_jobs)
    if solver == "mne":  # else the process waits minutes for MNE's idle workers
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor().shutdown()
    return seconds


def measure(solver, name):
    """Return the seconds and the peak GB of a warm run in a new process."""
    seconds, peak = isolated(warm, solver, job(name), small_job())
    return sum(seconds.values()), peak


def _both(peer, name):
    return partial(measure, "ours", name), partial(measure, peer, name)


def _twice(inputs):
    return [clock(run, "ours", inputs)[1] for _ in range(2)]


def _from_an_empty_cache():
    with tempfile.TemporaryDirectory() as folder:
        once = partial(isolated, _twice, job("reference"), NUMBA_CACHE_DIR=folder)
        return once()[0][0], *once()[0]


def against_mne():
    measure("ours", "ico-3")  # compiles what the tiny job does not reach
    ours, theirs, cold = medians(*_both("mne", "reference"), _from_an_empty_cache)
    first_ever, first_of_process, later = cold
    rows = (
        ("First run ever", f"{first_ever - later:.1f}"),
        ("First run of a process", f"{first_of_process - later:.1f}"),
    )
    store_times("cold", ("Reference job", "Seconds more than a later run"), rows)
    results = {"reference": (ours, theirs)}
    for name in "ico-3", "EEG 64", "one-layer MEG":
        results[name] = medians(*_both("mne", name))
    header = "Job", "MNE (s)", "MNE (GB)", "mne_calderon (s)", "mne_calderon (GB)"
    rows = (
        (name, *theirs, *ours, theirs[0] / ours[0])
        for name, (ours, theirs) in results.items()
    )
    store_times("speed", (*header, "Times faster"), rows)


def against_openmeeg():
    ours, theirs = medians(*_both("openmeeg", "ico-3"))
    header = "Job", "OpenMEEG (s)", "OpenMEEG (GB)", "Times faster"
    store_times("speed_openmeeg", header, [("ico-3", *theirs, theirs[0] / ours[0])])


def gigaflops(n_threads):
    """Return the bare rate of a large single-precision product."""
    a = np.ones((3000, 3000), np.float32)
    with threadpool_limits(n_threads):
        return 54 / np.median([clock(np.matmul, a, a)[1] for _ in range(5)])


def reuse():
    def once(folder):
        info, trans, src, model = job("reference")
        bem, setup = clock(mc.make_bem_solution, model)
        transfer, solve = clock(mc.make_transfer, info, trans, bem)
        stages = solve + clock(transfer.make_forward, src)[1]
        other, change = clock(bem.with_conductivity, [0.3, 0.01, 0.3])
        again = change + clock(mc.make_forward_solution, info, trans, src, other)[1]
        transfer.save(fname := Path(folder) / "transfer.h5", overwrite=True)
        saved = clock(lambda: mc.read_transfer(fname).make_forward(src))[1]
        return setup + stages, stages, change, again, saved

    run("ours", small_job())
    with tempfile.TemporaryDirectory() as folder:
        seconds = np.median([once(folder) for _ in range(3)], axis=0)
    names = (
        "The solve and source stages alone",
        "``with_conductivity``",
        "``with_conductivity`` and its Forward",
        "``read_transfer`` and its Forward",
    )
    store_times(
        "reuse",
        ("Task", "In reference jobs"),
        zip(names, seconds[1:] / seconds[0], strict=True),
    )


def dipoles():
    def rows():
        evoked = mne.read_evokeds(
            DATA / "sample/sample-ave.fif.gz", 0, baseline=(None, 0)
        )
        evoked, cov = (
            evoked.pick("meg").crop(0.08, 0.11),
            DATA / "sample/sample-cov.fif.gz",
        )
        _, trans, _, model = job("one-layer MEG")
        transfer, bem = (
            mc.make_transfer(evoked.info, trans, model),
            mne.make_bem_solution(model),
        )
        fits = []
        for name, fit in (
            (
                "MNE",
                lambda data: mne.fit_dipole(data, cov, bem, trans, accuracy="accurate"),
            ),
            ("mne_calderon", lambda data: mc.fit_dipole(data, cov, transfer)),
        ):
            one = min(clock(fit, evoked.copy().crop(0.1, 0.1))[1] for _ in range(2))
            (dipole, _), seconds = clock(fit, evoked)
            fits.append(dipole)
            peak = fits[0].gof.argmax()
            yield (
                name,
                (seconds - one) / (len(evoked.times) - 1),
                1e3 * np.linalg.norm(dipole.pos[peak] - fits[0].pos[peak]),
            )

    store_times(
        "dipoles",
        ("Solver", "Seconds a time point", "From MNE's, at its peak (mm)"),
        rows(),
    )


if __name__ == "__main__":
    main(against_mne, against_openmeeg, reuse, dipoles)
