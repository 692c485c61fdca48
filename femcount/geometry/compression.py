"""Shrink a quadrature rule in the plane without changing its moments (Caratheodory's theorem)."""

from functools import lru_cache

import numpy as np

from femcount.geometry.arrays import Floats, Ints, Mask, offsets, read_only
from femcount.linalg.compiled import compiled, inner

# A later candidate for a pivot must win by this factor, so that rounding never decides a tie.
_CLEARLY = 1 + 1e-5
_NEGLIGIBLE = 1e-12
# The relative error allowed in a moment: far above rounding, and far below the rule's own error.
_MOMENT_ERROR = 1e-9
# (1 + a x + b y)^degree holds every monomial, and rounding errors won't cancel in two of those.
_PROBES = (0.9, 0.55), (-0.6, 1.1)
_LANES = 8  # rows of the table are padded to whole vectors


def compressed_weights(points: Floats, weights: Floats, sizes: Ints, degree: int) -> Floats:
    """New weights (Q,), all but (degree + 1)(degree + 2) / 2 in each group zero, the rest positive.

    The points (Q, 2) come in consecutive groups of the given `sizes`. Within each group, every
    polynomial up to `degree` keeps its weighted sum. A group on which rounding spoils that keeps
    its old weights instead.
    """
    starts = offsets(sizes)

    def mean(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(shares * values, starts[:-1]), sizes)

    # Uncorrelated coordinates of unit variance keep the monomials independent on thin pieces.
    shares = weights / np.repeat(np.add.reduceat(weights, starts[:-1]), sizes)
    x, y = (axis - mean(axis) for axis in points.T)
    x /= np.sqrt(mean(x * x)) + 1e-300
    y -= x * mean(x * y)
    y /= np.sqrt(mean(y * y)) + 1e-300

    group = np.repeat(np.arange(len(sizes)), sizes)
    order = np.concatenate([_scattered(size) for size in sizes.tolist()]) + starts[group]

    rows = (degree + 1) * (degree + 2) // 2
    factors = np.zeros(len(weights))
    widest = sizes.max() + _LANES
    scratch = (
        np.empty(rows * widest),
        np.empty(widest + rows),
        np.empty(rows, np.int64),
        np.empty(rows),
    )
    problem = x[order], y[order], shares[order], read_only(starts, np.int64), degree
    _eliminate(*problem, factors, *scratch)
    factors[~_keeps_moments(*problem, factors)[group]] = 1.0
    result = np.empty(len(weights))
    result[order] = factors * weights[order]
    return result


@lru_cache(maxsize=256)
def _scattered(count: int) -> Ints:
    """An order in which points are absorbed with far fewer exchanges than in their spatial one."""
    return np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)


def _keeps_moments(
    x: Floats, y: Floats, shares: Floats, starts: Ints, degree: int, factors: Floats
) -> Mask:
    """For each group, whether the factors keep the sums of the `_PROBES`. A NaN fails."""
    is_kept, added = np.ones(len(starts) - 1, bool), factors - 1
    for a, b in _PROBES:
        line, terms = 1 + a * x + b * y, shares.copy()
        for _ in range(degree):
            terms *= line
        change, scale = (np.add.reduceat(v, starts[:-1]) for v in (added * terms, np.abs(terms)))
        is_kept &= np.abs(change) <= _MOMENT_ERROR * scale
    return is_kept


@compiled(fastmath={"contract"})
def _eliminate(
    x: Floats,
    y: Floats,
    shares: Floats,
    starts: Ints,
    degree: int,
    factors: Floats,
    table: Floats,
    pivot_row: Floats,
    basic: Ints,
    held: Floats,
) -> None:
    """Find the factor for each weight, as the simplex method finds a basic feasible solution.

    `table` has a row for each monomial and a column for each point. Gauss-Jordan elimination
    expresses every column by the `basic` ones. Each other point then hands its weight to those,
    and takes the place of the first whose factor, `held`, would turn negative.
    """
    rows = len(basic)
    for group in range(len(starts) - 1):
        first = starts[group]
        count = starts[group + 1] - first
        n = (count + _LANES - 1) // _LANES * _LANES
        for row in range(rows):
            for j in range(count, n):
                table[row * n + j] = 0.0
        for j in range(count):
            row, power = 0, shares[first + j]
            for a in range(degree + 1):
                term = power
                for _ in range(degree + 1 - a):
                    table[np.uint64(row * n + j)] = term
                    term *= y[first + j]
                    row += 1
                power *= x[first + j]
            factors[first + j] = 1.0

        # One loop for both phases, since a second copy of the pivoting takes long to compile.
        for j in range(-rows, count):
            leaving, entering, start = -1, j, j // _LANES * _LANES
            if j < 0:
                row, start, largest = j + rows, 0, _NEGLIGIBLE / count
                basic[row], held[row] = -1, 1.0
                for k in range(count):
                    size = abs(table[np.uint64(row * n + k)])
                    if size > largest * _CLEARLY:
                        leaving, entering, largest = row, k, size
            elif factors[first + j]:  # a column that started as basic has nothing to hand over
                factors[first + j], moved = 0.0, 1.0
                for row in range(rows):
                    fall = -table[np.uint64(row * n + j)]
                    pivot_row[row] = fall
                    if fall * moved > held[row] * (1 + _NEGLIGIBLE) and basic[row] >= 0:
                        moved, leaving = held[row] / fall, row
                for row in range(rows):
                    held[row] = max(held[row] - moved * pivot_row[row], 0.0)
                if leaving >= 0:
                    held[leaving] = 1 - moved
            if leaving >= 0:
                basic[leaving], factors[first + entering] = entering, 0.0
                _pivot(table, pivot_row, rows, n, leaving, entering, start)

        for row in range(rows):
            if basic[row] >= 0:
                factors[first + basic[row]] = held[row]


@inner(inline="always")
def _pivot(
    table: Floats, own: Floats, rows: int, n: int, row: int, column: int, start: int
) -> None:
    """Make `column` the unit vector of `row`, updating the columns from `start` on."""
    # The inner loops are vectorised only with unsigned indices, and with a copy of the `own` row.
    source, length = np.uint64(row * n + start), np.uint64(n - start)
    inverse = 1 / table[row * n + column]
    for j in range(length):
        own[j] = table[source + np.uint64(j)] = table[source + np.uint64(j)] * inverse
    for other in range(rows):
        if other != row:
            target, multiple = np.uint64(other * n + start), table[other * n + column]
            for j in range(length):
                table[target + np.uint64(j)] -= multiple * own[j]
