"""A subject's folder: no edit is lost, and nothing stale is used."""

import errno
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_calderon as mc
from mne_calderon._images.files import read_labels
from mne_calderon._segmentation import new_subject, subject_head
from mne_calderon._segmentation.tissues import Segmentation

from ..small_subjects import (
    BALLS_ARE_UNUSUAL,
    LABELS,
    edit,
    first_release,
    segment_by_brightness,
    voxels_of,
    write_scan,
)
from ..volumes import write_subject

pytestmark = BALLS_ARE_UNUSUAL
TOP_OF_SKULL = np.array([[0, 0, 0.026]])


@pytest.fixture
def segmented(monkeypatch):
    return segment_by_brightness(monkeypatch)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    with pytest.MonkeyPatch.context() as patch:
        segment_by_brightness(patch)
        mc.make_subject("s", write_scan(folder / "scan.nii.gz"), folder)
    return folder


@pytest.fixture
def subject(made, tmp_path, segmented):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    return tmp_path / "s"


@pytest.fixture(params=["recorded", "first release"])
def any_subject(request, tmp_path, segmented):
    if request.param == "recorded":
        return request.getfixturevalue("subject")
    return first_release(tmp_path)[1].rename(tmp_path / "s")


def labels_of(subject):
    return Segmentation(*read_labels(mc.segment_subject("s", subject.parent))[:2])


def test_overwrite_keeps_the_edits_of_the_same_scan(any_subject, tmp_path, segmented):
    edited = edit(any_subject)
    resaved = nibabel.as_closest_canonical(nibabel.load(tmp_path / "scan.nii.gz"))
    with pytest.warns(RuntimeWarning, match="kept as it is.*head_tissues"):
        mc.make_subject("s", resaved, tmp_path, overwrite=True)
    assert_array_equal(voxels_of(any_subject / LABELS), edited)
    assert labels_of(any_subject).at(TOP_OF_SKULL) == 5
    assert segmented.pop() == any_subject / "mri/T1.mgz"  # for the cortex alone

    (any_subject / LABELS).unlink()  # as the warning advises
    with mne.use_log_level("error"):
        mc.make_subject("s", resaved, tmp_path, overwrite=True)
    assert len(segmented) == 1


def test_overwrite_with_another_scan_keeps_a_copy_of_edits(any_subject, tmp_path):
    edited, other = edit(any_subject), write_scan(tmp_path / "other.nii", 1)
    with pytest.warns(RuntimeWarning, match="head_tissues.*kept in .*replaced-"):
        mc.make_subject("s", other, tmp_path, overwrite=True)
    (copy,) = any_subject.glob(f"replaced-*/{LABELS}")
    assert_array_equal(voxels_of(copy), edited)
    assert_array_equal(voxels_of(any_subject / "mri/T1.mgz"), voxels_of(other))


def test_an_unedited_subject_is_replaced_quietly(subject, tmp_path, segmented):
    mc.make_bem_surfaces("s", tmp_path, overwrite=True)  # which is no edit
    mc.make_subject("s", tmp_path / "scan.nii.gz", tmp_path, overwrite=True)
    assert len(segmented) == 1
    assert not list(subject.glob("replaced-*"))


def test_new_shells_keep_a_copy_of_edited_ones(subject, tmp_path):
    (subject / "bem/inner_skull.surf").write_bytes(b"edited")
    with pytest.warns(RuntimeWarning, match=r"replaced: bem/inner_skull\.surf\."):
        mc.make_bem_surfaces("s", tmp_path, overwrite=True)
    assert [p.read_bytes() for p in subject.glob("replaced-*/*/*")] == [b"edited"]


@pytest.mark.parametrize("change", ["person", "place", "operation"])
def test_a_replaced_t1_is_refused(any_subject, change, tmp_path):
    image = nibabel.load(write_scan(tmp_path / "b.nii", int(change == "person")))
    voxels, affine = np.asarray(image.dataobj).copy(), image.affine.copy()
    affine[0, 3] += 4 * (change == "place")
    if change == "operation":
        voxels[14:20, 14:20, 14:20] = 45
    nibabel.save(nibabel.MGHImage(voxels, affine), t1 := any_subject / "mri/T1.mgz")
    for skull in "auto", "bem":
        with pytest.raises(mc.HeadModelError, match=r"T1\.mgz has been replaced"):
            mc.segment_subject("s", tmp_path, skull=skull)
    if change == "person":
        with pytest.warns(RuntimeWarning, match=r"mri/T1\.mgz.*kept in"):
            mc.make_subject("s", t1, tmp_path, overwrite=True)
        assert_array_equal(
            voxels_of(any_subject / LABELS) == 1, abs(voxels - 110.0) < 5
        )


@pytest.mark.parametrize("theirs", [LABELS, "mri/aseg.mgz"])
def test_labels_of_another_person_are_refused(subject, theirs, tmp_path):
    other = nibabel.load(write_scan(tmp_path / "b.nii", 1))
    labels = voxels_of(subject / LABELS)
    white = abs(other.get_fdata() - 110) < 5
    labels = np.where(np.isin(labels, (1, 2)), 2 - white, labels).astype(np.uint8)
    if theirs != LABELS:
        labels = np.uint8([0, 2, 3, 0, 0, 0, 0, 0])[labels]
        (subject / LABELS).unlink()
    nibabel.save(nibabel.MGHImage(labels, other.affine), subject / theirs)
    with pytest.raises(mc.HeadModelError, match=f"not show the brain of {theirs}"):
        mc.segment_subject("s", tmp_path, skull="mri")


def test_a_t1_that_was_only_saved_again_is_the_same(any_subject):
    image = nibabel.load(t1 := any_subject / "mri/T1.mgz")
    nibabel.save(nibabel.MGHImage(image.get_fdata(dtype="f4"), image.affine), t1)
    assert labels_of(any_subject).at(TOP_OF_SKULL) == 7


def test_of_two_calls_at_once_one_is_refused(tmp_path, segmented, monkeypatch):
    scans = [write_scan(tmp_path / f"{k}.nii", k) for k in range(2)]
    segment, both = new_subject.segment_image, threading.Barrier(2)

    def segment_together(t1):
        try:
            both.wait(0.5)
        except threading.BrokenBarrierError:
            both.abort()
        return segment(t1)

    monkeypatch.setattr(new_subject, "segment_image", segment_together)
    with ThreadPoolExecutor(2) as pool:
        calls = [pool.submit(mc.make_subject, "s", scan, tmp_path) for scan in scans]
    errors = [call.exception() for call in calls]
    assert {type(error) for error in errors} == {type(None), FileExistsError}
    winner = scans[errors.index(None)]
    assert segmented == [winner]
    assert_array_equal(voxels_of(tmp_path / "s/mri/T1.mgz"), voxels_of(winner))


def test_a_run_that_is_cut_short_is_finished_by_the_next(
    tmp_path, segmented, monkeypatch
):
    scan, replace = write_scan(tmp_path / "scan.nii"), os.replace

    def stop_at_the_shells(draft, target):
        if Path(target).name == "outer_skull.surf":
            raise KeyboardInterrupt
        replace(draft, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", stop_at_the_shells)
        mc.make_subject("s", scan, tmp_path)
    (tmp_path / "s/mri/.writing-0123456789abcdef").mkdir()
    mc.make_subject("s", scan, tmp_path)
    assert (tmp_path / "s/bem/outer_skull.surf").is_file()
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("closed", ["", "s", "s/mri", "s/bem"])
def test_a_read_only_folder_fails_at_once(closed, tmp_path, segmented, monkeypatch):
    scan, mkdir = write_scan(tmp_path / "scan.nii"), os.mkdir
    (folder := tmp_path / closed).mkdir(parents=True, exist_ok=True)

    def refusing(path, *mode):  # permissions do not bind the administrator
        if Path(path).parent == folder:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        mkdir(path, *mode)

    monkeypatch.setattr(os, "mkdir", refusing)
    with pytest.raises(PermissionError) as caught:
        mc.make_subject("s", scan, tmp_path)
    assert not segmented
    assert "Cannot write" in str(caught.value)


@pytest.mark.parametrize("name", ["s", "s/mri", "s/mri/transforms"])
def test_a_file_in_a_folders_place_fails_at_once(name, tmp_path, segmented):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).touch()
    with pytest.raises(OSError) as caught:
        mc.make_subject("s", write_scan(tmp_path / "scan.nii"), tmp_path)
    assert not segmented
    assert "Move the file" in str(caught.value)


def test_a_folder_of_fastsurfer_is_used(subject, tmp_path, monkeypatch):
    head = Segmentation(*read_labels(subject / LABELS)[:2])
    found = type("Found", (), dict(segmentation=head, guessed=None))
    monkeypatch.setattr(subject_head, "segment_t1", lambda *_: found)
    (tmp_path / "fast/mri").mkdir(parents=True)
    shutil.copy(subject / "mri/T1.mgz", tmp_path / "fast/mri/orig.mgz")
    with pytest.raises(FileExistsError, match="Use it as it is"):
        mc.make_subject("fast", tmp_path / "scan.nii.gz", tmp_path)
    mc.make_bem_surfaces("fast", tmp_path)
    ours, theirs = (tmp_path / name / "bem/inner_skull.surf" for name in ("s", "fast"))
    assert_array_equal(mne.read_surface(ours)[0], mne.read_surface(theirs)[0])
    options = dict(sphere=0.03, subjects_dir=tmp_path, add_interpolator=False)
    assert mc.setup_volume_source_space("fast", 10, **options)[0]["type"] == "vol"


def test_a_folder_of_freesurfer_with_no_scan_is_not_sent_in_a_circle(tmp_path):
    (write_subject(tmp_path) / "mri/T1.mgz").unlink()
    with pytest.raises(FileExistsError, match=r"Copy its own mri/T1\.mgz"):
        mc.make_subject("ball", write_scan(tmp_path / "scan.nii"), tmp_path)
    with pytest.raises(FileNotFoundError, match="Copy it"):
        mc.make_bem_surfaces("ball", tmp_path, overwrite=True)


def test_a_record_of_a_later_release_is_not_misread(subject, tmp_path):
    (subject / "mne_calderon.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="later mne_calderon"):
        mc.make_subject("s", tmp_path / "scan.nii.gz", tmp_path, overwrite=True)


@pytest.mark.parametrize("order", ["RAS", "PIL"])
def test_a_t1_that_mne_would_turn_is_refused(subject, order, tmp_path):
    head = mc.make_head_from_labels(
        subject / LABELS, "simnibs", sources_in=[1, 2], precision=4e-3
    )
    image, codes = nibabel.load(subject / "mri/T1.mgz"), nibabel.orientations
    turn = codes.ornt_transform(codes.axcodes2ornt("LIA"), codes.axcodes2ornt(order))
    nibabel.save(image.as_reoriented(turn), subject / "mri/T1.mgz")
    with pytest.raises(mc.HeadModelError, match=f"in {order} order"):
        mc.segment_subject("s", tmp_path)
    with pytest.raises(mc.HeadModelError, match=f"in {order} order"):
        mc.setup_volume_source_space("s", bem=head, subjects_dir=tmp_path)
