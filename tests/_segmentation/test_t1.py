"""From a T1 to a subject that MNE accepts, and the images that are refused."""

from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from matplotlib import pyplot
from nibabel.affines import apply_affine, from_matvec
from nibabel.processing import resample_from_to
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import Surface
from mne_calderon._images.grids import CONFORMED
from mne_calderon._segmentation.cortex_atlas import cortex_atlas, icosahedron
from mne_calderon._segmentation.template import read_template
from mne_calderon._segmentation.tissues import CAVITY

from ..benchmarks.anatomy import cap
from ..cortices import SIDES, copy_fsaverage, n_crossing, surface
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


@pytest.fixture(scope="module")
def to_mri(subjects_dir):
    """From MNI space, in millimetres."""
    header = nibabel.load(subjects_dir / "s/mri/T1.mgz").header
    return header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras()) @ PLACE


def test_mni_coordinates(subjects_dir, to_mri):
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


def test_the_cortex_is_the_one_that_was_drawn(subjects_dir, to_mri):
    atlas = cortex_atlas()
    for k, side in enumerate(SIDES):
        is_cortex = atlas.regions[k, :10242] > 0
        truth = apply_affine(to_mri, atlas.white[k])
        white, pial = (
            surface(subjects_dir / "s", side, name).vertices[:10242][is_cortex]
            for name in ("white", "pial")
        )
        gaps = project(Surface(truth, icosahedron(5).triangles), white).distance
        assert gaps.mean() < 0.45
        assert np.median(np.linalg.norm(white - truth[is_cortex], axis=1)) < 3
        # The template's grey matter is thicker than fsaverage's, so it is the truth.
        middle = apply_affine(np.linalg.inv(to_mri), (white + pial) / 2)
        assert np.mean(read_template().at(1e-3 * middle) == 2) > 0.95
        assert np.median(np.linalg.norm(pial - white, axis=1)) > 2.5
    assert n_crossing(subjects_dir / "s") == 0
    *_, volume = mne.read_surface(subjects_dir / "s/surf/lh.pial", read_metadata=True)
    header = nibabel.load(subjects_dir / "s/mri/T1.mgz").header
    axes = [volume[name] for name in ("xras", "yras", "zras", "cras")]
    np.testing.assert_allclose(axes, [*header["Mdc"], header["Pxyz_c"]], atol=1e-3)


@pytest.mark.filterwarnings("ignore:__array__ implementation")
def test_mne_names_the_places(subjects_dir, to_mri):
    """The places are fsaverage's, from its ``aparc`` and its ``aseg.mgz``."""
    places = {
        "ctx-lh-precentral": [-37, -17, 52],
        "ctx-rh-superiortemporal": [57, -10, -3],
        "Left-Hippocampus": [-27, -22, -16],
        "Right-Putamen": [26, 2, -1],
        "Left-Cerebellum-Cortex": [-30, -65, -50],
    }
    points, n = 1e-3 * apply_affine(to_mri, list(places.values())), len(places)
    trans = mne.Transform("head", "mri")
    dipoles = mne.Dipole(
        np.arange(n), points, np.ones(n), np.eye(3)[[0] * n], np.ones(n)
    )
    montage = mne.channels.make_dig_montage(
        dict(zip(places, points, strict=True)), coord_frame="mri"
    )
    near, _ = mne.get_montage_volume_labels(montage, "s", subjects_dir, dist=3)
    assert all(name in near[name] for name in places)
    found = dipoles.to_volume_labels(trans, "s", subjects_dir=subjects_dir)
    assert found[2:] == list(places)[2:]

    labels = mne.read_labels_from_annot("s", subjects_dir=subjects_dir)
    assert len(labels) == 68
    (motor,) = (own for own in labels if own.name == "precentral-lh")
    mni = mne.vertex_to_mni(motor.vertices, 0, "s", subjects_dir)
    assert np.linalg.norm(mni - places["ctx-lh-precentral"], axis=1).min() < 3
    cortex = mne.read_label(subjects_dir / "s/label/lh.cortex.label")
    named = [own.vertices for own in labels if own.hemi == "lh"]
    assert np.array_equal(cortex.vertices, np.sort(np.concatenate(named)))


@pytest.mark.slow
@pytest.mark.parametrize("spacing", ["oct6", "ico4"])
def test_a_region_is_itself_on_fsaverage(subjects_dir, spacing, data):
    if not (subjects_dir / "fsaverage").exists():
        copy_fsaverage(data, subjects_dir)
    where = dict(subjects_dir=subjects_dir)
    src = mne.setup_source_space("s", spacing, add_dist="patch", **where)
    labels = mne.read_labels_from_annot("s", **where)
    theirs = mne.read_labels_from_annot("fsaverage", regexp="^(?!unknown)", **where)
    morphed = mne.morph_labels(labels, "fsaverage", **where)
    for a, b in zip(morphed, theirs, strict=True):
        assert len(np.setxor1d(a.vertices, b.vertices)) < 0.1 * len(b.vertices)

    k = [own.name for own in labels].index("superiortemporal-lh")
    stc = mne.labels_to_stc(labels, np.eye(68)[k], src=src, subject="s")
    stc = stc.expand([space["vertno"] for space in src])
    morph = mne.compute_source_morph(stc, smooth=5, **where)
    moved = morph.apply(stc)
    means = [moved.in_label(own).data.mean() for own in theirs]
    assert means[k] > 0.8
    assert np.delete(means, k).max() < 0.4

    deep = ["Left-Hippocampus", "Right-Thalamus-Proper"]
    src += mne.setup_volume_source_space("s", 5, "aseg.mgz", volume_label=deep, **where)
    values = np.concatenate(
        [np.full((s["nuse"], 1), n + 1.0) for n, s in enumerate(src)]
    )
    mixed = mne.MixedSourceEstimate(values, [s["vertno"] for s in src], 0, 1, "s")
    means = mne.extract_label_time_course(
        mixed, labels[:2], src, "mean", mri_resolution=False
    )
    np.testing.assert_allclose(means.ravel(), [1, 2, 3, 4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_renderer_draws_an_estimate(subjects_dir):
    pytest.importorskip("pyvistaqt")
    label = mne.read_labels_from_annot(
        "s", regexp="^precentral-lh", subjects_dir=subjects_dir
    )
    stc = mne.labels_to_stc(label, [1.0], subject="s")
    brain = stc.plot(
        subjects_dir=subjects_dir,
        colormap="Reds",
        clim=dict(kind="value", lims=[0.1, 0.5, 1]),
        smoothing_steps=1,
        colorbar=False,
        time_viewer=False,
    )
    red, green, _ = np.moveaxis(brain.screenshot().astype(int), -1, 0)
    brain.close()
    assert 0.03 < np.sum(red > green + 30) / np.sum(red > 10) < 0.15


def test_the_picture_outlines_each_tissue(subjects_dir, t1):
    figure = mc.plot_segmentation(subjects_dir / "s/mri/head_tissues.mgz", t1)
    assert len(figure.axes) == 15
    assert min(len(axes.collections) for axes in figure.axes) >= 7
    # The scan has another frame than the subject, and the surfaces are moved into it.
    axial = figure.axes[13].collections
    outline, white = (
        axial[1].get_paths()[0].vertices,
        np.vstack(axial[-2].get_segments()),
    )
    assert np.median(KDTree(outline).query(white)[0]) < 1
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
def test_a_stripped_and_standardised_scan_is_refused():
    head = read_template()
    voxels, brain = scan_of(head), head.mask(CAVITY)
    scores = brain * (voxels - voxels[brain].mean()) / voxels[brain].std()
    with pytest.raises(mc.HeadModelError, match="skull-stripped"):
        mc.segment_mri(nibabel.Nifti1Image(scores, AFFINE))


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
    assert fwd["nsource"] == 2 * 4098  # oct6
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
