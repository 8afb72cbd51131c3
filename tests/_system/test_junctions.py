"""Heads with junctions and insulators, against series and finite elements."""

import numpy as np
import pytest

import mne_calderon as mc

from ..exact import dipole_potential, monopole_potential, relative_errors, sarvas_field
from ..junction_heads import ball, holed_skull, ringed_sphere, split_spheres, stacked
from ..meshes import fibonacci_points, shells
from ..recordings import point_info, tilted_normals

RADII = (0.08, 0.086, 0.092)
BRAIN, BONE, SKIN = SIGMA = (0.3, 0.006, 0.4)
ELECTRODES = RADII[2] * fibonacci_points(48, 7)
COILS = 0.12 * fibonacci_points(16, 8)
SOURCES = np.vstack([0.055 * fibonacci_points(20, 10), [0, 0, 0.06], [0.02, 0, 0.055]])
HOLE_ANGLE = np.pi / 6


def gains(head, **options):
    """Return the gain of the coils, and that of the electrodes."""
    info = point_info(mag=COILS, eeg=ELECTRODES)
    gain = mc.make_transfer(info, None, head, **options).leadfield(SOURCES)
    return np.split(gain, [len(COILS)])


def errors_in_spheres(head, **options):
    """Return the median source's error for MEG and for EEG."""
    exact = (
        sarvas_field(COILS, tilted_normals(COILS), SOURCES),
        dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES),
    )
    pairs = zip(gains(head, **options), exact, strict=True)
    return np.array([np.median(relative_errors(*pair)) for pair in pairs])


def split_head(n_rings):
    mesh = split_spheres(RADII, n_rings)
    return mc.make_head_from_interfaces(*mesh, (BRAIN, *SIGMA), sources_in=[0, 1])


@pytest.mark.parametrize("n_rings", [10, pytest.param(18, marks=pytest.mark.slow)])
def test_split_spheres_converge_at_second_order(n_rings):
    coarse = errors_in_spheres(split_head(n_rings))
    fine = errors_in_spheres(split_head(2 * n_rings))
    assert np.all(np.log2(coarse / fine) > 1.9)
    assert np.all(fine * n_rings**2 < [0.18, 1.1])


@pytest.mark.parametrize(
    "options, bounds",
    [(dict(refine=1), [0.15, 0.25]), (dict(balance=True), [1, 0.85])],
    ids=["refine", "balance"],
)
@pytest.mark.slow
def test_smoothing_a_split_sphere_lowers_its_error(options, bounds):
    head = split_head(10)
    share = errors_in_spheres(head, **options) / errors_in_spheres(head)
    assert np.all(share < bounds)


def test_a_hole_filled_with_bone_is_no_hole():
    points, triangles, _ = ringed_sphere(18)
    nested = mc.make_head_model([(r * points, triangles) for r in RADII], SIGMA)
    filled = mc.make_head_from_interfaces(*holed_skull(RADII, 18, 3), (*SIGMA, BONE))
    meg, eeg = map(relative_errors, gains(filled), gains(nested))
    assert meg.max() < 6e-4
    assert eeg.max() < 9e-4


def finite_elements(radii, sigma, points=ELECTRODES, sources=SOURCES, **options):
    pytest.importorskip("skfem")
    from ..finite_elements import holed_skull_potential

    return holed_skull_potential(radii, sigma, HOLE_ANGLE, points, sources, **options)


@pytest.mark.slow
def test_finite_elements_are_a_reference():
    points = np.vstack([ELECTRODES, 0.85 * ELECTRODES, 0.9 * ELECTRODES])
    series = dipole_potential(RADII, SIGMA, points, SOURCES)
    filled = relative_errors(
        finite_elements(RADII, (*SIGMA, BONE), points), series, True
    )
    coarse, fine = (finite_elements(RADII, (*SIGMA, SKIN), n=n) for n in (8, 16))
    opened = relative_errors(coarse, fine, True)
    assert filled.max() < 1.2e-3
    assert opened.max() < 4e-4


@pytest.mark.parametrize(
    "plug, levels, percent",
    [
        (SKIN, (1, 2), 1.6),
        (SKIN, (2, 3), 0.8),
        (1e-12, (1, 2), 1.25),
    ],
    ids=["open", "open and fine", "plastic plate"],
)
@pytest.mark.slow
def test_a_hole_converges_to_finite_elements(plug, levels, percent):
    reference = finite_elements(RADII, (*SIGMA, plug))
    errors = []
    for level in levels:
        mesh = holed_skull(RADII, 12 * level, 2 * level, level)
        head = mc.make_head_from_interfaces(*mesh, (*SIGMA, round(plug, 9)))
        errors.append(relative_errors(gains(head)[1], reference, True))
    coarse, fine = errors
    intact = dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES)
    effect = relative_errors(intact, reference, True)
    assert np.all(fine < coarse)
    assert fine.max() < coarse.max() * (levels[0] / levels[1]) ** 1.7
    assert 100 * fine.max() < percent
    assert effect.max() > 0.5


@pytest.mark.parametrize(
    "method", ["iterative", pytest.param("direct", marks=pytest.mark.slow)]
)
def test_insulating_core(method):
    radii = (0.03, RADII[2])
    sources = 0.055 * fibonacci_points(12, 10)
    errors = []
    for n_vertices in (162, 642):
        head = mc.make_head_model(shells(radii, n_vertices), (0, BRAIN))
        wall = head.surfaces[0].vertices[:: n_vertices // 16][:16]
        contacts = np.vstack([wall * (1 + gap / radii[0]) for gap in (0, 1e-5, 1e-3)])
        info = point_info(mag=COILS, eeg=ELECTRODES[:16], seeg=contacts)
        transfer = mc.make_transfer(info, None, head, ieeg=True, method=method)
        points = np.vstack([ELECTRODES[:16], contacts])
        exact = np.vstack(
            [
                sarvas_field(COILS, tilted_normals(COILS), sources),
                dipole_potential(radii, (1e-12, BRAIN), points, sources),
            ]
        )
        pairs = np.split(transfer.leadfield(sources), 5), np.split(exact, 5)
        errors.append([e.max() for e in map(relative_errors, *pairs)])
    coarse, fine = np.array(errors)  # MEG, EEG, then the contacts at each gap
    assert np.all(fine < coarse / 3.2)
    assert np.all(100 * fine < [0.11, 1.6, 0.37, 0.38, 0.62])


@pytest.mark.slow
def test_an_insulating_sheet_converges_to_finite_elements():
    """A grid's silicone, 1 mm thick, with contacts on both its faces."""
    radii, sigma = (0.07, 0.071, RADII[2]), (BRAIN, BRAIN, BRAIN, 1e-12)
    errors = []
    for level in (1, 2):
        vertices, triangles, sides = holed_skull(radii, 18 * level, 3 * level)
        own = (sides == 3).any(axis=1)
        sheet = vertices, triangles[own], (sides[own] == 3).astype(int)
        mesh = stacked(sheet, ball(0, RADII[2], (0, -1), 300 * level**2))
        head = mc.make_head_from_interfaces(*mesh, (BRAIN, 0))
        wall = head.surfaces[0].vertices
        contacts = wall[wall[:, 2] > 0.064]
        info = point_info(eeg=ELECTRODES, seeg=contacts)
        gain = mc.make_transfer(info, None, head, ieeg=True).leadfield(SOURCES[:20])
        # Each is read a little way into the conductor.
        away = np.where(np.linalg.norm(contacts, axis=1) > 0.0705, 1 + 1e-7, 1)
        points = np.vstack([ELECTRODES, contacts * away[:, None]])
        reference = finite_elements(radii, sigma, points, SOURCES[:20])
        pairs = (
            np.split(g - g[: len(ELECTRODES)].mean(axis=0), [len(ELECTRODES)])
            for g in (gain, reference)
        )
        errors.append([e.max() for e in map(relative_errors, *pairs)])
    coarse, fine = np.array(errors)
    assert np.all(fine < coarse / 3.7)
    assert np.all(100 * fine < [1.25, 2.3])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:. of 30 points are nearer")
def test_contacts_and_stimulation_in_split_spheres():
    points = np.vstack([SOURCES, 0.089 * fibonacci_points(8, 4)])
    errors = []
    for n_rings in (10, 20):
        head = split_head(n_rings)
        wall = head.surfaces[0].vertices
        rim = wall[np.linalg.norm(wall, axis=1) > 0.999 * RADII[0]]
        places = [
            0.03 * fibonacci_points(8, 2),
            0.03 * fibonacci_points(8, 2) * [1, 1, 0],  # on the wall
            rim[:: n_rings // 5][:8],  # on the junction
            0.083 * fibonacci_points(8, 3),  # in the skull
        ]
        contacts = np.vstack(places)
        transfer = mc.make_transfer(point_info(seeg=contacts), None, head, ieeg=True)
        exact = dipole_potential(RADII, SIGMA, contacts, SOURCES)
        pairs = np.split(transfer.leadfield(SOURCES), 4), np.split(exact, 4)
        found = [np.median(e) for e in map(relative_errors, *pairs)]

        stimulation = transfer.stimulate({"seeg0": 1, "seeg8": -1}, points)
        potential = monopole_potential(RADII, SIGMA, points, contacts[[0, 8]]) @ [1, -1]
        field = exact[8] - exact[0]  # by reciprocity
        for ours, truth in (
            (stimulation.potential, potential),
            (stimulation.field[: len(SOURCES)], field),
        ):
            found.append(np.linalg.norm(ours - truth) / np.linalg.norm(truth))
        errors.append(found)
    coarse, fine = np.array(errors)
    assert np.all(fine < coarse / 3.7)
    assert np.all(100 * fine < [0.33, 0.87, 1.45, 4.1, 0.95, 2.2])
