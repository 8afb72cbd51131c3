"""The position, moment and confidence limits of one dipole, from whitened data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._fields.leadfield import ReciprocalFields
from .._fields.source_places import (
    source_compartments,
    too_shallow,
    vertices_around_sources,
)
from .._fields.source_rules import rule_of
from .._geometry.head import AIR, Head
from .._runtime.threads import chunks, parallel_map

# (n_points, 3) -> (n_points, n_channels, 3)
Gains = Callable[[np.ndarray], np.ndarray]

_CHI2_95_3_DOF = 7.81
_NORMAL_95 = 1.96
_DERIVATIVE_STEP = 1e-4  # metres
_MOST_ROUNDS = 200
_TURN = Rotation.from_rotvec([0.7, 1.1, 0.4]).as_matrix()
DIRECTIONS = np.vstack(
    [
        np.eye(3),
        -np.eye(3),
        (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) / np.sqrt(3),
    ]
)

# MNE's rule: MEG hardly sees a radial moment; a third component this weak is dropped.
SILENT_IN_MEG = 0.2
_STARTS, _STARTS_AMONG_CONTACTS = 4, 12  # each contact makes local optima around itself
_N_GUESSES = 400
_AROUND_CONTACTS = 0.0015, 0.003, 0.006  # metres; the gain varies on the scale of these


class Subspaces(NamedTuple):
    """The singular value decompositions of some points' gains."""

    patterns: np.ndarray  # (n_points, n_channels, 3); zero where a component is silent
    strengths: np.ndarray  # (n_points, 3)
    directions: np.ndarray  # (n_points, 3, 3), as rows

    @classmethod
    def of(cls, gains: np.ndarray, silent_below: float) -> "Subspaces":
        """Decompose gains; a third component too weak beside the first is silent."""
        patterns, strengths, directions = np.linalg.svd(gains, full_matrices=False)
        audible = strengths > strengths[:, :1] * [1e-6, 1e-6, silent_below]
        return cls(
            patterns * audible[:, None],
            np.where(audible, strengths, np.inf),
            directions,
        )

    def explained(self, data: np.ndarray) -> np.ndarray:
        """Return the power of the data that each point accounts for."""
        return np.sum((data @ self.patterns) ** 2, axis=1)

    def moments(self, data: np.ndarray) -> np.ndarray:
        """Return each point's best moment, shape (n_points, 3)."""
        return np.einsum(
            "pc,pcd->pd", data @ self.patterns / self.strengths, self.directions
        )


def climb(
    score: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    step: float,
    tol: float,
    patient: bool = False,
) -> tuple[np.ndarray, float]:
    """Maximise a score of (n, 3) points, which is -inf where they are not allowed.

    A pattern search: many points cost little more than one, the result is always
    allowed, and the jump where a component falls silent does no harm. The pattern turns
    at every round, so that it can follow a ridge or a boundary.
    """
    best, highest, pattern = start, score(start[None])[0], DIRECTIONS
    for _ in range(_MOST_ROUNDS):
        if step < tol:
            break
        pattern = pattern @ _TURN
        trials = best + step * pattern
        scores = score(trials)
        if scores.max() > highest:
            best, highest = trials[scores.argmax()], scores.max()
        else:
            # Along a boundary few directions both rise and are allowed.
            step *= 0.8 if patient and np.isinf(scores).any() else 0.5
    return best, highest


def confidence_limits(
    gains: Gains, position: np.ndarray, moment: np.ndarray, center: np.ndarray
) -> dict[str, float]:
    """Return MNE's 95% limits, from the model linearised about the fit.

    "long" is along the moment, "depth" is the rest of the way from the head's centre,
    and "trans" is across both.
    """
    frame, _ = np.linalg.qr(np.column_stack([moment, position - center]), "complete")
    steps = _DERIVATIVE_STEP * frame.T
    around = gains(position + np.vstack([np.zeros(3), steps, -steps]))
    by_position = ((around[1:4] - around[4:]) @ moment).T / (2 * _DERIVATIVE_STEP)
    by_moment = around[0] @ frame
    scales = np.repeat([np.linalg.norm(by_position), np.linalg.norm(by_moment)], 3)
    jacobian = np.hstack([by_position, by_moment]) / scales
    covariance = pinvh(jacobian.T @ jacobian, rtol=1e-14) / np.outer(scales, scales)
    long, depth, trans, q_long, _, q_trans = _NORMAL_95 * np.sqrt(covariance.diagonal())
    volume = (
        4 * np.pi / 3 * np.sqrt(abs(np.linalg.det(_CHI2_95_3_DOF * covariance[:3, :3])))
    )
    return dict(
        vol=volume, depth=depth, long=long, trans=trans, qlong=q_long, qtrans=q_trans
    )


class Guesses(NamedTuple):
    """Starting points."""

    points: np.ndarray
    subspaces: Subspaces
    spacings: np.ndarray  # around each point
    neighbours: np.ndarray  # (n_points, 7): each point and those nearest it
    n_starts: int  # how many are worth a climb


class DipoleModel:
    """Gains and constraints, in the head model's coordinates."""

    def __init__(
        self,
        fields: ReciprocalFields,
        given: Head,
        rows: list[int],
        whitener: np.ndarray,
        min_depth: float,
        silent_below: float,
    ) -> None:
        self._head, self.rows, self.whitener = fields.head, rows, whitener
        self._min_depth, self.silent_below = min_depth, silent_below
        self._gain = {k: fields.gain_function(k) for k in self._head.sources_in}
        self._rule = rule_of(given)  # min_dist ignores refinement
        vertices = vertices_around_sources(given)
        self._bounds = vertices.min(axis=0), vertices.max(axis=0)
        # The centre of the best-fitting sphere: |x|^2 = 2 c.x + constant.
        design = np.column_stack([2 * vertices, np.ones(len(vertices))])
        squares = np.sum(vertices**2, axis=1)
        self.center = np.linalg.lstsq(design, squares, rcond=None)[0][:3]

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Tell which points are in the source compartments, and deep enough."""
        allowed = source_compartments(self._head, points) != AIR
        allowed &= ~self._rule.too_near(points, self._min_depth)
        return allowed & ~too_shallow(self._head, points)

    def raw_gains(self, points: np.ndarray) -> np.ndarray:
        """Return the gains of a few points, shape (n_points, n_channels, 3)."""
        compartments = source_compartments(self._head, points)
        compartments[compartments == AIR] = compartments[0]  # a step for a derivative
        out = np.empty((len(points), len(self.rows), 3))
        for k in np.unique(compartments):
            inside = compartments == k
            out[inside] = self._gain[k](points[inside])[self.rows].transpose(2, 0, 1)
        return out

    def gains(self, points: np.ndarray) -> np.ndarray:
        """Return `raw_gains`, whitened."""
        whitened = np.tensordot(self.whitener, self.raw_gains(points), (1, 1))
        return whitened.transpose(1, 0, 2)

    def subspaces(self, points: np.ndarray) -> Subspaces:
        """Decompose the whitened gains."""
        return Subspaces.of(self.gains(points), self.silent_below)

    def guesses(self, contacts: np.ndarray) -> Guesses:
        """Fill the source compartments with a grid, and surround each contact."""
        low, high = self._bounds
        # Optima are narrow near contacts.
        wanted = _N_GUESSES * (8 if len(contacts) else 1)
        for n_cells in 2 * wanted * 8 ** np.arange(3):
            spacing = float(np.cbrt(np.prod(high - low) / n_cells))
            axes = map(slice, low + spacing / 2, high, [spacing] * 3)
            points = np.mgrid[list(axes)].reshape(3, -1).T
            points = points[self.allows(points)]
            if len(points) > wanted / 4:
                break
        if len(points) == 0:
            raise ValueError(
                "No point of the source compartment is "
                f"min_dist={1e3 * self._min_depth:g} mm from its surface. Pass a "
                "smaller min_dist."
            )
        spacings = np.full(len(points), spacing)
        for radius in _AROUND_CONTACTS:
            shell = (contacts[:, None] + radius * DIRECTIONS).reshape(-1, 3)
            points = np.vstack([points, shell[self.allows(shell)]])
            spacings = np.append(spacings, np.full(len(points) - len(spacings), radius))
        parts = parallel_map(
            lambda part: self.subspaces(points[part]), chunks(len(points), 64)
        )
        return Guesses(
            points,
            Subspaces(*map(np.concatenate, zip(*parts, strict=True))),
            spacings,
            KDTree(points).query(points, range(1, min(len(points), 7) + 1))[1],
            _STARTS_AMONG_CONTACTS if len(contacts) else _STARTS,
        )

    def locate(self, data: np.ndarray, guesses: Guesses, tol: float) -> np.ndarray:
        """Return the allowed position that explains most of the whitened data."""

        def score(points: np.ndarray) -> np.ndarray:
            scores, allowed = np.full(len(points), -np.inf), self.allows(points)
            if allowed.any():
                scores[allowed] = self.subspaces(points[allowed]).explained(data)
            return scores

        # Climb a little from guesses that beat their neighbours; finish the best.
        heights = guesses.subspaces.explained(data)
        tops = np.flatnonzero(heights >= heights[guesses.neighbours].max(axis=1))
        peaks = []
        for k in tops[np.argsort(-heights[tops])[: guesses.n_starts]]:
            spacing = guesses.spacings[k]
            peak, height = climb(
                score, guesses.points[k], spacing / 2, max(spacing / 16, tol)
            )
            peaks.append((height, peak, spacing / 8))
        _, peak, step = max(peaks, key=lambda found: found[0])
        return climb(score, peak, step, tol, patient=True)[0]
