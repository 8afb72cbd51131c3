"""What a transfer can do, on heads that are not plain shells."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..exact import dipole_potential, relative_errors
from ..junction_heads import ball, holed_skull, ringed_sphere, split_spheres, stacked
from ..meshes import fibonacci_points, shells
from ..recordings import discrete_src, point_info

RADII = (0.07, 0.08, 0.09)
SIGMA = (0.3, 0.006, 0.4)
SOURCES = 0.045 * fibonacci_points(12, 10)
ELECTRODES = RADII[2] * fibonacci_points(16, 7)
CONTACTS = 0.058 * fibonacci_points(16, 2)
COILS = 0.12 * fibonacci_points(16, 8)
INFO = point_info(mag=COILS, eeg=ELECTRODES, seeg=CONTACTS)
HOLED = holed_skull(RADII, 12, 2)
TOL = 5e-4


def solve(bem, info=INFO, **options):
    return mc.make_transfer(info, None, bem, ieeg=True, **options)


def difference(transfer, reference, sources=SOURCES):
    """Return the largest relative difference, of any source and type of sensor."""
    gains = (np.split(t.leadfield(sources), 3) for t in (transfer, reference))
    return max(errors.max() for errors in map(relative_errors, *gains))


def layers(*bodies, n_vertices=162):
    """Return three shells, with bodies in them."""
    patches = zip(shells(RADII, n_vertices), [(0, 1), (1, 2), (2, -1)], strict=True)
    return stacked(*((*shell, sides) for shell, sides in patches), *bodies)


@pytest.fixture(scope="module")
def nested():
    return solve(mc.make_head_model(shells(RADII, 162), SIGMA), tol=1e-6)


@pytest.fixture(scope="module")
def craniotomy():
    return mc.make_bem_solution(mc.make_head_from_interfaces(*HOLED, (*SIGMA, 1.8)))


@pytest.fixture(scope="module")
def transfer(craniotomy):
    return solve(craniotomy)


@pytest.mark.parametrize(
    "conductivity",
    [
        (*SIGMA, 1.8),
        pytest.param((0.2, 0.02, 0.5, 0.002), marks=pytest.mark.slow),
        (*SIGMA, 0),
        pytest.param((0.3, 0, 0.4, 1.8), marks=pytest.mark.slow),
        pytest.param((0.3, 0.006, 0, 1.8), marks=pytest.mark.slow),
    ],
    ids=["same", "other", "plate", "insulating skull", "no scalp"],
)
def test_other_conductivities_equal_a_direct_solve(craniotomy, transfer, conductivity):
    changed = craniotomy.with_conductivity(conductivity)
    head = mc.make_head_from_interfaces(*HOLED, conductivity)
    assert difference(solve(changed), solve(head, method="direct")) < TOL
    back = changed.with_conductivity(craniotomy.head.conductivity)
    assert difference(solve(back), transfer) < TOL


@pytest.mark.slow
def test_an_insulator_is_the_limit_of_a_poor_conductor():
    plate, poor = (
        solve(mc.make_head_from_interfaces(*HOLED, (*SIGMA, plug)))
        for plug in (0, 1e-6)
    )
    assert plate.report.n_unknowns < poor.report.n_unknowns
    assert difference(plate, poor) < TOL


def test_a_saved_transfer_is_the_same(tmp_path, transfer):
    transfer.save(tmp_path / "a-transfer.h5")
    read = mc.read_transfer(tmp_path / "a-transfer.h5")
    assert read.report == transfer.report
    assert read.report.preconditioner == "local solves"
    assert read.head.inside == transfer.head.inside
    assert_array_equal(read.leadfield(SOURCES), transfer.leadfield(SOURCES))
    currents = {"eeg16": 1e-3, "seeg46": -1e-3}
    fields = (t.stimulate(currents, SOURCES).field for t in (read, transfer))
    assert_array_equal(*fields)


def test_the_field_of_a_current_is_the_slope_of_its_potential(transfer):
    """In the brain, the plug, the skull and the scalp."""
    points = np.array([[0.01, 0, 0.05], [0.01, 0, 0.073], [0.074, 0, 0], [0.084, 0, 0]])
    steps = 1e-5 * np.array([np.eye(3), -np.eye(3)])
    currents = {"eeg16": 1e-3, "seeg46": -1e-3}
    around = (points[:, None, None] + steps).reshape(-1, 3)
    potential = transfer.stimulate(currents, around).potential.reshape(-1, 2, 3)
    slope = (potential[:, 0] - potential[:, 1]) / 2e-5
    errors = relative_errors(
        transfer.stimulate(currents, points).field[None], -slope[None]
    )
    assert errors.max() < 1e-4


@pytest.mark.slow
def test_dipoles_are_found_on_both_sides_of_a_wall():
    mesh = split_spheres(RADII, 14)
    head = mc.make_head_from_interfaces(*mesh, (0.3, *SIGMA), sources_in=[0, 1])
    electrodes = RADII[2] * fibonacci_points(32, 7)
    info = point_info(eeg=electrodes)
    positions = np.array([[0.02, 0.01, 0.03], [-0.03, 0.01, -0.015]])
    data = dipole_potential(RADII, SIGMA, electrodes, positions) @ [1e-8, 0, 2e-8]
    evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True)
    cov = mne.make_ad_hoc_cov(info)
    dipole, _ = mc.fit_dipole(evoked, cov, mc.make_transfer(info, None, head))
    assert np.linalg.norm(dipole.pos - positions, axis=1).max() < 4e-4
    assert_allclose(dipole.amplitude, np.sqrt(5) * 1e-8, rtol=0.02)


@pytest.mark.slow
def test_error_estimate_on_split_spheres():
    mesh = split_spheres(RADII, 10)
    head = mc.make_head_from_interfaces(*mesh, (0.3, *SIGMA), sources_in=[0, 1])
    transfer = mc.make_transfer(point_info(eeg=ELECTRODES), None, head)
    exact = dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES)
    errors = relative_errors(transfer.leadfield(SOURCES), exact, True)
    estimate = transfer.estimate_error(discrete_src(SOURCES)).data[:, 0]
    assert_allclose(estimate, errors, rtol=0.08)


@pytest.mark.parametrize(
    "names",
    [
        pytest.param((0, 1, 2), marks=pytest.mark.slow),
        (2, 1, 0),
        pytest.param((1, 2, 0), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_shells_in_any_order_and_winding(nested, names):
    vertices, triangles, sides = layers()
    rng = np.random.default_rng(0)
    turned = rng.random((len(triangles), 1)) < 0.5
    order = rng.permutation(len(triangles))
    head = mc.make_head_from_interfaces(
        vertices,
        np.where(turned, triangles[:, ::-1], triangles)[order],
        np.take([*names, -1], np.where(turned, sides[:, ::-1], sides))[order],
        np.take(SIGMA, np.argsort(names)),
        sources_in=names[0],
    )
    transfer = solve(head, tol=1e-6)
    assert transfer.report.preconditioner == "calderon"
    assert transfer.report.iterations <= nested.report.iterations + 1
    assert difference(transfer, nested) < 1e-5


def small_bodies(count):
    """Return balls whose total area is the same for any count."""
    radius = 0.02 / np.sqrt(count)
    return [ball(c, radius, (3, 0)) for c in 0.025 * fibonacci_points(count, 1)]


@pytest.mark.parametrize(
    "method", ["iterative", pytest.param("direct", marks=pytest.mark.slow)]
)
def test_many_bodies_like_their_surroundings_change_nothing(nested, method):
    head = mc.make_head_from_interfaces(*layers(*small_bodies(60)), (*SIGMA, SIGMA[0]))
    assert difference(solve(head, method=method), nested) < TOL


@pytest.mark.parametrize("sigma", [1.8, 0])
@pytest.mark.slow
def test_pieces_of_one_compartment_are_as_separate_compartments(sigma):
    centers = 0.02 * fibonacci_points(3, 1)
    one, three = (
        mc.make_head_from_interfaces(
            *layers(
                *(
                    ball(c, 0.012, (k, 0), 42)
                    for c, k in zip(centers, names, strict=True)
                )
            ),
            (*SIGMA, *[sigma] * len(set(names))),
            sources_in=[0, *set(names)] if sigma else 0,
        )
        for names in ((3, 3, 3), (3, 4, 5))
    )
    sources = np.vstack([SOURCES, centers]) if sigma else SOURCES
    assert difference(solve(one), solve(three, method="direct"), sources) < TOL


@pytest.mark.parametrize(
    "method", ["iterative", pytest.param("direct", marks=pytest.mark.slow)]
)
def test_a_conductor_cut_off_changes_nothing_outside(method):
    cavity = ball(0, 0.025, (3, 0), 80)
    empty = mc.make_head_from_interfaces(*layers(cavity), (*SIGMA, 0))
    with pytest.warns(RuntimeWarning, match="cut 1 conductor"):
        head = mc.make_head_from_interfaces(
            *layers(cavity, ball(0, 0.015, (4, 3), 80)),
            (*SIGMA, 0, 1),
            sources_in=[0, 4],
        )
    transfer = solve(head, method=method)
    assert difference(transfer, solve(empty, method="direct")) < TOL
    assert not transfer.leadfield([0, 0, 0.005])[len(COILS) :].any()


def test_a_plate_in_an_insulating_skull_cuts_the_brain_off(craniotomy):
    """Two insulators meet, and only the brain's own shell is left to its contacts."""
    with pytest.warns(RuntimeWarning, match="cut 1 conductor"):
        sealed = craniotomy.with_conductivity((0.3, 0, 0.4, 0))
    points, triangles, _ = ringed_sphere(12)
    brain = mc.make_head_model([(RADII[0] * points, triangles)], SIGMA[:1])
    gain = solve(sealed).leadfield(SOURCES)
    alone = solve(brain, point_info(mag=COILS, seeg=CONTACTS)).leadfield(SOURCES)
    meg, eeg, seeg = np.split(gain, 3)
    assert relative_errors(meg, alone[:16]).max() < TOL
    assert relative_errors(seeg, alone[16:]).max() < TOL
    assert not eeg.any()


@pytest.mark.parametrize("sigma", [1.8, 0.01])
def test_small_bodies_leave_the_coarse_space_regular(sigma):
    """A constant on bodies whose currents have no patch must stay out of it."""
    head = mc.make_head_from_interfaces(*layers(*small_bodies(40)), (*SIGMA, sigma))
    transfer = solve(head)
    # Rounding decides whether the check asks for a second pass, so count the first.
    assert min(transfer.report.history[:8]) < 3e-5
    assert transfer._solved.fields.solutions.dtype == np.float32
    assert difference(transfer, solve(head, method="direct")) < TOL


@pytest.mark.slow
def test_the_coarse_space_does_not_grow_with_the_bodies():
    sizes = []
    for count in (100, 400):
        mesh = layers(*small_bodies(count))
        bem = mc.make_bem_solution(mc.make_head_from_interfaces(*mesh, (*SIGMA, 1.8)))
        sizes.append(bem._discretization.solver.coarse.operators.size)
        assert solve(bem).report.iterations <= 8
    assert sizes[1] <= 1.05 * sizes[0]
