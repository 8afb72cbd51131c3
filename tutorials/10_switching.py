"""
Switching an MNE pipeline over
==============================

One line changes: the forward solution comes from ``mne_calderon``. Everything before
and after it is plain MNE.
"""

# %%
# These three would come from your subject's files.

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
info, model = phantom.electrode_info(), phantom.bem_model()
src = mne.setup_volume_source_space(pos=8.0, sphere=(0, 0, 0, 0.08), mindist=5.0)

# %%
# With MNE's solver this would be::
#
#     bem = mne.make_bem_solution(model)
#     fwd = mne.make_forward_solution(info, trans, src, bem)
#
# Here the first line may be left out. The phantom needs no ``trans``.

fwd = mc.make_forward_solution(info, None, src, model)
print(fwd)

# %%
# Simulate a response from one source, add noise, and localise it.

active = np.linalg.norm(fwd["source_rr"] - [0.04, 0, 0.04], axis=1).argmin()
pattern = fwd["sol"]["data"].reshape(64, -1, 3)[:, active] @ [0, 5e-8, 0]
wave = np.exp(-(((np.arange(200) - 100) / 20) ** 2))
noise = np.random.default_rng(0).normal(0, 2e-7, (64, 200))
evoked = mne.EvokedArray(np.outer(pattern, wave) + noise, info)
evoked.set_eeg_reference(projection=True)

cov = mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=2e-7))
inverse = mne.minimum_norm.make_inverse_operator(evoked.info, fwd, cov, depth=None)
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
estimate, rr = stc.data[:, 100], 1e3 * fwd["source_rr"]
print(
    f"Localisation error: {np.linalg.norm(rr[estimate.argmax()] - rr[active]):.0f} mm"
)

# %%
# The estimate in the plane of the source:

plane = np.isclose(rr[:, 1], rr[active, 1])
_, axes = plt.subplots(layout="constrained")
plt.colorbar(
    axes.scatter(*rr[plane][:, ::2].T, c=estimate[plane], s=150), label="sLORETA"
)
axes.plot(*rr[active, ::2], "rx", label="True source")
axes.set(xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
axes.legend()
plt.show()
