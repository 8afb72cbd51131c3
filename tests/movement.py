"""Positions of a head that moves."""

import mne
import numpy as np
from scipy.spatial.transform import Rotation


def moved(dev_head_t, n, shift=5e-3, degrees=3.0, seed=0):
    """Return positions that lie so far from one, each in a direction of its own."""
    steps = np.random.default_rng(seed).normal(size=(n, 2, 3))
    steps /= np.linalg.norm(steps, axis=2, keepdims=True)
    moves = np.tile(np.eye(4), (n, 1, 1))
    turns = Rotation.from_rotvec(degrees * steps[:, 0], degrees=True)
    moves[:, :3, :3], moves[:, :3, 3] = turns.as_matrix(), shift * steps[:, 1]
    return [mne.Transform("meg", "head", move @ dev_head_t["trans"]) for move in moves]


def placed(info, dev_head_t):
    info = info.copy()
    info["dev_head_t"] = dev_head_t
    return info


def as_track(positions, times):
    """Return the array of `mne.chpi.read_head_pos`."""
    matrices = np.array([position["trans"] for position in positions])
    quaternions = mne.transforms.rot_to_quat(matrices[:, :3, :3])
    quality = np.tile([0.99, 1e-3, 0], (len(times), 1))
    return np.column_stack([times, quaternions, matrices[:, :3, 3], quality])
