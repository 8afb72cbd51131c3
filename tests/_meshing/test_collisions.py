"""The search for collisions, against the check that every finished head gets."""

import numpy as np
import pytest

from mne_calderon._geometry.crossings import triangles_met
from mne_calderon._geometry.surface import Surface
from mne_calderon._meshing.collisions import Collisions
from mne_calderon._meshing.draft import DraftMesh, group_rows

from ..meshes import sphere


def faulty(vertices, triangles, gap):
    sides = np.tile(np.int8([0, 1]), (len(triangles), 1))
    mesh = DraftMesh(vertices, triangles.astype(np.int32), sides)
    search = Collisions(mesh, group_rows(mesh.faces, len(vertices)), mesh, gap)
    everywhere = np.ones(len(triangles), bool)
    return search.faulty(mesh, everywhere.astype(np.int32), everywhere)


@pytest.mark.parametrize("noise", [0.0, 0.03, 0.06, 0.3])
def test_just_the_crossings_and_the_sharp_wedges_of_a_crumpled_ball_are_found(noise):
    vertices, triangles = sphere(1.0, 900)
    vertices = vertices + noise * np.random.default_rng(0).normal(size=vertices.shape)
    surface = Surface(vertices, triangles)
    expected = triangles_met(surface, surface) >= 0
    pairs = np.argsort(surface.triangle_edges.ravel()).reshape(-1, 2) // 3
    cosines = np.sum(np.prod(surface.normals[pairs], axis=1), axis=1)
    expected[pairs[cosines < -np.cos(np.radians(15))]] = True
    assert expected.any() == bool(noise)
    np.testing.assert_array_equal(faulty(vertices, triangles, 1e-9), expected)


def test_a_star_that_goes_twice_around_its_vertex_is_no_disc():
    """Each of its triangles is well shaped and faces up."""
    n, found = 9, []
    ring = np.arange(n)
    for turns in 1, 2:
        angles = 2 * np.pi * turns * ring / n
        rim = np.column_stack(
            [np.cos(angles), np.sin(angles), 0.1 * np.cos(angles / 2)]
        )
        top = np.column_stack([np.full(n, n), ring, np.roll(ring, -1)])
        bottom = np.column_stack([np.full(n, n + 1), np.roll(ring, -1), ring])
        vertices = np.vstack([rim, [0, 0, 0.2], [0, 0, -3]])
        found.append(faulty(vertices, np.vstack([top, bottom]), 1e-3)[:n].any())
    assert found == [False, True]


@pytest.mark.parametrize("apart, is_near", [(0.009, True), (0.02, False)])
def test_two_balls_keep_the_gap(apart, is_near):
    vertices, triangles = sphere(1.0, 200)
    other = 2 * vertices[0] * (1 + apart / 2) - vertices  # tip to tip
    both = np.vstack([triangles, triangles[:, ::-1] + len(vertices)])
    assert faulty(np.vstack([vertices, other]), both, 0.01).any() == is_near
