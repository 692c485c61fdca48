"""A simple outline round a detailed polygon.

Lengths are in steps of the grid that the polygon was snapped to, and `size` is the side of a cell.
The polygon is widened and simplified. Where that would bridge a narrow gap between two shores
that are far apart over land, the gap is cut out again at its own, finer scale.
"""

from functools import partial

import numpy as np
import shapely
from shapely import Geometry

from femcount.geometry.arrays import Floats, Ints, expand
from femcount.linalg.threads import in_parallel

_MARGIN = 0.12  # by which the polygon is widened, in cell sides
_REACH = 2 * _MARGIN  # simplification moves the outline up to this far from the polygon
_DETOUR = 2.0  # cell sides along the shore, beyond which two facing shores stay apart
_STRETCH = 0.5  # cell sides of shore that are examined as one piece
_SHORT = 0.6  # cell sides; a shorter side of the outline would force small cells
_CLEARANCE = 2.0  # grid steps; more than snapping can have moved the land
_DETAILED = 10_000  # vertices, at which one outline takes a fifth of a second
_ROUNDS = 6  # of removing short sides
_REDUCTION = 6  # of the sides in those rounds, at the most; 4 to 5 is usual
_SPECK = 0.05  # holes and islands smaller than this, in squared cell sides, have no shape to keep


def outline(
    domain: Geometry, size: float, crack: float, sides: float = np.inf
) -> tuple[Geometry, bool]:
    """A valid polygon round `domain` whose rings don't touch, and whether it keeps narrow gaps.

    `domain` may be invalid through snapping. Gaps narrower than `crack` are closed. An outline that
    has no prospect of getting down to so many `sides` is left with its short ones.
    """
    margin = _MARGIN * size
    land = _without_holes(shapely.get_parts(domain), _SPECK * size**2, margin / 2)
    gaps = _gaps(land, size, crack)
    tasks = [partial(_water, land, size, *gap) for gap in gaps]
    *waters, widened = in_parallel([*tasks, partial(_widened, land, margin)])
    widened = _without_holes(polygons_of(widened), _SPECK * size**2 / 4, 0)
    for water in waters:
        widened = shapely.difference(widened, water)
    pieces = polygons_of(widened)
    widened = _separated(shapely.multipolygons(pieces[shapely.intersects(land, pieces)]))
    if shapely.get_num_coordinates(widened) > _REDUCTION * sides:
        return widened, bool(gaps)
    return _without_short_sides(widened, land, size), bool(gaps)


def without_detail(domain: Geometry, crack: float) -> Geometry:
    """A valid cover of `domain`. A very detailed one grows by part of `crack`, to lose vertices."""
    if shapely.get_num_coordinates(domain) < _DETAILED:
        return mended(domain)
    return _widened(domain, crack / 4)


def mended(shape: Geometry) -> Geometry:
    """A valid shape that covers a MultiPolygon which snapping may have spoilt."""
    if shapely.is_valid(shape):
        return shape
    # Snapping can flatten a needle to a line, which has to stay covered.
    parts = shapely.get_parts(shape)
    spoilt = shapely.get_rings(parts[~shapely.is_valid(parts)])
    return shapely.union_all([*shapely.buffer(parts, 0), *shapely.buffer(spoilt, 1.0, quad_segs=1)])


def polygons_of(shape: Geometry) -> np.ndarray:
    """The polygons among the parts of a shape, as an object array."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[
        (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    ]


def boundary_segments(shapes: np.ndarray) -> tuple[Floats, Floats, Ints]:
    """The starts and ends (S, 2) of the sides of (Multi)Polygons, and whose they are (S,)."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    return points[first], points[first + 1], shape[part[ring[first]]]


def _without_holes(parts: np.ndarray, area: float, width: float) -> Geometry:
    """The polygons as one shape, less the holes that are smaller or, on average, narrower."""
    rings, part = shapely.get_rings(parts, return_index=True)
    enclosed = shapely.area(shapely.polygons(rings))
    keep = (enclosed > area) & (2 * enclosed > width * shapely.length(rings))
    keep |= np.diff(part, prepend=-1) > 0
    return mended(shapely.multipolygons(shapely.polygons(rings[keep], indices=part[keep])))


def _widened(land: Geometry, margin: float) -> Geometry:
    """A polygon with few vertices that holds `land` and reaches about 2 * margin beyond it."""
    # The two tolerances add up to less than the margin, so nothing is uncovered.
    coarse = _simplified(land, 0.25 * margin)
    grown = shapely.buffer(coarse, margin, join_style="mitre", mitre_limit=1.5)
    simple = shapely.simplify(grown, 0.6 * margin)
    if shapely.is_valid(simple) and shapely.contains_properly(simple, land):
        return simple
    return shapely.buffer(mended(land), margin, quad_segs=2)


def _simplified(land: Geometry, tolerance: float) -> Geometry:
    """Keeping rings from crossing takes most of the time on a detailed coast, so there they may."""
    if shapely.get_num_coordinates(land) < _DETAILED:
        return shapely.simplify(land, tolerance)
    parts = polygons_of(land)
    coarse = shapely.simplify(parts, tolerance, preserve_topology=False)
    coarse = np.where(shapely.is_empty(coarse), shapely.convex_hull(parts), coarse)
    return shapely.multipolygons(polygons_of(coarse))


def _water(land: Geometry, size: float, shores: np.ndarray, links: np.ndarray) -> Geometry:
    """One class of `_gaps`, traced at its own scale."""
    hulls = shapely.union_all(shapely.convex_hull(shores))
    zone = shapely.buffer(hulls, 1.5 * _REACH * size, quad_segs=1)
    zone, width = shapely.simplify(zone, _MARGIN * size / 2), shapely.length(links).min()
    nearby = _widened(shapely.intersection(land, shapely.buffer(zone, size)), width / 4)
    water = polygons_of(shapely.difference(zone, nearby))
    # Only the gap is cut out: the far side of a thin strip of land keeps its margin.
    return shapely.multipolygons(water[shapely.intersects(water, shapely.multilinestrings(links))])


def _gaps(land: Geometry, size: float, crack: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The gaps that widening might close, in classes from wide to narrow.

    A class has the two shores of each of its gaps, and a line across each.
    """
    rings = shapely.get_rings(polygons_of(land))
    rings = rings[shapely.length(rings) > 4 * np.sqrt(_SPECK) * size]
    if not len(rings):
        return []
    stretches, ring, position, count = _stretches(rings, _STRETCH * size)
    reach = 2 * _REACH * size
    boxes = shapely.box(*(shapely.bounds(stretches) + reach * np.array([-1, -1, 1, 1])).T)
    a, b = shapely.STRtree(stretches).query(boxes)
    steps = np.abs(position[a] - position[b])
    apart = (ring[a] != ring[b]) | (np.minimum(steps, count[a] - steps) > _DETOUR / _STRETCH)
    a, b = a[apart & (a < b)], b[apart & (a < b)]
    shapely.prepare(stretches)  # or every side of one is compared with every side of the other
    links = shapely.shortest_line(stretches[a], stretches[b])
    widths = shapely.length(links)
    touching = np.zeros(len(stretches), dtype=bool)
    touching[a[widths < crack]] = touching[b[widths < crack]] = True
    middles = shapely.get_coordinates(links).reshape(-1, 2, 2).mean(axis=1)
    is_gap = (widths < reach) & ~touching[a] & ~touching[b] & ~shapely.intersects_xy(land, middles)
    a, b, widths, links = a[is_gap], b[is_gap], widths[is_gap], links[is_gap]
    if not len(a):
        return []
    shores = shapely.multilinestrings(stretches[np.column_stack([a, b])])
    scale = np.floor(np.log(reach / widths) / np.log(4))
    return [(shores[scale == level], links[scale == level]) for level in np.unique(scale)]


def _stretches(rings: np.ndarray, length: float) -> tuple[np.ndarray, Ints, Ints, Ints]:
    """The rings as lines of about `length`; for each its ring, its place there and their number."""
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


def _without_short_sides(shape: Geometry, land: Geometry, size: float) -> Geometry:
    """Drop ends of short sides, where that uncovers no land and joins nothing that was apart."""
    rings, part = shapely.get_rings(polygons_of(shape), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_distinct = np.append(ring[1:] == ring[:-1], False)
    points, ring = points[is_distinct], ring[is_distinct]
    shapely.prepare(land)
    is_held = np.zeros(len(ring), bool)  # by the land, for as long as both neighbours stay
    for _ in range(_ROUNDS):
        counts = np.bincount(ring)
        position = expand(counts)[1]
        first = np.arange(len(ring)) - position
        before, after = (first + (position + step) % counts[ring] for step in (-1, 1))
        corners = np.stack([points[before], points, points[after]], axis=1)
        # As complex numbers: the vertex seen from each neighbour, and its distance to their chord.
        behind, ahead = ((points - points[end]) @ np.array([1, 1j]) for end in (before, after))
        chord = behind - ahead
        moved = np.abs(behind - chord * np.clip((behind / chord).real, 0, 1))
        is_loose = (np.minimum(abs(ahead), abs(behind)) < _SHORT * size) & (
            moved < _SHORT * size / 2
        )
        loose = np.flatnonzero(is_loose & ~is_held & (counts[ring] > 4))
        # A triangle that holds no other vertex can be cut off, or added, without any crossing.
        ears = shapely.convex_hull(shapely.linestrings(corners[loose]))
        is_free = ~shapely.intersects(land, ears)  # far quicker than the distance
        is_free[is_free] = ~shapely.dwithin(land, ears[is_free], _CLEARANCE)
        is_held[loose] = ~is_free
        loose, ears = loose[is_free], ears[is_free]
        near = shapely.STRtree(shapely.points(points)).query(ears, "dwithin", _CLEARANCE)[0]
        is_free = np.bincount(near, minlength=len(loose)) == 3
        # Of neighbours, only the one that changes the outline least may go in one round.
        rank = np.full(len(ring), np.inf)
        rank[loose[is_free]] = np.argsort(np.argsort(moved[loose[is_free]], kind="stable"))
        drop = (rank < rank[before]) & (rank < rank[after])
        if not drop.any():
            break
        is_held &= ~(drop[before] | drop[after])
        points, ring, is_held = points[~drop], ring[~drop], is_held[~drop]
    rings = shapely.linearrings(points, indices=ring)
    return shapely.multipolygons(shapely.polygons(rings, indices=part))


def _separated(shape: Geometry) -> Geometry:
    """The shape on the integer grid, without the touching rings and specks that upset a mesher."""
    while True:
        shape = shapely.set_precision(shapely.simplify(shape, 1.0), 1.0)
        shape = shapely.set_precision(shape, 0.0)
        if shapely.is_simple(shapely.boundary(shape)):
            return shape
        shape = shapely.buffer(shape, 4.0, join_style="mitre", mitre_limit=1.5)
