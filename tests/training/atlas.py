"""The maps of fsaverage's brain, to which a segmented brain is aligned."""

from pathlib import Path

import numpy as np

from mne_calderon._images.files import read_labels
from mne_calderon._images.grids import CONFORMED, SHAPE
from mne_calderon._segmentation.alignment import BrainMaps
from mne_calderon._segmentation.freesurfer import brain_of, kinds_of_aseg
from mne_calderon._segmentation.tissues import Segmentation


def write_atlas(aseg: Path, fname: Path) -> None:
    """Pool fsaverage's ``aseg.mgz``, whose surface RAS is MNI305."""
    brain = brain_of(kinds_of_aseg(*read_labels(aseg)[:2]), {}, SHAPE, CONFORMED)
    shares, affine = BrainMaps.of(Segmentation(brain, CONFORMED))
    np.savez_compressed(fname, shares=np.rint(255 * shares).astype("u1"), affine=affine)
