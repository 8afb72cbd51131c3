"""Surfaces that cross are moved apart locally, or refused with all their faults."""

import copy
import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import Surface

from ..bumps import bumped, least_gap, moves, reach, read_shells
from ..exact import dipole_potential, relative_errors
from ..heads import SIGMA, mne_model, three_shells
from ..manual import snippet_with
from ..meshes import fibonacci_points, shells, sphere
from ..recordings import at_depth, point_info

RADII = 0.07, 0.075, 0.079
SOUND = shells(RADII, 1500)


def repaired(meshes, pattern="They were moved apart"):
    """Return the vertices and the warning, having checked that the result is sound."""
    before = copy.deepcopy(meshes)
    ones = [1.0] * len(meshes)
    with pytest.warns(RuntimeWarning, match=pattern) as caught:
        head = mc.make_head_model(meshes, ones, repair=True)
    again = mc.make_head_model(head, repair=True)  # with no warning
    for k, surface in enumerate(head.surfaces):
        assert_array_equal(again.surfaces[k].vertices, surface.vertices)
        assert_array_equal(meshes[k][0], before[k][0])
        assert_array_equal(meshes[k][1], surface.triangles)
    return [surface.vertices for surface in head.surfaces], str(caught[-1].message)


def radii_of(vertices):
    return np.linalg.norm(vertices, axis=1)


@pytest.mark.parametrize("scale", [1, 0.1, 10], ids=["human", "mouse", "giant"])
def test_the_outer_surfaces_yield_to_a_bump(scale):
    meshes = [(scale * rr, tris) for rr, tris in bumped(SOUND, 0, 700, 0.003, 0.012)]
    vertices, _ = repaired(meshes)
    inner, skull, scalp = moves(meshes, vertices)
    assert not inner.any()
    assert 0.0035 * scale < skull.max() < 0.0085 * scale
    assert scalp.max() < skull.max() - 0.001 * scale
    assert reach(meshes, vertices) < 0.025 * scale


def test_the_warning_says_where_and_how_far():
    meshes = bumped(SOUND, 1, 700, 0.003, 0.012)
    vertices, message = repaired(
        meshes, "cross: surface 1 and surface 2, by about 3 mm"
    )
    moved = moves(meshes, vertices)[2]
    count, length = re.search(
        r"2, (\d+) vertices moved, by up to (\S+)", message
    ).groups()
    assert int(count) == np.count_nonzero(moved)
    assert_allclose(float(length), 1e3 * moved.max(), atol=0.05)
    place = np.array(re.search(r"\(([^()]*)\) mm", message)[1].split(","), float)
    assert_allclose(place, 1e3 * meshes[1][0][700], atol=0.05)


@pytest.mark.parametrize(("layer", "radius"), [(0, 0.083), (1, 0.066), (1, 0.084)])
def test_a_spike_is_flattened(layer, radius):
    meshes = copy.deepcopy(SOUND)
    meshes[layer][0][700] *= radius / RADII[layer]
    vertices, _ = repaired(meshes)
    assert np.flatnonzero(np.concatenate(moves(meshes, vertices))) == 1500 * layer + 700
    assert_allclose(radii_of(vertices[layer]), RADII[layer], atol=2e-4)


def test_the_brain_does_not_yield_to_a_dent():
    meshes = bumped(SOUND[::-1], 1, 700, 0.004, 0.012)[::-1]
    vertices, _ = repaired(meshes)
    inner, skull, scalp = moves(meshes, vertices)
    assert not inner.any()
    assert not scalp.any()
    assert skull.any()
    assert radii_of(vertices[1]).min() > RADII[0] + 0.001


def test_surfaces_that_come_too_close():
    meshes = bumped(SOUND, 0, 700, -0.0003, 0.015)
    assert_array_equal(
        mc.make_head_model(meshes, SIGMA).surfaces[1].vertices, meshes[1][0]
    )
    vertices, _ = repaired(meshes, "too close: surface 0 and surface 1, to 0.[23]")
    triangles = [tris for _, tris in meshes]
    assert least_gap(list(map(Surface, vertices, triangles))) > 0.001


def test_two_bodies_both_yield():
    bodies = [sphere(0.03, 600, k, (x, 0, 0)) for k, x in enumerate((-0.029, 0.029))]
    meshes = [*bodies, sphere(0.08, 100)]
    with pytest.raises(mc.HeadModelError, match=r"cross.* as repair=True does"):
        mc.make_head_model(meshes, SIGMA)
    vertices, _ = repaired(meshes)
    left, right, around = moves(meshes, vertices)
    assert not around.any()
    assert_allclose([left.max(), right.max()], 0.0011, atol=2e-4)


def test_triangles_that_cross_between_vertices_are_mended_unasked():
    inner, skull, scalp = meshes = [*shells((0.07, 0.08), 150), sphere(0.085, 1500)]
    # A vertex of the scalp dips through the middle of a triangle of the skull.
    middle = Surface(*skull).centroids[0]
    scalp[0][radii_of(scalp[0] - middle).argmin()] = 0.99 * middle
    model = mne_model(meshes)
    mne.bem._check_surfaces(model)
    with pytest.warns(RuntimeWarning, match=r"cross: .* by about 0.7\d mm .* moved"):
        head = mc.make_head_model(model)
    assert_array_equal(head.surfaces[0].vertices, inner[0])
    assert_array_equal(head.surfaces[1].vertices, skull[0])
    assert_allclose(radii_of(head.surfaces[2].vertices), 0.085, atol=3e-4)
    mc.make_head_model(head.surfaces, SIGMA)  # with no warning


def test_a_thin_coarse_layer_that_mne_accepts():
    _, skull, scalp = meshes = shells((0.07, 0.08, 0.083), 150)
    # Each vertex of the skull goes just under a lumpy scalp.
    scalp[0][:] *= np.random.default_rng(0).uniform(0.97, 1.03, (150, 1))
    around = Surface(*scalp)
    skull[0][:] = 0.999 * project(around, skull[0]).points_on(around)
    model = mne_model(meshes)
    mne.bem._check_surfaces(model)
    with pytest.warns(RuntimeWarning, match="They were moved apart"):
        head = mc.make_head_model(model)
    lengths = moves(meshes, [surface.vertices for surface in head.surfaces])
    assert not lengths[0].any()
    assert not lengths[1].any()
    assert lengths[2].max() < 0.002
    mc.make_head_model(head.surfaces, SIGMA)  # with no warning


def test_a_flat_triangle_of_an_mne_model_is_smoothed():
    meshes = three_shells()
    rr, tris = meshes[0] = sphere(0.07, 600)
    rr[tris[9, 0]] = rr[tris[9, 1:]].mean(axis=0)
    with pytest.warns(RuntimeWarning, match=r"surface 0 .*: triangles 9, .* no area"):
        head = mc.make_head_model(mne_model(meshes))
    assert head.surfaces[0].areas.min() > 0.3 * head.surfaces[0].areas.mean()


@pytest.mark.slow
def test_a_folded_sphere_still_gives_the_exact_potential():
    meshes = copy.deepcopy(SOUND)
    rr = meshes[0][0]
    noise = np.random.default_rng(0).normal(size=rr.shape)
    patch = radii_of(rr - rr[700]) < 0.012
    rr[patch] += 0.005 * noise[patch]
    rr *= (RADII[0] + 0.0005 * patch * noise[:, 0])[:, None] / radii_of(rr)[:, None]
    with pytest.warns(RuntimeWarning, match="Smoothed a small fold"):
        head = mc.make_head_model(meshes, SIGMA)
    electrodes = RADII[2] * fibonacci_points(16)
    sources = at_depth(RADII[0], 0.02, 10)
    gain = mc.make_transfer(point_info(eeg=electrodes), None, head).leadfield(sources)
    exact = dipole_potential(RADII, SIGMA, electrodes, sources).reshape(16, -1)
    errors = relative_errors(gain - gain.mean(axis=0), exact - exact.mean(axis=0))
    assert errors.max() < 0.005


def test_a_deep_crossing_is_refused():
    meshes = bumped(SOUND, 1, 700, 0.0105, 0.015)
    with pytest.raises(mc.HeadModelError, match="Beyond 10 mm that is a failed segm"):
        mc.make_head_model(meshes, SIGMA, repair=True)
    with pytest.raises(mc.HeadModelError, match="list each only once"):
        mc.make_head_model([SOUND[0], *SOUND[::2]], SIGMA, repair=True)
    with pytest.raises(mc.HeadModelError, match="wrong order"):
        mc.make_head_model(SOUND[::-1], SIGMA, repair=True)


def test_a_refusal_lists_every_fault():
    meshes = bumped(bumped(SOUND, 0, 700, 0.002, 0.01), 0, 100, 0.001, 0.01)
    meshes = bumped(meshes, 1, 1400, 0.003, 0.01)
    rr, tris = meshes[2]
    meshes[2] = rr, np.vstack([tris[1:], tris[500]])
    with pytest.raises(mc.HeadModelError) as caught:
        mc.make_head_model(meshes, SIGMA)
    patterns = (
        "The head has 4 faults",
        "1. Surface 2 has non-manifold edges",
        "2. Surface 2 has holes",
        "3. Two surfaces cross or touch: surface 1 and surface 2",
        "4. Two surfaces cross: surface 0 and surface 1, by about 2 mm .* and 1 mm",
    )
    for pattern, line in zip(patterns, str(caught.value).splitlines(), strict=True):
        assert re.match(pattern, line)
    assert caught.value.surfaces == (0, 1, 2)
    assert all(map(len, caught.value.triangles))


def hard_head(data, name):
    arrays = np.load(data / f"hard_heads/{name}.npz")
    return [(arrays[f"v{k}"], arrays[f"t{k}"]) for k in range(len(arrays.files) // 2)]


def test_watershed_fold_is_smoothed(data):
    meshes = hard_head(data, "watershed_fold")
    with pytest.warns(RuntimeWarning, match=r"fold .* by up to 4.3 mm near \(52"):
        head = mc.make_head_model(meshes, SIGMA)
    vertices = [surface.vertices for surface in head.surfaces]
    assert reach(meshes, vertices) == 0


@pytest.mark.slow
def test_watershed_fold_solves_as_in_mne(data):
    model = mne_model(hard_head(data, "watershed_fold"), (0.3, 0.006, 0.3))
    rr = model[-1]["rr"]
    info = point_info(eeg=model[0]["rr"][:32], mag=0.15 * fibonacci_points(32))
    sources = rr.mean(axis=0) + 0.03 * fibonacci_points(10)
    src = mne.setup_volume_source_space(pos=dict(rr=sources, nn=sources))
    with pytest.warns(RuntimeWarning, match="Smoothed a small fold"):
        ours = mc.make_forward_solution(info, None, src, model)["sol"]["data"]
    for surface in model:
        mne.surface.complete_surface_info(surface, copy=False)
    bem = mne.make_bem_solution(model)
    theirs = mne.make_forward_solution(info, None, src, bem)["sol"]["data"]
    # MNE's own error is a few percent at ico-3.
    for rows, bound in (slice(32), 0.045), (slice(32, None), 0.09):
        a, b = (gain[rows] - gain[rows].mean(axis=0) for gain in (ours, theirs))
        assert relative_errors(a, b).max() < bound


@pytest.mark.slow
def test_hemispheres_of_fsaverage(data):
    meshes = hard_head(data, "hemispheres")
    with pytest.raises(mc.HeadModelError, match=r"by about 0.012 mm .* repair=True"):
        mc.make_head_model(meshes, [1, 1, 1, 1])
    vertices, _ = repaired(meshes, "Smoothed|moved apart")
    for moved in moves(meshes, vertices):
        assert moved.max() < 0.0021
        assert np.count_nonzero(moved) < 0.02 * len(moved)


@pytest.mark.slow
def test_the_manuals_hemispheres_are_the_patients(data, monkeypatch):
    monkeypatch.chdir(data / "patient")
    names = {}
    with pytest.warns(RuntimeWarning, match="Smoothed|moved apart"):
        exec(snippet_with("doc/head_models.rst", "lh.pial"), dict(mc=mc), names)
    head = names["head"]
    assert (head.outside, head.sources_in) == ((2, 2, 3, 4, -1), (0, 1))
    pial = [mne.read_surface(f"surf/{hemi}.pial") for hemi in ("lh", "rh")]
    meshes = [(rr / 1e3, tris) for rr, tris in pial] + read_shells(data, "patient")
    for moved in moves(meshes, [surface.vertices for surface in head.surfaces]):
        assert moved.max() < 0.003
        assert np.count_nonzero(moved) < 0.075 * len(moved)
    mc.make_head_model(head.surfaces, head.conductivity)  # with no warning
