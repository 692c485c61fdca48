"""A simple outline round a detailed polygon.

Lengths are in steps of the grid that the polygon was snapped to, and `size` is the side of a cell.
The polygon is widened and simplified. Where that would bridge a narrow gap between two shores
that are far apart over land, the gap is cut out again at its own, finer scale.
"""

import numpy as np
import shapely
from shapely import Geometry

from femcount.geometry.arrays import Floats, Ints, expand

_MARGIN = 0.12  # by which the polygon is widened, in cell sides
_REACH = 2 * _MARGIN  # simplification moves the outline up to this far from the polygon
_DETOUR = 3.0  # cell sides along the shore, beyond which two facing shores stay apart
_STRETCH = 0.5  # cell sides of shore that are examined as one piece
_SPECK = 0.05  # holes and islands smaller than this, in squared cell sides, have no shape to keep


def outline(domain: Geometry, size: float, crack: float) -> tuple[Geometry, bool]:
    """A valid polygon round `domain` whose rings don't touch, and whether it keeps narrow gaps.

    `domain` may be invalid through snapping. Gaps narrower than `crack` are closed.
    """
    margin = _MARGIN * size
    parts = shapely.get_parts(domain)
    is_speck = shapely.length(shapely.get_exterior_ring(parts)) < 4 * np.sqrt(_SPECK) * size
    land = _without_holes(parts[~is_speck], _SPECK * size**2, margin / 2)
    widened = _widened(land, margin)
    gaps = _gaps(land, size, crack)
    for width, zone in gaps:
        nearby = shapely.intersection(_widened(land, width / 4), shapely.buffer(zone, 4.0))
        widened = shapely.difference(widened, shapely.difference(zone, nearby))
    if gaps:
        pieces = polygons_of(widened)
        widened = shapely.multipolygons(pieces[shapely.intersects(land, pieces)])
    if is_speck.any():
        boxes = shapely.box(
            *(shapely.bounds(parts[is_speck]) + margin * np.array([-1, -1, 1, 1])).T
        )
        widened = shapely.union_all([widened, *boxes[~shapely.covers(widened, boxes)]])
    if not gaps:
        widened = _without_holes(polygons_of(widened), _SPECK * size**2 / 4, 0)
    return _separated(widened), bool(gaps)


def polygons_of(shape: Geometry) -> np.ndarray:
    """The polygons among the parts of a shape, as an object array."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[
        (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    ]


def boundary_segments(shapes: np.ndarray) -> tuple[Floats, Floats, Ints]:
    """The starts (S, 2) and ends (S, 2) of the sides of (Multi)Polygons, and whose they are (S,)."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    return points[first], points[first + 1], shape[part[ring[first]]]


def _without_holes(parts: np.ndarray, area: float, width: float) -> Geometry:
    """The polygons as one shape, less the holes that are smaller or, on average, narrower."""
    if not len(parts):
        return shapely.MultiPolygon()
    rings, part = shapely.get_rings(parts, return_index=True)
    enclosed = shapely.area(shapely.polygons(rings))
    keep = (enclosed > area) & (2 * enclosed > width * shapely.length(rings))
    keep |= np.diff(part, prepend=-1) > 0
    shape = shapely.multipolygons(shapely.polygons(rings[keep], indices=part[keep]))
    if shapely.is_valid(shape):
        return shape
    # Snapping can flatten a needle to a line, which has to stay covered.
    repaired = shapely.union_all(shapely.buffer(shapely.get_parts(shape), 0))
    return shapely.union_all([repaired, *shapely.buffer(rings[keep], 1.0, quad_segs=1)])


def _widened(land: Geometry, margin: float) -> Geometry:
    """A polygon with few vertices that holds `land` and reaches about 2 * margin beyond it."""
    # The two tolerances add up to less than the margin, so nothing is uncovered.
    coarse = shapely.simplify(land, 0.25 * margin)
    grown = shapely.buffer(coarse, margin, join_style="mitre", mitre_limit=1.5)
    simple = shapely.simplify(grown, 0.6 * margin)
    if shapely.is_valid(simple) and shapely.contains_properly(simple, land):
        return simple
    return shapely.buffer(land, margin, quad_segs=2)


def _gaps(land: Geometry, size: float, crack: float) -> list[tuple[float, Geometry]]:
    """Zones round the gaps that widening might close, each with a lower bound on their width."""
    if land.is_empty:
        return []
    stretches, ring, position, count = _stretches(land, _STRETCH * size)
    reach = 2 * _REACH * size
    boxes = shapely.box(*(shapely.bounds(stretches) + reach * np.array([-1, -1, 1, 1])).T)
    a, b = shapely.STRtree(stretches).query(boxes)
    steps = np.abs(position[a] - position[b])
    apart = (ring[a] != ring[b]) | (np.minimum(steps, count[a] - steps) > _DETOUR / _STRETCH)
    a, b = a[apart & (a < b)], b[apart & (a < b)]
    links = shapely.shortest_line(stretches[a], stretches[b])
    widths = shapely.length(links)
    touching = np.zeros(len(stretches), dtype=bool)
    touching[a[widths < crack]] = touching[b[widths < crack]] = True
    middles = shapely.get_coordinates(links).reshape(-1, 2, 2).mean(axis=1)
    is_gap = (widths < reach) & ~touching[a] & ~touching[b] & ~shapely.intersects_xy(land, middles)
    a, b, widths = a[is_gap], b[is_gap], widths[is_gap]
    if not len(a):
        return []
    hulls = shapely.convex_hull(shapely.multilinestrings(stretches[np.column_stack([a, b])]))
    scale = np.floor(np.log(reach / widths) / np.log(4))
    zones = []
    for level in np.unique(scale):
        zone = shapely.buffer(
            shapely.union_all(hulls[scale == level]), 1.5 * _REACH * size, quad_segs=1
        )
        zones.append((widths[scale == level].min(), shapely.simplify(zone, _MARGIN * size / 2)))
    return zones


def _stretches(land: Geometry, length: float) -> tuple[np.ndarray, Ints, Ints, Ints]:
    """The shore as lines of about `length`; for each its ring, its place there and their number."""
    rings = shapely.get_rings(shapely.get_parts(land))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    # One running distance serves all rings, with a unit step from each to the next.
    steps = np.where(np.diff(ring) > 0, 1.0, np.hypot(*np.diff(points, axis=0).T))
    along = np.concatenate([[0], np.cumsum(steps)])
    first = np.flatnonzero(np.diff(ring, prepend=-1))
    start, stop = along[first], along[np.append(first[1:], len(ring)) - 1]
    counts = np.maximum(np.ceil((stop - start) / length).astype(np.int64), 1)
    owner, position = expand(counts)
    step = ((stop - start) / counts)[owner]
    begin = start[owner] + position * step
    index = np.arange(len(begin))
    distance = np.concatenate([begin, along, begin + step])
    line = np.concatenate([index, np.searchsorted(begin, along, side="right") - 1, index])
    order = np.lexsort((distance, line))
    path = np.column_stack([np.interp(distance[order], along, axis) for axis in points.T])
    return shapely.linestrings(path, indices=line[order]), owner, position, counts[owner]


def _separated(shape: Geometry) -> Geometry:
    """The shape on the integer grid, without the touching rings and specks that upset a mesher."""
    while True:
        shape = shapely.set_precision(shapely.simplify(shape, 1.0), 1.0)
        shape = shapely.set_precision(shape, 0.0)
        if shapely.is_simple(shapely.boundary(shape)):
            return shape
        shape = shapely.buffer(shape, 4.0, join_style="mitre", mitre_limit=1.5)
