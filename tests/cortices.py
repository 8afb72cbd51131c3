"""A subject's surfaces as MNE and FreeSurfer read them, and measures of them."""

import shutil

import mne
import numpy as np
from nibabel.freesurfer import read_annot, write_annot

from mne_calderon._geometry.crossings import triangles_met
from mne_calderon._geometry.surface import Surface

SIDES = "lh", "rh"


def surface(subject, side, name):
    return Surface(*mne.read_surface(subject / f"surf/{side}.{name}"))


def joined(surfaces):
    starts = np.cumsum([0, *(own.n_vertices for own in surfaces)])
    triangles = [own.triangles + k for own, k in zip(surfaces, starts, strict=False)]
    return Surface(np.vstack([own.vertices for own in surfaces]), np.vstack(triangles))


def n_crossing(subject):
    """Count the triangles that meet any other of the four surfaces, as heads do."""
    whole = joined([surface(subject, s, n) for s in SIDES for n in ("white", "pial")])
    return np.count_nonzero(triangles_met(whole, whole) >= 0)


def copy_fsaverage(data, subjects_dir):
    """Make a folder fsaverage that MNE can morph to, of the data's fsaverage5."""
    folder = subjects_dir / "fsaverage"
    shutil.copytree(data / "fsaverage", folder, copy_function=shutil.copyfile)
    for path in folder, *folder.iterdir():
        path.chmod(0o755)
    for side in SIDES:
        shutil.copy(folder / f"surf/{side}.sphere", folder / f"surf/{side}.sphere.reg")
        regions, *table = read_annot(path := folder / f"label/{side}.aparc.annot")
        write_annot(path, regions[:10242], *table)
    return folder
