"""Cut intervals and triangles along the lines of a raster."""

import numpy as np

from femcount.errors import InputError
from femcount.geometry.arrays import Floats, Ints, expand, read_only
from femcount.geometry.simplices import signed_volumes
from femcount.linalg.compiled import compiled

_MAX_CELLS = 30_000_000
_ON_LINE = 1e-7  # a corner this near a grid line, in cells, lies on it


def cut_simplices(corners: Floats, indices: Floats) -> tuple[Floats, Ints]:
    """Simplices that each lie in one cell of a grid, and the ascending parent of each.

    `indices` has the shape (S, d + 1, d) of `corners`, and holds their fractional cell indices.
    """
    if not np.isfinite(indices).all():
        raise InputError(
            "Part of the domain has no position on the raster; check the raster's CRS."
        )
    nearest = np.rint(indices)
    indices = np.where(np.abs(indices - nearest) < _ON_LINE, nearest, indices)
    cells = np.abs(signed_volumes(indices)).sum()
    crossings = np.ptp(indices, axis=1).sum()
    if max(cells, crossings / 8) > _MAX_CELLS:
        raise InputError(
            f"The raster has more than {_MAX_CELLS:,} cells inside the domain; use a coarser one."
        )
    if corners.shape[2] == 1:
        children, parent = _cut_intervals(corners[:, :, 0], indices[:, :, 0])
    else:
        children, parent = _cut_triangles(corners, indices, int(2 * cells + 4 * crossings))
    keep = signed_volumes(children) > 0
    return (children, parent) if keep.all() else (children[keep], parent[keep])


def _cut_intervals(ends: Floats, indices: Floats) -> tuple[Floats, Ints]:
    start, stop = (indices * np.where(indices[:, 1:] < indices[:, :1], -1, 1)).T
    counts = np.maximum(np.ceil(stop) - np.floor(start), 1).astype(np.int64)
    parent, position = expand(counts)
    lines = (np.floor(start) - start)[parent, None] + position[:, None] + np.arange(2)
    fractions = np.clip(lines / np.maximum(stop - start, _ON_LINE)[parent, None], 0, 1)
    fractions[position == 0, 0], fractions[position == counts[parent] - 1, 1] = 0, 1
    left, right = ends[parent, :1], ends[parent, 1:]
    return (left + fractions * (right - left))[:, :, None], parent


def _cut_triangles(corners: Floats, indices: Floats, guess: int) -> tuple[Floats, Ints]:
    triangles = read_only(np.concatenate([indices, corners], axis=2))
    capacity = guess + len(corners)
    while True:
        children, parent = np.empty((capacity, 3, 2)), np.empty(capacity, dtype=np.int64)
        count = _cut(triangles, np.empty((4, 16, 4)), children, parent)
        if count <= capacity:
            return children[:count], parent[:count]
        capacity = count


@compiled()
def _cut(triangles: Floats, scratch: Floats, children: Floats, parent: Ints) -> int:
    """Fill the output as far as it has room, and return the number of children.

    A vertex is (column, row, x, y). Each triangle is cut to a column, and that to each cell.
    """
    whole, half, column, cell = scratch[0], scratch[1], scratch[2], scratch[3]
    count = 0
    for s in range(len(triangles)):
        for vertex in range(3):
            for k in range(4):
                whole[vertex, k] = triangles[s, vertex, k]
        # Plain constants would each have their own copy of the helpers compiled.
        size, across, down = int(np.int64(3)), int(np.int64(0)), int(np.int64(1))
        left, right = _cell_range(whole, size, across)
        for i in range(left, right):
            n = _keep_side(whole, size, across, i, 1.0, half)
            n = _keep_side(half, n, across, i + 1, -1.0, column)
            bottom, top = _cell_range(column, n, down)
            for j in range(bottom, top):
                m = _keep_side(column, n, down, j, 1.0, half)
                m = _keep_side(half, m, down, j + 1, -1.0, cell)
                for vertex in range(1, m - 1):
                    if count < len(parent):
                        parent[count] = s
                        for k in range(2):
                            children[count, 0, k] = cell[0, k + 2]
                            children[count, 1, k] = cell[vertex, k + 2]
                            children[count, 2, k] = cell[vertex + 1, k + 2]
                    count += 1
    return count


@compiled()
def _cell_range(polygon: Floats, size: int, axis: int) -> tuple[int, int]:
    low = high = polygon[0, axis]
    for vertex in range(1, size):
        low, high = min(low, polygon[vertex, axis]), max(high, polygon[vertex, axis])
    first = int(np.floor(low + _ON_LINE))
    return first, max(int(np.ceil(high - _ON_LINE)), first + 1)


@compiled()
def _keep_side(polygon: Floats, size: int, axis: int, line: int, sign: float, out: Floats) -> int:
    """Write the part of a convex polygon where sign * (index - line) >= 0; return its size."""
    count = 0
    for vertex in range(size):
        following = vertex + 1 if vertex + 1 < size else 0
        here = sign * (polygon[vertex, axis] - line)
        there = sign * (polygon[following, axis] - line)
        if here >= -_ON_LINE:
            for k in range(4):
                out[count, k] = polygon[vertex, k]
            count += 1
        if min(here, there) < -_ON_LINE and max(here, there) > _ON_LINE:
            fraction = here / (here - there)
            for k in range(4):
                step = polygon[following, k] - polygon[vertex, k]
                out[count, k] = polygon[vertex, k] + fraction * step
            count += 1
    return count
