"""Polynomials on intervals and triangles in Bernstein form.

A polynomial of degree p is sum_a c_a B_a, where B_a = p! / a! * prod_i lambda_i^(a_i), lambda are
the barycentric coordinates, and a runs through `exponents(d, p)`. A table (T, m, k) holds the
control coefficients c of k polynomials on each of T tiles.
"""

from functools import cache
from itertools import product
from math import factorial, perm, prod

import numpy as np

from femcount.geometry.arrays import Floats, Ints, read_only
from femcount.geometry.quadrature import reference_rule
from femcount.linalg.compiled import compiled, inner
from femcount.linalg.threads import in_runs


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
    values = np.empty((len(points), table.shape[2]))
    powers, counts = _terms(points.shape[1], degree)
    known = read_only(table), powers, counts, read_only(frames)

    def fill(run: slice) -> None:
        own = read_only(points[run]), read_only(tile[run], np.int64)
        _evaluate(*known, *own, np.ones((3, degree + 1)), values[run])

    in_runs(fill, len(points), len(counts) * (2 + table.shape[2]))
    return values


def add_moments(sums: Floats, degree: int, frames: Floats, points: Floats, tile: Ints) -> None:
    """Add the B_a at each point (N, d) to the row of `sums` (T, m) for its tile (N,)."""
    powers, counts = _terms(points.shape[1], degree)
    arguments = read_only(frames), read_only(points), read_only(tile, np.int64)
    _add_moments(sums, powers, counts, *arguments, np.ones((3, degree + 1)))


@inner(inline="always")
def _fill_powers(frames: Floats, t: int, points: Floats, n: int, raised: Floats) -> None:
    """Set raised[i, p] to lambda_i^p at point n. In 1-D the frame gives no weight to dy."""
    dx, dy = points[n, 0] - frames[t, 0], points[n, points.shape[1] - 1] - frames[t, 1]
    u, v = frames[t, 2] * dx + frames[t, 3] * dy, frames[t, 4] * dx + frames[t, 5] * dy
    for p in range(1, raised.shape[1]):
        raised[0, p] = raised[0, p - 1] * (1 - u - v)
        raised[1, p] = raised[1, p - 1] * u
        raised[2, p] = raised[2, p - 1] * v


@inner(inline="always")
def _monomial(raised: Floats, powers: Ints, a: int) -> float:
    # Unsigned indices spare numba the test for negative ones.
    i, j, k = np.uint64(powers[a, 0]), np.uint64(powers[a, 1]), np.uint64(powers[a, 2])
    return raised[0, i] * raised[1, j] * raised[2, k]


@compiled()
def _evaluate(
    table: Floats,
    powers: Ints,
    counts: Floats,
    frames: Floats,
    points: Floats,
    tile: Ints,
    raised: Floats,
    values: Floats,
) -> None:
    width = table.shape[2]
    for n in range(len(points)):
        t = tile[n]
        for k in range(width):
            values[n, k] = np.nan if t < 0 else 0.0
        if t < 0:
            continue
        _fill_powers(frames, t, points, n, raised)
        if width == 1:
            total = 0.0
            for a in range(len(counts)):
                total += counts[a] * _monomial(raised, powers, a) * table[t, a, 0]
            values[n, 0] = total
        else:
            for a in range(len(counts)):
                term = counts[a] * _monomial(raised, powers, a)
                for k in range(width):
                    values[n, k] += term * table[t, a, k]


@compiled()
def _add_moments(
    sums: Floats,
    powers: Ints,
    counts: Floats,
    frames: Floats,
    points: Floats,
    tile: Ints,
    raised: Floats,
) -> None:
    for n in range(len(points)):
        _fill_powers(frames, tile[n], points, n, raised)
        for a in range(len(counts)):
            sums[tile[n], a] += counts[a] * _monomial(raised, powers, a)
