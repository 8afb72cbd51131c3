"""The tissues over the MRI."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_calderon as mc

from ..meshes import fibonacci_points
from ..recordings import point_info
from ..volumes import in_shells, painted, write_subject


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def assert_mri_lies_under_tissues(figure):
    # The test images are dark in the air alone.
    for axes in figure.axes:
        mri, tissues = (image.get_array() for image in axes.images)
        bright, coloured = (
            mri > 0.5 * np.min(np.round(mri[mri >= 1])),
            tissues[..., 3] > 0,
        )
        assert np.sum(bright & coloured) > 0.85 * np.sum(bright | coloured)


def test_a_subject_brings_its_own_mri(tmp_path):
    folder = write_subject(tmp_path)
    head = mc.make_head_from_subject("ball", tmp_path, skull="bem", precision=3e-3)
    figure = mc.plot_head_model(head)
    assert_mri_lies_under_tissues(figure)
    assert figure.legends[0].get_texts()[2].get_text() == "csf: 1.79 S/m"
    (folder / "mri" / "T1.mgz").unlink()
    assert len(mc.plot_head_model(head).axes[0].images) == 1


@pytest.mark.parametrize("through_t1", [False, True])
def test_the_mri_is_drawn_in_the_frame_of_the_head(through_t1):
    image = painted(
        lambda points: in_shells((10, 14), points - [9, -7, 5]), 25, (1, 1.2, 1)
    )
    head = mc.make_head_from_labels(
        image,
        {1: 0.3, 2: 0.01},
        sources_in=1,
        precision=3e-3,
        t1=image if through_t1 else None,
    )
    assert_mri_lies_under_tissues(mc.plot_head_model(head, t1=image))


def test_the_report_has_the_tissues():
    image = painted(lambda points: in_shells((10, 14), points), 14, (2, 2, 2))
    head = mc.make_head_from_labels(
        image, {1: 0.3, 2: 0.01}, sources_in=1, precision=3e-3
    )
    transfer = mc.make_transfer(point_info(eeg=0.014 * fibonacci_points(4)), None, head)
    report = mne.Report()
    mc.add_to_report(report, transfer, t1=image)
    assert "label 2" in "".join(report.html)
