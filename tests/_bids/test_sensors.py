"""The sensors of a folder that mne-bids wrote lie where they were."""

import shutil
import struct

import mne
import mne_bids
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans, invert_transform, rotation, translation
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._bids.rows import Selection, make_rows, select_recordings
from mne_calderon._job import landmarks
from mne_calderon._job.sensors import check_sensors, sensors_of
from mne_calderon._job.sidecars import read_described
from mne_calderon._job.subjects import located_subject
from mne_calderon._sensors.digitisation import eeg_of, fiducials_of, stacked

from ..bids_folders import contacts, update_json, write_recording, write_t1
from ..digitised import (
    CAPS,
    FROM_MNI,
    MM,
    digitise,
    error_of,
    other_scalp,
    placed,
    shells_head,
    write_scalp,
)
from ..recordings import point_info

# Neither the scan's voxels nor the scanner's frame are those of the subject.
TO_SCANNER = translation(4, -9, 17) @ rotation(0.1, -0.05, 0.08)
SHAFT = np.array([[-0.02 - 0.004 * k, -0.01, 0.01] for k in range(6)])


def job_of(root, **options):
    found = select_recordings(root, Selection(), options)
    (row,) = make_rows(found, root / "out", options)
    assert row.job, row.fault
    return row.job


def located(root, **options):
    info = read_described(job := job_of(root, **options))
    check_sensors(job, info)
    return sensors_of(job, info, located_subject(job))


@pytest.fixture
def scan(tmp_path):
    """Give sub-01 a scalp in the results' folder, and return a scan of it."""
    folder = write_scalp(tmp_path / "out/subjects", name="sub-01")
    t1 = nibabel.load(folder / "mri/T1.mgz")
    t1 = nibabel.MGHImage(np.asarray(t1.dataobj), TO_SCANNER @ t1.affine)
    t1.to_filename(folder / "mri/T1.mgz")
    xfm = other_scalp().to_mni[:3] * [1, 1, 1, 1e3] @ np.linalg.inv(TO_SCANNER)
    rows = "\n".join(" ".join(map(str, row)) for row in xfm)
    text = f"MNI Transform File\nLinear_Transform =\n{rows};\n"
    (folder / "mri/transforms/talairach.xfm").write_text(text)
    affine = translation(90, -80, -70) @ np.diag([-1.2, 0.9, 1.1, 1])
    return nibabel.Nifti1Image(np.ones((4, 4, 4), "u1"), affine)


def in_voxels(points, scan):
    voxels = apply_affine(np.linalg.inv(scan.affine) @ TO_SCANNER, points / MM)
    marks = dict(zip(("lpa", "nasion", "rpa"), voxels, strict=True))
    return mne.channels.make_dig_montage(**marks, coord_frame="mri_voxel")


def with_eog(info):
    raw = mne.io.RawArray(np.zeros((len(info["chs"]), 1)), info)
    eog = mne.io.RawArray([[0]], mne.create_info(["Eye"], info["sfreq"], "eog"))
    return raw.add_channels([eog], force_update_info=True).info


@pytest.mark.parametrize("kind", ["BrainVision", "EDF"])
def test_a_digitised_cap_with_a_stored_coregistration(tmp_path, scan, kind):
    info, true = digitise(other_scalp(), 19, 0)
    write_recording(tmp_path, with_eog(info), bads=["Cz"], format=kind)
    marks = mne_bids.get_anat_landmarks(
        scan, info, true, "sub-01", tmp_path / "out/subjects"
    )
    write_t1(tmp_path, scan, landmarks=marks)
    found, trans = located(tmp_path)
    assert (list(eeg_of(found)), found["bads"]) == (CAPS[19], ["Cz"])
    assert_allclose(stacked(eeg_of(found)), stacked(eeg_of(info)), atol=1e-6)
    assert error_of(trans, true) < 0.01


@pytest.mark.filterwarnings("ignore:The points do not fix")
def test_landmarks_that_were_marked_steady_the_fit(tmp_path, scan):
    info, true = digitise(other_scalp(), "shape", 1)
    meg = point_info(mag=[[0, 0, 0.15]])
    with meg._unlock():
        meg["dig"] = info["dig"]
    write_recording(tmp_path, meg, datatype="meg")
    marks = apply_trans(true, fiducials_of(info)) + MM * np.diag([2, -2, 2])
    write_t1(tmp_path, scan, landmarks=in_voxels(marks, scan))
    named = dict(zip(("lpa", "nasion", "rpa"), marks, strict=True))
    expected = mc.coregister(info, "sub-01", tmp_path / "out/subjects", fiducials=named)
    assert error_of(located(tmp_path)[1], expected) < 0.01
    write_t1(tmp_path, scan, landmarks=in_voxels(marks[::-1], scan))
    with pytest.warns(RuntimeWarning, match="are not used.*left and right"):
        assert error_of(located(tmp_path)[1], true) < 3


@pytest.mark.parametrize(
    "montage, is_set, cap",
    [
        ("biosemi32", False, {}),
        ("biosemi32", True, {}),
        ("biosemi128", False, dict(Manufacturer="BioSemi")),
        ("GSN-HydroCel-129", False, dict(CapManufacturersModelName="HydroCel GSN 128")),
        ("easycap-M10", False, dict(CapManufacturersModelName="EASYCAP M10")),
    ],
)
def test_a_cap_that_was_not_digitised(tmp_path, montage, is_set, cap):
    bare = mne.create_info(
        mne.channels.make_standard_montage(montage).ch_names, 10, "eeg"
    )
    path = write_recording(
        tmp_path, bare.copy().set_montage(montage if is_set else None)
    )
    if cap:
        with pytest.raises(ValueError, match="Name the cap with the option montage"):
            located(tmp_path)
        assert eeg_of(located(tmp_path, montage=montage)[0])
        update_json(path.with_suffix(".json"), **cap)
    found, trans = located(tmp_path)
    expected = mc.place_cap(bare, "fsaverage", montage=montage)
    assert_allclose(stacked(eeg_of(found)), stacked(eeg_of(expected[0])), atol=1e-5)
    assert trans == expected[1]


def contacts_in_mri(root):
    channels = placed(*located(root), shells_head(), ieeg=True)
    assert set(channels.types) == {"seeg"}
    return channels.sensors.electrodes.points


def test_contacts_in_each_space(tmp_path, scan):
    write_t1(tmp_path, scan)
    info, montage = contacts(apply_affine(np.linalg.inv(FROM_MNI), SHAFT), "mni_tal")
    path = write_recording(
        tmp_path, info, "01", "ieeg", montage=montage, space="fsaverage"
    )
    with pytest.warns(RuntimeWarning, match="from a template's space"):
        assert_allclose(contacts_in_mri(tmp_path), SHAFT, atol=1e-5)

    info, montage = contacts(apply_affine(TO_SCANNER, SHAFT / MM) * MM)
    write_recording(tmp_path / "b", info, "01", "ieeg", montage=montage)
    for other in tmp_path.glob("b/sub-01/ieeg/*ACPC_[ec][lo]*"):
        shutil.copy(other, path.parent)
    assert len(job_of(tmp_path).sidecars.electrodes) == 2
    assert_allclose(contacts_in_mri(tmp_path), SHAFT, atol=1e-5)

    for other in path.parent.glob("*fsaverage_[ec][lo]*"):
        other.unlink()
    (sidecar,) = path.parent.glob("*coordsystem.json")
    update_json(sidecar, iEEGCoordinateSystem="Other")
    with pytest.raises(ValueError, match="Nothing leads from the coordinates"):
        located(tmp_path)
    update_json(sidecar, IntendedFor="bids::sub-01/anat/sub-01_T1w.nii.gz")
    assert_allclose(contacts_in_mri(tmp_path), SHAFT, atol=1e-5)
    write_t1(tmp_path, scan, acquisition="later")
    update_json(sidecar, iEEGCoordinateSystem="ScanRAS", IntendedFor="n/a")
    with pytest.warns(RuntimeWarning, match="there are other T1s"):
        located(tmp_path)


def test_contacts_with_no_positions(tmp_path):
    write_recording(tmp_path, contacts(SHAFT)[0], datatype="ieeg")
    with pytest.raises(ValueError, match=r"No electrodes\.tsv gives the positions"):
        located(tmp_path)


def test_an_meg_goes_on_without_its_unplaced_eeg(tmp_path):
    info = point_info(mag=[[0, 0, 0.15]], eeg=np.full((2, 3), np.nan))
    write_recording(tmp_path, info, datatype="meg")
    with pytest.warns(RuntimeWarning, match="with no position are left out"):
        assert read_described(job_of(tmp_path))["ch_names"] == ["mag0"]


@pytest.mark.slow
def test_a_scan_that_freesurfer_did_not_see(data, tmp_path):
    t1 = nibabel.load(data / "patient/mri/T1.mgz")
    shutil.copytree(data / "patient", tmp_path / "derivatives/freesurfer/sub-01")
    info, montage = contacts(SHAFT)
    write_recording(tmp_path, info, datatype="ieeg", montage=montage)
    for shift, is_same in (0, True), (8, False):
        moved = translation(0, shift, shift) @ t1.affine
        write_t1(tmp_path, nibabel.Nifti1Image(np.asarray(t1.dataobj), moved))
        job = job_of(tmp_path)
        fault = landmarks._fault_of_scan(job, located_subject(job))
        assert not fault if is_same else "made from another scan" in fault


@pytest.mark.slow
def test_a_kit_recording_is_read_with_its_markers(data, tmp_path):
    fiducials = [[0, 95, 0], [-75, 0, 0], [75, 0, 0]]
    coils = np.array(
        [[-70, 9, 5], [70, 9, 5], [0, 90, 40], [-35, 80, 45], [35, 80, 50]]
    )
    np.savetxt(tmp_path / "elp.txt", [*fiducials, *coils])
    np.savetxt(tmp_path / "hsp.txt", 1.1 * coils)
    # The table of a marker file's parts, and then the part with the coils, x forward.
    to_device = translation(0.002, 0.01, -0.03) @ rotation(0.1, 0, 0.05)
    marks = apply_trans(to_device, MM * coils)[:, [1, 0, 2]] * [1, -1, 1]
    content = (
        13 * struct.pack("<4i", 208, 0, 13, 13) + bytes(260) + struct.pack("<i", 5)
    )
    content += b"".join(struct.pack("<4i6d", 0, 0, 0, 1, 0, 0, 0, *p) for p in marks)
    (tmp_path / "a.mrk").write_bytes(content)
    files = (tmp_path / name for name in ("a.mrk", "elp.txt", "hsp.txt"))
    raw = mne.io.read_raw_kit(data / "sensors/kit.sqd", *files)
    path = mne_bids.BIDSPath("01", task="a", run=1, root=tmp_path / "b", datatype="meg")
    mne_bids.write_raw_bids(raw, path, verbose="error")
    found = read_described(job_of(tmp_path / "b", eeg=False))
    assert_allclose(
        invert_transform(found["dev_head_t"])["trans"], to_device, atol=1e-6
    )
