"""The methods paragraph says what was done, after a file too, and nothing else."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import pytest

import mne_calderon as mc
from mne_calderon._geometry.head import Anatomy
from mne_calderon._sensors.coregistration import FittedTransform

from ..heads import SIGMA, three_shells
from ..meshes import fibonacci_points
from ..recordings import at_depth, discrete_src, point_info

ROOT = Path(__file__).parents[2]
INFO = point_info(mag=0.11 * fibonacci_points(3), eeg=0.09 * fibonacci_points(5))
SHIFT = mne.transforms.translation(0, 0, 1e-3)
pytestmark = pytest.mark.filterwarnings("ignore:.*(outer surface|from the scalp)")


@pytest.fixture(scope="module")
def bem():
    return mc.make_bem_solution(mc.make_head_model(three_shells(), SIGMA))


def described(transfer, folder):
    transfer.save(folder / "a.h5", overwrite=True)
    assert mc.describe(mc.read_transfer(folder / "a.h5")) == mc.describe(transfer)
    return mc.describe(transfer)


def test_bare_shells_have_no_tissues_and_no_origin(bem, tmp_path):
    trans = mne.Transform("head", "mri", SHIFT)
    text = described(mc.make_transfer(INFO, trans, bem), tmp_path)
    assert "3 magnetometer and 5 EEG channels" in text
    assert f"mne_calderon {mc.__version__}," in text
    assert "tolerance of 0.0005" in text
    assert "from the inside out: 0.3 S/m, 0.006 S/m and 0.4 S/m." in text
    assert "a given transform" in text
    assert not re.search("skull|digitised|automatic|\n", text)


def test_the_reference_is_the_one_to_cite(bem):
    text = mc.describe(mc.make_transfer(INFO, None, bem))
    cited = (ROOT / "CITATION.cff").read_text().partition("preferred-citation")[2]
    for fact in re.findall(r"(?:title: |family-names: |abs/)(.*)", cited):
        assert fact in text


@pytest.mark.parametrize(
    "origin, words",
    [("t1", "from the subject's T1"), ("bem", "BEM surfaces"), ("", "S/m. The MEG")],
)
def test_the_skull_keeps_its_origin_in_a_head_file(bem, tmp_path, origin, words):
    names = "brain", "compact_bone", "scalp"
    anatomy = Anatomy(1e-3, (), names, (1,), (0,), skull_origin=origin)
    mc.write_head_model(tmp_path / "a-head.h5", replace(bem.head, anatomy=anatomy))
    head = mc.make_head_model(tmp_path / "a-head.h5", {"compact_bone": 0.02})
    text = described(mc.make_transfer(INFO, None, head, method="direct"), tmp_path)
    assert "brain 0.3 S/m, compact bone 0.02 S/m and scalp 0.4 S/m" in text
    assert words in text and "solved directly" in text


def test_a_fitted_trans_is_ours_only_until_it_is_changed(bem, tmp_path):
    trans = FittedTransform("head", "mri", SHIFT.copy())
    trans.finding, trans.fitted = "", SHIFT
    assert "automatic fit" in described(mc.make_transfer(INFO, trans, bem), tmp_path)
    trans["trans"][0, 3] = 1e-3
    assert "a given transform" in mc.describe(mc.make_transfer(INFO, trans, bem))


def test_caps_that_were_not_measured(bem, tmp_path):
    info = mne.create_info(["Fz", "Cz", "Pz", "T7", "T8"], 250.0, "eeg")
    info.set_montage("biosemi64")
    text = described(mc.make_transfer(info, None, bem), tmp_path)
    assert "positions of MNE's montage biosemi" in text
    text = described(mc.make_transfer(*mc.place_cap(info, "fsaverage"), bem), tmp_path)
    assert "not at measured positions" in text and "coregistered" not in text


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_claims_no_version_and_no_origin(version, tmp_path):
    old = mc.read_transfer(ROOT / f"tests/files/version{version}-transfer.h5")
    text = described(old, tmp_path)
    assert "with mne_calderon, by" in text
    assert not re.search("coregistered|coordinates|positions of|skull and", text)


def test_a_sweep_is_described_at_its_values(bem, tmp_path):
    sweep = mc.make_sweep(INFO, None, bem, {1: (0.005, 0.008)}, tol=1e-2)
    assert "0.3 S/m, 0.007 S/m and" in described(sweep.at({1: 0.007}), tmp_path)
    with pytest.raises(TypeError, match=r"Sweep\.at, got Sweep"):
        mc.describe(sweep)


@pytest.mark.parametrize("name", ["a-fwd.fif", "a-fwd.h5"])
def test_a_forward_records_the_version_and_the_conductivities(bem, tmp_path, name):
    fwd = mc.make_forward_solution(INFO, None, discrete_src(at_depth(0.07, 0.02)), bem)
    remade = mc.remake_forward(fwd, bem.with_conductivity([0.3, 0.01, 0.4]))
    for own, skull in (fwd, 0.006), (remade, 0.01):
        mc.write_forward_solution(tmp_path / name, own, overwrite=True)
        line = mne.read_forward_solution(tmp_path / name)["info"]["command_line"]
        assert line.split("; ")[1:] == [
            f"version {mc.__version__}",
            f'conductivity in S/m: {{"0": 0.3, "1": {skull}, "2": 0.4}}',
        ]
