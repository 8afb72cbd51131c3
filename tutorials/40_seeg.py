"""
sEEG, dipole fits and stimulation
=================================

One solve gives a :class:`~mne_calderon.Transfer`. Leadfields, dipole fits and
stimulation fields all follow from it with no further solve.
"""

# %%
# Four shafts of eight contacts enter the phantom from the right.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
contacts = np.array(
    [
        (x, y, z)
        for y in (-0.015, 0.02)
        for z in (0.0, 0.03)
        for x in np.linspace(0.01, 0.06, 8)
    ]
)
info = phantom.electrode_info(contacts, "seeg")
transfer = mc.make_transfer(info, None, phantom.bem_model(), ieeg=True)

# %%
# A transfer can be saved, and used on another machine.

with tempfile.TemporaryDirectory() as folder:
    transfer.save(Path(folder) / "phantom-transfer.h5")
    transfer = mc.read_transfer(Path(folder) / "phantom-transfer.h5")
print(transfer)

# %%
# Fit a dipole to a noisy spike. As in MNE, electrodes need the average reference.

position, moment = np.array([0.035, 0.005, 0.012]), np.array([0, 3e-8, 4e-8])
spike = transfer.leadfield(position) @ moment
evoked = mne.EvokedArray(
    (spike + np.random.default_rng(0).normal(0, 1e-7, 32))[:, None], info
)
evoked.set_eeg_reference(projection=True)
cov = mne.Covariance(1e-14 * np.eye(32), evoked.ch_names, [], [], nfree=1000)
dipole, residual = mc.fit_dipole(evoked, cov, transfer)
print(f"Error: {1e3 * np.linalg.norm(dipole.pos[0] - position):.1f} mm")
limits = [1e3 * dipole.conf[key][0] for key in ("depth", "long", "trans")]
print(f"95% confidence limits: {np.round(limits, 1)} mm")
print(
    f"Amplitude: {1e9 * dipole.amplitude[0]:.0f} nAm; goodness of fit: "
    f"{dipole.gof[0]:.1f}%"
)

# %%
# The same solve, read the other way, is the field of a current between two contacts.

x, y = np.meshgrid(np.linspace(0, 0.06, 50), np.linspace(-0.04, 0.03, 60))
plane = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.003)])
stimulation = transfer.stimulate({"E3": 1e-3, "E4": -1e-3}, plane)
strength = np.linalg.norm(stimulation.field, axis=1).reshape(x.shape)

_, axes = plt.subplots(layout="constrained")
plt.colorbar(axes.pcolormesh(1e3 * x, 1e3 * y, strength, norm="log"), label="V/m")
axes.plot(*1e3 * contacts[:, :2].T, "w.")
axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", title="1 mA, 3 mm below")
plt.show()
