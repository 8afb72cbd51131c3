"""Saving a transfer, and reading files that are old, new or damaged."""

import subprocess
import sys
from pathlib import Path

import h5io
import numpy as np
import pytest
from mne.utils import object_diff
from numpy.testing import assert_array_equal

import mne_calderon as mc

from .exact import dipole_potential, relative_errors, sarvas_field
from .meshes import fibonacci_points, shells
from .recordings import at_depth, discrete_src, point_info, tilted_normals

VERSION_1 = Path(__file__).parent / "files" / "version1-transfer.h5"
# What that file was made from. It must stay as it is for as long as the package exists.
RADII, SIGMA = (0.07, 0.08, 0.09), (0.3, 0.03, 0.3)
SENSORS = dict(
    mag=0.11 * fibonacci_points(4),
    eeg=0.09 * fibonacci_points(6),
    seeg=0.05 * fibonacci_points(2),
)
SOURCES = at_depth(0.07, 0.04, 10)


def make_small_transfer(**options):
    info, head = point_info(**SENSORS), mc.make_head_model(shells(RADII, 100), SIGMA)
    info["bads"] = ["eeg5"]
    return mc.make_transfer(info, None, head, ieeg=True, **options)


@pytest.mark.filterwarnings("ignore:This forward solution has intracranial")
@pytest.mark.parametrize(
    "options", [{}, dict(method="direct", meg=False), dict(eeg=False)]
)
def test_round_trip(tmp_path, options):
    transfer, fname = make_small_transfer(**options), tmp_path / "tête 1-transfer.h5"
    transfer.save(fname)
    read, src = mc.read_transfer(fname), discrete_src(SOURCES)
    assert (
        object_diff(dict(read.make_forward(src)), dict(transfer.make_forward(src)))
        == ""
    )
    assert read.report == transfer.report
    assert read._repr_html_() == transfer._repr_html_()
    assert "Iterations" in read._repr_html_()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        transfer.save(fname)
    with pytest.raises(ValueError, match=r"ends in \.h5"):
        transfer.save(tmp_path / "transfer.fif")


def test_version_1_opens():
    transfer = mc.read_transfer(VERSION_1)
    gain, electrodes = (
        transfer.leadfield(SOURCES),
        np.vstack([SENSORS["eeg"], SENSORS["seeg"]]),
    )
    assert transfer.ch_names == point_info(**SENSORS)["ch_names"]
    assert transfer.head.conductivity == SIGMA
    assert transfer.report.n_unknowns == 692
    # Errors go as the facets' size squared: 1% at 642 vertices is 6% at these 100.
    field = sarvas_field(SENSORS["mag"], tilted_normals(SENSORS["mag"]), SOURCES)
    assert relative_errors(gain[:4], field).max() < 0.06
    assert (
        relative_errors(
            gain[4:], dipole_potential(RADII, SIGMA, electrodes, SOURCES)
        ).max()
        < 0.06
    )
    assert len(transfer.stimulate(dict(eeg4=1, seeg10=-1)).electrode_potentials) == 6


def test_newer_version(tmp_path):
    h5io.write_hdf5(tmp_path / "new.h5", dict(version=3), title="mne_calderon_transfer")
    with pytest.raises(ValueError, match=r"version 3.* Upgrade"):
        mc.read_transfer(tmp_path / "new.h5")


def test_foreign_and_missing_files(tmp_path):
    h5io.write_hdf5(tmp_path / "other.h5", dict(a=1))
    with pytest.raises(ValueError, match="not a transfer file"):
        mc.read_transfer(tmp_path / "other.h5")
    with pytest.raises(FileNotFoundError):
        mc.read_transfer(tmp_path / "none.h5")


def test_damaged_file_is_refused_or_unharmed(tmp_path):
    whole, fname = VERSION_1.read_bytes(), tmp_path / "damaged.h5"
    expected, n_refused = mc.read_transfer(VERSION_1).leadfield(SOURCES), 0
    for at in range(0, len(whole), len(whole) // 20):
        flipped = whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]
        for content in (whole[:at], flipped):
            fname.write_bytes(content)
            try:
                transfer = mc.read_transfer(fname)
            except ValueError as error:
                n_refused += "is damaged" in str(error)
            else:
                assert_array_equal(transfer.leadfield(SOURCES), expected)
    assert n_refused > 30


def test_killed_save_leaves_the_earlier_file(tmp_path):
    fname = tmp_path / "transfer.h5"
    fname.write_bytes(VERSION_1.read_bytes())
    script = """
import os, sys, h5py, mne_calderon as mc
create, calls = h5py.Group.create_dataset, []
def create_then_die(group, *args, **kwargs):
    calls.append(create(group, *args, **kwargs))
    if len(calls) == 8:
        group.file.flush()
        os._exit(9)
    return calls[-1]
h5py.Group.create_dataset = create_then_die
mc.read_transfer(sys.argv[1]).save(sys.argv[1], overwrite=True)
"""
    assert subprocess.run([sys.executable, "-c", script, fname]).returncode == 9
    assert fname.read_bytes() == VERSION_1.read_bytes()
