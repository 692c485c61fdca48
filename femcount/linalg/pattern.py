"""A fixed symmetric sparsity pattern. A matrix on it is just a flat array of values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.linalg import cholmod, loops
from femcount.linalg.arrow import Arrow, ArrowCholesky
from femcount.linalg.dense import DenseCholesky
from femcount.linalg.saddle import Saddle, SaddleCholesky, Squares
from femcount.linalg.supernodal import SparseCholesky
from femcount.linalg.threads import in_runs
from femcount.linalg.types import Array

Cholesky = DenseCholesky | SparseCholesky | ArrowCholesky

_ANALYSING = Lock()  # or a prior and H, which often share a pattern, would each analyse it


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


def with_data(matrix: sparse.csr_array, data: Array) -> sparse.csr_array:
    """Other entries in the same places. It shares the indices, and skips scipy's slow checks."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=data)
    return other


def scaled_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """diag(factors) times `matrix`."""
    return with_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def dense_product(left: sparse.csr_array, right: sparse.csr_array) -> Array:
    """`left @ right` as a dense array, without the two passes that a sparse result would take."""
    product = np.zeros((left.shape[0], right.shape[1]))
    loops.multiply(
        left.indptr, left.indices, left.data, right.indptr, right.indices, right.data, product
    )
    return product


def dense_rows(matrix: sparse.csr_array, rows: Array) -> Array:
    """Some of a matrix's rows, in ascending order, as a dense array."""
    return (matrix if len(rows) == matrix.shape[0] else matrix[rows]).toarray()


def restricted(marks: Any, left: Array, right: Array) -> Array:
    """The values of `left @ right.T` at the entries of a `Pattern` or a compressed matrix."""
    values = np.empty(len(marks.indices))
    places = marks.indptr.astype(np.int64), marks.indices.astype(np.int32, copy=False)
    loops.restrict(*places, np.ascontiguousarray(left), np.ascontiguousarray(right), values)
    return values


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

    @cached_property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.indices)

    @cached_property
    def is_full(self) -> bool:
        return self.nnz == self.size**2

    def equals(self, other: "Pattern") -> bool:
        return np.array_equal(self.indptr, other.indptr) and np.array_equal(
            self.indices, other.indices
        )

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal entries."""
        return self.positions(np.arange(self.size)[:, None]).ravel()

    @cached_property
    def _factorise(self) -> Callable[[Array], Cholesky]:
        arrow = Arrow.find(self.indptr, self.indices)
        return arrow or partial(SparseCholesky.of, cholmod.analyse(self.indptr, self.indices))

    @cached_property
    def _saddles(self) -> list[Saddle]:
        return []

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
        members, scratch = np.ascontiguousarray(members, np.int64), np.zeros(self.size, np.int32)
        loops.find_positions(self.indptr, self.indices, members, scratch, found)
        return found

    def find(self, rows: Array, columns: Array) -> Array:
        """(N,): where these entries are stored; -1 for those that the pattern lacks."""
        found = np.empty(len(rows), np.int32)
        loops.find_entries(self.indptr, self.indices, rows, columns, found)
        return found

    def assemble(self, positions: Array, blocks: Array) -> Array:
        """The values of the sum of (B, k, k) blocks."""
        values = np.zeros(self.nnz)
        loops.scatter(positions.reshape(-1), np.ascontiguousarray(blocks).reshape(-1), values)
        return values

    def matrix(self, values: Array) -> Any:
        """The values as something to multiply with: a dense array if the pattern is full."""
        shape = self.size, self.size
        if self.is_full:
            return values.reshape(shape)
        return sparse.csr_array((values, self.indices, self._short_indptr), shape=shape)

    def cholesky(self, values: Array) -> Cholesky:
        """Factorise; raises `LinAlgError` unless the matrix is positive definite."""
        if self.is_full:
            return DenseCholesky.of(self.matrix(values))
        with _ANALYSING:
            factorise = self._factorise
        return factorise(values)

    def cholesky_with(self, values: Array, squares: Squares) -> SaddleCholesky:
        """The same for a definite matrix plus `squares`, which need not fit the pattern."""
        known = self._saddles
        saddle = next((each for each in known if each.serves(squares.rows)), None)
        if saddle is None:
            saddle = Saddle.of(self.indptr, self.indices, squares.rows)
            known[1:] = [saddle]  # the first is the fit's own
        return saddle(values, squares)

    def add_outer(self, values: Array, rows: sparse.csr_array, weights: Array) -> None:
        """Add U' diag(weights) U to `values`. Rows of U with a weight must be sorted cliques."""
        if not weights.any():
            return
        if self._has_long_rows(rows, weights != 0):
            own = self.indptr, self.indices, self._mirror, values, weights
            factors = *_parts(rows), *_parts(rows.tocsc())
            cost = rows.nnz**2 / rows.shape[0] / (2 * loops.LANES)
            in_runs(
                lambda run: loops.add_square(*own, *factors, run.start, run.stop), loops.LANES, cost
            )
        else:
            self._visit(values, rows, weights.copy(), add=True)

    def quadratic_forms(self, values: Array, rows: sparse.csr_array, wanted: Array) -> Array:
        """u' A u for the `wanted` rows u of U, which must be sorted cliques; 0 for the others."""
        if not self._has_long_rows(rows, wanted):
            return self._visit(values, rows, wanted.astype(float), add=False)
        columns, own = rows.tocsc(), (self.indptr, self.indices, values, wanted)
        factors, halves = (*_parts(rows), *_parts(columns)), np.zeros(rows.nnz)
        cost = rows.nnz**2 / rows.shape[0] / (2 * loops.LANES)
        in_runs(
            lambda run: loops.half_forms(*own, *factors, run.start, run.stop, halves),
            loops.LANES,
            cost,
        )
        return np.bincount(columns.indices, halves, rows.shape[0])

    def _has_long_rows(self, rows: sparse.csr_array, used: Array) -> bool:
        """Whether a visit, which reads all of each row that a broken clique meets, is too slow."""
        if self.is_full:
            return False
        starts, stops = rows.indptr[:-1][used], rows.indptr[1:][used]
        widths = (stops - starts).astype(float)
        if (pairs := widths @ widths) < self.nnz:
            return False  # then one pass over the pattern would cost more
        first, last = rows.indices.take([starts, stops - 1], mode="clip")
        lengths = np.diff(self.indptr).astype(float)
        is_long = lengths @ lengths / self.nnz > 2 * pairs / widths.sum()
        return bool(is_long and (last - first >= widths)[widths > 0].any())

    def add_product(self, values: Array, left: sparse.csr_array, right: sparse.csr_array) -> None:
        """Add L'R + R'L to `values`. The pattern must hold every entry of that."""
        own = self.indptr, self.indices, self._mirror, values
        loops.add_product(*own, *_parts(left), *_parts(right.tocsc()))

    def bilinear_forms(
        self, values: Array, left: sparse.csr_array, right: sparse.csr_array, pairs: Array
    ) -> Array:
        """(N,): l' A r for (2, N) `pairs` of rows of L and R; NaN if the pattern lacks an entry."""
        forms, pairs = np.empty(pairs.shape[1]), np.ascontiguousarray(pairs, np.int64)
        known = self.indptr, self.indices, values, *_parts(left), *_parts(right)
        cost = left.nnz * right.nnz / max(left.shape[0] * right.shape[0], 1)
        in_runs(
            lambda run: loops.bilinear(*known, pairs[0, run], pairs[1, run], forms[run]),
            len(forms),
            cost,
        )
        return forms

    def restrict(self, left: Array, right: Array) -> Array:
        """The values of the symmetric `left @ right.T` on this pattern."""
        return restricted(self, left, right)

    def _visit(self, values: Array, rows: sparse.csr_array, weights: Array, add: bool) -> Array:
        cliques = rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False)
        known = self.indptr, self.indices, values, *cliques, rows.data, weights, add
        every = 0, len(weights) if add else self.size

        def visit(run: slice) -> None:
            """Threads share out what is written: the pattern's rows, or else the cliques."""
            own = run.start, run.stop
            loops.visit_cliques(*known, *(every + own if add else own + every))

        count = self.size if add else len(weights)
        widths = (cliques[0][1:] - cliques[0][:-1])[weights != 0]
        in_runs(visit, count, float(widths @ widths) / max(count, 1))
        return weights


def _parts(matrix: Any) -> tuple[Array, Array, Array]:
    """A compressed matrix's arrays, in the one set of types for which the loops are compiled."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data
