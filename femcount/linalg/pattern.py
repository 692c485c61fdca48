"""A fixed symmetric sparsity pattern. A matrix on it is just a flat array of values."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse

from femcount.linalg import cholmod
from femcount.linalg.arrow import Arrow, ArrowCholesky
from femcount.linalg.dense import DenseCholesky
from femcount.linalg.supernodal import SparseCholesky
from femcount.linalg.threads import in_runs
from femcount.linalg.types import Array

Cholesky = DenseCholesky | SparseCholesky | ArrowCholesky

_WIDE = 100  # entries in a row, below which a product's fixed costs outweigh what it saves


def incidence(members: Array, size: int) -> sparse.csr_array:
    """The (B, size) matrix with ones in row b at the columns `members[b]`."""
    indptr = np.arange(len(members) + 1) * members.shape[1]
    entries = np.ones(members.size, np.float32), members.ravel().copy(), indptr
    return sparse.csr_array(entries, shape=(len(members), size))


def groups(labels: Array, count: int, weights: Array | None = None) -> sparse.csr_array:
    """The (count, N) matrix that sums N values, times their `weights`, by their `labels`."""
    entries = np.ones(len(labels)) if weights is None else weights
    by_column = entries, labels, np.arange(len(labels) + 1)
    return sparse.csc_array(by_column, (count, len(labels))).tocsr()


def scaled_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """diag(factors) times `matrix`."""
    scaled = copy(matrix)  # shares the indices, and skips the constructor's slow checks
    scaled.data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return scaled


def dense_product(left: sparse.csr_array, right: sparse.csr_array) -> Array:
    """`left @ right` as a dense array, without the two passes that a sparse result would take."""
    product = np.zeros((left.shape[0], right.shape[1]))
    _multiply(
        left.indptr, left.indices, left.data, right.indptr, right.indices, right.data, product
    )
    return product


@dataclass(frozen=True, eq=False)
class Pattern:
    """Both triangles, by sorted rows, so that tr(A B) is the dot product of two value arrays."""

    indptr: Array
    indices: Array

    @classmethod
    def full(cls, size: int) -> "Pattern":
        return cls(np.arange(size + 1) * size, np.tile(np.arange(size, dtype=np.int32), size))

    @classmethod
    def of_cliques(
        cls, cliques: sparse.csr_array, more: sparse.csr_array | None = None
    ) -> "Pattern":
        """The pattern that couples every two columns that share a row of `cliques`.

        It also holds the entries of `more` and their mirror images. Neither has negative values.
        """
        product = cliques.T.tocsr() @ cliques
        if more is not None:
            product = product + (more + more.T)
        product = product.tocsc()  # the conversion sorts the indices
        return cls(product.indptr.astype(np.int64), product.indices.astype(np.int32, copy=False))

    def __getstate__(self) -> dict[str, Any]:
        return {"indptr": self.indptr, "indices": self.indices}  # the rest is quickly made again

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.indices)

    @property
    def is_full(self) -> bool:
        return self.nnz == self.size**2

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal entries."""
        return self.positions(np.arange(self.size)[:, None]).ravel()

    @cached_property
    def _factorise(self) -> Callable[[Array], Cholesky]:
        arrow = Arrow.find(self.indptr, self.indices)
        return arrow or partial(SparseCholesky.of, cholmod.analyse(self.indptr, self.indices))

    @cached_property
    def _short_indptr(self) -> Array:
        return self.indptr.astype(np.int32)  # or scipy would widen `indices` for every matrix

    @cached_property
    def _mirror(self) -> Array:
        """The position of each entry's mirror image."""
        numbered = np.arange(self.nnz, dtype=np.int32), self.indices, self._short_indptr
        return sparse.csr_array(numbered, shape=(self.size, self.size)).tocsc().data

    def block(self, unknowns: slice) -> tuple["Pattern", Array | slice]:
        """The pattern among a run of unknowns, and the positions here of its entries."""
        start, stop = unknowns.start, unknowns.stop
        if stop - start == self.size:
            return self, slice(None)
        first = self.indptr[start]
        columns = self.indices[first : self.indptr[stop]]
        entries = first + np.flatnonzero((columns >= start) & (columns < stop))
        indptr = np.searchsorted(entries, self.indptr[start : stop + 1])
        return Pattern(indptr, (self.indices[entries] - start).astype(np.int32)), entries

    def within(self, whole: "Pattern", start: int) -> Array:
        """The positions of this pattern's entries in one that has its unknowns from `start` on."""
        rows = np.repeat(np.arange(start, start + self.size), np.diff(self.indptr))
        return whole.find(rows, self.indices + np.int64(start))

    def widened(self, cliques: sparse.csr_array) -> tuple["Pattern", Array]:
        """This pattern with `cliques` added, and the positions there of the entries here."""
        own = np.ones(self.nnz, np.float32), self.indices, self._short_indptr
        wider = Pattern.of_cliques(cliques, sparse.csr_array(own, shape=(self.size, self.size)))
        return wider, self.within(wider, 0)

    def positions(self, members: Array) -> Array:
        """(B, k, k): where the entries of the blocks on the (B, k) `members` are stored."""
        found = np.empty((*members.shape, members.shape[1]), np.int32)
        _find_positions(self.indptr, self.indices, np.ascontiguousarray(members, np.int64), found)
        return found

    def find(self, rows: Array, columns: Array) -> Array:
        """(N,): where these entries are stored; -1 for those that the pattern lacks."""
        found = np.empty(len(rows), np.int32)
        _find_entries(self.indptr, self.indices, rows, columns, found)
        return found

    def assemble(self, positions: Array, blocks: Array) -> Array:
        """The values of the sum of (B, k, k) blocks."""
        values = np.zeros(self.nnz)
        _scatter(positions.reshape(-1), np.ascontiguousarray(blocks).reshape(-1), values)
        return values

    def matrix(self, values: Array) -> Any:
        """The values as something to multiply with: a dense array if the pattern is full."""
        shape = self.size, self.size
        if self.is_full:
            return values.reshape(shape)
        return sparse.csr_array((values, self.indices, self._short_indptr), shape=shape)

    def cholesky(self, values: Array) -> Cholesky:
        """Factorise; raises `LinAlgError` unless the matrix is positive definite."""
        return DenseCholesky.of(self.matrix(values)) if self.is_full else self._factorise(values)

    def add_outer(self, values: Array, rows: sparse.csr_array, weights: Array) -> None:
        """Add U' diag(weights) U to `values`. Rows of U with a weight must be sorted cliques."""
        used = np.flatnonzero(weights)
        widths = np.diff(rows.indptr)[used]
        # A visit reads the whole of each row of the pattern that a clique meets.
        if not self.is_full and len(used) and self.nnz / self.size > 2 * widths.mean() > _WIDE:
            self.add_product(values, rows[used], scaled_rows(rows, weights / 2)[used])
        else:
            self._visit(values, rows, weights.copy(), add=True)

    def quadratic_forms(self, values: Array, rows: sparse.csr_array, wanted: Array) -> Array:
        """u' A u for the `wanted` rows u of U, which must be sorted cliques; 0 for the others."""
        return self._visit(values, rows, wanted.astype(float), add=False)

    def add_product(self, values: Array, left: sparse.csr_array, right: sparse.csr_array) -> None:
        """Add L'R + R'L to `values`. The pattern must hold every entry of that."""
        own = self.indptr, self.indices, self._mirror, values
        _add_product(*own, *_parts(left), *_parts(right.tocsc()))

    def bilinear_forms(
        self, values: Array, left: sparse.csr_array, right: sparse.csr_array, pairs: Array
    ) -> Array:
        """(N,): l' A r for (2, N) `pairs` of rows of L and R; NaN if the pattern lacks an entry."""
        forms, pairs = np.empty(pairs.shape[1]), np.ascontiguousarray(pairs, np.int64)
        _bilinear(self.indptr, self.indices, values, *_parts(left), *_parts(right), pairs, forms)
        return forms

    def restrict(self, left: Array, right: Array) -> Array:
        """The values of the symmetric `left @ right.T` on this pattern."""
        values = np.empty(self.nnz)
        factors = np.ascontiguousarray(left), np.ascontiguousarray(right)
        _restrict(self.indptr, self.indices, *factors, values)
        return values

    def _visit(self, values: Array, rows: sparse.csr_array, weights: Array, add: bool) -> Array:
        cliques = rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False)
        known = self.indptr, self.indices, values, *cliques, rows.data, weights, add
        every = 0, len(weights) if add else self.size

        def visit(run: slice) -> None:
            """Threads share out what is written: the pattern's rows, or else the cliques."""
            own = run.start, run.stop
            _visit_cliques(*known, *(every + own if add else own + every))

        count, widths = self.size if add else len(weights), np.diff(cliques[0])[weights != 0]
        in_runs(visit, count, float(widths @ widths) / max(count, 1))
        return weights


def _parts(matrix: Any) -> tuple[Array, Array, Array]:
    """A compressed matrix's arrays, in the one set of types for which the loops are compiled."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


@njit(inline="always")
def _bisect(indices: Array, low: int, high: int, column: int) -> int:
    """The first position from `low` to `high` whose index is not below `column`."""
    while low < high:
        middle = (low + high) // 2
        if indices[middle] < column:
            low = middle + 1
        else:
            high = middle
    return low


@njit(cache=True, nogil=True)
def _find_positions(indptr: Array, indices: Array, members: Array, found: Array) -> None:
    place, width = np.zeros(len(indptr) - 1, np.int32), members.shape[1]
    for b in range(members.shape[0]):
        for i in range(width):
            low, high = indptr[members[b, i]], indptr[members[b, i] + 1]
            if high - low > 16 * width:  # a long row is quicker searched than read
                for j in range(width):
                    found[b, i, j] = _bisect(indices, low, high, members[b, j])
                continue
            for entry in range(low, high):
                place[indices[entry]] = entry
            for j in range(width):
                found[b, i, j] = place[members[b, j]]


@njit(cache=True, nogil=True)
def _find_entries(indptr: Array, indices: Array, rows: Array, columns: Array, found: Array) -> None:
    for k in range(len(rows)):
        high = indptr[rows[k] + 1]
        entry = _bisect(indices, indptr[rows[k]], high, columns[k])
        found[k] = entry if entry < high and indices[entry] == columns[k] else -1


@njit(cache=True, nogil=True)
def _add_product(
    indptr: Array, indices: Array, mirror: Array, values: Array,
    left_starts: Array, left_columns: Array, left: Array,
    right_starts: Array, right_rows: Array, right: Array,
) -> None:  # fmt: skip
    """R is given by columns. Each makes one row of R'L, which is then added on both sides."""
    work = np.zeros(len(indptr) - 1)
    for i in range(len(indptr) - 1):
        if right_starts[i] == right_starts[i + 1]:
            continue
        for b in range(right_starts[i], right_starts[i + 1]):
            for a in range(left_starts[right_rows[b]], left_starts[right_rows[b] + 1]):
                work[left_columns[a]] += left[a] * right[b]
        for entry in range(indptr[i], indptr[i + 1]):
            values[entry] += work[indices[entry]]
            values[mirror[entry]] += work[indices[entry]]
            work[indices[entry]] = 0.0


@njit(cache=True, nogil=True)
def _bilinear(
    indptr: Array, indices: Array, values: Array,
    left_starts: Array, left_columns: Array, left: Array,
    right_starts: Array, right_columns: Array, right: Array, pairs: Array, forms: Array,
) -> None:  # fmt: skip
    for pair in range(len(forms)):
        first, second, total = pairs[0, pair], pairs[1, pair], 0.0
        for b in range(right_starts[second], right_starts[second + 1]):
            low, high = indptr[right_columns[b]], indptr[right_columns[b] + 1]
            entry = low
            for a in range(left_starts[first], left_starts[first + 1]):
                if entry == high or indices[entry] != left_columns[a]:  # often it is the next
                    entry = _bisect(indices, low, high, left_columns[a])
                if entry == high or indices[entry] != left_columns[a]:
                    total = np.nan
                    break
                total += left[a] * values[entry] * right[b]
                entry += 1
        forms[pair] = total


@njit(cache=True, nogil=True)
def _multiply(
    starts: Array, middles: Array, left: Array, indptr: Array, indices: Array, right: Array,
    product: Array,
) -> None:  # fmt: skip
    for row in range(len(product)):
        for a in range(starts[row], starts[row + 1]):
            for b in range(indptr[middles[a]], indptr[middles[a] + 1]):
                product[row, np.uintp(indices[b])] += left[a] * right[b]


@njit(cache=True, nogil=True)
def _scatter(positions: Array, entries: Array, values: Array) -> None:
    for i in range(len(positions)):
        values[np.uintp(positions[i])] += entries[i]


@njit(cache=True, nogil=True, fastmath=True)
def _restrict(indptr: Array, indices: Array, left: Array, right: Array, values: Array) -> None:
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j, total = indices[entry], 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            values[entry] = total


@njit(cache=True, nogil=True, fastmath=True)
def _visit_cliques(
    indptr: Array, indices: Array, values: Array,
    starts: Array, members: Array, u: Array, weights: Array, add: bool,
    begin: int, end: int, low: int, high: int,
) -> None:  # fmt: skip
    """Add weight * u u' to `values`, or else overwrite each weight with weight * u' A u.

    It takes the cliques from `begin` to `end`, and the rows of A from `low` to `high`.
    """
    full = len(indices) == (len(indptr) - 1) ** 2
    for row in range(begin, end):
        if weights[row] == 0:
            continue
        own, clique = u[starts[row] : starts[row + 1]], members[starts[row] : starts[row + 1]]
        unbroken = len(own) > 0 and clique[-1] - clique[0] < len(own)  # as intervals are
        total = 0.0
        for a in range(len(own)):
            if not low <= clique[a] < high:
                continue
            entry, scale = indptr[clique[a]], weights[row] * own[a]
            if unbroken:
                last = indptr[clique[a] + 1]
                entry = entry + clique[0] if full else _bisect(indices, entry, last, clique[0])
                stretch = values[entry:]
                if add:
                    for b in range(len(own)):
                        stretch[b] += scale * own[b]
                else:
                    for b in range(len(own)):
                        total += stretch[b] * scale * own[b]
                continue
            place = np.uintp(entry)  # unsigned, which spares numba the test for a negative index
            for b in range(len(own)):
                if full:
                    place = np.uintp(entry + clique[b])
                while indices[place] != clique[b]:
                    place += np.uintp(1)
                if add:
                    values[place] += scale * own[b]
                else:
                    total += values[place] * scale * own[b]
        if not add:
            weights[row] = total
