"""Regions painted into labels, and the heads of subjects that were operated on."""

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._geometry.boundaries import surface_of
from mne_calderon._mne.sources import prepare_sources

from ..operated import centres, dice, is_bone, like, round_head, voxels
from ..volumes import HEMISPHERES, MIRRORED, WHITE, painted, write_subject

CENTRE, RADIUS = np.array([9.0, -14, 25]), 11.0  # millimetres
BALL = 1e-3 * CENTRE, 1e-3 * RADIUS


@pytest.fixture(scope="module")
def head():
    return round_head((1.0, 1.5, 2.0), MIRRORED)


def in_ball(points):
    return np.linalg.norm(points - CENTRE, axis=-1) <= RADIUS


@pytest.mark.parametrize(
    "tissue, label, within, replaced",
    [
        ("CSF", 3, ["white", "Gray"], (1, 2)),
        ("csf", 3, "brain", (1, 2)),
        ("scalp", 5, "bone", (7, 8)),
        ("air", 0, 8, (8,)),
        ("insulator", 20, None, range(9)),
        (300, 300, {2}, (2,)),
    ],
)
def test_a_ball(head, tissue, label, within, replaced):
    before = voxels(head).copy()
    new = mc.paint_labels(head, BALL, tissue, within=within)
    chosen = in_ball(centres(head)) & np.isin(before, replaced)
    assert chosen.any()
    assert_array_equal(voxels(new), np.where(chosen, label, before.astype(int)))
    assert_array_equal(voxels(head), before)
    assert type(new) is type(head)
    assert_array_equal(new.affine, head.affine)


@pytest.mark.parametrize("side", [0.7, 2.5])
@pytest.mark.parametrize("inside, outside", [(1, 0), (255, 0), (0.9, 0.1), (1, np.nan)])
def test_a_mask_on_any_grid(head, side, inside, outside, tmp_path):
    mask = painted(lambda p: in_ball(p + CENTRE), 14, (side,) * 3, MIRRORED.T)
    values = np.where(voxels(mask), inside, outside).astype("f4")[..., None]
    affine = from_matvec(np.eye(3), CENTRE) @ mask.affine
    nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / "mask.nii")
    new = mc.paint_labels(head, tmp_path / "mask.nii", 30)
    assert dice(voxels(new) == 30, in_ball(centres(head))) > 0.94


@pytest.mark.parametrize(
    "region, tissue, error, message",
    [
        ((CENTRE, RADIUS), "csf", ValueError, "in metres"),
        ((CENTRE, 0.01), "csf", mc.HeadModelError, "centre in metres"),
        (np.ones((4, 4, 4)), "csf", TypeError, "Wrap an array"),
        (BALL, "tumour", ValueError, "one of air, white.*free label"),
        (painted(lambda p: 0 * p[..., 0], 3), "csf", mc.HeadModelError, "is empty"),
        (
            nibabel.Nifti1Image(np.ones((3, 3, 3)), from_matvec(np.eye(3), [99, 0, 0])),
            "csf",
            mc.HeadModelError,
            "covers no voxel",
        ),
        (
            painted(lambda p: 9 * np.linalg.norm(p, axis=-1), 9),
            "csf",
            mc.HeadModelError,
            "a scan and not a mask",
        ),
    ],
)
def test_mistakes(head, region, tissue, error, message):
    with pytest.raises(error, match=message):
        mc.paint_labels(head, region, tissue)


def test_a_region_that_changes_nothing(head):
    with pytest.warns(RuntimeWarning, match="holds only white, so it changes no"):
        new = mc.paint_labels(head, ([0, 0, 0], 0.005), "scalp", within="skull")
    assert_array_equal(is_bone(new), is_bone(head))


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects")
    write_subject(folder)
    return folder, mc.segment_subject("ball", folder, skull="bem")


def test_a_ball_is_in_the_mri_frame_and_a_mask_in_the_scanners(subject):
    _, labels = subject
    hole = [0, 0.032, 0], 0.006
    new = mc.paint_labels(labels, hole, "scalp", within="bone")
    changed = voxels(new) != voxels(labels)
    places = apply_affine(new.header.get_vox2ras_tkr(), np.argwhere(changed))
    assert_allclose(places.mean(axis=0), [0, 32, 0], atol=0.5)
    mask = nibabel.as_closest_canonical(like(labels, changed.astype("u1")))
    assert_array_equal(voxels(mc.paint_labels(labels, mask, "scalp")), voxels(new))


def test_an_operated_subject_keeps_its_names_and_loses_what_was_resected(
    subject, tmp_path
):
    folder, labels = subject
    middle = HEMISPHERES["rh"] + [WHITE, 0, 0]
    labels = mc.paint_labels(labels, (1e-3 * middle, 0.006), "csf", within="brain")
    labels = mc.paint_labels(labels, ([0, 0.022, 0], 0.005), 30)
    labels = mc.paint_labels(labels, ([0, -0.022, 0], 0.005), "insulator")
    nibabel.save(
        nibabel.as_closest_canonical(like(labels, voxels(labels))), tmp_path / "a.nii"
    )
    options = dict(labels=tmp_path / "a.nii", precision=2e-3)
    with pytest.raises(mc.HeadModelError, match=r'conductivity=\{30: \("lesion"'):
        mc.make_head_from_subject("ball", folder, **options)
    conductivity = {30: ("cyst", 1.0), "skull": 0.02}
    head = mc.make_head_from_subject(
        "ball", folder, conductivity=conductivity, **options
    )
    assert head.names == ("white", "grey", "csf", "skull", "scalp", "insulator", "cyst")
    assert head.conductivity == (0.14, 0.33, 1.79, 0.02, 0.43, 0, 1)
    for k in 5, 6:
        assert 1e9 * surface_of(head, k).volume == pytest.approx(524, rel=0.2)

    mc.write_head_model(tmp_path / "a-head.h5", head)
    src = mne.setup_source_space("ball", "all", subjects_dir=folder, add_dist=False)
    gaps = np.linalg.norm(1e3 * np.vstack([s["rr"] for s in src]) - middle, axis=1)
    for own in head, mc.read_head_model(tmp_path / "a-head.h5"):
        with pytest.warns(
            RuntimeWarning, match="show their cortex as resected"
        ) as told:
            left = prepare_sources(src, mne.Transform("mri", "head"), own).src
        kept = np.concatenate([space["inuse"] for space in left]).astype(bool)
        assert not kept[gaps < 4.5].any()
        assert kept[gaps > 7.5].all()
        assert str(told[0].message).startswith(f"{np.sum(~kept)} of 4000 sources")


@pytest.mark.parametrize("tissues", [3, 5])
def test_labels_that_were_not_edited_lose_nothing(subject, tissues):
    folder, labels = subject
    options = dict(precision=3e-3, tissues=tissues)
    head = mc.make_head_from_subject("ball", folder, labels=labels, **options)
    plain = mc.make_head_from_subject("ball", folder, skull="bem", **options)
    assert head.names == plain.names
    assert np.isfinite(head.anatomy.middle).all()
    for k in range(tissues):
        volumes = (surface_of(own, k).volume for own in (head, plain))
        assert np.divide(*volumes) == pytest.approx(1, abs=0.03)


def test_labels_in_another_numbering_are_refused(subject):
    folder, labels = subject
    turned = like(labels, np.uint8([0, 5, 4, 3, 2, 1])[voxels(labels)])
    with pytest.raises(mc.HeadModelError, match="SimNIBS's numbering"):
        mc.make_head_from_subject("ball", folder, labels=turned)
    with pytest.raises(ValueError, match="skull of its own"):
        mc.make_head_from_subject("ball", folder, labels=labels, skull="bem")
