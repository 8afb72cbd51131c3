"""Leadfields against the exact solutions in spheres."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..exact import dipole_potential, monopole_potential, relative_errors, sarvas_field
from ..meshes import fibonacci_points, shells
from ..recordings import (
    RADII,
    SIGMA,
    at_depth,
    discrete_src,
    point_info,
    tilted_normals,
)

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
    """MNE fits three dipoles to the series, which is good to half a percent."""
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
        < 1e-12
    )
    series = dipole_potential(RADII, SIGMA, ELECTRODES, sources)
    assert relative_errors(gain[102:], series, True).max() < 0.005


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
    "refine, share", [(1, 1 / 3.7), pytest.param(2, 1 / 14, marks=pytest.mark.slow)]
)
def test_refinement_beats_openmeeg(exact, refine, share):
    assert np.all(
        medians(eeg_transfer(642, refine=refine), exact) <= share * OPENMEEG_MEDIANS
    )


def meg_errors(bem, coils, tilt=1.0):
    """Return each source's error against Sarvas's formula, a row for each depth."""
    transfer = mc.make_transfer(point_info(tilt, mag=coils), None, bem)
    exact = sarvas_field(coils, tilted_normals(coils, tilt), SOURCES)
    return relative_errors(transfer.leadfield(SOURCES), exact).reshape(len(DEPTHS), -1)


@pytest.mark.parametrize("n_layers", [1, 3])
def test_meg(n_layers):
    """The volume currents must cancel in radial coils, and add up in tilted ones."""
    head = mc.make_head_model(shells(RADII[:n_layers], 642), SIGMA[:n_layers])
    bem = mc.make_bem_solution(head)
    radial = 100 * meg_errors(bem, COILS, tilt=0)
    assert np.all(np.median(radial, axis=1) < [0.015, 0.045, 0.08, 0.095, 0.11])
    tilted = 100 * meg_errors(bem, COILS)
    assert np.all(np.median(tilted, axis=1) < [0.095, 0.49, 1.55, 3.3, 6.5])
    assert np.all(tilted.max(axis=1) < [0.125, 0.92, 3.2, 6.7, 12.3])


@pytest.fixture(scope="module")
def coarse_and_fine():
    heads = (mc.make_head_model(shells(RADII, n), SIGMA) for n in (642, 2562))
    return [mc.make_bem_solution(head) for head in heads]


@pytest.mark.parametrize(
    "radius, percent",
    [
        (0.12, [0.012, 0.035, 0.065, 0.27, 1.1]),
        (0.1015, [0.025, 0.06, 0.13, 0.43, 1.6]),
    ],
    ids=["SQUID", "on the scalp"],
)
def test_meg_of_volume_currents_converges(coarse_and_fine, radius, percent):
    coils = radius * fibonacci_points(32, 8)
    coarse, fine = (
        np.median(meg_errors(bem, coils), axis=1) for bem in coarse_and_fine
    )
    assert np.all(fine < coarse / 3.5)
    assert np.all(100 * fine < percent)


def test_balance_and_integral_readout(transfer, exact):
    given, better = (
        medians(transfer, exact),
        eeg_transfer(642, balance=True, readout="integral"),
    )
    assert np.all(medians(better, exact) < [0.3, 0.9, 0.9, 0.9, 0.9] * given)
    for surface, radius in zip(better.head.surfaces, RADII, strict=True):
        assert_allclose(surface.volume, 4 / 3 * np.pi * radius**3, rtol=1e-4)


@pytest.mark.slow
def test_error_estimate(transfer, exact):
    estimate = transfer.estimate_error(discrete_src(SOURCES))
    ratios = estimate.data[:, 0] / relative_errors(
        transfer.leadfield(SOURCES), exact, True
    )
    assert isinstance(estimate, mne.VolSourceEstimate)
    factors = np.maximum(ratios, 1 / ratios)
    assert np.median(factors) < 1.25
    assert factors.max() < 1.8


@pytest.mark.parametrize(
    "weights",
    [(1, 0, 0), (0.5, 0.5, 0), (1 / 3, 1 / 3, 1 / 3)],
    ids=["vertex", "edge", "face"],
)
def test_sources_just_under_the_surface(transfer, weights):
    """Each is finite, and either accurate or counted in the warning."""
    on_surface = np.array(weights) @ transfer.head.surfaces[0].corners[::80]
    radii = np.linalg.norm(on_surface, axis=1, keepdims=True)
    for depth, bound in ((1e-3, 0.08), (1e-4, 0.16), (1e-5, 0.32), (1e-6, 0.48)):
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
        assert errors.max() < bound
