"""Files of version 2 keep opening. Never write them anew.

Their head is three spheres. The innermost is cut into a top (0) and a bottom (1), and
an insulating ball (4) lies in the bottom.
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..exact import relative_errors
from ..meshes import fibonacci_points
from ..recordings import point_info

FILES = Path(__file__).parents[1] / "files"
SENSORS = dict(
    mag=0.11 * fibonacci_points(4),
    eeg=0.09 * fibonacci_points(6),
    seeg=0.05 * fibonacci_points(2),
)
SOURCES = 0.01 * fibonacci_points(10) + np.outer(5 * [1, -1], [0, 0, 0.018])


@pytest.fixture(scope="module")
def head():
    return mc.read_head_model(FILES / "version2-head.h5")


@pytest.fixture(scope="module")
def transfer():
    return mc.read_transfer(FILES / "version2-transfer.h5")


def test_head_opens(head, transfer):
    for read in (head, transfer.head):
        assert read.conductivity == (0.3, 0.15, 0.03, 0.4, 0)
        assert read.inside == (0, 0, 1, 4, 2, 3)
        assert read.outside == (1, 2, 2, 1, 3, -1)
        assert read.sources_in == (0, 1)
    for k, radius in {1: 0.07, 2: 0.07, 4: 0.08, 5: 0.09}.items():
        radii = np.linalg.norm(head.surfaces[k].vertices, axis=1)
        assert_allclose(radii, radius, rtol=1e-14)
    for surface, same in zip(head.surfaces, transfer.head.surfaces, strict=True):
        assert_array_equal(surface.corners, same.corners)


def test_transfer_opens(transfer):
    assert transfer.ch_names == point_info(**SENSORS)["ch_names"]
    report = transfer.report
    assert (report.method, report.tol) == ("iterative", 5e-4)
    assert report.preconditioner == "local solves"
    assert 0 < report.checked_error < report.tol


def test_transfer_is_near_a_direct_solve(head, transfer):
    """The leadfield needs the layout of ``solutions``, and potentials the means."""
    info, tol = point_info(**SENSORS), transfer.report.tol
    direct = mc.make_transfer(info, None, head, ieeg=True, method="direct")
    gain, expected = (t.leadfield(SOURCES) for t in (transfer, direct))
    for rows in (slice(4), slice(4, 10), slice(10, 12)):
        assert relative_errors(gain[rows], expected[rows]).max() < tol
    currents = dict(eeg4=1e-3, seeg10=-1e-3)
    potential, expected = (
        t.stimulate(currents, SOURCES).potential for t in (transfer, direct)
    )
    assert_allclose(potential, expected, rtol=0, atol=tol * np.abs(expected).max())
