"""The command line: demo, forward and check."""

import inspect
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import matplotlib
import mne
import numba
import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._api import forward_file
from mne_calderon._api.solution import Plan
from mne_calderon._commands import demo, main
from mne_calderon._commands.parser import _EXAMPLES, given_options, make_parser
from mne_calderon._job.options import Job, with_flags

from ..job_files import (
    FILES,
    N_EEG,
    N_MEG,
    RADII,
    SIGMA,
    assert_same_gain,
    gain_in,
    write_off,
    write_subject,
)
from ..meshes import cube, shells

FORWARD = "forward --out a-fwd.fif " + " ".join(f"--{k} {v}" for k, v in FILES.items())


@pytest.fixture(autouse=True)
def subject(tmp_path, monkeypatch):
    write_subject(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(Plan, "discretize", lambda *_: pytest.fail("began to solve"))


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def cells(output, name):
    (line,) = (line for line in output.splitlines() if line.startswith(name))
    return [float(word) for word in line.removeprefix(name).split()]


@pytest.mark.parametrize(
    ("flag", "expected"), [("--version", mc.__version__), ("--help", "examples:")]
)
def test_help_and_version_load_nothing_heavy(flag, expected):
    command = [sys.executable, "-X", "importtime", "-m", "mne_calderon", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert expected in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "mne_calderon._commands" in imported
    assert imported.isdisjoint({"numba", "numpy", "mne"})


def test_the_examples_in_the_help_parse():
    parser = make_parser()
    examples = parser.epilog.replace("\\\n", "").splitlines()[1:]
    parsed = [parser.parse_args(shlex.split(example)[1:]) for example in examples]
    assert {p.command for p in parsed} == set(_EXAMPLES)
    assert (0.33, 1.79, 0.01, 0.43) in [
        given_options(p).get("conductivity") for p in parsed if p.command != "head"
    ]


def test_each_argument_of_the_function_is_an_option_with_its_default():
    parameters = dict(inspect.signature(mc.make_forward_solution).parameters)
    del parameters["verbose"]
    for name, parameter in parameters.items():
        assert name in Job._fields
        assert Job._field_defaults.get(name, parameter.empty) == parameter.default


@pytest.mark.parametrize(
    ("flags", "options", "n_rows"),
    [
        ("", {}, N_MEG + N_EEG),
        ("--no-meg --tol 1e-2 --n-jobs 1", dict(meg=False, tol=1e-2, n_jobs=1), N_EEG),
        (
            "--no-eeg --method direct --mindist 20 --ignore-ref --on-inside warn",
            dict(eeg=False, method="direct", mindist=20),
            N_MEG,
        ),
    ],
)
def test_forward_equals_the_function(flags, options, n_rows):
    assert run(f"{FORWARD} {flags}") == 0
    gain = gain_in("a-fwd.fif")
    assert gain.shape == (n_rows, 3 * (7 if "mindist" in options else 8))
    assert_same_gain(gain, mc.make_forward_solution(**FILES, **options)["sol"]["data"])


def test_doubled_conductivity_halves_potentials_and_keeps_fields():
    assert run(FORWARD) == 0
    expected = gain_in("a-fwd.fif")
    expected[N_MEG:] /= 2
    assert run(f"{FORWARD} --overwrite --conductivity 0.6 0.012 0.8") == 0
    np.testing.assert_allclose(
        np.linalg.norm(gain_in("a-fwd.fif"), axis=1),
        np.linalg.norm(expected, axis=1),
        rtol=1e-3,
    )


def test_forward_from_meshes_in_millimetres_with_depth_contacts():
    meshes = shells(RADII, 160)
    names = [write_off(Path(f"{k}.off"), 1e3 * v, t) for k, (v, t) in enumerate(meshes)]
    flags = "--unit mm --conductivity 0.3 0.006 0.4 --trans identity --ieeg"
    with pytest.warns(RuntimeWarning, match="intracranial"):
        head = mc.make_head_model(names, SIGMA, unit="mm")
        fwd = mc.make_forward_solution(
            FILES["info"], None, FILES["src"], head, ieeg=True
        )
    assert run(f"{FORWARD} --bem {' '.join(names)} {flags} --out a-fwd.h5") == 0
    assert fwd["nchan"] == N_MEG + N_EEG + 1
    assert_same_gain(gain_in("a-fwd.h5"), fwd["sol"]["data"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--info none.fif", "info file none.fif does not exist"),
        ("--info a-src.fif", "info file a-src.fif is damaged, or is not"),
        ("--info junk.fif", "info file junk.fif is damaged"),
        ("--trans a-src.fif", "is not a head-to-MRI transform"),
        ("--src a-trans.fif", "is not a source space"),
        ("--src .", "is a folder"),
        ("--bem junk.fif", "Cannot read junk.fif"),
        ("--bem a-bem.fif a-bem.fif", "conductivity"),
        ("--out a.fif", "ends in -fwd.fif"),
        ("--out nowhere/a-fwd.fif", "nowhere does not exist"),
        ("--out old-fwd.fif", "Pass --overwrite to replace"),
        ("--ieeg", "ends in -fwd.h5"),
        ("--no-meg --no-eeg", "Pass --ieeg to compute"),
        ("--conductivity 0.3 0.006", "2 value(s) for 3 compartment(s)"),
        ("--conductivity a.cond", "goes with a .geom"),
        ("--sources-in 3", "from 0 (the innermost) to 2"),
        ("--mindist 5mm", "mindist: '5mm' is not a number"),
        ("--method fast", "none of iterative, direct"),
        ("--tol 1", "tol must be"),
        ("--n-jobs 0", "non-zero"),
        ("--refine 9 --method direct", "GB of memory"),
        ("--mind 5", "unrecognized arguments"),
    ],
)
def test_a_mistake_gives_one_line_before_the_solve(flags, message, capsys, no_solve):
    Path("junk.fif").write_bytes(b"not a FIF file at all")
    Path("old-fwd.fif").write_bytes(b"old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(f"{FORWARD} {flags}") in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mne_calderon: error: ")
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_too_large_for_fif_counts_only_the_chosen_channels(monkeypatch, capsys):
    monkeypatch.setattr(forward_file, "_FIF_GAIN_BYTES", 12 * 8 * N_EEG)
    assert run(f"{FORWARD} --no-meg") == 0
    monkeypatch.setattr(Plan, "discretize", lambda *_: pytest.fail("began to solve"))
    assert run(f"{FORWARD} --overwrite") == 1
    assert "-fwd.h5" in capsys.readouterr().err


def test_an_interrupted_write_keeps_the_old_file(monkeypatch):
    def write_half(path, fwd):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    Path("a-fwd.fif").write_bytes(b"old")
    before = set(Path().iterdir())
    monkeypatch.setattr(mne, "write_forward_solution", write_half)
    assert run(f"{FORWARD} --overwrite") == 130
    assert Path("a-fwd.fif").read_bytes() == b"old"
    assert set(Path().iterdir()) == before


def test_debug_shows_the_traceback():
    with pytest.raises(FileNotFoundError, match=r"none\.fif"):
        run(f"{FORWARD} --src none.fif --verbose debug")


def test_keywords_become_flags_but_paths_stay():
    message = 'Pass eeg=False, unit="mm" or tol=0.001. See runs/tol=0.1/a.fif.'
    expected = "Pass --no-eeg, --unit mm or --tol 0.001. See runs/tol=0.1/a.fif."
    assert with_flags(message) == expected


def test_check_measures_two_cubes(capsys):
    names = [write_off(Path(f"{half}.off"), *cube(half, 2)) for half in (50, 60)]
    assert run(f"check {' '.join(names)} --unit mm --conductivity 0.3 0.01") == 0
    output = capsys.readouterr().out
    assert cells(output, "Triangles") == [48, 48]
    assert cells(output, "Area (cm2)") == [600, 864]
    assert cells(output, "Compartment's volume (ml)") == [1000, 728]
    assert cells(output, "Shortest edge (mm)") == [50, 60]
    assert cells(output, "Longest edge (mm)") == [70.71, 84.85]
    assert cells(output, "Smallest angle (degrees)") == [45, 45]
    assert cells(output, "0 to 1") == [10, 10]
    assert "No faults" in output


def test_check_estimates_the_memory_of_a_refined_head(capsys):
    assert run("check a-bem.fif --refine 2") == 0
    output = capsys.readouterr().out
    assert cells(output, "Triangles") == [16 * 316] * 3
    assert 0 < cells(output, "Method iterative")[0] < cells(output, "Method direct")[0]


@pytest.mark.parametrize("files", ["50.off 60.off", "cubes.geom"])
def test_check_needs_no_conductivity_and_shows_none(files, capsys, monkeypatch):
    for half in 50, 60:
        write_off(Path(f"{half}.off"), *cube(half, 2))
    Path("cubes.geom").write_text(
        "# Domain Description 1.1\nInterfaces 2\nInterface A: 50.off\n"
        "Interface B: 60.off\nDomains 3\nDomain In: -A\nDomain Out: A -B\n"
        "Domain Air: B\n"
    )
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    assert run(f"check {files} --unit mm --plot cubes.svg") == 0
    output = capsys.readouterr().out
    assert cells(output, "Compartment's volume (ml)") == [1000, 728]
    assert "S/m" not in output
    picture = Path("cubes.svg").read_text(encoding="utf-8")
    assert "surface 1" in picture
    assert "S/m" not in picture


@pytest.mark.slow
def test_check_counts_the_memory_of_python_itself(capsys):
    script = (
        "import psutil, sys\n"
        "from mne_calderon._commands import main\n"
        "main(sys.argv[1:])\n"
        "print(psutil.Process().memory_info().rss)"
    )
    assert run(FORWARD) == 0  # so that the kernels are cached
    command = [sys.executable, "-c", script, *FORWARD.split(), "--overwrite"]
    used = int(subprocess.check_output(command, text=True).split()[-1])
    assert run("check a-bem.fif") == 0
    output = capsys.readouterr().out
    assert used < 1e9 * cells(output, "Method iterative")[0]
    assert cells(output, "Conductivity (S/m)") == list(SIGMA)


def test_check_reports_and_draws_a_fault(capsys):
    vertices, triangles = cube(0.05, 2)
    write_off(Path("open.off"), vertices, triangles[1:])
    command = "check open.off --conductivity 0.3 --plot fault.png"
    assert run(command) == 1
    assert "hole" in capsys.readouterr().err
    assert Path("fault.png").read_bytes().startswith(b"\x89PNG")
    assert run(command) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_the_demo_times_a_run_that_compiles_nothing(capsys):
    kernel = numba.njit(lambda: 0)

    def compute():
        seconds = dict(solve=1.0 if kernel.signatures else 30.0)
        kernel()
        return demo._Outcome(None, None, 0.0, seconds)

    assert demo._without_compilation(compute).seconds == dict(solve=1.0)
    assert "With compilation, that took 30 s" in capsys.readouterr().out
    demo._without_compilation(compute)
    assert not capsys.readouterr().out


def test_demo_localises_offline_and_replaces_its_output(monkeypatch, capsys):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("went online"))
    Path("mne_calderon_demo-fwd.fif").write_bytes(b"from the last run")
    assert run("demo") == 0
    output = capsys.readouterr().out
    assert "shells of the template" in output
    assert float(re.search(r"error: (\S+) mm", output)[1]) < 14  # two grid steps
    assert mne.read_forward_solution("mne_calderon_demo-fwd.fif")["nchan"] == 90
