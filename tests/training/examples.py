"""What the network is shown in each step: a whole head, and some patches of it."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.classes import CLASSES

from .lattices import FIELD_OF_VIEW
from .layers import NAMES, Layers
from .person import Dice
from .scans import Drawing, Scan

CELL, CELLS = 8, 5  # a patch is a cube of 40 mm
_TURNED_EVERY = 5  # steps
# The orders and the signs of the axes in a wrong header. Left and right look alike.
_TURNS = [
    (order, (1, *signs))
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=2))
][1:]
_BACK_TO_FRONT = (0, 1, 2), (1, -1, 1)


class Example(NamedTuple):
    """One scan."""

    overview: Drawing
    patches: Drawing  # each array has the patches on its first axis
    cells: np.ndarray  # (n, 3), the patches' corners
    turned: np.ndarray | None  # the overview's image, as a wrong header gives it


class Examples:
    """One scan for each step, which depends on the seed and the step alone."""

    def __init__(self, heads: list[Layers], seed: int) -> None:
        self.heads, self.seed = heads, seed

    def __getitem__(self, step: int) -> Example:
        """Draw a step's scan."""
        dice = Dice(np.random.PCG64([self.seed, step]))
        scan = Scan(self.heads[step % len(self.heads)], dice)
        overview = scan.overview()
        centres = [dice.choice(np.argwhere(m)) for m in _places(overview, scan, dice)]
        cells = np.array(centres) // 2 - CELLS // 2
        cells = np.clip(cells, 0, FIELD_OF_VIEW // CELL - CELLS)
        patches = (scan.patch(CELL * cell, CELL * CELLS) for cell in cells)
        patches = Drawing(*map(np.stack, zip(*patches, strict=True)))
        turned = None
        if step % _TURNED_EVERY == 0:
            turned = _turned(overview.image, scan.person.centre // 4, dice)
        return Example(overview, patches, cells, turned)


def _places(overview: Drawing, scan: Scan, dice: Dice) -> list[np.ndarray]:
    """Mark where the centre of each patch may be."""
    labels = np.array(CLASSES, np.uint8).take(overview.classes)
    head, brain = labels != tissues.OUTSIDE, overview.sides != 0
    bone = (labels == tissues.COMPACT_BONE) | (labels == tissues.SPONGY_BONE)
    upper = np.arange(labels.shape[2]) > scan.person.centre[2] / 4 - 6
    deep = overview.parts >= NAMES.index("thalamus")
    # The skin, and more often where something lies beside it or it is hidden.
    skin = head & ~np.all([np.roll(head, s, a) for s in (1, -1) for a in range(3)], 0)
    odd = (overview.guessed > 0) | (
        ~head & (overview.guessed < 0) & (overview.image > 0.3)
    )
    places = [
        bone & upper,
        bone,
        odd if dice.chance(0.45) else skin if dice.chance(0.7) else head,
        deep if dice.chance(0.7) else brain,
        brain if dice.chance(0.6) else bone,
    ]
    return [own if own.any() else head for own in places]


def _turned(image: np.ndarray, centre: np.ndarray, dice: Dice) -> np.ndarray:
    """Turn an image about the brain, so that its place gives nothing away."""
    order, signs = (
        _BACK_TO_FRONT if dice.chance(0.3) else _TURNS[dice.integers(len(_TURNS))]
    )
    padded, centre = np.pad(image, 1), centre.astype(int)
    indices = (
        np.clip(centre[old] + sign * (np.arange(n) - c) + 1, 0, padded.shape[old] - 1)
        for old, sign, n, c in zip(order, signs, image.shape, centre, strict=True)
    )
    return padded.transpose(order)[np.ix_(*indices)]
