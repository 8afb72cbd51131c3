"""A 3-D U-Net in two parts, so that small patches can be learnt with their context.

Bone and air are both dark in a T1, and only their place in the head tells them apart.
``Context`` sees the whole head at 4 mm, and ``Detail`` any box of it at 1 mm.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

CLASSES = 7
FEATURES = 32  # for each cell of 8 mm


class Residual(nn.Conv3d):
    """A convolution that is added to its input."""

    def __init__(self, width: int) -> None:
        super().__init__(width, width, 3, padding=1)

    def forward(self, x: Tensor) -> Tensor:
        """Refine the features."""
        return x + super().forward(functional.relu(x))


class Level(nn.Module):
    """One level of the U, with all those under it, at half its input's resolution."""

    def __init__(self, outer: int, width: int, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv3d(outer, width, 2, stride=2),
            *layers,
            nn.ConvTranspose3d(width, outer, 2, stride=2),
        )

    def forward(self, x: Tensor) -> Tensor:
        """Add what a coarser view finds."""
        return x + self.layers(functional.relu(x))


def _compressed(image: Tensor) -> Tensor:
    # Fat is many times brighter than the difference between bone and CSF.
    image = image[:, 0]
    both = torch.stack([image.clamp(0, 4).sqrt(), image.clamp(0, 1.3)], -1)
    return 2 * both.permute(0, 4, 1, 2, 3)  # channels last, which is quicker


class Context(nn.Module):
    """From the head at 4 mm to features at 8 mm."""

    def __init__(self) -> None:
        super().__init__()
        lowest = Level(64, 96, Residual(96), Residual(96))
        self.layers = nn.Sequential(
            nn.Conv3d(2, FEATURES, 4, stride=2, padding=1),
            Residual(FEATURES),
            Level(FEATURES, 64, Residual(64), lowest, Residual(64)),
            Residual(FEATURES),
        )

    def forward(self, overview: Tensor) -> Tensor:
        """Describe each cell's place in the head."""
        return self.layers(_compressed(overview))


class Detail(nn.Module):
    """From a box at 1 mm, and the features of its cells, to the classes' scores."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv3d(2, 16, 3, padding=1)
        self.down = nn.Sequential(nn.Conv3d(16, 32, 2, stride=2), Residual(32))
        self.lower = nn.Conv3d(32, 48, 2, stride=2)
        self.place = nn.ConvTranspose3d(FEATURES, 48, 2, stride=2)
        self.bottom = nn.Sequential(
            Residual(48), Residual(48), nn.ConvTranspose3d(48, 32, 2, stride=2)
        )
        self.up = nn.Sequential(
            Residual(32), Residual(32), nn.ConvTranspose3d(32, 16, 2, stride=2)
        )
        self.last = Residual(16)
        self.scores = nn.Linear(16, CLASSES)

    def forward(self, image: Tensor, features: Tensor) -> Tensor:
        """Score each voxel, with the classes on the last axis."""
        fine = self.first(_compressed(image) - 1.3)
        middle = self.down(functional.relu(fine))
        coarse = self.lower(functional.relu(middle)) + self.place(features)
        fine = self.last(fine + self.up(middle + self.bottom(coarse)))
        return self.scores(functional.relu(fine).permute(0, 2, 3, 4, 1))
