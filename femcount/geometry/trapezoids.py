"""Split triangles along the segments that cross them.

The work is done in each triangle's own coordinates (u, v), with u, v >= 0 and u + v <= 1. A sweep
along u yields trapezoids that no segment enters, so each is wholly inside a region or outside it.
"""

import numpy as np

from femcount.geometry.arrays import Floats, Ints, offsets
from femcount.linalg.compiled import compiled

_FLOOR_AND_ROOF = np.array([[0.0, 0.0, 1.0, 0.0], [0.0, 1.0, 1.0, 0.0]])


def crossing_parts(
    start: Floats, stop: Floats, frames: Floats, slack: Floats
) -> tuple[Ints, Floats]:
    """Which segments pass through their triangle, and the part (u0, v0, u1, v1) that does.

    Each of the N segments comes with one triangle's frame (N, 6) and slack (N,); see `Mesh`.
    A segment that only runs along a side, to within the slack, does not pass through.
    """
    a, b = _barycentric(start, frames), _barycentric(stop, frames)
    index = np.flatnonzero((np.maximum(a, b) > slack).all(axis=0))
    a, b = a.take(index, axis=1), b.take(index, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        zero = a / (a - b)
    enter, leave = np.where(a < 0, zero, 0).max(axis=0), np.where(b < 0, zero, 1).min(axis=0)
    # This form returns an end that is inside the triangle exactly, so that neighbours meet.
    a, b = (1 - enter) * a + enter * b, (1 - leave) * a + leave * b
    passes = (enter < leave) & (np.maximum(a, b) > slack[index]).all(axis=0)
    parts = np.where(a[1] <= b[1], [a[1], a[2], b[1], b[2]], [b[1], b[2], a[1], a[2]])
    return index[passes], np.clip(parts.T[passes], 0, 1)


def trapezoids(parts: Floats, group: Ints, slack: Floats) -> tuple[Floats, Floats, Ints]:
    """u and v (4, Z) of the trapezoids' corners, counter-clockwise from lower left; groups (Z,).

    `parts` (N, 4) come from `crossing_parts`. Those of one `group` (N,) share a triangle, and must
    not cross one another. `slack` has one entry for each group.
    """
    count = len(slack)
    parts = np.concatenate([np.tile(_FLOOR_AND_ROOF, (count, 1)), parts])
    group = np.concatenate([np.repeat(np.arange(count), 2), group])
    order = np.argsort(group + 1j * parts[:, 0], kind="stable")
    parts, group = parts.take(order, axis=0), group[order]
    starts = offsets(np.bincount(group))
    capacity = 3 * len(parts)
    while True:
        sides, limits = np.empty((capacity, 2), dtype=np.int64), np.empty((capacity, 2))
        scratch = np.full(len(parts), -1), np.empty(len(parts), np.int64), np.empty(len(parts))
        total = _sweep(parts, starts, slack, sides, limits, *scratch)
        if total >= 0:
            break
        capacity *= 4
    u, v = limits[:total].T[[0, 1, 1, 0]], np.empty((4, total))
    for corners, side in zip((slice(2), slice(2, 4)), sides[:total].T, strict=True):
        u0, v0, u1, v1 = parts.take(side, axis=0).T
        v[corners] = v0 + (u[corners] - u0) / (u1 - u0) * (v1 - v0)
    return u, v, group[sides[:total, 0]]


def _barycentric(points: Floats, frames: Floats) -> Floats:
    """(3, N) coordinates, of which the last two are u and v."""
    dx, dy = points[:, 0] - frames[:, 0], points[:, 1] - frames[:, 1]
    u, v = frames[:, 2] * dx + frames[:, 3] * dy, frames[:, 4] * dx + frames[:, 5] * dy
    return np.array([1 - u - v, u, v])


@compiled()
def _sweep(
    parts: Floats,
    starts: Ints,
    slack: Floats,
    sides: Ints,
    limits: Floats,
    resting: Ints,
    active: Ints,
    heights: Floats,
) -> int:
    """Write each trapezoid's lower and upper side and its range of u; -1 if there is no room.

    `active` lists the segments over the present slab from the bottom up, and `resting` is the
    latest trapezoid on each segment, which grows for as long as its upper side stays the same.
    """
    total = 0
    for group in range(len(starts) - 1):
        waiting, end, size, left = starts[group], starts[group + 1], 0, 0.0
        while left < 1:
            wall = False
            while waiting < end and parts[waiting, 0] <= left:
                if parts[waiting, 2] - parts[waiting, 0] > slack[group]:
                    active[size] = waiting
                    size += 1
                else:
                    wall = True
                waiting += 1
            right = parts[waiting, 0] if waiting < end else 1.0
            kept = 0
            for k in range(size):
                if parts[active[k], 2] > left:
                    active[kept] = active[k]
                    right = min(right, parts[active[k], 2])
                    kept += 1
            size = kept

            for k in range(size):
                s = active[k]
                fraction = ((left + right) / 2 - parts[s, 0]) / (parts[s, 2] - parts[s, 0])
                height = parts[s, 1] + fraction * (parts[s, 3] - parts[s, 1])
                place = k
                while place and heights[place - 1] > height:
                    active[place], heights[place] = active[place - 1], heights[place - 1]
                    place -= 1
                active[place], heights[place] = s, height

            for k in range(size - 1):
                z = resting[active[k]]
                if wall or z < 0 or sides[z, 1] != active[k + 1] or limits[z, 1] != left:
                    if total == len(sides):
                        return -1
                    z = resting[active[k]] = total
                    sides[z, 0], sides[z, 1], limits[z, 0] = active[k], active[k + 1], left
                    total += 1
                limits[z, 1] = right
            left = right
    return total
