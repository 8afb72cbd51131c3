"""The position, moment and confidence limits of one dipole, from whitened data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh
from scipy.spatial.transform import Rotation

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
