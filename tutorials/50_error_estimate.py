"""
A fine mesh, and the error estimate
===================================

How good is a leadfield just under the skull? Ask, and refine if it is not good enough.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
info, model = phantom.electrode_info(), phantom.bem_model()
depths = np.geomspace(2, 40, 300)  # mm
toward = np.random.default_rng(0).permutation(phantom.directions(600)[:300])
rr = (phantom.RADII[0] - depths[:, None] / 1000) * toward
transfer = mc.make_transfer(info, None, model)

# %%
# The estimate is a source estimate, so on a subject's source space its ``plot`` method
# shows it on the brain.

estimate = transfer.estimate_error(phantom.source_points(rr))
print(estimate)

# %%
# Two refinements give 10,242 vertices a surface, at which size a dense matrix would
# take tens of gigabytes. That solution shows how good the estimate is.

fine = mc.make_transfer(info, None, model, refine=2, balance=True, readout="integral")
report = fine.report
gigabytes = (report.operator_bytes + report.preconditioner_bytes) / 1e9
print(
    f"{report.n_unknowns} unknowns, {report.iterations} iterations, {gigabytes:.1f} GB"
)

_, axes = plt.subplots(layout="constrained")
errors = phantom.relative_error(transfer.leadfield(rr), fine.leadfield(rr))
axes.loglog(depths, errors, ".", label="Against the fine mesh")
axes.loglog(depths, 100 * estimate.data[:, 0], "x", label="Estimated")
axes.set(xlabel="Depth below the inner skull (mm)", ylabel="Error (%)")
axes.set_xticks([2, 5, 10, 20, 40], ["2", "5", "10", "20", "40"])
axes.tick_params(axis="x", which="minor", labelbottom=False)
axes.legend()
plt.show()
