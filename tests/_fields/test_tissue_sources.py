"""MNE's source spaces in a head from an MRI."""

from dataclasses import asdict

import mne
import numpy as np
import pytest
from mne.utils import catch_logging

import mne_calderon as mc
from mne_calderon._fields.medial_wall import CORTICAL
from mne_calderon._geometry.head import locate
from mne_calderon._geometry.queries import project
from mne_calderon._mne.patches import patch_samples

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points
from ..recordings import discrete_src, place_sources, point_info
from ..volumes import (
    HEMISPHERES,
    PIAL,
    SHELLS,
    WHITE,
    shell_image,
    write_subject,
)

RADII = 12, 15, 18, 21, 25
GREY, MM = 1, 1e-3


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    folder = write_subject(tmp_path_factory.mktemp("subjects"))
    head = mc.make_head_from_subject("ball", folder.parent, skull="bem", precision=2e-3)
    info = point_info(eeg=0.038 * fibonacci_points(16))
    src = mne.setup_source_space(
        "ball", "oct3", subjects_dir=folder.parent, add_dist=False
    )
    return mc.make_transfer(info, None, head), src


@pytest.fixture(scope="module")
def shells():
    conductivity = {1: 0.14, 2: 0.33, 3: 1.79, 4: 0.01, 5: 0.43}
    head = mc.make_head_from_labels(
        shell_image(RADII), conductivity, sources_in=2, precision=1.5e-3
    )
    info = point_info(eeg=MM * RADII[-1] * fibonacci_points(32))
    return mc.make_transfer(info, None, head), info


def test_cortical_sources_are_patches_at_mid_depth_and_stay_in_the_forward(
    subject, tmp_path
):
    transfer, src = subject
    with catch_logging() as log:
        fwd = transfer.make_forward(src, verbose=True)
    assert "132 of 132 sources are evaluated inside their tissue" in log.getvalue()
    middles = []
    for given, kept, center in zip(src, fwd["src"], HEMISPHERES.values(), strict=True):
        for key in "vertno", "rr", "nn":
            np.testing.assert_allclose(kept[key], given[key], atol=1e-12)
        offsets = given["rr"][patch_samples(given)] - MM * center
        middles.append(MM * center + offsets * (WHITE + PIAL) / 2 / WHITE)
    middles = np.vstack(middles).swapaxes(0, 1)
    assert np.ptp(middles, axis=0).max(axis=1).min() > MM
    assert (locate(transfer.head, np.vstack(middles)) == GREY).all()
    mean = np.mean([transfer.leadfield(points) for points in middles], axis=0)
    assert relative_errors(fwd["sol"]["data"], mean).max() < 1e-5

    transfer.save(tmp_path / "ball-transfer.h5")
    mc.write_head_model(tmp_path / "ball-head.h5", transfer.head)
    mne.write_source_spaces(tmp_path / "ball-src.fif", src)
    read = mc.read_transfer(tmp_path / "ball-transfer.h5")
    gain = read.make_forward(tmp_path / "ball-src.fif")["sol"]["data"]
    assert relative_errors(gain, fwd["sol"]["data"]).max() < 1e-5
    anatomy = mc.read_head_model(tmp_path / "ball-head.h5").anatomy
    np.testing.assert_equal(asdict(anatomy), asdict(transfer.head.anatomy))


def test_a_forward_of_mne_is_remade_with_all_its_sources(subject):
    transfer, src = subject
    info = point_info(eeg=0.038 * fibonacci_points(16))
    sphere = mne.make_sphere_model((0, 0, 0), 0.038)
    old = mne.make_forward_solution(info, None, src, sphere)
    new = mc.remake_forward(old, transfer.head)["sol"]["data"]
    assert relative_errors(new, transfer.make_forward(src)["sol"]["data"]).max() < 1e-5


def test_our_grid_fills_the_brain_and_mnes_the_skull(subject):
    transfer, _ = subject
    options = dict(pos=3.0, mindist=0, add_interpolator=False)
    surfaces = mc.as_mne_surfaces(transfer.head)
    (theirs,) = mne.setup_volume_source_space(bem=surfaces, **options)
    cavity = 4 / 3 * np.pi * SHELLS["inner_skull"] ** 3
    assert 3**3 * theirs["nuse"] == pytest.approx(cavity, rel=0.05)
    grid = mc.setup_volume_source_space(bem=transfer.head, **options)
    fwd = transfer.make_forward(grid)
    assert fwd["nsource"] == grid[0]["nuse"]
    balls = 2 * PIAL**3 + 6**3
    assert 3**3 * fwd["nsource"] == pytest.approx(4 / 3 * np.pi * balls, rel=0.1)


def test_cortical_sources_enter_the_grey_matter_with_no_pial_surface(subject):
    transfer, src = subject
    head = transfer.head
    points = np.vstack([space["rr"][space["vertno"]] for space in src]) + 1e-5
    assert set(place_sources(head, head, points).compartments) == {0, GREY}
    placed = place_sources(head, head, points, CORTICAL)
    assert (locate(head, placed.points) == GREY).all()
    assert placed.moved.max() < 1.2 * MM


def test_sources_near_the_tissue_move_and_far_ones_are_dropped(shells):
    transfer, _ = shells
    head, rays = transfer.head, fibonacci_points(20)
    radii = np.repeat([8.5, 9.5, 12, 13.5, 15, 17.5, 18.5], 20)
    points = MM * radii[:, None] * np.tile(rays, (7, 1))
    points[40:50] = head.surfaces[0].vertices[:10]
    points[80:90] = head.surfaces[1].centroids[:10]
    fwd = transfer.make_forward(discrete_src(points))
    assert fwd["src"][0]["vertno"].tolist() == list(range(20, 120))
    np.testing.assert_allclose(fwd["source_rr"], points[20:120])

    placed = place_sources(head, head, points[20:120])
    assert project(head.mesh, placed.points).distance.min() > 0.25 * MM
    assert not placed.moved[40:60].any()
    outside = np.maximum(np.abs(radii[20:120] - 13.5) - 1.5, 0)
    assert (placed.moved / MM < outside + 0.7).all()
    electrodes = MM * RADII[-1] * fibonacci_points(32)
    assert (np.abs(np.linalg.norm(placed.points, axis=1) / MM - 13.5) < 1.5).all()
    exact = dipole_potential(
        MM * np.array(RADII), head.conductivity, electrodes, placed.points
    )
    errors = relative_errors(fwd["sol"]["data"], exact, True)
    assert np.median(errors) < 0.035
    assert errors.max() < 0.08
    with pytest.raises(ValueError, match="not inside a source compartment"):
        transfer.leadfield(points[:1])


def test_fif_is_refused_since_it_would_lose_these_rules(shells, tmp_path):
    with pytest.raises(mc.HeadModelError, match=r"from an MRI.*-head\.h5"):
        mc.write_head_model(tmp_path / "shells-bem.fif", shells[0].head)


def test_mindist_is_measured_to_the_skull(shells):
    transfer, _ = shells
    radii = np.repeat([12, 12.6, 13.4, 15], 10)
    src = discrete_src(MM * radii[:, None] * fibonacci_points(40))
    fwd = transfer.make_forward(src, mindist=5)
    assert fwd["src"][0]["vertno"].tolist() == list(range(20))


def test_a_refined_head_keeps_the_same_sources_safe(shells):
    given = shells[0].head
    solved = given.refine()
    points = np.vstack([surface.centroids[::20] for surface in given.surfaces[:2]])
    placed = place_sources(given, solved, points)
    assert (locate(solved, placed.points) == GREY).all()
    assert project(solved.mesh, placed.points).distance.min() > 0.15 * MM


@pytest.mark.parametrize("radius", [13.5, 8])
def test_a_fit_stays_in_the_source_tissue(shells, radius):
    transfer, info = shells
    electrodes = MM * RADII[-1] * fibonacci_points(32)
    truth = MM * radius * np.array([[0.6, 0, 0.8]])
    gain = dipole_potential(
        MM * np.array(RADII), transfer.head.conductivity, electrodes, truth
    )
    evoked = mne.EvokedArray(gain[:, 0] @ [[1e-8], [1e-8], [0]], info)
    evoked.set_eeg_reference(projection=True)
    dipole, _ = mc.fit_dipole(evoked, mne.make_ad_hoc_cov(info), transfer, min_dist=4)
    assert locate(transfer.head, dipole.pos) == GREY
    assert np.linalg.norm(dipole.pos) < 14.2 * MM
    assert np.linalg.norm(dipole.pos - truth) / MM < max(12 - radius, 0) + 1
