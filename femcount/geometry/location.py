"""Which triangle holds a point, and which lie near a box: a grid of buckets, nested as needed."""

from dataclasses import dataclass

import numpy as np

from femcount.geometry.arrays import Floats, Ints, expand, offsets, read_only
from femcount.linalg.compiled import compiled

_CROWDED = 16  # triangles in a bucket, above which it gets a grid of its own
_MAX_DEPTH = 10
_PIXELS = 32  # for each triangle at most, and the points for each pixel at least
_MAX_ENTRIES = 64  # per triangle; only a mesh of needles comes near this


@dataclass(frozen=True, eq=False)
class BucketGrid:
    """A tree of grids over a set of boxes. Bucket 0 is the unit square, which holds them all.

    A row (nx, ny, first, last) of `buckets` is either a grid, whose children are numbered from
    `first`, or, when nx = 0, a leaf that meets the boxes `members[first:last]`.
    """

    origin: Floats
    extent: Floats
    boxes: Floats
    buckets: Ints
    members: Ints

    @classmethod
    def build(cls, corners: Floats, margin: float) -> "BucketGrid":
        """Index the bounding boxes of triangles (E, 3, 2), each widened by `margin`."""
        low, high = bounding_boxes(corners)
        origin = low.min(axis=0) - 2 * margin
        extent = high.max(axis=0) + 2 * margin - origin
        low, high = (low - margin - origin) / extent, (high + margin - origin) / extent
        return cls(origin, extent, np.hstack([low, high]), *_nest(low.T, high.T))

    def locate(self, points: Floats, frames: Floats, slack: Floats, thirds: bool) -> Ints:
        """The triangle (N,) of each point, or -1. See `Mesh` for `frames`, `slack` and `thirds`."""
        found = np.empty(len(points), dtype=np.int64)
        # Each pixel recalls its latest triangle, which mostly holds its next point too.
        side = int(np.sqrt(min(_PIXELS * len(frames), len(points) / _PIXELS))) + 1
        tree = self.origin, self.extent, self.buckets, self.members
        _locate(points, *tree, frames, slack, thirds, np.zeros((side, side), np.int32), found)
        return found

    def meeting(self, low: Floats, high: Floats, owner: Ints) -> tuple[Ints, Ints]:
        """Distinct pairs (owner, triangle) whose boxes meet. `owner` (B,) must be ascending."""
        queries = read_only(
            (np.hstack([low, high]) - np.tile(self.origin, 2)) / np.tile(self.extent, 2)
        )
        capacity = 16 * len(queries) + 2 * len(self.boxes)
        while True:
            pairs = np.empty((2, capacity), dtype=np.int64)
            seen = np.full(len(self.boxes), -1)
            stack = np.empty((len(self.buckets), 5))
            count = _meeting(
                queries, owner, self.boxes, self.buckets, self.members, seen, stack, pairs
            )
            if count <= capacity:
                return pairs[0, :count], pairs[1, :count]
            capacity = count


def bounding_boxes(corners: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corners (E, 2) of the boxes round triangles (E, 3, 2)."""
    a, b, c = corners[:, 0], corners[:, 1], corners[:, 2]
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def _nest(low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """Build the tree level by level, from boxes (2, E) in the unit square.

    An entry is one box in one bucket; `low` and `high` are kept in that bucket's own coordinates.
    """
    total = low.shape[1]
    member, bucket = np.arange(total), np.zeros(total, dtype=np.int64)
    levels: list[Ints] = []
    leaves: list[Ints] = []
    width, numbered, stored = 1, 0, 0
    while width:
        counts = np.bincount(bucket, minlength=width)
        shape = _grid_shapes(bucket, counts, high - low)
        if len(levels) == _MAX_DEPTH or stored + len(member) > _MAX_ENTRIES * total:
            shape[:] = 0
        children, is_leaf = shape[0] * shape[1], shape[0] == 0
        first_child, bounds = offsets(children), stored + offsets(counts * is_leaf)
        numbered += width
        first = np.where(is_leaf, bounds[:-1], numbered + first_child[:-1])
        levels.append(np.column_stack([*shape, first, bounds[1:]]))
        stays = is_leaf[bucket]
        leaves.append(np.sort(bucket[stays] * total + member[stays]) % total)
        width, stored = first_child[-1], bounds[-1]

        moves = np.flatnonzero(~stays)
        member, bucket = member[moves], bucket[moves]
        sides = shape.take(bucket, axis=1)
        low, high = low.take(moves, axis=1) * sides, high.take(moves, axis=1) * sides
        start = np.minimum(low.astype(np.int64), sides - 1)
        span = np.minimum(high.astype(np.int64), sides - 1) - start + 1
        entry, position = expand(span[0] * span[1])
        index = start.take(entry, axis=1) + np.divmod(position, span[1][entry])
        member = member[entry]
        bucket = first_child[bucket][entry] + index[0] * sides[1][entry] + index[1]
        low = np.maximum(low.take(entry, axis=1) - index, 0)
        high = np.minimum(high.take(entry, axis=1) - index, 1)
    return np.concatenate(levels), np.concatenate(leaves)


def _grid_shapes(bucket: Ints, counts: Ints, sizes: Floats) -> Ints:
    """(nx, ny) for each bucket, giving children about as large as its boxes; 0 for a leaf."""
    width, height, cover = (
        np.bincount(bucket, values, len(counts)) + 1e-300
        for values in (*sizes, sizes[0] * sizes[1])
    )
    children = np.maximum(counts / np.maximum(cover, 1), 1)
    nx = np.clip(np.sqrt(children * height / width), 1, children)
    shape = np.rint([nx, children / nx]).astype(np.int64)
    return shape * ((counts > _CROWDED) & (children >= 6))


@compiled()
def _locate(
    points: Floats,
    origin: Floats,
    extent: Floats,
    buckets: Ints,
    members: Ints,
    frames: Floats,
    slack: Floats,
    thirds: bool,
    latest: Ints,
    found: Ints,
) -> None:
    for n in range(len(points)):
        x, y = points[n, 0], points[n, 1]
        u, v = (x - origin[0]) / extent[0], (y - origin[1]) / extent[1]
        found[n] = -1
        if not (0 <= u <= 1 and 0 <= v <= 1):
            continue
        row, column = int(u * (len(latest) - 0.5)), int(v * (len(latest) - 0.5))
        bucket = np.int64(0)
        while buckets[bucket, 0]:
            nx, ny = buckets[bucket, 0], buckets[bucket, 1]
            i, j = min(int(u * nx), nx - 1), min(int(v * ny), ny - 1)
            u, v = u * nx - i, v * ny - j
            bucket = buckets[bucket, 2] + i * ny + j
        best = -np.inf
        for entry in range(buckets[bucket, 2] - 1, buckets[bucket, 3]):
            is_guess = entry < buckets[bucket, 2]
            cell = latest[row, column] if is_guess else members[entry]
            dx, dy = x - frames[cell, 0], y - frames[cell, 1]
            first = frames[cell, 2] * dx + frames[cell, 3] * dy
            second = frames[cell, 4] * dx + frames[cell, 5] * dy
            depth = min(first, second, 1 - first - second)
            if depth >= (slack[cell] if is_guess else -slack[cell]) and depth > best:
                found[n], best, latest[row, column] = cell, depth, cell
                if thirds:
                    found[n] = (
                        3 * cell + (first == depth) + 2 * ((first != depth) & (second == depth))
                    )
                if depth >= 0:
                    break


@compiled()
def _meeting(
    queries: Floats,
    owner: Ints,
    boxes: Floats,
    buckets: Ints,
    members: Ints,
    seen: Ints,
    stack: Floats,
    pairs: Ints,
) -> int:
    """Fill `pairs` as far as it has room, and return the number that there are."""
    count = 0
    for q in range(len(queries)):
        left, bottom, right, top = queries[q, 0], queries[q, 1], queries[q, 2], queries[q, 3]
        if right < 0 or top < 0 or left > 1 or bottom > 1:
            continue
        # A row of the stack is a bucket, then the query in that bucket's coordinates.
        stack[0, 0] = 0
        for k in range(4):
            stack[0, k + 1] = queries[q, k]
        height = 1
        while height:
            height -= 1
            bucket = int(stack[height, 0])
            nx, ny = buckets[bucket, 0], buckets[bucket, 1]
            if nx:
                u0, v0 = max(stack[height, 1], 0.0) * nx, max(stack[height, 2], 0.0) * ny
                u1, v1 = min(stack[height, 3], 1.0) * nx, min(stack[height, 4], 1.0) * ny
                for i in range(int(u0), min(int(u1) + 1, nx)):
                    for j in range(int(v0), min(int(v1) + 1, ny)):
                        stack[height, 0] = buckets[bucket, 2] + i * ny + j
                        stack[height, 1], stack[height, 2] = u0 - i, v0 - j
                        stack[height, 3], stack[height, 4] = u1 - i, v1 - j
                        height += 1
                continue
            for entry in range(buckets[bucket, 2], buckets[bucket, 3]):
                cell = members[entry]
                if seen[cell] == owner[q] or boxes[cell, 0] > right or boxes[cell, 1] > top:
                    continue
                if boxes[cell, 2] >= left and boxes[cell, 3] >= bottom:
                    seen[cell] = owner[q]
                    if count < pairs.shape[1]:
                        pairs[0, count], pairs[1, count] = owner[q], cell
                    count += 1
    return count
