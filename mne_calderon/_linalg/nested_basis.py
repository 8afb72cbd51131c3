"""Nested bases for the far field of each cluster, by cross approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from .._runtime.jit import fast_kernel, kernel, use_widest_vectors
from .._runtime.threads import chunks, parallel_map
from .cluster_tree import ClusterTree
from .gemm import N_ROWS, ROW, Operands, add_products

# (items, centre, radius) -> each item's influence on probes all over that sphere
Probe = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_FLOAT32_ACCURACY = 1e-5  # well above what 32-bit elimination leaves


@dataclass(frozen=True, eq=False)
class NestedBasis:
    """For each cluster, a few *skeleton* items that stand for all of them from afar.

    An *expanded* vector has one slot for each item, in the tree's order, and then the
    slots ``skeleton[c]:skeleton[c + 1]`` for each cluster ``c``.

    Attributes
    ----------
    tree : ClusterTree
        The clusters.
    reach : ndarray, shape (n_clusters,)
        A skeleton holds for whatever is farther than this from the cluster's centre.
    skeleton : ndarray, shape (n_clusters + 1,)
        The first slot of each cluster.
    items : ndarray, shape (n_slots,)
        The item in each slot.
    origins : ndarray, shape (n_slots,)
        The slot of that item in the cluster's child, or else the item's own.
    transfers, weights : ndarray
        The blocks, and their entries, that add to each cluster's slots those of its
        children or items that its skeleton leaves out; leaves first.
    """

    tree: ClusterTree
    reach: np.ndarray
    skeleton: np.ndarray
    items: np.ndarray
    origins: np.ndarray
    transfers: np.ndarray
    weights: np.ndarray

    @property
    def n_items(self) -> int:
        """The length of a vector that is not expanded."""
        return len(self.tree.order)

    @cached_property
    def slot_of_item(self) -> np.ndarray:
        """The inverse of the tree's order."""
        return np.argsort(self.tree.order)

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return self.weights.nbytes + self.transfers.nbytes + 2 * self.items.nbytes

    def zeros(self, n_columns: int) -> np.ndarray:
        """Return expanded vectors of zeros."""
        return np.zeros((len(self.items), n_columns), self.weights.dtype)

    def expand(self, x: np.ndarray) -> np.ndarray:
        """Expand the columns of ``x``, gathering each cluster onto its skeleton."""
        slots = np.empty((len(self.items), x.shape[1]), self.weights.dtype)
        x = x.astype(slots.dtype, copy=False)
        np.take(x, self.tree.order, axis=0, out=slots[: self.n_items], mode="clip")
        _transfer(self.transfers, self.weights, self.origins, slots, True)
        return slots

    def slots_seen_from(self, points: np.ndarray) -> np.ndarray:
        """Return few slots that together stand for every item, at all of the points."""
        tree = self.tree
        far = cdist(tree.center, points).min(axis=1) > self.reach
        topmost = far & ~np.append(False, np.repeat(far[: tree.first_leaf], 2))
        leaves = slice(tree.first_leaf, None)
        whole = np.repeat(~far[leaves], (tree.stop - tree.start)[leaves])
        return np.flatnonzero(
            np.append(whole, np.repeat(topmost, np.diff(self.skeleton)))
        )

    def collapse(self, slots: np.ndarray) -> np.ndarray:
        """Apply the transpose of `expand`, overwriting ``slots``."""
        _transfer(self.transfers, self.weights, self.origins, slots, False)
        return slots.take(self.slot_of_item, axis=0)


@kernel
def _transfer(
    blocks: np.ndarray,
    weights: np.ndarray,
    origins: np.ndarray,
    slots: np.ndarray,
    upward: bool,
) -> None:
    """Fill the skeletons' slots from the leaves up, or apply the transpose of that."""
    given = Operands(slots, slots, origins[:0])
    unused = Operands(slots[:0, :0].copy(), slots[:0, :0].copy(), origins[:0])
    both = (given, unused) if upward else (unused, given)
    for step in range(len(blocks)):
        b = step if upward else len(blocks) - 1 - step
        for i in range(blocks[b, ROW], blocks[b, ROW] + blocks[b, N_ROWS]):
            own, origin = slots[i], slots[origins[i]]
            if upward:
                for c in range(len(own)):
                    own[c] = origin[c]
            else:
                for c in range(len(own)):
                    origin[c] += own[c]
        add_products(blocks[b : b + 1], weights, 1.0, both)


def plain_basis(tree: ClusterTree, dtype: DTypeLike) -> NestedBasis:
    """Return a basis with no skeletons, on which a matrix stays dense."""
    n_clusters = len(tree.start)
    return NestedBasis(
        tree,
        reach=np.full(n_clusters, np.inf),
        skeleton=np.full(n_clusters + 1, len(tree.order)),
        items=tree.order,
        origins=np.arange(len(tree.order)),
        transfers=np.zeros((0, 5), np.int64),
        weights=np.zeros(0, dtype),
    )


def build_nested_basis(
    tree: ClusterTree,
    probe: Probe,
    separation: float,
    accuracy: float | np.ndarray,
    dtype: DTypeLike,
    clearances: np.ndarray | None = None,
) -> NestedBasis:
    """Choose each cluster's skeleton among those of its children.

    On a sphere ``separation`` times as large as the cluster, the skeleton reproduces
    each candidate's influence to the relative ``accuracy``, which each item may have of
    its own. The bound carries over to all that lies outside the sphere if the kernel
    obeys a maximum principle, and not otherwise. Since the probes surround the cluster,
    zeros in the matrix itself cannot hide a direction, as they can from cross
    approximation with partial pivoting.

    With ``clearances``, no skeleton serves within that distance of an item's centre.
    """
    n_clusters, first_leaf = len(tree.start), tree.first_leaf
    reach = separation * tree.radius
    if clearances is not None:
        leaves = slice(first_leaf, None)
        centers = np.repeat(
            tree.center[leaves], (tree.stop - tree.start)[leaves], axis=0
        )
        needed = (
            np.linalg.norm(tree.balls[:, :3] - centers, axis=1) + clearances[tree.order]
        )
        needed = np.maximum.reduceat(needed, tree.start[leaves])
        reach[leaves] = np.maximum(reach[leaves], needed)
    for child in range(n_clusters - 1, 0, -1):
        parent = (child - 1) // 2
        offset = np.linalg.norm(tree.center[child] - tree.center[parent])
        reach[parent] = max(reach[parent], offset + reach[child])

    accuracies = np.broadcast_to(accuracy, len(tree.order))
    chosen = [np.empty(0, np.int64)] * n_clusters
    pivots = chosen.copy()
    weights = [np.empty((0, 0))] * n_clusters

    def choose(clusters: range) -> None:
        for c in clusters:
            if c >= first_leaf:
                candidates = tree.order[tree.start[c] : tree.stop[c]]
            else:
                candidates = np.concatenate(chosen[2 * c + 1 : 2 * c + 3])
            influence = probe(candidates, tree.center[c], reach[c])
            pivots[c], of_all = cross_approximate(influence, accuracies[candidates])
            chosen[c] = candidates[pivots[c]]
            weights[c] = np.delete(of_all, pivots[c], axis=1).astype(dtype)

    level = range(first_leaf, n_clusters)
    while level:
        size = min(len(level) // 16 + 1, 16)
        parallel_map(choose, [level[part] for part in chunks(len(level), size)])
        level = range(level.start // 2, level.start)

    return _laid_out(
        tree, reach, np.concatenate([tree.order, *chosen]), pivots, weights
    )


def _laid_out(
    tree: ClusterTree,
    reach: np.ndarray,
    items: np.ndarray,
    pivots: list[np.ndarray],
    weights: list[np.ndarray],
) -> NestedBasis:
    """Order the slots so that those which a skeleton leaves out are in one run.

    They are about a third of its candidates. The others need only be copied.
    """
    n, leaves = len(tree.order), slice(tree.first_leaf, None)
    ranks, widths = np.array([matrix.shape for matrix in weights]).T
    skeleton = n + np.concatenate([[0], np.cumsum(ranks)])
    candidates = np.concatenate([skeleton[1:-1:2], tree.start[leaves]])
    origins = np.append(np.arange(n), np.concatenate(pivots) + candidates.repeat(ranks))
    kept = np.zeros(len(items), bool)
    kept[origins[n:]] = True
    # The kept ones go first in a leaf's items and in a first child, and else last.
    sizes = np.append((tree.stop - tree.start)[leaves], ranks)
    last = np.append([False] * (tree.first_leaf + 1), np.arange(len(ranks)) % 2 == 0)
    order = np.lexsort(
        (kept == last.repeat(sizes), np.arange(len(sizes)).repeat(sizes))
    )
    kept_before = np.append(0, np.cumsum(kept))
    middles = np.concatenate([skeleton[2:-1:2], tree.stop[leaves]])
    left_out = candidates + kept_before[middles] - kept_before[candidates]
    offsets = np.cumsum(ranks * widths) - ranks * widths
    transfers = np.column_stack([skeleton[:-1], ranks, left_out, widths, offsets])
    rows = np.split(order[n:] - skeleton[:-1].repeat(ranks), skeleton[1:-1] - n)
    return NestedBasis(
        tree._replace(order=tree.order[order[:n]], balls=tree.balls[order[:n]]),
        reach,
        skeleton,
        items[order],
        origins=np.argsort(order)[origins[order]],
        transfers=transfers[::-1].copy(),
        weights=np.concatenate(
            [w[own].ravel() for w, own in zip(weights, rows, strict=True)]
        ),
    )


def cross_approximate(
    matrix: np.ndarray, accuracy: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find rows such that ``weights.T @ matrix[rows]`` approximates the matrix.

    The pivot is always the row with the largest remainder, and the weights are least
    squares, so each row's error is at most ``accuracy`` times its own norm.
    """
    single = matrix.dtype == np.float32 and np.min(accuracy) > _FLOAT32_ACCURACY
    remainder: np.ndarray = np.array(
        matrix, np.float32 if single else np.float64, order="C"
    )
    remainder /= np.abs(remainder).max() or 1.0  # so that no square underflows
    rows = np.empty(min(matrix.shape), np.int64)
    weights = np.zeros((len(rows), len(matrix)))
    rank = _eliminate(remainder, np.zeros(len(matrix)) + accuracy, rows, weights)
    return rows[:rank], weights[:rank].copy()


@fast_kernel
def _eliminate(
    remainder: np.ndarray, accuracy: np.ndarray, rows: np.ndarray, weights: np.ndarray
) -> int:
    use_widest_vectors()
    real, (n, m) = remainder.dtype.type, remainder.shape
    # Each row's allowed error, squared, and its squared remainder over that.
    allowed, left = np.empty(n), 1 / accuracy**2
    for i in range(n):
        total = real(1e-36)
        for j in range(m):
            total += remainder[i, j] * remainder[i, j]
        allowed[i] = total * accuracy[i] ** 2
    pivot_row = np.empty(m, remainder.dtype)
    rank, pivot = 0, left.argmax()
    while rank < len(rows) and left[pivot] > 1:
        norm = real(1e-36)
        for j in range(m):
            pivot_row[j] = remainder[pivot, j]
            norm += pivot_row[j] * pivot_row[j]
        rows[rank] = pivot
        for i in range(n):
            overlap = total = real(0)
            for j in range(m):
                overlap += remainder[i, j] * pivot_row[j]
            overlap /= norm
            for j in range(m):
                remainder[i, j] -= overlap * pivot_row[j]
                total += remainder[i, j] * remainder[i, j]
            weights[rank, i], left[i] = overlap, total / allowed[i]
        for i in range(n):
            if left[i] > left[pivot]:
                pivot = i
        rank += 1
    # So far the weights are those of the pivots' remainders; substitute the rows.
    for k in range(rank - 1, 0, -1):
        for earlier in range(k):
            factor = weights[earlier, rows[k]]
            for i in range(n):
                weights[earlier, i] -= factor * weights[k, i]
    return rank
