"""The network that scores the tissues of a conformed T1; ``tests/training`` made it."""

import os
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._images.grids import pooled
from .._runtime.progress import progress
from .._runtime.threads import thread_count
from .classes import CLASSES, N_PART_SCORES, RIGHT
from .tissues import COMPACT_BONE, SPONGY_BONE

DATA = Path(__file__).with_name("data")
CELL = 8  # voxels; boxes are made of whole cells
_TILE, _OVERLAP = 12, 1  # cells
_BONE = CLASSES.index(COMPACT_BONE), CLASSES.index(SPONGY_BONE)


class Glance(NamedTuple):
    """What the network sees in a whole head, in voxels of 4 mm."""

    shares: np.ndarray  # (n_classes, n_x, n_y, n_z)
    upright: float  # millilitres of brain that lie as the axes say

    def share(self, tissues: tuple[int, ...]) -> np.ndarray:
        """Return the probability of some tissues together."""
        return self.shares[np.isin(CLASSES, tissues)].sum(axis=0)


class Network:
    """A U-Net in two parts: one sees the whole head at 4 mm, one any box at 1 mm.

    Images are in RAS order, and their white matter has a brightness near 1.
    """

    def __init__(self) -> None:
        self._context, self._detail = map(_session, ("context", "detail"))

    def glance(self, overview: np.ndarray) -> Glance:
        """Label an image in voxels of 4 mm, which takes a fraction of a second."""
        _, scores, upright = _run(self._context, overview=overview[None])
        return Glance(_softmax(scores), 1e-3 * CELL**3 * float(expit(upright).sum()))

    def label(
        self, image: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the tissues at 1 mm, and the scores of the parts at 2 mm.

        Only the wanted cells are labelled. The image and its mirror image vote.
        """
        views = slice(None), slice(None, None, -1)
        overview = pooled(image, 4)
        features = [
            _run(self._context, overview=overview[None, v])[0][:, v] for v in views
        ]
        labels, tiles = np.zeros(image.shape, np.uint8), _tiles(wanted)
        parts = np.zeros((N_PART_SCORES, *np.array(image.shape) // 2), np.float16)
        with progress("Segmenting", len(tiles)) as advance:
            for low, high in tiles:
                start = np.maximum(low - _OVERLAP, 0)
                stop = np.minimum(high + _OVERLAP, wanted.shape)
                box, cells = image[_box(start, stop, CELL)], _box(start, stop, 1)
                (scores, named), (mirrored, mirrored_named) = (
                    _run(
                        self._detail,
                        image=box[None, view],
                        features=own[(slice(None), *cells)][:, view],
                    )
                    for view, own in zip(views, features, strict=True)
                )
                core = _box(low - start, high - start, CELL)
                shares = _softmax(scores[core]) + _softmax(mirrored[::-1][core])
                labels[_box(low, high, CELL)] = _decide(shares)
                mirrored_named[..., RIGHT] *= -1
                named = (named + mirrored_named[::-1]) / 2
                parts[(slice(None), *_box(low, high, CELL // 2))] = np.moveaxis(
                    named[_box(low - start, high - start, CELL // 2)], -1, 0
                )
                advance(1)
        return labels, parts


def _session(name: str) -> Any:
    # Once onnxruntime has started, it has made an identifier and an uploader.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for a program that had started it already
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = thread_count()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # it would keep a plan for each shape of tile
    return onnxruntime.InferenceSession(
        (DATA / f"{name}.onnx").read_bytes(), options, ["CPUExecutionProvider"]
    )


def _run(session: Any, **inputs: np.ndarray) -> list[np.ndarray]:
    batch = {name: np.ascontiguousarray(array[None]) for name, array in inputs.items()}
    return [output[0] for output in session.run(None, batch)]


def _box(low: np.ndarray, high: np.ndarray, per_cell: int) -> tuple[slice, ...]:
    return tuple(map(slice, per_cell * low, per_cell * high))


def _tiles(wanted: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cover some cells with boxes of bounded size, given by their corners."""
    cells = np.argwhere(wanted)
    low, extent = cells.min(axis=0), np.ptp(cells, axis=0) + 1
    counts = -(-extent // _TILE)
    places = (cells - low) * counts // extent
    groups = (cells[(places == k).all(axis=1)] for k in product(*map(range, counts)))
    return [(own.min(axis=0), own.max(axis=0) + 1) for own in groups if len(own)]


def _softmax(scores: np.ndarray) -> np.ndarray:
    """Return the classes' probabilities, on the first axis."""
    shares = np.ascontiguousarray(np.moveaxis(scores, -1, 0))
    np.exp(shares - shares.max(axis=0), out=shares)
    return shares / shares.sum(axis=0)


def _decide(shares: np.ndarray) -> np.ndarray:
    """Choose bone or not first, so that its two kinds do not split its vote."""
    compact, spongy = (shares[k] for k in _BONE)
    bone, is_spongy = compact + spongy, spongy > compact
    compact[:], spongy[:] = bone * ~is_spongy, bone * is_spongy
    return np.array(CLASSES, np.uint8)[shares.argmax(axis=0)]
