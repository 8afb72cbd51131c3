"""The examples, the loss and the loop."""

import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .network import CLASSES, FEATURES, Context, Detail
from .scans import FIELD_OF_VIEW, Scan
from .soap import Soap

_RATE = 0.004
_CELL, _CELLS = 8, 5  # a patch is a cube of 40 mm
# The classes at the centres of a scan's patches: bone twice, any tissue, the brain.
_CENTRES = ((2, 3), (2, 3), (1, 2, 3, 4), (4, 5, 6))


class Examples(torch.utils.data.Dataset):
    """One scan for each step, which depends on the seed and the step alone."""

    def __init__(self, heads: list[np.ndarray], seed: int) -> None:
        self.heads, self.seed = heads, seed

    def __getitem__(self, step: int) -> tuple:
        """Give the overview and the patches with their classes, and the cells."""
        rng = np.random.default_rng([self.seed, step])
        scan = Scan(self.heads[step % len(self.heads)], rng)
        image, classes = scan.overview()
        sparse = classes[::2, ::2, ::2]
        cells = []
        for wanted in _CENTRES:
            places = 4 * np.argwhere(np.isin(sparse, wanted))
            corner = places[rng.integers(len(places))] // _CELL - _CELLS // 2
            cells.append(np.clip(corner, 0, FIELD_OF_VIEW // _CELL - _CELLS))
        patches, truths = zip(
            *(scan.patch(_CELL * cell, _CELL * _CELLS) for cell in cells), strict=True
        )
        overview = functional.avg_pool3d(torch.from_numpy(image)[None, None], 2)
        return (
            overview,
            sparse.copy(),
            np.stack(patches),
            np.stack(truths),
            np.stack(cells),
        )


class Model(nn.Module):
    """Both parts, and a coarse output that teaches the context from every voxel."""

    def __init__(self) -> None:
        super().__init__()
        self.context, self.detail = Context(), Detail()
        self.coarse = nn.ConvTranspose3d(FEATURES, CLASSES, 2, stride=2)

    def forward(self, example: tuple) -> tuple[Tensor, Tensor]:
        """Give the loss of an example, and each class's overlap and size in it."""
        overview, classes, patches, truths, cells = example
        features = self.context(overview)
        near = torch.cat(
            [
                features[..., x : x + _CELLS, y : y + _CELLS, z : z + _CELLS]
                for x, y, z in cells.tolist()
            ]
        ).contiguous(memory_format=torch.channels_last_3d)
        scores = self.detail(patches[:, None], near).reshape(-1, CLASSES)
        # Classes first: a softmax over so short a last axis is slow.
        logs = scores.T.contiguous().log_softmax(0)
        truth = (truths.reshape(1, -1) == torch.arange(CLASSES)[:, None]).float()
        loss = -(logs * truth).sum(0).mean()
        # The skull as a whole matters more than its two kinds of bone.
        shares, truth = (torch.cat([t, t[2:3] + t[3:4]]) for t in (logs.exp(), truth))
        overlap, size = 2 * (shares * truth).sum(1), (shares + truth).sum(1)
        misses = 1 - (overlap + 500) / (size + 500)
        # The whole head is a far steadier teacher of the context than four patches.
        coarse = functional.cross_entropy(self.coarse(features), classes[None].long())
        loss = loss + 0.5 * (misses.mean() + misses[-1]) + 4 * coarse
        return loss, torch.stack([overlap, size]).detach()


def fit(heads: list[np.ndarray], steps: int, seed: int, checkpoint: Path) -> Model:
    """Train, from the checkpoint if there is one."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    model = Model().to(memory_format=torch.channels_last_3d)
    optimiser = Soap(list(model.parameters()))
    parts, first = (model, optimiser), 0
    if checkpoint.exists():
        first, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    examples = torch.utils.data.DataLoader(
        Examples(heads, seed),
        None,
        sampler=range(first, steps),
        num_workers=1,
        prefetch_factor=16,
    )
    start, counts = time.monotonic(), torch.zeros(2, CLASSES + 1)
    for step, example in enumerate(examples, first + 1):
        share = min(step / 30, 1, 0.01 + 1.3 * (1 - step / steps))
        loss, count = model(example)
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.param_groups[0]["lr"] = _RATE * share
        optimiser.step()
        counts += count
        if step % 50 == 0 or step == steps:
            draft = checkpoint.with_suffix(".draft")
            torch.save((step, [part.state_dict() for part in parts]), draft)
            draft.replace(checkpoint)
            dice = " ".join(f"{d:.3f}" for d in counts[0] / counts[1])
            print(f"{step} {time.monotonic() - start:.0f} s, Dice {dice}", flush=True)
            counts.zero_()
    return model
