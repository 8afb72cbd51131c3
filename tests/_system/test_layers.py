"""Heads that MNE cannot describe."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mne_calderon as mc

from ..exact import dipole_potential, relative_errors
from ..heads import torus
from ..meshes import fibonacci_points, shells, sphere
from ..recordings import RADII, SIGMA, at_depth, point_info

ELECTRODES, COILS = fibonacci_points(32, 7), 0.13 * fibonacci_points(16, 8)


def against_series(radii, sigma, n_vertices, sources, sources_in=0):
    head = mc.make_head_model(shells(radii, n_vertices), sigma, sources_in=sources_in)
    electrodes = radii[-1] * ELECTRODES
    transfer = mc.make_transfer(point_info(eeg=electrodes), None, head)
    exact = dipole_potential(radii, sigma, electrodes, sources)
    return np.median(
        relative_errors(transfer.leadfield(sources), exact, True)
    ), transfer.report.iterations


@pytest.mark.slow
def test_four_shells_with_thin_csf():
    radii, sigma = (0.079, 0.0805, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43)
    error, iterations = against_series(radii, sigma, 1500, at_depth(0.079, 0.005))
    assert error < 0.0065
    assert iterations <= 7


@pytest.mark.parametrize(
    "radii, sigma",
    [
        ((0.079, 0.082, 0.084, 0.086, 0.092), (0.33, 0.006, 0.025, 0.006, 0.43)),
        (
            (0.077, 0.08, 0.082, 0.084, 0.086, 0.092),
            (0.33, 1.79, 0.006, 0.025, 0.006, 0.43),
        ),
    ],
)
@pytest.mark.slow
def test_five_and_six_shells(radii, sigma):
    sources = at_depth(radii[0], 0.02)
    (coarse, _), (fine, iterations) = (
        against_series(radii, sigma, n, sources) for n in (300, 600)
    )
    assert fine < min(0.6 * coarse, 0.009)
    assert iterations <= 9


def test_sources_between_two_surfaces():
    radii, sigma = (0.05, 0.08, 0.09), (0.14, 0.33, 0.05)
    sources = at_depth(0.08, 0.015)
    coarse, fine = (against_series(radii, sigma, n, sources, 1)[0] for n in (400, 1600))
    assert fine < min(coarse / 3.5, 0.01)


@pytest.mark.parametrize(
    "skull, bound, most_iterations",
    [(1e-4, 0.009, 6), (1e-6, 0.009, 6), (1.0, 0.014, 7), (100.0, 0.011, 8)],
)
def test_any_contrast(skull, bound, most_iterations):
    error, iterations = against_series(RADII, (1, skull, 1), 500, at_depth(0.088, 0.03))
    assert error < bound
    assert iterations <= most_iterations


@pytest.mark.parametrize(
    "body", [sphere(0.02, 200, center=(0.03, 0, 0.01)), torus(40)], ids=["ball", "ring"]
)
@pytest.mark.slow
def test_a_body_like_its_surroundings_changes_nothing(body):
    outer = shells(RADII, 300)
    info = point_info(mag=COILS, eeg=0.1 * ELECTRODES)
    sources = np.vstack([at_depth(0.088, 0.012, 10), [[0.03, 0, 0.01], [0, 0.05, 0]]])
    plain = mc.make_transfer(info, None, mc.make_head_model(outer, SIGMA)).leadfield(
        sources
    )
    head = mc.make_head_model([body, *outer], (SIGMA[0], *SIGMA), sources_in=[0, 1])
    gain = mc.make_transfer(info, None, head).leadfield(sources)
    for rows in (slice(16), slice(16, None)):
        assert relative_errors(gain[rows], plain[rows]).max() < 7e-4


def small_gain(meshes, sigma=SIGMA, move=lambda points: points, trans=None):
    head = mc.make_head_model(meshes, sigma)
    info = point_info(mag=move(COILS[:4]), eeg=move(0.1 * ELECTRODES[:8]))
    gain = mc.make_transfer(info, trans, head, tol=1e-6).leadfield(
        move(at_depth(0.08, 0.02, 4))
    )
    return gain[:4], gain[4:]


SMALL = shells((0.08, 0.09, 0.1), 60)
seeded = settings(max_examples=5, deadline=None, derandomize=True, database=None)


def assert_same(gains, expected):
    """Hold both to the tol of `small_gain`."""
    for gain, reference in zip(gains, expected, strict=True):
        assert relative_errors(gain, reference).max() < 1e-6


@seeded
@given(st.integers(0, 2**31))
def test_renumbering_and_winding_change_nothing(seed):
    rng, meshes = np.random.default_rng(seed), []
    for vertices, triangles in SMALL:
        order = rng.permutation(len(vertices))
        shuffled = rng.permuted(np.argsort(order)[rng.permutation(triangles)], axis=1)
        meshes.append((vertices[order], shuffled))
    assert_same(small_gain(meshes), small_gain(SMALL))


@seeded
@given(st.integers(0, 2**31))
def test_rigid_motion_changes_nothing(seed):
    rng, matrix = np.random.default_rng(seed), np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    matrix[:3, 3] = rng.uniform(-0.3, 0.3, 3)
    meshes = [(mne.transforms.apply_trans(matrix, v), t) for v, t in SMALL]
    assert_same(
        small_gain(meshes, trans=mne.Transform("head", "mri", matrix)),
        small_gain(SMALL),
    )


@seeded
@given(st.floats(0.05, 3), st.floats(1e-2, 10))
def test_scaling_with_size_and_conductivity(size, factor):
    meshes = [(size * vertices, triangles) for vertices, triangles in SMALL]
    meg, eeg = small_gain(
        meshes, factor * np.array(SIGMA), lambda points: size * points
    )
    assert_same((meg * size**2, eeg * size**2 * factor), small_gain(SMALL))
