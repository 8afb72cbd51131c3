"""Bad sensors, sources and options get an error or a warning that says what to do."""

import re

import mne
import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._api import solution
from mne_calderon._mne import sources
from mne_calderon._runtime import memory
from mne_calderon._sensors import channels
from mne_calderon._system import checked_solve, solvers

from ..heads import SIGMA, mne_model, three_shells
from ..meshes import fibonacci_points, shells
from ..recordings import at_depth, discrete_src, point_info

ELECTRODES, COILS = 0.09 * fibonacci_points(6), 0.11 * fibonacci_points(4)


@pytest.fixture
def no_assembly(monkeypatch):
    monkeypatch.setattr(
        solution, "discretize", lambda *_: pytest.fail("Assembly began.")
    )


def forward(info=None, trans=None, rr=None, bem=None, **options):
    info = point_info(mag=COILS, eeg=ELECTRODES) if info is None else info
    src = discrete_src(at_depth(0.07, 0.02, 4) if rr is None else rr)
    return mc.make_forward_solution(info, trans, src, bem or mne_model(), **options)


@pytest.mark.parametrize(
    "options, error, message",
    [
        (dict(method="fast"), ValueError, '"iterative" or "direct"'),
        (dict(tol=0), ValueError, "tol must be a number from 1e-08 to 0.01"),
        (dict(tol=np.nan), ValueError, "tol must be"),
        (dict(tol="tight"), ValueError, "tol must be"),
        (dict(refine=-1), ValueError, "refine must be"),
        (dict(readout="best"), ValueError, "readout must be"),
        (dict(meg="mag"), TypeError, "True or False"),
        (dict(n_jobs=0), ValueError, "n_jobs must be"),
        (dict(mindist=-1), ValueError, "mindist must be"),
        (dict(on_inside="skip"), ValueError, "on_inside must be"),
        (dict(meg=False, eeg=False), RuntimeError, "No MEG or EEG channels"),
        (dict(info=[1]), TypeError, "pass its .info"),
        (dict(bem=mne_model()[-1:]), RuntimeError, "1-layer BEM.*eeg=False"),
        (dict(info=point_info(seeg=ELECTRODES / 2)), RuntimeError, "Pass ieeg=True"),
        (
            dict(info=point_info(eeg=1000 * ELECTRODES)),
            ValueError,
            "6 electrode.*eeg0.*in metres",
        ),
        (
            dict(info=point_info(seeg=10 * ELECTRODES), ieeg=True),
            ValueError,
            "seeg0.*in metres",
        ),
        (
            dict(info=point_info(mag=COILS * [[1], [0.7], [1], [1]])),
            RuntimeError,
            "1 MEG sensor inside the scalp surface: mag1",
        ),
        (
            dict(trans=mne.Transform("mri", "head", np.diag([2.0, 2, 2, 1]))),
            ValueError,
            "not a rotation",
        ),
        (dict(rr=np.array([[0, 0, 1.0]])), RuntimeError, "No points left.* 1 outside"),
        (dict(mindist=100), RuntimeError, "4 within mindist=100 mm"),
    ],
)
def test_refused_before_any_assembly(no_assembly, options, error, message):
    with pytest.raises(error, match=message):
        forward(**options)


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("index, name", [(1, "mag1"), (6, "eeg6")])
def test_channel_without_a_position(no_assembly, value, index, name):
    info = point_info(mag=COILS, eeg=ELECTRODES)
    info["chs"][index]["loc"][:] = value
    with pytest.raises(RuntimeError, match=f"missing, NaN or zero: {name}. Set"):
        forward(info)


def test_missing_head_position(no_assembly):
    info = point_info(mag=COILS)
    info["dev_head_t"] = None
    with pytest.raises(RuntimeError, match=r"dev_head_t.* is missing"):
        forward(info)


def test_limits(no_assembly, monkeypatch):
    monkeypatch.setattr(sources, "MAX_SOURCES", 3)
    with pytest.raises(ValueError, match="4 sources, and the limit is 3"):
        forward()
    monkeypatch.setattr(channels, "MAX_CHANNELS", 9)
    with pytest.raises(ValueError, match="10 channels, and the limit is 9"):
        forward()


def test_warnings():
    with pytest.warns(RuntimeWarning, match="1 electrode.* up to 3. mm .*: eeg2"):
        forward(
            point_info(eeg=ELECTRODES * np.where(np.arange(6) == 2, 4 / 3, 1)[:, None])
        )
    with pytest.warns(RuntimeWarning, match="2 of 3 sources were dropped: 2 outside"):
        assert forward(rr=np.diag([0.01, 0.1, 0.075]))["nsource"] == 1
    inside = point_info(mag=0.78 * COILS)
    with pytest.warns(RuntimeWarning, match="4 MEG sensors inside the scalp"):
        warned = forward(inside, on_inside="warn")
    np.testing.assert_array_equal(
        warned["sol"]["data"], forward(inside, on_inside="ignore")["sol"]["data"]
    )


def test_points_for_the_leadfield():
    transfer = mc.make_transfer(point_info(eeg=ELECTRODES), None, mne_model())
    assert transfer.leadfield([0, 0, 0.01]).shape == (6, 3)
    assert transfer.leadfield(np.zeros((0, 3))).shape == (6, 0)
    on_surface = transfer.head.surfaces[0].vertices[0]
    for rr, message in (
        (
            [[0, 0, 0], [0, 0, 0.075], on_surface],
            "2 of 3 points are not inside.* rows 1, 2",
        ),
        ([[0, 0, np.nan]], "not finite in the rows 0"),
        (np.zeros((3, 2)), r"shape \(n_points, 3\)"),
    ):
        with pytest.raises(ValueError, match=message):
            transfer.leadfield(rr)


def test_unconverged_solve_raises(monkeypatch):
    """Each preconditioner and each arithmetic is tried first."""
    monkeypatch.setattr(checked_solve, "calderon_matvecs", lambda tol: 2)
    monkeypatch.setattr(checked_solve, "MOST_MATVECS", 2)
    head = mc.make_head_model(shells((0.07, 0.08, 0.09), 200), SIGMA)
    message = r'residual of 0\.\d+ after 2 .*method="direct"'
    with mne.utils.catch_logging() as log:
        with pytest.raises(mc.ConvergenceError, match=message):
            forward(bem=head, tol=5e-4, verbose="info")
        assert re.search("with local solves.*in 64", log.getvalue(), re.DOTALL)


def test_a_fallback_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(checked_solve, "calderon_matvecs", lambda tol: 2)
    head = mc.make_head_model(shells((0.07, 0.08, 0.09), 200), SIGMA)
    info, bem = point_info(eeg=ELECTRODES), mc.make_bem_solution(head)
    assert mc.make_transfer(info, None, bem).report.preconditioner == "local solves"
    monkeypatch.setattr(checked_solve, "local_solves_bytes", lambda *_: 1e15)
    assert mc.make_transfer(info, None, bem).report.preconditioner == "local solves"
    with pytest.raises(MemoryError, match=r"its replacement.*larger tol"):
        mc.make_transfer(info, None, head, tol=5e-4)
    # Local solves that are made still iterate for longer.
    monkeypatch.setattr(checked_solve, "long_iteration_bytes", lambda *_: 1e15)
    with pytest.raises(MemoryError, match="its replacement"):
        mc.make_transfer(info, None, bem, tol=5e-4)


def test_nan_in_the_solve_raises(monkeypatch):
    monkeypatch.setattr(
        solvers.IterativeSolver, "precondition", lambda _, r: r * np.nan
    )
    with pytest.raises(mc.ConvergenceError, match="residual of nan"):
        forward()


def test_job_that_cannot_fit(no_assembly, monkeypatch):
    for module in (memory, solution):
        monkeypatch.setattr(module, "available_bytes", lambda: 16e9)
    head = mc.make_head_model(shells((0.07, 0.08, 0.09), 2562), SIGMA)
    with pytest.raises(
        MemoryError,
        match=r'needs about \d+ GB.* 16 GB is available. method="iterative" would fit',
    ):
        forward(bem=head, method="direct", refine=2)
    with pytest.raises(
        MemoryError, match=r"Surfaces with 1/\d+ of the triangles would fit"
    ):
        forward(bem=head, refine=4)


def test_gain_that_cannot_fit(monkeypatch):
    transfer = mc.make_transfer(point_info(eeg=ELECTRODES), None, mne_model())
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(MemoryError, match=r"40 sources at 6 channels.*one group"):
        transfer.leadfield(at_depth(0.07, 0.02))


def test_a_solution_lends_its_settings():
    head, info = mc.make_head_model(three_shells(), SIGMA), point_info(eeg=ELECTRODES)
    direct, loose = (
        mc.make_bem_solution(head, method="direct"),
        mc.make_bem_solution(head, tol=1e-2),
    )
    assert mc.make_transfer(info, None, direct).report.method == "direct"
    report = mc.make_transfer(info, None, direct, method="iterative").report
    assert report.iterations > 1 and report.method == loose.method == "iterative"
    assert mc.make_transfer(info, None, loose).report.tol == 1e-2
    rr = at_depth(0.07, 0.02)
    tight, exact = (
        mc.make_transfer(info, None, bem, tol=1e-7).leadfield(rr)
        for bem in (loose, direct)
    )
    np.testing.assert_allclose(tight, exact, atol=1e-7 * np.abs(exact).max())
