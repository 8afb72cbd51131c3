"""
From a BIDS folder to a group's map
===================================

Three people, each with an EEG and a T1, and no FreeSurfer. It takes some minutes, and
needs the extra ``bids`` and pybv. The first run downloads the scans and fsaverage,
unless ``MNE_CALDERON_DATA`` names the test data (see :doc:`../architecture`).
"""

# %%
# One command makes the subjects and their forward solutions. A coarse ``--precision``
# keeps this example quick; leave it out for real work. Then read ``summary.html``.

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np
import study_data
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_calderon as mc

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()
root = Path(folder.name)
out = root / "derivatives" / "mne_calderon"
subjects_dir = out / "subjects"

study_data.write_study(root)
command = ["mne_calderon", "bids", root, out, "--precision", "0.003"]
subprocess.run([sys.executable, "-m", *command], check=True)
study_data.fetch_fsaverage(subjects_dir)

# %%
# The recordings are only noise, so each gets a response from the middle of one region.
# The transfer gives the signal of any dipole, also between the Forward's sources.

REGION = "superiortemporal-lh"


def add_response(evoked, fwd, transfer, label):
    """Add a dipole of 50 nAm at 100 ms, normal to the cortex."""
    vertex = label.center_of_mass(
        subjects_dir=subjects_dir, restrict_vertices=True, surf="sphere"
    )
    cortex = fwd["src"][0 if label.hemi == "lh" else 1]
    pattern = transfer.leadfield(cortex["rr"][vertex]) @ cortex["nn"][vertex]
    evoked.data += np.outer(
        pattern, 5e-8 * np.exp(-(((evoked.times - 0.1) / 0.03) ** 2))
    )


# %%
# From here on it is plain MNE: an estimate on each person's cortex, its time course in
# each region, and the same estimate on fsaverage.

courses, morphed = [], []
for name in "01", "02", "03":
    subject = f"sub-{name}"
    stem = out / subject / "eeg" / f"{subject}_task-tone"
    fwd = mne.read_forward_solution(f"{stem}_fwd.fif")
    transfer = mc.read_transfer(f"{stem}_transfer.h5")
    labels = mne.read_labels_from_annot(subject, "aparc", subjects_dir=subjects_dir)
    names = [label.name for label in labels]

    path = mne_bids.BIDSPath(name, task="tone", datatype="eeg", root=root)
    raw = mne_bids.read_raw_bids(path).set_eeg_reference(projection=True)
    epochs = mne.Epochs(raw, tmin=-0.3, tmax=0.3)
    evoked, cov = epochs.average(), mne.compute_covariance(epochs, tmax=0)
    add_response(evoked, fwd, transfer, labels[names.index(REGION)])

    inverse = make_inverse_operator(evoked.info, fwd, cov, depth=None)
    stc = apply_inverse(evoked, inverse, method="sLORETA")
    courses.append(stc.extract_label_time_course(labels, inverse["src"], "mean"))
    morph = mne.compute_source_morph(stc, subject, subjects_dir=subjects_dir)
    morphed.append(morph.apply(stc))

# %%
# The four regions that respond most, as a mean over the group.

courses = np.mean(courses, axis=0)
_, axes = plt.subplots(layout="constrained")
for k in np.argsort(-courses.max(axis=1))[:4]:
    axes.plot(stc.times, courses[k], label=names[k])
axes.set(xlabel="Time (s)", ylabel="sLORETA")
axes.legend()

# %%
# The group's map, and its peak by name and in MNI coordinates.

group = sum(morphed) / len(morphed)
side = int(group.rh_data.max() > group.lh_data.max())
hemi = ("lh", "rh")[side]
vertex, time = group.get_peak(hemi)
atlas = mne.read_labels_from_annot(
    "fsaverage", "aparc", hemi, subjects_dir=subjects_dir
)
(peak,) = (label.name for label in atlas if vertex in label.vertices)
mni = mne.vertex_to_mni(vertex, side, "fsaverage", subjects_dir)
print(f"The group's peak is in {peak}, at {1e3 * time:.0f} ms and MNI {mni.round()}")

# %%
# With PyVista, ``group.plot(subjects_dir=subjects_dir)`` draws it. This picture needs
# no display.

points, _ = mne.read_surface(subjects_dir / "fsaverage" / "surf" / f"{hemi}.inflated")
points = points[group.vertices[side]] * (1 if side else [-1, -1, 1])
values = (group.lh_data, group.rh_data)[side][:, group.time_as_index(time, True)[0]]
triangles = mne.grade_to_tris(5)
triangles = triangles[(triangles < len(points)).all(axis=1)]
triangles = triangles[
    np.argsort(points[triangles, 0].mean(axis=1))
]  # the far ones first
_, axes = plt.subplots(layout="constrained")
image = axes.tripcolor(*points[:, 1:].T, triangles, values, cmap="inferno")
axes.set(aspect=1, title=f"The peak is in {peak}")
axes.set_axis_off()
plt.colorbar(image, label="sLORETA", shrink=0.6)

# %%
# And a paragraph for the paper, which each report has too.

print(mc.describe(transfer))
folder.cleanup()
plt.show()
