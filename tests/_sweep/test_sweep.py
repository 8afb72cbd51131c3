"""A sweep against fresh solves, on any head, and what it refuses."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._api import solution
from mne_calderon._sweep import solve as sweep_solve

from ..exact import dipole_potential, relative_errors
from ..hard_heads import shallow_sources, small_head
from ..meshes import fibonacci_points, shells
from ..recordings import at_depth, discrete_src, point_info
from ..volumes import write_subject

SLOW = pytest.mark.slow
RADII, SIGMA, SKULL = (0.07, 0.08, 0.09), (0.3, 0.006, 0.4), (0.002, 0.05)
SOURCES = np.vstack([at_depth(0.07, depth, 20) for depth in (0.005, 0.02, 0.05)])
TOL = 5e-4


def sensors(radius):
    return point_info(
        mag=1.3 * radius * fibonacci_points(12),
        eeg=radius * fibonacci_points(12, 1),
        seeg=0.45 * radius * fibonacci_points(12, 2),
    )


INFO = sensors(RADII[2])
HEAD = mc.make_head_model(shells(RADII, 120), SIGMA)


@pytest.fixture(scope="module")
def sweep():
    return mc.make_sweep(INFO, None, HEAD, {1: SKULL}, ieeg=True)


def worst_error(sweep, values, info=INFO, sources=SOURCES):
    """Compare with a direct solve, for each source and each type of channel."""
    transfer = sweep.at(values)
    fresh = mc.make_transfer(info, None, transfer.head, ieeg=True, method="direct")
    gains = (np.split(t.leadfield(sources), 3) for t in (transfer, fresh))
    return np.max(list(map(relative_errors, *gains, (False, True, False))))


def test_between_the_nodes(sweep):
    nodes = sweep.nodes[:, 0]
    assert len(nodes) <= 10
    for skull in np.sqrt(nodes[1:] * nodes[:-1])[[0, 3, -1]]:
        assert sweep.at({1: skull}).head.conductivity == (0.3, skull, 0.4)
        assert worst_error(sweep, {1: skull}) < TOL
    assert sweep.report.checked_error < TOL


@pytest.mark.filterwarnings("ignore:.*-fwd.fif file loses")
def test_at_gives_an_ordinary_transfer_with_no_solve(sweep, monkeypatch, tmp_path):
    head = mc.make_head_model(shells(RADII, 120), (0.3, 0.017, 0.4))
    fresh = mc.make_transfer(INFO, None, head, ieeg=True, method="direct")
    monkeypatch.setattr(sweep_solve, "solve_checked", None)
    sweep.at({1: 0.017}).save(tmp_path / "a.h5")
    transfer = mc.read_transfer(tmp_path / "a.h5")
    src = discrete_src(SOURCES[20:])
    ours, theirs = (t.make_forward(src)["sol"]["data"] for t in (transfer, fresh))
    assert relative_errors(ours[12:24], theirs[12:24]).max() < TOL
    currents = dict(eeg12=1e-3, seeg30=-1e-3)
    points = np.vstack([SOURCES, 0.075 * fibonacci_points(5)])
    ours, theirs = (t.stimulate(currents, points).potential for t in (transfer, fresh))
    assert_allclose(ours, theirs, rtol=0, atol=TOL * np.abs(theirs).max())


@pytest.mark.parametrize(
    "ranges, tol",
    [
        ({0: (0.1, 0.6)}, TOL),
        ({1: (0.0059, 0.0061)}, TOL),
        ({2: (0.2, 0.6), 1: (0.004, 0.02)}, TOL),
        pytest.param({1: (1e-4, 3.0)}, TOL, marks=SLOW),
        pytest.param({1: SKULL}, 1e-5, marks=SLOW),
        pytest.param({0: (0.2, 0.5), 1: SKULL, 2: (0.2, 0.6)}, TOL, marks=SLOW),
    ],
    ids=["sources' own", "narrow", "two", "wide", "tight", "three"],
)
def test_any_ranges(ranges, tol):
    sweep = mc.make_sweep(INFO, None, HEAD, ranges, ieeg=True, tol=tol)
    assert sweep.ranges == ranges
    low, high = np.transpose(list(ranges.values()))
    for shares in [0.04, 0.97, 0.9], [0.62, 0.3, 0.1], [0.95, 0.95, 0.05]:
        values = low * (high / low) ** shares[: len(low)]
        error = worst_error(sweep, dict(zip(ranges, values, strict=True)))
        assert error < tol


@pytest.mark.parametrize(
    "name, ranges",
    [
        ("open hole", {3: (0.01, 2.0)}),
        pytest.param("split spheres", {1: (0.1, 2.0), 2: SKULL}, marks=SLOW),
        pytest.param("insulating core", {2: SKULL}, marks=SLOW),
    ],
)
@pytest.mark.filterwarnings("ignore:.*points are nearer a surface")
def test_any_head(name, ranges):
    head, info = small_head(name, 0.006, 12), sensors(0.1)
    sweep = mc.make_sweep(info, None, head, ranges, ieeg=True)
    sources = shallow_sources(head, 30)
    for share in 0.1, 0.65:
        values = {k: low * (high / low) ** share for k, (low, high) in ranges.items()}
        error = worst_error(sweep, values, info, sources)
        assert error < TOL


@SLOW
def test_five_tissues_by_name(tmp_path):
    write_subject(tmp_path)
    head = mc.make_head_from_subject("ball", tmp_path, skull="bem", precision=3e-3)
    info = sensors(0.038)
    sweep = mc.make_sweep(info, None, head, dict(skull=SKULL), ieeg=True)
    error = worst_error(sweep, dict(skull=0.023), info, shallow_sources(head, 30))
    assert error < TOL
    sweep.save(tmp_path / "sweep.h5")
    read = mc.read_sweep(tmp_path / "sweep.h5")
    assert read.ranges == dict(skull=SKULL)
    changed = read.at(dict(skull=0.023)).head
    assert changed.conductivity[changed.names.index("skull")] == 0.023


def test_later_nodes_start_from_the_earlier(monkeypatch):
    def watched(*arguments):
        solutions = solve(*arguments)
        first_residuals.append(solutions.report.history[0])
        return solutions

    first_residuals, solve = [], sweep_solve.solve_checked
    monkeypatch.setattr(sweep_solve, "solve_checked", watched)
    mc.make_sweep(INFO, None, HEAD, {1: SKULL}, meg=False)
    assert first_residuals[-1] < 0.02 * first_residuals[0]


def test_leadfield_change_against_the_series():
    electrodes, sources = RADII[2] * fibonacci_points(24), SOURCES[20:]
    head = mc.make_head_model(shells(RADII, 300), SIGMA)
    info = point_info(eeg=electrodes)
    sweep = mc.make_sweep(info, None, head, {1: SKULL}, balance=True)
    change = sweep.leadfield_change(discrete_src(sources))
    assert isinstance(change, mne.VolSourceEstimate)
    own, *ends = (
        dipole_potential(RADII, (0.3, skull, 0.4), electrodes, sources)
        for skull in (0.006, *SKULL)
    )
    expected = np.max([relative_errors(end, own, True) for end in ends], axis=0)
    assert_allclose(change.data[:, 0], expected, rtol=0.04)


@pytest.mark.parametrize(
    "values, error, words",
    [
        ({1: 0.0019}, ValueError, "outside the range .* 0.002 to 0.05"),
        ({1: 0.051}, ValueError, "outside the range"),
        ({1: np.nan}, ValueError, "outside the range"),
        ({1: "0.01"}, TypeError, "must be a number"),
        ({1: 0.01, 2: 0.3}, ValueError, "2 was not swept"),
        ({3: 0.01}, ValueError, "compartment"),
        (0.01, TypeError, "must be a dict"),
    ],
)
def test_values_that_are_refused(sweep, values, error, words):
    with pytest.raises(error, match=words):
        sweep.at(values)


def test_values_that_are_taken(sweep):
    assert sweep.at({}).head.conductivity == SIGMA
    assert sweep.at({1: np.float32(0.05), 2: 0.4}).head.conductivity[1] == 0.05


@pytest.mark.parametrize(
    "ranges, error, words",
    [
        (SKULL, TypeError, "must be a dict"),
        ({}, ValueError, "1 to 3"),
        ({1: 0.01}, ValueError, r"must be \(low, high\)"),
        ({1: (0.05, 0.002)}, ValueError, "0 < low < high"),
        ({1: (0, 0.05)}, ValueError, "0 < low < high"),
        ({1: (0.002, np.inf)}, ValueError, "0 < low < high"),
        ({5: SKULL}, ValueError, "compartment"),
        ({k: (1e-4, 10) for k in range(3)}, ValueError, "more than 1000 solves"),
    ],
)
def test_ranges_that_are_refused(ranges, error, words):
    with pytest.raises(error, match=words):
        mc.make_sweep(INFO, None, HEAD, ranges)


def test_an_insulator_is_not_swept():
    with pytest.raises(ValueError, match="is an insulator"):
        mc.make_sweep(INFO, None, small_head("insulating core", 0.01, 12), {0: SKULL})


def test_a_sweep_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setenv("MNE_CALDERON_MEMORY_GB", "1.5")
    monkeypatch.setattr(solution, "discretize", None)
    info = point_info(eeg=RADII[2] * fibonacci_points(256))
    ranges = {0: (0.1, 1), 1: SKULL, 2: (0.1, 1)}
    with pytest.raises(MemoryError, match=r"A sweep of about \d+ solves.* Narrow"):
        mc.make_sweep(info, None, HEAD, ranges, refine=2)
