"""Polynomials on intervals and triangles in Bernstein form.

A polynomial of degree p is sum_a c_a B_a, where B_a = p! / a! * prod_i lambda_i^(a_i), lambda are
the barycentric coordinates, and a runs through `exponents(d, p)`. A table (T, m, k) holds the
control coefficients c of k polynomials on each of T tiles.
"""

from functools import cache
from itertools import product
from math import factorial, perm, prod
from typing import Any

import numpy as np

from femcount.geometry.arrays import Floats, Ints, read_only
from femcount.geometry.quadrature import reference_rule
from femcount.linalg.compiled import compiled
from femcount.linalg.threads import in_runs

_BLOCK = 128  # points at a time


@cache
def exponents(dimension: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The m multi-indices of sum `degree`, in descending order: 300, 210, 201, 120, ..., 003."""
    candidates = product(range(degree, -1, -1), repeat=dimension + 1)
    return tuple(index for index in candidates if sum(index) == degree)


@cache
def _terms(dimension: int, degree: int) -> tuple[Ints, Floats]:
    """The exponents (m, 3), padded with zeros, and the multinomial coefficients (m,)."""
    indices = exponents(dimension, degree)
    padded = [(*index, 0)[:3] for index in indices]
    counts = [factorial(degree) / prod(map(factorial, index)) for index in indices]
    return read_only(padded, np.int64), read_only(counts)


def bernstein(coordinates: Floats, degree: int) -> Floats:
    """The values (q, m) of the B_a at barycentric coordinates (q, d + 1)."""
    width = coordinates.shape[1]
    powers, counts = _terms(width - 1, degree)
    return counts * (coordinates[:, None] ** powers[:, :width]).prod(axis=2)


@cache
def gram_root(dimension: int, degree: int) -> Floats:
    """R (m, m) such that the mean of a polynomial's square over its simplex is |R c|^2."""
    points, weights = reference_rule(dimension, 2 * degree)
    values = bernstein(points, degree)
    return read_only(np.linalg.cholesky(values.T * weights @ values).T)


@cache
def _shifts(dimension: int, degree: int, order: int) -> Floats:
    """The barycentric derivatives of this order, as matrices ((d + 1)^order, m', m) on the c."""
    column = {index: n for n, index in enumerate(exponents(dimension, degree))}
    lower = exponents(dimension, degree - order)
    shifts = np.zeros(((dimension + 1) ** order, len(lower), len(column)))
    for n, directions in enumerate(product(range(dimension + 1), repeat=order)):
        for row, index in enumerate(lower):
            raised = tuple(power + directions.count(i) for i, power in enumerate(index))
            shifts[n, row, column[raised]] = perm(degree, order)
    return read_only(shifts)


def differentiate(
    table: Floats, gradients: Floats, degree: int, axes: tuple[int, ...]
) -> tuple[Floats, int]:
    """The table and the degree of the derivative along `axes`, such as (0, 1) for d2/dxdy.

    `gradients` (T, d + 1, d) are those of the tiles' barycentric coordinates.
    """
    if not axes:
        return table, degree
    if len(axes) > degree:
        return np.zeros((len(table), 1, table.shape[2])), 0
    return derivative_matrices(gradients, degree, axes) @ table, degree - len(axes)


def derivative_matrices(
    gradients: Floats, degree: int, axes: tuple[int, ...], left: Floats | None = None
) -> Floats:
    """The maps (T, m', m) from coefficients to those of a derivative, times `left` (m', m')."""
    shifts = _shifts(gradients.shape[2], degree, len(axes))
    if left is not None:
        shifts = left @ shifts
    chain = np.ones((len(gradients), 1))
    for axis in axes:
        chain = np.einsum("ti,tj->tij", chain, gradients[:, :, axis])
        chain = chain.reshape(len(chain), chain.shape[1] * chain.shape[2])
    return (chain @ shifts.reshape(len(shifts), -1)).reshape(-1, *shifts.shape[1:])


@cache
def products(dimension: int, degree: int) -> Floats:
    """The coefficients (m * m, m2) of each product B_a B_b, which has twice the degree."""
    powers, counts = _terms(dimension, degree)
    doubled, doubled_counts = _terms(dimension, 2 * degree)
    matches = ((powers[:, None] + powers).reshape(-1, 1, 3) == doubled).all(axis=2)
    return read_only(matches * np.outer(counts, counts).reshape(-1, 1) / doubled_counts)


def evaluate(table: Floats, degree: int, frames: Floats, points: Floats, tile: Ints) -> Floats:
    """The values (N, k) at points (N, d) in the given tiles (N,); NaN where the tile is -1."""
    values, table = np.zeros((len(points), table.shape[2])), read_only(table)

    def fill(run: slice) -> None:
        _at_points(*_arguments(degree, frames, points[run], tile[run]), table, values[run])

    in_runs(fill, len(points), table.shape[1] * (2 + table.shape[2]))
    return values


def add_moments(sums: Floats, degree: int, frames: Floats, points: Floats, tile: Ints) -> None:
    """Add the B_a at each point (N, d) to the row of `sums` (T, m) for its tile (N,) >= 0."""
    _at_points(*_arguments(degree, frames, points, tile), read_only(np.empty((0, 0, 0))), sums)


def _arguments(degree: int, frames: Floats, points: Floats, tile: Ints) -> tuple[Any, ...]:
    powers, counts = _terms(points.shape[1], degree)
    scratch = np.ones((3 * max(degree, 1) + 3, _BLOCK)), np.empty((len(counts), _BLOCK))
    return powers, counts, read_only(frames), read_only(points), read_only(tile, np.int64), *scratch


@compiled(fastmath={"contract"})
def _at_points(
    powers: Ints, counts: Floats, frames: Floats, points: Floats, tile: Ints,
    raised: Floats, terms: Floats, table: Floats, values: Floats,
) -> None:  # fmt: skip
    """Add the polynomials to each point's row of `values`, or with none the B_a to its tile's.

    For a block of points, row 3p + i of `raised` has lambda_i^p, and row a of `terms` has B_a.
    Unsigned indices spare numba the test for negative ones, so that those loops are vectorised.
    """
    width = table.shape[2]
    for first in range(0, len(points), _BLOCK):
        count = np.uint64(min(_BLOCK, len(points) - first))
        for b in range(count):
            n = np.uint64(first) + b
            if tile[n] >= 0:  # in 1-D the frame gives no weight to dy
                t = np.uint64(tile[n])
                dx, dy = points[n, 0] - frames[t, 0], points[n, -1] - frames[t, 1]
                u, v = frames[t, 2] * dx + frames[t, 3] * dy, frames[t, 4] * dx + frames[t, 5] * dy
                raised[3, b], raised[4, b], raised[5, b] = 1 - u - v, u, v
        for row in range(6, len(raised)):
            for b in range(count):
                raised[row, b] = raised[row - 3, b] * raised[3 + row % 3, b]
        for a in range(len(counts)):
            i, j, k = 3 * powers[a, 0], 3 * powers[a, 1] + 1, 3 * powers[a, 2] + 2
            factor = counts[a]
            for b in range(count):
                terms[a, b] = factor * raised[i, b] * raised[j, b] * raised[k, b]
        for b in range(count):
            n = np.uint64(first) + b
            t = np.uint64(tile[n])
            if tile[n] < 0:
                for column in range(width):
                    values[n, column] = np.nan
            elif not table.shape[1]:
                for a in range(len(counts)):
                    values[t, a] += terms[a, b]
            elif width == 1:
                total = 0.0
                for a in range(len(counts)):
                    total += terms[a, b] * table[t, a, 0]
                values[n, 0] = total
            else:
                for a in range(len(counts)):
                    term = terms[a, b]
                    for column in range(width):
                        values[n, column] += term * table[t, a, column]
