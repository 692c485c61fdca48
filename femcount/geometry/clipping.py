"""Intersect regions with the tiles of a mesh that knows nothing of them."""

from functools import partial
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from femcount.errors import InputError
from femcount.geometry import simplices
from femcount.geometry.arrays import Floats, Ints, Mask, as_floats, expand, offsets
from femcount.geometry.mesh import Mesh
from femcount.geometry.outline import boundary_segments
from femcount.geometry.pieces import Pieces
from femcount.geometry.trapezoids import crossing_parts, trapezoids
from femcount.linalg.threads import in_parallel, in_runs, taken, threads

__all__ = ["Pieces", "Regions", "Shape", "clip"]

Regions: TypeAlias = NDArray[Any]
"""Intervals (J, 2), or an object array (J,) of shapely (Multi)Polygons."""
Shape: TypeAlias = tuple[float, float] | shapely.Polygon | shapely.MultiPolygon

_MAX_BOXES = 64  # into which a long, slanting side is broken to search for its tiles
_MANY = 10_000  # points, whose tests repay a thread
_COST = 300  # operations for each side of a border, and for each tile


def clip(tiles: Mesh, regions: Regions) -> Pieces:
    """The pieces of each region. Regions may overlap, leave gaps and reach outside the mesh.

    A tile that lies wholly inside several regions is one piece that they share.
    """
    if tiles.dimension == 1:
        corners, piece, tile, membership = _clip_intervals(tiles, _as_intervals(regions))
    else:
        corners, piece, tile, membership = _clip_polygons(tiles, _as_polygons(regions))
    span = simplices.diameters(tiles.corners)[tile]
    return Pieces(corners, piece, tile, membership, span, np.zeros(len(tile), dtype=bool))


def _as_intervals(regions: Regions) -> Floats:
    intervals = as_floats(regions, "Intervals")
    if intervals.size and (intervals.ndim != 2 or intervals.shape[1] != 2):
        raise InputError(f"Intervals must have shape (J, 2); got {intervals.shape}.")
    intervals = intervals.reshape(-1, 2)
    ordered = intervals[:, 0] <= intervals[:, 1]
    if not ordered.all():
        raise InputError(f"Interval {ordered.argmin()} needs a start that is not after its stop.")
    return intervals


def _as_polygons(regions: Regions) -> Regions:
    shapes = np.array(regions, dtype=object, ndmin=1)
    if shapes.ndim != 1 or not shapely.is_geometry(shapes).all():
        raise InputError("Regions in the plane must be a list of shapely polygons.")
    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    usable = np.isin(shapely.get_type_id(shapes), kinds) & np.isfinite(shapely.length(shapes))
    if not usable.all():
        raise InputError(f"Region {usable.argmin()} must be a polygon with finite coordinates.")
    # A copy: clipping attaches an index to each shape, which threads must not share.
    return shapely.force_2d(shapes)


def _clip_intervals(tiles: Mesh, intervals: Floats) -> tuple[Floats, Ints, Ints, sparse.csr_array]:
    left, right = tiles.corners[:, :, 0].T
    start, stop = intervals.T
    first = np.searchsorted(right, start + tiles.tolerance, side="right")
    last = np.searchsorted(left, stop - tiles.tolerance) - 1
    counts = np.where(stop > start, np.maximum(last - first + 1, 0), 0)
    met = counts > 0
    first, last, start, stop = first[met], last[met], start[met], stop[met]

    # The candidates are each interval's first and last piece, and the tiles between the two.
    steps = np.bincount(first + 1, last > first, len(tiles) + 1)
    between = np.flatnonzero(np.cumsum(steps[:-1] - np.bincount(last, last > first, len(tiles))))
    tile = np.concatenate([first, last, between])
    low = np.concatenate([start, start, left[between]])
    high = np.concatenate([stop, stop, right[between]])
    low = np.where(low > left[tile] + tiles.tolerance, low, left[tile])
    high = np.where(high < right[tile] - tiles.tolerance, high, right[tile])
    ends, index, number = np.unique(low + 1j * high, return_index=True, return_inverse=True)

    whole = np.zeros(len(tiles), dtype=np.int64)
    whole[between] = number[2 * len(first) :]
    starts = offsets(counts)
    columns = whole[np.arange(starts[-1]) + np.repeat(first - starts[:-1][met], counts[met])]
    columns[starts[:-1][met]], columns[starts[1:][met] - 1] = number[: 2 * len(first)].reshape(
        2, -1
    )
    membership = sparse.csr_array(
        (np.ones(len(columns)), columns, starts), shape=(len(intervals), len(ends))
    )
    corners = np.column_stack([ends.real, ends.imag])[:, :, None]
    return corners, np.arange(len(ends)), tile[index], membership


def _clip_polygons(tiles: Mesh, shapes: Regions) -> tuple[Floats, Ints, Ints, sparse.csr_array]:
    """A pair of a region and a tile is numbered region * T + tile throughout."""
    shapely.prepare(shapes)
    _ = tiles.buckets, tiles.frames, tiles.slack, tiles.centroids  # made once, not by each thread

    def cut(run: slice) -> tuple[Floats, Ints, Ints]:
        """Triangles that fill the crossed pairs, the pair of each, and the whole pairs."""
        own, first = shapes[run], run.start * len(tiles)
        crossed, parts, group = _crossings(tiles, own)
        triangles, group = _inner_triangles(tiles, own, crossed, parts, group)
        return triangles, first + crossed[group], first + _whole_tiles(tiles, own, crossed)

    sides = shapely.get_num_coordinates(shapes).sum() + len(tiles)
    found = in_runs(cut, len(shapes), _COST * sides / max(len(shapes), 1))
    triangles, *numbers = zip(*found, strict=True)
    pairs, whole = map(np.concatenate, numbers)
    pairs, group = np.unique(pairs, return_inverse=True)
    part_region, part_tile = np.divmod(pairs, len(tiles))
    whole_region, whole_tile = np.divmod(whole, len(tiles))
    is_shared = np.bincount(whole_tile, minlength=len(tiles)) > 0
    shared = np.flatnonzero(is_shared)

    tile = np.concatenate([shared, part_tile])
    order = np.argsort(tile, kind="stable")
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    whole_piece, part_piece = number[: len(shared)], number[len(shared) :]
    rows = np.concatenate([whole_region, part_region])
    columns = np.concatenate([whole_piece[(np.cumsum(is_shared) - 1)[whole_tile]], part_piece])
    membership = sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), shape=(len(shapes), len(tile))
    )
    piece = np.concatenate([whole_piece, part_piece[group]])
    by_piece = np.argsort(piece, kind="stable")
    corners = np.concatenate([tiles.corners[shared], *triangles])
    return taken(corners, by_piece), piece[by_piece], tile[order], membership


def _crossings(tiles: Mesh, shapes: Regions) -> tuple[Ints, Floats, Ints]:
    """The sorted pairs where a border crosses a tile, the crossing parts, and each part's pair."""
    start, stop, region = boundary_segments(shapes)
    side = stop - start
    slant = np.minimum(np.abs(side[:, 0]), np.abs(side[:, 1])) / np.sqrt(tiles.volumes.mean())
    counts = np.clip(slant / 2, 1, _MAX_BOXES).astype(np.int64)
    segment, position = expand(counts)
    step = (side / counts[:, None])[segment]
    a = start[segment] + position[:, None] * step
    segment, tile = tiles.buckets.meeting(np.minimum(a, a + step), np.maximum(a, a + step), segment)
    passing, parts = crossing_parts(
        start.take(segment, axis=0),
        stop.take(segment, axis=0),
        tiles.frames.take(tile, axis=0),
        tiles.slack[tile],
    )
    pairs = region[segment[passing]] * len(tiles) + tile[passing]
    crossed, group = np.unique(pairs, return_inverse=True)
    return crossed, parts, group


def _inner_triangles(
    tiles: Mesh, shapes: Regions, crossed: Ints, parts: Floats, group: Ints
) -> tuple[Floats, Ints]:
    """Triangles (S, 3, 2) that fill the crossed pairs, and the place (S,) of each in `crossed`."""
    region, tile = np.divmod(crossed, len(tiles))
    slack = tiles.slack[tile]
    u, v, group = trapezoids(parts, group, slack)
    # A trapezoid is a triangle on its right side and one on its left; either may be flat.
    solid = np.minimum(v[2:] - v[1::-1], u[1] - u[0]) > slack[group]
    # As complex numbers, since numpy is slow along an axis of length 2.
    origin, first, second = (tiles.corners.view(complex)[:, :, 0].T).take(tile[group], axis=1)
    quads = origin + (u * (first - origin) + v * (second - origin))
    centres = quads[0] + (quads - quads[0]).sum(axis=0) / 4
    inside = _contained(shapes, region[group], centres)
    quad, half = np.nonzero((solid & inside).T)
    corners = [quads[0, quad], quads[1 + half, quad], quads[2 + half, quad]]
    triangles = np.column_stack(corners).view(float).reshape(-1, 3, 2)
    keep = simplices.signed_volumes(triangles) > 0
    return triangles.compress(keep, axis=0), group[quad[keep]]


def _contained(shapes: Regions, region: Ints, points: Floats) -> Mask:
    """Whether each of the complex `points` lies in its `region`.

    Each further thread has to index a copy of the shapes, at about a point's cost for each vertex.
    """
    parts = min(threads(), len(points) // (shapely.get_num_coordinates(shapes).sum() + _MANY) + 1)

    def ask(own: Regions, which: Ints, places: Floats) -> Mask:
        shapely.prepare(own)
        return shapely.contains_xy(own[which], places.real, places.imag)

    copies = [shapes, *(shapely.force_2d(shapes) for _ in range(1, parts))]
    shares = zip(copies, np.array_split(region, parts), np.array_split(points, parts), strict=True)
    return np.concatenate(in_parallel([partial(ask, *share) for share in shares]))


def _whole_tiles(tiles: Mesh, shapes: Regions, crossed: Ints) -> Ints:
    """The pairs where the tile lies inside the region."""
    present = np.flatnonzero(~shapely.is_empty(shapes))
    bounds = shapely.bounds(shapes[present])
    region, tile = tiles.buckets.meeting(bounds[:, :2], bounds[:, 2:], present)
    pairs = region * len(tiles) + tile
    uncrossed = np.append(crossed, -1)[np.searchsorted(crossed, pairs)] != pairs
    region, tile = region[uncrossed], tile[uncrossed]
    inside = shapely.contains_xy(shapes[region], *tiles.centroids.take(tile, axis=0).T)
    return pairs[uncrossed][inside]
