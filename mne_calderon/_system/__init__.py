"""The symmetric system, its preconditioners and its solvers.

Constant modes. The constant of each large body is deflated, and a small one shares
the mean of the one around it. Nothing fixes the constant on a cavity's wall, so a
contact there is read through Green's representation. Where junctions join a cavity to
the scalp's body, as they do a sinus, V on its wall is tied to the rest only along a
short curve. A mean that took in that wall would add a huge common part to every
electrode's solution, whose rounding would swamp the differences between them. So the
mean is over the triangles whose normal leaves the head without meeting it again.

The coarse space. Each interface has patches for p, and as many for V. Where interfaces
meet, V also has patches on the vertices that have the same best conductor beside them,
which have no step at a junction. A folded cortex gets more patches. A small interface
gets fewer, but still some if it is part of a large body, since it may be a hole in the
skull. A small body gets none, so their number does not grow with that of the bodies.
Modes that are lost in the rounding of the coarse matrix, such as a constant in a cavity
with a narrow neck, are left out.

The iteration. GMRES advances many sensors together on each thread, measures each
tissue's V and p on their own scale, and adds the last residual to the solution. Inside
a resistive shell, MEG sees little of the currents, which converge last; so with many
coils, the residual of each counts less there. At the default tol, the Calderon operator
is replaced by local solves after 8 steps.

The check. Each of the random sums is of one channel type, and the probe dipoles lie at
the depth from which tol holds. After a miss, the types that missed go on iterating for
as long as that halves the error. With junctions in 32 bits the check shares the
rounding, and may see only part of it, so its bound is halved, except for a large head
at a tol of 1e-2.
"""
