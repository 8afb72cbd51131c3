"""The trained network as ONNX files, which the package runs without PyTorch."""

from pathlib import Path

import torch

from .fit import Model
from .network import FEATURES


def export(model: Model, folder: Path) -> None:
    """Write both parts, for boxes of any multiple of 32 and of 8 voxels."""
    model = model.eval().to(memory_format=torch.contiguous_format)
    image, features = torch.zeros(1, 1, 32, 32, 32), torch.zeros(1, FEATURES, 4, 4, 4)
    for name, inputs in (
        ("context", dict(overview=image)),
        ("detail", dict(image=image, features=features)),
    ):
        torch.onnx.export(
            getattr(model, name),
            tuple(inputs.values()),
            folder / f"{name}.onnx",
            input_names=list(inputs),
            dynamic_axes={k: {a: f"{k}{a}" for a in (2, 3, 4)} for k in inputs},
            opset_version=17,
            dynamo=False,
        )
