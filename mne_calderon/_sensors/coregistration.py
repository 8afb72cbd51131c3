"""MNE's automatic coregistration, for a command that is given none."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from .._geometry.queries import project
from .._geometry.surface import Surface
from .._runtime.messages import warn

_POOR_FIT = 0.004  # metres
_FEWEST_POINTS = 10


def check_digitisation(info: mne.Info) -> None:
    """Refuse a recording that has no fiducials to start from."""
    kinds = [point["kind"] for point in info["dig"] or ()]
    if kinds.count(FIFF.FIFFV_POINT_CARDINAL) < 3:
        raise ValueError(
            "The recording has no digitised nasion and ear points, so it cannot be "
            "coregistered. Set a montage that has them, or give a trans."
        )


def coregister(info: mne.Info, subject: str, subjects_dir: Path) -> mne.Transform:
    """Fit the fiducials to their MNI estimates, and then all points to the scalp."""
    with mne.use_log_level("warning"):
        fit = mne.coreg.Coregistration(info, subject, subjects_dir, "estimated")
        fit.fit_fiducials()
        if len(info["dig"]) >= _FEWEST_POINTS:
            fit.fit_icp(n_iterations=10, nasion_weight=2.0)
        surface = mne.get_head_surf(subject, ("head-dense", "head"), subjects_dir)
    points = np.array([point["r"] for point in info["dig"]])
    points = mne.transforms.apply_trans(fit.trans, points)
    gap = np.median(project(Surface(surface["rr"], surface["tris"]), points).distance)
    finding = (
        f"{len(points)} digitised points lie {1e3 * gap:.1f} mm from the scalp in the "
        "median, after an automatic coregistration."
    )
    if gap > _POOR_FIT or len(points) < _FEWEST_POINTS:
        warn(
            f"{finding} That is doubtful. Check it with mne coreg, and give the trans."
        )
    else:
        logger.info(f"{finding} Check it with mne.viz.plot_alignment")
    return fit.trans
