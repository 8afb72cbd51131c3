"""
MNE's sample subject
====================

EEG and MEG of a real head, from the BEM surfaces to a source estimate. The first run
downloads MNE's sample data, unless ``MNE_CALDERON_DATA`` names a folder with the
smaller test data (see :doc:`../architecture`).
"""

# %%

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne

import mne_calderon as mc

mne.set_log_level("warning")
if "MNE_CALDERON_DATA" in os.environ:
    subjects_dir = Path(os.environ["MNE_CALDERON_DATA"])
    names = "sample-ave.fif.gz", "sample-cov.fif.gz", "sample-trans.fif"
    ave, cov, trans = (subjects_dir / "sample" / name for name in names)
else:
    root = mne.datasets.sample.data_path()
    subjects_dir = root / "subjects"
    names = (
        "sample_audvis-ave.fif",
        "sample_audvis-cov.fif",
        "sample_audvis_raw-trans.fif",
    )
    ave, cov, trans = (root / "MEG" / "sample" / name for name in names)

evoked = mne.read_evokeds(ave, "Left Auditory", baseline=(None, 0))
model = mne.make_bem_model("sample", ico=4, subjects_dir=subjects_dir)
inner_skull = dict(rr=1e3 * model[-1]["rr"], tris=model[-1]["tris"])
src = mne.setup_volume_source_space(pos=7.0, surface=inner_skull, mindist=5.0)

# %%
# ``mc.make_forward_solution(evoked.info, trans, src, model)`` is these two steps.
# Keeping the transfer lets us look at the solve, and fit a dipole later.

transfer = mc.make_transfer(evoked.info, trans, model)
fwd = transfer.make_forward(src)
print(fwd)
print({stage: round(seconds, 1) for stage, seconds in transfer.report.seconds.items()})
mc.plot_head_model(transfer)
mc.plot_convergence(transfer)

# %%
# From here on it is MNE as usual.

inverse = mne.minimum_norm.make_inverse_operator(evoked.info, fwd, mne.read_cov(cov))
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="dSPM")
_, axes = plt.subplots(layout="constrained")
axes.plot(1e3 * stc.times, stc.data.max(axis=0))
axes.set(xlabel="Time (ms)", ylabel="Largest dSPM")

# %%
# A dipole for the N100, in MEG, and the scalp potential that it would give:

dipole, _ = mc.fit_dipole(evoked.copy().pick("meg").crop(0.1, 0.1), cov, transfer)
print(f"Position in head coordinates: {(1e3 * dipole.pos[0]).round()} mm")
mc.plot_scalp_potential(transfer, dipole.pos[0], dipole.amplitude[0] * dipole.ori[0])
plt.show()
