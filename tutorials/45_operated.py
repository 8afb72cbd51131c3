"""
An operated patient
===================

A patient with epilepsy has had a resection, a craniotomy and a subdural grid. Each goes
into the labels with one call, and the result is a report to judge the model by.

For a real patient, the first and the last step are::

    labels = mc.segment_subject("patient", subjects_dir)
    ...
    head = mc.make_head_from_subject("patient", subjects_dir, labels=labels)

This tutorial needs no data, so its patient is round.
"""

# %%
# The labels of the T1 from before the operation, in SimNIBS's numbering.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
affine = nibabel.affines.from_matvec(1.5 * np.eye(3), [-96, -96, -96])  # millimetres
x, y, z = 1.5 * np.indices((129, 129, 129)) - 96
radius = np.sqrt(x**2 + y**2 + z**2)
layers = np.digitize(radius, [70, 75, 79, 86, 92])
labels = nibabel.Nifti1Image(np.uint8([1, 2, 3, 4, 5, 0])[layers], affine)
intact = labels

# %%
# The CT from after it shows the saw cut round the bone flap. A real one has to be
# aligned to the T1 first, as in MNE's tutorials on intracranial electrodes.

units = np.float32([30, 40, 10, 1200, 30, -1000])[layers]
units[(layers == 3) & (abs(np.hypot(x, y) - 38) < 1.6) & (z > 0)] = 30
units += np.random.default_rng(0).normal(0, 20, units.shape)
labels = mc.add_ct(labels, nibabel.Nifti1Image(units, affine))

# %%
# The cavity has filled with CSF. A mask from a viewer can take the ball's place.

labels = mc.paint_labels(labels, ([0.05, 0, 0.048], 0.015), "csf", within="brain")

# %%
# The brain sank during the operation, so the grid's contacts lie 5 mm inside the brain
# of the T1. `add_grid` brings them back, and lays the silicone over them.

across = 0.01 * (np.mgrid[:5, :5].reshape(2, -1).T - 2)
contacts = np.column_stack([across, np.sqrt(0.07**2 - np.sum(across**2, axis=1))])
angles = np.radians(np.linspace(-60, 60, 31))
row = 0.092 * np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
info = phantom.electrode_info(np.vstack([row, contacts]), ["eeg"] * 31 + ["ecog"] * 25)
labels, info = mc.add_grid(labels, info, None, "ecog", verbose=True)

# %%
# The heads before and after. A coarse ``precision`` and ``tol`` keep this quick.

transfers = {}
for name, image in ("Before", intact), ("After", labels):
    head = mc.make_head_from_labels(
        image, "simnibs", sources_in=["white", "grey"], precision=0.002
    )
    transfers[name] = mc.make_transfer(info, None, head, ieeg=True, tol=5e-3)
mc.plot_head_model(transfers["After"], at=(0, 0, 0.05))

# %%
# A radial dipole under the grid. The sheet shields the scalp over it and strengthens
# the contacts, and the current leaves through the saw cut.

_, (scalp, grid) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, transfer in transfers.items():
    microvolts = 1e6 * transfer.leadfield([0, 0, 0.065]) @ [0, 0, 10e-9]
    scalp.plot(92 * angles, microvolts[:31], label=name)
    grid.plot(1e3 * across[2::5, 0], microvolts[33::5], "o-")
scalp.set(xlabel="Along the scalp (mm)", ylabel="Potential of 10 nAm (µV)")
grid.set(xlabel="Along the grid (mm)")
scalp.legend()

# %%
# The report says first whether the model can be trusted.

report = mne.Report(title="Operated patient")
src = mc.setup_volume_source_space(pos=10.0, bem=head)
mc.add_to_report(report, transfers["After"], src=src)
with tempfile.TemporaryDirectory() as folder:
    report.save(Path(folder, "patient.html"), open_browser=False)
plt.show()
