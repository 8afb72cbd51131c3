"""
The skull's conductivity
========================

What does a wrong guess cost, and can the data tell the right value? A phantom with
depth contacts and a cap shows both. MEG serves as well as the contacts.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
position = np.array([0.03, 0.0, 0.04])
cap = phantom.RADII[-1] * phantom.directions(100)[:64]
contacts = position + 0.02 * phantom.directions(16)
info = phantom.electrode_info(np.vstack([cap, contacts]))
info.set_channel_types(dict.fromkeys(info["ch_names"][64:], "seeg"))
model = phantom.bem_model()

# %%
# The recording: one dipole under a skull of 0.015 S/m, in noise. The model assumes
# MNE's 0.006 S/m.

true_head = mc.make_bem_solution(model).with_conductivity([0.3, 0.015, 0.3])
gain = mc.make_transfer(info, None, true_head, ieeg=True).leadfield([position])
data = np.outer(gain @ [0.0, 50e-9, 0.0], np.hanning(11))
data += 2e-7 * np.random.default_rng(0).normal(size=data.shape)
evoked = mne.EvokedArray(data, info)
cov = mne.Covariance(np.full(80, 2e-7**2), info["ch_names"], [], [], 1000)

# %%
# A sweep solves the head for a whole range of the skull, which is compartment 1.

sweep = mc.make_sweep(info, None, model, {1: (0.002, 0.05)}, ieeg=True)
print(sweep)

# %%
# With the cap alone, the fitted dipole follows the guess.

peak = evoked.copy().crop(0.005, 0.005).pick("eeg")
spread = mc.dipole_spread(peak, cov, sweep)
print(spread)
mc.plot_dipole_spread(spread)

# %%
# The contacts tell where the source is and how strong, so that the cap tells the skull.

fit = mc.fit_conductivity(evoked, cov, sweep)
print(fit)
mc.plot_conductivity_fit(fit)

# %%
# The transfer for that value needs no solve.

for values in ({1: 0.006}, fit.conductivity):
    dipole, _ = mc.fit_dipole(peak, cov, sweep.at(values))
    miss = 1000 * np.linalg.norm(dipole.pos[0] - position)
    print(f"With a skull of {values[1]:.4f} S/m, the dipole is {miss:.1f} mm off")
plt.show()
