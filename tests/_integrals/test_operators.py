"""The integrals against quadrature, and the operators against their identities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mne_calderon as mc
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import Surface
from mne_calderon._integrals import near_field, quadrature, spaces
from mne_calderon._integrals.closed_forms import potentials_at
from mne_calderon._integrals.compression import UNCOMPRESSED
from mne_calderon._integrals.dipole_terms import DipoleTerms
from mne_calderon._integrals.dual_operators import gram_matrices, make_dual_mesh
from mne_calderon._integrals.enclosure import enclosure_of
from mne_calderon._integrals.operators import assemble_operators
from mne_calderon._integrals.unknowns import Current, Potential
from mne_calderon._system.accuracy import choose_accuracy
from mne_calderon._system.checked_solve import MOST_MATVECS

from ..benchmarks.full_calderon import FullCalderon
from ..benchmarks.paper_systems import assemble, calderon_solver
from ..exact import relative_errors
from ..meshes import cube, fibonacci_points, shells, sphere
from ..operator_blocks import dense, integrals_of
from ..recordings import RADII, SIGMA, at_depth, point_info

V0, P0, V1, P1 = (kind(k) for k in (0, 1) for kind in (Potential, Current))
FINE_RULE = quadrature.subdivided(quadrature.SEVEN_POINTS, 5)


@pytest.fixture(scope="module")
def head():
    return mc.make_head_model(shells(RADII, 300), SIGMA)


@pytest.fixture(scope="module")
def operators(head):
    return assemble_operators(head, UNCOMPRESSED)


@pytest.mark.parametrize(
    "rule",
    [
        quadrature.SEVEN_POINTS,
        FINE_RULE,
        quadrature.toward_corner(4),
        quadrature.toward_edge(7),
    ],
)
def test_rules_integrate_a_quintic(rule):
    a, b, c, weights = rule.T
    assert_allclose(weights @ (a**2 * b**2 * c), 2 * 2 * 2 / 5040, rtol=1e-12)


def test_closed_forms_against_quadrature():
    rng = np.random.default_rng(0)
    for _ in range(50):
        corners = rng.normal(size=(3, 3))
        normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
        area = np.linalg.norm(normal) / 2
        height = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 1.5)
        point = (
            rng.normal(size=2) @ (corners[1:] - corners[0])
            + corners[0]
            + height * normal / (2 * area)
        )
        r = np.linalg.norm(point - FINE_RULE[:, :3] @ corners, axis=1)
        weights = area * FINE_RULE[:, 3] / (4 * np.pi)
        single, double = potentials_at(corners, tuple(point))
        assert_allclose(single, weights @ (1 / r), rtol=1e-10)
        assert_allclose(double, (weights * height / r**3) @ FINE_RULE[:, :3], rtol=1e-8)


def test_touching_pairs_add_up_to_a_square():
    """The unit square's double integral of 1 / r is known in closed form."""
    box = Surface(*cube(0.5, 3))
    on_top = (box.normals[:, 2] > 0.9).astype(int)
    pairs = sparse.csr_array(np.outer(on_top, on_top))
    values = integrals_of(box, pairs)
    exact = 4 * np.arcsinh(1) - 4 / 3 * (np.sqrt(2) - 1)
    assert_allclose(4 * np.pi * values[:, 3].sum(), exact, rtol=1e-5)
    assert_allclose(values[:, :3], 0, atol=1e-15)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_pairs_at_any_distance_against_a_fine_rule(dtype):
    """One triangle with all that do not touch it, on a stretched and uneven mesh."""
    vertices, triangles = sphere(0.05, 150)
    vertices = vertices + np.random.default_rng(0).normal(0, 1.5e-3, vertices.shape)
    surface = Surface(vertices * [1, 0.5, 2], triangles)
    tests = np.flatnonzero(~np.isin(triangles, triangles[40]).any(axis=1))
    start = np.array([0, len(tests)])
    pairs = near_field.TrianglePairs(np.array([40]), start, tests.astype(np.int32))
    values = near_field.integrate_pairs(surface, pairs, dtype)
    rule, trial = quadrature.subdivided(quadrature.SEVEN_POINTS, 2), surface.corners[40]
    for j, found in zip(tests, values, strict=True):
        points = rule[:, :3] @ surface.corners[j]
        single, double = zip(
            *(potentials_at(trial, tuple(p)) for p in points), strict=True
        )
        weights = surface.areas[j] * rule[:, 3]
        assert_allclose(found[3], weights @ single, rtol=1e-4)
        span = np.linalg.norm(surface.centroids[j] - surface.centroids[40])
        assert_allclose(found[:3], weights @ double, atol=3e-4 * found[3] / span)


@pytest.mark.parametrize("corrected", [False, True])
def test_row_sums(head, operators, corrected):
    """D 1 is -1/2 on a surface, -1 inside and 0 outside, and N 1 is 0."""
    tolerance = 1e-12 if corrected else 1e-4
    for hats, tests, value in ((V0, P0, -0.5), (V1, P0, -1), (V0, P1, 0)):
        sums = dense(head, operators, hats, tests, corrected).sum(axis=0)
        assert_allclose(
            sums / head.surfaces[tests.surface].areas, value, rtol=0, atol=tolerance
        )
    for a, b in ((V0, V0), (V0, V1)):
        n = dense(head, operators, a, b, corrected)
        assert np.abs(n.sum(axis=0)).max() < tolerance * np.abs(n).max()


def test_symmetry_and_signs(head, operators):
    s, n = dense(head, operators, P0, P0), dense(head, operators, V0, V0)
    for matrix in (s, n):
        assert_allclose(matrix, matrix.T, atol=1e-13 * np.abs(matrix).max())
    assert np.linalg.eigvalsh(s)[0] > 0
    *_, second, first = np.linalg.eigvalsh(n)
    assert second < 0
    assert abs(first) < 1e-10 * abs(second)


def test_calderon_identity():
    """S N = D^2 - 1/4 on a smooth function, ever better on a finer ellipsoid."""
    errors = []
    for n_vertices in (150, 600):
        vertices, triangles = sphere(0.05, n_vertices)
        head = mc.make_head_model(
            [(vertices * [1, 0.7, 1.3], triangles), sphere(0.2, 12)], [1, 1]
        )
        operators, surface = assemble_operators(head, UNCOMPRESSED), head.surfaces[0]
        s, n, d = (
            dense(head, operators, P0, P0),
            dense(head, operators, V0, V0),
            dense(head, operators, V0, P0).T,
        )
        mixed = (surface.incidence * surface.areas / 3).toarray()  # hats by triangles
        to_triangles = mixed.T / surface.areas[:, None]
        mass = mixed @ to_triangles
        u = surface.vertices[:, 0] * (0.05 + surface.vertices[:, 2])
        d_u = np.linalg.solve(mass, to_triangles.T @ d @ u)
        left = s @ to_triangles @ np.linalg.solve(mass, n @ u)
        errors.append(
            np.linalg.norm(left - d @ d_u + mixed.T @ u / 4) / np.linalg.norm(left)
        )
    assert errors[1] < min(errors[0] / 4, 0.0014)


def test_dual_bases(head):
    surface = head.surfaces[0]
    mesh = make_dual_mesh(surface)
    for functions in (mesh.triangles, mesh.hats, mesh.cells, mesh.dual_hats):
        assert_allclose(functions.sum(axis=0), 1)
    assert_allclose(mesh.fine.volume, surface.volume)
    hats, triangles = gram_matrices(mesh)
    assert_allclose(hats.diagonal(), 11 / 18 * surface.vertex_areas)
    assert_allclose(triangles.sum(axis=1), surface.areas)


@pytest.mark.parametrize(
    "variant, extra", [("corrected without D", 1), ("corrected", 2)]
)
def test_lumped_calderon_step_is_as_good_as_the_full_one(variant, extra):
    head = mc.make_head_model(shells((0.07, 0.085, 0.1), 100), SIGMA)
    system, _ = assemble(head, choose_accuracy(head, tol=1e-6).settings.compression)
    solver = calderon_solver(system)
    b = system.remove_totals(np.random.default_rng(0).normal(size=(692, 8)))
    ours = solver.solve(b, 1e-6, MOST_MATVECS).matvecs.max()
    solver.fine_step = FullCalderon(head).step(head, variant)
    assert ours <= solver.solve(b, 1e-6, MOST_MATVECS).matvecs.max() + extra


def test_reciprocity_equals_solving_for_the_source(head):
    electrodes, sources = 0.1 * fibonacci_points(9), at_depth(0.088, 0.004, 5)
    bem = mc.make_bem_solution(head, method="direct")
    reciprocal = mc.make_transfer(point_info(eeg=electrodes), None, bem).leadfield(
        sources
    )

    system = bem._discretization.system
    terms = DipoleTerms(enclosure_of(head, 0))
    b = np.zeros((system.matrix.size, 15))
    b[terms.rows] = terms.at(sources, np.float64).transpose(0, 2, 1).reshape(-1, 15)
    # The whole system as the paper has it, with its gauge fixed by a rank-one term.
    q = system.matrix.scaling[:, None]
    scalp = system.layout.slices[Potential(2)]
    z = system.matrix.times(np.eye(len(b))) / q / q.T
    z[scalp, scalp] -= np.outer(*[head.surfaces[2].vertex_areas] * 2) * 10
    potentials = np.linalg.solve(z, b)[scalp]
    nearest = project(head.surfaces[2], electrodes)
    direct = np.einsum(
        "ek,eks->es",
        nearest.weights,
        potentials[head.surfaces[2].triangles[nearest.triangle]],
    )
    assert relative_errors(reciprocal, direct).max() < 1e-5
    assert relative_errors(reciprocal, direct, True).max() < 1e-8


def test_quadrature_has_converged(head, monkeypatch):
    def gain():
        info = point_info(eeg=0.1 * fibonacci_points(16))
        transfer = mc.make_transfer(info, None, head, method="direct")
        return transfer.leadfield(at_depth(0.088, 0.005))

    usual = gain()
    monkeypatch.setattr(near_field, "RULES", near_field.make_rules(extra_order=1))
    monkeypatch.setattr(spaces, "_HAT_REACH", 5.0)
    monkeypatch.setattr(spaces, "_TRIANGLE_REACH", 9.0)
    assert 0 < relative_errors(usual, gain(), True).max() < 1e-4


@pytest.mark.slow
def test_compression_on_a_cube():
    """The double layer vanishes within each face, which misleads plain ACA."""
    head = mc.make_head_model([cube(0.05, 14), cube(0.06, 2)], [1, 1])
    settings = choose_accuracy(head, tol=1e-4).settings.compression
    compressed, full = (assemble_operators(head, s) for s in (settings, UNCOMPRESSED))
    assert compressed.nbytes < full.nbytes / 3
    for pair in ((V0, P0), (V0, V0), (P0, P0)):
        exact = dense(head, full, *pair)
        errors = dense(head, compressed, *pair) - exact
        assert np.linalg.norm(errors) < settings.accuracy * np.linalg.norm(exact)
        assert np.abs(errors).max() < settings.accuracy * np.abs(exact).max()
    assert np.mean(np.abs(dense(head, full, V0, P0)) < 1e-15) > 0.1
    areas = head.surfaces[0].areas
    assert_allclose(dense(head, compressed, V0, P0).sum(axis=0), -areas / 2, rtol=1e-5)
