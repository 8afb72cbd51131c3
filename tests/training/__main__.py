"""Make the package's network and atlas again, on a CPU: ``python -m tests.training``.

It needs the extra ``train``, and ``whole_heads`` and ``fsaverage`` of the test data. If
it is stopped it goes on from its checkpoint, and takes the steps that it would have.
"""

import argparse
from pathlib import Path

import torch

from mne_calderon._segmentation.alignment import ATLAS
from mne_calderon._segmentation.cortex_atlas import CORTEX_ATLAS

from ..benchmarks.harness import DATA, ROOT
from .atlas import write_atlas, write_cortex_atlas
from .examples import Examples
from .export import export
from .fit import fit
from .layers import read_layers
from .maps import LEFT_OUT


def main() -> None:
    """Train, and write the files that the package ships."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=15000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1, help="and one that draws")
    parser.add_argument(
        "--bfloat16", action="store_true", help="quicker on a CPU with AVX512-BF16"
    )
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "training")
    parser.add_argument("--out", type=Path, default=ATLAS.parent)
    arguments = parser.parse_args()
    work, steps, seed = arguments.work, arguments.steps, arguments.seed
    for folder in work, arguments.out:
        folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(arguments.threads)

    write_atlas(DATA / "fsaverage/mri/aseg.mgz", arguments.out / ATLAS.name)
    write_cortex_atlas(DATA / "fsaverage", arguments.out / CORTEX_ATLAS.name)
    paths = sorted((DATA / "whole_heads").glob("*.nii.gz"))
    heads = [read_layers(path, work) for path in paths if path.name[:2] not in LEFT_OUT]
    checkpoint = work / f"seed{seed}-steps{steps}.pt"
    model = fit(Examples(heads, seed), steps, checkpoint, arguments.bfloat16)
    export(model, arguments.out)


if __name__ == "__main__":
    main()
