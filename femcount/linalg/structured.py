"""Symmetric matrices that are sparse but for a low-rank term and a few dense rows and columns."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.linalg.pattern import Pattern, with_data
from femcount.linalg.saddle import Squares
from femcount.linalg.types import Array

_LONG = 24  # entries of a row, up to which its outer product adds next to nothing to the factor
_FEW = 0.2  # rows for each unknown. With more, separators cross as many rows as they save unknowns.


def kept_apart(lengths: Array, size: int) -> Array:
    """A mask of the rows with these `lengths` that had better be `Squares` than in a pattern."""
    is_long = lengths > _LONG
    return is_long & (np.count_nonzero(is_long) <= _FEW * size)


@dataclass(frozen=True, eq=False)
class Structured:
    """H = [[A + U'WU + V K V', B], [B', D]].

    A is `values` on `pattern` (n, n), V is `columns` (n, r), K is `core` (r, r) and may be
    indefinite, B is `border` (n, p) and D is `corner` (p, p). U'WU is `squares`, if any.
    """

    pattern: Pattern
    values: Array
    columns: Array
    core: Array
    border: Array
    corner: Array
    squares: Squares | None = None

    @property
    def size(self) -> int:
        return self.pattern.size + len(self.corner)

    @property
    def leading(self) -> "Structured":
        """The first block alone."""
        return replace(self, border=self.border[:, :0], corner=self.corner[:0, :0])

    def with_entries(self, values: Array, corner: Array) -> "Structured":
        """With another A and D."""
        others = self.columns, self.core, self.border
        return Structured(self.pattern, values, *others, corner, self.squares)

    def leading_times(self, x: Array) -> Array:
        """The first block times x."""
        product = self.columns @ (self.core @ (self.columns.T @ x))
        product += self.pattern.matrix(self.values) @ x
        return product if self.squares is None else product + self.squares.times(x)

    def __matmul__(self, x: Array) -> Array:
        top, bottom = x[: self.pattern.size], x[self.pattern.size :]
        upper = self.leading_times(top) + self.border @ bottom
        return np.concatenate([upper, self.border.T @ top + self.corner @ bottom])

    def pinned(self, pins: Array, strength: Array) -> "Structured":
        """The same matrix, with `strength` added to A's diagonal at `pins` and taken out in V K V'.

        These unknowns are "pinned". That makes A definite where only the other terms fix its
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
        if (squares := self.squares) is not None:
            rows = with_data(squares.rows, squares.rows.data * top[squares.rows.indices])
            squares = Squares(rows, squares.weights)
        return replace(
            self,
            values=values,
            squares=squares,
            columns=self.columns * top[:, None],
            border=self.border * np.outer(top, bottom),
            corner=self.corner * np.outer(bottom, bottom) + np.diag(1.0 * ~bottom),
        )
