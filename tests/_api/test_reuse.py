"""A transfer as ``bem`` is used where it fits, and a warning says where it does not."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._api import problem

from ..exact import relative_errors
from ..heads import SIGMA, three_shells
from ..meshes import fibonacci_points
from ..recordings import at_depth, discrete_src, point_info

INFO = point_info(mag=0.11 * fibonacci_points(5), eeg=0.09 * fibonacci_points(6))
TRANS = mne.Transform("head", "mri", mne.transforms.rotation(0.1, 0.2, 0))
POINTS = at_depth(0.07, 0.02, 4)
SRC = discrete_src(POINTS)


@pytest.fixture(scope="module")
def transfer():
    return mc.make_transfer(INFO, TRANS, mc.make_head_model(three_shells(), SIGMA))


def gain(fwd):
    return fwd["sol"]["data"]


@pytest.mark.filterwarnings("error")
def test_no_solve_for_any_of_its_channels(transfer, monkeypatch):
    monkeypatch.delattr(problem, "solve_sensors")
    whole = transfer.make_forward(SRC)
    for trans in TRANS, None:
        fwd = mc.make_forward_solution(INFO, trans, SRC, transfer, tol=1e-3)
        assert_allclose(gain(fwd), gain(whole))
    some = mne.pick_info(INFO, [9, 3, 6, 0])
    some["bads"] = ["eeg6"]
    fwd = mc.make_forward_solution(some, TRANS, SRC, transfer)
    assert fwd["sol"]["row_names"] == ["mag3", "mag0", "eeg9", "eeg6"]
    assert fwd["info"]["bads"] == ["eeg6"]
    assert_allclose(gain(fwd), gain(whole)[[3, 0, 9, 6]])
    fwd = mc.make_forward_solution(INFO, TRANS, SRC, transfer, meg=False)
    assert_allclose(gain(fwd), gain(whole)[5:])
    assert_allclose(gain(mc.remake_forward(whole, transfer)), gain(whole))
    dipole = mne.Dipole([0.0], POINTS[:1], [1e-9], [[0.0, 1, 0]], [100.0])
    fwd, _ = mc.make_forward_dipole(dipole, transfer, INFO)
    assert_allclose(gain(fwd), transfer.leadfield(POINTS[:1])[:, [1]], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.* sources were dropped")
def test_a_refined_transfer_chooses_the_sources_as_it_does_itself(transfer):
    fine = mc.make_transfer(INFO, TRANS, transfer.head, refine=1, readout="integral")
    src = discrete_src(at_depth(0.07, np.linspace(0, 0.02, 40)[:, None]))
    fwd = mc.make_forward_solution(INFO, TRANS, src, fine, mindist=10)
    assert_allclose(gain(fwd), gain(fine.make_forward(src, mindist=10)))


def changed(channel=None, entry=0, position=0.0):
    info = INFO.copy()
    if channel is not None:
        info["chs"][channel]["loc"][entry] += 2e-3
    info["dev_head_t"]["trans"][0, 3] += position
    return info


@pytest.mark.parametrize(
    "change, cause",
    [
        (dict(info=changed(1)), "lacks mag1, or has another position"),
        (dict(info=changed(7)), "lacks eeg7, or has another position"),
        (dict(info=changed(7, 3)), "another reference for eeg7"),
        (dict(info=changed(position=2e-3)), "another head position"),
        (dict(trans=mne.Transform("head", "mri")), "another trans"),
        (dict(tol=1e-5), "accurate only to tol=0.0005"),
        (dict(method="direct"), 'method="iterative"'),
        (dict(balance=True), "refine or balance"),
        (dict(readout="integral"), 'readout="interpolation"'),
    ],
)
def test_what_does_not_fit_is_solved_aloud(transfer, change, cause):
    arguments = dict(info=INFO, trans=TRANS, src=SRC) | change
    with pytest.warns(RuntimeWarning) as caught:
        fwd = mc.make_forward_solution(bem=transfer, **arguments)
        own = mc.make_forward_solution(bem=transfer.head, **arguments)
    (message,) = [str(w.message) for w in caught if "solved again" in str(w.message)]
    assert cause in message
    assert relative_errors(gain(fwd), gain(own)).max() < 1e-9
