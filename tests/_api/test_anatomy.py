"""Heads from images and subjects: frames, tissues, files and refusals."""

import shutil

import mne
import nibabel
import numpy as np
import pytest
from mne.utils import catch_logging

import mne_calderon as mc
from mne_calderon._geometry.head import AIR, locate
from mne_calderon._geometry.queries import project

from ..meshes import sphere
from ..volumes import (
    BRAIN_STEM,
    HEMISPHERES,
    MIRRORED,
    PIAL,
    SHELLS,
    WHITE,
    shell_image,
    write_subject,
)

BALL = {1: 0.33, 2: 0.01}
# FreeSurfer's axes, with the centre of the volume at (5, -12, 20) mm in the scanner.
CONFORMED = np.array([[-2, 0, 0, 45], [0, 0, 2, -52], [0, -2, 0, 60], [0, 0, 0, 1.0]])


@pytest.fixture(scope="module")
def image():
    return shell_image((8, 12), (1.5, 1.2, 1.4), MIRRORED)


def make(image, conductivity=BALL, **options):
    options = {"sources_in": 1, "precision": 2e-3, **options}
    return mc.make_head_from_labels(image, conductivity, **options)


def center_of(head):
    surface = head.surfaces[-1]
    return 1e3 * np.average(surface.centroids, axis=0, weights=surface.areas)


def test_frames(image, tmp_path):
    t1 = nibabel.MGHImage(np.zeros((40, 40, 40), np.uint8), CONFORMED)
    nibabel.save(t1, tmp_path / "T1.mgz")
    with catch_logging() as log:
        assert center_of(make(image, verbose=True)) == pytest.approx([0, 0, 0], abs=0.1)
    assert "scanner RAS" in log.getvalue()
    mgh = nibabel.MGHImage(np.asarray(image.dataobj), image.affine)
    for labels, reference in (image, t1), (mgh, tmp_path / "T1.mgz"):
        found = center_of(make(labels, t1=reference))
        assert found == pytest.approx([-5, 12, -20], abs=0.1)

    radii = np.linalg.norm(np.indices((40, 40, 40)).T - [10, 22, 27], axis=-1).T
    nibabel.save(
        nibabel.MGHImage((radii < 6).astype(np.uint8), CONFORMED), tmp_path / "a.mgz"
    )
    assert center_of(make(tmp_path / "a.mgz")) == pytest.approx([20, 14, -4], abs=0.1)


@pytest.mark.parametrize("unit, factor", [("meter", 1e-3), ("micron", 1e3), ("mm", 1)])
def test_units_scaled_floats_and_a_fourth_axis_of_one(image, unit, factor, tmp_path):
    affine = np.diag([factor] * 3 + [1]) @ image.affine
    stored = nibabel.Nifti1Image(np.asarray(image.dataobj, float)[..., None], affine)
    stored.header.set_xyzt_units(unit)
    stored.set_data_dtype(np.int16)  # with a scale factor, so that 1 is not exact
    nibabel.save(stored, tmp_path / "labels.nii.gz")
    head = make(str(tmp_path / "labels.nii.gz"))
    assert 1e9 * head.surfaces[1].volume == pytest.approx(
        4 / 3 * np.pi * 12**3, rel=0.02
    )


def test_labels_name_the_compartments(image):
    labels = np.array([7, 0, -3], np.int16)[np.asarray(image.dataobj)]
    conductivity = {0: 0.33, -3: 0.01, 7: 0, 99: 1.0}
    head = make(nibabel.Nifti1Image(labels, image.affine), conductivity, sources_in=[0])
    assert (head.labels, head.conductivity) == ((-3, 0), (0.01, 0.33))
    assert (head.sources_in, head.names) == ((1,), ())
    assert "label -3" in head._repr_html_()
    changed = mc.make_head_model(head, {0: 0.2})
    assert (changed.labels, changed.conductivity) == ((-3, 0), (0.01, 0.2))
    with pytest.raises(mc.HeadModelError, match="no compartment 1; it has -3, 0"):
        mc.make_head_model(head, {1: 0.2})


def test_the_simnibs_preset():
    shells = shell_image((6, 9, 12, 15, 18), (1.5, 1.5, 1.5))
    labels = np.array([0, 1, 2, 3, 7, 5], np.uint16)[np.asarray(shells.dataobj)]
    head = make(
        nibabel.Nifti1Image(labels, shells.affine), "simnibs", sources_in="Gray"
    )
    assert head.names == ("white", "grey", "csf", "scalp", "compact_bone")
    assert head.conductivity == (0.126, 0.275, 1.654, 0.465, 0.008)
    assert (head.sources_in, head.anatomy.skull) == ((1,), (4,))


def _with_nan(labels):
    return np.where(labels == 0, np.nan, labels)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda a: a / 2, "probabilities"),
        (lambda a: a * 37.3, "not labels.*nearest-neighbour"),
        (_with_nan, "NaN"),
        (lambda a: np.stack([a, a], axis=3), "4-D"),
        (lambda a: a[..., 10], "3-D"),
        (lambda a: a * 2, r"no conductivity: 4\."),
        (lambda a: np.arange(a.size, dtype=np.int32).reshape(a.shape), "segment it"),
        (lambda a: np.where(a == 0, 2, a), "no air around the head"),
        (lambda a: np.where(a == 1, 2, a), "no voxel of label 1"),
        (lambda a: a * 0, "no voxel of label 1"),
        (lambda a: a.astype(np.complex64), "one number in each voxel"),
        (lambda a: np.broadcast_to(a[0, 0, 0], (700, 700, 700)), "limit is"),
    ],
)
def test_bad_voxels(image, change, message):
    with pytest.raises(mc.HeadModelError, match=message):
        make(nibabel.Nifti1Image(change(np.asarray(image.dataobj)), image.affine))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_wrong_unit(image, factor):
    affine = np.diag([factor] * 3 + [1]) @ image.affine
    with pytest.raises(mc.HeadModelError, match=r"mm across.*unit"):
        make(nibabel.Nifti1Image(image.dataobj, affine))


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(conductivity=[0.33, 0.01]), "must be a dict"),
        (dict(conductivity="charm"), "simnibs"),
        (dict(conductivity={1: 0.33, 2: -1}), r"conductivity\[2\]"),
        (dict(conductivity={1: np.nan, 2: 1}), r"conductivity\[1\]"),
        (dict(conductivity={1: 0.33, 2: 1e-9}), "times that of label 2"),
        (dict(conductivity={1: 0, 2: 1}), "sources_in"),
        (dict(sources_in=0), "sources_in"),
        (dict(sources_in="grey"), "sources_in"),
        (dict(sources_in=[]), "sources_in"),
        (dict(precision=1), "in metres"),
        (dict(precision=0), "in metres"),
        (dict(precision="fine"), "in metres"),
    ],
)
def test_bad_arguments(image, options, message):
    with pytest.raises(mc.HeadModelError, match=message):
        make(image, **options)


def test_bad_files(image, tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        make(tmp_path / "none.mgz")
    with pytest.raises(TypeError, match="Nifti1Image"):
        make(np.asarray(image.dataobj))
    nibabel.save(image, path := tmp_path / "labels.nii")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(mc.HeadModelError, match=r"labels\.nii: it is truncated"):
        make(path)


def test_noise_is_refused_before_it_is_meshed(image, monkeypatch):
    monkeypatch.setattr("mne_calderon._meshing.tissue_mesh.MAX_FACES", 1000)
    with pytest.raises(mc.HeadModelError, match="limit is 1,000"):
        make(image)


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory):
    return write_subject(tmp_path_factory.mktemp("subjects")).parent


def make_ball(subjects_dir, **options):
    return mc.make_head_from_subject(
        "ball", subjects_dir, skull="bem", precision=1.5e-3, **options
    )


def tissues_at(head, points):
    return [(*head.names, "air")[k] for k in locate(head, 1e-3 * np.array(points))]


def radii_in_right_hemisphere(head, *names):
    mesh = head.mesh
    between = np.isin(mesh.sides, [head.names.index(name) for name in names]).all(1)
    points = 1e3 * mesh.centroids[between]
    return np.linalg.norm(points[points[:, 0] > 8] - HEMISPHERES["rh"], axis=1)


def test_five_tissues_follow_the_surfaces(subjects_dir):
    head = make_ball(subjects_dir, conductivity=dict(skull=0.02))
    assert head.names == ("white", "grey", "csf", "skull", "scalp")
    assert head.conductivity == (0.14, 0.33, 1.79, 0.02, 0.43)
    points = [HEMISPHERES["rh"], HEMISPHERES["lh"], BRAIN_STEM, [14, 11, 0]]
    points += [[0, y, 0] for y in (25, 32, 36, 39)]
    expected = "white csf white grey csf skull scalp air"
    assert tissues_at(head, points) == expected.split()
    for names, radius in (("white", "grey"), WHITE), (("grey", "csf"), PIAL):
        assert radii_in_right_hemisphere(head, *names).mean() == pytest.approx(
            radius, abs=0.15
        )


def test_aseg_stands_in_for_the_surfaces(subjects_dir, tmp_path):
    shutil.copytree(
        subjects_dir / "ball", tmp_path / "ball", ignore=lambda *_: ["surf"]
    )
    head = make_ball(tmp_path, tissues=4)
    assert head.names == ("brain", "csf", "skull", "scalp")
    radii = radii_in_right_hemisphere(head, "brain", "csf")
    assert radii.mean() == pytest.approx(PIAL + 1, abs=0.15)


def test_three_tissues_are_shells_that_mne_reads(subjects_dir, tmp_path):
    shutil.copytree(subjects_dir / "ball" / "bem", tmp_path / "ball" / "bem")
    head = make_ball(tmp_path, tissues=3)
    assert (head.outside, head.conductivity) == ((1, 2, AIR), (0.3, 0.006, 0.3))
    mc.write_head_model(tmp_path / "ball-bem.fif", head)
    surfaces = mne.read_bem_surfaces(tmp_path / "ball-bem.fif")[::-1]
    for surface, radius in zip(surfaces, SHELLS.values(), strict=True):
        radii = 1e3 * np.linalg.norm(surface["rr"], axis=1)
        assert np.abs(radii - radius).max() < 0.75  # half a voxel


def test_crossing_shells_yield_to_the_brain(tmp_path):
    folder = write_subject(
        tmp_path, dict(inner_skull=26, outer_skull=25, outer_skin=31)
    )
    mne.write_surface(
        folder / "bem/outer_skin.surf",
        *sphere(33, 642, center=(0, 0, 8)),
        overwrite=True,
    )
    with pytest.warns(RuntimeWarning, match="touches or crosses"):
        head = make_ball(tmp_path)
    assert radii_in_right_hemisphere(head, "grey", "csf").mean() == pytest.approx(
        PIAL, abs=0.15
    )
    assert list(zip(head.inside, head.outside, strict=True))[-3:] == [
        (2, 3),
        (3, 4),
        (4, AIR),
    ]
    assert not {3, 4, AIR} & {*head.inside[:-3], *head.outside[:-3]}
    for inner, outer in zip(head.surfaces[-3:], head.surfaces[-2:], strict=False):
        assert project(outer, inner.vertices).distance.min() > 1e-3
    top = np.array([[0, 0, 0.041]])
    assert project(head.surfaces[-1], top).distance[0] < 5e-4  # where it was sound


@pytest.mark.parametrize(
    "missing, message",
    [
        (
            "bem/outer_skull.surf",
            r"outer_skull\.surf: run mne\.bem\.make_watershed_bem",
        ),
        ("mri/aseg.mgz", r"aseg\.mgz: run FreeSurfer's recon-all"),
    ],
)
def test_a_missing_file_names_its_step(subjects_dir, tmp_path, missing, message):
    shutil.copytree(subjects_dir / "ball", tmp_path / "ball")
    (tmp_path / "ball" / missing).unlink()
    with pytest.raises(FileNotFoundError, match=message):
        make_ball(tmp_path)


def test_bad_subjects(subjects_dir, tmp_path):
    with pytest.raises(FileNotFoundError, match="no subject 'ball'"):
        make_ball(tmp_path)
    with pytest.raises(ValueError, match="3, 4, 5 or 6"):
        make_ball(subjects_dir, tissues=7)
    with pytest.raises(ValueError, match="no spongy bone"):
        make_ball(subjects_dir, tissues=6)
    for conductivity in dict(bone=0.01), [0.3, 0.006, 0.3], 0.3:
        with pytest.raises(mc.HeadModelError, match="any of the keys"):
            make_ball(subjects_dir, conductivity=conductivity)
    with pytest.raises(mc.HeadModelError, match="sources_in must name"):
        make_ball(subjects_dir, tissues=4, sources_in="grey")
    write_subject(tmp_path, dict(inner_skull=12, outer_skull=34, outer_skin=38))
    with pytest.raises(mc.HeadModelError, match="cannot be of one head"):
        make_ball(tmp_path)
