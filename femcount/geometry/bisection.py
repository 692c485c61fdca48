"""Conforming bisection of intervals and triangles.

Both functions return the new vertices (the old ones first), the new cells and each one's parent.
"""

import numpy as np

from femcount.geometry.arrays import Floats, Ints, Mask

# Sides whose squared lengths agree this closely are equally long, and the lower edge number wins.
_TIE = 1e-5


def bisect_intervals(vertices: Floats, cells: Ints, marked: Mask) -> tuple[Floats, Ints, Ints]:
    """Halve the marked intervals, keeping the cells in order."""
    parent = np.repeat(np.arange(len(cells)), 1 + marked)
    ends = cells[marked]
    middle = len(vertices) + np.arange(len(ends))
    left = np.flatnonzero(marked) + np.arange(len(ends))
    children = cells[parent]
    children[left, 1] = children[left + 1, 0] = middle
    return _with_midpoints(vertices, ends), children, parent


def bisect_triangles(
    vertices: Floats, cells: Ints, edges: Ints, cell_edges: Ints, marked: Mask
) -> tuple[Floats, Ints, Ints]:
    """Split the longest edge of each marked triangle, and whatever else conformity requires.

    A triangle with any split edge has its longest edge split first, which bounds the angles below.
    """
    rows = np.arange(len(cells))
    squares = ((vertices[edges[:, 1]] - vertices[edges[:, 0]]) ** 2).sum(axis=1)[cell_edges.T]
    is_longest = squares >= (1 - _TIE) * squares.max(axis=0)
    apex = np.where(is_longest, cell_edges.T, len(edges)).argmin(axis=0)
    turn = (apex + np.arange(3)[:, None]) % 3
    a, b, c = cells[rows, turn]
    bc, ca, ab = cell_edges[rows, turn]

    split = np.zeros(len(edges), dtype=bool)
    pending = bc[marked]
    while len(pending):
        split[pending] = True
        pending = bc[(split[ca] | split[ab]) & ~split[bc]]

    middle = len(vertices) + np.cumsum(split) - 1
    m, p, q = middle[bc], middle[ab], middle[ca]
    cases = [
        (~split[bc], cells.T),
        (split[bc] & ~split[ab], (a, b, m)),
        (split[ab], (a, p, m)),
        (split[ab], (p, b, m)),
        (split[bc] & ~split[ca], (a, m, c)),
        (split[ca], (a, m, q)),
        (split[ca], (q, m, c)),
    ]
    parent, case = np.nonzero(np.column_stack([applies for applies, _ in cases]))
    children = np.array([child for _, child in cases])[case, :, parent]
    return _with_midpoints(vertices, edges[split]), children, parent


def _with_midpoints(vertices: Floats, ends: Ints) -> Floats:
    return np.concatenate([vertices, (vertices[ends[:, 0]] + vertices[ends[:, 1]]) / 2])
