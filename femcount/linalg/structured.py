"""Symmetric matrices that are sparse but for a low-rank term and a few dense rows and columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from femcount.linalg.dense import DenseCholesky
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Structured:
    """H = [[A + V K V', B], [B', D]].

    A is `values` on `pattern` (n, n), V is `columns` (n, r), K is `core` (r, r) and may be
    indefinite, B is `border` (n, p) and D is `corner` (p, p).
    """

    pattern: Pattern
    values: Array
    columns: Array
    core: Array
    border: Array
    corner: Array

    @property
    def size(self) -> int:
        return self.pattern.size + len(self.corner)

    @property
    def leading(self) -> "Structured":
        """A + V K V' alone."""
        return replace(self, border=self.border[:, :0], corner=self.corner[:0, :0])

    def leading_times(self, x: Array) -> Array:
        """(A + V K V') x."""
        low_rank = self.columns @ (self.core @ (self.columns.T @ x))
        return self.pattern.matrix(self.values) @ x + low_rank

    def __matmul__(self, x: Array) -> Array:
        top, bottom = x[: self.pattern.size], x[self.pattern.size :]
        upper = self.leading_times(top) + self.border @ bottom
        return np.concatenate([upper, self.border.T @ top + self.corner @ bottom])

    def pinned(self, pins: Array, strength: Array) -> "Structured":
        """The same matrix, with `strength` added to A's diagonal at `pins` and taken out in V K V'.

        These unknowns are "pinned". That makes A definite where only the low-rank term fixes its
        null space.
        """
        values = self.values.copy()
        values[self.pattern.diagonal[pins]] += strength
        units = np.zeros((self.pattern.size, len(pins)))
        units[pins, np.arange(len(pins))] = 1
        return replace(self, values=values).plus_outer(units, -strength)

    def plus_outer(self, columns: Array, weights: Array) -> "Structured":
        """With C diag(weights) C' added to the low-rank term, for (n, m) `columns` C."""
        core = np.diag(np.concatenate([np.zeros(len(self.core)), weights]))
        core[: len(self.core), : len(self.core)] = self.core
        return replace(self, columns=np.hstack([self.columns, columns]), core=core)

    def holding(self, held: Array) -> "Structured":
        """With the rows and columns of the (n + p,) mask `held` replaced by the identity's."""
        pattern = self.pattern
        top, bottom = np.split(~held, [pattern.size])
        values = self.values * (np.repeat(top, np.diff(pattern.indptr)) & top[pattern.indices])
        values[pattern.diagonal[~top]] = 1
        return replace(
            self,
            values=values,
            columns=self.columns * top[:, None],
            border=self.border * np.outer(top, bottom),
            corner=self.corner * np.outer(bottom, bottom) + np.diag(1.0 * ~bottom),
        )

    def widened(self, cliques: sparse.csr_array) -> "Structured":
        """The same matrix on a pattern that also has `cliques`, where its inverse is wanted."""
        pattern, positions = self.pattern.widened(cliques)
        values = np.zeros(pattern.nnz)
        values[positions] = self.values
        return replace(self, pattern=pattern, values=values)


@dataclass(frozen=True, eq=False)
class SelectedInverse:
    """H^-1 where H has entries: `values` on the pattern, the (n, p) `border`, the `corner`."""

    values: Array
    border: Array
    corner: Array


class Factor:
    """A factorisation of a positive definite `Structured` matrix whose A is positive definite.

    The low-rank term goes through Woodbury's identity and the border through its Schur
    complement. Raises `LinAlgError` where the matrix is found not to be definite.
    """

    def __init__(self, matrix: Structured) -> None:
        self.matrix = matrix
        self._base = matrix.pattern.cholesky(matrix.values)
        self._rank = len(matrix.core)
        self._update_logdet = 0.0
        if self._rank:
            self._whitened = self._base.forward(matrix.columns)
            capacitance = np.eye(self._rank) + matrix.core @ (self._whitened.T @ self._whitened)
            lu, pivots, _ = linalg.lapack.dgetrf(capacitance)
            swaps = np.count_nonzero(pivots != np.arange(self._rank))
            if not np.prod(np.sign(lu.diagonal())) * (-1) ** swaps > 0:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            self._capacitance = lu, pivots
            self._update_logdet = float(np.log(np.abs(lu.diagonal())).sum())
        self._solved_border, self._schur = self._eliminate_border()

    @property
    def logdet(self) -> float:
        return self._base.logdet + self._update_logdet + self._schur.logdet

    def solve(self, b: Array) -> Array:
        """H^-1 b, for b of shape (n + p,) or (n + p, m)."""
        n = self.matrix.pattern.size
        if len(b) == n:
            return self._solve_leading(b)
        bottom = self._schur.solve(b[n:] - self._solved_border.T @ b[:n])
        return np.concatenate([self._solve_leading(b[:n]) - self._solved_border @ bottom, bottom])

    @cached_property
    def inverse(self) -> SelectedInverse:
        pattern = self.matrix.pattern
        values = self._base.selected_inverse()
        if self._rank:
            solved = self._base.backward(self._whitened)
            values -= pattern.restrict(solved @ self._middle(np.eye(self._rank)), solved)
        corner = self._schur.selected_inverse().reshape(self.matrix.corner.shape)
        border = -self._solved_border @ corner
        if corner.size:
            values -= pattern.restrict(border, self._solved_border)
        return SelectedInverse(values, border, corner)

    def trace(self, other: Structured) -> float:
        """tr(H^-1 M), for a matrix M on the same pattern."""
        inverse = self.inverse
        total = inverse.values @ other.values + np.vdot(inverse.corner, other.corner)
        total += 2 * np.vdot(inverse.border, other.border)
        if len(other.core):
            total += np.vdot(self.leading_forms(other.columns), other.core)
        return float(total)

    def leading_forms(self, columns: Array) -> Array:
        """(m, m): V' Z V for the (n, m) `columns` V and the leading block Z of H^-1."""
        half, cross = (
            self._base.forward(columns),
            self._schur.forward(self._solved_border.T @ columns),
        )
        forms = half.T @ half + cross.T @ cross
        if self._rank:
            along = self._whitened.T @ half
            forms -= along.T @ self._middle(along)
        return forms

    def colour(self, noise: Array) -> Array:
        """Turn standard normal `noise` (n + p, m) into draws with covariance H^-1."""
        n = self.matrix.pattern.size
        top = noise[:n]
        if self._rank:
            q, r = np.linalg.qr(self._whitened)
            middle = DenseCholesky.of(np.eye(len(r)) + r @ self.matrix.core @ r.T)
            along = q.T @ top
            top = top + q @ (middle.backward(along) - along)
        bottom = self._schur.backward(noise[n:])
        return np.concatenate([self._base.backward(top) - self._solved_border @ bottom, bottom])

    def _middle(self, x: Array) -> Array:
        """(I + K V' A^-1 V)^-1 K x."""
        return linalg.lapack.dgetrs(*self._capacitance, self.matrix.core @ x)[0]

    def _solve_leading(self, b: Array) -> Array:
        if not self._rank:
            return self._base.solve(b)
        half = self._base.forward(b)
        return self._base.backward(half - self._whitened @ self._middle(self._whitened.T @ half))

    def _eliminate_border(self) -> tuple[Array, DenseCholesky]:
        """(A + V K V')^-1 B, and the factor of the Schur complement."""
        matrix = self.matrix
        if not matrix.corner.size:
            return matrix.border, DenseCholesky(matrix.corner)
        solved = self._solve_leading(matrix.border)
        if self._rank:
            # Woodbury's identity loses digits when the low-rank term dwarfs A; win them back.
            solved += self._solve_leading(matrix.border - matrix.leading_times(solved))
        return solved, DenseCholesky.of(matrix.corner - matrix.border.T @ solved)
