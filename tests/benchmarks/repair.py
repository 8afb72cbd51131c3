"""Seeded bumps in two real heads: what their repair moves, and how they then solve.

python -m tests.benchmarks.repair

The bumps are Gaussian, with a standard deviation of 4 to 15 mm. A fault is a vertex
outside the next surface, or one in a fold. Undecimated, the sample has 5120 triangles
on each surface and the patient 20480. Each solve has 32 coils and 32 electrodes. Where
the Calderon operator uses up its 8 iterations, the solver begins again with local
solves, and the iterations are counted from there.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from ..bumps import read_shells, repaired_bump
from .harness import DATA, main, store_table

DEPTHS = 1, 3, 5, 7  # mm


def bumps():
    def rows():
        for subject, ico in product(("sample", "patient"), (3, 4, None)):
            meshes = read_shells(DATA, subject)
            is_large = subject == "patient" and ico is None  # minutes for each
            depths = DEPTHS[::3] if is_large else DEPTHS
            cases = enumerate(product((0, 1), depths), 100 * (ico or 5))
            found = []
            for seed, (layer, depth) in cases:
                with tempfile.TemporaryDirectory() as folder:
                    case = layer, depth / 1e3, seed, ico
                    found.append(repaired_bump(meshes, Path(folder), *case))
                print(subject, case, found[-1], flush=True)
            move, reach, gap, iterations, local = np.transpose(found)
            yield (
                subject,
                str(ico),
                len(found),
                1e3 * move.max(),
                1e3 * reach.max(),
                1e3 * gap.min(),
                int(iterations.max()),
                int(local.sum()),
            )

    header = (
        "Subject",
        "ico",
        "Bumps",
        "Largest move (mm)",
        "Farthest from a fault (mm)",
        "Least gap (mm)",
        "Most iterations",
        "By local solves",
    )
    store_table("repair", header, rows())


if __name__ == "__main__":
    main(bumps)
