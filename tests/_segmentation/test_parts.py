"""The brain's parts: from scores to FreeSurfer's labels, and on a real brain."""

import nibabel
import numpy as np
import pytest
from nibabel.processing import resample_from_to

from mne_calderon._images.files import as_mgh
from mne_calderon._images.grids import CONFORMED
from mne_calderon._segmentation.classes import N_PART_SCORES, PARTS, RIGHT
from mne_calderon._segmentation.parts import brain_parts
from mne_calderon._segmentation.segment import segment_image
from mne_calderon._segmentation.tissues import Segmentation

from ..scans import dice

NAMES = [part.name for part in PARTS]


def test_scores_at_2_mm_give_labels_at_1_mm():
    def distance(points, centre):
        return np.linalg.norm(points - np.reshape(centre, (3, 1, 1, 1)), axis=0)

    fine, coarse = np.indices((64, 64, 64)) + 0.5, 2 * np.indices((32, 32, 32)) + 1.0
    radius = distance(fine, [32, 32, 32])
    labels = np.uint8([1, 2, 3, 7])[np.searchsorted([24, 27, 29], radius)]
    labels[distance(fine, [42, 42, 32]) < 4] = 3
    scores = np.full((N_PART_SCORES, 32, 32, 32), -99.0)
    scores[[NAMES.index("CSF"), NAMES.index("cerebrum")]] = 0
    scores[RIGHT] = coarse[0] - 32
    scores[NAMES.index("lateral ventricle")] = 6 - distance(coarse, [42, 42, 32])
    balls = [22.3, 25, 32], [41.7, 25, 32]
    thalamus = scores[NAMES.index("thalamus")]
    thalamus[:] = 7 - np.minimum(*(distance(coarse, centre) for centre in balls))
    thalamus[11, 23, 16] = 5  # a stray voxel

    found = brain_parts(Segmentation(labels, CONFORMED), scores)
    left = fine[0] < 32
    right = np.select(
        [labels == 1, labels == 2, labels == 3],
        [np.where(left, 2, 41), np.where(left, 3, 42), np.where(radius < 24, 43, 24)],
    )
    for label, centre in zip((10, 49), balls, strict=True):
        assert dice(found == label, distance(fine, centre) < 7) > 0.97
        right[found == label] = label
    assert np.array_equal(found, right)
    assert found[22, 46, 32] == 2


@pytest.mark.slow
def test_the_patients_parts_are_freesurfers(data):
    found, to_scanner = segment_image(data / "patient/mri/T1.mgz")
    aseg = nibabel.load(data / "patient/mri/aseg.mgz")
    ours = resample_from_to(as_mgh(found.parts, to_scanner @ CONFORMED), aseg, order=0)
    ours, theirs = np.asarray(ours.dataobj), np.asarray(aseg.dataobj)
    nuclei = 10, 11, 12, 13, 17, 18, 49, 50, 51, 52, 53, 54
    assert np.mean([dice(ours == k, theirs == k) for k in nuclei]) > 0.8
    for label in 2, 3, 4, 8, 16, 41, 42, 43, 47:
        assert dice(ours == label, theirs == label) > 0.85
