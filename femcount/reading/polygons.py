"""Make polygons valid, join them, and find the points that they contain."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import shapely

from femcount.errors import InputError
from femcount.geometry.frame import Frame, metres_per_unit
from femcount.geometry.gaps import hairline_width, join_zones
from femcount.reading.limits import LIMITS, check_limit
from femcount.reading.screening import Report

_POLYGON, _MULTIPOINT, _MULTIPOLYGON = 3, 4, 6
_ROUNDING = 1e-6  # gaps that add a smaller share of the area are not worth a note
_SNAPPING = (1e-12, 1e-9, 1e-6)
_GRID = 256
_CHUNK = 500_000


def repair(shapes: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    """(J,) valid (Multi)Polygons, empty where a shape has no area, and which were invalid.

    Every lobe of a ring that crosses itself is kept, and parts that overlap are joined.
    """
    result = _polygonal(shapes)
    invalid = ~shapely.is_valid(result)
    for position in np.flatnonzero(invalid):
        result[position] = _mend(result[position], source)
    return result, invalid


def dissolve(shapes: np.ndarray, codes: np.ndarray, size: int, frame: Frame) -> np.ndarray:
    """(size,) unions of the shapes that share a code, as in `outline`; -1 is no one's code."""
    result = np.full(size, shapely.Polygon())
    used = np.flatnonzero(codes >= 0)
    result[codes[used]] = shapes[used]
    order = used[np.argsort(codes[used], kind="stable")]
    ends = np.cumsum(np.bincount(codes[used], minlength=size))
    starts = np.append(0, ends[:-1])
    shared = np.flatnonzero(ends - starts > 1)
    width = hairline_width(shapes, frame.plane_crs) if shared.size else 0.0
    for code in shared:
        result[code] = join_zones(shapes[order[starts[code] : ends[code]]], width)[0]
    return result


def outline(shapes: np.ndarray, frame: Frame, report: Report | None = None) -> shapely.Geometry:
    """The union of valid polygons in the frame's plane, with the hairline gaps between them."""
    width = hairline_width(shapes, frame.plane_crs)
    union, gaps = join_zones(shapes, width)
    if report is not None and gaps > _ROUNDING * union.area:
        if frame.plane_crs is None:
            widest, remedy = f"{width:.2g}", " If they are real, give the map's unit with crs=."
        else:
            widest, remedy = f"{width * metres_per_unit(frame.plane_crs):.2g} m", ""
        report.note(
            f"Gaps narrower than {widest} between the map's polygons were taken as part of the "
            f"domain, and are {100 * gaps / union.area:.2g}% of it.{remedy}"
        )
    return union


def diameter(shape: shapely.Geometry) -> float:
    """The diagonal of the bounding box."""
    x0, y0, x1, y1 = shape.bounds
    return float(np.hypot(x1 - x0, y1 - y0))


def covers(domain: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    """(N,) whether each of (N, 2) points is in the domain or on its boundary."""
    shapely.prepare(domain)
    if len(points) < 4 * _GRID**2:
        return shapely.intersects_xy(domain, points[:, 0], points[:, 1])
    # Most of many points lie in grid cells wholly inside, and need no test of their own.
    low, high = np.reshape(domain.bounds, (2, 2))
    step = (high - low) / _GRID
    x, y = np.meshgrid(*(low + step * np.arange(-1, _GRID + 1)[:, None]).T, indexing="ij")
    interior = shapely.contains_properly(domain, shapely.box(x, y, x + step[0], y + step[1]))
    inside = np.empty(len(points), dtype=bool)
    for first in range(0, len(points), _CHUNK):
        chunk = points[first : first + _CHUNK]
        cell = np.clip(np.nan_to_num((chunk - low) / step + 1), 0, _GRID + 1).astype(np.intp)
        sure = interior[cell[:, 0], cell[:, 1]]
        sure[~sure] = shapely.intersects_xy(domain, *chunk[~sure].T)
        inside[first : first + _CHUNK] = sure
    return inside


def _mend(shape: shapely.Geometry, source: str) -> shapely.Geometry:
    """A valid version of one invalid (Multi)Polygon.

    GEOS can fail on vertices that differ only by rounding, so they are first merged on a grid,
    which is made coarser until the repair succeeds.
    """
    where = f"one outline of {source}"
    remedy = "Its vertices are probably out of order: sort them along the border."
    check_limit("self-crossings", _crossings(shape), where, remedy)
    if not diameter(shape):
        return shapely.Polygon()
    for share in _SNAPPING:
        grid = 2.0 ** np.floor(np.log2(share * diameter(shape)))
        snapped = shapely.transform(shape, lambda xy, grid=grid: np.round(xy / grid) * grid)
        with suppress(shapely.errors.GEOSException):
            mended = shapely.make_valid(snapped, method="structure", keep_collapsed=False)
            if (mended := _polygonal(np.array([mended]))[0]).is_valid:
                return mended
    raise InputError(f"It was not possible to repair {where}. Redraw or simplify it.")


def _polygonal(shapes: np.ndarray) -> np.ndarray:
    """Each shape's polygons alone, without the points and lines of a collection."""
    result = shapes.copy()
    for position in np.flatnonzero(
        ~np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON))
    ):
        parts = shapely.get_parts(shapes[position : position + 1])
        while (shapely.get_type_id(parts) >= _MULTIPOINT).any():
            parts = shapely.get_parts(parts)
        parts = parts[(shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)]
        result[position] = shapely.MultiPolygon(list(parts)) if len(parts) else shapely.Polygon()
    return result


def _crossings(shape: shapely.Geometry) -> float:
    """How often the rings cross, estimated from a sample of their edges.

    Repair takes time and memory in proportion, and scrambled vertices give about n²/8.
    """
    xy, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(shape)), return_index=True
    )
    if len(xy) ** 2 / 2 < LIMITS["self-crossings"]:
        return 0.0
    edges = shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)[ring[:-1] == ring[1:]])
    sample = edges[:: max(1, len(edges) // 50)]
    tree = shapely.STRtree(edges)
    found = tested = 0
    while tested < len(sample) and found <= LIMITS["self-crossings"]:
        found += len(tree.query(sample[tested], predicate="crosses"))
        tested += 1
    # A crossing or two in the sample says nothing about a long outline.
    return found * len(edges) / tested / 2 if found > 2 else 0.0
