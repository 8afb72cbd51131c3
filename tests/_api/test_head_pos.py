"""A head that moves, against Sarvas's formula and a solve for each position."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc
from mne_calderon._fields import helmet_search
from mne_calderon._mne import private

from ..exact import relative_errors, sarvas_field
from ..meshes import fibonacci_points, shells
from ..movement import as_track, moved, placed
from ..recordings import at_depth, discrete_src, point_info, tilted_normals

N = 24
COILS = 0.115 * fibonacci_points(N)
INFO = point_info(mag=COILS, eeg=0.09 * fibonacci_points(6))
INFO["dev_head_t"] = mne.Transform(
    "meg", "head", mne.transforms.translation(0, 0, 2e-3)
)
TRANS = mne.Transform("head", "mri", mne.transforms.rotation(0.3, 0.2, -0.4))
POSITIONS = moved(INFO["dev_head_t"], 40)
POINTS = at_depth(0.07, np.linspace(0.006, 0.05, 60)[:, None], 60)
SRC = discrete_src(apply_trans(TRANS, POINTS))
TOL = 5e-4


@pytest.fixture(scope="module")
def bem():
    head = mc.make_head_model(shells((0.07, 0.08, 0.09), 150), (0.3, 0.02, 0.3))
    return mc.make_bem_solution(head)


@pytest.fixture(scope="module")
def each(bem):
    """Solve for each position directly, as for so many coils that stand still."""
    info = point_info(mag=np.tile(COILS, (len(POSITIONS), 1)))
    for k, ch in enumerate(info["chs"]):
        position, loc = POSITIONS[k // N], ch["loc"].reshape(4, 3)
        loc[0] = apply_trans(position, loc[0])
        loc[1:] = apply_trans(position, loc[1:], move=False)
    transfer = mc.make_transfer(info, TRANS, bem.head, method="direct")
    return transfer.leadfield(POINTS).reshape(len(POSITIONS), N, -1)


@pytest.fixture(scope="module")
def transfer(bem):
    return mc.make_transfer(INFO, TRANS, bem, head_pos=POSITIONS)


def worst(gain, exact):
    return relative_errors(gain[:N], exact[:N]).max()


def mean_gain(bem, head_pos, info=INFO):
    return mc.make_forward_solution(info, TRANS, SRC, bem, head_pos=head_pos)["sol"][
        "data"
    ]


def test_each_position_and_the_mean_are_within_tol(bem, transfer, each):
    assert transfer.report.n_solves < N * len(POSITIONS) / 2
    assert worst(each[0], each[1]) > 0.1
    for position, exact in zip(POSITIONS, each, strict=True):
        assert worst(transfer.at(position).leadfield(POINTS), exact) < TOL
    assert worst(transfer.leadfield(POINTS), each.mean(axis=0)) < TOL
    assert worst(mean_gain(bem, POSITIONS), each.mean(axis=0)) < TOL


def test_sarvas(transfer):
    exact = [
        sarvas_field(
            apply_trans(position, COILS),
            apply_trans(position, tilted_normals(COILS), move=False),
            POINTS,
        )
        for position in POSITIONS
    ]
    for own, theirs in (
        (transfer, np.mean(exact, 0)),
        (transfer.at(POSITIONS[7]), exact[7]),
    ):
        assert np.median(relative_errors(own.leadfield(POINTS)[:N], theirs)) < 0.01


def test_another_position_is_within_tol_or_refused(bem, transfer):
    served = []
    for millimetres in 3, 6, 8, 10, 14, 20:
        (position,) = moved(INFO["dev_head_t"], 1, 1e-3 * millimetres, 4, millimetres)
        try:
            gain = transfer.at(position).leadfield(POINTS)
        except ValueError as error:
            assert "Add it to head_pos" in str(error)
            continue
        own = mc.make_transfer(placed(INFO, position), TRANS, bem.head, method="direct")
        assert worst(gain, own.leadfield(POINTS)) < TOL
        served.append(millimetres)
    assert served[:2] == [3, 6] and 20 not in served


@pytest.mark.slow
def test_a_basis_that_its_probes_overrate_is_caught(bem, each, monkeypatch):
    monkeypatch.setattr(helmet_search, "_LEAST_GAIN", 0.3)
    transfer = mc.make_transfer(INFO, TRANS, bem, head_pos=POSITIONS)
    for k in range(0, len(POSITIONS), 4):
        assert worst(transfer.at(POSITIONS[k]).leadfield(POINTS), each[k]) < TOL


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(tol=1e-6), dict(method="direct")])
def test_two_runs_with_other_solvers(bem, each, options):
    transfer = mc.make_transfer(
        INFO, TRANS, bem.head, head_pos=POSITIONS[:2], **options
    )
    tol = transfer.report.tol
    assert worst(transfer.at(POSITIONS[1]).leadfield(POINTS), each[1]) < tol
    assert worst(transfer.leadfield(POINTS), each[:2].mean(axis=0)) < tol


def test_positions_count_for_as_long_as_they_last(bem, each, tmp_path):
    first = as_track(POSITIONS[:4], [10, 11, 12, 19])
    second = as_track(POSITIONS[4:7], [3, 5, 7])
    second[1, 1:] = 0  # a fit that failed
    mne.chpi.write_head_pos(tmp_path / "run.pos", first)
    np.savetxt(tmp_path / "bare.pos", first, delimiter="\t", encoding="utf-16")
    for head_pos, seconds in (
        (tmp_path / "bare.pos", [1, 1, 7, 1]),
        (first, [1, 1, 7, 1]),
        (str(tmp_path / "run.pos"), [1, 1, 7, 1]),
        ([tmp_path / "run.pos", second], [1, 1, 7, 1, 4, 0, 2]),
        (first[:1], [1]),
        ([POSITIONS[0], POSITIONS[1]["trans"], POSITIONS[0]], [2, 1]),
        (mne.transforms.invert_transform(POSITIONS[0]), [1]),
    ):
        exact = np.average(each[: len(seconds)], 0, seconds)
        assert worst(mean_gain(bem, head_pos), exact) < TOL


def test_more_positions_than_candidates(bem, each):
    order = np.random.default_rng(0).integers(len(POSITIONS), size=600)
    nudged = [moved(POSITIONS[k], 1, 1e-7, 0, seed)[0] for seed, k in enumerate(order)]
    assert worst(mean_gain(bem, nudged), each[order].mean(axis=0)) < TOL


def test_electrodes_do_not_move(bem, transfer):
    still = mc.make_transfer(INFO, TRANS, bem, meg=False, head_pos=POSITIONS)
    currents = dict(eeg24=1e-3, eeg27=-1e-3)
    field = still.stimulate(currents, POINTS).field
    for own in transfer, transfer.at(POSITIONS[3]), still.at(POSITIONS[3]):
        eeg = own.leadfield(POINTS)[-6:]
        assert relative_errors(eeg, still.leadfield(POINTS)).max() < TOL
        found = own.stimulate(currents, POINTS).field
        assert_allclose(found, field, atol=TOL * np.abs(field).max())


def test_saved_and_read(transfer, tmp_path):
    transfer.save(tmp_path / "a.h5")
    read = mc.read_transfer(tmp_path / "a.h5")
    assert read.report == transfer.report
    assert "the mean over 40 head positions." in mc.describe(read)
    assert_array_equal(read.leadfield(POINTS), transfer.leadfield(POINTS))
    one = read.at(POSITIONS[5])
    assert_array_equal(
        one.leadfield(POINTS), transfer.at(POSITIONS[5]).leadfield(POINTS)
    )
    one.save(tmp_path / "b.h5")
    one = mc.read_transfer(tmp_path / "b.h5")
    assert "one position of the head" in mc.describe(one)
    assert one.make_forward(SRC)["info"]["dev_head_t"] == POSITIONS[5]
    assert one.at(POSITIONS[5]).ch_names == one.ch_names
    with pytest.raises(ValueError, match="is for one position of the head"):
        one.at(POSITIONS[6])


def test_as_bem_it_brings_its_positions(transfer, each):
    assert_allclose(mean_gain(transfer, None), transfer.leadfield(POINTS), rtol=1e-4)
    assert worst(mean_gain(transfer, POSITIONS), each.mean(axis=0)) < TOL
    with pytest.warns(RuntimeWarning, match="another head_pos"):
        assert worst(mean_gain(transfer, POSITIONS[:1]), each[0]) < TOL
    with pytest.warns(RuntimeWarning, match="another head position"):
        gain = mean_gain(transfer, None, placed(INFO, POSITIONS[2]))
    assert worst(gain, each[2]) < TOL


@pytest.mark.slow
def test_what_else_takes_a_transfer(transfer, each):
    assert "40 head positions" in repr(transfer)
    assert 0 < np.median(transfer.estimate_error(SRC).data) < 0.05
    fwd = transfer.make_forward(SRC)
    again = mc.remake_forward(fwd, transfer)
    assert worst(again["sol"]["data"], each.mean(axis=0)) < TOL
    report = mne.Report()
    mc.add_to_report(report, transfer)
    assert "40 head positions" in "".join(report.html)


def test_dipoles_are_found_in_the_mean_and_at_one_position(transfer, each):
    info = mne.pick_info(INFO, range(N))
    moment = 1e-8 * np.cross(POINTS[20], [0, 0, 20])
    for own, gain, position in (
        (transfer, each.mean(axis=0), INFO["dev_head_t"]),
        (transfer.at(POSITIONS[9]), each[9], POSITIONS[9]),
    ):
        evoked = mne.EvokedArray(
            gain[:, 60:63] @ moment[:, None], placed(info, position)
        )
        dipole, _ = mc.fit_dipole(evoked, mne.make_ad_hoc_cov(info), own)
        assert np.linalg.norm(dipole.pos[0] - POINTS[20]) < 3e-4
    with pytest.raises(ValueError, match=r"another head position.*Transfer\.at"):
        mc.fit_dipole(evoked, mne.make_ad_hoc_cov(info), transfer)


def test_a_sweep_has_the_mean_alone(bem, transfer, each, tmp_path):
    job = INFO, TRANS, transfer, {1: (0.015, 0.03)}
    with pytest.raises(ValueError, match="Give head_pos too"):
        mc.make_sweep(*job)
    mc.make_sweep(*job, eeg=False, head_pos=POSITIONS[:3]).save(tmp_path / "a.h5")
    mean = mc.read_sweep(tmp_path / "a.h5").at({1: 0.02})
    assert worst(mean.leadfield(POINTS), each[:3].mean(axis=0)) < TOL
    with pytest.raises(ValueError, match="mean of its positions alone"):
        mean.at(POSITIONS[0])


def changed(row, column, value):
    track = as_track(POSITIONS[:3], [0, 1, 2])
    track[row, column] = value
    return track


@pytest.mark.parametrize(
    "head_pos, message",
    [
        ([], "it is empty"),
        (np.zeros((0, 10)), "no measured position"),
        (np.zeros((5, 7)), "ten columns"),
        (changed(1, 4, np.nan), "rows 1 of head_pos"),
        (changed(2, 1, 40), "rows 2 of head_pos"),
        (changed(2, 6, 40), "Give it in metres"),
        (changed(2, 0, 0.5), "do not rise"),
        ([changed(0, 0, 0), changed(0, 0, 0)[:1]], "two rows or more"),
        ([changed(0, 0, 0), POSITIONS[0]], "and not both"),
        ([POSITIONS[0], TRANS], r"head_pos\[1\] is not between the MEG device"),
        ([np.diag([1.0, 1, -1, 1])], "mirror image"),
        ([2 * np.eye(4)], "not a rotation"),
    ],
)
def test_wrong_positions_are_refused(bem, head_pos, message):
    with pytest.raises(ValueError, match=message):
        mc.make_transfer(INFO, TRANS, bem, head_pos=head_pos)


def test_other_refusals(bem, tmp_path):
    (tmp_path / "a.pos").write_text("Time;q1\n0,5;0,1")
    with pytest.raises(ValueError, match=r"Cannot read the head positions in .*a\.pos"):
        mc.make_transfer(INFO, TRANS, bem, head_pos=tmp_path / "a.pos")
    with pytest.raises(RuntimeError, match="inside the scalp surface at position 1 of"):
        mc.make_transfer(INFO, TRANS, bem, head_pos=changed(1, 6, 0.04))
    with pytest.raises(ValueError, match="sphere model has no head_pos"):
        mean_gain(mne.make_sphere_model(), POSITIONS)


def test_the_recording_needs_no_position_of_its_own(bem, each):
    assert worst(mean_gain(bem, POSITIONS[:1], placed(INFO, None)), each[0]) < TOL


@pytest.mark.parametrize(
    "creator, job, is_track, warns",
    [
        ("maxfilter 2.2", FIFF.FIFFV_SSS_JOB_MOVEC_FIT, False, True),
        ("maxfilter 2.2", FIFF.FIFFV_SSS_JOB_FILTER, True, False),
        ("mne-python v1.13", FIFF.FIFFV_SSS_JOB_FILTER, True, True),
        ("mne-python v1.13", FIFF.FIFFV_SSS_JOB_FILTER, False, False),
    ],
)
def test_maxwell_records(bem, creator, job, is_track, warns, recwarn):
    step = dict(creator=creator, max_info=dict(sss_info=dict(job=job)))
    info = private.with_entries(INFO, proc_history=[step])
    mean_gain(bem, changed(0, 0, 0) if is_track else POSITIONS[:2], info)
    assert ["Maxwell" in str(w.message) for w in recwarn] == [True] * warns
