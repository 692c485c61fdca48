"""The compiled loops behind the methods of `Pattern`, which say what the arguments are."""

import numpy as np

from femcount.linalg.compiled import compiled, inner
from femcount.linalg.types import Array

LANES = 8  # among which rows are dealt out in turn, since the long ones lie together


@inner(inline="always")
def _bisect(indices: Array, low: int, high: int, column: int) -> int:
    """The first position from `low` to `high` whose index is not below `column`."""
    while low < high:
        middle = (low + high) // 2
        if indices[middle] < column:
            low = middle + 1
        else:
            high = middle
    return low


@compiled()
def find_positions(
    indptr: Array, indices: Array, members: Array, place: Array, found: Array
) -> None:
    width = members.shape[1]
    for b in range(members.shape[0]):
        for i in range(width):
            low, high = indptr[members[b, i]], indptr[members[b, i] + 1]
            if high - low > 16 * width:  # a long row is quicker searched than read
                for j in range(width):
                    found[b, i, j] = _bisect(indices, low, high, members[b, j])
                continue
            for entry in range(low, high):
                place[indices[entry]] = entry
            for j in range(width):
                found[b, i, j] = place[members[b, j]]


@compiled()
def find_entries(indptr: Array, indices: Array, rows: Array, columns: Array, found: Array) -> None:
    for k in range(len(rows)):
        high = indptr[rows[k] + 1]
        entry = _bisect(indices, indptr[rows[k]], high, columns[k])
        found[k] = entry if entry < high and indices[entry] == columns[k] else -1


@compiled(allocates=True)
def add_product(
    indptr: Array, indices: Array, mirror: Array, values: Array,
    left_starts: Array, left_columns: Array, left: Array,
    right_starts: Array, right_rows: Array, right: Array,
) -> None:  # fmt: skip
    """R is given by columns. Each makes one row of R'L, which is then added on both sides."""
    work = np.zeros(len(indptr) - 1)
    for i in range(len(indptr) - 1):
        if right_starts[i] == right_starts[i + 1]:
            continue
        for b in range(right_starts[i], right_starts[i + 1]):
            for a in range(left_starts[right_rows[b]], left_starts[right_rows[b] + 1]):
                work[left_columns[a]] += left[a] * right[b]
        for entry in range(indptr[i], indptr[i + 1]):
            values[entry] += work[indices[entry]]
            values[mirror[entry]] += work[indices[entry]]
            work[indices[entry]] = 0.0


@compiled(allocates=True, fastmath=True)
def add_square(
    indptr: Array, indices: Array, mirror: Array, values: Array, weights: Array,
    starts: Array, columns: Array, by_row: Array, tops: Array, rows: Array, by_column: Array,
    low: int, high: int,
) -> None:  # fmt: skip
    """As `add_product`, for U' W U, whose lower half will do. It takes some of the `LANES`."""
    work = np.zeros(len(indptr) - 1)
    for i in range(len(indptr) - 1):
        if not low <= i % LANES < high:
            continue
        for b in range(tops[i], tops[i + 1]):
            # Unsigned indices spare numba the test for negative ones.
            scale, a = weights[rows[b]] * by_column[b], np.uintp(starts[rows[b]])
            if scale:
                while columns[a] != i:
                    work[np.uintp(columns[a])] += scale * by_row[a]
                    a += np.uintp(1)
                work[i] += scale * by_row[a]
        for entry in range(indptr[i], indptr[i + 1]):
            if indices[entry] > i:
                break
            values[mirror[entry]] = values[entry] = values[entry] + work[indices[entry]]
            work[indices[entry]] = 0.0


@compiled(allocates=True, fastmath=True)
def half_forms(
    indptr: Array, indices: Array, values: Array, wanted: Array,
    starts: Array, columns: Array, by_row: Array, tops: Array, rows: Array, by_column: Array,
    low: int, high: int, halves: Array,
) -> None:  # fmt: skip
    """The reverse of `add_square`: for each entry of U, by columns, its part in u' A u."""
    work = np.zeros(len(indptr) - 1)
    for i in range(len(indptr) - 1):
        if not low <= i % LANES < high:
            continue
        for entry in range(indptr[i], indptr[i + 1]):
            work[indices[entry]] = values[entry]
        for b in range(tops[i], tops[i + 1]):
            if wanted[rows[b]]:
                total, a = 0.0, np.uintp(starts[rows[b]])
                while columns[a] != i:
                    total += work[np.uintp(columns[a])] * by_row[a]
                    a += np.uintp(1)
                halves[b] = (2 * total + work[i] * by_row[a]) * by_column[b]


@compiled()
def bilinear(
    indptr: Array, indices: Array, values: Array,
    left_starts: Array, left_columns: Array, left: Array,
    right_starts: Array, right_columns: Array, right: Array,
    firsts: Array, seconds: Array, forms: Array,
) -> None:  # fmt: skip
    for pair in range(len(forms)):
        first, second, total = firsts[pair], seconds[pair], 0.0
        for b in range(right_starts[second], right_starts[second + 1]):
            low, high = indptr[right_columns[b]], indptr[right_columns[b] + 1]
            entry = low
            for a in range(left_starts[first], left_starts[first + 1]):
                if entry == high or indices[entry] != left_columns[a]:  # often it is the next
                    entry = _bisect(indices, low, high, left_columns[a])
                if entry == high or indices[entry] != left_columns[a]:
                    total = np.nan
                    break
                total += left[a] * values[entry] * right[b]
                entry += 1
        forms[pair] = total


@compiled()
def multiply(
    starts: Array, middles: Array, left: Array, indptr: Array, indices: Array, right: Array,
    product: Array,
) -> None:  # fmt: skip
    for row in range(len(product)):
        for a in range(starts[row], starts[row + 1]):
            for b in range(indptr[middles[a]], indptr[middles[a] + 1]):
                product[row, np.uintp(indices[b])] += left[a] * right[b]


@compiled()
def scatter(positions: Array, entries: Array, values: Array) -> None:
    for i in range(len(positions)):
        values[np.uintp(positions[i])] += entries[i]


@compiled(fastmath=True)
def restrict(indptr: Array, indices: Array, left: Array, right: Array, values: Array) -> None:
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j, total = indices[entry], 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            values[entry] = total


@compiled(fastmath=True)
def visit_cliques(
    indptr: Array, indices: Array, values: Array,
    starts: Array, members: Array, u: Array, weights: Array, add: bool,
    begin: int, end: int, low: int, high: int,
) -> None:  # fmt: skip
    """Add weight * u u' to `values`, or else overwrite each weight with weight * u' A u.

    It takes the cliques from `begin` to `end`, and the rows of A from `low` to `high`.
    """
    full = len(indices) == (len(indptr) - 1) ** 2
    for row in range(begin, end):
        if weights[row] == 0:
            continue
        own, clique = u[starts[row] : starts[row + 1]], members[starts[row] : starts[row + 1]]
        unbroken = len(own) > 0 and clique[-1] - clique[0] < len(own)  # as intervals are
        total = 0.0
        for a in range(len(own)):
            if not low <= clique[a] < high:
                continue
            entry, scale = indptr[clique[a]], weights[row] * own[a]
            if unbroken:
                last = indptr[clique[a] + 1]
                entry = entry + clique[0] if full else _bisect(indices, entry, last, clique[0])
                stretch = values[entry:]
                if add:
                    for b in range(len(own)):
                        stretch[b] += scale * own[b]
                else:
                    for b in range(len(own)):
                        total += stretch[b] * scale * own[b]
                continue
            place = np.uintp(entry)  # unsigned, which spares numba the test for a negative index
            for b in range(len(own)):
                if full:
                    place = np.uintp(entry + clique[b])
                while indices[place] != clique[b]:
                    place += np.uintp(1)
                if add:
                    values[place] += scale * own[b]
                else:
                    total += values[place] * scale * own[b]
        if not add:
            weights[row] = total
