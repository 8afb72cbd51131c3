"""Make the package's network and atlas again, on a CPU: ``python -m tests.training``.

It needs the extra ``train``, and ``whole_heads`` and ``fsaverage`` of the test data. It
takes 1.5 to 2.5 hours on two cores, and goes on from its checkpoint if it is stopped.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from mne_calderon._segmentation.alignment import ATLAS

from ..benchmarks.harness import DATA, ROOT
from .atlas import write_atlas
from .export import export
from .fit import fit
from .maps import LEFT_OUT, read_kinds, with_depths


def prepared(path: Path, work: Path) -> np.ndarray:
    """Return a map with its depths, which are slow to compute and so are stored."""
    stored = work / f"{path.name[:2]}.npy"
    if not stored.exists():
        draft = work / "draft.npy"
        np.save(draft, with_depths(np.asarray(read_kinds(path).dataobj)))
        draft.replace(stored)
    return np.load(stored, mmap_mode="r")


def main() -> None:
    """Train, and write the files that the package ships."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1, help="and one that draws")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "training")
    parser.add_argument("--out", type=Path, default=ATLAS.parent)
    arguments = parser.parse_args()
    work, steps, seed = arguments.work, arguments.steps, arguments.seed
    for folder in work, arguments.out:
        folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(arguments.threads)

    write_atlas(DATA / "fsaverage/mri/aseg.mgz", arguments.out / ATLAS.name)
    paths = sorted((DATA / "whole_heads").glob("*.nii.gz"))
    heads = [prepared(path, work) for path in paths if path.name[:2] not in LEFT_OUT]
    export(fit(heads, steps, seed, work / f"seed{seed}-steps{steps}.pt"), arguments.out)


if __name__ == "__main__":
    main()
