"""
Accuracy against MNE's solver
=============================

Concentric spheres have a known solution, so both solvers can be measured on the same
meshes. MNE's sphere model stands in for it here. That is itself an approximation, which
sets a floor under the curves; :doc:`../accuracy` uses the exact series.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
info, model = phantom.electrode_info(), phantom.bem_model()
depths = np.array([40, 20, 10, 5, 3])  # mm
radii = phantom.RADII[0] - depths / 1000
src = phantom.source_points(np.vstack([r * phantom.directions(80)[:40] for r in radii]))
spheres = mne.make_sphere_model(
    r0=(0, 0, 0),
    head_radius=phantom.RADII[-1],
    relative_radii=np.divide(phantom.RADII, phantom.RADII[-1]),
    sigmas=phantom.CONDUCTIVITY,
)
truth = mne.make_forward_solution(info, None, src, spheres)["sol"]["data"]

forwards = {
    "MNE": mne.make_forward_solution(info, None, src, mne.make_bem_solution(model)),
    "mne_calderon": mc.make_forward_solution(info, None, src, model),
    "refine=1": mc.make_forward_solution(info, None, src, model, refine=1),
}

# %%
# Errors grow toward the skull, which is where the cortex lies.

_, axes = plt.subplots(layout="constrained")
for name, fwd in forwards.items():
    errors = phantom.relative_error(fwd["sol"]["data"], truth).reshape(len(depths), -1)
    axes.semilogy(depths, np.median(errors, axis=1), "o-", label=name)
axes.set(xlabel="Depth below the inner skull (mm)", ylabel="Median error (%)")
axes.legend()
plt.show()
