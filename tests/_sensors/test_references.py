"""Bipolar channels, and dipole fits under any common reference."""

import datetime
import inspect

import h5io
import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._api.transfer_file import TRANSFER_FILE

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points, shells
from ..recordings import (
    RADII,
    SIGMA,
    at_depth,
    point_info,
    sample_model,
    sample_sensors,
)

SHAFTS = np.vstack(
    [np.outer(np.linspace(0.03, 0.07, 6), way) for way in fibonacci_points(4, 5)]
)
SENSORS = dict(
    eeg=0.1 * fibonacci_points(24, 2), seeg=SHAFTS, ecog=0.08 * fibonacci_points(16, 4)
)
SOURCE, MOMENT = np.array([0.02, -0.03, 0.03]), np.array([2e-8, 1e-8, -3e-8])
TRANS = mne.Transform("head", "mri", mne.transforms.rotation(0.4, 1.0, -0.7))
ANODES = [f"seeg{k}" for k in range(24, 48) if k % 6 < 5]
CATHODES = [f"seeg{int(name[4:]) + 1}" for name in ANODES]


@pytest.fixture(scope="module")
def bem():
    return mc.make_bem_solution(mc.make_head_model(shells(RADII, 642), SIGMA))


@pytest.fixture(scope="module")
def transfer(bem):
    return mc.make_transfer(point_info(**SENSORS), TRANS, bem, ieeg=True)


def exact_evoked():
    gain = dipole_potential(
        RADII, SIGMA, np.vstack(list(SENSORS.values())), SOURCE[None]
    )
    return mne.EvokedArray((gain[:, 0] @ MOMENT)[:, None], point_info(**SENSORS))


def covariance_after(rereference, info):
    """Return the covariance of unequal, independent noise, once re-referenced."""
    sizes = 1e-7 * np.linspace(1, 3, len(info["ch_names"]))
    noise = rereference(mne.EvokedArray(np.diag(sizes), info))
    noise.apply_proj()
    square = noise.data @ noise.data.T
    return mne.Covariance(square, noise.ch_names, [], noise.info["projs"], 1000)


def rows_of(transfer, names, rr):
    return transfer.leadfield(rr)[[transfer.ch_names.index(name) for name in names]]


def test_signature_and_data_are_those_of_mne():
    ours, theirs = (
        inspect.signature(module.set_bipolar_reference).parameters.values()
        for module in (mc, mne)
    )
    assert [(p.name, p.default) for p in ours] == [(p.name, p.default) for p in theirs]
    evoked, entry = exact_evoked(), dict(kind=FIFF.FIFFV_EOG_CH)
    arguments = evoked, "eeg0", "eeg1", "HEOG", entry, False
    made, expected = (m.set_bipolar_reference(*arguments) for m in (mc, mne))
    assert made.get_channel_types() == expected.get_channel_types()
    assert made.ch_names == expected.ch_names
    assert_array_equal(made.data, expected.data)
    assert len(evoked.ch_names) == 64 and list(entry) == ["kind"]
    with pytest.raises(ValueError, match="Number of anodes"):
        mc.set_bipolar_reference(evoked, ["eeg0", "eeg1"], ["eeg2"])


def test_rows_are_anode_minus_cathode_after_saving(transfer, bem, tmp_path):
    anodes = [*ANODES, "eeg0", "eeg1", "ecog50", "eeg2"]
    cathodes = [*CATHODES, "eeg1", "eeg3", "eeg3", "seeg29"]
    info = point_info(**SENSORS)
    for ch in info["chs"][:24]:
        ch["loc"][:3] *= 0.97  # in the scalp: only an EEG cathode is moved onto it
        ch["loc"][3:6] = 0, 0, 0.1
    raw = mne.io.RawArray(np.zeros((64, 4)), info)
    names = [f"a long name for pair {k}" for k in range(len(anodes))]
    mc.set_bipolar_reference(raw, anodes, cathodes, names).save(tmp_path / "b_raw.fif")
    read = mne.io.read_raw(tmp_path / "b_raw.fif").pick(names)
    bipolar, unipolar = (
        mc.make_transfer(given, TRANS, bem, ieeg=True) for given in (read.info, info)
    )
    rr = at_depth(0.088, 0.07, 5)
    expected = rows_of(unipolar, anodes, rr) - rows_of(unipolar, cathodes, rr)
    assert relative_errors(rows_of(bipolar, names, rr), expected).max() < 1e-5
    with pytest.warns(RuntimeWarning, match="within 2 mm of an electrode"):
        bipolar.leadfield(SHAFTS[-1] + 1e-3)  # a contact that is only a cathode
    with pytest.raises(ValueError, match=r"bipolar channel.* is not one electrode"):
        bipolar.stimulate({names[0]: 1e-3, names[1]: -1e-3})


def with_common_reference(evoked):
    for ch in evoked.info["chs"]:
        ch["loc"][3:6] = 0, 0, 0.1
    return evoked


def with_later_montage(evoked):
    bipolar = mc.set_bipolar_reference(evoked, ANODES, CATHODES)
    places = {ch["ch_name"]: ch["loc"][:3] for ch in bipolar.info["chs"]}
    return bipolar.set_montage(
        mne.channels.make_dig_montage(places, coord_frame="head")
    )


def with_unplaced_cathode(evoked):
    evoked.info["chs"][29]["loc"][:] = np.nan
    return mc.set_bipolar_reference(evoked, "seeg28", "seeg29")


@pytest.mark.parametrize(
    "make",
    [
        lambda e: mne.set_bipolar_reference(e, ANODES, CATHODES),
        lambda e: mne.set_bipolar_reference(with_common_reference(e), "eeg0", "eeg1"),
        lambda e: mne.set_bipolar_reference(
            with_common_reference(e), ANODES[:2], CATHODES[:2]
        ).pick([-2, -1]),
        lambda e: mc.set_bipolar_reference(
            mc.set_bipolar_reference(e, ANODES[:2], CATHODES[:2], ["a", "b"]), "a", "b"
        ),
        with_later_montage,
        with_unplaced_cathode,
    ],
)
def test_unknown_cathode_is_refused(bem, make):
    with pytest.raises(
        ValueError, match=r"cathode .* unknown.*\.set_bipolar_reference"
    ):
        mc.make_transfer(make(exact_evoked()).info, TRANS, bem, ieeg=True)


def test_bad_channel_with_an_unknown_cathode_is_left_out(bem):
    evoked = mne.set_bipolar_reference(exact_evoked().pick("eeg"), "eeg0", "eeg1")
    evoked.info["bads"] = ["eeg0-eeg1"]
    with pytest.warns(RuntimeWarning, match="1 bad bipolar.*: eeg0-eeg1"):
        assert (
            mc.make_transfer(evoked.info, TRANS, bem).ch_names == evoked.ch_names[:-1]
        )


def test_cathodes_given_by_hand_are_used(transfer, bem):
    locs = [dict(loc=np.r_[SHAFTS[k], SHAFTS[k + 1], np.zeros(6)]) for k in (0, 1)]
    evoked = mne.set_bipolar_reference(
        exact_evoked(), ANODES[:2], CATHODES[:2], ["a", "b"], locs
    ).pick(["a", "b"])
    gain = mc.make_transfer(evoked.info, TRANS, bem, ieeg=True).leadfield(SOURCE)
    unipolar = rows_of(transfer, ["seeg24", "seeg25", "seeg26"], SOURCE)
    assert relative_errors(gain, -np.diff(unipolar, axis=0)).max() < 1e-5


def test_applied_projector_is_reported():
    evoked = exact_evoked()
    evoked.add_proj(mne.compute_proj_evoked(evoked, 0, 0, 1)).apply_proj()
    with pytest.warns(RuntimeWarning, match="were applied to these electrodes"):
        mc.set_bipolar_reference(evoked, "eeg0", "eeg1")


def test_transfer_with_other_references_is_refused(transfer, bem):
    def refused(evoked, transfer, message):
        with pytest.raises(ValueError, match=message):
            mc.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), transfer)

    def pairs(module, cathodes):
        evoked = module.set_bipolar_reference(
            exact_evoked(), ["eeg0", "eeg1", "eeg2"], cathodes, list("abc")
        )
        return evoked.pick(list("abc"))

    cathodes = ["eeg3", "eeg4", "eeg5"]
    bipolar = mc.make_transfer(pairs(mc, cathodes).info, TRANS, bem)
    refused(pairs(mc, cathodes[::-1]), bipolar, "another reference for a, c")
    refused(pairs(mne, cathodes), bipolar, "cathode .* a, b, c is unknown")
    renamed = pairs(mc, cathodes).rename_channels(dict(a="eeg0", b="eeg1", c="eeg2"))
    refused(renamed, transfer, "another reference for eeg0")
    refused(with_common_reference(exact_evoked()).pick("eeg"), transfer, "another ref")


def test_version_1_file_with_bipolar_channels_warns(bem, tmp_path, monkeypatch):
    evoked = mne.set_bipolar_reference(exact_evoked().pick("eeg"), "eeg0", "eeg1")
    with monkeypatch.context() as patch:
        patch.setattr("mne_calderon._sensors.channels.without_cathode", lambda info: [])
        mc.make_transfer(evoked.info, TRANS, bem).save(fname := tmp_path / "old.h5")
    content = {**h5io.read_hdf5(fname, title=TRANSFER_FILE.title), "version": 1}
    h5io.write_hdf5(fname, content, title=TRANSFER_FILE.title, overwrite=True)
    with pytest.warns(RuntimeWarning, match="bipolar channels with no cathode"):
        assert mc.read_transfer(fname).ch_names == evoked.ch_names


def each_type(evoked, choose):
    for kind in set(evoked.get_channel_types()):
        names = evoked.copy().pick(kind).ch_names
        evoked.set_eeg_reference(choose(names), ch_type=kind)
    return evoked


def all_types(evoked, reference, **options):
    kinds = sorted(set(evoked.get_channel_types()))
    return evoked.set_eeg_reference(reference, ch_type=kinds, **options)


REFERENCES = {
    "recorded": lambda e: e,
    "average": lambda e: each_type(e, lambda names: "average"),
    "one": lambda e: each_type(e, lambda names: names[3:4]),
    "linked": lambda e: each_type(e, lambda names: names[2:4]),
    "one for all": lambda e: all_types(e, e.ch_names[:1]),
    "first type only": lambda e: e.set_eeg_reference("average"),
    "projectors": lambda e: all_types(e, "average", projection=True),
    "joint projector": lambda e: all_types(e, "average", projection=True, joint=True),
}


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("kinds", [["eeg"], ["seeg", "ecog"]], ids="+".join)
def test_fit_under_any_common_reference(transfer, kinds, reference):
    evoked = exact_evoked().pick(kinds)
    cov = covariance_after(REFERENCES[reference], evoked.info)
    evoked = REFERENCES[reference](evoked)
    dipole, residual = mc.fit_dipole(evoked, cov, transfer, tol=2e-4)
    assert np.linalg.norm(dipole.pos - SOURCE) < 5e-4
    assert dipole.nfree[0] == len(evoked.ch_names) - len(kinds) - 3
    assert np.abs(residual.data).max() < 0.01 * np.ptp(evoked.data)


@pytest.mark.parametrize("rank", [None, "info", "full", dict(eeg=24, seeg=23)])
def test_reference_changes_no_statistic(transfer, rank):
    evoked = exact_evoked()
    evoked.data += np.random.default_rng(0).normal(0, 2e-9, evoked.data.shape)
    fits = []
    for change in REFERENCES.values():
        cov = covariance_after(change, evoked.info)
        dipole, _ = mc.fit_dipole(
            change(evoked.copy()), cov, transfer, pos=SOURCE + 0.01, rank=rank
        )
        fits.append([dipole.amplitude[0], dipole.gof[0]])
    assert_allclose(fits, np.broadcast_to(fits[0], (len(fits), 2)), rtol=1e-6)


def test_type_that_the_transfer_lacks_is_reported(bem):
    evoked = exact_evoked()
    cov = covariance_after(lambda e: e, evoked.info)
    scalp = mc.make_transfer(evoked.info, TRANS, bem)
    with pytest.warns(RuntimeWarning, match="ecog, seeg channels are not fitted"):
        mc.fit_dipole(evoked, cov, scalp, pos=SOURCE)


def test_fixed_dipole_keeps_the_filters_and_the_date(transfer, tmp_path):
    date = datetime.datetime(2020, 2, 3, tzinfo=datetime.timezone.utc)
    evoked = exact_evoked().set_meas_date(date).filter(2, 40, verbose="error")
    evoked.data[:] = exact_evoked().data
    cov = covariance_after(lambda e: e, evoked.info)
    dipole, _ = mc.fit_dipole(evoked, cov, transfer, pos=SOURCE, ori=[0, 0, 1])
    dipole.save(tmp_path / "fixed-dip.fif")
    info = mne.read_dipole(tmp_path / "fixed-dip.fif").info
    assert (info["highpass"], info["lowpass"], info["meas_date"]) == (2, 40, date)


def test_sample_eeg_under_custom_references(data):
    info, trans = sample_sensors(data)
    info = mne.pick_info(info, mne.pick_types(info, eeg=True))
    transfer = mc.make_transfer(info, trans, sample_model(data, 3))
    source = np.array([-0.04, 0.01, 0.07])
    evoked = mne.EvokedArray((transfer.leadfield(source) @ MOMENT)[:, None], info)
    for reference in "average", ["EEG 030"], ["EEG 017", "EEG 024"]:

        def change(evoked, reference=reference):
            return evoked.copy().del_proj().set_eeg_reference(reference)

        cov = covariance_after(change, info)
        dipole, _ = mc.fit_dipole(change(evoked), cov, transfer)
        assert np.linalg.norm(dipole.pos - source) < 1e-4


def test_bipolar_montage_of_the_patient(data, tmp_path):
    info = mne.io.read_info(data / "patient/patient-ieeg-info.fif", verbose="error")
    shafts = dict(AD=10, HD=10, DC=10, ID=10)  # DC11 to DC20 are ID's again
    anodes = [f"{s}{k}" for s, n in shafts.items() for k in range(1, n)]
    cathodes = [f"{s}{k + 1}" for s, n in shafts.items() for k in range(1, n)]
    info = mne.pick_info(
        info, mne.pick_channels(info["ch_names"], [*{*anodes, *cathodes}])
    )
    trans = data / "patient/patient-trans.fif"
    bem = mc.make_bem_solution(mne.make_bem_model("patient", 3, subjects_dir=data))
    unipolar = mc.make_transfer(info, trans, bem, ieeg=True)
    contact = info["chs"][info["ch_names"].index("HD5")]["loc"][:3]
    source = contact + np.array([0.004, 0.005, 0.006])
    evoked = mne.EvokedArray((unipolar.leadfield(source) @ MOMENT)[:, None], info)

    def change(evoked):
        return mc.set_bipolar_reference(evoked, anodes, cathodes)

    change(evoked).save(tmp_path / "bipolar-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "bipolar-ave.fif")
    bipolar = mc.make_transfer(read.info, trans, bem, ieeg=True)
    expected = rows_of(unipolar, anodes, source) - rows_of(unipolar, cathodes, source)
    assert relative_errors(bipolar.leadfield(source), expected).max() < 1e-6
    dipole, _ = mc.fit_dipole(read, covariance_after(change, info), bipolar)
    assert np.linalg.norm(dipole.pos - source) < 1e-4
