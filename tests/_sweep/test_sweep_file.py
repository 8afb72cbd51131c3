"""The sweep file. That of version 1 must keep opening: never write it anew."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import mne_calderon as mc

from ..exact import relative_errors
from ..meshes import fibonacci_points, shells
from ..recordings import point_info

STORED = Path(__file__).parents[1] / "files" / "version1-sweep.h5"
INFO = point_info(mag=0.11 * fibonacci_points(2), eeg=0.09 * fibonacci_points(4))
SOURCES = 0.03 * fibonacci_points(10)


def test_version_1_is_near_a_direct_solve():
    sweep = mc.read_sweep(STORED)
    assert sweep.ch_names == INFO["ch_names"]
    assert sweep.ranges == {1: (0.004, 0.02), 2: (0.3, 0.5)}
    assert sweep.head.conductivity == (0.3, 0.006, 0.4)
    head = mc.make_head_model(shells((0.06, 0.075, 0.09), 30), (0.3, 0.015, 0.33))
    expected = mc.make_transfer(INFO, None, head, method="direct").leadfield(SOURCES)
    gain = sweep.at({1: 0.015, 2: 0.33}).leadfield(SOURCES)
    for rows in slice(2), slice(2, 6):
        assert relative_errors(gain[rows], expected[rows]).max() < sweep.report.tol


def test_a_saved_sweep_is_the_same(tmp_path):
    head = mc.make_head_model(shells((0.06, 0.075, 0.09), 30), (0.3, 0.006, 0.4))
    sweep = mc.make_sweep(INFO, None, head, {1: (0.004, 0.02)}, refine=1)
    sweep.save(fname := tmp_path / "sweep.h5")
    read = mc.read_sweep(fname)
    assert (repr(read), read.report) == (repr(sweep), sweep.report)
    assert_array_equal(*(s.at({1: 0.011}).leadfield(SOURCES) for s in (read, sweep)))
    with pytest.raises(FileExistsError):
        sweep.save(fname)


def test_other_and_damaged_files(tmp_path):
    with pytest.raises(ValueError, match="not a sweep"):
        mc.read_sweep(STORED.with_name("version2-transfer.h5"))
    with pytest.raises(ValueError, match="not a transfer"):
        mc.read_transfer(STORED)
    (tmp_path / "cut.h5").write_bytes(STORED.read_bytes()[:20_000])
    with pytest.raises(ValueError, match="damaged"):
        mc.read_sweep(tmp_path / "cut.h5")
