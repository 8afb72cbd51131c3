"""Segmentations that several benchmarks share, stored until the segmenter changes."""

from typing import NamedTuple

import numpy as np

from mne_calderon._images.files import as_mgh, read_scan
from mne_calderon._images.grids import CONFORMED, SHAPE, resampled
from mne_calderon._images.matching import digest_of_volume
from mne_calderon._io.fingerprints import SEGMENTER_DIGEST
from mne_calderon._segmentation.segment import segment_image
from mne_calderon._segmentation.tissues import Segmentation

from .harness import ROOT

STORE = ROOT / "build" / "segmentation"


class Segmented(NamedTuple):
    """Volumes on the conformed grid, and the transform from that to scanner RAS."""

    labels: np.ndarray
    parts: np.ndarray
    guessed: np.ndarray
    to_scanner: np.ndarray

    @property
    def head(self):
        """The labels, in their MRI frame."""
        return Segmentation(self.labels, CONFORMED)

    def image(self, voxels):
        """Return one of the volumes as an image."""
        return as_mgh(voxels, self.to_scanner @ CONFORMED)

    def on(self, other):
        """Return the labels on the grid of another scan from the same scanner."""
        grids = self.to_scanner @ CONFORMED, SHAPE, other.to_scanner @ CONFORMED
        return Segmentation(resampled(self.labels, *grids, 0), CONFORMED)


def segmented(t1):
    STORE.mkdir(parents=True, exist_ok=True)
    path = STORE / f"{SEGMENTER_DIGEST}-{digest_of_volume(read_scan(t1))[:16]}.npz"
    if not path.exists():
        found, to_scanner = segment_image(t1)
        volumes = found.segmentation.labels, found.parts, found.guessed
        np.savez_compressed(path, *volumes, to_scanner)
    with np.load(path) as file:
        return Segmented(*file.values())
