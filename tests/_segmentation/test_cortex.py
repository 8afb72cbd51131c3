"""A subject's cortex: cavities, warnings, and how an older subject gains one."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

import mne_calderon as mc
from mne_calderon._cortex.mesh import lengths
from mne_calderon._geometry.surface import Surface
from mne_calderon._images.voxelization import voxels_inside
from mne_calderon._mne import private
from mne_calderon._segmentation import new_subject
from mne_calderon._segmentation.cortex import Cortex, find_cortex
from mne_calderon._segmentation.cortex_atlas import cortex_atlas, icosahedron
from mne_calderon._segmentation.cortex_checks import missing_brain, warn_of_misfits
from mne_calderon._segmentation.cortex_files import CORTEX_FILES
from mne_calderon._segmentation.parts import parts_of_edited
from mne_calderon._segmentation.tissues import Segmentation

from ..small_subjects import (
    BALLS_ARE_UNUSUAL,
    LABELS,
    edit,
    first_release,
    segment_by_brightness,
    write_scan,
)

pytestmark = BALLS_ARE_UNUSUAL
CORNER, SHAPE = np.array([-80, -115, -60]), (160, 196, 150)
TO_MNI = from_matvec(np.eye(3), CORNER)


def within(vertices):
    mesh = Surface(vertices, icosahedron(5).triangles)
    return voxels_inside(mesh, SHAPE, TO_MNI)


def ball(centre, radius):
    squares = [(np.arange(n) + k - c) ** 2 for n, k, c in zip(SHAPE, CORNER, centre)]  # noqa: B905
    return sum(np.ix_(*squares)) < radius**2


@pytest.fixture(scope="module")
def whites():
    return [within(own) for own in cortex_atlas().white]


@pytest.mark.parametrize("label", [24, 3], ids=["cavity", "tumour"])
def test_only_a_large_lesion_is_missing_brain(whites, label):
    expected = whites[0] | whites[1]
    parts = np.where(np.roll(expected, (2, 3, -2), (0, 1, 2)), 2, 24).astype("u1")
    parts[ball([30, 30, 20], 4)] = label
    assert not missing_brain(parts, expected).any()
    parts[lesion := ball([-35, -40, 40], 16)] = label
    parts[ball([-35, -40, 40], 2)] = 2  # a speck
    found = missing_brain(parts, expected)
    assert found[lesion & expected].mean() > 0.95
    assert not found[~ball([-35, -40, 40], 35)].any()


def test_a_misfit_is_told_with_its_place(whites):
    white = np.array([icosahedron(6).interpolated(own) for own in cortex_atlas().white])
    shares, nowhere = np.float32(whites), np.zeros(SHAPE, bool)
    image = 0.7 + 0.3 * shares.max(axis=0)
    arguments = white - CORNER, shares, image, nowhere, nowhere, TO_MNI
    warn_of_misfits(*arguments)
    shares[1][ball([45, -65, 45], 16)] = 1  # white matter that the surface leaves out
    with pytest.warns(
        RuntimeWarning, match=r"miss.* \(right inferiorparietal at 4\d, -6\d"
    ):
        warn_of_misfits(*arguments)
    shares[1] = whites[1]
    image[ball([-30, -95, 0], 35)] = 0.9
    with pytest.warns(
        RuntimeWarning, match=r"guess.*\(left lateraloccipital.*no border"
    ):
        warn_of_misfits(*arguments)


def test_parts_follow_edited_labels():
    parts = np.uint8([0, 24, 3, 3, 2, 2, 4, 4, 10, 10, 24])[:, None, None]
    labels = np.uint8([3, 2, 2, 1, 2, 3, 3, 2, 1, 7, 3])[:, None, None]
    found = parts_of_edited(Segmentation(labels, np.eye(4)), parts)
    assert found.ravel().tolist() == [24, 3, 3, 2, 3, 24, 4, 10, 10, 0, 24]


def ball_cortex(found):
    """Return two balls side by side. What is CSF near their tops is a cavity."""
    labels, affine = found.segmentation
    sphere = private.ico_sphere(6)[0]
    white, pial = ([r * sphere + [x, 0, 0] for x in (-10, 10)] for r in (7.5, 9.5))
    points = 1e3 * apply_affine(affine, np.indices(labels.shape).reshape(3, -1).T)
    aseg = np.int16([0, 2, 3, 0, 0, 0, 0, 0])[labels]
    aseg[(labels == 3) & (lengths(points) < 19).reshape(labels.shape)] = 24
    return Cortex(np.array(white), np.array(pial), aseg, aseg, affine)


@pytest.fixture
def fitted(monkeypatch):
    """List the labels that each cortex is made from."""
    segment_by_brightness(monkeypatch)
    calls = []

    def find(found):
        calls.append(found.segmentation.labels)
        return ball_cortex(found)

    monkeypatch.setattr(new_subject, "find_cortex", find)
    return calls


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_subject_of_the_first_release_gains_a_cortex(fitted, tmp_path):
    scan, subject = first_release(tmp_path)
    edited, name = edit(subject), subject.name
    before = contents(subject)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mc.make_subject(name, write_scan(tmp_path / "b.nii", 1), subject.parent)
    assert not fitted

    mc.make_subject(name, scan, subject.parent)
    assert before.items() < contents(subject).items()
    assert all((subject / own).is_file() for own in CORTEX_FILES)
    assert np.sum(fitted[0] == 7) == np.sum(edited == 7)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mc.make_subject(name, scan, subject.parent)
    with pytest.warns(RuntimeWarning, match="kept as it is"):
        mc.make_subject(name, scan, subject.parent, overwrite=True)
    assert before.items() < contents(subject).items()


def test_a_cortex_follows_edited_labels_unless_it_was_edited(fitted, tmp_path):
    scan, subject = write_scan(tmp_path / "a.nii"), tmp_path / "s"
    mc.make_subject("s", scan, tmp_path)
    edit(subject)
    with pytest.warns(RuntimeWarning, match="Only its cortex was made"):
        mc.make_subject("s", scan, tmp_path, overwrite=True)
    assert np.sum(fitted[1] == 7) < np.sum(fitted[0] == 7)
    (subject / "label/lh.aparc.annot").write_bytes(b"edited")
    with pytest.warns(RuntimeWarning, match="aparc.annot may hold your edits. To seg"):
        mc.make_subject("s", scan, tmp_path, overwrite=True)
    assert (subject / "label/lh.aparc.annot").read_bytes() == b"edited"


@pytest.mark.parametrize("is_seen", [True, False], ids=["in the T1", "painted"])
def test_sources_in_a_cavity_are_left_out(is_seen, fitted, tmp_path):
    image, centre = nibabel.load(write_scan(tmp_path / "a.nii")), [10, 0, 8]
    points = apply_affine(
        nibabel.MGHImage(image.dataobj, image.affine).header.get_vox2ras_tkr(),
        np.moveaxis(np.indices(image.shape), 0, -1),
    )
    cavity = np.linalg.norm(points - centre, axis=-1) < 6.5
    scan = nibabel.Nifti1Image(
        np.where(is_seen & cavity, 45, image.dataobj), image.affine
    )
    mc.make_subject("s", scan, tmp_path)
    if not is_seen:
        path = tmp_path / "s" / LABELS
        nibabel.save(
            mc.paint_labels(path, (1e-3 * np.array(centre), 6.5e-3), "csf"), path
        )
    head = mc.make_head_from_subject("s", tmp_path, precision=3e-3)
    assert head.anatomy.skull_origin == ("t1" if is_seen else "labels")
    away = lengths(1e3 * head.anatomy.white - centre)
    is_lost = np.isnan(head.anatomy.middle[:, 0])
    assert is_lost[away < 4].all()
    assert not is_lost[away > 10].any()


def test_a_brain_with_no_cerebrum_gets_a_warning_and_no_cortex(fitted, tmp_path):
    found, _ = new_subject.segment_image(write_scan(tmp_path / "a.nii"))
    with pytest.warns(RuntimeWarning, match="could not be made.*no cerebrum"):
        assert find_cortex(found._replace(parts=8 * (found.parts > 0))) is None
