"""
EEG with no MRI
===============

From a standard montage to an sLORETA picture, in the template head. Nothing is
downloaded. A simulated source stands in for a recording.
"""

import matplotlib.pyplot as plt
import mne
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_calderon as mc

mne.set_log_level("warning")

# %%
# The first ``"fsaverage"`` is MNE's coregistration, and the second is our head. Any
# built-in montage is laid on its scalp.

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("biosemi64")
src = mc.setup_volume_source_space(pos=7.0, bem="fsaverage")
fwd = mc.make_forward_solution(info, "fsaverage", src, "fsaverage")
evoked = mne.EvokedArray(5e-8 * fwd["sol"]["data"][:, [-601]], info)  # or your own
evoked.set_eeg_reference(projection=True)
inverse = make_inverse_operator(evoked.info, fwd, mne.make_ad_hoc_cov(info), depth=None)
power = apply_inverse(evoked, inverse, method="sLORETA").data[:, 0]
plt.hexbin(*fwd["source_rr"][:, 1:].T, power, gridsize=18, reduce_C_function=max)
plt.gca().set(aspect=1, xlabel="To the nose (m)", ylabel="Up (m)", title="sLORETA")

# %%
# The picture has the largest value along each line from ear to ear. For the cortex, and
# for digitised electrodes, see :doc:`../no_mri`.

plt.show()
