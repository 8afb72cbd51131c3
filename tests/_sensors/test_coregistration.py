"""Digitised points fitted to a scalp, where the truth is known."""

import logging
import re

import mne
import nibabel
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans, rotation, translation

import mne_calderon as mc
from mne_calderon._geometry.surface import Surface
from mne_calderon._images.files import as_mgh
from mne_calderon._sensors.digitisation import digitisation_of, eeg_of, fiducials_of

from ..digitised import (
    MM,
    defaced,
    digitise,
    error_of,
    other_scalp,
    recording,
    write_scalp,
)
from ..recordings import sample_sensors


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory):
    return write_scalp(tmp_path_factory.mktemp("subjects")).parent


@pytest.mark.parametrize("layout", [64, "shape"])
def test_the_fit_is_right_and_knows_its_error(subjects_dir, layout):
    errors, estimates = [], []
    for seed in range(5):
        info, true = digitise(other_scalp(), layout, seed)
        with mne.utils.catch_logging(logging.INFO) as log:
            trans = mc.coregister(info, "s", subjects_dir, verbose=True)
        errors.append(error_of(trans, true))
        estimates.append(float(re.search(r"error .* is (\S+) mm", log.getvalue())[1]))
    assert np.median(errors) < 2.5 and max(errors) < 4
    assert 0.5 < np.median(estimates) / np.median(errors) < 2


def test_the_trans_is_mnes(subjects_dir, tmp_path):
    info, _ = digitise(other_scalp(), 64, 0)
    mne.io.write_info(tmp_path / "a-info.fif", info)
    trans = mc.coregister(tmp_path / "a-info.fif", "s", subjects_dir)
    assert (trans["from"], trans["to"]) == (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI)
    trans.save(tmp_path / "a-trans.fif")
    assert error_of(mne.read_trans(tmp_path / "a-trans.fif"), trans) < 1e-3


@pytest.mark.parametrize("layout", [64, "shape"])
def test_points_with_no_fiducials_in_any_frame(subjects_dir, layout):
    info, true = digitise(other_scalp(), layout, 1)
    move = translation(0.2, 0, -0.1) @ rotation(2, -1, 0.5)
    if layout == "shape":
        info = recording(shape=apply_trans(move, digitisation_of(info).points))
    else:
        info = recording({n: apply_trans(move, p) for n, p in eeg_of(info).items()})
    true["trans"] = true["trans"] @ np.linalg.inv(move)
    assert error_of(mc.coregister(info, "s", subjects_dir), true) < 3


def test_a_scalp_alone_will_do(tmp_path):
    (write_scalp(tmp_path) / "mri/T1.mgz").unlink()
    info, true = digitise(other_scalp(), 64, 2)
    assert error_of(mc.coregister(info, "s", tmp_path), true) < 3
    (tmp_path / "s/bem/outer_skin.surf").unlink()
    with pytest.raises(FileNotFoundError, match="has no scalp"):
        mc.coregister(info, "s", tmp_path)


def test_a_face_that_was_cut_off_is_not_fitted_to(tmp_path):
    write_scalp(tmp_path, defaced(other_scalp()))
    for seed in range(3):
        info, true = digitise(other_scalp(), "shape", seed)
        assert error_of(mc.coregister(info, "s", tmp_path), true) < 3


def test_skin_that_was_guessed_is_not_fitted_to(tmp_path):
    """The guess slides 3 mm forward, which is too little to stand out by itself."""
    scalp = other_scalp()
    front = apply_trans(scalp.to_mni, scalp.surface.vertices)[:, 1] > 0.04
    info, true = digitise(scalp, "shape", 3)
    found = []
    for name, step in ("right", 0), ("wrong", 3 * MM):
        vertices = scalp.surface.vertices + np.outer(front, [0, step, 0])
        folder = write_scalp(tmp_path, Surface(vertices, scalp.surface.triangles), name)
        found.append(mc.coregister(info, name, tmp_path))
        affine = nibabel.MGHImage(np.zeros((64,) * 3, "u1"), np.diag([4, 4, 4, 1]))
        affine = np.diag([MM, MM, MM, 1]) @ affine.header.get_vox2ras_tkr()
        voxels = apply_trans(affine, np.indices((64,) * 3).reshape(3, -1).T)
        near = (
            abs(np.linalg.norm(voxels - scalp.brain.mean(axis=0), axis=1) - 0.1) < 0.04
        )
        mask = near & (apply_trans(scalp.to_mni, voxels)[:, 1] > 0.033)
        mask = as_mgh(mask.reshape((64,) * 3).astype("u1"), affine)
        mask.to_filename(folder / "mri/head_guessed.mgz")
        with mne.use_log_level("error"):  # so few points are left that it may warn
            found.append(mc.coregister(info, name, tmp_path))
    assert error_of(found[1], found[3]) < 0.2 * error_of(found[0], found[2])
    assert error_of(found[3], true) < 4


def test_saved_fiducials_are_trusted_more(tmp_path):
    folder, scalp = write_scalp(tmp_path), other_scalp()
    whole, true = digitise(scalp, 19, 4)
    info = recording(None, fiducials_of(whole), digitisation_of(whole).points[:1])
    with pytest.warns(RuntimeWarning, match="do not fix the coregistration"):
        estimated = mc.coregister(info, "s", tmp_path)
    marks = apply_trans(true, fiducials_of(whole))
    keys = dict(zip(("lpa", "nasion", "rpa"), marks, strict=True))
    with mne.use_log_level("error"):
        given = mc.coregister(info, "s", tmp_path, fiducials=keys)
        dig = mne.channels.make_dig_montage(**keys, coord_frame="mri").dig
        mne.io.write_fiducials(folder / "bem/s-fiducials.fif", dig, "mri")
        saved = mc.coregister(info, "s", tmp_path)
    assert error_of(given, true) < error_of(estimated, true) / 2
    assert error_of(saved, given) < 0.01
    with pytest.raises(ValueError, match="metres and MRI coordinates"):
        mc.coregister(
            info, "s", tmp_path, fiducials={k: p / MM for k, p in keys.items()}
        )


def test_nineteen_electrodes_are_right_or_warned_of(subjects_dir, recwarn):
    for seed in range(6):
        recwarn.clear()
        info, true = digitise(other_scalp(), 19, seed)
        error = error_of(mc.coregister(info, "s", subjects_dir), true)
        assert error < 4 or "do not fix" in str(recwarn.pop().message)


def test_what_cannot_be_fitted(subjects_dir):
    info, _ = digitise(other_scalp(), 64, 5)
    places, fiducials = eeg_of(info), fiducials_of(info)

    def scaled(factor):
        return recording({n: factor * p for n, p in places.items()}, factor * fiducials)

    with pytest.raises(ValueError, match="in metres"):
        mc.coregister(scaled(1000), "s", subjects_dir)
    with pytest.warns(RuntimeWarning, match="do not fit this scalp.*under it"):
        mc.coregister(scaled(0.88), "s", subjects_dir)
    with pytest.warns(RuntimeWarning, match="biosemi64.*place_cap"):
        mc.coregister(info.copy().set_montage("biosemi64"), "s", subjects_dir)
    with pytest.raises(ValueError, match="no digitised nasion"):
        mc.coregister(mne.create_info(3, 100.0, "eeg"), "s", subjects_dir)


def test_contacts_are_not_fitted_to_the_scalp():
    info, _ = digitise(other_scalp(), 19, 6)
    shaft = {f"LA{k}": np.array([-0.02 - 0.004 * k, 0.03, 0.05]) for k in range(8)}
    both = recording(
        eeg_of(info) | shaft, fiducials_of(info), kind=["eeg"] * 19 + ["seeg"] * 8
    )
    assert len(digitisation_of(both).points) == 19


def test_the_sample_on_its_outer_skin(data):
    info, theirs = sample_sensors(data)
    brain = MM * mne.read_surface(data / "sample/bem/inner_skull.surf")[0]
    assert (
        error_of(mc.coregister(info, "sample", data), mne.read_trans(theirs), brain) < 6
    )
