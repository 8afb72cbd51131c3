"""
A hole in the skull
===================

After a craniotomy, the EEG over the opening is larger and sharper. A skull with a hole
is not a closed shell, so this head is made from the interfaces between its tissues.
"""

# %%
# A sphere made of rings of vertices has edges for the rim of the hole to follow.

import matplotlib.pyplot as plt
import mne
import numpy as np
import phantom
from scipy.spatial import ConvexHull

import mne_calderon as mc

mne.set_log_level("warning")
rings = []
for polar in np.pi * np.linspace(0, 1, 25) ** 1.3:  # closer together at the top
    around = np.linspace(0, 2 * np.pi, int(44 * np.sin(polar) ** 0.7) + 1, False)
    x, y = np.sin(polar) * np.array([np.cos(around), np.sin(around)])
    rings.append(np.column_stack([x, y, np.full_like(x, np.cos(polar))]))
points = np.vstack(rings)
faces = ConvexHull(points).simplices
inward = np.linalg.det(points[faces]) < 0
faces[inward] = faces[inward, ::-1]

# %%
# Each triangle has a compartment behind it, and one that its normal points into. The
# hole, 35 mm wide, is a compartment too. Its wall joins the inner skull to the outer,
# and shares their vertices.

BRAIN, SKULL, SCALP, HOLE, AIR = 0, 1, 2, 3, -1
n = len(points)
rim = sum(map(len, rings[:3])) + np.arange(len(rings[3]))
ahead = np.roll(rim, -1)
wall = np.vstack([np.c_[rim, ahead, rim + n], np.c_[ahead, ahead + n, rim + n]])
layer = np.where(faces.max(axis=1) <= rim[-1], HOLE, SKULL)

vertices = np.vstack([radius * points for radius in phantom.RADII])
triangles = np.vstack([faces, faces + n, faces + 2 * n, wall])
sides = (
    [(BRAIN, tissue) for tissue in layer]
    + [(tissue, SCALP) for tissue in layer]
    + [(SCALP, AIR)] * len(faces)
    + [(HOLE, SKULL)] * len(wall)
)
head = mc.make_head_from_interfaces(
    vertices, triangles, sides, [*phantom.CONDUCTIVITY, 0.3]
)
bem = mc.make_bem_solution(head)

# %%
# Fill the hole with bone, with soft tissue, or with a plastic plate, which is an
# insulator. The dipoles lie 15 mm under its middle, and a row of electrodes crosses it.

angles = np.radians(np.linspace(-60, 60, 61))
row = np.column_stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)])
info = phantom.electrode_info(phantom.RADII[-1] * row)
along = 1e3 * phantom.RADII[-1] * angles

_, (radial, tangential) = plt.subplots(1, 2, sharey=True, layout="constrained")
for name, filling in (("Intact skull", 0.006), ("Open", 0.3), ("Plastic plate", 0)):
    filled = bem.with_conductivity([*phantom.CONDUCTIVITY, filling])
    gain = mc.make_transfer(info, None, filled).leadfield([0, 0, 0.065])
    microvolts = 1e6 * 1e-8 * gain
    radial.plot(along, microvolts[:, 2], label=name)
    tangential.plot(along, microvolts[:, 0])
    print(f"{name}: {microvolts[:, 2].max():.1f} µV over the radial dipole")

half_width = 1e3 * phantom.RADII[-1] * np.arccos(points[rim[0], 2])
for axes, title in ((radial, "Radial dipole"), (tangential, "Tangential dipole")):
    axes.axvspan(-half_width, half_width, color="0.9")
    axes.set(xlabel="Along the scalp (mm)", title=title)
radial.set_ylabel("Scalp potential of 10 nAm (µV)")
radial.legend()
plt.show()
