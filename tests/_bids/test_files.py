"""Which recordings a BIDS folder has, and which files and anatomy go with each."""

from pathlib import Path

import pytest

from mne_calderon._bids.rows import Selection, make_rows, select_recordings
from mne_calderon._commands import main

from ..bids_folders import update_json

MARKS = dict(LPA=[1, 2, 3], Nasion=[4, 5, 6], RPA=[7, 8, 9])
FREESURFER = "mri/T1.mgz mri/aseg.mgz surf/lh.white surf/rh.white surf/lh.sphere"
FREESURFER += " surf/rh.sphere"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names, under="study"):
    for path in (Path(under, name) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("{}")


def rows(selection=None, **options):
    root, out = Path("study").absolute(), Path("out").absolute()
    (out / "subjects").mkdir(parents=True, exist_ok=True)
    found = select_recordings(root, selection or Selection(), options)
    return {row.recording: row for row in make_rows(found, out, options)}


def test_only_recordings_of_heads_are_rows():
    touch(
        *(f"sub-01/eeg/sub-01_task-a_eeg.{e}" for e in ["vhdr", "vmrk", "eeg", "json"]),
        "sub-01/eeg/._sub-01_task-b_eeg.edf",
        *(f"sub-02/meg/sub-02_task-a_split-0{k}_meg.fif" for k in (1, 2)),
        "sub-02/meg/sub-02_task-a_split-01_meg.json",
        "sub-02/meg/sub-02_task-b_meg.ds/data.meg4",
        "sub-02/meg/sub-02_task-noise_meg.fif",
        "sub-02/meg/sub-02_acq-crosstalk_meg.fif",
        "sub-02/meg/sub-02_acq-calibration_meg.dat",
        "sub-03/ses-x/ieeg/sub-03_ses-x_task-a_run-1_ieeg.EDF",
        "sub-03/ses-x/ieeg/sub-03_ses-x_task-a_ieeg.json",
        "sub-03/ses-x/ieeg/sub-03_ses-x_task-lost_ieeg.json",
        "sub-emptyroom/ses-1/meg/sub-emptyroom_ses-1_task-noise_meg.fif",
        "derivatives/other/sub-01/eeg/sub-01_task-a_proc-clean_eeg.edf",
    )
    found = rows()
    assert "missing" in found.pop("sub-03_ses-x_task-lost_ieeg").fault
    assert [(row.job.info.name, row.job.out.name) for row in found.values()] == [
        ("sub-01_task-a_eeg.vhdr", "sub-01_task-a_fwd.fif.gz"),
        ("sub-02_task-a_split-01_meg.fif", "sub-02_task-a_fwd.fif.gz"),
        ("sub-02_task-b_meg.ds", "sub-02_task-b_fwd.fif.gz"),
        ("sub-03_ses-x_task-a_run-1_ieeg.EDF", "sub-03_ses-x_task-a_run-1_fwd.h5"),
    ]
    assert list(rows(Selection(["02"], task=["b"]))) == ["sub-02_task-b_meg"]
    assert not any(name.endswith("_meg") for name in rows(meg=False))


def test_sidecars_are_inherited():
    touch(
        *(f"sub-01/eeg/sub-01_task-a_run-0{k}_eeg.edf" for k in (1, 2)),
        "task-a_channels.tsv",
        "task-b_channels.tsv",
        "sub-01/eeg/sub-01_task-a_run-2_channels.tsv",
        *(f"sub-01/eeg/sub-01_space-{s}_electrodes.tsv" for s in ("CapTrak", "MNI305")),
        "sub-01/eeg/sub-01_space-CapTrak_coordsystem.json",
        "space-MNI305_coordsystem.json",
    )
    update_json(Path("study/eeg.json"), CapManufacturer="A", Manufacturer="B")
    update_json(Path("study/sub-01/sub-01_run-2_eeg.json"), CapManufacturer="C")
    first, second = (row.job.sidecars for row in rows().values())
    assert (first.cap, first.channels.name) == ("A | B", "task-a_channels.tsv")
    assert (second.cap, "run-2" in second.channels.name) == ("C | B", True)
    assert [file.coordsystem.name for file in first.electrodes] == [
        "sub-01_space-CapTrak_coordsystem.json",
        "space-MNI305_coordsystem.json",
    ]


def test_each_recording_gets_its_own_t1():
    anat = "sub-01/ses-{0}/anat/sub-01_ses-{0}{1}_T1w.{2}".format
    touch(
        *(f"sub-01/ses-{s}/eeg/sub-01_ses-{s}_task-a_eeg.edf" for s in "abc"),
        "sub-01/ses-c/ieeg/sub-01_ses-c_task-a_ieeg.edf",
        "sub-01/ses-c/ieeg/sub-01_ses-c_electrodes.tsv",
        *(anat("a", own, "nii.gz") for own in ("_ce-gd", "_part-phase", "_run-1")),
        *(anat("b", own, "nii") for own in ("_run-1", "_run-2")),
    )
    shifted = {f"{name}_ses-c": [0, *voxel[1:]] for name, voxel in MARKS.items()}
    update_json(
        Path("study", anat("b", "_run-2", "json")),
        AnatomicalLandmarkCoordinates=MARKS | shifted | dict(AC=[1, 1, 1]),
    )
    update_json(
        Path("study/sub-01/ses-c/ieeg/sub-01_ses-c_coordsystem.json"),
        IntendedFor="bids::" + anat("a", "_ce-gd", "nii.gz"),
    )
    a, b, c, implanted = (row.job for row in rows().values())
    assert [(job.subject, job.t1.name) for job in (a, b, c, implanted)] == [
        ("sub-01_ses-a", "sub-01_ses-a_run-1_T1w.nii.gz"),
        *2 * [("sub-01", "sub-01_ses-b_run-2_T1w.nii")],
        ("sub-01_ses-a_ce-gd_T1w", "sub-01_ses-a_ce-gd_T1w.nii.gz"),
    ]
    assert [job.sidecars.landmarks[0].nas for job in (b, c)] == [(4, 5, 6), (0, 5, 6)]
    assert implanted.sidecars.electrodes[0].is_on_scan
    assert not implanted.sidecars.has_other_scans


@pytest.mark.parametrize("voxel", [[1, 2], [1, None, 3], [1, "n/a", 3]])
def test_a_damaged_landmark_is_named(voxel):
    touch("sub-01/eeg/sub-01_task-a_eeg.edf", "sub-01/anat/sub-01_T1w.nii")
    sidecar = Path("study/sub-01/anat/sub-01_T1w.json")
    update_json(sidecar, AnatomicalLandmarkCoordinates=MARKS | dict(LPA=voxel))
    (row,) = rows().values()
    assert sidecar.name in row.fault and "three numbers" in row.fault


@pytest.mark.parametrize(
    "folder", ["freesurfer/subjects/sub-01", "freesurfer-7.4/01", "fastsurfer/sub-01"]
)
def test_freesurfers_subject_is_taken_if_it_is_whole(folder):
    touch("sub-01/eeg/sub-01_task-a_eeg.edf", "sub-01/anat/sub-01_T1w.nii")
    folder = Path("study/derivatives", folder)
    touch(*FREESURFER.split()[:2], under=folder)
    (row,) = rows().values()
    assert row.job.t1
    touch(*FREESURFER.split(), under=folder)
    for _ in range(2):
        (row,) = rows().values()
        assert (row.job.t1, row.job.subject) == (None, folder.name)
        assert (row.job.subjects_dir / folder.name).resolve() == folder.resolve()
    assert row.job.out.name == "sub-01_task-a_fwd.fif"


def test_the_template_has_a_cortex_if_fsaverage_is_there():
    touch("sub-01/eeg/sub-01_task-a_eeg.edf")
    touch(*FREESURFER.split(), under="study/derivatives/freesurfer/fsaverage")
    (row,) = rows().values()
    assert (row.subject, row.job.src) == ("fsaverage", "oct6")


def test_a_t1_that_was_not_fetched_is_not_replaced_by_the_template(capsys):
    touch("sub-01/eeg/sub-01_task-a_eeg.edf", "sub-01/anat/sub-01_T1w.json")
    Path("study/sub-01/anat/sub-01_T1w.nii.gz").symlink_to("../../.git/annex/1")
    assert main(["bids", "study", "out"]) == 1
    assert "datalad get" in Path("out/summary.csv").read_text("utf-8")


@pytest.mark.parametrize(
    "words, message",
    [
        ("study/sub-01 out", "is not a BIDS folder"),
        ("study study", "holds another dataset"),
        ("study other", "holds another dataset"),
        ("study out --participant-label sub-01 1", "has no sub-1, but sub-01, sub-02"),
        ("study out --task b", "has the task b. They have: a"),
        ("study out --no-eeg", "no EEG, MEG or iEEG recording to compute"),
        ("study out --trans a-trans.fif", "cannot be that of every participant"),
    ],
)
def test_a_mistake_writes_nothing(words, message, capsys):
    touch(*(f"sub-0{k}/eeg/sub-0{k}_task-a_eeg.edf" for k in (1, 2)))
    touch("dataset_description.json", under="other")
    before = set(Path().rglob("*"))
    assert main(["bids", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert set(Path().rglob("*")) == before
