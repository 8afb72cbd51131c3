"""Intracranial channels, stimulation, and conductivity sweeps."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._integrals import near_field

from ..exact import dipole_potential, monopole_potential, relative_errors
from ..heads import mne_model
from ..meshes import fibonacci_points, shells, sphere
from ..recordings import RADII, SIGMA, at_depth, discrete_src, point_info

SCALP = 0.1 * fibonacci_points(16, 7)
CONTACT_RADII = (0.04, 0.08, 0.09, 0.096)  # brain, brain, skull, scalp
CONTACTS = np.vstack([r * fibonacci_points(16, k) for k, r in enumerate(CONTACT_RADII)])
SOURCES = at_depth(0.088, 0.025)
FIF_WARNING = "intracranial channels, which a -fwd.fif file loses"


@pytest.fixture(scope="module")
def bem():
    return mc.make_bem_solution(mc.make_head_model(shells(RADII, 1500), SIGMA))


@pytest.fixture(scope="module")
def transfer(bem):
    return mc.make_transfer(point_info(eeg=SCALP, seeg=CONTACTS), None, bem, ieeg=True)


def shell_errors(transfer):
    gain, exact = (
        transfer.leadfield(SOURCES)[16:],
        dipole_potential(RADII, SIGMA, CONTACTS, SOURCES),
    )
    pairs = zip(np.split(gain, 4), np.split(exact, 4), strict=True)
    return np.array([np.median(relative_errors(*pair)) for pair in pairs])


def test_potentials_in_every_shell(transfer):
    """The facets lie 0.1 mm inside the spheres: 2.5% of the way across the skull."""
    assert np.all(shell_errors(transfer) < [0.005, 0.005, 0.03, 0.005])
    info = point_info(eeg=SCALP, seeg=CONTACTS)
    balanced = mc.make_transfer(info, None, transfer.head, ieeg=True, balance=True)
    assert np.all(shell_errors(balanced) < 0.005)


@pytest.mark.filterwarnings("ignore:.*(electrodes coincide|lie outside the skull)")
@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.slow
def test_contacts_on_a_surface_and_a_hair_from_it(bem, k):
    surface = bem.head.surfaces[k]
    corners = surface.corners[::500]
    on = np.vstack([corners[:, 0], corners[:, :2].mean(axis=1), corners.mean(axis=1)])
    contacts = np.vstack(
        [on * (1 + shift) for shift in (0, 1e-12, -1e-7, 1e-7, -1e-4, 1e-4)]
    )
    gain = mc.make_transfer(point_info(ecog=contacts), None, bem, ieeg=True).leadfield(
        SOURCES
    )
    exact = dipole_potential(
        RADII, SIGMA, on * RADII[k] / np.linalg.norm(on, axis=1)[:, None], SOURCES
    )
    for part in np.split(gain, 6):
        assert np.median(relative_errors(part, exact)) < 0.015


def test_one_layer():
    head = mc.make_head_model([sphere(0.088, 1500)], [0.3])
    info = point_info(dbs=CONTACTS[:32])
    gain = mc.make_transfer(info, None, head, ieeg=True).leadfield(SOURCES)
    exact = dipole_potential([0.088], [0.3], CONTACTS[:32], SOURCES)
    assert np.median(relative_errors(gain, exact)) < 0.005


def test_contacts_take_the_reference_of_the_eeg():
    info = point_info(eeg=0.9 * SCALP, seeg=CONTACTS[:4])
    free = mc.make_transfer(info, None, mne_model(), ieeg=True).leadfield(SOURCES / 3)
    for ch in info["chs"][:16]:
        ch["loc"][3:6] = 0.9 * SCALP[0]
    referred = mc.make_transfer(info, None, mne_model(), ieeg=True).leadfield(
        SOURCES / 3
    )
    assert relative_errors(referred, free - free[0]).max() < 1e-5


def test_source_beside_a_contact(transfer):
    with pytest.warns(
        RuntimeWarning, match="2 of 3 points lie within 2 mm of an electrode"
    ):
        gain = transfer.leadfield(CONTACTS[0] + np.diag([0, 0.001, 0.003]))
    assert np.isfinite(gain).all()


def test_one_forward_for_all_channels_and_its_files(tmp_path):
    info = point_info(seeg=CONTACTS[:3], eeg=0.9 * SCALP[:2], mag=1.2 * SCALP[:1])
    src = discrete_src(SOURCES / 3)
    assert mc.make_forward_solution(info, None, src, mne_model())["nchan"] == 3
    with pytest.warns(RuntimeWarning, match=FIF_WARNING):
        fwd = mc.make_forward_solution(info, None, src, mne_model(), ieeg=True)
    assert (
        fwd.ch_names
        == fwd["sol"]["row_names"]
        == ["mag5", "eeg3", "eeg4", "seeg0", "seeg1", "seeg2"]
    )
    with pytest.raises(ValueError, match="would lose the intracranial channels"):
        mc.write_forward_solution(tmp_path / "x-fwd.fif", fwd)
    mc.write_forward_solution(tmp_path / "x-fwd.h5", fwd)
    assert_array_equal(
        mne.read_forward_solution(tmp_path / "x-fwd.h5")["sol"]["data"],
        fwd["sol"]["data"],
    )


@pytest.mark.filterwarnings(f"ignore:.*{FIF_WARNING}")
def test_seeg_source_is_localised_by_mne(transfer):
    grid = 0.012 * (np.indices((9, 9, 9)).reshape(3, -1).T - 4.0)
    grid = grid[np.linalg.norm(grid[:, None] - CONTACTS, axis=2).min(axis=1) > 0.003]
    fwd, source = (
        transfer.make_forward(discrete_src(grid)),
        np.array([[0.024, -0.012, 0.036]]),
    )
    signal = dipole_potential(RADII, SIGMA, CONTACTS[:32], source)[:, 0] @ [
        1e-8,
        2e-8,
        0,
    ]
    evoked = mne.EvokedArray(
        signal[:, None],
        mne.pick_info(point_info(eeg=SCALP, seeg=CONTACTS), range(16, 48)),
    )
    evoked.set_eeg_reference(projection=True, ch_type="seeg")
    cov = mne.Covariance(1e-16 * np.eye(32), evoked.ch_names, [], [], 1000)
    inverse = make_inverse_operator(evoked.info, fwd, cov, loose=1.0, depth=None)
    stc = apply_inverse(evoked, inverse, lambda2=1e-4, method="eLORETA")
    assert np.linalg.norm(fwd["source_rr"][stc.data.argmax()] - source) < 0.0121


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_other_conductivities_need_no_integral(monkeypatch, method):
    meshes, info = shells(RADII, 200), point_info(mag=1.2 * SCALP, eeg=SCALP)
    sigma = (0.2, 0.03, 0.5)
    bem = mc.make_bem_solution(mc.make_head_model(meshes, SIGMA), method=method)
    fresh = mc.make_transfer(
        info, None, mc.make_head_model(meshes, sigma), method="direct"
    )
    monkeypatch.setattr(near_field, "integrate_pairs", None)
    monkeypatch.setattr("mne_calderon._integrals.compression.interact", None)
    other = bem.with_conductivity(sigma)
    gain, expected = (
        mc.make_transfer(info, None, other).leadfield(SOURCES),
        fresh.leadfield(SOURCES),
    )
    for rows in (slice(16), slice(16, None)):
        assert relative_errors(gain[rows], expected[rows]).max() < bem.tol
    assert (bem.head.conductivity, other.head.conductivity) == (SIGMA, sigma)
    with pytest.raises(mc.HeadModelError, match="2 value"):
        bem.with_conductivity([1, 1])


def exact_response(electrodes, currents, points):
    """Return the potential and, by reciprocity, the field."""
    potential = currents @ monopole_potential(RADII, SIGMA, electrodes, points)
    return potential, -np.tensordot(
        currents, dipole_potential(RADII, SIGMA, electrodes, points), 1
    )


@pytest.mark.slow
def test_stimulation_field_in_the_brain():
    head = mc.make_head_model(shells(RADII, 2562), SIGMA)
    transfer = mc.make_transfer(point_info(eeg=SCALP), None, head)
    points = np.vstack([at_depth(0.088, depth) for depth in (0.005, 0.01, 0.04)])
    result = transfer.stimulate(dict(eeg2=1e-3, eeg11=-1e-3), points)
    potential, field = exact_response(SCALP[[2, 11]], np.array([1e-3, -1e-3]), points)
    assert np.all(
        np.linalg.norm(result.field - field, axis=1)
        < 0.01 * np.linalg.norm(field, axis=1)
    )
    assert_allclose(result.potential, potential, atol=0.01 * np.abs(potential).max())


@pytest.mark.parametrize("radius", [0.06, 0.0895, 0.097])
def test_stimulation_from_the_brain_to_the_scalp(transfer, radius):
    """A net current crosses the skull, so each surface has its own mean potential."""
    points = radius * fibonacci_points(40, 20)
    result = transfer.stimulate(dict(seeg16=2e-3, seeg20=-5e-4, eeg5=-1.5e-3), points)
    potential, field = exact_response(
        np.vstack([CONTACTS[[0, 4]], SCALP[5]]),
        np.array([2e-3, -5e-4, -1.5e-3]),
        points,
    )
    assert np.median(np.abs(result.potential - potential)) < 0.02 * np.median(
        np.abs(potential)
    )
    assert (
        np.median(
            np.linalg.norm(result.field - field, axis=1) / np.linalg.norm(field, axis=1)
        )
        < 0.02
    )


def test_transfer_impedance(transfer):
    measured = transfer.stimulate(dict(eeg0=1.0, eeg9=-1.0)).electrode_potentials
    assert list(measured) == [
        name for name in transfer.ch_names if name not in ("eeg0", "eeg9")
    ]
    # The series converges only under the surface, where little is different.
    idle = np.delete(SCALP, [0, 9], axis=0) * 0.99
    for values, points in ((slice(14), idle), (slice(14, 30), CONTACTS[:16])):
        exact = [1, -1] @ monopole_potential(RADII, SIGMA, SCALP[[0, 9]], points)
        assert_allclose(
            list(measured.values())[values], exact, atol=0.02 * np.abs(exact).max()
        )


def test_stimulation_through_the_cortical_surface(bem):
    """Current enters at contacts on a surface, and is measured on the same surface."""
    on = bem.head.surfaces[0].centroids[::150]
    transfer = mc.make_transfer(point_info(ecog=on), None, bem, ieeg=True)
    with pytest.warns(RuntimeWarning, match="Their electric field may be off"):
        result = transfer.stimulate(dict(ecog0=1.0, ecog1=-1.0), on[2:])
    potential, field = exact_response(on[:2], np.array([1.0, -1.0]), on[2:] * 0.98)
    assert_allclose(result.potential, list(result.electrode_potentials.values()))
    assert_allclose(result.potential, potential, atol=0.03 * np.abs(potential).max())
    errors = np.linalg.norm(result.field - field, axis=1) / np.linalg.norm(
        field, axis=1
    )
    assert np.median(errors) < 0.1


@pytest.mark.parametrize(
    "currents, rr, error, message",
    [
        (dict(eeg0=1.0, eeg1=-0.5), None, ValueError, "sum to 0.5 A.*return electrode"),
        (dict(eeg0=1.0, Cz=-1.0), None, ValueError, "no electrode for Cz"),
        (dict(eeg0=np.nan), None, ValueError, "finite number"),
        ({}, None, ValueError, "No electrode carries"),
        ([1.0, -1.0], None, TypeError, "map channel names"),
        (
            dict(eeg0=1.0, eeg1=-1.0),
            [[0, 0, 0], [0, 0, 0.11]],
            ValueError,
            "outside the head or in an insulator: rows 1",
        ),
    ],
)
def test_stimulation_refusals(transfer, currents, rr, error, message):
    with pytest.raises(error, match=message):
        transfer.stimulate(currents, rr)
