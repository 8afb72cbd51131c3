"""How a command places its sensors with no trans, and the trans that it writes."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, invert_transform
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._job.inputs import read_recording
from mne_calderon._job.options import make_job
from mne_calderon._job.sensors import check_sensors, sensors_of
from mne_calderon._segmentation.subject_folder import Subject
from mne_calderon._sensors.digitisation import eeg_of, fiducials_of, stacked

from ..digitised import (
    CAPS,
    FROM_MNI,
    MM,
    digitise,
    error_of,
    other_scalp,
    placed,
    recording,
    shells_head,
    write_scalp,
)
from ..recordings import write_edf

SHAFT = {
    f"LA{k}": np.array([-0.02 - 0.004 * k, -0.01, 0.01]) for k in range(1, 7)
}  # in MNI


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    return Subject(write_scalp(tmp_path_factory.mktemp("subjects")))


def located(info, subject, **options):
    job = make_job(dict(out=Path("a-fwd.fif"), **options))
    check_sensors(job, info)
    return sensors_of(job, info, subject)


def test_a_builtin_montage_is_laid_on_the_scalp(subject, tmp_path):
    info = read_recording(write_edf(tmp_path / "a.edf", CAPS[19]), "biosemi64")
    for own, where in (subject, ("s", subject.folder.parent)), (None, ("fsaverage",)):
        ours, theirs = (
            located(info, own),
            mc.place_cap(mne.create_info(CAPS[19], 1.0, "eeg"), *where),
        )
        assert_allclose(stacked(eeg_of(ours[0])), stacked(eeg_of(theirs[0])), atol=1e-6)
        assert ours[1] == theirs[1]


@pytest.mark.filterwarnings("ignore:.* from the outer surface")  # the stray points
def test_contacts_typed_eeg_do_not_pull_the_fit(subject):
    info, true = digitise(other_scalp(), 64, 0)
    to_head = invert_transform(true)["trans"] @ FROM_MNI
    shaft = {name: apply_trans(to_head, point) for name, point in SHAFT.items()}
    both = recording(eeg_of(info) | shaft, fiducials_of(info))
    both, trans = located(both, subject, ieeg=True)
    assert error_of(trans, located(info, subject)[1]) < 0.2
    assert (
        placed(both, trans, shells_head(), ieeg=True).types[-6:].tolist()
        == ["seeg"] * 6
    )


@pytest.mark.parametrize(
    "space, to_mri", [("ScanRAS", np.eye(4)), ("MNI305", FROM_MNI)]
)
def test_an_edfs_contacts_in_an_mris_space(subject, tmp_path, space, to_mri):
    rows = ("\t".join([name, *map(str, point / MM)]) for name, point in SHAFT.items())
    (path := tmp_path / "sub-s_electrodes.tsv").write_text(
        "\n".join(["name\tx\ty\tz", *rows])
    )
    fields = dict(iEEGCoordinateSystem=space, iEEGCoordinateUnits="mm")
    (tmp_path / "sub-s_coordsystem.json").write_text(json.dumps(fields))
    info = read_recording(write_edf(tmp_path / "a.edf", list(SHAFT)), path)
    channels = placed(*located(info, subject, ieeg=True), shells_head(), ieeg=True)
    assert set(channels.types) == {"seeg"}
    assert_allclose(
        channels.sensors.electrodes.points,
        apply_trans(to_mri, stacked(SHAFT)),
        atol=1e-6,
    )


@pytest.mark.slow
def test_the_command_on_the_template_with_no_trans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "a.edf", ["Fz", "Cz", "Oz"])
    line = (
        "forward --info a.edf --montage biosemi64 --bem fsaverage --tissues 3 --src 30"
    )
    assert main([*line.split(), "--precision", "0.003", "--out", "a-fwd.fif"]) == 0
    fwd, trans = mne.read_forward_solution("a-fwd.fif"), mne.read_trans("a-trans.fif")
    cz = apply_trans(trans, fwd["info"]["chs"][1]["loc"][:3])
    assert_allclose(cz[:2], [0, -0.022], atol=3 * MM)
