"""A small BIDS folder of real T1s, and fsaverage, for the tutorial on a study.

They are downloaded by MNE, unless ``MNE_CALDERON_DATA`` names the test data.
"""

import os
import shutil
from pathlib import Path

import mne
import mne_bids
import nibabel.freesurfer
import numpy as np

DATA = os.environ.get("MNE_CALDERON_DATA")


def scans():
    """Return the T1s of three adults."""
    if DATA:
        names = "patient/mri/T1.mgz", "colin27/t1.nii.gz", "real_t1s/dim_scalp.nii.gz"
        return [Path(DATA, name) for name in names]
    sample, misc = mne.datasets.sample.data_path(), mne.datasets.misc.data_path()
    folders = (
        sample / "subjects" / "sample",
        misc / "ecog" / "sample_ecog",
        misc / "seeg" / "sample_seeg",
    )
    return [folder / "mri" / "T1.mgz" for folder in folders]


def write_study(root):
    """Write each T1, and a minute of noise from a cap that was not digitised."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 100.0, "eeg")
    for k, scan in enumerate(scans(), 1):
        noise = np.random.default_rng(k).normal(0, 5e-6, (len(names), 6000))
        raw = mne.io.RawArray(noise, info)
        raw.set_annotations(mne.Annotations(np.arange(1, 59), 0, "tone"))
        path = mne_bids.BIDSPath(f"0{k}", task="tone", datatype="eeg", root=root)
        mne_bids.write_raw_bids(
            raw, path, allow_preload=True, format="BrainVision", verbose="error"
        )
        mne_bids.write_anat(scan, mne_bids.BIDSPath(f"0{k}", suffix="T1w", root=root))


def fetch_fsaverage(subjects_dir):
    """Download fsaverage, or copy the test data's coarser one."""
    if not DATA:
        mne.datasets.fetch_fsaverage(subjects_dir)
        return
    folder = Path(subjects_dir, "fsaverage")
    shutil.copytree(Path(DATA, "fsaverage"), folder, copy_function=shutil.copyfile)
    # It has no T1, of which MNI coordinates need only the header.
    shutil.copyfile(folder / "mri" / "aseg.mgz", folder / "mri" / "orig.mgz")
    for side in "lh", "rh":
        sphere = folder / "surf" / f"{side}.sphere"
        shutil.copyfile(sphere, f"{sphere}.reg")
        n_vertices = len(mne.read_surface(sphere)[0])
        path = folder / "label" / f"{side}.aparc.annot"
        regions, *table = nibabel.freesurfer.read_annot(path)
        nibabel.freesurfer.write_annot(path, regions[:n_vertices], *table)
