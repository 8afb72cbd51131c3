"""Nested bases against plain ACA: ``python -m tests.benchmarks.plain_aca``.

The plain matrix has no nested bases, and its blocks have the ranks of a truncated SVD,
which is the best that ACA with recompression can reach on them. Its size is estimated
from a sample of the blocks, and of their rows and columns.
"""

import numpy as np

import mne_calderon as mc
from mne_calderon._integrals import near_field
from mne_calderon._integrals.compression import Compression, assemble, compress
from mne_calderon._integrals.spaces import (
    close_pairs,
    interact,
    triangle_space,
)
from mne_calderon._linalg.cluster_tree import build_cluster_tree, overlapping_balls

from .harness import main, store_table
from .speed import job


def plain_entries(space, accuracy):
    """Count what a plain H-matrix would hold at best: by SVD of sampled blocks."""
    tree = build_cluster_tree(space.centers, space.radii, 64)
    blocks, stack = [], [(0, 0)]
    while stack:
        t, s = stack.pop()
        gap = (
            np.linalg.norm(tree.center[t] - tree.center[s])
            - tree.radius[t]
            - tree.radius[s]
        )
        if gap > 0.25 * min(tree.radius[t], tree.radius[s]) or t >= tree.first_leaf:
            blocks.append((t, s, gap > 0.25 * min(tree.radius[t], tree.radius[s])))
        else:
            stack += [
                (a, b)
                for a in (2 * t + 1, 2 * t + 2)
                for b in (2 * s + 1, 2 * s + 2)
                if a >= b
            ]
    total, stride = 0, max(len(blocks) // 400, 1)
    for t, s, far in blocks[::stride]:
        rows, columns = (tree.order[tree.start[c] : tree.stop[c]] for c in (t, s))
        size = len(rows) * len(columns)
        if far:
            block = np.empty(
                (
                    len(rows[:: 1 + len(rows) // 300]),
                    len(columns[:: 1 + len(columns) // 300]),
                )
            )
            interact(
                space.sources,
                space.sources,
                rows[:: 1 + len(rows) // 300].copy(),
                columns[:: 1 + len(columns) // 300].copy(),
                block,
            )
            values = np.linalg.svd(block, compute_uv=False)
            size = min(
                size, np.sum(values > accuracy * values[0]) * (len(rows) + len(columns))
            )
        total += stride * size
    return total


def plain_aca():
    """Compare with low-rank blocks that share no bases, at the same error in S."""

    def rows():
        for refine in (0, 1):
            surface = mc.make_head_model(job("reference")[3]).refine(refine).surfaces[0]
            space = triangle_space(surface)
            patterns = {"S": close_pairs(space, space)}
            near = near_field.near_entries(surface, patterns, np.float32)["S"]
            compressed = compress(space, Compression(5e-4, np.float32, 64, 1.5))
            matrix = assemble(compressed, compressed, near)
            columns = np.arange(0, len(space.radii), 199)
            exact, unit = (
                np.empty((len(space.radii), len(columns))),
                np.zeros((len(space.radii), len(columns))),
            )
            unit[columns, np.arange(len(columns))] = 1
            interact(
                space.sources, space.sources, np.arange(len(exact)), columns, exact
            )
            far = ~overlapping_balls(
                space.centers, space.reach, space.centers[columns], space.reach[columns]
            ).toarray()
            error = np.linalg.norm((matrix.times(unit) - exact)[far]) / np.linalg.norm(
                exact[far]
            )
            nested = matrix.entries.size + matrix.rows.weights.size
            yield (
                len(exact),
                f"{error:.1e}",
                1e-6 * len(exact) ** 2 / 2,
                1e-6 * plain_entries(space, 2 * error),
                1e-6 * nested,
            )

    store_table(
        "plain_aca", ("Triangles", "Error", "Dense", "Plain, at best", "Nested"), rows()
    )


if __name__ == "__main__":
    main(plain_aca)
