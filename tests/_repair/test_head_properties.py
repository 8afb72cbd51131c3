"""Seeded properties: a mesh or file gives the right head, or our error."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._geometry.crossings import triangles_met
from mne_calderon._geometry.surface import Surface

from ..heads import assert_same_geometry, mne_model, three_shells
from ..mesh_writers import WRITERS, write_mesh
from ..meshes import sphere

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes")


def assert_closed_and_outward(head):
    """Assert that each surface fills the whole sky of a point just inside it."""
    for surface in head.surfaces:
        largest = surface.areas.argmax()
        point = surface.centroids[largest] - 1e-7 * surface.normals[largest]
        rays = surface.corners - point
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        cosines = np.sum(rays * np.roll(rays, 1, axis=1), axis=(1, 2))
        solid_angle = 2 * np.arctan2(np.linalg.det(rays), 1 + cosines).sum()
        assert solid_angle == pytest.approx(4 * np.pi)


def overlap(p, q):
    """Return the most weight on p[1:] of a point in both triangles, or -1 if none."""
    equations = np.vstack([np.hstack([p.T, -q.T]), np.repeat(np.eye(2), 3, axis=1)])
    best = linprog([0, -1, -1, 0, 0, 0], A_eq=equations, b_eq=[0, 0, 0, 1, 1])
    return -best.fun if best.success else -1


@settings(seeded, max_examples=300)
@given(generators, st.booleans(), st.booleans())
def test_crossing_agrees_with_linear_programming(rng, share_corner, coplanar):
    # Small integers make contact at edges and corners common, and exact.
    points = rng.integers(-2, 3, (6, 3)) * [1.0, 1.0, not coplanar]
    triangles = np.array([[0, 1, 2], [0 if share_corner else 3, 4, 5]])
    mesh = Surface(points, np.roll(triangles, rng.integers(3), axis=1))
    if mesh.areas.min() > 0:
        expected = overlap(*points[triangles]) > (1e-9 if share_corner else -0.5)
        assert triangles_met(mesh, mesh).tolist() == ([1, 0] if expected else [-1, -1])


@settings(seeded, max_examples=100)
@given(generators, st.sampled_from(list(WRITERS)), st.sampled_from([0, 0.1, 0.5, 1]))
def test_format_numbering_and_winding_change_nothing(folder, rng, name, share_turned):
    vertices, triangles = sphere(0.08, 30)
    vertices = vertices * rng.uniform(0.8, 1, (30, 1)) + rng.normal(size=3) / 100
    vertices = Rotation.from_quat(rng.normal(size=4)).apply(vertices)
    triangles = rng.permutation(triangles)
    order = rng.permutation(30)
    turn = rng.random((len(triangles), 1)) < share_turned
    scrambled = np.argsort(order)[np.where(turn, triangles[:, ::-1], triangles)]
    path = write_mesh(folder, name, vertices[order], scrambled)
    assert_same_geometry(
        mc.make_head_model([path], 1, unit="mm"), [(vertices, triangles)]
    )


@settings(seeded, max_examples=100)
@given(generators, st.sampled_from(["drop", "repeat", "index", "shuffle"]))
def test_damaged_triangles(rng, damage):
    meshes = three_shells()
    k = rng.integers(3)
    vertices, triangles = meshes[k]
    chosen = rng.choice(len(triangles), rng.integers(1, 4), replace=False)
    if damage == "drop":
        triangles = np.delete(triangles, chosen, axis=0)
    elif damage == "repeat":
        triangles = np.vstack([triangles, triangles[chosen, ::-1]])
    elif damage == "index":
        triangles[chosen, 0] += rng.choice([-90, -1, 1, 5, 2**30])
    else:
        vertices = rng.permutation(vertices)
    meshes[k] = vertices, triangles
    with pytest.raises(mc.HeadModelError) as caught:
        mc.make_head_model(meshes, [1, 1, 1])
    assert caught.value.surfaces == (k,)
    assert 0 <= caught.value.triangles[0].max() < len(triangles)


@settings(seeded, max_examples=100)
@given(st.integers(0, 79), st.integers(0, 2), st.floats(-0.1, 0.1) | st.floats())
def test_damaged_coordinate(vertex, axis, value):
    meshes = three_shells()
    meshes[1][0][vertex, axis] = value
    with suppress(mc.HeadModelError), warnings.catch_warnings(record=True) as mended:
        warnings.simplefilter("always")
        head = mc.make_head_model(meshes, [1, 1, 1])
        assert_closed_and_outward(head)
        if mended:  # and then it is sound
            mended.clear()
            meshes = [(s.vertices, s.triangles) for s in head.surfaces]
            head = mc.make_head_model(meshes, [1, 1, 1])
        assert not mended
        assert_same_geometry(head, meshes)
        assert 0.06 < np.linalg.norm(meshes[1][0][vertex]) < 0.09


@pytest.mark.parametrize("name", [*WRITERS, "a-bem.fif"])
@seeded
@given(rng=generators, cut=st.booleans())
def test_damaged_file(folder, name, rng, cut):
    if name in WRITERS:
        meshes = [sphere(0.08, 8)]
        path = write_mesh(folder, name, *meshes[0])
        arguments = [path], 1
    else:
        meshes, path = three_shells(), folder / name
        mc.write_head_model(path, mne_model(), overwrite=True)
        arguments = path, None
    content = bytearray(path.read_bytes())
    place = int(len(content) * rng.random() ** (1 if cut else 2))  # often in the header
    if cut:
        del content[place:]
    else:
        content[place : place + rng.integers(3)] = rng.bytes(rng.integers(3))
    path.write_bytes(content)
    with suppress(mc.HeadModelError):
        head = mc.make_head_model(*arguments, unit="mm")
        assert_closed_and_outward(head)
        assert len(head.surfaces) == len(meshes)
        if cut:  # whereas a changed digit may well describe another sound head
            assert_same_geometry(head, meshes)
