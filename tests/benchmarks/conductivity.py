"""Sweeps of the sample's skull: ``python -m tests.benchmarks.conductivity``."""

import mne
import numpy as np

import mne_calderon as mc

from ..exact import relative_errors
from ..sphere_responses import SKULL
from .harness import DATA, clock, isolated, main, store_table, store_times
from .speed import job, run, small_job

BETWEEN_NODES = (0.0022, 0.0033, 0.0075, 0.019, 0.046)
PEAKS = (0.1, 0.085, 0.125, 0.095)  # of MEG's goodness of fit, in the file's order


def _timings(inputs, small):
    info, trans, src, model = inputs
    mri_head_t = mne.transforms.invert_transform(mne.read_trans(trans))
    grid = src[0]["rr"][src[0]["vertno"]]
    points = mne.transforms.apply_trans(mri_head_t, grid[2000:4000:20])
    run("ours", small)
    whole = sum(run("ours", inputs).values())
    sweep, making = clock(mc.make_sweep, info, trans, model, {1: SKULL})
    using = np.median(
        [
            clock(lambda v: sweep.at({1: v}).leadfield(points), value)[1]
            for value in BETWEEN_NODES
        ]
    )
    return whole, making, using


def cost():
    inputs = job("reference"), small_job()
    seconds = np.median([isolated(_timings, *inputs)[0] for _ in range(3)], axis=0)
    names = "``make_sweep``", "``at``, and 100 points' leadfield"
    store_times(
        "sweep_cost",
        ("Task", "In reference jobs"),
        zip(names, seconds[1:] / seconds[0], strict=True),
    )


def accuracy():
    def rows():
        for value in BETWEEN_NODES:
            assert np.abs(np.log(sweep.nodes / value)).min() > 0.03
            fresh = bem.with_conductivity([0.3, value, 0.3])
            ours, theirs = (
                transfer.make_forward(src, mindist=5.0)["sol"]["data"]
                for transfer in (
                    sweep.at({1: value}),
                    mc.make_transfer(info, trans, fresh),
                )
            )
            yield (
                value,
                *(
                    relative_errors(ours[own], theirs[own], kind == "eeg").max()
                    for kind, own in kinds.items()
                ),
            )

    info, trans, src, model = job("reference")
    bem = mc.make_bem_solution(model)
    sweep = mc.make_sweep(info, trans, bem, {1: SKULL})
    types = np.array(info.get_channel_types(sweep.ch_names))
    kinds = {kind: types == kind for kind in ("mag", "grad", "eeg")}
    header = "Skull (S/m)", "Magnetometers", "Gradiometers", "EEG"
    store_table("sweep_accuracy", header, rows())


def sample():
    def rows():
        name = DATA / "sample/sample-ave.fif.gz"
        evokeds = mne.read_evokeds(name, baseline=(None, 0))
        for evoked, middle in zip(evokeds, PEAKS, strict=True):
            evoked.pick(["meg", "eeg"])
            fit = mc.fit_conductivity(evoked, cov, sweep, middle - 0.01, middle + 0.01)
            print(*fit.doubts, sep="\n")
            time = fit.dipole.times[fit.dipole.gof.argmax()]
            peak = evoked.copy().crop(time, time)
            spreads = (
                1e3 * mc.dipole_spread(peak.copy().pick(kind), cov, sweep).distance[0]
                for kind in ("eeg", "meg")
            )
            yield (
                f"{evoked.comment}, {1e3 * middle:.0f} ms",
                evoked.nave,
                fit.dipole.gof.max(),
                fit.conductivity[1],
                "yes" if fit.reliable else "no",
                *spreads,
            )

    info, trans, _, model = job("reference")
    cov = mne.read_cov(DATA / "sample/sample-cov.fif.gz")
    sweep = mc.make_sweep(info, trans, model, {1: SKULL})
    header = (
        "Response",
        "Trials",
        "Goodness of fit (%)",
        "Best skull (S/m)",
        "Reliable",
        "EEG dipole moves (mm)",
        "MEG dipole moves (mm)",
    )
    store_table("fit_sample", header, rows())


if __name__ == "__main__":
    main(cost, accuracy, sample)
