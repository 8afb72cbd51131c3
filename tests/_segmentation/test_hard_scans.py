"""What scanners, converters and anonymity do to a T1."""

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

import mne_calderon as mc
from mne_calderon._images.grids import CONFORMED, pooled
from mne_calderon._segmentation.classes import CLASSES
from mne_calderon._segmentation.defacing import blurred_face
from mne_calderon._segmentation.network import Glance
from mne_calderon._segmentation.plausibility import vault_rays
from mne_calderon._segmentation.shells import radii_along
from mne_calderon._segmentation.t1 import segment_t1
from mne_calderon._segmentation.template import read_template
from mne_calderon._segmentation.tissues import CAVITY, SKULL

from ..faulty_scans import ghosted, loose_mask, mp2rage, wrapped
from ..scans import bone_in_scalp, dice, phantom, scan_of

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "axes, message",
    [
        ("LPS", "face at the back and the top of the head at the top, as when LPS"),
        pytest.param("LAI", "face at the front and .* at the bottom", marks=slow),
        pytest.param("RSP", "face at the bottom and .* at the front", marks=slow),
        pytest.param("PRS", "face at the (left|right) and .* at the top", marks=slow),
    ],
)
def test_a_header_that_turns_the_head_is_refused(axes, message, data):
    """The world's axes are those given, and the header calls them RAS."""
    image = nibabel.load(data / "coarse_mri/T1.mgz")
    turn = np.eye(4)
    for row, letter in zip(turn, axes, strict=False):
        row[:3] = [(letter == a) - (letter == b) for a, b in ("RL", "AP", "SI")]
    wrong = nibabel.Nifti1Image(np.asarray(image.dataobj), turn @ image.affine)
    with pytest.raises(mc.HeadModelError, match=message):
        mc.segment_mri(wrong)


def test_a_blurred_face_is_found_and_a_sound_one_is_left():
    head = phantom()
    image = scan_of(head)
    glance = Glance(np.array([pooled(head.labels == k, 4) for k in CLASSES]), 0)
    assert not blurred_face(image, glance).any()
    depth = ndimage.distance_transform_edt(~head.mask(CAVITY)[::2, ::2, ::2])
    slab = np.kron((depth > 3) & (depth < 12), np.ones((2, 2, 2), bool))
    slab[:, :180] = slab[..., 150:] = False
    image[slab] = ndimage.gaussian_filter(image, 7)[slab] + 0.2
    assert dice(blurred_face(image, glance), slab) > 0.8


@slow
@pytest.mark.parametrize(
    "fault",
    [
        lambda image, fluid: mp2rage(image, fluid),
        lambda image, fluid: (mp2rage(image, fluid) / 4095 - 0.5) * 4095,
        lambda image, fluid: mp2rage(image, fluid) * loose_mask(image),
        lambda image, _: wrapped(image),
        lambda image, _: ghosted(image),
    ],
    ids=["MP2RAGE", "signed", "masked", "wrapped", "ghosts"],
)
def test_a_faulty_scan_gives_the_drawn_skull_and_skin(fault):
    head = read_template()
    found = segment_t1(fault(scan_of(head), head.mask(CAVITY)), CONFORMED).segmentation
    points = apply_affine(CONFORMED, np.argwhere(head.labels[..., 140:] >= 0)[::7])
    points[:, 2] += 0.14
    assert dice(*(np.isin(own.at(points), SKULL) for own in (head, found))) > 0.88
    ours, true = (radii_along(h, head.centre(), vault_rays()) for h in (found, head))
    assert np.percentile(abs(ours.scalp - true.scalp), 90) < 1.5e-3


@slow
def test_a_face_that_was_cut_away_is_completed_and_marked(data, tmp_path):
    """The same scan with its face says where the head is."""
    image = nibabel.load(data / "real_t1s/dark_face.nii.gz")
    mc.make_subject("whole", image, tmp_path)
    assert not (tmp_path / "whole/mri/head_guessed.mgz").exists()
    to_mni = mne.read_talxfm("whole", tmp_path)["trans"]
    t1 = nibabel.load(tmp_path / "whole/mri/T1.mgz")
    to_mni = to_mni @ np.diag([1e-3] * 3 + [1]) @ t1.header.get_vox2ras_tkr()
    x, y, z = np.ogrid[:256, :256, :256]
    a, b, c, offset = to_mni[1] - 1.2 * to_mni[2]
    cut = a * x + b * y + c * z + offset > 0.11
    mc.make_subject(
        "cut", nibabel.MGHImage(t1.get_fdata(dtype="f4") * ~cut, t1.affine), tmp_path
    )

    def volume(subject, name):
        return np.asarray(nibabel.load(tmp_path / subject / f"mri/{name}.mgz").dataobj)

    whole, completed = (volume(s, "head_tissues") > 0 for s in ("whole", "cut"))
    assert dice(whole & cut, completed & cut) > 0.75
    assert dice(volume("cut", "head_guessed") > 0, completed & cut) > 0.9


@slow
@pytest.mark.parametrize("name", ["child", "contrast", "dim_scalp"])
def test_real_scans_are_quiet_and_have_no_bone_in_the_scalp(name, data):
    labels = nibabel.as_closest_canonical(
        mc.segment_mri(data / f"real_t1s/{name}.nii.gz")
    )
    assert bone_in_scalp(phantom()._replace(labels=np.asarray(labels.dataobj))) <= 0.01
