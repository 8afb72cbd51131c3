"""OpenMEEG has the same discretisation, so on the same mesh the two must agree."""

import numpy as np
import pytest

import mne_calderon as mc

from ..exact import dipole_potential, relative_errors, sarvas_field
from ..meshes import fibonacci_points, shells, sphere
from ..peers import OpenMEEG
from ..recordings import RADII, SIGMA, at_depth, point_info, tilted_normals

pytest.importorskip("openmeeg")
pytestmark = pytest.mark.slow


def assert_no_larger(ours, theirs):
    """Compare the median and the worst source at each of five depths."""
    for statistic in (np.median, np.max):
        a, b = (statistic(errors.reshape(5, -1), axis=1) for errors in (ours, theirs))
        assert np.all(a <= 1.02 * b)


@pytest.mark.filterwarnings("ignore:1 of 200 points are nearer")
def test_errors_on_spheres_are_no_larger(tmp_path):
    head, electrodes = (
        mc.make_head_model(shells(RADII, 642), SIGMA),
        0.1 * fibonacci_points(64, 7),
    )
    sources = np.vstack([at_depth(0.088, mm / 1000) for mm in (40, 10, 5, 3, 1.5)])
    exact = dipole_potential(RADII, SIGMA, electrodes, sources)
    ours = mc.make_transfer(point_info(eeg=electrodes), None, head).leadfield(sources)
    theirs = OpenMEEG(head, tmp_path).set_sources(sources).eeg(electrodes)
    assert_no_larger(*(relative_errors(gain, exact, True) for gain in (ours, theirs)))


@pytest.mark.filterwarnings("ignore:.*points are nearer")
@pytest.mark.parametrize("n_layers", [1, 3])
def test_meg_errors_on_spheres_are_no_larger(tmp_path, n_layers):
    head = mc.make_head_model(shells(RADII[:n_layers], 400), SIGMA[:n_layers])
    coils = 0.12 * fibonacci_points(102, 8)
    sources = np.vstack([at_depth(0.088, mm / 1000) for mm in (40, 10, 5, 3, 1.5)])
    exact = sarvas_field(coils, tilted_normals(coils), sources)
    ours = mc.make_transfer(point_info(mag=coils), None, head).leadfield(sources)
    theirs = (
        OpenMEEG(head, tmp_path).set_sources(sources).meg(coils, tilted_normals(coils))
    )
    assert_no_larger(*(relative_errors(gain, exact) for gain in (ours, theirs)))


def test_two_separate_bodies(tmp_path):
    bodies = [
        sphere(0.03, 150, k, center=(x, 0, 0.01)) for k, x in enumerate((-0.035, 0.035))
    ]
    head = mc.make_head_model(
        [*bodies, *shells((0.08, 0.09), 200)],
        (0.3, 0.1, 1.8, 0.02),
        sources_in=[0, 1, 2],
    )
    sources = np.array([[-0.04, 0, 0.02], [0.03, 0.01, 0], [0, 0.05, 0], [0, 0, -0.05]])
    electrodes, coils = 0.09 * fibonacci_points(32), 0.11 * fibonacci_points(20)
    gain = mc.make_transfer(
        point_info(mag=coils, eeg=electrodes), None, head
    ).leadfield(sources)
    peer = OpenMEEG(head, tmp_path).set_sources(sources)
    assert relative_errors(gain[20:], peer.eeg(electrodes), True).max() < 5e-4
    assert (
        relative_errors(gain[:20], peer.meg(coils, tilted_normals(coils))).max() < 1e-3
    )
