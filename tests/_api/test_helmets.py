"""Real kinds of MEG sensor, as the manual's page on MEG uses them."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

import mne_calderon as mc

from ..exact import relative_errors
from ..manual import snippet_with
from ..meshes import fibonacci_points, shells
from ..movement import as_track, moved, placed
from ..recordings import at_depth, discrete_src, point_info, sample_sensors

SRC = discrete_src(at_depth(0.07, np.linspace(0.01, 0.04, 30)[:, None], 30))
SPHERE = mne.make_sphere_model((0, 0, 0), None, verbose=False)


@pytest.fixture(scope="module")
def head():
    return mc.make_bem_solution(mc.make_head_model(shells([0.07], 500), [0.3]))


def run(words, **names):
    names.update(mc=mc, mne=mne, trans=None, src=SRC)
    exec(snippet_with("doc/meg.rst", words), names)
    return names


def errors(fwd, other):
    return relative_errors(fwd["sol"]["data"], other["sol"]["data"])


def of_mne(info):
    return mne.make_forward_solution(info, None, SRC, SPHERE, eeg=False)


def triaxial_opms():
    """Return 30 sensors of three axes each, 6 mm over a scalp of 85 mm."""
    info = point_info(0, mag=np.repeat(0.091 * fibonacci_points(30), 3, axis=0))
    for k, ch in enumerate(info["chs"]):
        ch["loc"][3:] = np.roll(ch["loc"][3:], 3 * k)
        ch["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    return info


def test_opms(head, tmp_path):
    info, head = triaxial_opms(), mc.make_bem_solution(head.head.refine())
    assert (
        errors(run('dev_head_t"] = ', info=info, head=head)["fwd"], of_mne(info)).max()
        < 0.01
    )
    definition = "1 9999 {} 1 0.003 0 'An OPM'\n  1 0 0 0.004 0 0 1\n"
    text = "".join(definition.format(k) for k in range(3)).replace("'", '"')
    (tmp_path / "coil_def.dat").write_text(text)
    for ch in info["chs"]:
        ch["coil_type"] = 9999
    with mne.use_coil_def(tmp_path / "coil_def.dat"):
        fwd = mc.make_forward_solution(info, None, SRC, head)
        assert errors(fwd, of_mne(info)).max() < 0.01


def test_runs_and_a_file_of_positions(head, tmp_path, monkeypatch):
    info = mne.pick_info(triaxial_opms(), range(0, 90, 4))
    positions = moved(info["dev_head_t"], 3)
    runs = [SimpleNamespace(info=placed(info, position)) for position in positions]
    theirs = [of_mne(own.info) for own in runs]
    found = run("for run in runs", runs=runs, head=head)
    assert all(
        errors(*pair).max() < 0.01 for pair in zip(found["each"], theirs, strict=True)
    )
    assert errors(found["mean"], mne.average_forward_solutions(theirs)).max() < 0.01
    monkeypatch.chdir(tmp_path)
    mne.chpi.write_head_pos("run.pos", as_track(positions, [0, 4, 5]))
    mean = mne.average_forward_solutions(theirs, [4, 1, 2.5])
    assert errors(run("run.pos", info=info, head=head)["fwd"], mean).max() < 0.01


@pytest.mark.slow
def test_compensated_ctf_channels_move_with_their_references(data, head):
    info = mne.io.read_info(data / "sensors/ctf_comp_raw.fif")
    info["dev_head_t"]["trans"][2, 3] -= 0.04  # around the sphere
    positions = moved(info["dev_head_t"], 12)
    transfer = mc.make_transfer(info, None, head, eeg=False, head_pos=positions)
    own = []
    for position in positions:
        there = placed(info, position)
        own.append(mc.make_forward_solution(there, None, SRC, head, eeg=False))
        fwd = transfer.at(position).make_forward(SRC)
        assert errors(fwd, own[-1]).max() < 5e-4
    assert errors(fwd, of_mne(there)).max() < 0.01
    mean = mne.average_forward_solutions(own)
    assert errors(transfer.make_forward(SRC), mean).max() < 5e-4
    job = info, None, SRC, transfer
    with pytest.warns(RuntimeWarning, match="another compensation"):
        plain = mc.make_forward_solution(*job, eeg=False, ignore_ref=True)
    assert np.median(errors(plain, mean)) > 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(projection|cross.talk|calibration)")
def test_data_that_mne_has_compensated(data, head):
    info = sample_sensors(data)[0]
    raw = mne.io.RawArray(np.zeros((info["nchan"], 1300)), info).pick("meg").del_proj()
    positions = moved(info["dev_head_t"], 2)
    track, origin = as_track(positions, [0, 1]), (0, 0, 0.04)
    job = (
        mne.Transform("head", "mri", mne.transforms.translation(0, 0, -0.04)),
        SRC,
        head,
    )
    still = mne.preprocessing.maxwell_filter(raw, origin=origin, head_pos=track)
    with pytest.warns(RuntimeWarning, match=r"compensated this recording's movement\."):
        mc.make_forward_solution(still.info, *job, head_pos=track)
    with pytest.warns(RuntimeWarning, match="which MNE does not record"):
        mc.make_forward_solution(still.pick("meg").info, *job, head_pos=track)
