"""The factor of A + U'WU for sparse rows U, without forming their outer products.

A county's row has a few dozen entries, and its outer product a few thousand. Those would make every
separator of the mesh as thick as a county. So each row becomes one more unknown instead, in

    M = [[A, S'], [S, -I]],  S = sqrt(W) U,

whose inverse starts with the block (A + U'WU)^-1. If A is positive definite, M = L E L' in any
order of the unknowns, where E is diagonal with the signs of M's own diagonal (Vanderbei 1995,
SIAM J. Optim. 5).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from femcount.lazy import cached_property
from femcount.linalg import cholmod
from femcount.linalg.supernodal import SparseCholesky
from femcount.linalg.supernodes import Supernodes
from femcount.linalg.threads import taken
from femcount.linalg.types import Array

# Stands for a weight of 0: it changes nothing, but the inverse still tells of its row.
_FAINT = 1e-60


class Squares(NamedTuple):
    """U' diag(`weights`) U for the (m, n) `rows` U, whose indices are sorted."""

    rows: sparse.csr_array
    weights: Array

    def times(self, x: Array) -> Array:
        return self.rows.T @ (self.weights * (self.rows @ x).T).T

    def by_entry(self, values: Array) -> Array:
        """(m,) values, one for each entry of the rows."""
        return np.repeat(values, np.diff(self.rows.indptr))

    def by_row(self, values: Array) -> Array:
        """(m,): the sums of values for the entries."""
        return np.bincount(self.by_entry(np.arange(len(self.weights))), values, len(self.weights))


@dataclass(frozen=True, eq=False)
class Saddle:
    """The layout of M for one pattern of A and one of the `rows`.

    `source` numbers M's entries among those of A, then of the rows, and then -1. `entries` is
    where the first two kinds are in M.
    """

    rows: sparse.csr_array
    nodes: Supernodes
    source: Array
    entries: Array

    @classmethod
    def of(cls, indptr: Array, indices: Array, rows: sparse.csr_array) -> "Saddle":
        (m, n), own, count = rows.shape, len(indices), len(indices) + rows.nnz
        numbers = np.arange(count, dtype=np.int32)
        side = sparse.csr_array((numbers[own:], rows.indices, rows.indptr), (m, n)).tocsc()
        below = np.insert(rows.indices, rows.indptr[1:], n + np.arange(m))
        ends = np.repeat(indptr[1:], np.diff(side.indptr))
        columns = np.concatenate(
            [np.insert(indices, ends, n + side.indices), below], dtype=np.int32
        )
        last = np.insert(numbers[own:], rows.indptr[1:], count)
        source = np.concatenate([np.insert(numbers[:own], ends, side.data), last])
        starts = np.r_[indptr + side.indptr, count + rows.indptr[1:] + np.arange(1, m + 1)]
        entries = np.empty(count + 1, np.int32)
        entries[source] = np.arange(len(source), dtype=np.int32)
        return cls(rows, cholmod.analyse(starts, columns).signed(n), source, entries[:-1])

    def serves(self, rows: sparse.csr_array) -> bool:
        return np.array_equal(self.rows.indptr, rows.indptr) and np.array_equal(
            self.rows.indices, rows.indices
        )

    def __call__(self, values: Array, squares: Squares) -> "SaddleCholesky":
        """Weights below 0 can only be rounding error."""
        roots = np.sqrt(np.maximum(squares.weights, _FAINT))
        given = np.concatenate([values, squares.rows.data * squares.by_entry(roots), [-1.0]])
        whole = SparseCholesky.of(self.nodes, taken(given, self.source))
        return SaddleCholesky(self, whole, squares._replace(weights=roots))


@dataclass(frozen=True, eq=False)
class SaddleCholesky:
    """(A + U'WU)^-1 = R E R', where R is (n, n + m). `roots` has U, and the roots of W."""

    saddle: Saddle
    whole: SparseCholesky
    roots: Squares

    @property
    def logdet(self) -> float:
        return self.whole.logdet

    @cached_property
    def _signs(self) -> Array:
        """E's diagonal."""
        return np.where(self.whole.nodes.order < self.roots.rows.shape[1], 1.0, -1.0)

    def forward(self, b: Array) -> Array:
        """R' b, for b of shape (n,) or (n, r)."""
        return self.whole.forward(
            np.concatenate([b, np.zeros((len(self.roots.weights), *b.shape[1:]))])
        )

    def backward(self, b: Array) -> Array:
        """R b."""
        return self.whole.backward(b)[: self.roots.rows.shape[1]]

    def signed(self, b: Array) -> Array:
        """E b."""
        return (self._signs * b.T).T

    def solve(self, b: Array) -> Array:
        return self.backward(self.signed(self.forward(b)))

    def selected_inverse(self) -> Array:
        """With Z the inverse: its entries on A's pattern, and then those of U Z on U's."""
        values = taken(self.whole.selected_inverse(), self.saddle.entries)
        values[len(values) - self.roots.rows.nnz :] /= self.roots.by_entry(self.roots.weights)
        return values


class Root(NamedTuple):
    """As the `factor`, but with no signs, which draws need. That takes A and its `own` factor."""

    factor: SaddleCholesky
    own: Any
    matrix: sparse.csr_array

    def forward(self, b: Array) -> Array:
        solved, (rows, roots) = self.factor.solve(b), self.factor.roots
        return np.vstack([self.own.forward(self.matrix @ solved), roots[:, None] * (rows @ solved)])

    def backward(self, b: Array) -> Array:
        rows, roots = self.factor.roots
        top, bottom = np.split(b, [rows.shape[1]])
        mixed = self.matrix @ self.own.backward(top) + rows.T @ (roots[:, None] * bottom)
        return self.factor.solve(mixed)
