"""The loss and the loop."""

import time
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.classes import (
    CLASSES,
    GUESSED,
    N_PART_SCORES,
    PARTS,
    RIGHT,
)

from .examples import CELLS, Example, Examples
from .network import FEATURES, Context, Detail, channels_last
from .scans import Drawing
from .soap import Soap

_RATE = 0.003
_STEPS_PER_CHECKPOINT = 100
_BONE = [CLASSES.index(own) for own in (tissues.COMPACT_BONE, tissues.SPONGY_BONE)]
_IS_INSIDE = torch.tensor([own in tissues.CAVITY for own in CLASSES])


class Model(nn.Module):
    """Both parts, and an output that teaches the context the brain's parts."""

    def __init__(self) -> None:
        super().__init__()
        self.context, self.detail = Context(), Detail()
        self.coarse_parts = nn.Linear(FEATURES, N_PART_SCORES)

    def forward(self, example: Example) -> tuple[Tensor, Tensor]:
        """Give the terms of an example's loss, and each class's overlap and size."""
        overview, patches, cells, turned = example
        features, coarse, upright = self.context(overview.image[None, None])
        near = torch.cat(
            [
                features[..., x : x + CELLS, y : y + CELLS, z : z + CELLS]
                for x, y, z in cells.tolist()
            ]
        ).contiguous(memory_format=torch.channels_last_3d)
        scores, parts = self.detail(patches.image[:, None], near)
        logs, truth = _logs_and_truth(scores, patches.classes)
        loss = -(logs * truth).sum() / truth.shape[1]
        # The skull as a whole matters more than its two kinds of bone.
        shares, truth = (
            torch.cat([t, t[_BONE[0], None] + t[_BONE[1], None]])
            for t in (logs.exp(), truth)
        )
        overlap, size = 2 * (shares * truth).sum(1), shares.sum(1) + truth.sum(1)
        misses = 1 - (overlap + 500) / (size + 500)

        # The whole head is a far steadier teacher of the context than a few patches.
        logs, truth = _logs_and_truth(coarse, overview.classes)
        halved = _halved(overview, int(cells.sum()))
        turning = _binary(upright, halved.sides != 0).mean()
        if turned is not None:
            odds = self.context(turned[None, None])[2]
            turning = turning + 3 * functional.softplus(odds.float()).mean()
        terms = (
            loss + 0.5 * (misses.mean() + misses[-1]),
            _part_loss(parts, _halved(patches, int(cells.sum()))),
            -5 * (logs * truth).sum() / truth.shape[1],
            2 * _part_loss(self.coarse_parts(channels_last(features)), halved),
            2 * turning,
        )
        return torch.stack(terms), torch.stack([overlap, size]).detach()


def _logs_and_truth(scores: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    # Classes first: a softmax over so short a last axis is slow.
    count = scores.shape[-1]
    logs = scores.reshape(-1, count).T.contiguous().float().log_softmax(0)
    return logs, (classes.reshape(1, -1) == torch.arange(count).char()[:, None]).float()


def _halved(drawing: Drawing, choice: int) -> Drawing:
    """Keep one voxel of each eight, which is in the mean as good as their shares."""
    x, y, z = ((choice >> bit) & 1 for bit in range(3))
    return Drawing(*(own[..., x::2, y::2, z::2].flatten() for own in drawing))


def _binary(odds: Tensor, truth: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(
        odds.flatten().float(), truth.float(), reduction="none"
    )


def _part_loss(scores: Tensor, truth: Drawing) -> Tensor:
    scores = scores.reshape(-1, N_PART_SCORES)
    logs, parts = _logs_and_truth(scores[:, : len(PARTS)], truth.parts)
    losses = -2 * (logs * parts).sum(0) * _IS_INSIDE[truth.classes.long()]
    for column, signs in (RIGHT, truth.sides), (GUESSED, truth.guessed):
        losses = losses + 0.7 * _binary(scores[:, column], signs > 0) * (signs != 0)
    return losses.mean()


def fit(examples: Examples, steps: int, checkpoint: Path, bfloat16: bool) -> Model:
    """Train, from the checkpoint if there is one."""
    torch.manual_seed(examples.seed)
    torch.set_flush_denormal(True)
    model = Model().to(memory_format=torch.channels_last_3d)
    optimiser = Soap(list(model.parameters()))
    parts, first = (model, optimiser), 0
    if checkpoint.exists():
        first, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    loader = torch.utils.data.DataLoader(
        examples, None, sampler=range(first, steps), num_workers=1, prefetch_factor=16
    )
    start, counts, losses = time.monotonic(), 0, 0
    for step, example in enumerate(loader, first + 1):
        with torch.autocast("cpu", enabled=bfloat16):
            terms, count = model(example)
        model.zero_grad()
        terms.sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        share = min(step / 50, 1, 0.005 + 1.25 * (1 - step / steps))
        optimiser.param_groups[0]["lr"] = _RATE * share
        optimiser.step()
        counts, losses = counts + count, losses + terms.detach()
        if step % _STEPS_PER_CHECKPOINT == 0 or step == steps:
            draft = checkpoint.with_suffix(".draft")
            torch.save((step, [part.state_dict() for part in parts]), draft)
            draft.replace(checkpoint)
            dice, losses = (
                " ".join(f"{value:.3f}" for value in own)
                for own in (counts[0] / counts[1], losses / _STEPS_PER_CHECKPOINT)
            )
            seconds = time.monotonic() - start
            print(f"{step} {seconds:.0f} s, Dice {dice}, losses {losses}", flush=True)
            counts = losses = 0
    return model
