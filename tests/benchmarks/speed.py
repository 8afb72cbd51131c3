"""Time and memory against MNE and OpenMEEG: ``python -m tests.benchmarks.speed``."""

import tempfile
from functools import cache
from importlib.util import find_spec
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
from .harness import DATA, clock, isolated, main, store_table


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
    if name.startswith("EEG"):
        info, trans = scalp_info(int(name.split()[1])), None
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
    return dict(
        solution=first,
        forward=clock(mne.make_forward_solution, info, trans, src, bem)[1],
    )


def small_job():
    info, trans, src, _ = job("reference")
    few = discrete_src(src[0]["rr"][src[0]["vertno"][3000:3003]])
    return mne.pick_info(info, [0, 1, 2, 330]), trans, few, sample_model(DATA, 2)


def warm(solver, inputs, small, n_jobs=None):
    run(solver, small)
    return run(solver, inputs, n_jobs)


@cache
def measure(solver, name):
    """Return the seconds by stage and the peak GB of a warm run."""
    return isolated(warm, solver, job(name), small_job())


def peers():
    def rows():
        cases = [("reference", "mne"), ("ico-3", "mne")]
        cases += [("ico-3", "openmeeg")] * (find_spec("openmeeg") is not None)
        cases += [
            (name, "mne")
            for name in ("EEG 64", "EEG 256", "one-layer MEG", "100,000 sources")
        ]
        for name, peer in cases:
            (ours, our_peak), (theirs, their_peak) = (
                measure("ours", name),
                measure(peer, name),
            )
            a, b = sum(ours.values()), sum(theirs.values())
            label = "MNE" if peer == "mne" else "OpenMEEG"
            yield (
                name,
                label,
                theirs["solution"],
                theirs["forward"],
                their_peak,
                a,
                our_peak,
                b / a,
            )

    header = (
        "Job",
        "Peer",
        "Its solution (s)",
        "Its forward (s)",
        "Its GB",
        "Ours (s)",
        "Our GB",
        "Times faster",
    )
    store_table("speed", header, rows())


def gigaflops(n_threads):
    """Return the bare rate of a large single-precision product."""
    a = np.ones((3000, 3000), np.float32)
    with threadpool_limits(n_threads):
        return 54 / np.median([clock(np.matmul, a, a)[1] for _ in range(5)])


def cores():
    def rows():
        inputs = job("reference"), small_job()
        runs = [
            [isolated(warm, "ours", *inputs, n)[0] for n in (1, 2)] for _ in range(3)
        ]
        for seconds in (seconds for pair in runs for seconds in pair):
            seconds["all"] = sum(seconds.values())
        for stage in runs[0][0]:
            one, two = np.median(
                [[seconds[stage] for seconds in pair] for pair in runs], axis=0
            )
            yield stage, one, two, one / two
        one, two = 54 / gigaflops(1), 54 / gigaflops(2)
        yield "bare sgemm, for comparison", one, two, one / two

    store_table("cores", ("Stage", "One core (s)", "Two cores (s)", "Ratio"), rows())


def first_and_second(solver, inputs):
    return [clock(run, solver, inputs)[1] for _ in range(2)]


def cold():
    def rows():
        for solver in ("ours", "mne"):
            with tempfile.TemporaryDirectory() as folder:
                runs = [
                    isolated(
                        first_and_second, solver, job("ico-3"), NUMBA_CACHE_DIR=folder
                    )[0]
                    for _ in range(2)
                ]
            yield "mne_calderon" if solver == "ours" else "MNE", runs[0][0], *runs[1]

    store_table(
        "cold", ("Solver", "Empty cache (s)", "New process (s)", "Warm (s)"), rows()
    )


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
        "Whole job",
        "Its solve and source stages",
        "``with_conductivity``",
        "``with_conductivity`` and its Forward",
        "``read_transfer`` and its Forward",
    )
    store_table(
        "reuse",
        ("Reference job", "Seconds", "Share"),
        zip(names, seconds, seconds / seconds[0], strict=True),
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

    store_table(
        "dipoles",
        ("Solver", "Seconds a time point", "From MNE's, at its peak (mm)"),
        rows(),
    )


if __name__ == "__main__":
    main(peers, cores, cold, reuse, dipoles)
