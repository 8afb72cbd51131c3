"""Smooth overlapping patches, from which the coarse space is made."""

import numpy as np
from scipy import sparse

from .._geometry.bodies import bodies_of, outer_surface
from .._linalg.cluster_tree import build_cluster_tree
from .._linalg.neighbours import overlapping_balls
from .._runtime.threads import parallel_map
from .row_sets import scale_sets, smooth_sets
from .system import System

N_PATCHES = 160  # on each large set of rows
MOST_PATCHES = 2400
_LARGE, _SMALL = 1 / 4, 1 / 40  # times the scalp's area; a small body gets no patch
_FOR_HOLES = 32
_OVERLAP = 2.5  # a patch's radius, in units of the largest distance to any seed


def make_patches(system: System) -> list[sparse.csc_array]:
    """Return the patches of each large set of rows, shape (n_unknowns, n_patches)."""
    layout, mesh = system.layout, system.head.mesh
    sets = _wishes(system, smooth_sets(system))
    # Where interfaces meet, V also has long waves with no step between them.
    for rows, count in _wishes(system, scale_sets(system)):
        is_new = not any(np.array_equal(rows, other) for other, _ in sets)
        if is_new and rows[0] in layout.vertex_rows:
            sets.append((rows, count))
    thinning = min(MOST_PATCHES / sum(count for _, count in sets), 1)
    # Each row is the mean of three vertices: a triangle's, or its own three times.
    own = np.repeat(np.arange(mesh.n_vertices), 3).reshape(-1, 3)
    corners = layout.by_row(own, mesh.triangles)

    means, keys, jobs = [], [], {}
    for rows, wanted in sets:
        used, local = np.unique(corners[rows], return_inverse=True)
        entries = np.full(local.size, 1 / 3), (np.repeat(rows, 3), local.ravel())
        means.append(sparse.csr_array(entries, (layout.size, len(used))))
        count = max(min(round(thinning * wanted), len(used) // 4), 1)
        keys.append((used.tobytes(), count))  # a shell's V and p share their bumps
        jobs[keys[-1]] = mesh.vertices[used], count
    made = parallel_map(lambda job: _bumps(*job), jobs.values())
    bumps = dict(zip(jobs, made, strict=True))
    return parallel_map(
        lambda k: sparse.csc_array(means[k] @ bumps[keys[k]]), range(len(sets))
    )


def _wishes(system: System, label: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """Return the rows of each set that needs patches, and how many it should have."""
    mesh = system.head.mesh
    scalp_area = outer_surface(system.head)[0].areas.sum()
    label, on_large_body = _with_specks_apart(system, label, scalp_area)
    areas = np.bincount(label, system.layout.by_row(mesh.vertex_areas, mesh.areas))
    shares = areas / scalp_area
    counts = N_PATCHES * np.minimum(shares / _LARGE, 1) * (shares >= _SMALL)
    counts *= np.maximum(shares, 1) ** 2  # a folded cortex has more middle waves
    # A small interface of a large body may be a hole in the skull, with much current.
    n_rows = np.bincount(label, on_large_body)
    counts = np.maximum(counts, np.minimum(np.ceil(n_rows / 8), _FOR_HOLES))
    return [
        (np.flatnonzero(label == k), counts[k]) for k in np.flatnonzero(counts).tolist()
    ]


def _with_specks_apart(
    system: System, label: np.ndarray, scalp_area: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the small bodies with no mean of their own one set for V and one for p.

    V must have no patches there unless p has: only p feels a constant on such a body.
    The second result marks the rows of the bodies that are not small.
    """
    bodies = bodies_of(system.head)
    areas = np.bincount(bodies.of_triangle + 1, bodies.mesh.areas)[1:]
    is_speck = areas < _SMALL * scalp_area
    large = system.layout.by_row(
        ~is_speck[bodies.of_vertex], ~is_speck[bodies.of_triangle]
    )
    is_speck[system.groups.leaders] = False
    apart = system.layout.by_row(
        1 * is_speck[bodies.of_vertex], 2 * is_speck[bodies.of_triangle]
    )
    return np.where(apart > 0, label.max() + apart, label), large


def _bumps(points: np.ndarray, count: int) -> sparse.csr_array:
    """Return bumps around farthest-point seeds, which sum to one; (n_points, count)."""
    coordinates = points.T.copy()
    seeds, squares = [], np.full(len(points), np.inf)
    for _ in range(count):
        seeds.append(squares.argmax())
        offsets = coordinates - coordinates[:, seeds[-1], None]
        np.minimum(squares, np.einsum("ij,ij->j", offsets, offsets), out=squares)
    radius = _OVERLAP * np.sqrt(squares.max()) or 1.0
    # Neighbours in a row, so that a product with some columns can skip most of Z.
    centers = points[seeds][build_cluster_tree(points[seeds], 0.0, 4).order]
    pairs = overlapping_balls(
        points, np.zeros(len(points)), centers, np.full(count, radius)
    ).tocoo()
    ratio = np.linalg.norm(points[pairs.row] - centers[pairs.col], axis=1) / radius
    bumps = (1 - ratio**2) ** 3
    bumps /= np.bincount(pairs.row, bumps)[pairs.row]
    return sparse.csr_array((bumps, (pairs.row, pairs.col)), pairs.shape)
