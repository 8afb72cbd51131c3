"""Each stage's rate beside the machine's: ``python -m tests.benchmarks.rates``."""

import numba
import numpy as np
from scipy import sparse

import mne_calderon as mc
from mne_calderon._integrals import near_field
from mne_calderon._integrals.closed_forms import make_triangle
from mne_calderon._integrals.compression import Compression, assemble, compress
from mne_calderon._integrals.dipole_terms import DipoleTerms
from mne_calderon._integrals.enclosure import enclosure_of
from mne_calderon._integrals.spaces import (
    close_pairs,
    hat_space,
    interact,
    triangle_space,
)
from mne_calderon._linalg.cluster_tree import build_cluster_tree, overlapping_balls
from mne_calderon._runtime.threads import use_threads

from ..operator_blocks import integrals_of
from .harness import clock, main, store_table, store_times
from .speed import gigaflops, job


def median_seconds(function, *arguments):
    return np.median([clock(function, *arguments)[1] for _ in range(7)])


@numba.njit(fastmath=True, error_model="numpy")
def bare_kernel(x, y, z, out):
    """Sum the double-layer kernel between all pairs of points."""
    for i in range(len(x)):
        px, py, pz = x[i] + np.float32(2), y[i], z[i]
        for k in range(len(x)):
            dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
            inverse = np.float32(1) / np.sqrt(dx * dx + dy * dy + dz * dz)
            out[k] += (px * dx + py * dy + pz * dz) * inverse * inverse * inverse


def stages():
    def rows():
        _, _, src, model = job("reference")
        bem = mc.make_bem_solution(model)
        operators, solver = bem._discretization.operators, bem._discretization.solver
        surface, rng = bem.head.surfaces[0], np.random.default_rng(0)
        bare = (
            1e-9
            * 2048**2
            / median_seconds(bare_kernel, *rng.random((4, 2048), np.float32))
        )
        sgemm = gigaflops(1)

        hats, triangles = hat_space(surface).sources, triangle_space(surface).sources
        out = np.empty((40, 2000), np.float32)
        seconds = median_seconds(
            interact, hats, triangles, np.arange(40), np.arange(2000), out
        )
        yield (
            "Far entries of D",
            "1e9 point pairs",
            1e-9 * hats.start[40] * 6000 / seconds,
            bare,
        )

        balls = surface.centroids, 3.5 * surface.radii
        pairs = sparse.csr_array(overlapping_balls(*balls, *balls))
        seconds = median_seconds(integrals_of, surface, pairs)
        triangle, points = make_triangle(surface.corners[0]), rng.random((4, 4096))
        closed = (
            median_seconds(lambda: near_field._evaluate(triangle, 4096, *points.copy()))
            / 4096
        )
        yield (
            "Near entries",
            "1e6 pairs (bare: 7 closed forms)",
            1e-6 * pairs.nnz / seconds,
            1e-6 / (7 * closed),
        )

        terms, group = (
            DipoleTerms(enclosure_of(bem.head, 0)),
            src[0]["rr"][src[0]["vertno"][3000:3064]],
        )
        seconds = median_seconds(terms.at, group, np.float32)
        yield (
            "Source terms",
            "1e9 point pairs",
            1e-9 * 64 * 3 * surface.n_triangles / seconds,
            bare,
        )

        x = rng.random((solver.system.matrix.size, 64), np.float32)
        n_entries = sum(
            own.matrix.entries.size for own in operators.by_conductor.values()
        )
        yield (
            "Product with Z",
            "GFLOP",
            256e-9 * n_entries / median_seconds(solver.system.matrix.times, x),
            sgemm,
        )
        n_entries = sum(
            image.panel.entries.size for image in solver.coarse.operators.images
        )
        yield (
            "Coarse correction",
            "GFLOP",
            128e-9
            * n_entries
            / median_seconds(lambda: solver.coarse.correct(x.copy(), x)),
            sgemm,
        )
        left, right = (
            rng.random((2000, 366), np.float32),
            rng.random((2000, 144), np.float32),
        )
        yield (
            "Source product",
            "GFLOP",
            2e-9 * left.size * 144 / median_seconds(np.matmul, left.T, right),
            sgemm,
        )

    with use_threads(1):
        measured = list(rows())
    header = "Loop, on one core", "Counted each second", "Achieved", "Bare loop"
    store_times("rates", header, measured)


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
    main(stages, plain_aca)
