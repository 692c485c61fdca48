"""A sparse Cholesky factor stored by supernodes: its values, solves and the selected inverse."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femcount.linalg import blas
from femcount.linalg.blas import PLAIN, TRANSPOSED, address, gemm, right_divide
from femcount.linalg.compiled import compiled, inner
from femcount.linalg.supernodes import Supernodes
from femcount.linalg.threads import in_parallel, taken
from femcount.linalg.types import Array

_PANEL = 128  # columns that are updated at a time: enough for BLAS, and their product fits a cache
# The steps at a supernode. Within each, the parts of a trunk's supernode are independent.
_UPDATE, _DIAGONAL, _BELOW = 1, 2, 4
_PREPARE, _MULTIPLY = 1, 2
_ALL = 7


@dataclass(frozen=True, eq=False)
class SparseCholesky:
    """A = C E C', where C is the supernodal L with its rows put back in the original order.

    E is the identity, but for -1 at the nodes' `negatives`. Solves leave it to the caller.
    """

    nodes: Supernodes
    values: Array

    @classmethod
    def of(cls, nodes: Supernodes, entries: Array) -> "SparseCholesky":
        """Factorise the matrix with these `entries` on its pattern, or raise `LinAlgError`."""
        values, given = np.zeros(nodes.offset[-1]), np.require(entries, float, ["C", "W"])
        known = (
            *nodes.layout,
            nodes.negatives,
            *nodes.updates,
            nodes.order,
            nodes.indptr,
            nodes.places,
            given,
            values,
        )
        tallest, schedule = int(np.diff(nodes.start).max()), nodes.schedule

        def work(begin: int, end: int, steps: int = _ALL, part: int = 0, parts: int = 1) -> None:
            scratch = np.empty(len(nodes.order), np.int64), np.empty(tallest, np.int64)
            room = *scratch, np.empty(tallest * _PANEL), *blas.workspace()
            if not _factorise(*known, begin, end, steps, part, parts, *room):
                raise np.linalg.LinAlgError("The matrix is not positive definite.")

        in_parallel([partial(work, *branch) for branch in schedule.branches])
        for node, parts in schedule.trunk:
            for step, count in ((_UPDATE, parts), (_DIAGONAL, 1), (_BELOW, parts)):
                in_parallel([partial(work, node, node + 1, step, k, count) for k in range(count)])
        if not np.isfinite(values[nodes.diagonal]).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return cls(nodes, values)

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.values[self.nodes.diagonal]).sum())

    def forward(self, b: Array) -> Array:
        """C^-1 b, for b of shape (n,) or (n, r)."""
        x = np.ascontiguousarray(b.take(self.nodes.order, axis=0), dtype=float)
        self._sweep(x, backward=False)
        return x

    def backward(self, b: Array) -> Array:
        """C'^-1 b, for b of shape (n,) or (n, r)."""
        x = np.array(b, dtype=float, order="C")
        self._sweep(x, backward=True)
        result = np.empty_like(x)
        result[self.nodes.order] = x
        return result

    def solve(self, b: Array) -> Array:
        return self.backward(self.forward(b))

    def selected_inverse(self) -> Array:
        """The entries of A^-1 on A's pattern, by Takahashi's recursion."""
        nodes, inverse = self.nodes, np.empty(len(self.values))
        known = *nodes.layout, nodes.negatives, nodes.owner, self.values, inverse
        sizes, heights = np.diff(nodes.offset), np.diff(nodes.start) - np.diff(nodes.first)

        def room(chosen: slice | list[int]) -> tuple[Array, Array]:
            return np.empty(heights[chosen].max() ** 2), np.empty(sizes[chosen].max())

        def work(run: tuple[int, int], shared: Any, steps: int, part: int, parts: int) -> None:
            gathered, ratio = shared or room(slice(*run))
            scratch = np.empty(nodes.tallest, np.int64), np.empty(nodes.negatives.max() ** 2)
            _invert(*known, *run, steps, part, parts, gathered, ratio, *scratch, *blas.workspace())

        branches, trunk = nodes.schedule
        shared = room([node for node, _ in trunk]) if trunk else ()
        for node, parts in reversed(trunk):
            own = partial(work, (node, node + 1), shared)
            for step in (_PREPARE, _MULTIPLY):
                in_parallel([partial(own, step, part, parts) for part in range(parts)])
        in_parallel([partial(work, branch, (), _ALL, 0, 1) for branch in branches])
        return taken(inverse, nodes.places)

    def _sweep(self, x: Array, backward: bool) -> None:
        width = x.size // len(x)
        work = np.empty(self.nodes.tallest * width)
        arguments = (*self.nodes.layout, self.values, x.reshape(-1), work, backward)
        if width == 1:
            _sweep_vector(*arguments)
        elif width:
            _sweep_matrix(*arguments, width, *blas.workspace())


def is_cached() -> bool:
    """Whether an earlier process has left this file's compiled code."""
    return any(Path(_factorise.stats.cache_path or "").glob("supernodal.*.nbi"))


@compiled()
def _factorise(
    first: Array, start: Array, offset: Array, rows: Array, negatives: Array,
    lists: Array, updates: Array, order: Array, indptr: Array, places: Array, entries: Array,
    values: Array, begin: int, end: int, steps: int, part: int, parts: int,
    local: Array, where: Array, product: Array, ints: Array, reals: Array,
) -> bool:  # fmt: skip
    """Write L over zeros, looking left (Ng and Peyton 1993, SIAM J. Sci. Comput. 14)."""
    for s in range(begin, end):
        width, height = first[s + 1] - first[s], start[s + 1] - start[s]
        span = min(_PANEL, (width + parts - 1) // parts)  # so that every part has a panel
        for i in range(height):
            local[rows[start[s] + i]] = i
        for j in range(width if steps & _UPDATE else 0):
            if j // span % parts == part:
                for entry in range(indptr[order[first[s] + j]], indptr[order[first[s] + j] + 1]):
                    if places[entry] >= offset[s] + j * height:  # or an earlier column has it
                        values[places[entry]] = entries[entry]
        for u in range(lists[s], lists[s + 1] if steps & _UPDATE else 0):
            earlier, top = updates[u, 0], updates[u, 1]
            while top < updates[u, 2]:
                panel, k = (rows[top] - first[s]) // span, 1
                while top + k < updates[u, 2] and rows[top + k] < first[s] + (panel + 1) * span:
                    k += 1
                if panel % parts == part:
                    m, ld = start[earlier + 1] - top, start[earlier + 1] - start[earlier]
                    a = address(values, offset[earlier] + top - start[earlier])
                    minus, out = negatives[earlier], address(product, 0)
                    plus, b = first[earlier + 1] - first[earlier] - minus, a + 8 * minus * ld
                    gemm(ints, reals, PLAIN, TRANSPOSED, m, k, plus, 1.0, b, ld, b, ld, 0.0, out, m)
                    if minus:
                        gemm(ints, reals, PLAIN, TRANSPOSED, m, k, minus, -1.0, a, ld, a, ld, 1.0,
                             out, m)  # fmt: skip
                    for i in range(m):
                        where[i] = local[rows[top + i]]
                    # Unsigned indices spare numba the test for negative ones.
                    for j in range(k):
                        column, source = np.uintp(offset[s] + where[j] * height), np.uintp(j * m)
                        for i in range(np.uintp(j), np.uintp(m)):
                            values[column + np.uintp(where[i])] -= product[source + i]
                top += k
        minus, corner = negatives[s], address(values, offset[s])
        plus, beside = width - minus, corner + 8 * minus
        diagonal = beside + 8 * minus * height
        if steps & _DIAGONAL and minus:
            for i in range(offset[s], offset[s] + minus * height):
                values[i] = -values[i]
            if not blas.factorise(ints, minus, corner, height):
                return False
            right_divide(ints, reals, TRANSPOSED, height - minus, minus, corner, height, beside,
                         height)  # fmt: skip
            gemm(ints, reals, PLAIN, TRANSPOSED, height - minus, plus, minus, 1.0, beside, height,
                 beside, height, 1.0, diagonal, height)  # fmt: skip
        if steps & _DIAGONAL and not blas.factorise(ints, plus, diagonal, height):
            return False
        if steps & _BELOW:
            low, high = (height - width) * part // parts, (height - width) * (part + 1) // parts
            right_divide(ints, reals, TRANSPOSED, high - low, plus, diagonal, height,
                         diagonal + 8 * (plus + low), height)  # fmt: skip
    return True


@compiled(fastmath=True)
def _sweep_vector(
    first: Array, start: Array, offset: Array, rows: Array,
    values: Array, x: Array, work: Array, backward: bool,
) -> None:  # fmt: skip
    count = len(first) - 1
    for step in range(count):
        s = count - 1 - step if backward else step
        width, height = first[s + 1] - first[s], start[s + 1] - start[s]
        own, others = x[first[s] : first[s + 1]], rows[start[s] + width : start[s + 1]]
        for i in range(len(others)):
            work[i] = x[others[i]]
        for turn in range(width):
            j = width - 1 - turn if backward else turn
            top = offset[s] + j * height
            near, later = values[top + j + 1 : top + width], own[j + 1 :]
            far = values[top + width : top + height]
            if backward:
                total = 0.0
                for i in range(len(near)):
                    total += near[i] * later[i]
                for i in range(len(far)):
                    total += far[i] * work[i]
                own[j] = (own[j] - total) / values[top + j]
            else:
                solved = own[j] / values[top + j]
                own[j] = solved
                for i in range(len(near)):
                    later[i] -= near[i] * solved
                for i in range(len(far)):
                    work[i] -= far[i] * solved
        if not backward:
            for i in range(len(others)):
                x[others[i]] = work[i]


@compiled()
def _sweep_matrix(
    first: Array, start: Array, offset: Array, rows: Array,
    values: Array, x: Array, work: Array, backward: bool, r: int, ints: Array, reals: Array,
) -> None:  # fmt: skip
    # The row-major n x r right-hand side is a column-major r x n matrix to BLAS.
    count = len(first) - 1
    for step in range(count):
        s = count - 1 - step if backward else step
        width, height = first[s + 1] - first[s], start[s + 1] - start[s]
        m = height - width
        own, rest = address(x, first[s] * r), address(work, 0)
        top, below = address(values, offset[s]), address(values, offset[s] + width)
        if not backward:
            right_divide(ints, reals, TRANSPOSED, r, width, top, height, own, r)
            gemm(ints, reals, PLAIN, TRANSPOSED, r, m, width, 1.0, own, r, below, height, 0.0,
                 rest, r)  # fmt: skip
        for i in range(m):
            row = rows[start[s] + width + i]
            theirs, ours = x[row * r : (row + 1) * r], work[i * r : (i + 1) * r]
            if backward:
                for k in range(r):
                    ours[k] = theirs[k]
            else:
                for k in range(r):
                    theirs[k] -= ours[k]
        if backward:
            gemm(ints, reals, PLAIN, PLAIN, r, width, m, -1.0, rest, r, below, height, 1.0, own, r)
            right_divide(ints, reals, PLAIN, r, width, top, height, own, r)


@compiled()
def _invert(
    first: Array, start: Array, offset: Array, rows: Array, negatives: Array, owner: Array,
    lower: Array, z: Array, begin: int, end: int, steps: int, part: int, parts: int,
    gathered: Array, ratio: Array, where: Array, negative: Array, ints: Array, reals: Array,
) -> None:  # fmt: skip
    """Write Z = (L E L')^-1 on L's pattern, from the last supernode to the first.

    With D the diagonal block, B the block below it and T = B D^-1:
    Z_BD = -Z_BB T and Z_DD = (D E D')^-1 - T' Z_BD, where Z_BB is known from later supernodes.
    """
    for s in range(end - 1, begin - 1, -1):
        width, height = first[s + 1] - first[s], start[s + 1] - start[s]
        m, others = height - width, start[s] + width
        if steps & _PREPARE:
            if part == 0:
                for j in range(width):
                    _copy(lower, offset[s] + j * height, z, offset[s] + j * height, width)
                blas.invert_from_factor(ints, width, address(z, offset[s]), height)
                minus = negatives[s]  # which come first, so that only their own block differs
                for j in range(minus):
                    _copy(lower, offset[s] + j * height, negative, j * minus, minus)
                if minus:
                    blas.invert_from_factor(ints, minus, address(negative, 0), minus)
                for j in range(minus):
                    for i in range(j, minus):
                        z[offset[s] + j * height + i] -= 2 * negative[j * minus + i]
            low, high = m * part // parts, m * (part + 1) // parts
            for j in range(width):
                _copy(lower, offset[s] + j * height + width + low, ratio, j * m + low, high - low)
            right_divide(ints, reals, PLAIN, high - low, width, address(lower, offset[s]), height,
                         address(ratio, low), max(m, 1))  # fmt: skip
            ancestor = -1
            for j in range(part, m, parts):
                if owner[rows[others + j]] != ancestor:
                    ancestor = owner[rows[others + j]]
                    place = start[ancestor]
                    for i in range(j, m):
                        while rows[place] != rows[others + i]:
                            place += 1
                        where[i] = place - start[ancestor]
                within, tall = (
                    rows[others + j] - first[ancestor],
                    start[ancestor + 1] - start[ancestor],
                )
                column, target = np.uintp(offset[ancestor] + within * tall), np.uintp(j * m)
                for i in range(np.uintp(j), np.uintp(m)):
                    gathered[target + i] = z[column + np.uintp(where[i])]
        if steps & _MULTIPLY and m:
            low, high = width * part // parts, width * (part + 1) // parts
            t, below = address(ratio, low * m), address(z, offset[s] + low * height + width)
            blas.negated_symm(ints, reals, m, high - low, address(gathered, 0), t, below, height)
            gemm(ints, reals, TRANSPOSED, PLAIN, width - low, high - low, m, -1.0, t, m, below,
                 height, 1.0, address(z, offset[s] + low * height + low), height)  # fmt: skip


@inner()
def _copy(source: Array, start: int, target: Array, place: int, count: int) -> None:
    for i in range(np.uintp(count)):
        target[np.uintp(place) + i] = source[np.uintp(start) + i]
