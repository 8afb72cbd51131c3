"""Estimates of memory, from the meshes alone, and the batches that fit in it."""

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from .._geometry.boundaries import surface_of
from .._geometry.head import Head, boundary_of, conductors
from .._geometry.surface import Surface
from .._integrals.unknowns import Unknown, layout_of
from .._linalg.gmres import REGISTER, RESTART
from .._runtime.memory import require_memory
from .._runtime.threads import thread_count
from .accuracy import CALDERON, SCHWARZ, Settings, calderon_matvecs
from .coarse_space import N_PATCHES
from .schwarz import GROWN_SIZE
from .solvers import TILE_SIZE

KRYLOV_VECTORS = RESTART + 16  # the basis, and the work space of a matvec
_KRYLOV_BYTES_PER_THREAD = 1.5e9
_MANY_SENSORS = 256  # with fewer, the solve is short, and is worth less of that memory
_BUSY = 0.85  # the share of wide batches' columns that must be in use
_NEAR_RADII = 10  # about the reach of the blocks that stay dense
_N_SAMPLES = 32
_USUAL_FUNCTIONS = 15_000  # of a conductor; with more, each row holds slightly more
_TILES_PER_THREAD = 8  # the work space of a dense factorisation, fitted to its peak


def _sizes(head: Head, refine: int) -> dict[Unknown, float]:
    return {u: len(rows) * 4.0**refine for u, rows in layout_of(head).rows.items()}


def _crowding(surface: Surface, refine: int) -> float:
    """Return how many times more of a surface is near a point than of a flat one."""
    radius = _NEAR_RADII * np.median(surface.radii) / 2.0 ** max(refine, 0)
    centers = surface.centroids[:: surface.n_triangles // _N_SAMPLES + 1]
    near = cdist(centers, surface.centroids) < radius
    return max(np.mean(near @ surface.areas) / (np.pi * radius**2), 1.0)


def discretization_bytes(head: Head, settings: Settings, refine: int = 0) -> float:
    """Estimate the peak memory for the operators and the solver of a refined head."""
    sizes = _sizes(head, refine)
    total, itemsize = sum(sizes.values()), np.dtype(settings.dtype).itemsize
    # Fitted to three spheres of up to a million unknowns.
    accuracy = settings.compression.accuracy
    entries_per_row = 270 + 80 * np.log10(accuracy) ** 2 if accuracy else np.inf
    entries = 0.0
    for compartment in conductors(head):
        faces = boundary_of(head, compartment)
        size = sum(n for unknown, n in sizes.items() if unknown.surface in faces)
        crowding = 1.0
        if settings.preconditioner == SCHWARZ:
            crowding = _crowding(surface_of(head, compartment), refine) ** 0.6
        growth = max(size / _USUAL_FUNCTIONS, 1) ** 0.06
        entries += size * min(size / 2, growth * crowding * entries_per_row)
    per_task = 2e7 + 8e3 * max(sizes.values())  # a thread keeps its heap
    assembly = per_task * min(thread_count(), 2 * len(head.surfaces))
    if settings.is_direct:
        tile = min(TILE_SIZE, max(sizes.values())) ** 2
        work_space = _TILES_PER_THREAD * thread_count() * tile
        return (2.1 * entries + work_space) * itemsize + assembly
    per_row = min(len(sizes) * N_PATCHES, settings.most_patches)
    per_row += GROWN_SIZE if settings.preconditioner == SCHWARZ else 0
    assembly *= itemsize / 4  # it was fitted in float32
    entry_size = itemsize - settings.compression.packed
    return entries * entry_size + total * per_row * itemsize + assembly


def solve_bytes(
    head: Head, settings: Settings, n_sensors: int, refine: int = 0
) -> float:
    """Estimate the further memory for the Krylov bases and the solutions."""
    total = int(np.ceil(sum(_sizes(head, refine).values())))
    vectors = 10 if settings.is_direct else KRYLOV_VECTORS
    if settings.preconditioner == CALDERON:
        vectors -= max(RESTART - calderon_matvecs(settings.compression.accuracy), 0)
    columns = n_sensors + vectors * _in_flight(total, n_sensors, settings)
    return total * np.dtype(settings.dtype).itemsize * columns


def local_solves_bytes(head: Head, settings: Settings) -> float:
    """Estimate the further memory if local solves replace the Calderon operator."""
    return layout_of(head).size * np.dtype(settings.dtype).itemsize * GROWN_SIZE


def long_iteration_bytes(head: Head, settings: Settings, n_sensors: int) -> float:
    """Estimate the memory of the longer Krylov bases that local solves need."""
    total = layout_of(head).size
    columns = RESTART * _in_flight(total, n_sensors, settings)
    return total * np.dtype(settings.dtype).itemsize * columns


def batch_width(size: int, count: int, dtype: DTypeLike, n_threads: int) -> int:
    """Return how many right-hand sides one thread solves together."""
    # A tenth faster than one register, or a half with AVX-512; more gain nothing.
    wide = 2 * REGISTER
    room = _KRYLOV_BYTES_PER_THREAD * min(count / _MANY_SENSORS, 1)
    fits = wide * KRYLOV_VECTORS * size * np.dtype(dtype).itemsize < room
    rounds = -(-count // (wide * n_threads))
    busy = count > _BUSY * rounds * wide * n_threads
    return wide if fits and busy else REGISTER


def _in_flight(size: int, n_sensors: int, settings: Settings) -> int:
    width = batch_width(size, n_sensors, settings.dtype, thread_count())
    return width * min(thread_count(), -(-n_sensors // width))


def solutions_bytes(head: Head, settings: Settings, n_sensors: int) -> float:
    """Return the memory of one solution for each sensor."""
    return layout_of(head).size * np.dtype(settings.dtype).itemsize * n_sensors


def require_gain_memory(n_channels: int, n_sources: int, copies: int) -> None:
    """Refuse a leadfield that cannot fit. A Forward holds two copies of it."""
    require_memory(
        gain_bytes(n_channels, n_sources, copies),
        f"The gain of {n_sources:,} sources at {n_channels:,} channels",
        "Use fewer sources, or call Transfer.leadfield on one group of them at a time.",
    )


def gain_bytes(n_channels: int, n_sources: int, copies: int) -> float:
    """Return the memory of some copies of a leadfield."""
    return copies * 24.0 * n_channels * n_sources
