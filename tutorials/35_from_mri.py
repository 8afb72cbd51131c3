"""
From an MRI to five tissues
===========================

For a subject with a T1, one call makes the head::

    head = mc.make_head_from_subject("patient", subjects_dir)

This tutorial needs no data, so it paints a small segmentation with a folded cortex, and
shows what its tissues do to the EEG.
"""

# %%
# A segmentation is an image with a label in each voxel. Any NIfTI or MGZ file will do.

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import phantom

import mne_calderon as mc

mne.set_log_level("warning")
affine = nibabel.affines.from_matvec(2 * np.eye(3), [-95, -95, -95])  # millimetres
points = np.moveaxis(2.0 * np.indices((96, 96, 96)) - 95, 0, -1)
radius = np.linalg.norm(points, axis=-1)
folded = radius + 9 * np.prod(np.sin(points / 11), axis=-1) ** 2
labels = np.select(
    [folded < 70, folded < 77, radius < 80, radius < 85, radius < 92], [5, 4, 3, 2, 1]
)
image = nibabel.Nifti1Image(labels.astype(np.uint8), affine)

# %%
# Give each label its conductivity, and say which hold sources. A coarse ``precision``
# keeps this example quick; leave it out for real work.

conductivity = {1: 0.43, 2: 0.01, 3: 1.79, 4: 0.33, 5: 0.14}  # scalp to white matter
head = mc.make_head_from_labels(image, conductivity, sources_in=4, precision=0.004)
mc.plot_head_model(head, at=(0.017, 0.017, 0.017))

# %%
# Sources may lie on an interface, as MNE's cortical ones do. They are evaluated just
# inside the grey matter, and keep their positions in the Forward.

info = phantom.electrode_info()
white = next(s for s, k in zip(head.surfaces, head.inside, strict=True) if k == 4)
src = phantom.source_points(white.vertices[white.vertices[:, 2] > 0])
fwd = mc.make_forward_solution(info, None, src, head)
print(fwd)

# %%
# MNE's three shells have the same skull and scalp, and one tissue inside them.

shells = mc.make_forward_solution(info, None, src, phantom.bem_model())
errors = phantom.relative_error(shells["sol"]["data"], fwd["sol"]["data"])
_, axes = plt.subplots(layout="constrained")
axes.hist(errors, 30)
axes.set(xlabel="Difference of three shells from five tissues (%)", ylabel="Sources")
plt.show()
