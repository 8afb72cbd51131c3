"""
A group with no MRI
===================

From three recordings to regional time courses, a group's map and the name of its peak,
in the template head. Nothing is downloaded.
"""

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_calderon as mc

mne.set_log_level("warning")

# %%
# The first ``"fsaverage"`` is MNE's coregistration, and the second is our head. Any
# built-in montage is laid on its scalp, and all who wore that cap share one Forward.

channels = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(channels, 250.0, "eeg").set_montage("biosemi64")
src = mc.setup_volume_source_space(pos=7.0, bem="fsaverage")
transfer = mc.make_transfer(info, "fsaverage", "fsaverage")
fwd = transfer.make_forward(src)

# %%
# Simulated responses stand in for recordings. Each has a dipole in the left inferior
# parietal cortex, at a place of its own between the grid's points.

random = np.random.default_rng(0)
times = np.arange(-50, 75) / info["sfreq"]
recordings = []
for mni in [-42, -70, 34], [-40, -74, 30], [-44, -64, 37]:  # in millimetres
    position = mne.transforms.apply_trans(fwd["mri_head_t"], np.array(mni) / 1e3)
    pattern = transfer.leadfield(position) @ [-2e-8, -2e-8, 2e-8]
    response = np.outer(pattern, np.exp(-(((times - 0.1) / 0.02) ** 2)))
    trials = response + 2e-6 * random.normal(size=(60, *response.shape))
    recordings.append(mne.EpochsArray(trials, info, tmin=times[0], baseline=(None, 0)))

# %%
# Each person has a noise covariance, and so an inverse, of their own.

estimates = []
for epochs in recordings:
    epochs.set_eeg_reference(projection=True)
    cov = mne.compute_covariance(epochs, tmax=0)
    inverse = make_inverse_operator(epochs.info, fwd, cov, depth=None)
    estimates.append(apply_inverse(epochs.average(), inverse, method="sLORETA"))

# %%
# Regional time courses
# ---------------------

atlas = mc.template_atlas()
names = [n for n in mne.get_volume_labels_from_aseg(atlas) if n.startswith("ctx")]
courses = mne.extract_label_time_course(estimates, (atlas, names), fwd["src"])
mean = np.mean(courses, axis=0)
_, axes = plt.subplots(layout="constrained")
for region in np.argsort(-mean.max(axis=1))[:4]:
    axes.plot(times, mean[region], label=names[region])
axes.set(xlabel="Time (s)", ylabel="sLORETA", title="The strongest regions")
axes.legend()

# %%
# The group's map and its peak
# ----------------------------
# The grid is the same for all, so the map is a mean. On the atlas's voxels, its peak in
# the cortex has a name, and coordinates in MNI305.

group = sum(estimates) / len(estimates)
_, latency = group.get_peak()
image = group.crop(latency, latency).as_volume(fwd["src"], mri_resolution=True)
values, regions = image.get_fdata()[..., 0], np.asarray(nibabel.load(atlas).dataobj)
peak = np.unravel_index(np.argmax(values * (regions > 1000)), values.shape)
name = {k: name for name, k in mne.read_freesurfer_lut()[0].items()}[regions[peak]]
x, y, z = nibabel.affines.apply_affine(image.affine, peak)
print(f"{name}, at ({x:.0f}, {y:.0f}, {z:.0f}) mm and {1e3 * latency:.0f} ms")

_, axes = plt.subplots(layout="constrained")
coronal = np.s_[215:40:-1, 35:200, peak[2]]  # with the left on the left
shown = axes.imshow(np.ma.masked_equal(values[coronal].T, 0), cmap="inferno")
axes.contour(regions[coronal].T > 1000, [0.5], colors="gray", linewidths=0.6)
axes.set(title=f"{name}, y = {y:.0f} mm", xticks=[], yticks=[])
plt.colorbar(shown, label="sLORETA")

# %%
# For the cortical surface, and for digitised electrodes, see :doc:`../no_mri`.

plt.show()
