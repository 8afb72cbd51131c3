"""The coarse space: the long waves that feel more than one surface, solved exactly."""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from .._geometry.bodies import bodies_of, outer_surface
from .._integrals.unknowns import Pair, Unknown
from .._linalg.cluster_tree import build_cluster_tree, overlapping_balls
from .._linalg.dense import truncated_inverse
from .._linalg.gemm import Panel, PanelMatrix, make_panel
from .._linalg.gmres import REGISTER, padded
from .._linalg.sparse import SparseRows, add_product
from .._runtime.threads import chunks, parallel_map
from .system import System, scale_sets, scaled_coefficient, smooth_sets

_DEPENDENT = 1e-4  # a column's squared distance from the span of the others
_PATCHES_PER_TASK = 128  # of their Gram matrix

N_PATCHES = 160  # on each large set of rows
MOST_PATCHES = 2400
_LARGE, _SMALL = 1 / 4, 1 / 40  # times the scalp's area; a small body gets no patch
_FOR_HOLES = 32
_OVERLAP = 2.5  # a patch's radius, in units of the largest distance to any seed


class _Image(NamedTuple):
    """One block row of Q Z Q times some columns of P."""

    unknowns: Pair  # of the rows, and of the columns' first
    columns: slice
    panel: Panel  # its part of Z P
    moments: np.ndarray  # its part of P^T Z P, in the rows of its unknown's patches


class CoarseOperators:
    """P, the patches less their means, and Z P by blocks."""

    def __init__(self, system: System, most_patches: int = MOST_PATCHES) -> None:
        self.head = system.head
        sets = _independent(system, make_patches(system, most_patches))
        basis = sparse.csc_array(sparse.hstack(sets))
        self.size = basis.shape[1]
        self.basis = SparseRows.of(basis, system.dtype)
        self.transposed = SparseRows.of(basis.T, system.dtype)
        slices = system.layout.slices
        self.patches_on: dict[Unknown, np.ndarray] = {}
        restrictions = {}
        for a, part in slices.items():
            own = basis[part]
            self.patches_on[a] = np.flatnonzero(np.diff(own.indptr))
            restrictions[a] = SparseRows.of(own[:, self.patches_on[a]].T, system.dtype)

        def times(x: sparse.csc_array) -> np.ndarray:
            dense = padded(x.astype(system.dtype).toarray(order="C"))
            return system.matrix.times(dense)[:, : x.shape[1]]

        # The means are removed after the product, which so can skip the patches' zeros.
        means = (system.means.T @ basis).toarray().astype(system.dtype)
        modes = np.flatnonzero(means.any(axis=1))
        of_constants = times(system.constants[:, modes])

        def multiply(columns: slice) -> list[_Image]:
            row = basis.indices[basis.indptr[columns.start]]
            b = next(b for b, part in slices.items() if row < part.stop)
            image = times(basis[:, columns]) - of_constants @ means[modes, columns]
            image = system.remove_totals(np.ascontiguousarray(image))
            return [
                _Image(
                    (a, b),
                    columns,
                    make_panel(image[part], part.start, columns.start),
                    restrictions[a].times(image[part]),
                )
                for a, part in slices.items()
                if image[part].any()
            ]

        # A few neighbours of one set at a time, so that the product skips most of Z.
        starts = np.cumsum([0] + [patches.shape[1] for patches in sets]).tolist()
        tasks = [
            slice(first, min(first + REGISTER, stop))
            for start, stop in pairwise(starts)
            for first in range(start, stop, REGISTER)
        ]
        self.images = list(chain(*parallel_map(multiply, tasks, "Coarse space")))
        self.nbytes = 2 * self.basis.nbytes + sum(
            image.panel.entries.nbytes + image.moments.nbytes for image in self.images
        )


def _independent(
    system: System, sets: list[sparse.csc_array]
) -> list[sparse.csc_array]:
    """Drop the patches that the others make up, but for a constant on some bodies.

    Such a constant is removed with the means, or felt only by currents with no patch.
    """
    patches = sparse.csc_array(sparse.hstack(sets))
    by_rows = patches.tocsr()
    gram = np.vstack(
        parallel_map(
            lambda part: (patches[:, part].T @ by_rows).toarray(),
            chunks(patches.shape[1], _PATCHES_PER_TASK),
        )
    )
    scale = gram.diagonal() ** -0.5
    on_bodies = _body_constants(system)
    shares = on_bodies.T @ patches
    gram -= shares.T @ shares.toarray()
    currents = system.constants[:, len(system.deflation.bodies) :]
    moments = (currents.T @ patches).toarray()
    gram -= moments.T @ np.linalg.solve((currents.T @ currents).toarray(), moments)
    gram *= np.outer(scale, scale)
    kept = np.zeros(len(gram), bool)
    if gram.max() > _DEPENDENT:
        _, pivots, rank, _ = dpstrf(gram, tol=_DEPENDENT)
        kept[pivots[:rank] - 1] = True
    ends = np.cumsum([s.shape[1] for s in sets])
    masks = np.split(kept, ends[:-1])
    return [s[:, np.flatnonzero(mask)] for s, mask in zip(sets, masks, strict=True)]


def _body_constants(system: System) -> sparse.csc_array:
    """Return a constant V on each body, scaled by Q and then to unit length."""
    bodies = bodies_of(system.head)
    body = system.layout.by_row(bodies.of_vertex, np.full_like(bodies.of_triangle, -1))
    rows = np.flatnonzero(body >= 0)
    values = 1 / system.matrix.scaling[rows]
    values /= np.sqrt(np.bincount(body[rows], values**2))[body[rows]]
    shape = system.size, len(bodies.volumes)
    return sparse.csc_array((values, (rows, body[rows])), shape)


class CoarseSpace:
    """K = P (P^T Z P)^-1 P^T, and its products with Z.

    If the head is of shells, ``operators`` may be those of other conductivities: each
    block of Z P is then of one operator, and is rescaled. That is as exact as the
    compression, and the check of a solve sees what it leaves.
    """

    def __init__(self, system: System, operators: CoarseOperators) -> None:
        self._system, self.operators = system, operators
        panels = []
        coarse = np.zeros((operators.size, operators.size))
        for image in operators.images:
            factor = 1.0
            if system.head is not operators.head:
                factor = scaled_coefficient(system.head, *image.unknowns)
                factor /= scaled_coefficient(operators.head, *image.unknowns)
            rows = operators.patches_on[image.unknowns[0]]
            coarse[rows, image.columns] += factor * image.moments
            panels.append((image.panel, -factor))
        self._minus_z_basis = PanelMatrix(panels)
        scale = np.abs(coarse.diagonal()) ** -0.5
        balance = np.outer(scale, scale)
        # In float32 its rounding would be the solution's largest error.
        # A cavity with a narrow neck has a mode that is lost in that of Z P.
        self._inverse = truncated_inverse(coarse * balance) * balance
        self.nbytes = self._inverse.nbytes + operators.nbytes

    def _solve(self, moments: np.ndarray) -> np.ndarray:
        return (self._inverse @ moments).astype(moments.dtype)

    def split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse solution K b and its residual (I - Z K) b."""
        coefficients = self._solve(self.operators.transposed.times(b))
        residual = b.copy()
        self._minus_z_basis.add_product(coefficients, residual)
        x = self.operators.basis.times(coefficients)
        return self._system.remove_means(x), residual

    def correct(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add K (b - Z x) to x, and remove its means, in place."""
        moments = self.operators.transposed.times(b)
        self._minus_z_basis.add_transposed_product(x, moments)
        add_product(self.operators.basis, self._solve(moments), x, False)
        return self._system.remove_means(x)


def make_patches(system: System, most: int = MOST_PATCHES) -> list[sparse.csc_array]:
    """Return the patches of each large set of rows, shape (n_unknowns, n_patches)."""
    layout, mesh = system.layout, system.head.mesh
    sets = _wishes(system, smooth_sets(system))
    # Where interfaces meet, V also has long waves with no step between them.
    for rows, count in _wishes(system, scale_sets(system)):
        is_new = not any(np.array_equal(rows, other) for other, _ in sets)
        if is_new and rows[0] in layout.vertex_rows:
            sets.append((rows, count))
    thinning = min(most / sum(count for _, count in sets), 1)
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
    is_speck[system.deflation.bodies] = False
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
