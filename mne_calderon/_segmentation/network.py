"""The network that scores the tissues of a conformed T1; ``tests/training`` made it."""

import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._images.grids import pooled
from .._runtime.progress import progress
from .._runtime.threads import thread_count
from .tissues import COMPACT_BONE, CSF, GREY, OUTSIDE, SCALP, SPONGY_BONE, WHITE

DATA = Path(__file__).with_name("data")
CELL = 8  # voxels; boxes are made of whole cells
_CLASSES = np.array([OUTSIDE, SCALP, COMPACT_BONE, SPONGY_BONE, CSF, GREY, WHITE], "u1")
_TILE, _OVERLAP = 12, 1  # cells


class Network:
    """A U-Net in two parts: one sees the whole head at 4 mm, one any box at 1 mm."""

    def __init__(self) -> None:
        self._context, self._detail = map(_session, ("context", "detail"))

    def labels(
        self, image: np.ndarray, wanted: np.ndarray, *, mirrored: bool, title: str
    ) -> np.ndarray:
        """Label the cells that are wanted, of an image whose white matter is near 1.

        With ``mirrored``, the image and its mirror image vote.
        """
        views = [slice(None), slice(None, None, -1)][: 1 + mirrored]
        overview = pooled(image, 4)
        features = [
            _run(self._context, overview=overview[None, v])[:, v] for v in views
        ]
        out, tiles = np.zeros(image.shape, np.uint8), _tiles(wanted)
        with progress(title, len(tiles)) as advance:
            for low, high in tiles:
                start = np.maximum(low - _OVERLAP, 0)
                stop = np.minimum(high + _OVERLAP, wanted.shape)
                box = image[_box(CELL * start, CELL * stop)]
                core = _box(CELL * (low - start), CELL * (high - start))
                shares = np.zeros((len(_CLASSES), *CELL * (high - low)), np.float32)
                for view, own in zip(views, features, strict=True):
                    near = own[(slice(None), *_box(start, stop))]
                    scores = _run(
                        self._detail, image=box[None, view], features=near[:, view]
                    )
                    shares += _softmax(scores[view][core])
                out[_box(CELL * low, CELL * high)] = _decide(shares)
                advance(1)
        return out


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


def _run(session: Any, **inputs: np.ndarray) -> np.ndarray:
    batch = {name: np.ascontiguousarray(array[None]) for name, array in inputs.items()}
    return session.run(None, batch)[0][0]


def _box(low: np.ndarray, high: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, low, high))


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
    bone, spongy = shares[2] + shares[3], shares[3] > shares[2]
    shares[2], shares[3] = bone * ~spongy, bone * spongy
    return _CLASSES[shares.argmax(axis=0)]
