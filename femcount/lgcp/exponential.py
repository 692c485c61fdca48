"""Means of exp(f) over simplices on which f is linear, to full precision.

With corner values x and barycentric coordinates l, the mean of exp(f) l_i l_j ... over a simplex
of dimension d is d! exp[x, x_i, x_j, ...], a divided difference, for distinct i and j. The closed
form of that difference cancels when values are close. Its series about the lowest value,

    exp[x_0, ..., x_m] = exp(low) sum_k h_k(x - low) / (k + m)!,

with h_k the complete symmetric polynomials, has positive terms only, and so does not.
"""

from itertools import combinations
from math import factorial

import numpy as np

from femcount.linalg.compiled import compiled
from femcount.linalg.types import Array

_SERIES = 16.0  # the widest spread of values that goes to the compiled series
_RECURRENCE = 4.0  # the narrowest at which the recurrence loses no more than a digit
_INVERSE_FACTORIALS = np.array([1 / factorial(k) for k in range(100)])


def corner_pairs(dimension: int) -> Array:
    """(m, 2): the pairs i < j of a simplex's corners."""
    return np.array(list(combinations(range(dimension + 1), 2)))


def mean_exp(values: Array) -> Array:
    """(S,): the mean of exp(f) over each simplex, from its corner values (S, d + 1)."""
    return _means(values, [[]], [])[0][:, 0]


def mean_exp_moments(values: Array) -> tuple[Array, Array]:
    """The means of exp(f) l_i (S, d + 1), and of exp(f) l_i l_j (S, m) for `corner_pairs`."""
    width = values.shape[1]
    return _means(values, [[i] for i in range(width)], corner_pairs(width - 1).tolist())


def _means(values: Array, first: list[list[int]], second: list[list[int]]) -> tuple[Array, Array]:
    """Two tables, with a column for each list of the corners whose l multiplies exp(f)."""
    values = np.ascontiguousarray(values, float)
    tables = np.empty((len(values), len(first))), np.empty((len(values), len(second)))
    wide = np.zeros(len(values), bool)
    _series(values, _INVERSE_FACTORIALS, *tables, wide)
    if wide.any():
        corners, dimension = values[wide], values.shape[1] - 1
        top = corners.max(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overshoot
            for table, columns in zip(tables, (first, second), strict=True):
                for column, repeated in enumerate(columns):
                    nodes = np.sort(np.hstack([corners, corners[:, repeated]])) - top[:, None]
                    table[wide, column] = dimension * np.exp(top) * _divided_difference(nodes)
    return tables


def _divided_difference(nodes: Array) -> Array:
    """exp[x_0, ..., x_m] for each row of ascending `nodes`."""
    order = nodes.shape[1] - 1
    if not order:
        return np.exp(nodes[:, 0])
    spread = nodes[:, -1] - nodes[:, 0]
    far = spread > _RECURRENCE
    result = np.empty(len(nodes))
    if far.any():
        upper, lower = _divided_difference(nodes[far, 1:]), _divided_difference(nodes[far, :-1])
        result[far] = (upper - lower) / spread[far]
    near = nodes[~far]
    heights = near[:, 1:] - near[:, :1]
    symmetric, total = np.ones_like(heights), np.zeros(len(near))
    for weight in _INVERSE_FACTORIALS[order : order + 36]:
        total += weight * symmetric[:, -1]
        symmetric = np.cumsum(heights * symmetric, axis=1)
    result[~far] = np.exp(near[:, 0]) * total
    return result


@compiled(allocates=True, fastmath={"contract"})
def _series(
    values: Array, inverse_factorials: Array, first: Array, second: Array, wide: Array
) -> None:
    """Fill the tables of `_means`, except in the rows that it marks as `wide`.

    A node y joins a list by h_k(list, y) = h_k(list) + y h_{k-1}(list, y). So an interval is
    handled as a triangle whose third height is 0, with factorials that start one lower.
    """
    d, derivatives = values.shape[1] - 1, second.shape[1] > 0
    for s in range(len(values)):
        x, y, z = values[s, 0], values[s, 1], values[s, d]
        low = min(x, y, z)
        x, y, z = x - low, y - low, (z - low) * (d - 1)
        spread = max(x, y, z)
        if not (spread <= _SERIES and x + y + z < np.inf):
            wide[s] = True
            continue
        h1 = h2 = h3 = hx = hy = hz = hxy = hxz = hyz = power = 1.0
        total = sx = sy = sz = sxy = sxz = syz = 0.0
        k = 0
        while power * inverse_factorials[k] > 2e-17:
            total += h3 * inverse_factorials[k + d]
            h1 *= x
            h2 = h1 + y * h2
            h3 = h2 + z * h3
            if derivatives:
                once, twice = inverse_factorials[k + d + 1], inverse_factorials[k + d + 2]
                sx, sy, sz = sx + once * hx, sy + once * hy, sz + once * hz
                sxy, sxz, syz = sxy + twice * hxy, sxz + twice * hxz, syz + twice * hyz
                hx, hy, hz = h3 + x * hx, h3 + y * hy, h3 + z * hz
                hxy, hxz, hyz = hx + y * hxy, hx + z * hxz, hy + z * hyz
            power *= spread
            k += 1
        scale = d * np.exp(low)
        if not derivatives:
            first[s, 0] = scale * total
            continue
        first[s, 0], first[s, 1], second[s, 0] = scale * sx, scale * sy, scale * sxy
        if d == 2:
            first[s, 2], second[s, 1], second[s, 2] = scale * sz, scale * sxz, scale * syz
