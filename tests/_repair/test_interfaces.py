"""Heads made from interfaces: their faults, their refinement and their files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_calderon as mc

from ..junction_heads import ball, holed_skull, split_spheres, stacked
from ..meshes import shells

RADII = (0.07, 0.08, 0.09)
SIGMA = (0.3, 0.006, 0.4, 1.8)
HOLED = holed_skull(RADII, 8, 2)
N_TRIANGLES = len(HOLED[1])
BRAIN, SCALP, WALL = (
    np.flatnonzero((HOLED[2] == pair).all(axis=1)) for pair in ((0, 1), (2, -1), (1, 3))
)


def refusal(vertices, triangles, sides, match, conductivity=SIGMA, **options):
    """Return the triangles that are blamed."""
    with pytest.raises(mc.HeadModelError, match=match) as caught:
        mc.make_head_from_interfaces(
            vertices, triangles, sides, conductivity, **options
        )
    if not caught.value.surfaces:
        return None
    assert_array_equal(caught.value.meshes[0][1], triangles)
    (blamed,) = caught.value.triangles
    assert str(blamed[0]) in str(caught.value)
    return blamed


def neighbours(triangle):
    """Return the triangles that have an edge of one, and that one."""
    corners = HOLED[0][HOLED[1]]
    same = (corners[:, :, None] == corners[triangle]).all(axis=3)
    return np.flatnonzero(same.sum(axis=(1, 2)) >= 2)


@pytest.mark.parametrize("lost", [BRAIN[9], SCALP[9], WALL[0]])
def test_a_missing_triangle(lost):
    vertices, triangles, sides = HOLED
    kept = np.delete(np.arange(N_TRIANGLES), lost)
    match = f"compartment {sides[lost, 0]} open"
    blamed = refusal(vertices, triangles[kept], sides[kept], match)
    assert len(blamed) == 3
    assert set(kept[blamed]) < set(neighbours(lost))


def test_a_wall_that_stops_short_of_its_junction():
    vertices, triangles, sides = HOLED
    vertices = vertices.copy()
    vertices[-1] *= 1 - 1e-6
    blamed = refusal(vertices, triangles, sides, "open.*same positions")
    gaps = np.linalg.norm(vertices[triangles[blamed]] - vertices[-1], axis=2)
    assert gaps.min(axis=1).max() < 1e-6


@pytest.mark.parametrize("turned", [BRAIN[9], SCALP[9], WALL[0]])
@pytest.mark.parametrize("array", [1, 2], ids=["winding", "sides"])
def test_one_triangle_the_wrong_way_round(turned, array):
    mesh = [part.copy() for part in HOLED]
    mesh[array][turned] = mesh[array][turned, ::-1]
    blamed = refusal(*mesh, "disagree on which side")
    assert turned in blamed
    assert set(blamed) <= set(neighbours(turned))


def test_one_triangle_beside_the_wrong_compartment():
    vertices, triangles, sides = HOLED
    sides = sides.copy()
    sides[BRAIN[9]] = 0, 2
    blamed = refusal(vertices, triangles, sides, "compartment 1 open")
    assert set(blamed) <= set(neighbours(BRAIN[9]))


@pytest.mark.parametrize(
    "center, sides",
    [(0, (3, 2)), (0, (0, 3)), (0, (3, -1)), (0.12, (3, 2)), (0.12, (-1, 3))],
    ids=["in another", "inside out", "not in the air", "in the air", "air inside"],
)
def test_a_body_that_is_not_where_its_sides_say(center, sides):
    mesh = stacked(HOLED, ball(center, 0.01, sides))
    blamed = refusal(*mesh, "not where sides puts them")
    assert set(blamed) == set(range(N_TRIANGLES, len(mesh[1])))


def test_a_head_that_is_inside_out():
    vertices, triangles, sides = HOLED
    blamed = refusal(vertices, triangles, sides[:, ::-1], "not where sides puts them")
    assert len(blamed) == N_TRIANGLES


def test_interfaces_that_cross():
    center = np.array([0, 0, -RADII[2]])
    vertices, triangles, sides = stacked(HOLED, ball(center, 0.005, (3, 2)))
    blamed = refusal(vertices, triangles, sides, "cross|intersect")
    assert blamed.min() < N_TRIANGLES <= blamed.max()
    gaps = np.linalg.norm(vertices[triangles[blamed]] - center, axis=2)
    assert gaps.min(axis=1).max() < 0.0051


def test_a_wall_that_is_given_from_both_sides():
    vertices, triangles, sides = HOLED
    mesh = stacked(HOLED, (vertices, triangles[WALL, ::-1], sides[WALL, ::-1]))
    blamed = refusal(*mesh, "given twice")
    assert_array_equal(blamed, np.r_[WALL, N_TRIANGLES : len(mesh[1])])


@pytest.mark.parametrize(
    "pair, match",
    [
        ((0, -2), "not whole numbers"),
        ((0, 0.5), "not whole numbers"),
        ((0, np.nan), "not whole numbers"),
        ((0, 1e30), "not whole numbers"),
        ((1, 1), "same compartment on both sides"),
        ((-1, -1), "same compartment on both sides"),
    ],
)
def test_sides_that_name_no_two_compartments(pair, match):
    sides = HOLED[2].astype(float)
    sides[17] = pair
    assert_array_equal(refusal(*HOLED[:2], sides, match), [17])


@pytest.mark.parametrize(
    "sides",
    [None, (0, -1), HOLED[2].T, HOLED[2][1:], HOLED[2].astype(str), [[0, 1], [0]]],
    ids=["none", "one pair", "transposed", "short", "text", "ragged"],
)
def test_sides_of_the_wrong_form(sides):
    refusal(*HOLED[:2], sides, rf"integers of shape \({N_TRIANGLES}, 2\)")


def test_compartments_that_do_not_match():
    vertices, triangles, sides = HOLED
    refusal(vertices, triangles, sides + (sides >= 0), "borders compartment 0")
    refusal(*HOLED, "4", conductivity=SIGMA[:3])
    refusal(*HOLED, "sources_in", sources_in=4)
    refusal(*HOLED, "is to hold sources", conductivity=(0, *SIGMA[1:]))


def test_the_arguments_are_left_alone():
    mesh = [1e3 * HOLED[0], HOLED[1].copy(), HOLED[2].copy()]
    head = mc.make_head_from_interfaces(*mesh, SIGMA, unit="mm")
    for given, original in zip(mesh, (1e3 * HOLED[0], *HOLED[1:]), strict=True):
        assert_array_equal(given, original)
        assert given.flags.writeable
    assert head.surfaces[-1].vertices.max() == pytest.approx(RADII[2])


def interfaces_of(head):
    parts = zip(head.surfaces, head.inside, head.outside, strict=True)
    return stacked(*((s.vertices, s.triangles, sides) for s, *sides in parts))


def n_junction_vertices(head):
    vertices = np.vstack([surface.vertices for surface in head.surfaces])
    counts = np.unique(vertices, axis=0, return_counts=True)[1]
    assert set(counts) == {1, 3}
    return np.sum(counts == 3)


@pytest.mark.parametrize(
    "mesh", [HOLED, split_spheres(RADII, 8)], ids=["hole", "split"]
)
def test_junctions_stay_shared(mesh):
    head = mc.make_head_from_interfaces(*mesh, SIGMA)
    for changed, factor in (
        (head.refine(2), 4),
        (head.refine(smooth=False), 2),
        (head.balance(), 1),
        (head.refine().balance(), 2),
    ):
        assert n_junction_vertices(changed) == factor * n_junction_vertices(head)
        mc.make_head_from_interfaces(*interfaces_of(changed), SIGMA)


def test_refinement_keeps_a_flat_wall_flat_and_rounds_its_rim():
    head = mc.make_head_from_interfaces(*split_spheres(RADII[:1], 12), SIGMA[:2])
    top, wall = (head.refine().surfaces[k].vertices for k in (1, 0))
    assert np.abs(wall[:, 2]).max() < 1e-12
    assert np.abs(np.linalg.norm(top, axis=1) / RADII[0] - 1).max() < 1e-12


def assert_same_head(head, other):
    assert head.conductivity == other.conductivity
    assert head.sources_in == other.sources_in
    for array, expected in zip(interfaces_of(head), interfaces_of(other), strict=True):
        assert_array_equal(array, expected)


@pytest.mark.parametrize(
    "mesh, conductivity",
    [
        (HOLED, SIGMA),
        (HOLED, (*SIGMA[:3], 0)),
        (stacked(ball(0, 0.09, (0, -1)), ball(0, 0.05, (1, 0))), SIGMA[:2]),
        (stacked(ball(0, 0.09, (0, -1)), ball(0, 0.05, (-1, 0))), SIGMA[:1]),
        (
            stacked(
                ball(0, 0.09, (1, -1)), *(ball(c, 0.01, (0, 1)) for c in (-0.02, 0.02))
            ),
            SIGMA[:2],
        ),
    ],
    ids=["hole", "plate", "outside in", "air pocket", "two pieces"],
)
def test_only_our_own_format_holds_such_a_head(tmp_path, mesh, conductivity):
    head = mc.make_head_from_interfaces(*mesh, conductivity)
    with pytest.raises(mc.HeadModelError, match=r"-head\.h5"):
        mc.write_head_model(tmp_path / "a-bem.fif", head)
    assert not list(tmp_path.iterdir())
    mc.write_head_model(tmp_path / "a-head.h5", head)
    assert_same_head(mc.read_head_model(tmp_path / "a-head.h5"), head)


def test_shells_given_as_interfaces_fit_a_fif_file(tmp_path):
    patches = zip(shells(RADII, 42), [(0, 1), (1, 2), (2, -1)], strict=True)
    mesh = stacked(*((*shell, sides) for shell, sides in patches))
    head = mc.make_head_from_interfaces(*mesh, SIGMA[:3])
    mc.write_head_model(tmp_path / "a-bem.fif", head)
    assert mc.read_head_model(tmp_path / "a-bem.fif").outside == (1, 2, -1)
