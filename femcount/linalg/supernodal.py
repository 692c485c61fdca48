"""A sparse Cholesky factor stored by supernodes: solves and the selected inverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from femcount.linalg import blas
from femcount.linalg.blas import PLAIN, TRANSPOSED, address, gemm, right_divide
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Supernodes:
    """The layout of L in A[order][:, order] = L L', shared by all factors of one pattern.

    Supernode s holds columns `first[s]:first[s + 1]` as one column-major block that starts at
    `offset[s]`. Its rows, ascending, are `rows[start[s]:start[s + 1]]`. `indptr` and `indices`
    are the pattern of A.
    """

    order: Array
    first: Array
    start: Array
    offset: Array
    rows: Array
    indptr: Array
    indices: Array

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
        _find_places(*self.layout, self.order, rank, self.indptr, self.indices, places)
        return places

    @cached_property
    def tallest(self) -> int:
        """The most rows that any supernode has below its diagonal block."""
        return int((np.diff(self.start) - np.diff(self.first)).max())


@dataclass(frozen=True, eq=False)
class SparseCholesky:
    """A = C C', where C is the supernodal L with its rows put back in the original order."""

    nodes: Supernodes
    values: Array

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.values[self.nodes.diagonal]).sum())

    def forward(self, b: Array) -> Array:
        """C^-1 b, for b of shape (n,) or (n, r)."""
        x = np.ascontiguousarray(b[self.nodes.order], dtype=float)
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
        nodes = self.nodes
        inverse = self.values.copy()
        scratch = np.empty(nodes.tallest**2), np.empty(np.diff(nodes.offset).max())
        where = np.empty(nodes.tallest, np.int64)
        _invert(*nodes.layout, nodes.owner, inverse, *scratch, where, *blas.workspace())
        return inverse[nodes.places]

    def _sweep(self, x: Array, backward: bool) -> None:
        width = x.size // len(x)
        work = np.empty(self.nodes.tallest * width)
        arguments = (*self.nodes.layout, self.values, x.reshape(-1), work, backward)
        if width == 1:
            _sweep_vector(*arguments)
        elif width:
            _sweep_matrix(*arguments, width, *blas.workspace())


@njit(cache=True)
def _find_places(
    first: Array, start: Array, offset: Array, rows: Array,
    order: Array, rank: Array, indptr: Array, indices: Array, places: Array,
) -> None:  # fmt: skip
    local = np.empty(len(order), np.int64)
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
    mirror = indptr[:-1].copy()
    for i in range(len(order)):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if rank[j] < rank[i]:
                places[entry] = places[mirror[j]]
            mirror[j] += 1


@njit(cache=True, fastmath=True, error_model="numpy")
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


@njit(cache=True)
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
            right_divide(ints, reals, TRANSPOSED, r, width, top, height, own)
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
            right_divide(ints, reals, PLAIN, r, width, top, height, own)


@njit(cache=True)
def _invert(
    first: Array, start: Array, offset: Array, rows: Array, owner: Array,
    z: Array, gathered: Array, ratio: Array, where: Array, ints: Array, reals: Array,
) -> None:  # fmt: skip
    """Overwrite L with Z = (L L')^-1 on L's pattern, from the last supernode to the first.

    With D the diagonal block, B the block below it and T = B D^-1:
    Z_BD = -Z_BB T and Z_DD = (D D')^-1 - T' Z_BD, where Z_BB is known from later supernodes.
    """
    for s in range(len(first) - 2, -1, -1):
        width, height = first[s + 1] - first[s], start[s + 1] - start[s]
        m = height - width
        top, below, t = address(z, offset[s]), address(z, offset[s] + width), address(ratio, 0)
        if m == 0:
            blas.invert_from_factor(ints, width, top, height)
            continue
        others = rows[start[s] + width : start[s + 1]]
        ancestor = -1
        for j in range(m):
            if owner[others[j]] != ancestor:
                ancestor = owner[others[j]]
                place = start[ancestor]
                for i in range(j, m):
                    while rows[place] != others[i]:
                        place += 1
                    where[i] = place - start[ancestor]
            column = (others[j] - first[ancestor]) * (start[ancestor + 1] - start[ancestor])
            source, target = z[offset[ancestor] + column :], gathered[j * m + j :]
            wanted = where[j:m]
            for i in range(m - j):
                target[i] = source[np.uintp(wanted[i])]
        for j in range(width):
            source, target = z[offset[s] + j * height + width :], ratio[j * m :]
            for i in range(m):
                target[i] = source[i]
        right_divide(ints, reals, PLAIN, m, width, top, height, t)
        blas.negated_symm(ints, reals, m, width, address(gathered, 0), t, below, height)
        blas.invert_from_factor(ints, width, top, height)
        gemm(ints, reals, TRANSPOSED, PLAIN, width, width, m, -1.0, t, m, below, height, 1.0,
             top, height)  # fmt: skip
