"""The steps that make a cortex, on balls whose surfaces are known exactly."""

import mne
import numpy as np
import pytest
from nibabel.freesurfer import read_morph_data
from numpy.testing import assert_allclose, assert_array_equal

from mne_calderon._cortex.crossings import crossing_corners
from mne_calderon._cortex.folds import curvature, sulcal_depth
from mne_calderon._cortex.mesh import Mesh, lengths, unit
from mne_calderon._cortex.pial import distance_from, grow_pial
from mne_calderon._cortex.untangling import untangled_pial, untangled_white
from mne_calderon._cortex.white import COARSE_STAGES, flow
from mne_calderon._geometry.crossings import triangles_met
from mne_calderon._geometry.surface import Surface
from mne_calderon._mne import private

SPHERE, TRIANGLES = private.ico_sphere(4)
MESH, CENTRE = Mesh(TRIANGLES), 32.3
VOXELS = np.indices((64, 64, 64)).reshape(3, -1).T - CENTRE


def folded(points):
    """Return the radius of a folded ball, in the direction of some points."""
    x, y, z = unit(points).T
    return 20 + 3.5 * np.sin(6 * x) * np.cos(5 * y) + 1.5 * np.sin(7 * z)


def share_within(heights):
    return np.clip(0.5 - heights, 0, 1).reshape(64, 64, 64).astype("f4")


def corners_that_cross(vertices, triangles):
    mesh = Surface(vertices, triangles)
    return np.unique(triangles[triangles_met(mesh, mesh) >= 0])


@pytest.mark.parametrize("seed", range(3))
def test_crossings_are_those_that_the_tree_finds(seed):
    rng = np.random.default_rng(seed)
    moved = rng.random(len(SPHERE)) < 0.05
    vertices = 20 * SPHERE + 3 * moved[:, None] * rng.standard_normal(SPHERE.shape)
    expected = corners_that_cross(vertices, TRIANGLES)
    assert len(expected) > 50
    for suspects in moved, np.ones_like(moved):
        found = np.flatnonzero(crossing_corners(vertices, TRIANGLES, suspects))
        assert np.isin(expected, found).all()
        assert len(found) < 1.05 * len(expected)  # it also takes near misses


def test_a_sphere_flows_onto_a_folded_ball_but_not_into_a_cavity():
    heights = lengths(VOXELS) - folded(VOXELS)
    to_cavity = lengths(VOXELS - [0, 0, 20])
    share = share_within(np.maximum(heights, 8 - to_cavity))
    unseen = share_within(to_cavity - 10) > 0.5
    white = flow(MESH, CENTRE + 18 * SPHERE, share, unseen, COARSE_STAGES) - CENTRE
    errors, away = lengths(white) - folded(white), lengths(white - [0, 0, 20])
    assert abs(errors[away > 12]).mean() < 0.3
    assert lengths(white[unit(white)[:, 2].argmax(), None]) > 15  # its floor is at 12


def test_the_pial_surface_stops_at_the_csf_and_at_the_other_bank():
    centres = np.array([[-13.5, 0, 0], [13.5, 0, 0]])
    heights = np.min([lengths(VOXELS - centre) for centre in centres], axis=0) - 12
    mesh, offsets = MESH.twice(), CENTRE + centres.repeat(len(SPHERE), axis=0)
    rays = np.vstack([SPHERE, SPHERE])
    white = untangled_white(mesh, offsets + 12 * rays)
    assert_allclose(white, offsets + 12 * rays, atol=1e-3)
    distance = distance_from(share_within(heights) > 0.5)
    is_cortex = rays[:, 2] > -0.7
    growth = grow_pial(mesh, white, is_cortex, share_within(heights - 3), distance)
    pial = untangled_pial(mesh, white, growth)
    thickness = lengths(pial - offsets) - 12
    is_free = (abs(white[:, 0] - CENTRE) > 6) & (rays[:, 2] > -0.4)
    assert_allclose(thickness[is_free], 3, atol=0.2)
    assert thickness[rays[:, 2] < -0.9].max() < 0.1
    left, right = pial[:, 0].reshape(2, -1)
    assert 0 < right.min() - left.max() < 1
    assert not len(corners_that_cross(np.vstack([white, pial]), mesh.twice().triangles))


@pytest.mark.parametrize("seed", range(3))
def test_tangles_are_undone_where_they_are(seed):
    rng = np.random.default_rng(seed)
    is_top = SPHERE[:, 2:] > 0.7
    white = 20 * SPHERE + 1.2 * is_top * rng.standard_normal(SPHERE.shape)
    assert len(corners_that_cross(white, TRIANGLES)) > 50
    white = untangled_white(MESH, white)
    wild = 3 * SPHERE + 2 * is_top * rng.standard_normal(SPHERE.shape)
    pial = untangled_pial(
        MESH, white, white + np.linspace(0.1, 1, 10)[:, None, None] * wild
    )
    both = np.vstack([white, pial])
    assert_array_equal(both, np.float32(both))
    assert not len(corners_that_cross(both, MESH.twice().triangles))
    below = np.tile(SPHERE[:, 2] < 0.3, 2)
    assert_allclose(
        both[below], np.vstack([20 * SPHERE, 23 * SPHERE])[below], atol=1e-3
    )


def test_a_ball_is_curved_as_a_gyrus_is():
    found = curvature(MESH, 20 * SPHERE)
    assert_allclose(found.mean(), -1 / 20, rtol=0.01)
    assert_allclose(found, -1 / 20, rtol=0.05)  # the triangles are uneven at the seams


def test_the_folds_of_fsaverage_are_freesurfers(data):
    white, triangles = mne.read_surface(data / "fsaverage/surf/lh.white")
    for name, measure in ("curv", curvature), ("sulc", sulcal_depth):
        theirs = read_morph_data(data / f"fsaverage/surf/lh.{name}")
        assert (
            np.corrcoef(measure(Mesh(triangles.astype(int)), white), theirs)[0, 1] > 0.8
        )
