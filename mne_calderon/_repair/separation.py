"""Part two surfaces: flatten spikes, and open a gap with the smoothest displacement.

The displacement is a sum of Wendland's compactly supported bumps, of least norm under
the linearised conditions on the gap. As a smooth function of position, it moves the two
banks of a sulcus together. A window around the faults keeps it local.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from .._geometry.surface import Surface
from .clearance import FINE_LATTICE, Facing, facings, lattice

_MOST_ROUNDS = 25
_ENOUGH = 0.8  # of the gap that is aimed at
_FREE = 0.4  # of the window's radius, within which it does not hold a vertex back
_BUMP_PER_PUSH = 5.0  # a bump's radius, so that its slopes are gentle
_BUMP_PER_EDGE = 3.0
_CONDITIONS_PER_BUMP = 8  # along its radius
_SOFTNESS = 1e-3  # keeps conditions that contradict each other from large pushes
_LONGEST_STEP = 1.5  # times the largest push
_NEGLIGIBLE = 0.01  # of the gap

_MOST_RINGS = 2
# A spike is a lone feature: little more goes if another ring is flattened with it,
_LEAST_SHARE = 0.75
# and it is this many times as high as what flattening takes off elsewhere.
_LEAST_PROMINENCE = 3.0
_N_PLACES_COMPARED = 15


class Window:
    """Lets surfaces move near some points, and not at all beyond a radius."""

    def __init__(self, centers: np.ndarray, radius: float) -> None:
        self.centers = KDTree(centers)
        self.radius = radius

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the freedom of (n, 3) points, from 0 to 1."""
        gaps, _ = self.centers.query(points, distance_upper_bound=self.radius)
        held = np.clip((gaps / self.radius - _FREE) / (1 - _FREE), 0, 1)
        return 1 - held**2 * (3 - 2 * held)


class _Conditions(NamedTuple):
    """That n points of the second surface move away from n points of the first."""

    points: np.ndarray  # (n, 3)
    directions: np.ndarray  # (n, 3), unit
    pushes: np.ndarray  # (n,): how far
    corners: np.ndarray  # (n, 2 surfaces, 3): the vertices that carry each point
    weights: np.ndarray  # (n, 2, 3), barycentric

    def select(self, rows: np.ndarray) -> "_Conditions":
        return _Conditions(*(column[rows] for column in self))


def separated(
    pair: tuple[Surface, Surface],
    freedom: tuple[np.ndarray, np.ndarray],
    nested: bool,
    gap: float,
    widest_bump: float,
) -> tuple[Surface, Surface]:
    """Move the outer of two surfaces, or both of two bodies, until they are clear.

    ``freedom`` is the `Window` at each vertex; the gap tapers with it. The surfaces may
    still cross if it is too small.
    """
    mobility = (np.zeros_like(freedom[0]), freedom[1]) if nested else freedom
    radius = 0.0
    for _ in range(_MOST_ROUNDS):
        conditions = _conditions(pair, freedom, nested, gap)
        if conditions is None:
            break
        if not radius:
            radius = min(_bump_radius(pair[1], conditions), widest_bump)
        shifts = _smoothest_shifts(pair, mobility, _thinned(conditions, radius), radius)
        for shift in shifts:
            shift[np.linalg.norm(shift, axis=1) < _NEGLIGIBLE * gap] = 0
        if not any(shift.any() for shift in shifts):
            break
        first, second = (
            Surface(surface.vertices + shift, surface.triangles)
            if shift.any()
            else surface
            for surface, shift in zip(pair, shifts, strict=True)
        )
        pair = first, second
    return pair


def _conditions(
    pair: tuple[Surface, Surface],
    freedom: tuple[np.ndarray, np.ndarray],
    nested: bool,
    gap: float,
) -> _Conditions | None:
    """Return what must move, seen from either surface; None if the gap is open."""
    first, second = facings(*pair, nested)
    forward, is_open = _conditions_on(first, freedom, gap)
    backward, is_also_open = _conditions_on(second, freedom[::-1], gap)
    backward = backward._replace(
        directions=-backward.directions,
        corners=backward.corners[:, ::-1],
        weights=backward.weights[:, ::-1],
    )
    both = _Conditions(*map(np.concatenate, zip(forward, backward, strict=True)))
    return None if (is_open and is_also_open) or len(both.pushes) == 0 else both


def _conditions_on(
    view: Facing, freedom: tuple[np.ndarray, np.ndarray], gap: float
) -> tuple[_Conditions, bool]:
    """Sample one surface where it is near the other, and tell if that is far enough."""
    surface, other, inside = view
    free = np.flatnonzero(freedom[0][surface.triangles].any(axis=1))
    near = free[view.clearance(surface.centroids[free])[0] < surface.radii[free] + gap]
    crossing = view.crossing()
    usual = np.median(surface.radii[near]) if len(near) else gap
    coarse = lattice(int(np.clip(np.ceil(usual / gap), 1, FINE_LATTICE // 2)))
    fine = lattice(FINE_LATTICE)
    triangles = np.r_[np.repeat(near, len(coarse)), np.repeat(crossing, len(fine))]
    weights = np.r_[np.tile(coarse, (len(near), 1)), np.tile(fine, (len(crossing), 1))]
    points = np.einsum("nk,nkd->nd", weights, surface.corners[triangles])
    clearance, feet = view.clearance(points)

    corners = np.stack(
        [surface.triangles[triangles], other.triangles[feet.triangle]], 1
    )
    weights = np.stack([weights, feet.weights], 1)
    at_both_ends = [
        np.sum(freedom[k][corners[:, k]] * weights[:, k], 1) for k in (0, 1)
    ]
    wanted = gap * np.minimum(*at_both_ends)
    directions = other.normals[feet.triangle] * (1 if inside else -1)
    off = feet.distance > _NEGLIGIBLE * gap
    directions[off] = (feet.points_on(other) - points)[off] / clearance[off, None]
    conditions = _Conditions(points, directions, wanted - clearance, corners, weights)
    is_open = len(crossing) == 0 and bool(np.all(clearance >= _ENOUGH * wanted))
    return conditions.select(clearance < wanted), is_open


def _bump_radius(second: Surface, conditions: _Conditions) -> float:
    corners = second.vertices[conditions.corners[:, 1]]
    edge = np.median(np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1))
    return max(_BUMP_PER_PUSH * conditions.pushes.max(), _BUMP_PER_EDGE * edge)


def _thinned(conditions: _Conditions, radius: float) -> _Conditions:
    """Keep the hardest condition in each cell of a grid; later rounds see the rest."""
    conditions = conditions.select(np.argsort(-conditions.pushes, kind="stable"))
    cells = np.floor(conditions.points * _CONDITIONS_PER_BUMP / radius)
    return conditions.select(np.unique(cells, axis=0, return_index=True)[1])


def _smoothest_shifts(
    pair: tuple[Surface, Surface],
    mobility: tuple[np.ndarray, np.ndarray],
    conditions: _Conditions,
    radius: float,
) -> list[np.ndarray]:
    """Return the shifts of both surfaces' vertices, from a force at each condition."""
    n = len(conditions.pushes)
    responses = []  # of the vertices to the forces
    coupling = sparse.csr_array((n, n))
    for k, surface in enumerate(pair):
        rows = np.repeat(np.arange(n), 3)
        at_points = sparse.csr_array(
            (
                conditions.weights[:, k].ravel(),
                (rows, conditions.corners[:, k].ravel()),
            ),
            shape=(n, surface.n_vertices),
        )
        loaded = np.unique(conditions.corners[:, k])
        bumps = _bumps(surface.vertices, mobility[k], loaded, radius)
        responses.append(bumps @ at_points.T)
        coupling = coupling + at_points @ responses[k]
    directions = conditions.directions
    largest = conditions.pushes.max()
    pushes = conditions.pushes / largest

    def energy(forces: np.ndarray) -> tuple[float, np.ndarray]:
        opened = np.sum(directions * (coupling @ (forces[:, None] * directions)), 1)
        opened += _SOFTNESS * forces
        return forces @ (opened / 2 - pushes), opened - pushes

    forces = optimize.minimize(
        energy,
        np.zeros(n),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.inf),
        options=dict(gtol=0.01, maxiter=200),
    ).x
    first, second = (r @ (forces[:, None] * directions) for r in responses)
    # The conditions are linearised, and hold only for steps like their own size.
    longest = np.linalg.norm(np.vstack([first, second]), axis=1).max()
    scale = largest / max(longest / _LONGEST_STEP, 1)
    return [-scale * first, scale * second]


def _bumps(
    vertices: np.ndarray, mobility: np.ndarray, loaded: np.ndarray, radius: float
) -> sparse.csr_array:
    """Return how a force at each loaded vertex moves every vertex."""
    movable = np.flatnonzero(mobility)
    near = KDTree(vertices[movable]).sparse_distance_matrix(
        KDTree(vertices[loaded]), radius, output_type="ndarray"
    )
    rows = movable[near["i"]]
    columns = loaded[near["j"]]
    r = near["v"] / radius
    values = (1 - r) ** 4 * (4 * r + 1) * mobility[rows] * mobility[columns]
    return sparse.csr_array((values, (rows, columns)), shape=(len(vertices),) * 2)


def without_spikes(view: Facing, widest: float, lowest: float) -> Surface:
    """Flatten what reaches through the other surface, if it is narrow and high.

    ``widest`` is the radius of the base, but a lone vertex is always narrow enough.
    """
    surface = view.surface
    strays = np.flatnonzero(view.strays(surface.vertices)).tolist()
    if not strays:
        return surface
    edge = np.median(
        np.linalg.norm(np.subtract(*surface.vertices[surface.edges.T]), axis=1)
    )
    most_rings = min(int(widest / edge), _MOST_RINGS)
    plate = _Plate(surface)
    vertices = surface.vertices.copy()
    depths = np.zeros(surface.n_vertices)
    depths[strays] = -view.clearance(vertices[strays])[0]
    tips = [k for k in strays if depths[k] >= depths[plate.rings(k, 1)].max()]
    for tip in tips:
        for n_rings in range(most_rings + 1):
            height = plate.height(tip, n_rings)
            base = plate.rings(tip, n_rings)
            wider = plate.rings(tip, n_rings + 1)
            if (
                height >= max(lowest, depths[tip])
                and not depths[np.setdiff1d(wider, base)].any()
                and height >= _LEAST_SHARE * plate.height(tip, n_rings + 1)
                and height >= _LEAST_PROMINENCE * plate.roughness(n_rings)
            ):
                vertices[base] = plate.filled(base)
                break
    return Surface(vertices, surface.triangles)


class _Plate:
    """Continues a surface over a patch of it, with the least bending."""

    def __init__(self, surface: Surface) -> None:
        self.vertices = surface.vertices
        shared = surface.incidence @ surface.incidence.T
        self.neighbours = sparse.csr_array(shared)
        self.laplacian = sparse.csr_array(sparse.diags(shared.sum(axis=1)) - shared)

    def rings(self, vertex: int, n_rings: int) -> np.ndarray:
        """Return a vertex and those up to some edges from it."""
        patch = np.array([vertex])
        for _ in range(n_rings):
            patch = np.unique(self.neighbours[patch].indices)
        return patch

    def filled(self, patch: np.ndarray) -> np.ndarray:
        """Return the positions that the surroundings give to some vertices."""
        rows = self.laplacian[np.unique(self.neighbours[patch].indices)]
        shifts = np.linalg.lstsq(
            rows[:, patch].toarray(), rows @ self.vertices, rcond=None
        )[0]
        return self.vertices[patch] - shifts

    def height(self, tip: int, n_rings: int) -> float:
        """Return how far a vertex moves when it is filled in with some rings."""
        patch = self.rings(tip, n_rings)
        flat = self.filled(patch)[patch == tip]
        return float(np.linalg.norm(flat - self.vertices[tip]))

    def roughness(self, n_rings: int) -> float:
        """Return the usual `height` on this surface."""
        places = np.linspace(0, len(self.vertices) - 1, _N_PLACES_COMPARED).astype(int)
        return float(np.median([self.height(k, n_rings) for k in places]))
