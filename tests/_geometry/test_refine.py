"""Subdivision of a head."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._geometry.queries import project

from ..heads import SIGMA, three_shells, torus
from ..meshes import cube, shells, sphere


def head_of(*meshes):
    return mc.make_head_model(meshes, np.ones(len(meshes)))


def assert_sound(refined, head):
    """Assert that a refined head passes every check with nothing to mend."""
    checked = mc.make_head_model(refined.surfaces, refined.conductivity)
    assert checked.outside == refined.outside == head.outside
    for new, same, old in zip(
        refined.surfaces, checked.surfaces, head.surfaces, strict=True
    ):
        assert_array_equal(new.triangles, same.triangles)
        assert_array_equal(new.vertices[: old.n_vertices], old.vertices)


def test_new_vertices_lie_on_the_spheres():
    radii = [0.079, 0.0805, 0.086, 0.092]
    head = head_of(*shells(radii, 642))
    refined = head.refine(2)
    assert_sound(refined, head)
    for surface, radius in zip(refined.surfaces, radii, strict=True):
        assert surface.n_triangles == 16 * 1280
        assert_allclose(np.linalg.norm(surface.vertices, axis=1), radius, rtol=1e-12)


def test_ellipsoid_is_approached_faster_than_by_flat_subdivision():
    axes, errors = np.array([0.07, 0.1, 0.06]), {True: [], False: []}
    for n in (400, 1600):
        vertices, triangles = sphere(1, n)
        for smooth, found in errors.items():
            (surface,) = (
                head_of((axes * vertices, triangles)).refine(smooth=smooth).surfaces
            )
            found.append(
                np.abs(np.linalg.norm(surface.vertices / axes, axis=1) - 1).mean()
            )
    assert errors[True][0] < errors[False][0] / 20
    assert errors[True][1] / errors[True][0] < errors[False][1] / errors[False][0]


def test_saddles():
    def error(smooth):
        x, y, z = head_of(torus(24)).refine(smooth=smooth).surfaces[0].vertices.T
        return np.abs(np.hypot(np.hypot(x, y) - 0.05, z) - 0.015).max()

    assert error(True) < error(False) / 10


def test_flat_subdivision_keeps_the_shape():
    head = mc.make_head_model(three_shells(), SIGMA, sources_in=1)
    refined = head.refine(smooth=False)
    assert (refined.conductivity, refined.sources_in) == (SIGMA, (1,))
    for new, old in zip(refined.surfaces, head.surfaces, strict=True):
        assert_allclose(new.area_vectors, np.repeat(old.area_vectors / 4, 4, axis=0))
        assert_allclose(new.centroids.reshape(-1, 4, 3).mean(axis=1), old.centroids)


@pytest.mark.parametrize("n_per_edge", [1, 3])
def test_a_cube_stays_a_cube(n_per_edge):
    (surface,) = head_of(cube(0.05, n_per_edge)).refine(2).surfaces
    assert_allclose(np.abs(surface.vertices).max(axis=1), 0.05)
    assert surface.volume == pytest.approx(1e-3)


def test_flat_only_where_surfaces_would_cross():
    inner = sphere(0.05, 60)
    vertices, triangles = cube(0.08, 2)
    free = head_of(inner).refine().surfaces[0].vertices
    flat = head_of(inner).refine(smooth=False).surfaces[0].vertices
    # A lid just above the given vertices, in the direction of one new vertex.
    up = free[60] / 0.05
    side = np.cross(up, [1, 0, 0]) / np.linalg.norm(np.cross(up, [1, 0, 0]))
    height = (inner[0] @ up).max() + 1e-4
    assert height < 0.05
    box = (vertices + np.array([0, 0, height - 0.08])) @ [side, np.cross(up, side), up]
    head = head_of(inner, (box, triangles))
    assert_sound(head.refine(2), head)
    new = head.refine().surfaces[0].vertices
    assert_allclose(new[60], flat[60])
    far = np.linalg.norm(free - free[60], axis=1) > 0.04
    assert_allclose(new[far], free[far])


def test_a_small_body_is_not_swallowed():
    inner = sphere(0.06, 20)
    free = head_of(inner).refine().surfaces[0].vertices
    flat = head_of(inner).refine(smooth=False).surfaces[0].vertices
    k = np.linalg.norm(free - flat, axis=1).argmax()
    head = head_of(
        sphere(5e-4, 12, center=(free[k] + flat[k]) / 2), inner, sphere(0.1, 50)
    )
    assert_sound(head.refine(), head)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_rough_close_surfaces(seed):
    vertices, triangles = sphere(0.08, 150, seed)
    rng = np.random.default_rng(seed)
    vertices *= rng.uniform(0.9, 1, (150, 1))
    (inner,) = head_of((0.995 * vertices, triangles)).refine(smooth=False).surfaces
    head = head_of(inner, (vertices, triangles))
    assert_sound(head.refine(2), head)


def test_slivers_do_not_fold():
    vertices, triangles = sphere(0.08, 60)
    a, b, c = triangles[0]
    vertices[a] += 0.98 * ((vertices[b] + vertices[c]) / 2 - vertices[a])
    head = head_of((vertices, triangles))
    normals = head.refine().surfaces[0].normals.reshape(-1, 4, 3)
    assert np.einsum("tcj,tj->tc", normals, head.surfaces[0].normals).min() >= 0.5


@pytest.mark.parametrize(
    "name", [3, pytest.param(4, marks=pytest.mark.slow), "openmeeg"]
)
def test_real_heads_refine_twice(data, name):
    if name == "openmeeg":
        head = mc.read_head_model(data / "openmeeg_head" / "head_model.geom", unit="mm")
    else:
        head = mc.make_head_model(mne.make_bem_model("sample", name, subjects_dir=data))
    assert_sound(head.refine(2), head)


def test_coarse_sample_head_moves_towards_the_fine_one(data):
    coarse, fine = (
        mc.make_head_model(mne.make_bem_model("sample", ico, subjects_dir=data))
        for ico in (3, 4)
    )
    smooth, flat = coarse.refine(), coarse.refine(smooth=False)
    for k, truth in enumerate(fine.surfaces):
        errors = [
            project(truth, h.surfaces[k].vertices).distance for h in (smooth, flat)
        ]
        assert errors[0].mean() < errors[1].mean()


def test_number_of_refinements():
    head = head_of(sphere(0.08, 50))
    assert head.refine(0).surfaces == head.surfaces
    for n in (-1, 1.0, None):
        with pytest.raises(ValueError, match="an integer from 0 up"):
            head.refine(n)
    with pytest.raises(
        mc.HeadModelError, match=r"limit of 1,000,000\. .* at most 6 times"
    ):
        head.refine(7)


def test_balancing_never_makes_surfaces_cross():
    """The ball's bulge would go through the flat faces just around it."""
    ball = sphere(0.05, 100, center=(0.01, 0, 0))
    head = mc.make_head_model([ball, cube(1.001 * np.abs(ball[0]).max(), 2)], [1, 1])
    balanced = head.balance()
    moved = np.any(balanced.surfaces[0].vertices != ball[0], axis=1)
    assert 0 < moved.sum() < 100
    assert mc.make_head_model(balanced.surfaces, [1, 1]).outside == (1, -1)
