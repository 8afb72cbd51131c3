"""Pictures, notebook tables and the section of a report."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._viz.measures import solve_table

from ..job_files import N_EEG, N_MEG, small_head, small_info
from ..junction_heads import holed_skull
from ..meshes import cube, shells, sphere


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def transfer():
    shift = mne.Transform("head", "mri", mne.transforms.translation(0, 0.005, 0))
    return mc.make_transfer(small_info(), shift, small_head())


def points_of(axes, marker):
    return np.vstack([s.get_xydata() for s in axes.lines if s.get_marker() == marker])


def test_slices_of_a_box_are_its_rectangles():
    vertices, triangles = cube(1.0, 2)
    sides = np.array([50, 70, 60])
    head = mc.make_head_model([(vertices * sides, triangles)], [0.3], unit="mm")
    figure = mc.plot_head_model(head, at=(0, 0.02, -0.01))  # the first through vertices
    for axes, shown in zip(figure.axes, ([1, 2], [0, 2], [0, 1]), strict=True):
        segments = np.array(axes.collections[0].get_segments())
        assert_allclose(np.abs(segments / sides[shown]).max(axis=2), 1)
        length = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
        assert length == pytest.approx(4 * sides[shown].sum())
    assert figure.axes[1].get_title() == "Coronal, y = 20 mm"


def test_sensors_are_drawn_in_mri_coordinates(transfer):
    axial = mc.plot_head_model(transfer).axes[2]
    coils = 1e3 * np.array([ch["loc"][:2] for ch in small_info()["chs"][:N_MEG]])
    drawn = np.sort(points_of(axial, "s"), axis=0)
    assert_allclose(drawn, np.sort(coils + np.array([0, 5]), axis=0), atol=1e-3)
    assert len(points_of(axial, "o")) == N_EEG


def test_crossing_triangles_are_marked_where_the_spheres_meet():
    with pytest.raises(mc.HeadModelError) as caught:
        meshes = [sphere(0.08, 160, center=(0.03, 0, 0)), sphere(0.09, 160)]
        mc.make_head_model(meshes, [0.3, 0.3])
    marks = points_of(mc.plot_head_model(caught.value).axes[2], "x")
    assert len(marks) == sum(map(len, caught.value.triangles))
    plane = (90**2 - 80**2 + 30**2) / (2 * 30)
    assert np.abs(marks[:, 0] - plane).max() < 25  # an edge's length


@pytest.mark.parametrize("fault", ["nan", "index"])
def test_unmended_meshes_are_drawn(fault):
    ((vertices, triangles),) = shells([0.08], 160)
    if fault == "nan":
        vertices[7] = np.nan
    else:
        triangles[7, 1] = 1000
    with pytest.raises(mc.HeadModelError) as caught:
        mc.make_head_model([(vertices, triangles)], [0.3])
    figure = mc.plot_head_model(caught.value)
    figure.canvas.draw()
    marks = points_of(figure.axes[0], "x")
    assert len(marks) == len(caught.value.triangles[0]) > 0
    assert np.linalg.norm(marks, axis=1).max() < 80.001


def test_convergence_shows_the_history(transfer):
    (axes,) = mc.plot_convergence(transfer).axes
    assert_allclose(axes.lines[0].get_ydata(), transfer.report.history)
    assert axes.get_yscale() == "log"


@pytest.mark.parametrize("axis", [0, 1])
def test_the_scalp_is_positive_where_the_dipole_points(transfer, axis):
    figure = mc.plot_scalp_potential(transfer, (0, 0, 0), 1e-8 * np.eye(3)[axis])
    (image,) = figure.axes[0].images
    profile = np.ma.masked_invalid(image.get_array()).mean(axis=axis)
    assert profile[: len(profile) // 2].mean() < 0 < profile[len(profile) // 2 :].mean()
    # A uniform sphere would give 3 q / (4 pi sigma R^2), and the skull lessens that.
    uniform = 1e6 * 3e-8 / (4 * np.pi * 0.3 * 0.09**2)
    assert uniform / 5 < image.get_clim()[1] < uniform


def test_coinciding_electrodes_are_mapped_once():
    info = small_info()
    info["chs"][N_MEG]["loc"][:] = info["chs"][N_MEG + 1]["loc"]
    with pytest.warns(RuntimeWarning, match="coincide"):
        transfer = mc.make_transfer(info, None, small_head())
    axes = mc.plot_scalp_potential(transfer, (0, 0, 0), (0, 0, 1e-8)).axes[0]
    assert N_EEG - 1 in [len(drawn.get_offsets()) for drawn in axes.collections]


def test_mistakes_name_their_cause_and_leave_no_figure(transfer):
    meg_only = mc.make_transfer(small_info(), None, small_head(), eeg=False)
    with pytest.raises(ValueError, match="EEG electrodes"):
        mc.plot_scalp_potential(meg_only, (0, 0, 0), (0, 0, 1e-8))
    with pytest.raises(ValueError, match="metres"):
        mc.plot_scalp_potential(transfer, (0, 0, 40), (0, 0, 1e-8))
    with pytest.raises(ValueError, match="moment must be three"):
        mc.plot_scalp_potential(transfer, (0, 0, 0), 1e-8)
    with pytest.raises(ValueError, match="at must be three"):
        mc.plot_head_model(transfer, at=(0, 0))
    with pytest.raises(ValueError, match="no meshes"):
        mc.plot_head_model(mc.HeadModelError("The file is empty."))
    with pytest.raises(TypeError, match="make_transfer"):
        mc.plot_convergence(transfer.head)
    assert not plt.get_fignums()


def test_the_heads_table_has_a_row_for_each_surface():
    html = small_head()._repr_html_()
    assert html.count("<tr>") == 4
    assert "surface 1</td><td>316</td><td>1: 0.006 S/m</td><td>2: 0.4 S/m<" in html


def test_the_report_files_the_solve_and_escapes_text(transfer, tmp_path, monkeypatch):
    marked = replace(transfer.report, seconds={"<b>stage": 1.0})
    monkeypatch.setattr(transfer, "report", marked)
    report = mne.Report()
    mc.add_to_report(report, transfer)
    mc.add_to_report(report, transfer, replace=True)
    report.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.count("No faults") == 1
    assert f"<td>Iterations</td><td>{transfer.report.iterations}</td>" in html
    assert f"<td>mne</td><td>{mne.__version__}</td>" in html
    assert f"{N_MEG} mag, {N_EEG} eeg" in html
    assert "&lt;b&gt;stage" in html
    assert "<b>stage" not in html
    assert not plt.get_fignums()


def test_a_skull_with_an_insulating_plug_is_drawn_and_reported(tmp_path):
    mesh = holed_skull((0.07, 0.08, 0.09), 8, 1)
    head = mc.make_head_from_interfaces(*mesh, (0.3, 0.01, 0.4, 0))
    transfer = mc.make_transfer(small_info(), None, head)
    figure = mc.plot_head_model(transfer)
    drawn = {lines.get_label(): lines for lines in figure.axes[0].collections}
    assert len(drawn) == 6
    (wall,) = (lines for name, lines in drawn.items() if "(1 | 3): 0.01 | 0 S" in name)
    y, z = np.vstack(wall.get_segments()).T
    assert_allclose(np.abs(np.degrees(np.arctan2(y, z))), 22.5, atol=3.1)

    solve = transfer.report
    (axes,) = mc.plot_convergence(transfer).axes
    assert axes.get_title().startswith(solve.preconditioner)
    assert points_of(axes, "*")[0, 1] == solve.checked_error
    report = mne.Report()
    mc.add_to_report(report, transfer)
    report.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<td>Preconditioner</td><td>{solve.preconditioner}</td>" in html
    assert f"<td>Checked error</td><td>{solve.checked_error:.1e}</td>" in html
    assert "(S/m)</td><td>0.3</td><td>0.01</td><td>0.4</td><td>0</td></tr>" in html


def test_a_solve_of_the_first_release_has_no_checked_error(transfer, monkeypatch):
    monkeypatch.setattr(
        transfer, "report", replace(transfer.report, checked_error=None)
    )
    assert len(mc.plot_convergence(transfer).axes[0].lines) == 2
    assert ["Checked error", "not recorded"] in solve_table(transfer.report)
