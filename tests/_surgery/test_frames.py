"""A subject's labels keep their frame, in any format and any order of the voxels."""

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from nibabel.orientations import axcodes2ornt, ornt_transform
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..volumes import HEMISPHERES, write_subject


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    return write_subject(tmp_path_factory.mktemp("subjects"))


@pytest.fixture(scope="module")
def labels(subject):
    return mc.segment_subject("ball", subject.parent, skull="bem")


def saved(image, order, kind):
    turn = ornt_transform(axcodes2ornt("LIA"), axcodes2ornt(order))
    image = image.as_reoriented(turn)
    return kind(np.asarray(image.dataobj), image.affine)


@pytest.mark.parametrize(
    "order, kind",
    [
        ("LIA", nibabel.Nifti1Image),
        ("RAS", nibabel.Nifti1Image),
        ("PSR", nibabel.MGHImage),
    ],
)
def test_a_ball_lands_where_mne_has_its_centre(subject, labels, order, kind):
    centre = np.array([12.0, -6, 9])
    image = mc.paint_labels(saved(labels, order, kind), (1e-3 * centre, 0.005), 30)
    voxel = np.argwhere(np.asarray(image.dataobj) == 30).mean(axis=0)
    header = nibabel.load(subject / "mri/T1.mgz").header
    to_mri = header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras())
    assert_allclose(apply_affine(to_mri @ image.affine, voxel), centre, atol=0.01)


def test_a_strip_lands_on_the_brain(labels):
    rays = np.array([[0, np.sin(a), np.cos(a)] for a in (-0.3, 0, 0.3)])
    info = mne.create_info(3, 1e3, "ecog")
    places = dict(
        zip(info.ch_names, 1e-3 * (HEMISPHERES["rh"] + 14 * rays), strict=True)
    )
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    _, moved = mc.add_grid(
        saved(labels, "LIA", nibabel.Nifti1Image), info, None, "ecog"
    )
    found = [ch["loc"][:3] for ch in moved["chs"]]
    assert_allclose(found, list(places.values()), atol=1.5e-3)


def test_a_subject_with_no_t1_places_labels_by_its_aseg(tmp_path):
    (write_subject(tmp_path) / "mri/T1.mgz").unlink()
    labels = mc.segment_subject("ball", tmp_path).slicer[90:166, 95:160, 98:158]
    labels = saved(labels, "RAS", nibabel.Nifti1Image)
    head = mc.make_head_from_subject("ball", tmp_path, labels=labels, precision=3e-3)
    skin = head.surfaces[-1]
    centre = np.average(skin.centroids, axis=0, weights=skin.areas)
    assert_allclose(centre, 0, atol=3e-4)
