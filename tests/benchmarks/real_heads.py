"""The sample head at the paper's size."""

from pathlib import Path

import mne
import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import Surface

from ..meshes import sphere
from ..recordings import discrete_src, sample_model, sample_sensors, sample_src
from .harness import DATA

PAPER_TRIANGLES = 11_850, 11_616, 22_948


def paper_job():
    """Return the info, trans, src and head: 21 electrodes and 1500 sources."""
    # The sample surfaces have the triangles of this sphere, and are resampled on it.
    unit = mne.read_bem_surfaces(
        Path(mne.__file__).parent / "data/icos.fif.gz", s_id=9004
    )
    unit, meshes = Surface(unit["rr"], unit["tris"]), []
    given = mc.make_head_model(sample_model(DATA, 4))
    for surface, n_triangles in zip(given.surfaces, PAPER_TRIANGLES, strict=True):
        directions, triangles = sphere(1.0, n_triangles // 2 + 2)
        at = project(unit, directions)
        meshes.append(
            (
                np.einsum("nk,nkd->nd", at.weights, surface.corners[at.triangle]),
                triangles,
            )
        )
    info, trans = sample_sensors(DATA)
    info = mne.pick_info(
        info,
        mne.pick_types(info, eeg=True, exclude=())[np.linspace(0, 59, 21).astype(int)],
    )
    grid = sample_src(DATA)[0]
    return (
        info,
        trans,
        discrete_src(grid["rr"][grid["vertno"][:6000:4]]),
        mc.make_head_model(meshes, given.conductivity),
    )
