"""The coarse space: the long waves that feel more than one surface, solved exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from .._geometry.bodies import bodies_of, outer_surface
from .._geometry.head import Head
from .._integrals.unknowns import layout_of
from .._linalg.cluster_tree import build_cluster_tree, overlapping_balls
from .._linalg.dense import truncated_inverse
from .._linalg.gemm import share_count, skinny_product
from .._linalg.gmres import REGISTER, padded
from .._linalg.sparse import SparseRows, add_product
from .._runtime.threads import Result, chunks, parallel_map
from .system import System, scale_sets, scaled_coefficient, smooth_sets

_DEPENDENT = 1e-4  # a column's squared distance from the span of the others
_PATCHES_PER_TASK = 128  # of their Gram matrix
_ROWS_PER_PANEL = 2048

N_PATCHES = 160  # on each large set of rows
MOST_PATCHES = 2400
_LARGE, _SMALL = 1 / 4, 1 / 40  # times the scalp's area; a small body gets no patch
_FOR_HOLES = 32
_OVERLAP = 2.5  # a patch's radius, in units of the largest distance to any seed


class _Panel(NamedTuple):
    """Some rows of Q Z Q times the generators, in the columns that are not zero."""

    unknown: int  # of the rows; its place in the layout
    rows: slice
    columns: np.ndarray
    entries: np.ndarray  # (n_rows, n_columns)


class CoarseOperators:
    """P, the patches less their means, and Z P.

    Z is applied to the *generators*: the patches as they are, and then the constants.
    A patch is felt only by the conductors beside it, so part of its image is zero.
    """

    def __init__(self, system: System, most_patches: int = MOST_PATCHES) -> None:
        self.head, dtype = system.head, system.dtype
        patches = _independent(system, make_patches(system, most_patches))
        means = (system.means.T @ patches).toarray()
        modes = np.flatnonzero(means.any(axis=1))
        self.size, self.means = patches.shape[1], means[modes]
        generators = sparse.hstack([patches, system.constants[:, modes]], "csc")
        self.basis = SparseRows.of(patches, dtype)
        self.transposed = transposed = SparseRows.of(generators.T, dtype)
        stops = [part.stop for part in system.layout.slices.values()]
        first_rows = generators.indices[generators.indptr[:-1]]
        self.unknowns = np.searchsorted(stops, first_rows, "right")  # of the generators
        self.panels = _empty_panels(system, generators)

        def multiply(part: slice) -> np.ndarray:
            dense = padded(generators[:, part].astype(dtype).toarray(order="C"))
            image = system.matrix.times(dense)
            for _, rows, columns, entries in self.panels:
                first, stop = np.searchsorted(columns, [part.start, part.stop])
                if first < stop:
                    own = columns[first:stop] - part.start
                    entries[:, first:stop] = image[rows].take(own, axis=1)
            moments = np.zeros((generators.shape[1], image.shape[1]))
            add_product(transposed, image, moments, False)
            return moments[:, : part.stop - part.start]

        # A few neighbours at a time, so that the product skips most of Z.
        tasks = chunks(generators.shape[1], REGISTER)
        self.moments = np.hstack(parallel_map(multiply, tasks, "Coarse space"))
        self.nbytes = 2 * self.basis.nbytes + self.moments.nbytes
        self.nbytes += sum(panel.entries.nbytes for panel in self.panels)

    def without_means(self, moments: np.ndarray) -> np.ndarray:
        """Turn rows for the generators into rows for the columns of P."""
        return moments[: self.size] - self.means.T @ moments[self.size :]


def _empty_panels(system: System, generators: sparse.csc_array) -> list[_Panel]:
    """Cut each unknown's rows into panels, with the generators that they feel."""
    beside = system.matrix.conductors_beside()
    felt = abs(generators).T @ beside > 0  # (n_generators, n_conductors)

    def make(place: tuple[int, slice]) -> _Panel:
        unknown, rows = place
        columns = np.flatnonzero(felt @ beside[rows].any(axis=0))
        entries = np.empty((rows.stop - rows.start, len(columns)), system.dtype)
        return _Panel(unknown, rows, columns, entries)

    places = [
        (unknown, slice(part.start + some.start, part.start + some.stop))
        for unknown, part in enumerate(system.layout.slices.values())
        for some in chunks(part.stop - part.start, _ROWS_PER_PANEL)
    ]
    # On the workers, since only they can reuse the memory that the integrals freed.
    return [panel for panel in parallel_map(make, places) if len(panel.columns)]


def _independent(system: System, sets: list[sparse.csc_array]) -> sparse.csc_array:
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
    return patches[:, np.flatnonzero(kept)]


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
        # By the unknown of a row, and the generator.
        self._factors = _rescaling(operators.head, system.head)[:, operators.unknowns]
        coarse = self._factors[operators.unknowns] * operators.moments
        coarse = operators.without_means(operators.without_means(coarse.T).T)
        scale = np.abs(coarse.diagonal()) ** -0.5
        balance = np.outer(scale, scale)
        # In float32 its rounding would be the solution's largest error.
        # A cavity with a narrow neck has a mode that is lost in that of Z P.
        self._inverse = truncated_inverse(coarse * balance) * balance
        self.nbytes = self._inverse.nbytes + operators.nbytes

    def _map(self, function: Callable[[_Panel], Result], width: int) -> list[Result]:
        panels = self.operators.panels
        work = width * sum(panel.entries.size for panel in panels)
        return list((parallel_map if share_count(work) > 1 else map)(function, panels))

    def split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse solution K b and its residual (I - Z K) b."""
        operators, residual = self.operators, b.copy()
        coefficients = self._inverse @ operators.transposed.times(b)[: operators.size]
        coefficients = coefficients.astype(b.dtype)
        amounts = np.vstack([coefficients, -operators.means @ coefficients])

        def subtract(panel: _Panel) -> None:
            unknown, rows, columns, entries = panel
            own = self._factors[unknown, columns, None] * amounts[columns]
            residual[rows] -= skinny_product(entries, own.astype(b.dtype), False)

        self._map(subtract, b.shape[1])
        x = self._system.remove_means(operators.basis.times(coefficients))
        return x, self._system.remove_totals(residual)

    def correct(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add K (b - Z x) to an x of zero mean, in place."""
        operators = self.operators

        def multiply(panel: _Panel) -> np.ndarray:
            return skinny_product(panel.entries, x[panel.rows], True)

        moments = operators.transposed.times(b).astype(float)
        products = self._map(multiply, x.shape[1])
        for panel, product in zip(operators.panels, products, strict=True):
            factors = self._factors[panel.unknown, panel.columns, None]
            moments[panel.columns] -= factors * product
        coefficients = self._inverse @ operators.without_means(moments)
        add_product(operators.basis, coefficients.astype(x.dtype), x, False)
        return self._system.remove_means(x)


def _rescaling(old: Head, new: Head) -> np.ndarray:
    """Return what other conductivities make of each block of Q Z Q, for shells."""
    unknowns = layout_of(new).slices
    if new is old:
        return np.ones((len(unknowns), len(unknowns)))
    before, after = (
        np.array([[scaled_coefficient(head, a, b) for b in unknowns] for a in unknowns])
        for head in (old, new)
    )
    return np.divide(after, before, out=np.zeros_like(after), where=before != 0)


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
