"""A montage set on a recording, which keeps what the recording has measured."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from mne_calderon._job.inputs import read_recording
from mne_calderon._sensors.digitisation import dig_points, eeg_of, fiducials_of, stacked

from ..digitised import MM, digitise, other_scalp, recording
from ..recordings import sample_sensors


def stored(folder, info, unplaced=()):
    info = info.copy()
    for ch in info["chs"]:
        if ch["ch_name"] in unplaced:
            ch["loc"][:] = np.nan
    mne.io.write_info(path := folder / f"{len(list(folder.iterdir()))}-info.fif", info)
    return path


def test_one_unplaced_channel_leaves_the_others_as_they_were(tmp_path):
    info, _ = digitise(other_scalp(), 64, 0)
    new = read_recording(stored(tmp_path, info, ["C3"]), "biosemi64")
    misses = np.linalg.norm(stacked(eeg_of(new)) - stacked(eeg_of(info)), axis=1)
    assert np.flatnonzero(misses > 1e-7).tolist() == [info.ch_names.index("C3")]
    assert misses.max() < 10 * MM
    assert_allclose(fiducials_of(new), fiducials_of(info), atol=1e-7)
    with pytest.warns(RuntimeWarning, match="lacks 1 channel.*C5"):
        new = read_recording(stored(tmp_path, info, ["C5"]), "biosemi16")
    assert len(eeg_of(new)) == len(new.ch_names) == 63


@pytest.mark.parametrize("n_unplaced", [1, 60])
def test_an_meg_keeps_its_head_shape_and_fiducials(data, tmp_path, n_unplaced):
    info, _ = sample_sensors(data)
    unplaced = list(eeg_of(info))[-n_unplaced:]
    new = read_recording(stored(tmp_path, info, unplaced), "mgh60")
    kinds = FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_HPI, FIFF.FIFFV_POINT_EXTRA
    assert dig_points(new, *kinds) == dig_points(info, *kinds)
    assert len(eeg_of(new)) == 60
    kept = slice(60 - n_unplaced)
    assert_allclose(stacked(eeg_of(new))[kept], stacked(eeg_of(info))[kept])


def test_a_builtin_montage_places_no_contact(tmp_path):
    shaft = {f"C{k}": np.array([-0.02 - 0.004 * k, 0.03, 0.05]) for k in range(1, 5)}
    info = recording(
        dict(T3=np.ones(3), Fz=np.ones(3)) | shaft, kind=["eeg"] * 2 + ["seeg"] * 4
    )
    new = read_recording(stored(tmp_path, info, ["T3", "Fz"]), "biosemi64")
    theirs = mne.create_info(["T7", "Fz"], 1.0, "eeg").set_montage("biosemi64")
    expected = stacked(eeg_of(theirs) | shaft)
    assert_allclose([ch["loc"][:3] for ch in new["chs"]], expected, atol=1e-7)
