"""Estimates of memory, from the sizes of the meshes alone."""

import numpy as np

from .._geometry.head_model import HeadModel
from .._runtime.threads import thread_count
from .budget import KRYLOV_VECTORS, batch_width, compression_for
from .coarse_space import N_PATCHES
from .operators import Unknown, coupled_pairs, unknowns_of


def _sizes(head: HeadModel, refine: int) -> dict[Unknown, float]:
    sizes = {}
    for unknown in unknowns_of(head):
        surface = head.surfaces[unknown.surface]
        count = surface.n_vertices if unknown.kind == "V" else surface.n_triangles
        sizes[unknown] = count * 4.0**refine
    return sizes


def discretization_bytes(
    head: HeadModel, method: str, tol: float, refine: int = 0
) -> float:
    """Estimate the peak memory for the operators and the solver of a refined head."""
    sizes, settings = _sizes(head, refine), compression_for(method, tol)
    total, itemsize = sum(sizes.values()), np.dtype(settings.dtype).itemsize
    # Fitted to three spheres of up to 290,000 unknowns.
    entries_per_row = np.inf
    if settings.accuracy:
        entries_per_row = 200 + 60 * np.log10(settings.accuracy) ** 2
    entries = sum(
        min(sizes[a] * sizes[b], entries_per_row * max(sizes[a], sizes[b]))
        / (1 + (a == b))
        for a, b in coupled_pairs(head)
    )
    assembly = 8e3 * max(sizes.values()) * min(thread_count(), 2 * len(head.surfaces))
    if method == "direct":
        return 2.1 * entries * itemsize + assembly
    return (entries + total * len(sizes) * N_PATCHES) * itemsize + assembly


def solve_bytes(
    head: HeadModel, method: str, tol: float, n_sensors: int, refine: int = 0
) -> float:
    """Estimate the further memory for the Krylov bases and the solutions."""
    total, dtype = (
        int(sum(_sizes(head, refine).values())),
        compression_for(method, tol).dtype,
    )
    width = batch_width(total, n_sensors, dtype, thread_count())
    in_flight = width * min(thread_count(), -(-n_sensors // width))
    vectors = 10 if method == "direct" else KRYLOV_VECTORS
    return total * np.dtype(dtype).itemsize * (n_sensors + vectors * in_flight)
