"""The pictures of a fit of conductivities and of a dipole's spread."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc

from ..job_files import small_head, small_info


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def dipole(x):
    """Return a dipole that is at x at the second of two times, where it fits best."""
    return mne.Dipole([0, 0.02], [[0, 0, 0], [x, 0, 0]], [1, 1], np.eye(2, 3), [50, 90])


CURVE = np.array([[0.002, 0.01, 0.05], [9, 1, 4]])
FIT = mc.ConductivityFit(
    dict(skull=0.01), dict(skull=(0.008, 0.013)), dipole(0), dict(skull=CURVE), ("<a>",)
)
SPREAD = mc.DipoleSpread({1: CURVE[0]}, [dipole(x) for x in (0.01, 0.013, 0.002)])


def test_misfit_curve():
    figure = mc.plot_conductivity_fit(FIT)
    (axes,) = figure.axes
    assert_allclose(axes.lines[0].get_xydata().T, CURVE)
    assert_allclose(axes.lines[1].get_xdata(), 0.01)
    assert "skull" in axes.get_xlabel()
    assert "cannot tell" in figure.texts[0].get_text()
    with pytest.raises(TypeError, match="fit_conductivity"):
        mc.plot_conductivity_fit(SPREAD)


def test_spread_is_in_millimetres_at_the_best_time():
    (axes,) = mc.plot_dipole_spread(SPREAD).axes
    assert_allclose(axes.lines[0].get_ydata(), [0, 3, 8])
    assert "11.0 mm apart" in repr(SPREAD)


def test_report(tmp_path):
    transfer, report = mc.make_transfer(small_info(), None, small_head()), mne.Report()
    mc.add_to_report(report, transfer, fit=FIT, spread=SPREAD)
    report.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>skull</td><td>0.01</td><td>0.008 to 0.013</td>" in html
    assert "In doubt:</b> &lt;a&gt;" in html
    assert "Dipole against conductivity" in html
    assert not plt.get_fignums()
