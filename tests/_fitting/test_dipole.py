"""Dipole fits, against exact fields and against MNE's."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..exact import dipole_potential, sarvas_field
from ..meshes import fibonacci_points, shells
from ..recordings import (
    RADII,
    SIGMA,
    point_info,
    sample_model,
    sample_sensors,
    tilted_normals,
)

SENSORS = dict(
    mag=0.12 * fibonacci_points(60, 1),
    eeg=0.1 * fibonacci_points(48, 2),
    seeg=np.vstack([r * fibonacci_points(8, 3) for r in (0.03, 0.045, 0.06, 0.075)]),
)
POSITIONS = np.array([[0.02, -0.03, 0.05], [-0.06, 0.01, 0.03]])
MOMENTS = 1e-6 * np.cross(POSITIONS, [0.3, 0.5, -0.2])  # tangential, for MEG's sake
NOISE = dict(mag=2e-14, eeg=2e-7, seeg=1e-6)
# The head model's frame is turned, so that a mix-up of frames would show.
TRANS = mne.Transform("head", "mri", mne.transforms.rotation(0.4, 1.0, -0.7))


@pytest.fixture(scope="module")
def transfer():
    head = mc.make_head_model(shells(RADII, 642), SIGMA)
    return mc.make_transfer(point_info(**SENSORS), TRANS, head, ieeg=True)


def simulate(*kinds, positions=POSITIONS):
    gain = np.vstack(
        [
            sarvas_field(SENSORS["mag"], tilted_normals(SENSORS["mag"]), positions),
            dipole_potential(
                RADII, SIGMA, np.vstack([SENSORS["eeg"], SENSORS["seeg"]]), positions
            ),
        ]
    )
    evoked = mne.EvokedArray(
        np.einsum("csd,sd->cs", gain, MOMENTS), point_info(**SENSORS)
    ).pick(kinds)
    if electric := [kind for kind in kinds if kind != "mag"]:
        evoked.set_eeg_reference(projection=True, ch_type=electric, joint=True)
    variances = np.array([NOISE[kind] for kind in evoked.get_channel_types()]) ** 2
    return evoked, mne.Covariance(np.diag(variances), evoked.ch_names, [], [], 1000)


@pytest.mark.parametrize(
    "kinds", [["mag"], ["eeg"], ["seeg"], list(SENSORS)], ids="+".join
)
def test_exact_dipoles_are_found(transfer, kinds):
    evoked, cov = simulate(*kinds)
    evoked.info["bads"], evoked.data[0] = evoked.ch_names[:1], 1.0
    before = evoked.data.copy()
    dipole, residual = mc.fit_dipole(evoked, cov, transfer)
    assert np.linalg.norm(dipole.pos - POSITIONS, axis=1).max() < 0.001
    assert_allclose(dipole.amplitude, np.linalg.norm(MOMENTS, axis=1), rtol=0.02)
    assert np.all(
        np.sum(dipole.ori * MOMENTS, axis=1) > 0.999 * np.linalg.norm(MOMENTS, axis=1)
    )
    assert dipole.gof.min() > 99.9
    assert np.linalg.norm(residual.data[1:]) < 0.02 * np.linalg.norm(evoked.data[1:])
    np.testing.assert_array_equal(evoked.data, before)


def test_dipoles_beside_contacts_are_found(transfer):
    """Each contact makes local optima, which a coarse grid of guesses falls into."""
    positions = SENSORS["seeg"][[3, 12]] + [[0.002, 0.002, 0], [0, -0.003, 0.003]]
    evoked, cov = simulate("seeg", "eeg", positions=positions)
    dipole, _ = mc.fit_dipole(evoked, cov, transfer)
    assert np.linalg.norm(dipole.pos - positions, axis=1).max() < 0.001


def test_fit_stays_inside(transfer):
    shallow = 0.085 * POSITIONS / np.linalg.norm(POSITIONS, axis=1)[:, None]
    dipole, _ = mc.fit_dipole(
        *simulate("eeg", positions=shallow), transfer, min_dist=10
    )
    vertices = mne.transforms.apply_trans(
        mne.transforms.invert_transform(TRANS), transfer.head.surfaces[0].vertices
    )
    gaps = np.linalg.norm(dipole.pos[:, None] - vertices, axis=2).min(axis=1)
    assert np.all((gaps >= 0.01) & (gaps < 0.0101))
    assert np.linalg.norm(dipole.pos - shallow, axis=1).max() < 0.008


@pytest.mark.parametrize(
    "fixed",
    [{}, dict(pos=POSITIONS[0]), dict(pos=POSITIONS[0], ori=[0.6, 0.8, 0])],
    ids=["free", "pos", "ori"],
)
def test_same_result_as_mne_in_a_sphere(transfer, fixed, tmp_path):
    evoked, cov = simulate("mag")
    evoked.data += np.random.default_rng(0).normal(0, NOISE["mag"], evoked.data.shape)
    model = mne.make_sphere_model((0, 0, 0), None)
    (ours, our_rest), (theirs, their_rest) = (
        mc.fit_dipole(evoked, cov, transfer, **fixed),
        mne.fit_dipole(evoked, cov, model, **fixed),
    )
    assert type(ours) is type(theirs)
    assert_allclose(our_rest.data, their_rest.data, atol=0.1 * NOISE["mag"])
    if "ori" in fixed:
        ours.save(tmp_path / "fixed-dip.fif")
        read = mne.read_dipole(tmp_path / "fixed-dip.fif")
        assert_allclose(
            read.data / np.abs(theirs.data).max(axis=1)[:, None],
            theirs.data / np.abs(theirs.data).max(axis=1)[:, None],
            atol=0.005,
        )
        assert_allclose(
            read.info["chs"][0]["loc"], theirs.info["chs"][0]["loc"], atol=1e-7
        )
        return
    assert_allclose(ours.pos, theirs.pos, atol=3e-4)
    assert_allclose(ours.amplitude, theirs.amplitude, rtol=0.01)
    assert_allclose(ours.gof, theirs.gof, atol=0.05)
    if not fixed:
        assert_allclose(ours.khi2, theirs.khi2, rtol=0.01)
        assert ours.nfree.tolist() == theirs.nfree.tolist()


def test_confidence_limits_are_those_of_mne(transfer):
    evoked, cov = simulate("mag", "eeg")
    model = mne.make_sphere_model(
        (0, 0, 0), 0.1, relative_radii=np.divide(RADII, 0.1), sigmas=SIGMA
    )
    ours, theirs = (
        mc.fit_dipole(evoked, cov, transfer)[0],
        mne.fit_dipole(evoked, cov, model)[0],
    )
    for key, limits in theirs.conf.items():
        assert_allclose(ours.conf[key], limits, rtol=0.05, err_msg=key)


def test_zero_field(transfer):
    evoked, cov = simulate("mag")
    evoked.data[:, 0] = 0
    with pytest.warns(RuntimeWarning, match="Zero field"):
        dipole, _ = mc.fit_dipole(evoked, cov, transfer)
    assert (dipole.amplitude[0], dipole.gof[0]) == (0, 0)
    assert dipole.gof[1] > 99


def test_refusals(transfer):
    def refused(message, change=lambda evoked: None, kind="mag", **options):
        evoked, cov = simulate(kind)
        change(evoked)
        with pytest.raises(ValueError, match=message):
            mc.fit_dipole(evoked, cov, transfer, **options)

    refused("outside the source compartment", pos=[0, 0, 0.087])
    refused("needs a fixed pos", ori=[0, 0, 1])
    refused("unit vector", pos=[0, 0, 0], ori=[0, 0, 2])
    refused("smaller min_dist", min_dist=90)
    refused("must be finite", lambda evoked: evoked.data.fill(np.nan))
    refused("lacks other", lambda evoked: evoked.rename_channels(dict(mag1="other")))
    refused(
        "lacks mag0, or has another",
        lambda evoked: evoked.info["chs"][0]["loc"].fill(0.1),
    )
    refused(
        "another head position",
        lambda evoked: evoked.info["dev_head_t"]["trans"][:3, 3].fill(0.01),
    )
    with pytest.raises(ValueError, match=r"trans is None.* make_transfer"):
        mc.fit_dipole(*simulate("mag"), transfer.head)


@pytest.mark.slow
def test_auditory_peak(data):
    evoked = mne.read_evokeds(data / "sample/sample-ave.fif.gz", 0, baseline=(None, 0))
    evoked, cov = (
        evoked.pick("meg").crop(0.08, 0.11).decimate(3, verbose="error"),
        data / "sample/sample-cov.fif.gz",
    )
    model, trans = sample_model(data, 4, (0.3,)), sample_sensors(data)[1]
    transfer = mc.make_transfer(evoked.info, trans, model)
    ours, _ = mc.fit_dipole(evoked, cov, transfer)
    theirs, _ = mne.fit_dipole(
        evoked, cov, mne.make_bem_solution(model), trans, accuracy="accurate"
    )
    gaps = np.linalg.norm(ours.pos - theirs.pos, axis=1)
    assert gaps[theirs.gof.argmax()] < 0.001
    # Off the peak there are other optima; in one model, ours must be no worse.
    for k in np.flatnonzero(gaps > 0.001):
        at_theirs, _ = mc.fit_dipole(
            evoked, cov, transfer, pos=theirs.pos[k], min_dist=0
        )
        assert ours.gof[k] >= at_theirs.gof[k]


def test_bad_channels_far_from_the_scalp_stop_no_fit():
    head = mc.make_head_model(shells(RADII, 200), SIGMA)
    evoked, cov = simulate("mag", "eeg", positions=POSITIONS)
    evoked.crop(0, 0).info["bads"] = ["mag3", "eeg70"]
    evoked.info["chs"][3]["loc"][:3] = 0, 0, 0.01
    evoked.info["chs"][70]["loc"][:3] = 0, 0.3, 0.4
    dipole, _ = mc.fit_dipole(evoked, cov, head, TRANS)
    assert np.linalg.norm(dipole.pos - POSITIONS[0]) < 1e-3
    with pytest.warns(RuntimeWarning, match=r"1 bad electrode.* 40\d mm .*: eeg70\."):
        mc.make_transfer(evoked.info, TRANS, head, meg=False)
    evoked.info["bads"] = ["mag3"]
    with pytest.raises(ValueError, match="from the outer surface: eeg70"):
        mc.fit_dipole(evoked, cov, head, TRANS)
