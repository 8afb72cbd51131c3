"""Many coils from fewer solves, against the direct method."""

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._fields import coil_basis

from ..exact import relative_errors
from ..hard_heads import shallow_sources, small_head
from ..meshes import fibonacci_points
from ..recordings import at_depth, point_info

N = 320
INFO = point_info(mag=0.19 * fibonacci_points(N), eeg=0.1 * fibonacci_points(8))
TOL = 5e-3
pytestmark = pytest.mark.filterwarnings("ignore:.* points are nearer a surface")


@pytest.fixture(scope="module")
def job():
    head = small_head("open hole", 0.006, 12)
    deep = at_depth(0.088, np.linspace(0.005, 0.08, 40)[:, None])
    points = np.vstack([shallow_sources(head, 100), deep])
    exact = mc.make_transfer(INFO, None, head, method="direct").leadfield(points)
    return mc.make_bem_solution(head, tol=TOL), points, exact


def solved(job):
    bem, points, exact = job
    transfer = mc.make_transfer(INFO, None, bem)
    gain = transfer.leadfield(points)
    assert relative_errors(gain[:N], exact[:N]).max() < TOL
    assert relative_errors(gain[N:], exact[N:], True).max() < TOL
    return transfer.report


def test_fewer_solves_than_coils(job):
    assert solved(job).n_solves < 0.9 * N


def test_the_check_brings_back_what_was_wrongly_left_out(job, monkeypatch):
    monkeypatch.setattr(coil_basis, "_LEFT_OUT_SHARE", 30)
    assert solved(job).n_solves == N + 8
