"""The symmetric system Z x = b, scaled by Q and with its constant modes deflated.

A constant V on one body of the mesh is felt only by net currents. So those currents
follow from b alone, the body's mean potential follows from the rest of the solution,
and only unknowns of zero mean are solved for. That keeps a large constant from swamping
the small variation of V inside a resistive skull.

Where no current crosses a body's hull, as at the scalp or around a sinus, nothing feels
the constant. Its mean is set to zero, which fixes the gauge.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._geometry.bodies import bodies_of, reference_triangles
from .._geometry.head import Head, boundary_of, conductors
from .._integrals.compression import entries_between
from .._integrals.operators import BoundaryOperator, Operators
from .._integrals.unknowns import Unknown, layout_of
from .._linalg.gmres import padded
from .._linalg.sparse import SparseRows, add_product, joined_ranges
from .._runtime.jit import kernel

MOST_DEFLATED = 16  # bodies, besides the sealed ones; each costs a dense vector


def coefficient(head: Head, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Z.

    Each conductor adds, for each two of its interfaces, and with the sign reversed if
    one faces out of it and the other does not::

        [ sigma N     -D*     ]
        [   -D     S / sigma  ]
    """
    total = 0.0
    for compartment in conductors(head):
        sigma, sign = head.conductivity[compartment], boundary_of(head, compartment)
        if a.surface in sign and b.surface in sign:
            factors = {"VV": sigma, "Vp": -1.0, "pV": -1.0, "pp": 1 / sigma}
            total += sign[a.surface] * sign[b.surface] * factors[a.symbol + b.symbol]
    return total


def scaled_coefficient(head: Head, a: Unknown, b: Unknown) -> float:
    """Return the factor of the operator between two unknowns in Q Z Q."""
    return a.scaling(head) * coefficient(head, a, b) * b.scaling(head)


class _Block(NamedTuple):
    """One conductor's B, and its rows of J."""

    operator: BoundaryOperator
    copy: SparseRows
    gather: SparseRows  # the transpose

    def functions_in(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the functions that some rows have here: items, places and weights."""
        indptr, indices, data = self.gather
        counts = indptr[rows + 1] - indptr[rows]
        places = np.repeat(np.arange(len(rows)), counts)
        found = joined_ranges(indptr[rows], counts)
        return indices[found].astype(np.int64), places, data[found].astype(float)


class SystemMatrix:
    """Q Z Q, as J^T B J plus the corrections of B's row sums.

    B has a diagonal block for each conductor. J = W Q takes each unknown to the
    conductors beside it.
    """

    def __init__(self, head: Head, operators: Operators) -> None:
        self.layout = layout = layout_of(head)
        self.size = layout.size
        self.dtype = next(iter(operators.by_conductor.values())).matrix.entries.dtype

        self.scaling = np.full(self.size, np.inf)  # the diagonal of Q
        for unknown, rows in layout.rows.items():
            self.scaling[rows] = np.minimum(self.scaling[rows], unknown.scaling(head))
        self._blocks: list[_Block] = []
        self._correction = sparse.csr_array((self.size, self.size))
        for compartment, operator in operators.by_conductor.items():
            rows, n = operator.rows, len(operator.rows)
            weights = operator.weights(head.conductivity[compartment])
            copy = sparse.csr_array(
                (weights * self.scaling[rows], (np.arange(n), rows)), (n, self.size)
            )
            ways = SparseRows.of(copy, self.dtype), SparseRows.of(copy.T, self.dtype)
            self._blocks.append(_Block(operator, *ways))
            self._correction += copy.T @ operator.correction @ copy
        self._correction_rows = SparseRows.of(self._correction, self.dtype)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the columns of ``x``."""
        x = np.ascontiguousarray(x, self.dtype)
        out = self._correction_rows.times(x)
        # One at a time, so that the work space is small and zeros can be skipped.
        for operator, copy, gather in self._blocks:
            own = copy.times(x)
            if own[0].any() or own.any():
                add_product(gather, operator.matrix.times(own), out, False)
        return out

    def conductors_beside(self) -> np.ndarray:
        """Mark the conductors that each row is in, shape (n_unknowns, n_conductors)."""
        return np.column_stack([np.diff(b.gather.indptr) > 0 for b in self._blocks])

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return a dense block, shape (n_rows, n_columns), with no integral redone."""
        out = self._correction[rows][:, columns].astype(self.dtype).toarray()
        for block in self._blocks:
            items, *left = block.functions_in(rows)
            others, *right = block.functions_in(columns)
            if len(items) and len(others):
                space, matrix = block.operator.space, block.operator.matrix
                own = entries_between(space, matrix, items, others)
                _add_block(own, *left, *right, out)
        return out


@kernel
def _add_block(
    block: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[rows[i], columns[j]] += row_weights[i] * column_weights[j] * block[i, j]


class Deflation(NamedTuple):
    """The subdomains whose constant V is deflated.

    Each is one of ``bodies``, together with the small bodies that lie inside it.
    """

    bodies: np.ndarray  # (n_subdomains,), from the smallest up
    subdomain: np.ndarray  # of each of the head's bodies


def choose_deflation(head: Head) -> Deflation:
    """Deflate the sealed bodies and the largest of the others."""
    bodies = bodies_of(head)
    by_volume = np.argsort(bodies.volumes, kind="stable")
    is_deflated = bodies.sealed.copy()
    is_deflated[by_volume[~bodies.sealed[by_volume]][-MOST_DEFLATED:]] = True
    host = np.arange(len(is_deflated))
    if not is_deflated.all():
        hosts = np.flatnonzero(is_deflated & (bodies.floating | ~bodies.sealed))
        host[~is_deflated] = bodies.innermost(hosts, bodies.landmarks[~is_deflated])
    deflated = by_volume[is_deflated[by_volume]]
    subdomain = np.empty(len(host), np.int64)
    subdomain[deflated] = np.arange(len(deflated))
    return Deflation(deflated, subdomain[host])


class _Projector(NamedTuple):
    """I - modes measures^T, summed in float64.

    GMRES would stall on what float32 leaves of a large constant.
    """

    minus_modes: SparseRows
    measures: SparseRows

    @classmethod
    def of(cls, modes: sparse.csc_array, measures: sparse.csc_array) -> "_Projector":
        return cls(SparseRows.of(-modes), SparseRows.of(measures.T))

    def apply(self, x: np.ndarray) -> np.ndarray:
        amounts = np.zeros((len(self.measures.indptr) - 1, x.shape[1]))
        add_product(self.measures, x, amounts, False)
        add_product(self.minus_modes, amounts, x, False)
        return x


class System:
    """The matrix Q Z Q of a head, and the way to and from its zero-mean problem.

    Attributes
    ----------
    subdomain : ndarray, shape (n_unknowns,)
        The subdomain of each row.
    constants, means : sparse, shape (n_unknowns, n_modes)
        The scaled constant modes, V's and then p's, and what measures each.
    anchors : sparse, shape (n_unknowns, n_subdomains)
        Subtracting their outer products makes Z definite in V, and changes no solution.
    """

    def __init__(self, head: Head, operators: Operators) -> None:
        self.head = head
        self.layout = layout = layout_of(head)
        self.matrix = SystemMatrix(head, operators)
        self.size, self.dtype = self.matrix.size, self.matrix.dtype
        self._q = self.matrix.scaling[:, None]
        bodies, self.deflation = bodies_of(head), choose_deflation(head)
        mesh, n_subdomains = bodies.mesh, len(self.deflation.bodies)
        own = self.deflation.subdomain
        self.subdomain = layout.by_row(own[bodies.of_vertex], own[bodies.of_triangle])
        self.sealed = bodies.sealed[self.deflation.bodies]

        def by_subdomain(on_vertices: np.ndarray) -> sparse.csc_array:
            values = layout.by_row(on_vertices, np.zeros(mesh.n_triangles))
            rows = np.flatnonzero(values)
            entries = values[rows], (rows, self.subdomain[rows])
            return sparse.csc_array(entries, (self.size, n_subdomains))

        deflated = np.isin(bodies.of_triangle, self.deflation.bodies)
        on_hulls = reference_triangles(head) & deflated
        masses = by_subdomain(mesh.incidence @ (mesh.areas * on_hulls) / 3)
        areas = masses.sum(axis=0)
        ones = by_subdomain(np.ones(mesh.n_vertices))
        self._ones = ones[:, np.flatnonzero(~self.sealed)]
        self._areas = layout.by_row(np.zeros(mesh.n_vertices), mesh.areas)[:, None]
        self._find_currents()

        q, unscale = (sparse.diags_array(self._q[:, 0] ** k) for k in (1, -1))
        modes = [ones, sparse.csc_array(self._even)]
        means = [masses / areas, sparse.csc_array(self._areas * self._even)]
        self.constants = sparse.csc_array(unscale @ sparse.hstack(modes))
        self.means = sparse.csc_array(q @ sparse.hstack(means))
        # Parallel to the means, also where Q varies over a hull.
        weights = q @ masses
        self.anchors = sparse.csc_array(weights / weights.sum(axis=0) * areas**0.25)
        self._mean_remover = _Projector.of(self.constants, self.means)
        self._total_remover = _Projector.of(self.means, self.constants)

    def _unscaled_times(self, x: np.ndarray) -> np.ndarray:
        if not x.size:
            return x
        return self.matrix.times(padded(x / self._q))[:, : x.shape[1]] / self._q

    def _find_currents(self) -> None:
        """Find the even currents that the constants feel, and Z's response to them."""
        images = self._unscaled_times(self._ones.toarray())
        # A constant's image in the p rows is each triangle's area times a whole number.
        counts = np.divide(
            images, self._areas, out=np.zeros_like(images), where=self._areas > 0
        ).round()
        gram = counts.T @ (self._areas * counts)
        self._coupling = np.linalg.cholesky(gram)  # ones^T Z even
        self._even = counts
        if counts.size:
            self._even = solve_triangular(self._coupling, counts.T, lower=True).T
            # For shells, this leaves each on one surface.
            self._even[np.abs(self._even) < 1e-9 * np.abs(self._even).max(axis=0)] = 0
        self._response = self._unscaled_times(self._even)

    def remove_means(self, x: np.ndarray) -> np.ndarray:
        """Remove the constant modes from the columns of a C-ordered x, in place."""
        return self._mean_remover.apply(x)

    def remove_totals(self, b: np.ndarray) -> np.ndarray:
        """Apply the transpose of `remove_means` to right-hand sides, in place."""
        return self._total_remover.apply(b)

    def times(self, y: np.ndarray) -> np.ndarray:
        """Apply the matrix of the zero-mean problem to columns of zero mean."""
        return self.remove_totals(self.matrix.times(y))

    def _net_currents(self, b: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._coupling, self._ones.T @ b)

    def reduce(self, b: np.ndarray) -> np.ndarray:
        """Return the right-hand sides of the scaled zero-mean problem.

        If the V rows of ``b`` do not sum to zero, the excess is spread evenly over the
        outer surface: that is the reference of a potential.
        """
        reduced = np.ascontiguousarray(b - self._response @ self._net_currents(b))
        reduced *= self._q
        return self.remove_totals(reduced)

    def restore(self, y: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x with V of zero mean, and what V lacks on each body."""
        x = y * self._q + self._even @ self._net_currents(b)
        means = np.zeros((len(self.sealed), b.shape[1]))
        means[~self.sealed] = np.linalg.solve(
            self._coupling.T, self._even.T @ b - self._response.T @ x
        )
        return x, means[self.deflation.subdomain]

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """Return the y of which `restore` made x."""
        return self.remove_means(np.ascontiguousarray(x / self._q))


def smooth_sets(system: System) -> np.ndarray:
    """Label the rows from 0: in each subdomain, an interface's V and its p are sets.

    V is continuous over a junction, but two surfaces that touch at one spot still have
    long waves of their own. A junction's V goes with its largest interface.
    """
    mesh = system.head.mesh
    areas = np.bincount(mesh.interface, mesh.areas)
    return _labels(system, np.argsort(np.argsort(areas, kind="stable"))[mesh.interface])


def scale_sets(system: System) -> np.ndarray:
    """Label the rows from 0, by the best conductor beside each.

    By symmetry a whole interface may carry no current, and so have no scale of its own.
    """
    return _labels(system, _best_conductors(system))


def _best_conductors(system: System) -> np.ndarray:
    """Return the rank in conductivity of each triangle's better side."""
    sigma = np.append(system.head.conductivity, 0.0)
    return np.argsort(np.argsort(sigma, kind="stable"))[system.head.mesh.sides].max(1)


def _labels(system: System, on_triangles: np.ndarray) -> np.ndarray:
    mesh = system.head.mesh
    on_vertices = np.zeros(mesh.n_vertices, np.int64)
    np.maximum.at(on_vertices, mesh.triangles, on_triangles[:, None])
    kinds = system.layout.by_row(2 * on_vertices, 2 * on_triangles + 1)
    # Cavities and islands may be many, and share their sets.
    floating = bodies_of(system.head).floating[system.deflation.bodies]
    subdomains = np.arange(len(floating))
    subdomains[system.sealed & ~floating] = len(subdomains)
    subdomains[floating] = len(subdomains) + 1
    keys = subdomains[system.subdomain] * (kinds.max() + 1) + kinds
    return np.unique(keys, return_inverse=True)[1]
