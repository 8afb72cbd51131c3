"""A three-layer head from the two fsaverage surfaces that ship inside MNE."""

import tempfile
from pathlib import Path

import mne
import numpy as np

from .._api.head_model import HeadModel
from .._api.heads import make_head_model
from .._geometry.queries import project

_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
_CONDUCTIVITY = 0.3, 0.006, 0.3  # MNE's defaults
_THICKEST_SKULL = 0.006  # metres


def make_demo_head() -> HeadModel:
    """Return fsaverage with an outer skull halfway to the scalp, or at most 6 mm."""
    scalp = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-head.fif")[0]
    inner, outer = make_head_model([_inner_skull(), scalp], _CONDUCTIVITY[::2]).surfaces
    thickness = np.minimum(project(outer, inner.vertices).distance / 2, _THICKEST_SKULL)
    # Rays from the centre never meet, whereas normals do where the skull is concave.
    rays = inner.vertices - inner.vertices.mean(axis=0)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    skull = inner.vertices + thickness[:, None] * rays, inner.triangles
    return make_head_model([inner, skull, outer], _CONDUCTIVITY)


def _inner_skull() -> dict:
    """Decimate to 1280 triangles, which is quick and has none of the finer's pleats."""
    fine = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]
    with tempfile.TemporaryDirectory() as subjects_dir:  # MNE decimates only files
        folder = Path(subjects_dir, "fsaverage", "bem")
        folder.mkdir(parents=True)
        mne.write_surface(folder / "inner_skull.surf", 1e3 * fine["rr"], fine["tris"])
        return mne.make_bem_model(
            "fsaverage", ico=3, conductivity=[0.3], subjects_dir=subjects_dir
        )[0]
