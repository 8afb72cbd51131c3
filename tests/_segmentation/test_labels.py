"""All that follows the network: rules, alignment, shells, measures and subjects."""

import shutil
import warnings

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._geometry.head import locate
from mne_calderon._images.files import as_mgh, read_labels
from mne_calderon._images.grids import CONFORMED, conformed
from mne_calderon._segmentation.alignment import align
from mne_calderon._segmentation.borders import fit_borders
from mne_calderon._segmentation.plausibility import measure, warn_if_unusual
from mne_calderon._segmentation.rules import smooth_skin, tidy
from mne_calderon._segmentation.tissues import BRAIN, CAVITY, Segmentation
from mne_calderon._segmentation.tissues import SKULL as BONES

from ..scans import (
    CENTRE,
    TO_SCANNER,
    bone_in_scalp,
    dice,
    moved,
    phantom,
    write_segmented_subject,
)


@pytest.fixture(scope="module")
def head():
    return phantom()


def near(voxel, radius):
    x, y, z = (np.arange(256) - c for c in voxel)
    return (x[:, None] ** 2 + y**2)[..., None] + z**2 <= radius**2


def on_skull(head, direction):
    ray = 128 + np.outer(np.arange(120), direction)
    return ray[np.isin(head.labels[tuple(ray.T)], BONES)].mean(axis=0).astype(int)


def test_rules_close_pinholes_and_leave_a_burr_hole(head):
    labels, bone = head.labels.copy(), head.mask(BONES)
    pinhole, burr = on_skull(head, [1, 0, 0]), on_skull(head, [0, 0, 1])
    labels[pinhole[0] - 9 : pinhole[0] + 9, 127:130, 127:130][
        bone[pinhole[0] - 9 : pinhole[0] + 9, 127:130, 127:130]
    ] = 5
    labels[near(burr, 8) & bone] = 5
    labels[near([128, 110, 150], 4)] = 7  # bone in the brain
    labels[near([20, 20, 20], 6)] = 2  # a marker in the air
    labels[(fluid := near(on_skull(head, [-1, 0, 0]) - [6, 0, 0], 2))] = 3
    found = head._replace(labels=tidy(head._replace(labels=labels), np.eye(4)))

    leaks = ndimage.binary_dilation(found.mask(CAVITY)) & (found.labels == 5)
    leaks[..., :70] = False  # the foramen magnum
    assert leaks.sum() > 50
    assert np.linalg.norm(np.argwhere(leaks) - burr, axis=1).max() < 10
    assert found.labels[128, 110, 150] == 3
    assert found.labels[20, 20, 20] == 0
    assert (found.labels[fluid] == 5).all()
    assert ndimage.label(found.mask(BRAIN))[1] == 1
    assert np.mean(found.labels != head.labels) < 1e-3


def test_the_vault_loses_loose_sheets_and_pockets_of_scalp(head):
    labels, top = head.labels.copy(), on_skull(head, [0, 0, 1])
    outside = ndimage.binary_dilation(head.mask(BONES), iterations=3)
    sheet = ndimage.binary_dilation(outside) & ~outside & (labels == 5) & near(top, 40)
    labels[sheet] = 7
    labels[(labels == 8) & near(top, 30)] = 5
    assert bone_in_scalp(head._replace(labels=labels)) > 0.05
    found = head._replace(labels=tidy(head._replace(labels=labels), np.eye(4)))
    assert bone_in_scalp(found) == 0
    assert dice(*(own.mask(BONES) & near(top, 40) for own in (found, head))) > 0.99


def test_specks_on_the_skin_and_pits_in_it_go():
    sound = np.zeros((20, 20, 20), np.uint8)
    sound[..., :10], sound[..., :7] = 5, 7
    labels = sound.copy()
    labels[2::4, 2::4, 10], labels[4::4, 4::4, 9] = 5, 0
    smooth_skin(labels)
    assert np.array_equal(labels, sound)


def test_the_cortex_moves_to_the_borders_of_the_image_and_leaves_a_lesion():
    def layers(white, grey):
        return np.uint8([1, 2, 3])[np.searchsorted([white, grey], radius)]

    radius = np.linalg.norm(np.indices((64, 64, 64)) - 31.7, axis=0)
    right, labels = layers(20, 24), layers(19.3, 23.3)
    image = np.float32([0, 1, 0.65, 0.2])[right]
    image[radius < 6] = 0.5
    wrong = np.count_nonzero(labels != right)
    fit_borders(labels, image * np.linspace(0.9, 1.1, 64, dtype="f4"))
    assert np.count_nonzero(labels != right) < 0.15 * wrong
    assert (labels[radius < 15] == 1).all()


def test_a_scan_without_its_top_warns(head):
    labels = head.labels.copy()
    labels[..., on_skull(head, [0, 0, 1])[2] - 8 :] = 0
    with pytest.warns(RuntimeWarning, match="ends, or was blanked, inside the skull"):
        tidy(head._replace(labels=labels), np.eye(4))


def test_alignment_finds_a_known_transform(head):
    linear = Rotation.from_rotvec([0.45, 0.1, -0.15]).as_matrix() * [0.86, 0.95, 0.9]
    transform = from_matvec(linear, [0.006, 0.012, -0.004])
    to_mni, likeness = align(moved(head, transform))
    points = 0.06 * np.vstack([np.eye(3), -np.eye(3)]) + [0, -0.02, 0.01]
    assert np.abs(apply_affine(to_mni @ transform, points) - points).max() < 3e-3
    assert likeness > 0.9


def test_conforming_keeps_aligned_voxels_and_the_whole_cranium():
    voxels = np.zeros((61, 80, 341), np.float32)
    voxels[10:50, 15:70, 280:335] = np.random.default_rng(0).uniform(1, 2, (40, 55, 55))
    affine = from_matvec(1e-3 * np.eye(3), -0.5e-3 * np.array(voxels.shape))
    image, grid = conformed(voxels, affine)
    corner = np.rint(apply_affine(np.linalg.solve(grid, affine), [10, 15, 280])).astype(
        int
    )
    box = tuple(map(slice, corner, corner + np.array([40, 55, 55])))
    assert np.array_equal(image[box], voxels[10:50, 15:70, 280:335])


def egg(skull, scale=1.0):
    """Return a head whose layers have known thicknesses along every ray."""
    points = 2.0 * np.indices((110, 110, 110)) - 109.3
    radius = np.linalg.norm(points, axis=0)
    height = radius - (68 + 12 * (points[1] / radius) ** 2)
    layers = np.searchsorted([-24, -6, 0, skull, skull + 7], height)
    affine = np.diag([2e-3 * scale] * 3 + [1])
    return Segmentation(np.uint8([1, 2, 3, 4, 5, 0])[layers], affine)


def test_measures():
    found = {own.name: own for own in measure(egg(6))}
    assert found["skull"].value == pytest.approx(6, abs=0.45)
    assert found["scalp"].value == pytest.approx(7, abs=0.45)
    volume = 4e-3 / 3 * np.pi * np.mean((68 + 12 * np.linspace(0, 1, 999) ** 2) ** 3)
    assert found["cranial cavity"].value == pytest.approx(volume, rel=0.005)
    warn_if_unusual(list(found.values()), "")
    warn_if_unusual(measure(egg(2.5)), "")  # a small child's
    with pytest.warns(
        RuntimeWarning, match=r"skull is 1[12]\.\d mm thick \(usually 1.8 to"
    ):
        warn_if_unusual(measure(egg(12)), "")
    with pytest.warns(RuntimeWarning, match=r"infant's.*begin at about three years"):
        warn_if_unusual(measure(egg(6, scale=0.75)), "")


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory, head):
    folder = write_segmented_subject(tmp_path_factory.mktemp("subjects"), head)
    (folder / "bem" / "watershed").mkdir(parents=True)
    (theirs := folder / "bem/watershed/s_inner_skull_surface").write_bytes(b"theirs")
    (folder / "bem/inner_skull.surf").symlink_to(theirs)
    with pytest.raises(FileExistsError, match=r"inner_skull\.surf.*overwrite=True"):
        mc.make_bem_surfaces("s", folder.parent)
    mc.make_bem_surfaces("s", folder.parent, overwrite=True)
    assert theirs.read_bytes() == b"theirs"
    return folder.parent


@pytest.mark.parametrize("ico", [2, 3])
def test_mne_accepts_the_shells_which_follow_the_layers(subjects_dir, head, ico):
    model = mne.make_bem_model("s", ico, subjects_dir=subjects_dir)
    for surface, inside, outside in zip(
        model, ([5], BONES, CAVITY), ([0], [5], BONES), strict=True
    ):
        upper = surface["rr"][:, 2] > 0
        points, step = surface["rr"][upper], 1.5e-3 * surface["nn"][upper]
        assert np.isin(head.at(points - step), inside).mean() > 0.97
        assert np.isin(head.at(points + step), outside).mean() > 0.97


def test_check_names_a_skull_that_is_too_thick(subjects_dir, tmp_path, capsys):
    model = mne.make_bem_model("s", 2, subjects_dir=subjects_dir)
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", model)
    model[1]["rr"] += 0.75 * (model[0]["rr"] - model[1]["rr"])
    mne.write_bem_surfaces(tmp_path / "b-bem.fif", model)
    assert main(["check", str(tmp_path / "a-bem.fif")]) == 0
    assert "No faults" in capsys.readouterr().out
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["check", str(tmp_path / "b-bem.fif")]) == 0
    printed = capsys.readouterr()
    assert "No faults" not in printed.out
    assert "the skull is" in printed.err and "the scalp is" in printed.err


def test_freesurfers_brain_takes_the_place_of_the_networks(
    subjects_dir, head, tmp_path
):
    shutil.copytree(subjects_dir / "s", tmp_path / "s")
    aseg = np.int16([0, 2, 3, 0, 0, 0, 0, 0, 0])[head.labels]
    aseg[ventricle := near([110, 110, 150], 8)] = 4
    aseg[bulge := near(on_skull(head, [0, 0, 1]) - [0, 0, 7], 8)] = 3
    nibabel.save(as_mgh(aseg, TO_SCANNER @ CONFORMED), tmp_path / "s/mri/aseg.mgz")
    image = mc.segment_subject("s", tmp_path)
    assert np.allclose(image.affine, nibabel.load(tmp_path / "s/mri/T1.mgz").affine)
    found = np.asarray(nibabel.as_closest_canonical(image).dataobj)
    assert (found[ventricle] == 3).all() and (found[bulge] == 2).all()
    assert set(found[ndimage.binary_dilation(bulge, iterations=2)]) <= {1, 2, 3, 7, 8}
    assert np.array_equal(found[..., :120], head.labels[..., :120])


@pytest.mark.parametrize("skull", ["mri", "bem"])
def test_a_subjects_labels_are_in_both_of_its_frames(
    subjects_dir, head, skull, tmp_path
):
    shutil.copytree(subjects_dir / "s", tmp_path / "s")
    aseg = np.int16([0, 2, 3, 0, 0, 0, 0, 0, 0])[head.labels]
    nibabel.save(as_mgh(aseg, TO_SCANNER @ CONFORMED), tmp_path / "s/mri/aseg.mgz")
    image = mc.segment_subject("s", tmp_path, skull=skull)
    white = apply_affine(head.affine, np.argwhere(head.labels == 1).mean(axis=0))
    labels, to_surface, _ = read_labels(image)
    centroid = np.argwhere(labels == 1).mean(axis=0)
    assert apply_affine(to_surface, centroid) == pytest.approx(white, abs=1e-6)
    assert apply_affine(image.affine, centroid) == pytest.approx(1e3 * white + CENTRE)


@pytest.mark.slow
def test_six_tissues_and_three_shells(subjects_dir, head, tmp_path):
    six = mc.make_head_from_subject("s", subjects_dir, tissues=6, precision=2e-3)
    assert six.names[3:] == ("compact_bone", "spongy_bone", "scalp")
    for label, compartment in (1, 0), (8, 4), (5, 5):
        voxels = np.argwhere(ndimage.binary_erosion(head.labels == label))[::100]
        assert (
            np.mean(locate(six, apply_affine(head.affine, voxels)) == compartment) > 0.9
        )
    three = mc.make_head_from_subject("s", subjects_dir, tissues=3, precision=3e-3)
    mc.write_head_model(tmp_path / "s-bem.fif", three)
    assert len(mne.read_bem_surfaces(tmp_path / "s-bem.fif")) == 3


def test_stored_labels_that_were_spoilt(subjects_dir, head, tmp_path):
    write_segmented_subject(tmp_path, head._replace(labels=2 * head.labels))
    with pytest.raises(mc.HeadModelError, match=r"head_tissues\.mgz must .* has 6, 10"):
        mc.segment_subject("s", tmp_path)
