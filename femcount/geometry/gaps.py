"""Join zones into one shape, without the hairline gaps that drawing and rounding leave.

Left open, such gaps would make each zone an island of the mesh, put events that fall in them
outside the domain, and be drawn as coast. The zones themselves are not changed.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from femcount.geometry.frame import metres_per_unit
from femcount.geometry.outline import polygons_of

_METRES = 10.0  # neighbours that were digitised apart differ by less; rivers on a map are wider
_OF_HUGE_MAP = 1e-5  # projected borders are chords, which stray by more than that on a continent
_OF_UNSCALED_MAP = 1.5e-3  # with no known unit: under one pixel of a figure of the whole map
_OF_ZONE = 0.03  # so that plots of a few metres, set apart on purpose, stay apart
_LONG = 50  # widths. A border is a long seam; a strait or a cove is that narrow only briefly.
_SLIVER = 1e-4  # of the map: a hole that is narrower on average is a flaw, whatever its unit
_ROUNDING = 1e-6  # of a hairline's width
_STRETCH = 32  # sides of a shore that share a box: few boxes, which still fit it closely


def hairline_width(zones: np.ndarray, crs: Any = None) -> float:
    """The widest gap between (J,) valid polygons that is taken for a flaw, in their unit."""
    parts = polygons_of(zones)
    if not parts.size:
        return 0.0
    size = _diameter(parts)
    widest = _OF_UNSCALED_MAP * size
    if crs is not None:
        widest = min(widest, max(_METRES / metres_per_unit(crs), _OF_HUGE_MAP * size))
    return float(min(widest, _OF_ZONE * np.sqrt(shapely.area(parts).mean())))


def join_zones(zones: np.ndarray, width: float) -> tuple[Geometry, float]:
    """The union of (J,) valid polygons, and the area of the gaps between them that it includes.

    A gap lies between two polygons or more, is narrower than `width`, and is long or enclosed.
    An inlet of a single polygon is never one.
    """
    parts = polygons_of(zones)
    land = zones[0] if len(zones) == 1 else union(zones)
    if len(parts) < 2:
        return (land if len(parts) else shapely.Polygon()), 0.0
    sliver = _SLIVER * _diameter(land)
    if len(zones) > 1:
        # Most maps have no flaw but rounding, and then need none of the overlays below.
        land = _without_holes(land, min(sliver, _ROUNDING * width))
    shores = shapely.intersection(land, _where_polygons_meet(land, parts, width))
    closed = _closed(shapely.multipolygons(polygons_of(shores)), width)
    narrows = polygons_of(shapely.difference(closed, land))
    is_gap = _are_gaps(narrows, land, parts, width)
    if is_gap.any():
        # Taking the others away leaves an overlap with the land. Adding the gaps would leave
        # edges that have to meet exactly, and so new cracks.
        others = shapely.union_all(shapely.buffer(narrows[~is_gap], width / 100, quad_segs=1))
        joined = polygons_of(shapely.union(land, shapely.difference(closed, others)))
        joined = joined[shapely.STRtree(joined).query(land, "intersects")]
        land = joined[0] if len(joined) == 1 else shapely.multipolygons(joined)
    if len(zones) > 1 or is_gap.any():
        land = _without_holes(land, sliver)
    return land, float(shapely.area(narrows[is_gap]).sum())


def union(zones: np.ndarray) -> Geometry:
    """That of (J,) valid polygons.

    Most maps' neighbours share their vertices, and then dropping common sides is enough.
    """
    with suppress(shapely.errors.GEOSException):
        land = shapely.coverage_union_all(zones)
        if land.is_valid and np.isclose(land.area, shapely.area(zones).sum(), 1e-9, 0):
            return land
    return shapely.union_all(zones)


def _diameter(shapes: Any) -> float:
    x0, y0, x1, y1 = shapely.total_bounds(shapes)
    return float(np.hypot(x1 - x0, y1 - y0))


def _where_polygons_meet(land: Geometry, parts: np.ndarray, width: float) -> Geometry:
    """Boxes round the stretches of shore that are near two of the `parts`, and so hold all gaps."""
    points, ring = shapely.get_coordinates(_rings(land)[0], return_index=True)
    sides = np.flatnonzero(np.diff(ring) == 0)
    first = np.flatnonzero((np.diff(ring[sides], prepend=-1) > 0) | (sides % _STRETCH == 0))
    low = np.minimum.reduceat(np.minimum(points[sides], points[sides + 1]), first)
    high = np.maximum.reduceat(np.maximum(points[sides], points[sides + 1]), first)
    boxes = shapely.box(*(low - 2 * width).T, *(high + 2 * width).T)
    met = shapely.STRtree(boxes).query(parts, "intersects")[1]
    return shapely.union_all(boxes[np.bincount(met, minlength=len(boxes)) > 1])


def _closed(land: Geometry, width: float) -> Geometry:
    """The land with all water narrower than `width` filled, and its open coast drawn back a bit.

    Buffering a detailed coast is slow, so it is simplified first, by less than it is drawn back.
    """
    style: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0}
    coarse = shapely.simplify(land, 0.1 * width, preserve_topology=False)
    return shapely.buffer(shapely.buffer(coarse, 0.5 * width, **style), -0.65 * width, **style)


def _are_gaps(narrows: np.ndarray, land: Geometry, parts: np.ndarray, width: float) -> np.ndarray:
    """(N,): which of the stretches of narrow water are gaps between the `parts` of the land."""
    # A thin strip's length is half its perimeter, and its mean width its area over that.
    is_gap = (shapely.length(narrows) / 2) ** 2 >= _LONG * shapely.area(narrows)
    rings, is_hole, _ = _rings(land)
    holes = shapely.polygons(rings[is_hole])
    narrow, hole = shapely.STRtree(holes).query(shapely.point_on_surface(narrows), "within")
    is_gap[narrow[shapely.area(narrows[narrow]) > 0.99 * shapely.area(holes[hole])]] = True
    beside = shapely.STRtree(parts).query(narrows[is_gap], "dwithin", distance=width / 100)[0]
    is_gap[is_gap] = np.bincount(beside, minlength=is_gap.sum()) > 1
    return is_gap


def _without_holes(land: Geometry, width: float) -> Geometry:
    """The land with the holes filled that are on average narrower than `width`."""
    rings, is_hole, part = _rings(land)
    keep = ~is_hole | (2 * shapely.area(shapely.polygons(rings)) / shapely.length(rings) > width)
    if keep.all():
        return land
    return shapely.union_all(shapely.polygons(rings[keep], indices=part[keep]))


def _rings(land: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rings, which of them are holes, and the part that each belongs to."""
    rings, part = shapely.get_rings(shapely.get_parts(land), return_index=True)
    return rings, np.diff(part, prepend=-1) == 0, part
