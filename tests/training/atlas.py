"""What the package keeps of fsaverage: the maps of its brain, and its cortex."""

from pathlib import Path

import numpy as np
from nibabel.freesurfer import read_annot, read_geometry

from mne_calderon._images.files import read_labels
from mne_calderon._images.grids import CONFORMED, SHAPE
from mne_calderon._segmentation.alignment import BrainMaps
from mne_calderon._segmentation.cortex_atlas import FINE, SIDES, UNIT, icosahedron
from mne_calderon._segmentation.freesurfer import brain_of, kinds_of_aseg
from mne_calderon._segmentation.tissues import Segmentation


def write_atlas(aseg: Path, fname: Path) -> None:
    """Pool fsaverage's ``aseg.mgz``, whose surface RAS is MNI305."""
    brain = brain_of(kinds_of_aseg(*read_labels(aseg)[:2]), {}, SHAPE, CONFORMED)
    shares, affine = BrainMaps.of(Segmentation(brain, CONFORMED))
    np.savez_compressed(fname, shares=np.rint(255 * shares).astype("u1"), affine=affine)


def write_cortex_atlas(fsaverage: Path, fname: Path) -> None:
    """Keep fsaverage5's surfaces, and the regions of the first 40,962 vertices."""
    surfaces = {
        name: [read_geometry(fsaverage / f"surf/{side}.{name}")[0] for side in SIDES]
        for name in ("white", "pial", "inflated")
    }
    left, right = (read_annot(fsaverage / f"label/{s}.aparc.annot") for s in SIDES)
    regions = [
        np.maximum(own[0][: icosahedron(FINE).n_vertices], 0) for own in (left, right)
    ]
    np.savez_compressed(
        fname,
        **{
            name: np.rint(np.divide(own, UNIT)).astype("i2")
            for name, own in surfaces.items()
        },
        regions=np.uint8(regions),
        colours=np.uint8(left[1][:, :4]),
        names=np.array(left[2], str),
    )
