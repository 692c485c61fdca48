"""The layout of a sparse Cholesky factor, and the order in which threads can work through it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femcount.lazy import cached_property
from femcount.linalg.compiled import compiled
from femcount.linalg.types import Array

_SHARED = 2e7  # operations in a factorisation, below which threads would mostly wait
_SHARES = 16  # a subtree with less than one of so many shares of the work is one thread's
_WIDE = 256  # columns of a trunk's supernode for each pair of its parts


class Schedule(NamedTuple):
    """`branches` are runs (begin, end) of supernodes that need nothing from outside themselves.

    The `trunk` holds all the others in order, each with the number of parts that it is split into.
    Neither depends on the number of threads, and so no answer does.
    """

    branches: list[tuple[int, int]]
    trunk: list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Supernodes:
    """The layout of L in A[order][:, order] = L L', shared by all factors of one pattern.

    Supernode s holds columns `first[s]:first[s + 1]` as one column-major block that starts at
    `offset[s]`. Its rows, ascending, are `rows[start[s]:start[s + 1]]`. `indptr` and `indices`
    are the pattern of A. The first `negatives[s]` of its columns have negative pivots.
    """

    order: Array
    first: Array
    start: Array
    offset: Array
    rows: Array
    indptr: Array
    indices: Array
    negatives: Array

    def signed(self, size: int) -> "Supernodes":
        """For matrices in which the unknowns from `size` on have negative pivots."""
        is_positive, count = self.order < size, len(self.order)
        moved = np.argsort(2 * self.owner + is_positive, kind="stable")
        column = np.empty_like(moved)
        column[moved] = np.arange(count)
        bases = count * np.repeat(np.arange(len(self.negatives)), np.diff(self.start))
        rows = np.sort(bases + column[self.rows], kind="stable") - bases
        negatives = np.bincount(self.owner[~is_positive], minlength=len(self.negatives))
        return replace(self, order=self.order[moved], rows=rows, negatives=negatives)

    @property
    def layout(self) -> tuple[Array, Array, Array, Array]:
        return self.first, self.start, self.offset, self.rows

    @cached_property
    def owner(self) -> Array:
        """The supernode of each column."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @cached_property
    def diagonal(self) -> Array:
        """Where each column's diagonal entry is stored."""
        within = np.arange(len(self.order)) - self.first[self.owner]
        return self.offset[self.owner] + within * (np.diff(self.start)[self.owner] + 1)

    @cached_property
    def places(self) -> Array:
        """Where each entry of A's pattern, or its mirror image, is stored."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        places = np.empty(len(self.indices), np.int64)
        scratch = np.empty_like(rank), self.indptr[:-1].copy()
        _find_places(*self.layout, self.order, rank, self.indptr, self.indices, *scratch, places)
        return places

    @cached_property
    def tallest(self) -> int:
        """The most rows that any supernode has below its diagonal block."""
        return int((np.diff(self.start) - np.diff(self.first)).max())

    @cached_property
    def updates(self) -> tuple[Array, Array]:
        """For each supernode the earlier ones that have rows among its columns.

        Returns where each supernode's list starts, and for the lists' entries (U, 3): the earlier
        supernode, and the run of `rows` that holds those rows.
        """
        source = np.repeat(np.arange(len(self.first) - 1), np.diff(self.start))
        target = self.owner[self.rows]
        begin = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(target, prepend=-1))
        runs = np.column_stack([source[begin], begin, np.append(begin[1:], len(source))])
        runs = runs[source[begin] != target[begin]]
        runs = runs[np.argsort(target[runs[:, 1]], kind="stable")]
        return np.searchsorted(target[runs[:, 1]], np.arange(len(self.first))), runs

    @cached_property
    def schedule(self) -> Schedule:
        """Every supernode comes right after those of its subtree, so a subtree is a run."""
        width, height = np.diff(self.first), np.diff(self.start)
        count, work = len(width), width * height.astype(float) ** 2
        if (total := work.sum()) < _SHARED:
            return Schedule([(0, count)], [])
        parent, has_parent = np.full(count, count), height > width
        parent[has_parent] = self.owner[self.rows[(self.start[:-1] + width)[has_parent]]]
        below, schedule = [*work.tolist(), np.inf], Schedule([], [])
        for node, above in enumerate(parent.tolist()):
            below[above] += below[node]
        begin, held, most = 0, 0.0, total / _SHARES
        for node, above in enumerate(parent.tolist()):
            if below[node] > most:
                schedule.branches.extend([(begin, node)] * (begin < node))
                parts = 2 * -(-int(width[node]) // _WIDE) if work[node] > _SHARED / 4 else 1
                schedule.trunk.append((node, parts))
                begin, held = node + 1, 0.0
            elif below[above] > most and (held := held + below[node]) > most / 2:
                schedule.branches.append((begin, node + 1))
                begin, held = node + 1, 0.0
        schedule.branches.extend([(begin, count)] * (begin < count))
        return schedule


@compiled()
def _find_places(
    first: Array, start: Array, offset: Array, rows: Array,
    order: Array, rank: Array, indptr: Array, indices: Array,
    local: Array, mirror: Array, places: Array,
) -> None:  # fmt: skip
    for s in range(len(first) - 1):
        height = start[s + 1] - start[s]
        for i in range(height):
            local[rows[start[s] + i]] = i
        for column in range(first[s], first[s + 1]):
            for entry in range(indptr[order[column]], indptr[order[column] + 1]):
                row = rank[indices[entry]]
                if row >= column:
                    places[entry] = offset[s] + (column - first[s]) * height + local[row]
    # Rows are sorted and the pattern is symmetric, so mirror images turn up in order.
    for i in range(len(order)):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if rank[j] < rank[i]:
                places[entry] = places[mirror[j]]
            mirror[j] += 1
