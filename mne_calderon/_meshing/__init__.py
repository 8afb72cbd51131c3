"""From a volume of tissues to a mesh.

1. Contouring. Each face between unlike voxels is a quadrilateral. Where two tissues
   alternate around an edge, the vertices are doubled so that just one passes through: a
   barrier if there is one, and otherwise the thinner. Where two different barriers meet
   along such an edge, one voxel is made a barrier instead.
2. Smoothing. Taubin's filter removes the steps, and a junction is smoothed along its
   own curve. The volume that is swept is given back locally.
3. Simplification. Edges collapse, the shortest first, to the point that keeps each
   compartment's volume and sweeps least. A collapse is refused if it leaves the smooth
   surface too far away, makes a needle or a sharp wedge, brings triangles too near each
   other, or joins tissues that did not touch. Tunnels and fins that are smaller than
   the tolerance vanish.
4. Fitting. The vertices move along the normals to the least squares from the smooth
   surface, under the same conditions.
5. Levelling. Terraces that are too wide for the first filter are smoothed by their
   curvature, where the voxels allow it. That leaves the cortex as it is.

Edges are at most about sqrt(precision * R) long in a head of radius R, and longer far
from the sources. The result goes through the checks of `make_head_from_interfaces`.

The libraries with a licence like ours that contour or decimate do not promise several
touching tissues with no crossing, which is why these steps are in the package.
"""
