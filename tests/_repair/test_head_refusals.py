"""Each refusal names the surface, the place and the remedy."""

import pickle
import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..heads import SIGMA, mne_model, three_shells, torus
from ..meshes import cube, sphere


def refusal(pattern, surfaces, conductivity="ones", **keywords):
    if isinstance(conductivity, str) and conductivity == "ones":
        conductivity = np.ones(len(surfaces))
    with pytest.raises(mc.HeadModelError, match=pattern) as caught:
        mc.make_head_model(surfaces, conductivity, **keywords)
    return caught.value


def position_in(error):
    return (
        np.array(re.search(r"\(([^()]*)\) mm", str(error))[1].split(","), float) / 1e3
    )


def touching(triangles, vertices, at_least=1):
    return np.flatnonzero(np.isin(triangles, vertices).sum(axis=1) >= at_least)


def test_hole_is_carried_by_the_error():
    meshes = three_shells()
    vertices, triangles = meshes[1]
    meshes[1] = vertices, triangles[1:]
    error = refusal(r"Surface 1 has holes: 3 edges .* Close the holes", meshes)
    rim = touching(triangles[1:], triangles[0], at_least=2)
    assert f"triangles {rim[0]}, {rim[1]}, {rim[2]}," in str(error)
    assert_allclose(
        position_in(error), vertices[triangles[rim[0] + 1]].mean(0), atol=1e-4
    )
    restored = pickle.loads(pickle.dumps(error))
    assert isinstance(restored, ValueError)
    assert (str(restored), restored.surfaces) == (str(error), (1,))
    assert_array_equal(restored.triangles[0], rim)
    for carried, given in zip(restored.meshes, meshes, strict=True):
        assert_array_equal(carried[0], given[0])
        assert_array_equal(carried[1], given[1])


def test_non_manifold_edge():
    vertices, triangles = sphere(0.08, 50)
    doubled = np.vstack([triangles, triangles[5]])
    error = refusal("non-manifold edges.* Delete repeated", [(vertices, doubled)])
    assert_array_equal(error.triangles[0], touching(doubled, triangles[5], at_least=2))


def test_non_manifold_vertex():
    vertices, triangles = sphere(0.08, 50)
    triangles[triangles == 49] = 0  # the two poles
    error = refusal("non-manifold vertex 0, near .* Split", [(vertices, triangles)])
    assert_array_equal(error.triangles[0], touching(triangles, 0))


def test_two_pieces():
    (big, faces), (small, more) = sphere(0.08, 50), sphere(0.01, 4)
    mesh = np.vstack([big, small]), np.vstack([faces, more + 50])
    error = refusal("2 separate pieces.* a surface of its own", [mesh])
    assert_array_equal(error.triangles[0], [96, 97, 98, 99])


def test_one_sided():
    refusal("one-sided.* Mesh it again", [torus(twisted=True)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_zero_area(dtype):
    vertices, triangles = sphere(0.08, 50)
    a, b, c = triangles[9]
    vertices[a] = (vertices[b] + vertices[c]) / 2
    mesh = vertices.astype(dtype), triangles
    error = refusal("zero area: triangle 9, near .* Collapse", [mesh])
    assert_array_equal(error.triangles[0], [9])


@pytest.mark.parametrize(
    ("shift", "pattern"),
    [(1, "one-based.* subtract 1"), (-1, "add 1"), (7, "from 7 to 56.* belong")],
)
def test_indices_out_of_range(shift, pattern):
    vertices, triangles = sphere(0.08, 50)
    refusal(f"out of range in triangles .*{pattern}", [(vertices, triangles + shift)])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite(value):
    vertices, triangles = sphere(0.08, 50)
    vertices[17, 1] = value
    error = refusal(r"not finite .* at vertex 17, next to \(", [(vertices, triangles)])
    assert_array_equal(error.triangles[0], touching(triangles, 17))


def test_self_crossing():
    vertices, triangles = cube(0.05, 3)
    pushed = np.abs(vertices - [0.05 / 3, 0.05 / 3, 0.05]).sum(axis=1).argmin()
    vertices[pushed] = 0.003, 0.005, -0.058  # 8 mm through the floor
    error = refusal("crosses itself.* mm through .* Smooth", [(vertices, triangles)])
    assert float(re.search(r"up to (\S+) mm", str(error))[1]) >= 8
    assert set(touching(triangles, pushed)) < set(error.triangles[0])


def test_fold_in_a_plane():
    vertices, triangles = cube(0.05, 4)
    vertices[np.abs(vertices - [0, 0, 0.05]).sum(axis=1).argmin(), :2] = 0.031, 0.004
    refusal("touches or folds onto itself", [(vertices, triangles)])


def test_crossing_depth():
    inner, outer = sphere(0.04, 100), cube(0.05, 3)
    top = inner[0][:, 2].argmax()
    inner[0][top, 2] = 0.0523
    error = refusal(
        "cross: surface 0 and surface 1, by about 2.3 mm .* Move them", [inner, outer]
    )
    assert_allclose(position_in(error), inner[0][top], atol=1e-4)
    assert error.surfaces == (0, 1)
    assert_array_equal(error.triangles[0], touching(inner[1], top))


def test_crossing_that_no_vertex_shows():
    vertices, triangles = cube(1, 1)
    bars = [
        (vertices * s, triangles) for s in ([0.05, 0.01, 0.01], [0.02, 0.05, 0.005])
    ]
    # The side of the second bar passes through the axis of the first.
    refusal("Two surfaces cross: .* by about 10 mm", [*bars, sphere(0.1, 50)])


@pytest.mark.parametrize("shift", [(0, 0, 0), (0.04, 0, 0), (0.04, 0.04, 0.04)])
def test_touching(shift):
    vertices, triangles = cube(0.02, 2)
    meshes = [(vertices, triangles), (vertices + shift, triangles), sphere(0.15, 50)]
    refusal("Two surfaces touch: .* Leave a gap.* make_head_from_interfaces", meshes)


def test_wrong_order():
    inner, middle, outer = three_shells()
    error = refusal(
        "surface 0 encloses surface 1.* before those", [middle, inner, outer]
    )
    assert error.surfaces == (0, 1)
    refusal(r"surface 0 \(scalp\) encloses .* surfaces\[::-1\]", mne_model(), SIGMA)


def test_no_surface_around_all():
    apart = [sphere(0.02, 30, center=(x, 0, 0)) for x in (-0.03, 0.03)]
    refusal("must enclose all others, but surface 0 lies outside surface 1", apart)


@pytest.mark.parametrize(
    ("scale", "unit", "right"),
    [
        (1e3, "m", "mm"),
        (100, "m", "cm"),
        (1e3, "cm", "mm"),
        (1, "mm", "m"),
        (1, "cm", "m"),
    ],
)
def test_wrong_unit(scale, unit, right):
    meshes = [(scale * vertices, triangles) for vertices, triangles in three_shells()]
    refusal(f'mm across when read in {unit}.* pass unit="{right}"', meshes, unit=unit)


def test_one_surface_in_another_unit():
    meshes = three_shells()
    meshes[1:] = [(1e3 * vertices, triangles) for vertices, triangles in meshes[1:]]
    refusal("Surface 0 is .* look like m:", meshes, unit="mm")


def test_far_from_the_origin():
    refusal("from the origin", [sphere(0.08, 50, center=(128, 128, 128))])


@pytest.mark.parametrize(
    ("conductivity", "pattern"),
    [
        (None, "no conductivity of their own"),
        ([1, 1], r"2 value\(s\) for 3 compartment"),
        ([0, 0, 0], "Every conductivity is 0"),
        ([1, 1, -1], r"conductivity\[2\] is -1, but must be finite and positive"),
        ([np.nan, 1, 1], "is nan"),
        ([np.inf, 1, 1], "is inf"),
        ([1e-300] * 3, "not that of any material"),
        ([1, 9e-7, 1], "limit is 1,000,000 times"),
        (["1", "1", "1"], "sequence of numbers"),
        ([1, [1, 2], 1], "sequence of numbers"),
        ([1j, 1, 1], "sequence of numbers"),
    ],
)
def test_conductivity(conductivity, pattern):
    refusal(pattern, three_shells(), conductivity)


def test_insulators():
    pattern = r"conductivity\[0\] is 0, but that compartment is to hold sources"
    refusal(pattern, three_shells(), [0, 1, 1], sources_in=0)
    with pytest.warns(RuntimeWarning, match="Insulators cut 1 conductor"):
        head = mc.make_head_model(three_shells(), [1, 0, 1])
    assert head.conductivity == (1, 0, 1)


@pytest.mark.parametrize("sources_in", [3, -1, [], 0.5, True, "brain"])
def test_sources_in(sources_in):
    refusal("sources_in must be .* to 2", three_shells(), sources_in=sources_in)


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (lambda v, t: [(v.T, t)], r"shape \(3, 50\).* Transpose"),
        (lambda v, t: [(t, v)], "not whole numbers.* vertices first"),
        (lambda v, t: [(v, t[:, [0, 1, 2, 2]])], "triangles only"),
        (lambda v, t: [(v, t[:0])], "has 0 triangles"),
        (lambda v, t: [(v, [[0, 1, 2], [0, 1]])], "not a table"),
        (lambda v, t: (v, t), "single surface in a list"),
        (lambda v, t: [dict(rr=v)], 'without "rr" and "tris"'),
        (lambda v, t: [], "0 surfaces"),
        (lambda v, t: [(v, t)] * 65, "at most 64"),
        (lambda v, t: [(v, np.broadcast_to(t[0], (10**9, 3)))], "limit is 1,000,000"),
    ],
)
def test_malformed_surfaces(make, pattern):
    refusal(pattern, make(*sphere(0.08, 50)))


def test_other_arguments():
    refusal('unit must be "m", "cm" or "mm"', three_shells(), unit="inch")
    refusal("spherical", mne.make_sphere_model(head_radius=None), None)
    refusal('no "sigma"', [dict(rr=[], tris=[])], None)
    with pytest.raises(TypeError, match="got NoneType"):
        mc.make_head_model(None)
