"""The snippets of the README and the guide work as they are written."""

import mne
import pytest

from .heads import mne_model
from .manual import snippets
from .meshes import fibonacci_points
from .recordings import at_depth, discrete_src, point_info


@pytest.mark.parametrize("page", ["README.rst", "doc/guide.rst"])
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    info = point_info(mag=0.11 * fibonacci_points(8), eeg=0.09 * fibonacci_points(8))
    evoked = mne.EvokedArray(1e-13 * fibonacci_points(16), info)
    names = dict(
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
        exec(snippet, names)
    assert names["fwd"]["sol"]["data"].shape == (16, 15)
