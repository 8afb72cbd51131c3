"""Saving a transfer, and reading files that are old, new or damaged."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import h5io
import numpy as np
import pytest
from mne.utils import object_diff
from numpy.testing import assert_array_equal

import mne_calderon as mc

from ..exact import dipole_potential, monopole_potential, relative_errors, sarvas_field
from ..heads import assert_same_geometry
from ..meshes import fibonacci_points, shells
from ..recordings import at_depth, discrete_src, point_info, tilted_normals

VERSION_1 = Path(__file__).parents[1] / "files" / "version1-transfer.h5"
# What the file was made from. It must stay as it is for as long as the package exists.
RADII, SIGMA = (0.07, 0.08, 0.09), (0.3, 0.03, 0.3)
SENSORS = dict(
    mag=0.11 * fibonacci_points(4),
    eeg=0.09 * fibonacci_points(6),
    seeg=0.05 * fibonacci_points(2),
)
SOURCES = at_depth(0.07, 0.04, 10)
ROWS = dict(mag=slice(4), eeg=slice(4, 10), seeg=slice(10, 12))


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
    assert transfer.ch_names == point_info(**SENSORS)["ch_names"]
    assert transfer.head.conductivity == SIGMA
    assert_same_geometry(transfer.head, shells(RADII, 100), atol=1e-14)
    report = transfer.report
    assert (report.method, report.tol) == ("iterative", 3e-4)
    assert (report.n_unknowns, report.iterations) == (692, 7)
    with pytest.warns(RuntimeWarning, match="intracranial"):
        fwd = transfer.make_forward(discrete_src(SOURCES))
    assert fwd["info"]["bads"] == ["eeg5"]


@pytest.mark.parametrize(
    "name", ["version1-transfer.h5", "version2-transfer.h5", "version1-sweep.h5"]
)
def test_the_old_name_of_the_iterative_method_is_translated(name):
    path, kind = VERSION_1.with_name(name), name[9:-3]
    stored = h5io.read_hdf5(path, title=f"mne_calderon_{kind}")["metadata"]
    assert json.loads(stored)["report"]["method"] == "calderon"
    assert getattr(mc, f"read_{kind}")(path).report.method == "iterative"


def test_version_1_stimulates_rightly():
    """By reciprocity, the series for a source at a point gives the potential there."""
    currents, pair = (
        dict(eeg4=1e-3, seeg10=-1e-3),
        [SENSORS["eeg"][0], SENSORS["seeg"][0]],
    )
    stored, direct = (
        transfer.stimulate(currents, SOURCES)
        for transfer in (
            mc.read_transfer(VERSION_1),
            make_small_transfer(method="direct"),
        )
    )

    def error(values, reference):
        return np.linalg.norm(np.subtract(values, reference)) / np.linalg.norm(
            reference
        )

    potential, gradient = (
        1e-3 * np.subtract(*series(RADII, SIGMA, np.array(pair), SOURCES))
        for series in (monopole_potential, dipole_potential)
    )
    idle = [list(own.electrode_potentials.values()) for own in (stored, direct)]
    assert error(stored.potential, potential) < 0.01
    assert error(stored.field, -gradient) < 0.025
    assert error(stored.potential, direct.potential) < 2e-5
    assert error(stored.field, direct.field) < 2e-5
    assert error(*idle) < 5e-5


def test_version_1_is_right():
    """It is near a direct solve of its head, and as exact as 100 vertices allow."""
    gain = mc.read_transfer(VERSION_1).leadfield(SOURCES)
    direct = make_small_transfer(method="direct").leadfield(SOURCES)
    exact = dict(
        mag=sarvas_field(SENSORS["mag"], tilted_normals(SENSORS["mag"]), SOURCES),
        eeg=dipole_potential(RADII, SIGMA, SENSORS["eeg"], SOURCES),
        seeg=dipole_potential(RADII, SIGMA, SENSORS["seeg"], SOURCES),
    )
    bounds = dict(mag=0.018, eeg=0.05, seeg=0.024)
    for kind, rows in ROWS.items():
        assert relative_errors(gain[rows], direct[rows]).max() < 2e-5
        assert relative_errors(gain[rows], exact[kind]).max() < bounds[kind]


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


KILLED_SAVE = """
import resource, signal, sys, mne_calderon as mc
transfer = mc.read_transfer(sys.argv[1])
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # Python ignores it
transfer.save(sys.argv[1], overwrite=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")
def test_killed_save_leaves_the_earlier_file(tmp_path):
    """The system kills the process when half of the new file is on the disk."""
    fname, earlier = tmp_path / "transfer.h5", VERSION_1.read_bytes()
    fname.write_bytes(earlier)
    half = len(earlier) // 2
    killed = subprocess.run([sys.executable, "-c", KILLED_SAVE, fname, str(half)])
    assert killed.returncode == -signal.SIGXFSZ
    assert half in [path.stat().st_size for path in tmp_path.rglob("*.h5")]
    assert fname.read_bytes() == earlier
