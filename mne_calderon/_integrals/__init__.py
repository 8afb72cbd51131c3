"""The integrals over a head's meshes, and the operators made of them.

For close functions (see ``spaces.py``) the outer rule has 3 or 7 points, on up to 64
parts where a gap is narrow. Triangles that share a corner or an edge get 36 or 64
graded points. The inner integral is in closed form, or has 7 points where the gap is
wide for both triangles. From afar, a hat function is a dipole at its vertex and at each
centroid around it. Close entries of N use the curls, and far ones the dipoles; the two
agree, since a compartment's boundary is closed.

Source terms and coils use closed forms near a triangle, and contacts use them
everywhere. Many sources at once see the distant triangles through skeletons too.

A skeleton reproduces its cluster's field on a sphere of 1.5 times its radius, or 1.7
for nested layers. Since those probes surround the cluster, the zero sub-blocks that D
has on flat patches, which mislead partially pivoted ACA, cannot hide anything.
Symmetric blocks are stored once.
"""
