"""Integrals over region x period, by a rule that is the product of one in space and one in time.

Only the masses m(q, l) = weight times exp(eta) are ever held at all Q x L points. Every derivative
is a sum over those of m(q, l) f(q) g(l), where f is a product of functions of place and g one of
functions of time. So it is F' m G, for sparse F and G: that is sum factorisation (Orszag 1980,
J. Comput. Phys. 37).
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.geometry.arrays import expand
from femcount.lazy import cached_property
from femcount.linalg.compiled import compiled
from femcount.linalg.threads import in_parallel, in_runs
from femcount.linalg.types import Array

_LOG_OF_NOTHING = -1e4  # stands for the log of a weight of 0, which BLAS would turn into NaN
_BLAS_GAIN = 6  # how many times faster a dense product runs than a sparse one, by operation


class Factors(NamedTuple):
    """Products of functions of place, `space` (Q, a), with functions of time, `time` (L, b).

    That of columns i and m has the number `start` + m a + i.
    """

    space: sparse.csr_array
    time: sparse.csr_array
    start: int = 0

    def numbers(self, of_space: Array, of_time: Array) -> Array:
        """(len(of_space) len(of_time),): those of all the products of these columns."""
        return (self.start + of_space[:, None] + self.space.shape[1] * of_time).ravel()


class _Pairs(NamedTuple):
    """`values` (N, F): the products of the columns `left` (F,) and `right` of two matrices."""

    values: sparse.csr_array
    left: Array
    right: Array

    @classmethod
    def of(cls, first: sparse.csr_array, second: sparse.csr_array, half: bool = False) -> "_Pairs":
        """For `half` of a matrix with itself, the pairs and their mirror images add up to all."""
        widths = np.diff(second.indptr)
        row, within = expand(np.diff(first.indptr).astype(np.int64) * widths)
        a, b = np.divmod(within, widths[row])
        a, b = a + first.indptr[row], b + second.indptr[row]
        if half:
            row, a, b = (each[first.indices[a] <= second.indices[b]] for each in (row, a, b))
        values = first.data[a] * second.data[b] * (np.where(a == b, 0.5, 1) if half else 1)
        keys = first.indices[a].astype(np.int64) * second.shape[1] + second.indices[b]
        column, keys = pd.factorize(keys)
        starts = np.searchsorted(row, np.arange(len(widths) + 1))
        matrix = sparse.csr_array((values, column, starts), shape=(len(widths), len(keys)))
        return cls(matrix, *np.divmod(keys, second.shape[1]))


@dataclass(frozen=True, eq=False)
class _Cross:
    """The sums of a mass times each product of one set of `Factors` and each of another."""

    space: sparse.csr_array
    time: sparse.csr_array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, first: Factors, second: Factors) -> "_Cross":
        space = _Pairs.of(first.space, second.space, half=first is second)
        time = _Pairs.of(first.time, second.time)
        rows, columns = (
            first.numbers(space.left, time.left),
            second.numbers(space.right, time.right),
        )
        return cls(space.values, time.values, rows, columns)

    def sums(self, mass: Array) -> Array:
        """At `rows` and `columns`, for a (Q, L) `mass`. The cheaper direction is summed first."""
        (points, times), width = mass.shape, self.time.shape[1]
        per_point = self.space.nnz / points
        if width * (per_point + times / _BLAS_GAIN) < per_point * times:
            return _gathered(self.space, mass @ self.time.toarray()).ravel()
        return _spread(_gathered(self.space, mass), self.time).ravel()


@dataclass(frozen=True, eq=False)
class Product:
    """J integrals of one data set, over Q points of the map and L times.

    size: the number n of unknowns u.
    place, trend, both: the design of the terms of place, of time, and of the two.
    members: the regions and the periods that the points belong to. cell (J,) is the number of each
        integral's product among those.
    weights: (Q,) and (L,). offset (Q, L or 1) and fields (q, Q, L or 1) are at the points.
    """

    size: int
    place: Factors
    trend: Factors
    both: Factors
    members: Factors
    cell: Array
    weights: tuple[Array, Array]
    offset: Array
    fields: Array

    def log_intensity(
        self, coefficients: Array, shifts: tuple[Array, Array] | None = None
    ) -> Array:
        """(Q, L): eta for (u, gamma) = `coefficients`, plus `shifts` (Q,) and (L,)."""
        u, gamma, both = coefficients[: self.size], coefficients[self.size :], self.both
        maps = u[both.start :][: both.space.shape[1] * both.time.shape[1]]
        by_place, by_time = self.place.space @ u, self.trend.time @ u
        if shifts is not None:
            by_place, by_time = by_place + shifts[0], by_time + shifts[1]
        left = [
            both.space @ maps.reshape(both.time.shape[1], -1).T,
            by_place,
            np.ones_like(by_place),
        ]
        right = [both.time.toarray(), np.ones_like(by_time), by_time]
        eta = np.column_stack(left) @ np.column_stack(right).T
        if len(gamma):
            eta += np.tensordot(gamma, self.fields, 1)
        return eta

    def mass(self, coefficients: Array, shift: float | None = None) -> tuple[Array, float]:
        """(Q, L): each point's share of the integral of exp(eta - shift); and the shift."""
        logs = self.log_intensity(coefficients, self._log_weights)
        if self._has_offset:
            logs += self.offset
        top = float(logs.max()) if shift is None else shift

        def exponentiate(run: slice) -> None:
            logs[run] -= top
            with np.errstate(over="ignore"):  # a trial step may overshoot
                np.exp(logs[run], out=logs[run])

        in_runs(exponentiate, len(logs), 4 * logs.shape[1])
        return logs, top

    def scaled(self, mass: Array, scale: Array) -> Array:
        """The `mass` times the (J,) `scale` of the integrals that it is in."""
        space, time, _ = self.members
        table = np.bincount(self.cell, scale, self._cells).reshape(time.shape[1], -1)
        if self._cells == 1:
            return mass * table
        factors = space @ (time @ table).T
        return np.multiply(factors, mass, out=factors)

    def totals(self, mass: Array) -> Array:
        """(J,)."""
        space, time, _ = self.members
        return _spread(_gathered(space, mass), time).T.ravel()[self.cell]

    @cached_property
    def support(self) -> sparse.csr_array:
        """(J, n) with sorted rows. Its data are the positions of `slopes` among the sums."""
        pairs = [(cross.rows, cross.columns) for cross in self._first]
        rows, columns = map(np.concatenate, zip(*pairs, strict=True))
        entries = np.arange(1, len(rows) + 1), (rows, columns)
        support = sparse.csr_array(entries, shape=(self._cells, self.size))[self.cell]
        support.sort_indices()
        support.data -= 1
        return support

    def slopes(self, mass: Array) -> Array:
        """The integrals' derivatives in u, at the entries of `support`."""
        return _sums(self._first, mass)[self.support.data]

    def gradient(self, mass: Array) -> Array:
        """(n,): the derivative in u of the whole `mass`."""
        by_step = mass @ np.column_stack([self.both.time.toarray(), np.ones(mass.shape[1])])
        gradient = by_step[:, -1] @ self.place.space + mass.sum(axis=0) @ self.trend.time
        maps = _gathered(self.both.space, by_step[:, :-1])
        gradient[self.both.start :][: maps.size] += maps.T.ravel()
        return gradient

    @property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of `curvature`."""
        rows = np.concatenate([cross.rows for cross in self._second])
        return rows, np.concatenate([cross.columns for cross in self._second])

    def curvature(self, mass: Array) -> Array:
        """Values that add up, with their mirror images, to the whole `mass`'s Hessian in u."""
        return _sums(self._second, mass)

    @property
    def _cells(self) -> int:
        return int(self.members.space.shape[1] * self.members.time.shape[1])

    @cached_property
    def _has_offset(self) -> bool:
        return bool(self.offset.any())

    @cached_property
    def _log_weights(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):
            space, time = (np.fmax(np.log(each), _LOG_OF_NOTHING) for each in self.weights)
        return space, time

    @cached_property
    def _first(self) -> list[_Cross]:
        every = self.place, self.both, self.trend
        return in_parallel([partial(_Cross.of, self.members, each) for each in every])

    @cached_property
    def _second(self) -> list[_Cross]:
        pairs = combinations_with_replacement((self.place, self.trend, self.both), 2)
        return in_parallel([partial(_Cross.of, *pair) for pair in pairs])


def _sums(crosses: list[_Cross], mass: Array) -> Array:
    return np.concatenate(in_parallel([partial(cross.sums, mass) for cross in crosses]))


def _gathered(design: sparse.csr_array, rows: Array) -> Array:
    """`design.T @ rows`, which scipy would do without the processor's vector instructions."""
    sums = np.zeros((design.shape[1], rows.shape[1]))
    _gather(design.indptr, design.indices, design.data, np.ascontiguousarray(rows), sums)
    return sums


def _spread(rows: Array, design: sparse.csr_array) -> Array:
    """`rows @ design`, for which scipy would transpose both, and hold Python's lock."""
    sums = np.zeros((len(rows), design.shape[1]))
    _scatter(design.indptr, design.indices, design.data, rows, sums)
    return sums


@compiled(fastmath=True)
def _scatter(starts: Array, columns: Array, values: Array, rows: Array, sums: Array) -> None:
    for k in range(len(rows)):
        for time in range(rows.shape[1]):
            for entry in range(np.uintp(starts[time]), np.uintp(starts[time + 1])):
                sums[k, np.uintp(columns[entry])] += values[entry] * rows[k, time]


@compiled(fastmath=True)
def _gather(starts: Array, columns: Array, values: Array, rows: Array, sums: Array) -> None:
    for point in range(len(rows)):
        row = rows[point]
        for entry in range(starts[point], starts[point + 1]):
            target, value = sums[columns[entry]], values[entry]
            for k in range(len(row)):
                target[k] += value * row[k]
