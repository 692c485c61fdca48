"""The factor of a `Structured` matrix: solves, its inverse where it has entries, and draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from femcount.lazy import cached_property
from femcount.linalg.dense import DenseCholesky
from femcount.linalg.pattern import Cholesky, restricted
from femcount.linalg.saddle import Root, SaddleCholesky, Squares
from femcount.linalg.structured import Structured, kept_apart
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class SelectedInverse:
    """H^-1 where H has entries: `values` on the pattern, the (n, p) `border`, the `corner`.

    `rows` has the entries of U H^-1 where the rows U of the squares have theirs.
    """

    values: Array
    border: Array
    corner: Array
    rows: Array | None = None


class Factor:
    """A factorisation of a positive definite `Structured` matrix whose A is positive definite.

    The low-rank term goes through Woodbury's identity and the border through its Schur
    complement. Raises `LinAlgError` where the matrix is found not to be definite.
    """

    def __init__(self, matrix: Structured) -> None:
        self.matrix = matrix
        self._base: Cholesky | SaddleCholesky = (
            matrix.pattern.cholesky(matrix.values)
            if matrix.squares is None
            else matrix.pattern.cholesky_with(matrix.values, matrix.squares)
        )
        self._rank = len(matrix.core)
        self._update_logdet = 0.0
        if self._rank:
            self._whitened = self._base.forward(matrix.columns)
            capacitance = np.eye(self._rank) + matrix.core @ self._along(self._whitened)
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
        pattern, squares = self.matrix.pattern, self.matrix.squares
        found = self._base.selected_inverse()
        values, rows = found[: pattern.nnz], found[pattern.nnz :]
        corner = self._schur.selected_inverse().reshape(self.matrix.corner.shape)
        border = -self._solved_border @ corner
        left, right = border, self._solved_border
        if self._rank:
            solved = self._base.backward(self._signed(self._whitened))
            left = np.hstack([solved @ self._middle(np.eye(self._rank)), left])
            right = np.hstack([solved, right])
        if left.size:
            values -= pattern.restrict(left, right)
            if squares is not None:
                rows -= restricted(squares.rows, squares.rows @ left, right)
        return SelectedInverse(values, border, corner, rows)

    @cached_property
    def row_forms(self) -> Array:
        """(m,): u' H^-1 u for the rows u of the squares."""
        squares = self.matrix.squares
        return squares.by_row(squares.rows.data * self.inverse.rows) if squares else np.empty(0)

    def trace(self, other: Structured) -> float:
        """tr(H^-1 M), for a matrix M on the same pattern.

        If the rows of its squares are not H's, this is right to first order in their difference.
        """
        inverse = self.inverse
        total = inverse.values @ other.values + np.vdot(inverse.corner, other.corner)
        total += 2 * np.vdot(inverse.border, other.border)
        if (squares := other.squares) is not None:
            mixed = squares.by_row(squares.rows.data * inverse.rows)
            total += squares.weights @ (2 * mixed - self.row_forms)
        if len(other.core):
            total += np.vdot(self.leading_forms(other.columns), other.core)
        return float(total)

    def leading_forms(self, columns: Array) -> Array:
        """(m, m): V' Z V for the (n, m) `columns` V and the leading block Z of H^-1."""
        half, cross = (
            self._base.forward(columns),
            self._schur.forward(self._solved_border.T @ columns),
        )
        forms = half.T @ self._signed(half) + cross.T @ cross
        if self._rank:
            along = self._along(half)
            forms -= along.T @ self._middle(along)
        return forms

    @property
    def noise_size(self) -> int:
        """How many standard normal numbers a draw takes."""
        squares = self.matrix.squares
        return self.matrix.size + (0 if squares is None else len(squares.weights))

    def colour(self, noise: Array) -> Array:
        """Turn standard normal `noise` (`noise_size`, m) into draws with covariance H^-1."""
        n, root = self.noise_size - len(self.matrix.corner), self._root
        top = noise[:n]
        if self._rank:
            q, r = self._turned
            middle = DenseCholesky.of(np.eye(len(r)) + r @ self.matrix.core @ r.T)
            along = q.T @ top
            top = top + q @ (middle.backward(along) - along)
        bottom = self._schur.backward(noise[n:])
        return np.concatenate([root.backward(top) - self._solved_border @ bottom, bottom])

    @cached_property
    def _root(self) -> Cholesky | Root:
        if not isinstance(self._base, SaddleCholesky):
            return self._base
        pattern, values = self.matrix.pattern, self.matrix.values
        return Root(self._base, pattern.cholesky(values), pattern.matrix(values))

    @cached_property
    def _turned(self) -> tuple[Array, Array]:
        """The QR decomposition of V as whitened by the root. Draws come in many batches."""
        q, r = np.linalg.qr(self._root.forward(self.matrix.columns))
        return q, r

    def _signed(self, half: Array) -> Array:
        """What comes between `forward` and `backward`."""
        return self._base.signed(half) if isinstance(self._base, SaddleCholesky) else half

    def _along(self, half: Array) -> Array:
        """V' A^-1 b, given the `forward` half of the solve. A includes the squares."""
        return self._whitened.T @ self._signed(half)

    def _middle(self, x: Array) -> Array:
        """(I + K V' A^-1 V)^-1 K x."""
        lu, pivots = self._capacitance
        # scipy renumbers the pivots in place during the call, so threads must not share them.
        return linalg.lapack.dgetrs(lu, pivots.copy(), self.matrix.core @ x)[0]

    def _solve_leading(self, b: Array) -> Array:
        if not self._rank:
            return self._base.solve(b)
        half = self._base.forward(b)
        half -= self._whitened @ self._middle(self._along(half))
        return self._base.backward(self._signed(half))

    def _eliminate_border(self) -> tuple[Array, DenseCholesky]:
        """The first block's inverse times B, and the factor of the Schur complement."""
        matrix = self.matrix
        if not matrix.corner.size:
            return matrix.border, DenseCholesky(matrix.corner)
        solved = self._solve_leading(matrix.border)
        if self._rank:
            # Woodbury's identity loses digits when the low-rank term dwarfs A; win them back.
            solved += self._solve_leading(matrix.border - matrix.leading_times(solved))
        return solved, DenseCholesky.of(matrix.corner - matrix.border.T @ solved)


def inverse_forms(matrix: Structured, rows: sparse.csr_array) -> Array:
    """(N,): g' H^-1 g for sorted sparse rows g, from a factor that has room for them."""
    apart, wider = kept_apart(np.diff(rows.indptr), matrix.pattern.size), matrix
    long, short = np.flatnonzero(apart), np.flatnonzero(~apart)
    if len(long):
        own = [] if matrix.squares is None else [matrix.squares]
        parts, weights = zip(Squares(rows[long], np.zeros(len(long))), *own, strict=True)
        wider = replace(wider, squares=Squares(sparse.vstack(parts, "csr"), np.hstack(weights)))
    if len(short):
        cliques = rows[short]
        cliques.data = np.ones(cliques.nnz, np.float32)
        pattern, positions = matrix.pattern.widened(cliques)
        wider = replace(wider, pattern=pattern, values=np.zeros(pattern.nnz))
        wider.values[positions] = matrix.values
    factor, forms, pairs = Factor(wider), np.empty(len(apart)), np.array([short, short])
    forms[short] = wider.pattern.bilinear_forms(factor.inverse.values, rows, rows, pairs)
    forms[long] = factor.row_forms[: len(long)]
    return forms
