"""tol is met on hard heads in a few steps, and a miss is noticed and mended."""

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._api import solution
from mne_calderon._system import accuracy, checked_solve
from mne_calderon._system.solvers import IterativeSolver

from ..exact import relative_errors
from ..hard_heads import SMALL_HEADS, shallow_sources, small_head
from ..meshes import fibonacci_points, shells
from ..recordings import SIGMA, at_depth, point_info

pytestmark = pytest.mark.filterwarnings("ignore:.*points are nearer a surface")

INFO = point_info(mag=0.12 * fibonacci_points(16, 3), eeg=0.1 * fibonacci_points(16))


def worst_errors(head, *transfers):
    """Return each transfer's worst shallow source, against the direct method."""
    rr = shallow_sources(head, 300)
    direct = mc.make_transfer(INFO, None, head, method="direct").leadfield(rr)
    return [
        max(
            relative_errors(gain[:16], direct[:16]).max(),
            relative_errors(gain[16:], direct[16:], True).max(),
        )
        for gain in (transfer.leadfield(rr) for transfer in transfers)
    ]


@pytest.mark.parametrize(
    "name, skull, n_rings",
    [
        ("open hole", 0.006, 18),
        *(
            pytest.param(name, skull, 24, marks=pytest.mark.slow)
            for name in SMALL_HEADS
            for skull in (0.006, 1e-4)
        ),
    ],
)
def test_shallow_sources_meet_tol(name, skull, n_rings):
    head = small_head(name, skull, n_rings)
    usual, tight = (mc.make_transfer(INFO, None, head, tol=t) for t in (5e-4, 1e-6))
    assert usual.report.iterations <= 8
    assert np.all(np.less(worst_errors(head, usual, tight), [5e-4, 1e-6]))


@pytest.mark.parametrize("name", ["open hole", "split spheres"])
def test_junctions_meet_tol_in_the_arithmetic_of_a_large_head(name, monkeypatch):
    monkeypatch.setattr(accuracy, "_LARGE_HEAD", 100)
    head = small_head(name, 0.006, 12)
    transfer = mc.make_transfer(INFO, None, head, tol=5e-4)
    assert transfer._solved.fields.solutions.dtype == np.float32
    assert worst_errors(head, transfer)[0] < 5e-4


def test_the_report_names_the_preconditioner():
    def used(head, **options):
        return mc.make_transfer(INFO, None, head, **options).report.preconditioner

    smooth = mc.make_head_model(shells((0.07, 0.085, 0.1), 100), SIGMA)
    assert used(smooth) == "calderon"
    assert used(smooth, method="direct") == "none"
    assert used(small_head("needles", 0.006, 16)) == "local solves"
    assert used(small_head("open hole", 0.006, 12)) == "local solves"


def stop_at(residual, monkeypatch):
    def choose(*arguments):
        return accuracy.choose_accuracy(*arguments)._replace(residual=residual)

    monkeypatch.setattr(solution, "choose_accuracy", choose)


def test_the_check_measures_the_true_error(monkeypatch):
    head = small_head("open hole", 0.006, 12)
    stop_at(0.05, monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(accuracy, "SOLVER_SHARE", np.inf)
        unmended = mc.make_transfer(INFO, None, head)
    mended = mc.make_transfer(INFO, None, head)
    before, after = worst_errors(head, unmended, mended)
    assert before > 1e-3
    assert 0.7 < unmended.report.checked_error / before < 1.5
    assert after < 5e-4


def test_only_the_type_that_missed_is_solved_again(monkeypatch):
    info = point_info(mag=0.12 * fibonacci_points(50), eeg=0.1 * fibonacci_points(16))
    head = mc.make_head_model(shells((0.07, 0.085, 0.1), 100), SIGMA)
    points = at_depth(0.07, 0.01)
    exact = mc.make_transfer(info, None, head, method="direct").leadfield(points)
    stop_at(2e-5, monkeypatch)
    monkeypatch.setattr(checked_solve, "calderon_matvecs", lambda _: 20)
    monkeypatch.setattr(checked_solve, "coil_weight", lambda *_: 1e-4)
    with monkeypatch.context() as patch:
        patch.setattr(accuracy, "SOLVER_SHARE", np.inf)
        before = mc.make_transfer(info, None, head).leadfield(points)
    after = mc.make_transfer(info, None, head).leadfield(points)
    assert relative_errors(before[:50], exact[:50]).max() > 2e-3
    assert relative_errors(after[:50], exact[:50]).max() < 5e-4
    np.testing.assert_array_equal(after[50:], before[50:])


def test_a_solver_that_misreports_its_residual_is_replaced(monkeypatch):
    solve = IterativeSolver.solve

    def with_noise_in_single_precision(solver, b, *arguments):
        solution = solve(solver, b, *arguments)
        if b.dtype == np.float32:
            noise = np.random.default_rng(0).normal(1, 0.01, b.shape)
            solution = solution._replace(x=solution.x * noise)
        return solution

    monkeypatch.setattr(IterativeSolver, "solve", with_noise_in_single_precision)
    head = mc.make_head_model(shells((0.07, 0.085, 0.1), 100), SIGMA)
    assert (
        accuracy.choose_accuracy(head, tol=5e-4).settings.compression.dtype
        == np.float32
    )
    transfer = mc.make_transfer(INFO, None, head)
    assert transfer.report.preconditioner == "local solves"
    assert worst_errors(head, transfer)[0] < 5e-4
