"""A 3-D U-Net in two parts, so that small patches can be learnt with their context.

Bone and air are both dark in a T1, and only their place in the head tells them apart.
``Context`` sees the whole head at 4 mm, and ``Detail`` any box of it at 1 mm. All
scores have their classes on the last axis.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mne_calderon._segmentation.classes import CLASSES, N_PART_SCORES

FEATURES = 32  # for each cell of 8 mm


class Residual(nn.Conv3d):
    """A convolution that is added to its input."""

    def __init__(self, width: int) -> None:
        super().__init__(width, width, 3, padding=1)

    def forward(self, x: Tensor) -> Tensor:
        """Refine the features."""
        return x + super().forward(functional.relu(x))


class Finer(nn.Linear):
    """A transposed convolution of stride 2, as a product, which is quicker to learn."""

    def __init__(self, width: int, outer: int) -> None:
        super().__init__(width, 8 * outer)

    def forward(self, x: Tensor) -> Tensor:
        """Make eight voxels of each."""
        n, _, a, b, c = x.shape
        x = super().forward(channels_last(x)).view(n, a, b, c, 2, 2, -1)
        x = x.permute(0, 1, 4, 2, 5, 3, 6).reshape(n, 2 * a, 2 * b, 2 * c, -1)
        return x.permute(0, 4, 1, 2, 3)


class Level(nn.Module):
    """One level of the U, with all those under it, at half its input's resolution."""

    def __init__(self, outer: int, width: int, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv3d(outer, width, 2, stride=2), *layers, Finer(width, outer)
        )

    def forward(self, x: Tensor) -> Tensor:
        """Add what a coarser view finds."""
        return x + self.layers(functional.relu(x))


def channels_last(x: Tensor) -> Tensor:
    """Move the second axis to the end, where it is in memory."""
    return x.permute(0, 2, 3, 4, 1)


def _compressed(image: Tensor) -> Tensor:
    # Fat is many times brighter than the difference between bone and CSF.
    image = image[:, 0]
    both = torch.stack([image.clamp(0, 4).sqrt(), image.clamp(0, 1.3)], -1)
    return 2 * both.permute(0, 4, 1, 2, 3)  # channels last, which is quicker


class Context(nn.Module):
    """From the head at 4 mm to features at 8 mm, and a first look at its tissues."""

    def __init__(self) -> None:
        super().__init__()
        lowest = Level(64, 96, Residual(96), Residual(96))
        self.layers = nn.Sequential(
            nn.Conv3d(2, FEATURES, 4, stride=2, padding=1),
            Residual(FEATURES),
            Level(FEATURES, 64, Residual(64), lowest, Residual(64)),
            Residual(FEATURES),
        )
        self.classes = Finer(FEATURES, len(CLASSES))
        self.upright = nn.Linear(FEATURES, 1)

    def forward(self, overview: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Give the features, the classes, and the odds of a brain that is upright."""
        features = self.layers(_compressed(overview))
        upright = self.upright(channels_last(features))[..., 0]
        return features, channels_last(self.classes(features)), upright


class Detail(nn.Module):
    """From a box at 1 mm, and the features of its cells, to its classes and parts."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv3d(2, 16, 3, padding=1)
        self.down = nn.Sequential(nn.Conv3d(16, 32, 2, stride=2), Residual(32))
        self.lower = nn.Conv3d(32, 64, 2, stride=2)
        self.place = Finer(FEATURES, 64)
        self.bottom = nn.Sequential(Residual(64), Residual(64))
        self.rise = Finer(64, 32)
        self.up = nn.Sequential(Residual(32), Residual(32))
        self.top = Finer(32, 16)
        self.last = Residual(16)
        self.classes = nn.Linear(16, len(CLASSES))
        self.named = Finer(64, 32)
        self.parts = nn.Sequential(
            nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, N_PART_SCORES)
        )

    def forward(self, image: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """Score the classes in voxels of 1 mm, and the parts in those of 2 mm."""
        fine = self.first(_compressed(image) - 1.3)
        middle = self.down(functional.relu(fine))
        coarse = self.bottom(self.lower(functional.relu(middle)) + self.place(features))
        middle = self.up(middle + self.rise(coarse))
        fine = self.last(fine + self.top(middle))
        return (
            self.classes(channels_last(functional.relu(fine))),
            self.parts(channels_last(middle + self.named(coarse))),
        )
