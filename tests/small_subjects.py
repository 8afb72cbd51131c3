"""Scans of a small ball, and a stand-in for the network that labels them at once."""

import shutil
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from mne_calderon._images import grids
from mne_calderon._images.files import read_t1
from mne_calderon._segmentation import new_subject, shells, subject_head
from mne_calderon._segmentation.t1 import SegmentedT1
from mne_calderon._segmentation.tissues import Segmentation

from .meshes import fibonacci_points
from .recordings import point_info

LABELS = "mri/head_tissues.mgz"
# The brightness of each label; 4 and 6 are not used.
LEVELS = np.array([0, 110, 75, 45, -99, 160, -99, 20])
SKIN = 0.033  # metres
BALLS_ARE_UNUSUAL = pytest.mark.filterwarnings("ignore:This head is unlike real")


def write_scan(path, person=0):
    """Write a T1 of 2 mm voxels, whose white matter is folded in a person's own way."""
    random = np.random.default_rng(person)
    affine = np.array([[-2, 0, 0, 45], [0, 0, 2, -52], [0, -2, 0, 60], [0, 0, 0, 1.0]])
    radii = 2 * np.linalg.norm(np.indices((40, 40, 40)) - 20, axis=0)
    labels = np.array([2, 3, 7, 5, 0])[np.searchsorted([21, 24, 29, 1e3 * SKIN], radii)]
    folds = ndimage.gaussian_filter(random.normal(size=radii.shape), 1.5)
    labels[(folds > 0) & (radii < 18)] = 1
    voxels = LEVELS[labels] + (labels > 0) * random.integers(-4, 5, labels.shape)
    nibabel.save(nibabel.Nifti1Image(voxels.astype(np.uint8), affine), path)
    return path


def write_info(path):
    mne.io.write_info(path, point_info(eeg=SKIN * fibonacci_points(8)))


def segment_by_brightness(patch):
    """Replace the network, and return a list that grows with each segmentation."""
    calls = []

    def segment_image(t1):
        calls.append(t1)
        (voxels, affine, _), to_scanner = read_t1(t1)
        labels = np.abs(voxels[..., None] - LEVELS).argmin(axis=-1).astype(np.uint8)
        head = Segmentation(labels, affine)
        return SegmentedT1(
            head, voxels / 110, labels, labels > 9, np.eye(4)
        ), to_scanner

    patch.setattr(new_subject, "segment_image", segment_image)
    patch.setattr(new_subject, "find_cortex", lambda found: None)  # a ball has none
    # Rays and grids of a human's size would be most of the time.
    patch.setattr(grids, "SIDE", 40)
    patch.setattr(subject_head, "SHAPE", (40, 40, 40))
    grid = from_matvec(2e-3 * np.eye(3), [-0.038, -0.04, -0.038])
    patch.setattr(subject_head, "CONFORMED", grid)
    patch.setattr(shells, "_LONGEST", 0.04)
    patch.setattr(shells, "_STEP", 2e-3)
    return calls


def first_release(folder):
    """Copy a scan, and the subject that a batch of the first release made of it."""
    stored = Path(__file__).parent / "files" / "version1-subject"
    shutil.copytree(stored, folder, dirs_exist_ok=True)
    (subject,) = (folder / "t-heads").iterdir()
    return folder / "scan.nii.gz", subject


def voxels_of(path):
    return np.asarray(nibabel.load(path).dataobj)


def edit(subject):
    """Turn the top of a subject's skull into scalp, and return the labels."""
    image = nibabel.load(subject / LABELS)
    labels = np.asarray(image.dataobj).copy()
    indices = np.moveaxis(np.indices(labels.shape), 0, -1)
    heights = apply_affine(image.header.get_vox2ras_tkr(), indices)[..., 2]
    labels[(labels == 7) & (heights > 22)] = 5
    nibabel.save(nibabel.MGHImage(labels, image.affine), subject / LABELS)
    return labels
