"""From a T1 to a subject that MNE accepts, and the images that are refused."""

from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from matplotlib import pyplot
from nibabel.affines import apply_affine, from_matvec
from nibabel.processing import resample_from_to
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._images.grids import CONFORMED
from mne_calderon._segmentation.template import read_template

from ..benchmarks.anatomy import cap
from ..scans import dice, scan_of
from ..volumes import write_subject

# From MNI space to the scanner's, in millimetres: a smaller head, which nods.
PLACE = from_matvec(
    0.93 * Rotation.from_rotvec([0.2, 0.05, -0.1]).as_matrix(), [9, 25, -14]
)
AFFINE = PLACE @ np.diag([1e3] * 3 + [1]) @ CONFORMED


@pytest.fixture(scope="module")
def t1():
    image = nibabel.Nifti1Image(700 * scan_of(read_template()), AFFINE)
    return image.as_reoriented([[1, -1], [2, 1], [0, -1]])


@pytest.fixture(scope="module")
def subjects_dir(t1, tmp_path_factory):
    folder = tmp_path_factory.mktemp("t1") / "subjects"
    mc.make_subject("s", t1, folder)
    return folder


def test_a_drawn_head_is_found_in_scanner_ras(subjects_dir):
    labels = nibabel.load(subjects_dir / "s/mri/head_tissues.mgz")
    assert nibabel.aff2axcodes(labels.affine) == ("L", "I", "A")
    truth = read_template().labels[::2, ::2, ::2]
    grid = truth.shape, AFFINE @ np.diag([2, 2, 2, 1])
    found = np.asarray(resample_from_to(labels, grid, order=0).dataobj)
    for tissues in [1], [2], [7, 8], [5]:
        overlap = dice(*(np.isin(own[..., 64:], tissues) for own in (found, truth)))
        assert overlap > 0.9


@pytest.mark.slow
def test_the_order_of_the_voxels_changes_no_label(subjects_dir, t1):
    first = nibabel.load(subjects_dir / "s/mri/head_tissues.mgz")
    second = mc.segment_mri(nibabel.as_closest_canonical(t1))
    second = resample_from_to(second, first, order=0)
    assert np.mean(np.asarray(first.dataobj) != np.asarray(second.dataobj)) < 1e-5


def test_mni_coordinates(subjects_dir):
    header = nibabel.load(subjects_dir / "s/mri/T1.mgz").header
    to_mri = header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras()) @ PLACE
    theirs, _ = mne.io.read_fiducials(
        Path(mne.__file__).parent / "data/fsaverage/fsaverage-fiducials.fif"
    )
    ours = mne.coreg.get_mni_fiducials("s", subjects_dir)
    for a, b in zip(ours, theirs, strict=True):
        assert np.linalg.norm(1e3 * a["r"] - apply_affine(to_mri, 1e3 * b["r"])) < 5


@pytest.mark.filterwarnings("ignore:__array__ implementation")  # MNE's use of nibabel
def test_mne_uses_the_folder(subjects_dir):
    info = mne.create_info(["Cz", "Fz", "Oz", "T7", "T8"], 100, "eeg")
    info.set_montage(mne.channels.make_standard_montage("easycap-M1"))
    fit = mne.coreg.Coregistration(info, "s", subjects_dir).fit_fiducials().fit_icp(3)
    assert fit.compute_dig_mri_distances().max() < 0.02
    assert len(mne.make_bem_model("s", 3, subjects_dir=subjects_dir)) == 3
    figure = mne.viz.plot_bem("s", subjects_dir, slices=[128], show=False)
    assert len(figure.axes[0].collections) == 3
    pyplot.close(figure)


def test_the_picture_outlines_each_tissue(subjects_dir, t1):
    figure = mc.plot_segmentation(subjects_dir / "s/mri/head_tissues.mgz", t1)
    assert len(figure.axes) == 15
    assert min(len(axes.collections) for axes in figure.axes) >= 5
    pyplot.close(figure)


def test_nothing_is_replaced_unasked(subjects_dir, t1, tmp_path):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mc.make_subject("s", t1, subjects_dir)
    write_subject(tmp_path)
    with pytest.raises(FileExistsError, match="subject of FreeSurfer"):
        mc.make_subject("ball", t1, tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="plain name"):
        mc.make_subject("a/b", t1, tmp_path)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda a: np.stack([a, a], axis=3), "4-D series"),
        (lambda a: a * 0, "blank"),
        (lambda a: a - 1024, "Hounsfield"),
        (lambda a: a[:, :, 60:70], "cannot be a whole human head"),
    ],
)
def test_images_that_are_refused_at_once(t1, change, message, tmp_path):
    small = t1.slicer[::2, ::2, ::2]
    image = nibabel.Nifti1Image(change(np.asarray(small.dataobj)), small.affine)
    with pytest.raises(mc.HeadModelError, match=message):
        mc.make_subject("s", image, tmp_path)
    assert not any(tmp_path.iterdir())


def test_an_unusable_t1_is_passed_over_with_a_warning(tmp_path):
    write_subject(tmp_path)
    with pytest.warns(RuntimeWarning, match=r"from the shells .* not from mri/T1\.mgz"):
        labels = mc.segment_subject("ball", tmp_path)
    assert set(np.unique(labels.dataobj)) == {0, 1, 2, 3, 4, 5}
    with pytest.raises(mc.HeadModelError, match="whole human head"):
        mc.segment_subject("ball", tmp_path, skull="mri")
    (tmp_path / "ball/mri/T1.mgz").unlink()
    assert np.array_equal(mc.segment_subject("ball", tmp_path).dataobj, labels.dataobj)
    with pytest.raises(FileNotFoundError, match=r"lacks mri/T1\.mgz"):
        mc.make_bem_surfaces("ball", tmp_path, overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "brightness, fat, message",
    [
        ((0, 1, 0.65, 0.2, 0, 0, 0, 0, 0), 0, "skull-stripped"),
        ((0, 0.35, 0.55, 1.3, 0, 0.3, 0, 0.05, 0.3), 0.8, "T2"),
        ((0, 0.41, 0.42, 0.4, 0, 0.42, 0, 1, 0.6), 0.36, "CT"),
    ],
)
def test_other_contrasts_are_refused(brightness, fat, message):
    image = nibabel.Nifti1Image(scan_of(read_template(), brightness, fat), AFFINE)
    with pytest.raises(mc.HeadModelError, match=message):
        mc.segment_mri(image)


@pytest.mark.slow
def test_one_command_from_a_real_t1_to_a_forward(data, tmp_path, monkeypatch):
    """The patient's own watershed scalp is the truth that the electrodes come from."""
    monkeypatch.chdir(tmp_path)
    trans = mne.read_trans(data / "patient/patient-trans.fif")
    assert trans["to"] == mne.io.constants.FIFF.FIFFV_COORD_MRI
    scalp = 1e-3 * mne.read_surface(data / "patient/bem/outer_skin.surf")[0]
    points = apply_affine(np.linalg.inv(trans["trans"]), cap(scalp, 40)[:24])
    skin = apply_affine(np.linalg.inv(trans["trans"]), scalp)
    rays = skin / np.linalg.norm(skin, axis=1, keepdims=True)
    lpa, nasion, rpa = (
        ray * np.max(skin[rays @ ray > 0.995] @ ray)
        for ray in np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
    )
    info = mne.create_info(24, 100, "eeg")
    places = dict(zip(info.ch_names, points, strict=True))
    info.set_montage(
        mne.channels.make_dig_montage(places, nasion, lpa, rpa, coord_frame="head")
    )
    mne.io.write_info("a-info.fif", info)
    line = f"forward --t1 {data}/patient/mri/T1.mgz --info a-info.fif --out a-fwd.fif"
    assert main([*line.split(), "--tol", "0.01"]) == 0
    fwd = mne.read_forward_solution("a-fwd.fif")
    assert fwd["nsource"] == pytest.approx(1000 / 0.125, rel=0.25)  # a litre of brain
    back = apply_affine(np.linalg.inv(fwd["mri_head_t"]["trans"]), points)
    assert (
        np.linalg.norm(back - apply_affine(trans["trans"], points), axis=1).max()
        < 0.012
    )


@pytest.mark.slow
def test_the_head_command(t1, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nibabel.save(t1, "anat.nii")
    assert main(["head", "--t1", "anat.nii", "--precision", "0.003"]) == 0
    assert len(mc.read_head_model("anat-head.h5").names) == 5
    assert (tmp_path / "anat-head.png").read_bytes().startswith(b"\x89PNG")
