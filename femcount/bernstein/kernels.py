"""The compiled loops of a sweep. Each takes its randomness as an array of uniforms."""

import numpy as np

from femcount.bernstein.basis import BLOCK, fill_densities
from femcount.geometry.arrays import Floats, Ints
from femcount.linalg.compiled import compiled

_DEPTH = 30.0  # terms this far below the largest, on the log scale, are left out of a sum


@compiled(allocates=True, fastmath=True)
def assign(
    pairs: Floats, coefficients: Floats, constants: tuple[Floats, Floats], uniforms: Floats
) -> tuple[Ints, float]:
    """Draw the cell of each event (2, n) in proportion to its term of the intensity.

    The basis is a product, so one matrix product gives the weight of every row of cells, and only
    the chosen row is searched. Returns the flat cells (n,) and the sum of the log intensities.
    """
    rows, columns = coefficients.shape
    count = pairs.shape[1]
    labels = np.empty(count, np.int64)
    along_x, along_y = np.empty((rows, BLOCK)), np.empty((columns, BLOCK))
    x, y, target = np.full(BLOCK, 0.5), np.full(BLOCK, 0.5), np.zeros(BLOCK)
    total = 0.0
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        for p in range(size):
            x[p], y[p] = pairs[0, start + p], pairs[1, start + p]
        fill_densities(x, constants[0], along_x)
        fill_densities(y, constants[1], along_y)
        inner = np.dot(coefficients, along_y)
        intensity = np.zeros(BLOCK)
        for i in range(rows):
            for p in range(BLOCK):
                intensity[p] += along_x[i, p] * inner[i, p]
                along_x[i, p] = intensity[p]
        for p in range(size):
            target[p] = uniforms[0, start + p] * intensity[p]
            total += np.log(intensity[p] + 1e-300)
        row = np.zeros(BLOCK, np.int64)
        for i in range(rows - 1):
            for p in range(BLOCK):
                row[p] += along_x[i, p] <= target[p]
        for p in range(size):
            i, j = row[p], 0
            left = uniforms[1, start + p] * inner[i, p] - coefficients[i, 0] * along_y[0, p]
            while left >= 0 and j < columns - 1:
                j += 1
                left -= coefficients[i, j] * along_y[j, p]
            labels[start + p] = i * columns + j
    return labels, total


@compiled(allocates=True)
def seat(labels: Ints, shapes: Floats, statistics: Floats, uniforms: Floats) -> tuple[Floats, Ints]:
    """Split each cell's events into the clusters of the Dirichlet process, given their cells.

    Within cell k this is a Chinese restaurant process with precision `shapes[k]`. Returns the sums
    (J, 5) of the events' `statistics` (n, 5) by cluster, and each event's cluster.
    """
    first = np.zeros(len(shapes) + 1, np.int64)
    for cell in labels:
        first[cell + 1] += 1
    for cell in range(len(shapes)):
        first[cell + 1] += first[cell]
    seated = np.zeros(len(shapes), np.int64)
    cluster_at = np.empty(len(labels), np.int64)
    cluster_of = np.empty(len(labels), np.int64)
    sums = np.zeros(statistics.shape)
    clusters = 0
    for event, cell in enumerate(labels):
        companion = int(uniforms[event] * (seated[cell] + shapes[cell]))
        if companion < seated[cell]:
            cluster = cluster_at[first[cell] + companion]
        else:
            cluster = clusters
            clusters += 1
        cluster_at[first[cell] + seated[cell]] = cluster_of[event] = cluster
        seated[cell] += 1
        for column in range(5):
            sums[cluster, column] += statistics[event, column]
    return sums[:clusters], cluster_of


@compiled(allocates=True, fastmath=True)
def place(
    clusters: Floats,
    logs: Floats,
    powers: Floats,
    constants: tuple[Floats, Floats],
    uniforms: Floats,
) -> tuple[Ints, Floats]:
    """Draw a cell for each cluster, and find the partition's likelihood with the cells summed out.

    A cluster of m events gives cell k the weight mass_k scale_k^m prod_i phi_k(s_i), which depends
    on the events only through its row of `clusters`: m and the sums of log x, log(1 - x), log y
    and log(1 - y). Returns each cluster's flat cell and the log of its total weight.
    """
    _, rows, columns = powers.shape
    log_x, log_y = np.log(constants[0]), np.log(constants[1])
    along_x, along_y = np.empty(rows), np.empty(columns)
    by_row, by_column = np.empty(rows), np.empty(columns)
    terms = np.empty((rows, columns))
    cells, totals = np.empty(len(clusters), np.int64), np.empty(len(clusters))
    for c in range(len(clusters)):
        size = clusters[c, 0]
        top = _log_products(size, clusters[c, 1], clusters[c, 2], log_x, along_x)
        top += _log_products(size, clusters[c, 3], clusters[c, 4], log_y, along_y)
        if size <= len(powers):
            table = powers[int(size) - 1]
            for j in range(columns):
                along_y[j] = np.exp(along_y[j]) if along_y[j] > -2 * _DEPTH else 0.0
            for i in range(rows):
                weight = 0.0
                if along_x[i] > -2 * _DEPTH:
                    for j in range(columns):
                        weight += table[i, j] * along_y[j]
                    weight *= np.exp(along_x[i])
                by_row[i] = weight
            row, weight = _pick(by_row, uniforms[0, c])
            for j in range(columns):
                by_column[j] = table[row, j] * along_y[j]
        else:
            top += _large_cluster(size, along_x, along_y, logs, terms, by_row)
            row, weight = _pick(by_row, uniforms[0, c])
            for j in range(columns):
                by_column[j] = terms[row, j]
        cells[c] = row * columns + _pick(by_column, uniforms[1, c])[0]
        totals[c] = top + np.log(weight + 1e-300)
    return cells, totals


@compiled(allocates=True, fastmath=True)
def _log_products(size: float, low: float, high: float, log_constant: Floats, out: Floats) -> float:
    """Write log prod_i be(x_i | k, K - k + 1), less its maximum over k, and return that."""
    top = -1e300
    for k in range(len(out)):
        out[k] = size * log_constant[k] + k * low + (len(out) - 1 - k) * high
        top = max(top, out[k])
    for k in range(len(out)):
        out[k] -= top
    return top


@compiled(allocates=True, fastmath=True)
def _large_cluster(
    size: float, along_x: Floats, along_y: Floats, logs: Floats, terms: Floats, by_row: Floats
) -> float:
    """Write the cells' weights and their row sums relative to the largest, and return its log."""
    rows, columns = terms.shape
    top = -1e300
    for i in range(rows):
        for j in range(columns):
            terms[i, j] = along_x[i] + along_y[j] + logs[0, i, j] + size * logs[1, i, j]
        # Counting vectorises where a running maximum does not.
        if _exceeding(terms[i], top):
            for j in range(columns):
                top = max(top, terms[i, j])
    for i in range(rows):
        weight = 0.0
        if _exceeding(terms[i], top - _DEPTH):
            for j in range(columns):
                terms[i, j] = np.exp(terms[i, j] - top) if terms[i, j] > top - _DEPTH else 0.0
                weight += terms[i, j]
        by_row[i] = weight
    return top


@compiled(allocates=True, fastmath=True, inline="always")
def _exceeding(values: Floats, bound: float) -> int:
    count = 0
    for j in range(len(values)):
        count += values[j] > bound
    return count


@compiled(allocates=True, fastmath=True)
def _pick(weights: Floats, uniform: float) -> tuple[int, float]:
    """A position drawn in proportion to the weights, and their sum."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    left, chosen = uniform * total, 0
    for k in range(len(weights)):
        if weights[k] > 0:
            chosen = k
            left -= weights[k]
            if left < 0:
                break
    return chosen, total
