"""
From a T1 to a forward solution
===============================

A subject, a head with a segmented skull, and a leadfield, from one scan
and with no FreeSurfer. The first run downloads MNE's sample data, unless
``MNE_CALDERON_DATA`` names a folder with the test data (see :doc:`../architecture`).
"""

# %%
# Make a subject of the scan, and look at its tissues before anything else.

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_calderon as mc

mne.set_log_level("warning")
if "MNE_CALDERON_DATA" in os.environ:
    t1 = Path(os.environ["MNE_CALDERON_DATA"]) / "patient" / "mri" / "T1.mgz"
else:
    t1 = mne.datasets.sample.data_path() / "subjects" / "sample" / "mri" / "T1.mgz"
folder = tempfile.TemporaryDirectory()
subjects_dir = Path(folder.name)

mc.make_subject("ada", t1, subjects_dir)
mc.plot_segmentation(mc.segment_subject("ada", subjects_dir), t1)

# %%
# This cap was not digitised, so it is laid on the scalp by its landmarks. For digitised
# points, call ``mc.coregister``.

names = mne.channels.make_standard_montage("biosemi32").ch_names
info, trans = mc.place_cap(mne.create_info(names, 250.0, "eeg"), "ada", subjects_dir)

# %%
# The head, a grid of sources in its brain, and the forward solution. A coarse
# ``precision`` keeps this example quick; leave it out for real work.

head = mc.make_head_from_subject("ada", subjects_dir, precision=0.003)
src = mc.setup_volume_source_space("ada", 7.0, bem=head, subjects_dir=subjects_dir)
fwd = mc.make_forward_solution(info, trans, src, head)
print(fwd)

# %%
# How well the cap sees each source, in one slice. With nilearn,
# ``stc.plot(src, "ada", subjects_dir)`` draws such an estimate over the T1.

gain = fwd["sol"]["data"] - fwd["sol"]["data"].mean(axis=0)
strength = np.linalg.norm(gain.reshape(32, -1, 3), axis=(0, 2))
stc = mne.VolSourceEstimate(strength[:, None], [fwd["src"][0]["vertno"]], 0, 1, "ada")
volume = stc.as_volume(src).get_fdata()[..., 0]
_, axes = plt.subplots(layout="constrained")
image = axes.imshow(volume[len(volume) // 3].T, origin="lower")
plt.colorbar(image, label="Gain (V / A m)")
folder.cleanup()
plt.show()
