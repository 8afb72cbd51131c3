"""Images and subjects that would give a wrong head: the right one, or a message."""

import shutil

import mne
import nibabel
import nibabel.processing
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._geometry.head import locate

from ..meshes import sphere
from ..volumes import SHELLS, TURNED, in_shells, painted, shell_image, write_subject

LESION, CENTRE = np.array([-9.0, 12, 3]), np.array([5.0, -12, 20])
LAYERS = {1: 0.33, 2: 1.79, 3: 0.01, 4: 0.43}


def make(image, conductivity=None, **options):
    options = {"sources_in": 1, "precision": 3e-3, **options}
    return mc.make_head_from_labels(
        image, conductivity or {1: 0.33, 2: 0.43}, **options
    )


def scanned(axes, kind=nibabel.Nifti1Image, shape=(30, 32, 34)):
    """Return a ball with a lesion, in 2 mm voxels around CENTRE."""
    affine = from_matvec(2 * axes, CENTRE - axes @ shape)
    points = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) - CENTRE
    labels = 2 * (np.linalg.norm(points, axis=-1) < 25) - (
        np.linalg.norm(points - LESION, axis=-1) < 6
    )
    return kind(labels.astype(np.uint8), affine)


def lesion_of(head):
    surface = head.surfaces[0]
    return 1e3 * np.average(surface.centroids, axis=0, weights=surface.areas)


@pytest.mark.parametrize("axes", [np.eye(3), np.eye(3)[[2, 0, 1]] * [1, -1, 1], TURNED])
def test_any_voxel_order_gets_the_conformed_frame(axes):
    assert lesion_of(make(scanned(axes, nibabel.MGHImage))) == pytest.approx(
        LESION, abs=0.5
    )
    head = make(scanned(np.eye(3)), t1=scanned(axes))
    assert lesion_of(head) == pytest.approx(LESION, abs=0.5)


def test_an_oblique_volume_of_freesurfer_keeps_mnes_frame():
    turn = Rotation.from_rotvec([0.3, 0, 0.1]).as_matrix()
    image = scanned(turn @ [[-1, 0, 0], [0, 0, 1], [0, -1, 0]], nibabel.MGHImage)
    voxel = ndimage.center_of_mass(np.asarray(image.dataobj) == 1)
    expected = apply_affine(image.header.get_vox2ras_tkr(), voxel)
    assert lesion_of(make(image)) == pytest.approx(expected, abs=0.3)


def _no_codes(image):
    image.set_sform(None, 0), image.set_qform(None, 0)
    return image


def _mirrored_qform(image):
    image.header.set_qform(np.diag([-1, 1, 1, 1]) @ image.affine, 1)
    return image


def _bad_unit(image):
    image.header["xyzt_units"] = 5
    return image


@pytest.mark.parametrize(
    "change, name, message",
    [
        (_no_codes, "a.nii", "left and right are a guess"),
        (
            lambda i: nibabel.AnalyzeImage(i.dataobj, i.affine),
            "a.img",
            "left and right",
        ),
        (_mirrored_qform, "a.nii", "qform and the sform of a.nii disagree"),
        (_bad_unit, "a.nii", "xyzt_units of a.nii .* millimetres are assumed"),
    ],
)
def test_doubtful_headers(change, name, message, tmp_path):
    nibabel.save(change(scanned(np.eye(3))), tmp_path / name)
    with pytest.warns(RuntimeWarning, match=message):
        head = make(tmp_path / name)
    assert 1e9 * head.surfaces[1].volume == pytest.approx(4.19 * 25**3, rel=0.05)


def test_sound_headers_are_quiet():
    image = scanned(TURNED + np.array([[0, 0.05, 0], [0, 0, 0], [0, 0, 0]]))  # sheared
    image.set_qform(image.affine, 1, update_affine=False)
    image.header["xyzt_units"] = 2 + 56  # millimetres, and no known unit of time
    assert lesion_of(make(image)) == pytest.approx(CENTRE + LESION, abs=0.5)


def test_labels_that_are_not_on_their_t1():
    t1 = scanned(np.eye(3), shape=(50, 50, 50))

    def shifted(mm):
        return nibabel.Nifti1Image(
            t1.dataobj, from_matvec(np.eye(3), [0, mm, 0]) @ t1.affine
        )

    with pytest.raises(mc.HeadModelError, match="400 mm from the head of t1"):
        make(shifted(400), t1=t1)
    with pytest.warns(RuntimeWarning, match="do not coincide: their centres are 14 mm"):
        make(shifted(14), t1=t1)
    make(t1, t1=nibabel.Nifti1Image(np.uint8(np.asarray(t1.dataobj) == 1), t1.affine))


@pytest.mark.parametrize(
    "radii, message",
    [((30, 20, 38), "collapsed"), ((34, 30, 38), "swapped"), ((30, 38, 34), "swapped")],
)
def test_shells_in_the_wrong_order(radii, message, tmp_path):
    write_subject(tmp_path, dict(zip(SHELLS, radii, strict=True)))
    with pytest.raises(mc.HeadModelError, match=message):
        mc.make_head_from_subject("ball", tmp_path, skull="bem")


def test_shells_that_are_shifted_or_coincide(tmp_path):
    scalp = write_subject(tmp_path) / "bem/outer_skin.surf"
    mne.write_surface(scalp, *sphere(38, 642, center=(0, 18, 0)), overwrite=True)
    with pytest.raises(mc.HeadModelError, match=r"by up to 14 mm\. That is too deep"):
        mc.segment_subject("ball", tmp_path, skull="bem")
    mne.write_surface(scalp, *sphere(34.2, 642), overwrite=True)
    with pytest.warns(RuntimeWarning, match="scalp touches or crosses .* over 100%"):
        mc.segment_subject("ball", tmp_path, skull="bem")


def test_a_coarse_aseg_does_not_inflate_the_shells(tmp_path):
    write_subject(tmp_path, voxel=3.0)
    head = mc.make_head_from_subject(
        "ball", tmp_path, skull="bem", tissues=3, precision=2e-3
    )
    for surface, radius in zip(head.surfaces, SHELLS.values(), strict=True):
        assert np.cbrt(1e9 * surface.volume / 4.18879) == pytest.approx(radius, abs=0.3)


def test_an_asegs_rarer_labels(tmp_path):
    folder = write_subject(tmp_path, voxel=1.0)
    shutil.rmtree(folder / "surf")
    image = nibabel.load(folder / "mri/aseg.mgz")
    aseg = np.asarray(image.dataobj).copy()
    expected = dict.fromkeys((25, 57, 100, 109, 5001, 5002, 3010, 158), 1)
    expected |= dict.fromkeys((122, 130, 165, 257, 98, 129), 3) | {1010: 2, 17: 2}
    for k, label in enumerate(expected):
        aseg[16 + k, 24, 24] = label
    nibabel.save(nibabel.MGHImage(aseg, image.affine), folder / "mri/aseg.mgz")
    labels = mc.segment_subject("ball", tmp_path, skull="bem")
    found = np.asarray(
        nibabel.processing.resample_from_to(labels, image, order=0).dataobj
    )
    assert found[16:32, 24, 24].tolist() == list(expected.values())
    aseg[24, 24, 24] = 31000
    nibabel.save(nibabel.MGHImage(aseg, image.affine), folder / "mri/aseg.mgz")
    with pytest.warns(RuntimeWarning, match="no known tissue: 31000"):
        mc.segment_subject("ball", tmp_path, skull="bem")


@pytest.mark.parametrize("text", ["", "{}", "XSym\n0010\n0\n{}\n" + 1000 * " "])
def test_links_that_a_copy_has_lost(text, tmp_path):
    folder = write_subject(tmp_path)
    sound = mc.segment_subject("ball", tmp_path, skull="bem").dataobj
    (folder / "bem/watershed").mkdir()
    for link, target in (
        ("surf/lh.pial", "lh.pial.T1"),
        ("bem/outer_skull.surf", "watershed/ball_outer_skull_surface"),
    ):
        (folder / link).rename((folder / link).parent / target)
        (folder / link).write_text(text.format(target))
    assert np.array_equal(
        mc.segment_subject("ball", tmp_path, skull="bem").dataobj, sound
    )


def test_the_preset_can_be_changed_and_extended(tmp_path, monkeypatch):
    shells = shell_image((6, 10, 14, 18, 22), (2, 2, 2))
    labels = np.uint8([0, 51, 2, 11, 12, 5])[np.asarray(shells.dataobj)]
    image = nibabel.Nifti1Image(labels, shells.affine)
    changes = {"Scalp": 0.4, 2: 0.3, 51: ("tumour", 0.7)}
    head = make(image, changes, preset="simnibs", sources_in="grey")
    assert head.names == ("grey", "scalp", "cartilage", "fat", "tumour")
    assert head.conductivity == (0.3, 0.4, 0.88, 0.078, 0.7)
    assert locate(head, np.zeros((1, 3))) == 4
    with pytest.raises(mc.HeadModelError, match="twice"):
        make(image, {"grey": 0.3, 2: 0.2}, preset="simnibs")
    monkeypatch.chdir(tmp_path)
    nibabel.save(image, "a.nii")
    line = "head --labels a.nii --conductivity simnibs fat=0.05 51=1 --sources-in grey"
    assert main(f"{line} --precision 0.003 --out a-head.h5".split()) == 0
    head = mc.read_head_model("a-head.h5")
    assert (head.names[3:], head.conductivity[3:]) == (("fat", "label 51"), (0.05, 1))


@pytest.mark.parametrize("kept", [np.s_[:, :, :-8], np.s_[8:], np.s_[:, :, 11:]])
def test_a_volume_that_cuts_the_brain(kept):
    image = shell_image((20, 23, 27, 30), (2, 2, 2))
    with pytest.warns(RuntimeWarning, match=r"Source tissue \(label 1\) touches air"):
        make(image.slicer[kept], LAYERS)


def test_a_cut_brain_stem_is_ordinary():
    def label_at(points):
        stem = (np.linalg.norm(points[..., :2], axis=-1) < 4) & (points[..., 2] < 0)
        return np.where(stem, 1, in_shells((24, 26, 30, 33), points))

    assert make(painted(label_at, 33, (2, 2, 2)).slicer[:, :, 3:], LAYERS).anatomy.skull


def test_a_skull_that_thick_slices_perforate():
    radii = 18, 21, 22.5, 26
    with pytest.warns(RuntimeWarning, match=r"skull has \d+ holes.* voxels of 3 mm"):
        make(shell_image(radii, (1, 1, 3), TURNED), LAYERS, precision=1.5e-3)
    make(shell_image(radii), LAYERS)


@pytest.mark.parametrize("order", [1, 3])
def test_interpolated_labels(order):
    shells = shell_image((12, 16, 20, 25), (1.5, 1.5, 1.5))
    labels = np.float32([0, 2, 3, 7, 5])[np.asarray(shells.dataobj)]
    turned = ndimage.rotate(labels, 10, reshape=False, order=order)
    turned = ndimage.shift(turned, 0.3, order=1).clip(0, 8).round().astype(np.uint8)
    with pytest.warns(RuntimeWarning) as caught:
        make(nibabel.Nifti1Image(turned, shells.affine), "simnibs", sources_in=2)
    assert "seems to have been interpolated" in str(caught[0].message)
