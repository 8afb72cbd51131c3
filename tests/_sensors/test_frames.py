"""Coordinate frames, misplaced sensors, and channels that cannot be modelled."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..exact import relative_errors
from ..heads import mne_model
from ..meshes import fibonacci_points
from ..recordings import at_depth, point_info

SENSORS = dict(
    mag=0.12 * fibonacci_points(4),
    eeg=0.09 * fibonacci_points(6),
    seeg=0.05 * fibonacci_points(8),
)
SOURCES = at_depth(0.07, 0.05, 5)
TRANS = mne.Transform("head", "mri", translation(0, 0, 0.005) @ rotation(0.4, 1, -0.7))
MIRROR = np.diag([-1.0, 1, 1, 1])


@pytest.fixture(scope="module")
def bem():
    return mc.make_bem_solution(mne_model())


def gain(info, bem, trans=TRANS):
    return mc.make_transfer(info, trans, bem, ieeg=True).leadfield(SOURCES)


@pytest.mark.parametrize(
    "trans, dev_head_t, message",
    [
        (MIRROR, ("meg", "head"), "trans is a mirror image"),
        (np.eye(4) + np.eye(4, k=-3), ("meg", "head"), "trans is not a rotation"),
        (None, ("meg", "head", MIRROR), "dev_head_t.* is a mirror image"),
        (None, ("meg", "head", np.diag([2.0, 2, 2, 1])), "dev_head_t.* is not a rot"),
    ],
)
def test_transforms_that_cannot_be_right(bem, trans, dev_head_t, message):
    info = point_info(**SENSORS)
    info["dev_head_t"] = mne.Transform(*dev_head_t)
    with pytest.raises(ValueError, match=message):
        gain(info, bem, mne.Transform("head", "mri", trans))


def test_meg_in_the_wrong_place_or_frame(bem):
    with pytest.warns(RuntimeWarning, match="nearest MEG sensor is 119.* m from"):
        gain(point_info(mag=1000 * SENSORS["mag"]), bem)
    info = point_info(**SENSORS)
    info["dev_head_t"] = mne.Transform("meg", "head", rotation(0.1))
    info["chs"][2]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    with pytest.warns(RuntimeWarning, match="coord_frame of mag2 is not the MEG"):
        gain(info, bem)


def test_electrodes_in_mri_coordinates(bem):
    in_head = point_info(**SENSORS)
    for ch in in_head["chs"][4:10]:
        ch["loc"][3:6] = 0, 0, 0.09
    in_mri = in_head.copy()
    for ch in in_mri["chs"][4:]:
        n = 6 if ch["kind"] == FIFF.FIFFV_EEG_CH else 3
        ch["loc"][:n] = apply_trans(TRANS, ch["loc"][:n].reshape(-1, 3)).ravel()
        ch["coord_frame"] = FIFF.FIFFV_COORD_MRI
    before = in_mri["chs"][-1]["loc"].copy()
    assert relative_errors(gain(in_mri, bem), gain(in_head, bem)).max() < 1e-5
    assert_allclose(in_mri["chs"][-1]["loc"], before, rtol=0)

    evokeds = (
        mne.EvokedArray(np.arange(18.0)[:, None], info).pick("seeg")
        for info in (in_mri, in_head)
    )
    pairs = [
        mc.set_bipolar_reference(evoked, ["seeg10", "seeg11"], ["seeg11", "seeg12"])
        for evoked in evokeds
    ]
    transfers = [mc.make_transfer(e.info, TRANS, bem, ieeg=True) for e in pairs]
    assert relative_errors(*(t.leadfield(SOURCES) for t in transfers)).max() < 1e-5
    cov = mne.Covariance(np.eye(7), pairs[0].ch_names, [], [], 100)
    fits = [mc.fit_dipole(e, cov, transfers[1], pos=SOURCES[0])[0] for e in pairs]
    assert_allclose(fits[0].gof, fits[1].gof)


def test_electrodes_in_other_frames(bem):
    info = point_info(**SENSORS)
    info["chs"][-1]["coord_frame"] = FIFF.FIFFV_MNE_COORD_MNI_TAL
    with pytest.raises(ValueError, match="seeg17 are in voxel, scanner or Talairach"):
        gain(info, bem)
    with pytest.warns(RuntimeWarning, match="seeg17 is neither the head's nor"):
        gain(info, bem, None)


def test_placeholder_is_no_reference(bem):
    info = point_info(**SENSORS)
    expected = gain(info, bem)
    for ch in info["chs"][4:]:
        ch["loc"][3:] = np.eye(3).ravel()
    assert_allclose(gain(info, bem), expected)


def test_contacts_are_counted_by_compartment(bem):
    ways = bem.head.surfaces[2].vertices[:6] / 0.09
    info = point_info(seeg=ways * np.c_[[0.03, 0.04, 0.05, 0.074, 0.085, 0.091]])
    with mne.utils.catch_logging("info") as log:
        mc.make_transfer(info, None, bem, ieeg=True)
    assert (
        "3 in compartment 0 (0.3 S/m), 1 in compartment 1 (0.006 S/m), 1 in "
        "compartment 2 (0.4 S/m), 1 outside the head or in an insulator, by up to "
        "1.0 mm"
    ) in log.getvalue()


@pytest.mark.parametrize(
    "radii, n_layers, count",
    [([0.03, 0.04, 0.094], 3, 1), ([0.03, 0.085, 0.086], 3, 2), ([0.03, 0.08], 1, 1)],
)
def test_contacts_that_cannot_be_right(radii, n_layers, count):
    model = mne_model()[-n_layers:]
    info = point_info(ecog=fibonacci_points(len(radii)) * np.c_[radii])
    with pytest.warns(RuntimeWarning, match=f"{count} of . intracranial contacts lie"):
        mc.make_transfer(info, None, model, ieeg=True)


@pytest.mark.parametrize("count, cause", [(2, "The others fit"), (20, "in metres")])
def test_stray_electrodes_are_told_from_a_wrong_frame(count, cause):
    points = 0.09 * fibonacci_points(20)
    points[:count] *= 1.3
    with pytest.warns(RuntimeWarning, match=f"{count} electrode.*{cause}"):
        mc.make_transfer(point_info(eeg=points), None, mne_model())


@pytest.mark.parametrize("kind", ["ecog", "seeg"])
@pytest.mark.parametrize("conductivity", [(0.3,), (0.3, 0.006, 0.3)])
@pytest.mark.filterwarnings("ignore:.*(electrodes coincide|onto which they are moved)")
@pytest.mark.slow
def test_patient_without_a_trans(data, kind, conductivity):
    info = mne.io.read_info(data / "patient/patient-ieeg-info.fif", verbose="error")
    info = mne.pick_info(info, mne.pick_types(info, **{kind: True}))
    model = mne.make_bem_model("patient", 2, conductivity, data)
    mc.make_transfer(info, data / "patient/patient-trans.fif", model, ieeg=True)
    with pytest.warns(RuntimeWarning, match="lie outside the skull.*trans=None"):
        mc.make_transfer(info, None, model, ieeg=True)


def test_coinciding_electrodes(bem):
    info = point_info(**SENSORS)
    info["chs"][11]["loc"][:3] = info["chs"][10]["loc"][:3] + 1e-8
    with pytest.warns(RuntimeWarning, match="1 pair.* coincide: seeg10 = seeg11"):
        gain(info, bem)
    evoked = mne.EvokedArray(np.zeros((18, 1)), info)
    with pytest.warns(RuntimeWarning, match="seeg10-seeg11 = its cathode"):
        gain(mc.set_bipolar_reference(evoked, "seeg10", "seeg11").info, bem)
    info["bads"] = ["seeg11"]
    gain(info, bem)


@pytest.mark.parametrize("value", [0, np.nan])
def test_bad_channels_without_a_position_are_left_out(bem, value):
    info = point_info(**SENSORS)
    expected = np.delete(gain(info, bem), [1, 5, 12], axis=0)
    for k in (1, 5, 12):
        info["chs"][k]["loc"][:3] = value
    info["bads"] = ["mag1", "eeg5", "eeg6", "seeg12"]
    with pytest.warns(RuntimeWarning, match="3 bad .* no position: mag1, eeg5, seeg12"):
        transfer = mc.make_transfer(info, TRANS, bem, ieeg=True)
    assert "eeg6" in transfer.ch_names and len(info["chs"]) == 18
    assert_allclose(transfer.leadfield(SOURCES), expected, rtol=1e-3)


def test_coil_without_an_orientation_is_refused(bem):
    info = point_info(**SENSORS)
    info["chs"][0]["loc"][3:] = 0
    with pytest.raises(RuntimeError, match="missing, NaN or zero: mag0"):
        gain(info, bem)


def test_current_source_density(bem):
    info = point_info(mag=SENSORS["mag"], eeg=0.09 * fibonacci_points(20))
    csd = mne.preprocessing.compute_current_source_density(
        mne.EvokedArray(np.zeros((24, 1)), info), sphere=(0, 0, 0, 0.09)
    )
    with pytest.warns(RuntimeWarning, match=r"20 channel.*\(CSD\).*left out"):
        assert len(gain(csd.info, bem)) == 4
    with pytest.raises(RuntimeError, match=r"No MEG or EEG.*\(CSD\)"):
        gain(csd.pick("csd").info, bem)
