"""Heads that are accepted, as they are or once mended."""

import copy
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

import mne_calderon as mc

from ..heads import SIGMA, assert_same_geometry, mne_model, three_shells, torus
from ..meshes import cube, shells, sphere


def test_sound_meshes_keep_their_numbering():
    head = mc.make_head_model(three_shells(), SIGMA)
    for surface, (vertices, triangles) in zip(
        head.surfaces, three_shells(), strict=True
    ):
        assert_array_equal(surface.vertices, vertices)
        assert_array_equal(surface.triangles, triangles)
    assert (head.conductivity, head.outside, head.sources_in) == (
        SIGMA,
        (1, 2, -1),
        (0,),
    )


@pytest.mark.parametrize("ico", [2, 3, 4])
def test_sample_head(data, ico):
    model = mne.make_bem_model("sample", ico=ico, subjects_dir=data)
    head = mc.make_head_model(model)
    assert head.conductivity == (0.3, 0.006, 0.3)
    for surface, given in zip(head.surfaces, model[::-1], strict=True):
        assert_array_equal(surface.vertices, given["rr"])
        assert_array_equal(surface.triangles, given["tris"])


def test_separate_bodies():
    meshes = [
        sphere(0.005, 30, center=(0.04, 0, 0)),  # a lesion, in
        sphere(0.03, 100, center=(0.035, 0, 0)),  # one of
        sphere(0.03, 100, center=(-0.035, 0, 0)),  # two hemispheres
        sphere(0.08, 200),
        sphere(0.006, 30, center=(0, 0.09, 0)),  # an eye
        sphere(0.105, 200),
    ]
    head = mc.make_head_model(meshes, [1, 0.3, 0.3, 1.8, 1.5, 0.4], sources_in=[2, 1])
    assert head.outside == (1, 3, 3, 5, 5, -1)
    assert head.sources_in == (1, 2)


@pytest.mark.parametrize(
    "meshes",
    [
        pytest.param([cube(0.05, 4), cube(0.050001, 3)], id="coplanar, 1 um apart"),
        pytest.param([torus(), sphere(0.01, 30), sphere(0.1, 99)], id="torus and ball"),
        pytest.param(shells([0.004, 0.0042, 0.005], 200), id="mouse"),
        pytest.param(shells([0.87, 0.92, 1], 100), id="unit sphere"),
        pytest.param([sphere(0.1, 4)], id="tetrahedron"),
    ],
)
def test_unusual_shapes(meshes):
    head = mc.make_head_model(meshes, np.ones(len(meshes)))
    assert [s.n_triangles for s in head.surfaces] == [len(t) for _, t in meshes]


@pytest.mark.parametrize(("unit", "factor"), [("cm", 100), ("mm", 1000)])
def test_unit_scales_arrays_but_not_mne_surfaces(unit, factor):
    meshes = [(factor * vertices, triangles) for vertices, triangles in three_shells()]
    meshes[1] = mne_model()[1]
    assert_same_geometry(mc.make_head_model(meshes, SIGMA, unit=unit), three_shells())


def test_every_form_of_mne_model():
    model = mne_model()
    untouched = copy.deepcopy(model)
    solution = mne.bem.ConductorModel(is_sphere=False, surfs=model)
    for given in (model, solution, model[::-1], [model[0], model[2], model[1]]):
        head = mc.make_head_model(given)
        assert_same_geometry(head, three_shells())
        assert head.conductivity == SIGMA
    assert mne.utils.object_diff(model, untouched) == ""


@pytest.mark.parametrize("step", [1, -1])
def test_new_conductivity_runs_inside_out(step):
    solution = mne.bem.ConductorModel(is_sphere=False, surfs=mne_model()[::step])
    head = mc.make_head_model(solution, [1, 2, 3])
    assert_same_geometry(head, three_shells())
    assert head.conductivity == (1, 2, 3)


def test_head_passes_through():
    head = mc.make_head_model(three_shells(), SIGMA, sources_in=1)
    assert mc.make_head_model(head) is head
    assert mc.make_head_model(SimpleNamespace(head=head)) is head
    changed = mc.make_head_model(head, [1, 1e-6, 1])
    assert (changed.conductivity, changed.sources_in) == ((1, 1e-6, 1), (1,))
    assert changed.surfaces is head.surfaces
    assert mc.make_head_model(head, sources_in=0).sources_in == (0,)
    assert_same_geometry(
        mc.make_head_model(head.surfaces[1:], [1, 1]), three_shells()[1:]
    )


def _mixed(vertices, triangles):
    triangles[:7] = triangles[:7, ::-1]
    return vertices, triangles


def _soup(vertices, triangles):
    return vertices[triangles].reshape(-1, 3), np.arange(triangles.size).reshape(-1, 3)


@pytest.mark.parametrize(
    ("spoil", "logged"),
    [
        (lambda v, t: (v, t[:, ::-1]), "to face outward"),
        (_mixed, "Turned 7 triangles of surface 0"),
        (lambda v, t: (np.vstack([[np.nan, 0, 1e9], v]), t + 1), "Dropped 1 unused"),
        (_soup, "Merged 238 repeated vertices"),
        (lambda v, t: (v.astype("f4"), t.astype("u2")), "64-bit numbers"),
        (lambda v, t: (np.asfortranarray(v), np.asfortranarray(t, float)), ""),
        (lambda v, t: (v.astype(">f8"), t.astype(">i4")), ""),
    ],
)
def test_mending(spoil, logged):
    vertices, triangles = spoil(*sphere(0.08, 50))
    vertices.flags.writeable = triangles.flags.writeable = False
    with mne.utils.catch_logging() as log:
        head = mc.make_head_model([(vertices, triangles)], 0.3, verbose="info")
    assert logged in log.getvalue()
    assert_same_geometry(head, [sphere(0.08, 50)])
    (surface,) = head.surfaces
    assert_allclose(surface.volume, ConvexHull(surface.vertices).volume)


def test_the_log_level_is_respected():
    vertices, triangles = sphere(0.08, 50)
    with mne.utils.catch_logging() as log:
        mc.make_head_model([(vertices, triangles[:, ::-1])], [0.3])
    assert log.getvalue() == ""


def test_surfaces_must_be_in_mri_coordinates():
    model = mne_model()
    model[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    with pytest.raises(mc.HeadModelError, match=r"Surface 2 .* not in MRI coordinates"):
        mc.make_head_model(model)


def test_pleats_of_fsaverage_are_ironed_out():
    fname = Path(mne.__file__).parent / "data/fsaverage/fsaverage-inner_skull-bem.fif"
    given = mne.read_bem_surfaces(fname)[0]
    with pytest.warns(RuntimeWarning, match="Smoothed a small fold out of surface 0"):
        (surface,) = mc.make_head_model(fname).surfaces
    moves = np.linalg.norm(surface.vertices - given["rr"], axis=1)
    assert 0 < np.count_nonzero(moves) < 0.02 * len(moves)
    assert moves.max() < 0.001
    again = mc.make_head_model([surface], [0.3])  # with no warning
    assert_array_equal(again.surfaces[0].vertices, surface.vertices)
