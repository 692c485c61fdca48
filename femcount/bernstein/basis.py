"""The beta densities be(s | k, K - k + 1), k = 1..K, and their products.

Coefficients have the shape (K, K) on the unit square and (K, 1) on the unit interval, where the
second coordinate of every point is a dummy. So one code serves both.
"""

from functools import cache

import numpy as np
from scipy import special

from femcount.geometry.arrays import Floats, read_only
from femcount.linalg.compiled import compiled

MAX_ORDER = 300
"""Beyond this order, the powers in `fill_densities` would underflow where they still matter."""
NEGLIGIBLE = 1e-100
"""Densities are raised to this, because arithmetic on subnormal numbers is very slow."""
BLOCK = 96
"""The number of events whose densities stay in the cache together."""


def layout(order: int, dimension: int) -> tuple[int, int]:
    """The shape of the coefficients."""
    return order, order ** (dimension - 1)


def as_pairs(points: Floats) -> Floats:
    """Unit coordinates (N, d) as (2, N), just inside the boundary so that logs are finite."""
    pairs = np.full((2, len(points)), 0.5)
    pairs[: points.shape[1]] = np.clip(points.T, 1e-14, 1 - 1e-14)
    return pairs


@cache
def constants(order: int) -> Floats:
    """(K,) the densities' normalising constants, 1 / B(k, K - k + 1)."""
    k = np.arange(1, order + 1)
    return read_only(np.exp(-special.betaln(k, order - k + 1)))


@compiled(allocates=True, fastmath=True)
def fill_densities(x: Floats, constant: Floats, out: Floats) -> None:
    """Write the K densities at the P points x into out (K, P)."""
    order, size = out.shape
    power = np.ones(size)
    for k in range(order):
        row, factor = out[k], constant[k]
        for p in range(size):
            row[p] = factor * power[p]
        for p in range(size):
            power[p] = max(power[p] * x[p], 1e-150)
    power[:] = 1.0
    for k in range(order):
        row = out[order - 1 - k]
        for p in range(size):
            row[p] = max(row[p] * power[p], NEGLIGIBLE)
        for p in range(size):
            power[p] = max(power[p] * (1.0 - x[p]), 1e-150)


def factors(points: Floats, order: int) -> tuple[Floats, Floats]:
    """The densities along each axis at unit points (N, d): (K, N), and (K, N) or (1, N)."""
    first, second = (np.empty((size, len(points))) for size in layout(order, points.shape[1]))
    for x, out in zip(as_pairs(points), (first, second), strict=True):
        fill_densities(x, constants(len(out)), out)
    return first, second


def products(points: Floats, order: int) -> Floats:
    """(K^d, N) every basis function at unit points (N, d)."""
    first, second = factors(points, order)
    return (first[:, None] * second).reshape(len(first) * len(second), len(points))


@cache
def elevation(order: int, higher: int) -> Floats:
    """(K, K') the weights that make each density of order K a mixture of those of order K' >= K.

    They are beta-binomial probabilities. Being positive, they carry integrals from K' down to K,
    and coefficients from K up to K', without cancellation.
    """
    k, j = np.arange(1, order + 1)[:, None], np.arange(1, higher + 1)
    extra = np.clip(j - k, 0, higher - order)
    log = special.betaln(j, higher - j + 1) - special.betaln(k, order - k + 1)
    return read_only(
        np.where(j - k == extra, special.binom(higher - order, extra), 0) * np.exp(log)
    )


def elevated(coefficients: Floats, shape: tuple[int, int]) -> Floats:
    """The coefficients (K, K or 1) of a function, in the basis of a higher order."""
    rows, columns = coefficients.shape
    return elevation(rows, shape[0]).T @ coefficients @ elevation(columns, shape[1])


def lowered(integrals: Floats, shape: tuple[int, int]) -> Floats:
    """Integrals (..., K', K' or 1) of the basis, as those of the basis of a lower order."""
    rows, columns = integrals.shape[-2:]
    return elevation(shape[0], rows) @ integrals @ elevation(shape[1], columns).T
