"""Leadfields against the exact solutions in spheres."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc

from .exact import dipole_potential, monopole_potential, relative_errors, sarvas_field
from .meshes import fibonacci_points, shells, sphere
from .recordings import RADII, SIGMA, at_depth, discrete_src, point_info, tilted_normals

ELECTRODES, COILS = 0.1 * fibonacci_points(64, 7), 0.12 * fibonacci_points(102, 8)
DEPTHS = (0.04, 0.01, 0.005, 0.003, 0.0015)
OPENMEEG_MEDIANS = np.array([0.70, 1.27, 1.87, 2.5, 4.0]) / 100  # at 642 vertices
SOURCES = np.vstack([at_depth(RADII[0], depth) for depth in DEPTHS])

# At 1.5 mm, one source lies under the middle of a large facet.
pytestmark = pytest.mark.filterwarnings("ignore:. of 200 points are nearer")


def eeg_transfer(n_vertices, **options):
    head = mc.make_head_model(shells(RADII, n_vertices), SIGMA)
    return mc.make_transfer(point_info(eeg=ELECTRODES), None, head, **options)


@pytest.fixture(scope="module")
def exact():
    return dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES)


@pytest.fixture(scope="module")
def transfer():
    return eeg_transfer(642)


def medians(transfer, exact):
    errors = relative_errors(transfer.leadfield(SOURCES), exact, True)
    return np.median(errors.reshape(len(DEPTHS), -1), axis=1)


def test_exact_solutions_agree_with_mne():
    """MNE fits three dipoles to the series, which is good to about a percent."""
    model = mne.make_sphere_model(
        (0, 0, 0), 0.1, relative_radii=np.divide(RADII, 0.1), sigmas=SIGMA
    )
    sources, info = at_depth(0.088, 0.02), point_info(mag=COILS, eeg=ELECTRODES)
    gain = mne.make_forward_solution(info, None, discrete_src(sources), model)["sol"][
        "data"
    ]
    assert (
        relative_errors(
            gain[:102], sarvas_field(COILS, tilted_normals(COILS), sources)
        ).max()
        < 1e-5
    )
    series = dipole_potential(RADII, SIGMA, ELECTRODES, sources)
    assert relative_errors(gain[102:], series, True).max() < 0.02


def test_series_is_reciprocal_between_shells():
    a, b = 0.07 * fibonacci_points(3), 0.09 * fibonacci_points(4, 1)
    there, back = (monopole_potential(RADII, SIGMA, *pair) for pair in ((a, b), (b, a)))
    assert_allclose(there, back.T, rtol=1e-9)


def test_eeg_is_as_accurate_as_openmeeg(transfer, exact):
    assert np.all(medians(transfer, exact) <= 1.05 * OPENMEEG_MEDIANS)


def test_eeg_reference_is_the_mean_over_the_scalp(transfer, exact):
    assert (
        relative_errors(transfer.leadfield(SOURCES[:40]), exact[:, :40]).max() < 0.008
    )


def test_second_order_convergence(transfer, exact):
    levels = [eeg_transfer(162), transfer, eeg_transfer(2562)]
    errors = [
        np.median(relative_errors(t.leadfield(SOURCES[:40]), exact[:, :40], True))
        for t in levels
    ]
    assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)


@pytest.mark.parametrize(
    "refine, share", [(1, 1 / 3), pytest.param(2, 1 / 10, marks=pytest.mark.slow)]
)
def test_refinement_beats_openmeeg(exact, refine, share):
    assert np.all(
        medians(eeg_transfer(642, refine=refine), exact) <= share * OPENMEEG_MEDIANS
    )


def test_one_layer_meg():
    head = mc.make_head_model([sphere(0.08, 642)], [0.3])
    transfer = mc.make_transfer(point_info(mag=COILS), None, head)
    for depth, bound in zip(DEPTHS[:4], OPENMEEG_MEDIANS, strict=False):
        sources = at_depth(0.08, depth)
        exact = sarvas_field(COILS, tilted_normals(COILS), sources)
        assert np.median(relative_errors(transfer.leadfield(sources), exact)) < bound


def meg_errors(coils, n_vertices, tilt):
    head = mc.make_head_model(shells(RADII, n_vertices), SIGMA)
    transfer = mc.make_transfer(point_info(tilt, mag=coils), None, head)
    exact = sarvas_field(coils, tilted_normals(coils, tilt), SOURCES)
    errors = relative_errors(transfer.leadfield(SOURCES), exact)
    return np.median(errors.reshape(len(DEPTHS), -1), axis=1)


def test_three_layer_meg():
    assert np.all(meg_errors(COILS, 642, tilt=0) <= 1.05 * OPENMEEG_MEDIANS)


@pytest.mark.parametrize("radius", [0.12, 0.1015], ids=["SQUID", "on the scalp"])
def test_meg_of_volume_currents_converges(radius):
    coarse, fine = (
        meg_errors(radius * fibonacci_points(32, 8), n, 1) for n in (642, 2562)
    )
    assert np.all(fine < coarse / 3.5)
    assert np.all(fine < OPENMEEG_MEDIANS)


def test_balance_and_integral_readout(transfer, exact):
    given, better = (
        medians(transfer, exact),
        eeg_transfer(642, balance=True, readout="integral"),
    )
    assert np.all(medians(better, exact) < [0.3, 0.9, 0.9, 0.9, 0.9] * given)
    for surface, radius in zip(better.head.surfaces, RADII, strict=True):
        assert_allclose(surface.volume, 4 / 3 * np.pi * radius**3, rtol=1e-4)


def test_error_estimate(transfer, exact):
    estimate = transfer.estimate_error(discrete_src(SOURCES))
    ratios = estimate.data[:, 0] / relative_errors(
        transfer.leadfield(SOURCES), exact, True
    )
    assert isinstance(estimate, mne.VolSourceEstimate)
    assert np.all(
        np.mean(np.abs(np.log2(ratios.reshape(len(DEPTHS), -1))) < 1, axis=1) >= 0.9
    )


@pytest.mark.parametrize(
    "weights",
    [(1, 0, 0), (0.5, 0.5, 0), (1 / 3, 1 / 3, 1 / 3)],
    ids=["vertex", "edge", "face"],
)
def test_sources_just_under_the_surface(transfer, weights):
    """Each is finite, and either accurate or counted in the warning."""
    on_surface = np.array(weights) @ transfer.head.surfaces[0].corners[::80]
    radii = np.linalg.norm(on_surface, axis=1, keepdims=True)
    for depth in (1e-3, 1e-4, 1e-5, 1e-6):
        sources = on_surface * (1 - depth / radii)
        if depth < 1e-3:
            with pytest.warns(
                RuntimeWarning, match="16 of 16 points are nearer a surface"
            ):
                gain = transfer.make_forward(discrete_src(sources))["sol"]["data"]
        else:
            gain = transfer.leadfield(sources)
        errors = relative_errors(
            gain, dipole_potential(RADII, SIGMA, ELECTRODES, sources), True
        )
        assert errors.max() < (0.15 if depth == 1e-3 else 1)
