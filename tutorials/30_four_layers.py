"""
Four layers, and the skull's conductivity
=========================================

A head may have any number of surfaces. This one has 2 mm of cerebrospinal fluid.
"""

# %%
# Surfaces and conductivities both run from the inside out.

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
info = phantom.electrode_info()
meshes = [phantom.sphere(radius) for radius in (0.078, *phantom.RADII)]
head = mc.make_head_model(meshes, [0.33, 1.79, 0.01, 0.43])
bem = mc.make_bem_solution(head)
mc.plot_head_model(mc.make_transfer(info, None, bem))

# %%
# :meth:`~mne_calderon.BemSolution.with_conductivity` recomputes no integral, so a sweep
# costs only its solves. The fluid shunts current, and lowers the scalp potential.

skulls = [0.003, 0.006, 0.01, 0.02, 0.04]
_, axes = plt.subplots(layout="constrained")
for name, fluid in (("With CSF", 1.79), ("CSF taken for brain", 0.33)):
    peaks = []
    for skull in skulls:
        transfer = mc.make_transfer(
            info, None, bem.with_conductivity([0.33, fluid, skull, 0.43])
        )
        peaks.append(1e6 * np.ptp(transfer.leadfield([0, 0, 0.06]) @ [0, 0, 1e-8]))
    axes.plot(skulls, peaks, "o-", label=name)
axes.set(xlabel="Skull conductivity (S/m)", ylabel="Scalp potential of 10 nAm (µV)")
axes.legend()
plt.show()
