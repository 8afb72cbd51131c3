"""Air cavities that junctions join to the head, and a default tol out of reach."""

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._fields.electrodes import place_electrodes
from mne_calderon._geometry.bodies import bodies_of
from mne_calderon._integrals.unknowns import layout_of
from mne_calderon._system import accuracy, checked_solve

from ..exact import relative_errors
from ..heads import mne_model
from ..meshes import fibonacci_points
from ..recordings import point_info
from ..volumes import in_shells, painted

INFO = point_info(eeg=0.04 * np.vstack([np.eye(3), -np.eye(3)[:2]]))


@pytest.fixture(scope="module")
def head():
    def label_at(points):
        labels = in_shells((20, 34, 40), points)
        labels[np.linalg.norm(points - [0, 30, 0], axis=-1) < 6.5] = 0  # a sinus
        labels[points[..., 2] < -31] = 0  # a cut, which joins skull and skin
        return labels

    conductivity = {1: 0.33, 2: 0.008, 3: 0.43}
    image = painted(label_at, 40, (2, 2, 2))
    return mc.make_head_from_labels(image, conductivity, sources_in=1, precision=3e-3)


def test_the_reference_is_the_skin_without_the_walls_of_a_sinus(head):
    bodies = bodies_of(head)
    mesh, hull = bodies.mesh, bodies.on_hull & (bodies.of_triangle == bodies.largest)
    in_sinus = np.linalg.norm(mesh.centroids - [0, 0.03, 0], axis=1) < 0.007
    assert (hull & in_sinus).any()
    solutions = mc.make_transfer(INFO, None, head)._solved.fields.solutions
    potentials = solutions[layout_of(head).vertex_rows][mesh.triangles].mean(axis=1)
    mean = np.average(potentials, axis=0, weights=mesh.areas * (hull & ~in_sinus))
    assert abs(mean).max() < 1e-5 * abs(potentials).max()


def test_an_electrode_under_the_skin_does_not_land_in_a_sinus(head):
    given = 1e-3 * np.array([[7, 30, 0], [0, 29, -7]])
    placed, moved = place_electrodes(head, given, True)
    radii = np.linalg.norm(given, axis=1)
    assert np.linalg.norm(placed.points, axis=1) == pytest.approx(0.04, abs=1.5e-3)
    assert moved == pytest.approx(0.04 - radii, abs=1.5e-3)


def test_a_large_head_has_a_default_tol_of_its_own(head, monkeypatch):
    assert mc.make_bem_solution(head).tol == 5e-4
    monkeypatch.setattr(accuracy, "_LARGE_HEAD", 100)
    assert mc.make_bem_solution(mne_model()).tol == 5e-4
    bem, points = mc.make_bem_solution(head), 0.018 * fibonacci_points(50)
    other = bem.with_conductivity([0.33, 0.02, 0.43])
    assert other._discretization.operators is bem._discretization.operators
    exact = mc.make_transfer(INFO, None, other.head, method="direct").leadfield(points)
    default = mc.make_transfer(INFO, None, other)
    assert default.report.tol == 1e-2
    assert relative_errors(default.leadfield(points), exact, True).max() < 1e-2


@pytest.mark.parametrize("large_from", [100, 20_000])
def test_a_default_tol_is_solved_as_the_number_that_it_reports(
    head, large_from, monkeypatch
):
    monkeypatch.setattr(accuracy, "_LARGE_HEAD", large_from)
    default = mc.make_transfer(INFO, None, head)
    given = mc.make_transfer(INFO, None, head, tol=default.report.tol)
    assert given.report.operator_bytes == default.report.operator_bytes
    points = 0.018 * fibonacci_points(10)
    np.testing.assert_array_equal(given.leadfield(points), default.leadfield(points))


@pytest.fixture
def stalling(monkeypatch):
    """Make the check find an error, as rounding would, with no room for more digits."""

    def stall_at(error):
        def no_room(*arguments):
            raise MemoryError("There is no room.")

        monkeypatch.setattr(
            checked_solve._Attempt, "_check", lambda _: np.full(16, error)
        )
        monkeypatch.setattr(checked_solve, "require_memory", no_room)

    return stall_at


def test_a_default_tol_may_be_missed_and_a_given_one_may_not(
    head, stalling, monkeypatch
):
    bem, points = mc.make_bem_solution(head), 0.01 * fibonacci_points(3)
    sound = mc.make_transfer(INFO, None, bem).leadfield(points)
    stalling(2e-3)
    transfer = mc.make_transfer(INFO, None, bem)
    assert transfer.report.tol > transfer.report.checked_error == 2e-3
    assert np.abs(transfer.leadfield(points) - sound).max() < 2e-3 * np.abs(sound).max()
    with pytest.raises(mc.ConvergenceError):  # a small head has 64 bits already
        mc.make_transfer(INFO, None, bem, tol=5e-4)
    stalling(0.02)
    with pytest.warns(RuntimeWarning, match="kept, but is accurate only to 0.029"):
        mc.make_transfer(INFO, None, bem)
    stalling(0.5)
    with pytest.raises(mc.ConvergenceError):
        mc.make_transfer(INFO, None, bem)
    monkeypatch.setattr(accuracy, "_LARGE_HEAD", 100)
    for tol in None, 5e-4:
        with pytest.raises(MemoryError):
            mc.make_transfer(INFO, None, head, tol=tol)


def test_shells_never_miss_the_default_in_silence(stalling):
    stalling(2e-3)
    info = point_info(eeg=0.09 * fibonacci_points(8))
    with pytest.warns(RuntimeWarning, match="not to the default tol.*no room"):
        mc.make_transfer(info, None, mne_model())
