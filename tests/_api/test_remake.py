"""A recomputed Forward is the one that our solver makes from the same inputs."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import rotation, translation
from mne.utils import object_diff
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..heads import SIGMA, mne_model
from ..job_files import assert_same_gain
from ..meshes import fibonacci_points, shells
from ..recordings import at_depth, discrete_src, point_info

TRANS = mne.Transform("head", "mri", rotation(0.3, -0.2, 0.5))
INFO = point_info(eeg=0.09 * fibonacci_points(8), mag=0.12 * fibonacci_points(6, 1))
INFO["bads"] = ["eeg3"]
SRC = mne.setup_volume_source_space(
    pos=dict(rr=at_depth(0.07, 0.02, 5), nn=fibonacci_points(5, 3)), verbose=False
)


@pytest.fixture(scope="module")
def bem():
    return mc.make_bem_solution(mne_model())


@pytest.fixture(scope="module")
def sphere():
    return mne.make_sphere_model((0, 0, 0), 0.09)


@pytest.fixture(scope="module")
def old(sphere):
    return mne.make_forward_solution(INFO, TRANS, SRC, sphere)


@pytest.fixture(scope="module")
def direct(bem):
    return mc.make_forward_solution(INFO, TRANS, SRC, bem)


def assert_same(fwd, expected):
    assert fwd["sol"]["row_names"] == expected["sol"]["row_names"]
    assert fwd.ch_names == expected.ch_names
    assert fwd["info"]["bads"] == expected["info"]["bads"]
    for key in "source_rr", "source_nn", "source_ori", "surf_ori", "nchan", "nsource":
        assert_allclose(fwd[key], expected[key], atol=1e-7)
    for key in "nrow", "ncol":
        assert fwd["sol"][key] == expected["sol"][key]
    assert_same_gain(fwd["sol"]["data"], expected["sol"]["data"])
    assert_same_gain(fwd["_orig_sol"], expected["_orig_sol"])


@pytest.mark.parametrize(
    "change",
    [
        lambda fwd: fwd,
        lambda fwd: mne.convert_forward_solution(fwd, surf_ori=True),
        lambda fwd: mne.convert_forward_solution(fwd, force_fixed=True),
        lambda fwd: fwd.copy().pick_channels(["eeg5", "mag9", "eeg3"], ordered=True),
        lambda fwd: mne.forward.restrict_forward_to_stc(
            fwd, mne.VolSourceEstimate(np.ones((2, 1)), [np.array([1, 3])], 0, 1)
        ),
    ],
    ids=["free", "surface", "fixed", "picked", "restricted"],
)
def test_channels_sources_and_orientations_are_kept(old, direct, bem, change):
    given = change(old)
    before = given.copy()
    assert_same(mc.remake_forward(given, bem), change(direct))
    assert object_diff(given, before) == ""


def test_a_sphere_model(old, direct, sphere):
    assert_same(mc.remake_forward(direct, sphere), old)


def test_a_forward_that_was_computed_fixed_and_in_mri_coordinates(old, direct, bem):
    """As MNE-C can write them."""
    fixed = mne.convert_forward_solution(old, force_fixed=True)
    fixed.update(
        _orig_source_ori=FIFF.FIFFV_MNE_FIXED_ORI,
        _orig_sol=fixed["sol"]["data"],
        coord_frame=FIFF.FIFFV_COORD_MRI,
        src=SRC,
        source_rr=SRC[0]["rr"],
        source_nn=SRC[0]["nn"],
    )
    fwd = mc.remake_forward(fixed, bem)
    expected = mne.convert_forward_solution(direct, force_fixed=True)["sol"]["data"]
    assert_same_gain(fwd["sol"]["data"], expected)
    assert_same_gain(fwd["_orig_sol"], expected)


@pytest.mark.filterwarnings("ignore:This forward solution has intracranial")
def test_intracranial_and_bipolar_rows_from_a_file(bem, tmp_path):
    info = point_info(seeg=0.02 * fibonacci_points(3))
    evoked = mne.EvokedArray(np.zeros((3, 1)), info)
    info = mc.set_bipolar_reference(evoked, "seeg0", "seeg1").info
    other = mne_model(conductivity=(0.1, 0.1, 0.1))
    old = mc.make_forward_solution(info, TRANS, SRC, other, ieeg=True)
    mc.write_forward_solution(tmp_path / "a-fwd.h5", old)
    expected = mc.make_forward_solution(info, TRANS, SRC, bem, ieeg=True)
    assert_same(mc.remake_forward(tmp_path / "a-fwd.h5", bem), expected)


@pytest.mark.parametrize(
    "shifts",
    [
        [(0, 0.004, -0.008)],
        pytest.param([(0.015, 0, 0), (-0.015, 0, 0)], marks=pytest.mark.slow),
    ],
)
def test_a_forward_averaged_over_head_positions(bem, shifts):
    info = point_info(mag=0.12 * fibonacci_points(20))
    src = discrete_src(np.linspace(0.01, 0.05, 60)[:, None] * fibonacci_points(60))
    # Another head than ours is no reason to warn.
    other = mne.make_sphere_model((0.005, 0, 0.005), None)
    runs = []
    for shift in (0, 0, 0), *shifts:
        moved = info.copy()
        moved["dev_head_t"] = mne.Transform("meg", "head", translation(*shift))
        runs.append(mne.make_forward_solution(moved, TRANS, src, other))
    first = mc.remake_forward(runs[0], bem)
    with pytest.warns(RuntimeWarning, match="own head position.*average them again"):
        averaged = mc.remake_forward(mne.average_forward_solutions(runs), bem)
    assert_same(averaged, first)


def test_refusals(old, bem):
    small = mc.make_head_model(shells([0.045, 0.08, 0.09], 80), SIGMA)
    with pytest.raises(ValueError, match="5 of the Forward's 5 sources lie outside"):
        mc.remake_forward(old, small)
    with pytest.raises(TypeError, match="got Info"):
        mc.remake_forward(INFO, bem)
    lost = old.copy()
    lost["info"]["dev_head_t"] = None
    with pytest.raises(ValueError, match=r"no head position.* option info"):
        mc.remake_forward(lost, bem)
    assert_same(mc.remake_forward(lost, bem, info=INFO), mc.remake_forward(old, bem))


def test_compensated_ctf_data(data, tmp_path):
    raw = mne.io.read_raw_fif(data / "sensors/ctf_comp_raw.fif")
    assert raw.compensation_grade == 3
    head = mc.make_head_model(shells([0.05], 100), [0.3])
    src = discrete_src(at_depth(0.05, 0.02, 4))
    sphere = mne.make_sphere_model((0, 0, 0), None)
    old = mne.make_forward_solution(raw.info, None, src, sphere, eeg=False)
    kept = old.ch_names[::3]
    old.pick_channels(kept).save(tmp_path / "a-fwd.fif")
    with pytest.raises(ValueError, match=r"grade 3.* option info"):
        mc.remake_forward(tmp_path / "a-fwd.fif", head)
    with pytest.raises(ValueError, match="The info lacks"):
        mc.remake_forward(old, head, info=INFO)
    with pytest.raises(RuntimeError, match="reference channels were dropped"):
        mc.remake_forward(old, head, info=raw.copy().pick(kept).info)
    # In double precision, since rounding depends on which channels are solved for.
    head = mc.make_bem_solution(head, method="direct")
    expected = mc.make_forward_solution(raw.info, None, src, head, eeg=False)
    # The grade is the Forward's, whatever the recording's is by now.
    raw.apply_gradient_compensation(0)
    fwd = mc.remake_forward(tmp_path / "a-fwd.fif", head, info=raw.info)
    assert_same(fwd, expected.pick_channels(kept))
    assert_same(mc.remake_forward(old, sphere, info=raw.info), old)
