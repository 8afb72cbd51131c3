"""Conductivities from exact data in noise, and data that cannot tell them."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..sphere_responses import (
    COURSE,
    POSITION,
    SKULL,
    TANGENTIAL,
    response,
    sphere_sweep,
)

SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def sweep():
    return sphere_sweep(300)


@pytest.fixture(scope="module")
def fine_sweep():
    return sphere_sweep(900)


@pytest.mark.parametrize("deep", ["mag", "seeg"])
def test_the_skull_and_the_dipole_are_recovered(sweep, deep):
    evoked, cov = response(0.004, types=(deep, "eeg"))
    given = evoked.data.copy()
    fit = mc.fit_conductivity(evoked, cov, sweep)
    assert fit.reliable
    assert fit.conductivity[1] == pytest.approx(0.004, rel=0.01)
    low, high = fit.interval[1]
    assert 0.97 * 0.004 < low < 0.004 < high < 1.03 * 0.004
    assert np.linalg.norm(fit.dipole.pos - POSITION, axis=1).max() < 4e-4
    moments = fit.dipole.amplitude[:, None] * fit.dipole.ori
    assert_allclose(moments, np.outer(COURSE, TANGENTIAL), atol=0.02 * COURSE.max())
    values, misfits = fit.curve[1]
    assert_allclose(values[[0, -1]], SKULL)
    assert values[misfits.argmin()] == pytest.approx(fit.conductivity[1])
    assert_array_equal(evoked.data, given)


@SLOW
@pytest.mark.parametrize("deep", ["mag", "seeg"])
def test_the_skull_is_recovered_over_the_range(fine_sweep, deep):
    for seed, skull in enumerate(np.geomspace(0.0022, 0.044, 7)):
        fit = mc.fit_conductivity(*response(skull, seed, (deep, "eeg")), fine_sweep)
        assert fit.reliable
        assert fit.conductivity[1] == pytest.approx(skull, rel=0.06)


@SLOW
def test_the_interval_holds_the_truth_in_95_of_100_trials(fine_sweep):
    n_held, scores = 0, []
    for seed in range(100):
        skull = (0.003, 0.006, 0.012, 0.025)[seed % 4]
        fit = mc.fit_conductivity(*response(skull, seed, noise=4), fine_sweep)
        low, high = fit.interval[1]
        assert fit.reliable
        n_held += low < skull < high
        scores.append(np.log(fit.conductivity[1] / skull) / np.log(high / low) * 3.96)
    assert 90 <= n_held <= 99
    assert 0.85 < np.std(scores) < 1.15  # nor is it wider than it need be


@SLOW
def test_two_conductivities_are_fitted_together():
    sweep = sphere_sweep(900, {1: (0.003, 0.02), 2: (0.15, 0.6)})
    evoked, cov = response(0.008, 0, ("mag", "eeg", "seeg"), scalp=0.4, noise=0.5)
    fit = mc.fit_conductivity(evoked, cov, sweep)
    assert fit.reliable
    for key, truth in {1: 0.008, 2: 0.4}.items():
        assert fit.conductivity[key] == pytest.approx(truth, rel=0.06)
        assert fit.interval[key][0] < truth < fit.interval[key][1]


def test_the_window_and_the_reference(sweep):
    evoked, cov = response(0.004)
    other = response(0.03, position=-POSITION)[0]
    both = mne.EvokedArray(np.hstack([3 * other.data, evoked.data]), evoked.info)
    both.set_eeg_reference(["eeg50"])
    fit = mc.fit_conductivity(both, cov, sweep, tmin=len(COURSE) / 1000)
    assert fit.conductivity[1] == pytest.approx(0.004, rel=0.01)
    assert_allclose(fit.dipole.times, both.times[len(COURSE) :])


def two_sources():
    evoked, cov = response(0.006)
    evoked.data += response(0.006, position=-POSITION)[0].data
    return evoked, cov


@pytest.mark.parametrize(
    "data, words",
    [
        (lambda: response(0.006, types=["eeg"]), "EEG channels alone"),
        (lambda: response(0.006, types=["mag"]), "MEG channels alone"),
        (lambda: response(0.006, moment=[0.6, 0.1, 0.8]), "nearly radial"),
        (two_sources, "The fit is poor"),
        (lambda: response(0.006, moment=np.zeros(3)), "The fit is poor"),
    ],
)
def test_data_that_cannot_tell_get_the_whole_range(sweep, data, words):
    with pytest.warns(RuntimeWarning, match=f"cannot tell.*{words}"):
        fit = mc.fit_conductivity(*data(), sweep)
    assert not fit.reliable
    assert "NOT reliable" in repr(fit)
    assert_allclose(fit.interval[1], SKULL)


def strongest_electrodes(evoked, n):
    eeg = evoked.copy().pick("eeg").set_eeg_reference()
    return [eeg.ch_names[k] for k in np.argsort(-np.abs(eeg.data).max(axis=1))[:n]]


@pytest.mark.parametrize(
    "factor", [0, pytest.param(0.7, marks=SLOW), pytest.param(-1, marks=SLOW)]
)
def test_a_faulty_electrode_is_named(sweep, factor):
    evoked, cov = response(0.004)
    (name,) = strongest_electrodes(evoked, 1)
    evoked.data[evoked.ch_names.index(name)] *= factor
    with pytest.warns(RuntimeWarning, match=rf"channel\(s\) {name} fit far worse"):
        fit = mc.fit_conductivity(evoked, cov, sweep)
    assert not fit.reliable
    assert_allclose(fit.interval[1], SKULL)
    evoked.info["bads"] = [name]
    low, high = mc.fit_conductivity(evoked, cov, sweep).interval[1]
    assert 0.97 * 0.004 < low < 0.004 < high < 1.03 * 0.004


def test_interpolated_electrodes_are_named(sweep):
    evoked, cov = response(0.008, 1)
    evoked.info["bads"] = names = strongest_electrodes(evoked, 6)
    evoked.interpolate_bads(origin=(0, 0, 0))
    with pytest.warns(RuntimeWarning, match="fit far worse.*interpolated"):
        (doubt,) = mc.fit_conductivity(evoked, cov, sweep).doubts
    assert all(name in doubt for name in names)


@pytest.mark.slow
def test_a_dipole_that_min_dist_holds_back(sweep):
    with pytest.warns(RuntimeWarning, match="cannot tell.*held back by min_dist"):
        fit = mc.fit_conductivity(*response(0.006), sweep, min_dist=33)
    assert_allclose(fit.interval[1], SKULL)


@pytest.mark.parametrize(
    "skull, noise, words",
    [
        (0.001, 1, "best value .* at the end"),
        (0.08, 1, "best value .* at the end"),
        (0.0022, 10, "interval .* reaches the end"),
    ],
)
def test_a_value_at_the_end_of_the_range(sweep, skull, noise, words):
    with pytest.warns(RuntimeWarning, match=words):
        fit = mc.fit_conductivity(*response(skull, noise=noise), sweep)
    assert not fit.reliable


def test_bad_input(sweep):
    evoked, cov = response(0.006)
    with pytest.raises(TypeError, match="sweep must come from make_sweep"):
        mc.fit_conductivity(evoked, cov, sweep.at({1: 0.01}))
    with pytest.raises(TypeError, match=r"must be an mne\.Evoked"):
        mc.fit_conductivity(evoked.data, cov, sweep)
    with pytest.raises(ValueError, match="min_dist must be"):
        mc.fit_conductivity(evoked, cov, sweep, min_dist=-1)
    with pytest.raises(ValueError, match="too few"):
        mc.fit_conductivity(evoked.copy().pick(range(45, 52)), cov, sweep)
    with pytest.raises(ValueError, match="lacks"):
        mc.fit_conductivity(evoked.copy().rename_channels({"mag0": "x"}), cov, sweep)
    evoked.data[:] = 0
    with pytest.raises(ValueError, match="zero in this window"):
        mc.fit_conductivity(evoked, cov, sweep)
    evoked.data[0, 0] = np.nan
    with pytest.raises(ValueError, match="must be finite"):
        mc.fit_conductivity(evoked, cov, sweep)


@pytest.mark.slow
def test_a_wrong_skull_moves_an_eeg_dipole_and_not_an_meg_one(sweep):
    evoked, cov = response(0.006, noise=0.1)
    evoked.crop(0.004, 0.004)
    eeg, meg = (
        mc.dipole_spread(evoked.copy().pick(kind), cov, sweep)
        for kind in ("eeg", "mag")
    )
    assert_allclose(eeg.conductivity[1][[0, 1, -1]], (0.006, *SKULL))
    assert np.linalg.norm(eeg.dipoles[0].pos[0] - POSITION) < 5e-4
    # A skull that conducts better blurs less, so the same map needs a deeper source.
    radii = [np.linalg.norm(dipole.pos[0]) for dipole in eeg.dipoles[1:]]
    assert np.all(np.diff(radii) < 0)
    assert eeg.distance[0] == pytest.approx(radii[0] - radii[-1], rel=0.01)
    assert eeg.shifts[-1, 0] == pytest.approx(0.05 - radii[-1], abs=5e-4)
    assert eeg.distance[0] > 0.01
    assert meg.distance[0] < 2e-4
