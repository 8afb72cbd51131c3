"""The snippets of the README and the manual work as they are written."""

import mne
import pytest

import mne_calderon as mc

from .heads import mne_model
from .manual import snippets
from .meshes import fibonacci_points, shells
from .recordings import at_depth, discrete_src, point_info
from .sphere_responses import RADII, response


@pytest.mark.parametrize(
    "page, with_report",
    [
        ("README.rst", False),
        ("doc/guide.rst", False),
        pytest.param("doc/guide.rst", True, marks=pytest.mark.slow),
    ],
)
def test_snippets(page, with_report, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    info = point_info(mag=0.11 * fibonacci_points(8), eeg=0.09 * fibonacci_points(8))
    evoked = mne.EvokedArray(1e-13 * fibonacci_points(16), info)
    names = dict(
        mne=mne,
        info=info,
        trans=None,
        src=discrete_src(at_depth(0.07, 0.02, 5)),
        model=mne_model(),
        evoked=evoked,
        raw=mne.io.RawArray(evoked.data, info),
        anodes=["eeg8", "eeg9"],
        cathodes=["eeg9", "eeg10"],
        cov=mne.make_ad_hoc_cov(evoked.info),
    )
    for snippet in snippets(page):
        if with_report or "mne.Report" not in snippet:
            exec(snippet, names)
    assert names["fwd"]["sol"]["data"].shape == (16, 15)


@pytest.mark.slow
def test_the_snippets_on_conductivity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    evoked, cov = response(0.01)
    names = dict(
        info=evoked.info,
        trans=None,
        src=discrete_src(at_depth(0.08, 0.02, 5)),
        model=mc.make_head_model(shells(RADII, 500), (0.3, 0.006, 0.3)),
        evoked=evoked.shift_time(0.016),
        cov=cov,
    )
    for snippet in snippets("doc/conductivity.rst"):
        exec(snippet, names)
    assert names["fit"].conductivity[1] == pytest.approx(0.01, rel=0.06)
