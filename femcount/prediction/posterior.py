"""The Gaussian approximation to the unknowns' distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femcount.linalg.factor import Factor, SelectedInverse, inverse_forms
from femcount.linalg.threads import single_threaded
from femcount.linalg.types import Array

_CHUNK = 4_000_000  # entries of the dense gradients that are held at a time
_NARROW = 300  # unknowns in a gradient, beyond which a solve is cheaper than their pairs
_MANY = 300  # solves, which cost about as much as one more factorisation with its inverse


@dataclass(frozen=True, eq=False)
class Linear:
    """N functions of theta, by their `value` (N,) and their gradients.

    Those are `local` (N, n), plus `shared` (n,) in every row; and `dense` (N, q + p).
    `noise` is a variance that owes nothing to theta: that of levels which the data did not have.
    """

    value: Array
    local: sparse.csr_array
    dense: Array
    shared: Array | None = None
    noise: Array | float = 0.0

    def times(self, vectors: Array) -> Array:
        """(N, m): the gradients times (n + q + p, m) `vectors`."""
        top, bottom = np.split(vectors, [self.local.shape[1]])
        product = self.local @ top
        if len(bottom):
            product += self.dense @ bottom
        return product if self.shared is None else product + self.shared @ top


@dataclass(frozen=True, eq=False)
class Posterior:
    """theta = (u, gamma, beta) is normal, with covariance H^-1 + G G'.

    `factor` holds H. `spread` is G, (n + q + p, K): what the choice of weights adds.
    """

    theta: Array
    factor: Factor
    spread: Array

    @cached_property
    def covariance(self) -> SelectedInverse:
        """The covariance on the pattern of H."""
        inverse, pattern = self._inverse, self.factor.matrix.pattern
        top, bottom = np.split(self.spread, [pattern.size])
        return SelectedInverse(
            inverse.values + pattern.restrict(top, top),
            inverse.border + top @ bottom.T,
            inverse.corner + bottom @ bottom.T,
        )

    def times(self, vectors: Array) -> Array:
        """The covariance times (n + q + p, m) `vectors`."""
        return self.factor.solve(vectors) + self.spread @ (self.spread.T @ vectors)

    def deviations(self, count: int, generator: np.random.Generator) -> Array:
        """(n + q + p, count): draws of theta, less its mean."""
        noise = generator.standard_normal((self.factor.noise_size, count))
        extra = generator.standard_normal((self.spread.shape[1], count))
        return self.factor.colour(noise) + self.spread @ extra

    def variances(self, linear: Linear) -> Array:
        """(N,)."""
        local, dense, inverse = linear.local, linear.dense, self._inverse
        variances = self._forms(local) + (linear.times(self.spread) ** 2).sum(axis=1)
        if dense.size:
            variances += ((2 * (local @ inverse.border) + dense @ inverse.corner) * dense).sum(
                axis=1
            )
        if linear.shared is not None:
            solved = self.factor.solve(np.pad(linear.shared, (0, dense.shape[1]))[:, None])
            variances += (
                2 * linear.times(solved)[:, 0] - linear.shared @ solved[: local.shape[1], 0]
            )
        return np.maximum(variances + linear.noise, 0)

    @property
    def _inverse(self) -> SelectedInverse:
        with single_threaded():  # so that a loaded fit rounds as the original did
            return self.factor.inverse

    def _forms(self, rows: sparse.csr_array) -> Array:
        """(N,): g' H^-1 g for sparse rows g, from the selected inverse wherever that will do."""
        matrix, forms = self.factor.matrix, np.full(rows.shape[0], np.nan)
        narrow = np.flatnonzero(np.diff(rows.indptr) <= _NARROW)
        pairs = np.array([narrow, narrow])
        forms[narrow] = matrix.pattern.bilinear_forms(self._inverse.values, rows, rows, pairs)
        if len(missed := narrow[np.isnan(forms[narrow])]) > _MANY:
            with single_threaded():
                forms[missed] = inverse_forms(matrix, rows[missed].sorted_indices())
        rest, size = np.flatnonzero(np.isnan(forms)), max(1, _CHUNK // len(self.theta))
        for chunk in (rest[start : start + size] for start in range(0, len(rest), size)):
            columns = np.pad(rows[chunk].toarray().T, ((0, len(matrix.corner)), (0, 0)))
            forms[chunk] = np.einsum("ij,ij->j", columns, self.factor.solve(columns))
        return forms
