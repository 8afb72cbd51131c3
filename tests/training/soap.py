"""Adam in the eigenbasis of each weight's gradients (SOAP; Vyas et al. 2024).

Neighbouring voxels are much alike, so plain steps go mostly into a filter's mean.
"""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _DECAY = 0.92, 0.98, 0.02
_STEPS_PER_GRAM, _STEPS_PER_BASIS = 2, 16


class Soap(torch.optim.Optimizer):
    """A convolution has three axes here: outputs, inputs and taps."""

    def __init__(self, weights: list[Tensor]) -> None:
        super().__init__(weights, dict(lr=0.0))

    @torch.no_grad()
    def step(self) -> None:
        """Move each weight once."""
        (group,) = self.param_groups
        for weight in group["params"]:
            gradient = weight.grad.flatten(2) if weight.ndim > 2 else weight.grad
            step = _direction(gradient.contiguous(), self.state[weight])
            weight.mul_(1 - _DECAY * group["lr"])
            weight.sub_(step.reshape(weight.shape), alpha=group["lr"])


def _direction(gradient: Tensor, state: dict) -> Tensor:
    """Keep both of Adam's moments in the eigenbasis, and return its step outside it."""
    if not state:
        grams = _grams(gradient)
        state.update(count=0, grams=grams, mean=0 * gradient, squares=0 * gradient)
        state["bases"] = [
            torch.linalg.eigh(g.double())[1].flip(1).float() for g in grams
        ]
        return 0 * gradient
    count = state["count"] = state["count"] + 1
    bases = state["bases"]
    back, turned = [basis.T for basis in bases], _turned(gradient, bases)
    mean = state["mean"].lerp_(turned, 1 - _MOMENTUM) / (1 - _MOMENTUM**count)
    squares = state["squares"].lerp_(turned**2, 1 - _MEMORY)
    step = _turned(mean / ((squares / (1 - _MEMORY**count)).sqrt() + 1e-9), back)
    if count % _STEPS_PER_GRAM == 0:
        for old, new in zip(state["grams"], _grams(gradient), strict=True):
            old.lerp_(new, _STEPS_PER_GRAM * (1 - _MEMORY))
    if count % _STEPS_PER_BASIS == 0:
        for k, gram in enumerate(state["grams"]):  # one step of the power method
            image = gram @ bases[k]
            order = (bases[k] * image).sum(0).argsort(descending=True)
            state["squares"] = state["squares"].index_select(k, order)
            bases[k] = torch.linalg.qr(image[:, order].double())[0].float()
        state["mean"] = _turned(_turned(state["mean"], back), bases)
    return step


def _grams(gradient: Tensor) -> list[Tensor]:
    unfolded = (
        gradient.movedim(k, 0).reshape(n, -1) for k, n in enumerate(gradient.shape)
    )
    return [rows @ rows.T for rows in unfolded]


def _turned(tensor: Tensor, bases: list[Tensor]) -> Tensor:
    for basis in bases:
        tensor = torch.tensordot(tensor, basis, ([0], [0]))
    return tensor
