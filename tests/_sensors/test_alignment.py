"""Placements that are wrong are named for their cause, and sound ones are quiet."""

import re

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, invert_transform, rotation, translation
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._sensors.coregistration import coregistration_on
from mne_calderon._sensors.digitisation import builtin_nets, eeg_of, fiducials_of
from mne_calderon._sensors.naming import fault_of_names

from ..digitised import FROM_MNI, digitise, other_scalp, placed, recording, shells_head
from ..recordings import sample_model, sample_sensors

pytestmark = pytest.mark.filterwarnings(
    r"ignore:\d+ electrode.* from the outer surface"
)


def moved(trans, matrix):
    return mne.Transform("head", "mri", matrix @ trans["trans"])


@pytest.mark.parametrize("layout", [19, 64])
def test_a_sound_placement_is_quiet(layout):
    for seed in range(3):
        found = placed(*digitise(other_scalp(), layout, seed), shells_head()).alignment
        assert float(re.search(r"error of trans is (\S+) mm", found.finding)[1]) < 6


@pytest.mark.parametrize(
    "move",
    [
        translation(0, 0, -0.015),
        translation(0.012),
        rotation(0.25),
        rotation(0, 0, 0.3),
    ],
)
def test_a_trans_that_is_off(move):
    info, true = digitise(other_scalp(), 64, 0)
    with pytest.warns(RuntimeWarning, match="trans does not put the digitised points"):
        placed(info, moved(true, move), shells_head())


def test_a_trans_that_was_edited_is_judged_again():
    info, _ = digitise(other_scalp(), 64, 0)
    trans = coregistration_on(info, other_scalp())
    assert placed(info, trans, shells_head()).alignment.finding == trans.finding
    trans["trans"][2, 3] -= 0.015
    with pytest.warns(RuntimeWarning, match="trans does not put"):
        placed(info, trans, shells_head())


def test_a_few_electrodes_far_from_the_scalp():
    info, true = digitise(other_scalp(), 19, 0)
    info = recording(
        {n: eeg_of(info)[n] for n in ("Fz", "Cz", "Pz", "C3")}, fiducials_of(info)
    )
    placed(info, true, shells_head())
    with pytest.warns(RuntimeWarning, match="too few to fit"):
        placed(info, moved(true, translation(0, 0, 0.016)), shells_head())


def test_fsaverages_trans_on_another_head():
    info, _ = digitise(other_scalp(), 19, 0)
    with pytest.warns(
        RuntimeWarning, match='trans is "fsaverage", but the head is not'
    ):
        placed(info, "fsaverage", shells_head())


def test_a_standard_montage_on_a_subject():
    info, true = digitise(other_scalp(), 64, 0)
    with pytest.warns(RuntimeWarning, match="montage biosemi64 .* place_cap"):
        placed(info.set_montage("biosemi64"), true, shells_head())


@pytest.mark.parametrize("names", [None, ["F3", "F4", "C3", "C4", "O1", "O2"]])
@pytest.mark.parametrize("has_fiducials", [True, False])
def test_left_and_right_swapped(names, has_fiducials):
    info, true = digitise(other_scalp(), 64, 1)
    places = {n: eeg_of(info)[n] * [-1, 1, 1] for n in names or info.ch_names}
    info = recording(places, fiducials_of(info) if has_fiducials else None)
    with pytest.warns(RuntimeWarning, match="Left and right are swapped"):
        placed(info, true, shells_head())


@pytest.mark.parametrize("angle, side", [(-90, "right"), (90, "left"), (180, "back")])
def test_other_axes(angle, side):
    info, true = digitise(other_scalp(), 19, 2)
    turn = rotation(0, 0, np.radians(angle))
    places = {n: apply_trans(turn, p) for n, p in eeg_of(info).items()}
    with pytest.warns(RuntimeWarning, match=f"head's {side}.*MNE makes some up.*axes"):
        placed(recording(places), true, shells_head())
    with pytest.warns(RuntimeWarning, match="different axes"):
        placed(recording(places, fiducials_of(info)), true, shells_head())
    true["trans"] = true["trans"] @ turn.T  # a trans that is made for those axes
    placed(recording(places), true, shells_head())


def test_names_out_of_order():
    info, true = digitise(other_scalp(), 64, 3)
    places, fiducials = eeg_of(info), fiducials_of(info)
    swapped = recording(places | dict(O1=places["O2"], O2=places["O1"]), fiducials)
    with pytest.warns(RuntimeWarning, match="where their names say: .*O1, O2"):
        placed(swapped, true, shells_head())
    shuffled = recording(
        dict(zip(sorted(places), places.values(), strict=True)), fiducials
    )
    with pytest.warns(RuntimeWarning, match="in the same order"):
        placed(shuffled, true, shells_head())


def test_no_builtin_montage_is_misnamed():
    for net in builtin_nets().values():
        assert not fault_of_names(net.electrodes, net.fiducials), net.name


def implant():
    """Return a shaft that leaves the skull, a grid, and two scalp electrodes."""
    shaft = {f"C{k + 1}": [-0.035 - 0.005 * k, -0.02, 0.02] for k in range(10)}
    grid = {f"G{k + 1}": [0.01 * (k % 3), 0.01 * (k // 3), 0.06] for k in range(6)}
    info, true = digitise(other_scalp(), 19, 4)
    to_head = invert_transform(true)["trans"] @ FROM_MNI
    contacts = {name: apply_trans(to_head, p) for name, p in (shaft | grid).items()}
    scalp = {name: eeg_of(info)[name] for name in ("Fz", "Pz")}
    return scalp | contacts, fiducials_of(info), true


def test_contacts_that_are_typed_eeg():
    places, fiducials, true = implant()
    types = ["eeg"] * 2 + ["seeg"] * 10 + ["ecog"] * 6
    theirs = placed(recording(places, fiducials, kind=types), true, shells_head(), True)
    ours = placed(recording(places, fiducials), true, shells_head(), ieeg=True)
    assert ours.types.tolist() == types
    assert_allclose(ours.sensors.electrodes.points, theirs.sensors.electrodes.points)
    with pytest.warns(RuntimeWarning, match="16 channel.* inside the skull.*ieeg=True"):
        placed(recording(places, fiducials), true, shells_head())


def test_a_dense_cap_is_not_taken_for_contacts():
    names = list(
        next(n for n in builtin_nets().values() if "1005" in n.name).electrodes
    )
    info, true = mc.place_cap(mne.create_info(names, 1.0, "eeg"), "fsaverage")
    info = recording({name: 0.7 * point for name, point in eeg_of(info).items()})
    with pytest.warns(RuntimeWarning):
        assert set(placed(info, true, shells_head(), True).types) == {"eeg"}


def test_a_lowered_cap_is_not_taken_for_contacts():
    info, true = digitise(other_scalp(), 64, 0)
    with pytest.warns(RuntimeWarning, match="trans does not put"):
        found = placed(
            info, moved(true, translation(0, 0, -0.025)), shells_head(), True
        )
    assert set(found.types) == {"eeg"}


@pytest.mark.parametrize("conductivity", [(0.3,), (0.3, 0.006, 0.3)])
def test_the_samples_trans(data, conductivity):
    info, trans = sample_sensors(data)
    head = mc.make_head_model(sample_model(data, 3, conductivity))
    if len(conductivity) == 1:
        info = mne.pick_info(info, mne.pick_types(info, meg=True))
    placed(info, trans, head)
    with pytest.warns(RuntimeWarning, match="trans does not put"):
        placed(info, moved(mne.read_trans(trans), translation(0, 0, -0.015)), head)


def test_a_kit_file_with_no_markers(data):
    info = mne.io.read_raw_kit(data / "sensors/kit.sqd").info
    info["dev_head_t"] = info["dev_head_t"] or mne.Transform("meg", "head")
    head = mc.make_head_model(sample_model(data, 3, (0.3,)))
    with pytest.warns(RuntimeWarning, match="is the identity.*markers"):
        placed(info, data / "sensors/kit-trans.fif", head)


@pytest.mark.slow
def test_the_report_has_the_error_after_a_transfer_is_stored(data, tmp_path):
    info, trans = sample_sensors(data)
    info = mne.pick_info(info, mne.pick_types(info, eeg=True)[:4])
    transfer = mc.make_transfer(info, trans, sample_model(data, 2), tol=1e-2)
    transfer.save(tmp_path / "a-transfer.h5")
    report = mne.Report()
    mc.add_to_report(report, mc.read_transfer(tmp_path / "a-transfer.h5"))
    assert re.search(r"estimated error of trans is \d\.\d mm", "".join(report.html))
