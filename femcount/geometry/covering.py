"""Triangulate a polygon, or an outline round it, with about a given number of cells.

All work is done on an integer grid laid over the polygon's bounding box. A shifted or rescaled
polygon snaps to the same integers, and therefore gets the same mesh.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import shapely
from meshpy import triangle
from shapely import Geometry

from femcount.errors import InputError
from femcount.geometry.arrays import Floats, Ints, rounding_tolerance
from femcount.geometry.gaps import hairline_width, join_zones
from femcount.geometry.outline import (
    boundary_segments,
    outline,
    polygons_of,
    without_detail,
)
from femcount.linalg.threads import in_parallel, threads

_GRID = 2**20  # steps along the longer side of the bounding box
_CRACK = 1e-4 * _GRID  # narrower gaps are taken for flaws of the map
_MIN_ANGLE = 25  # degrees
_FEW_CORNERS = 64
_MAX_TO_MEAN = 1.55  # the mesher's bound on the area, over the mean area that it then yields


def cover_polygon(domain: Any, elements: int) -> tuple[Floats, Ints]:
    """Vertices (V, 2) and cells (E, 3) of a mesh that holds the whole (Multi)Polygon."""
    domain = _checked(_as_geometry(domain))
    bounds = shapely.bounds(domain).reshape(2, 2)
    origin, step = bounds[0], (bounds[1] - bounds[0]).max() / _GRID

    def snap(shape: Geometry) -> Geometry:
        return shapely.transform(shape, lambda points: np.rint((points - origin) / step))

    snapped = shapely.normalize(snap(domain))
    # The side of an equilateral cell; on a thin domain its length decides instead.
    size = max(np.sqrt(2.3 * snapped.area / elements), snapped.length / (4 * elements), _CRACK)

    plain = shapely.simplify(domain, rounding_tolerance(bounds) / 4, preserve_topology=False)
    if _has_clean_corners(plain, domain, snap(plain), size):
        mesh = _triangulate(shapely.normalize(snap(plain)), elements, _allowed(elements, False))
        if mesh is not None:
            return _unsnapped(mesh[0], plain, origin, step), mesh[1]

    for shape, keeps_gaps in _outlines(snapped, size, _allowed(elements, True)):
        if mesh := _triangulate(shape, elements, _allowed(elements, keeps_gaps)):
            break
    assert mesh is not None
    return origin + step * mesh[0], mesh[1]


def _allowed(elements: int, keeps_gaps: bool) -> float:
    """The most cells that a mesh may have, if so many `elements` were asked for."""
    return 1.5 * elements + 150 if keeps_gaps else 1.3 * elements + 12


def _outlines(land: Geometry, size: float, sides: float) -> Iterator[tuple[Geometry, bool]]:
    """Ever coarser ones, down to a square, for as long as they need too many cells.

    After one with far more than so many `sides`, two are made at a time.
    """

    def traced(land: Geometry, level: int) -> tuple[Geometry, bool]:
        if size * 1.4**level >= 2 * _GRID:
            return shapely.box(-1, -1, _GRID + 1, _GRID + 1), False
        return outline(land, size * 1.4**level, _CRACK * 3**level, sides)

    def following(land: Geometry, level: int) -> tuple[Geometry, tuple[Geometry, bool]]:
        land = without_detail(land, _CRACK * 3**level)
        return land, traced(land, level)

    level, is_far = 0, False
    while True:
        land = without_detail(land, _CRACK * 3**level)
        if is_far and threads() > 1:
            own = shapely.force_2d(land)  # a copy, since threads must not share a shape
            both: list[Any] = [partial(traced, land, level), partial(following, own, level + 1)]
            first, (land, found) = in_parallel(both)
            level += 1
            yield first
        else:
            found = traced(land, level)
        yield found
        level, is_far = level + 1, shapely.get_num_coordinates(found[0]) > 2 * sides


def _as_geometry(domain: Any) -> Any:
    """The union of a GeoDataFrame, `{id: geometry}` or a list; any other as it is."""
    parts = domain.values() if isinstance(domain, Mapping) else getattr(domain, "geometry", domain)
    if isinstance(parts, Iterable) and all(isinstance(part, Geometry) for part in parts):
        zones = np.array([_checked(part) for part in parts], object)
        if not zones.size:
            return shapely.Polygon()
        return join_zones(zones, hairline_width(zones, getattr(domain, "crs", None)))[0]
    return domain


def _checked(domain: Any) -> Geometry:
    if not isinstance(domain, shapely.Polygon | shapely.MultiPolygon | shapely.GeometryCollection):
        raise InputError(
            "A domain is an interval (a, b), a shapely Polygon or MultiPolygon, or a GeoDataFrame, "
            f"dict or list of those; got {type(domain).__name__}."
        )
    if not np.isfinite(shapely.get_coordinates(domain)).all():
        raise InputError("The domain has coordinates that are not finite; remove them.")
    if not domain.is_valid:
        domain = shapely.make_valid(domain, method="structure", keep_collapsed=False)
    if domain.area == 0:
        raise InputError("The domain has no area; give a polygon that encloses something.")
    return shapely.multipolygons(polygons_of(shapely.force_2d(domain)))


def _has_clean_corners(plain: Geometry, domain: Geometry, snapped: Geometry, size: float) -> bool:
    """Whether the polygon, rid of collinear vertices, can go to the mesher as it is."""
    if not 0 < shapely.get_num_coordinates(plain) <= _FEW_CORNERS:
        return False
    start, stop, _ = boundary_segments(np.array([snapped]))
    holes = shapely.polygons(shapely.get_rings(polygons_of(snapped)))
    return bool(
        len(polygons_of(plain)) == len(polygons_of(domain))
        and snapped.is_valid
        and snapped.boundary.is_simple
        and shapely.minimum_clearance(snapped) >= _CRACK
        and np.hypot(*(stop - start).T).min() >= _CRACK
        and (shapely.area(holes) >= shapely.length(holes) * size / 200).all()
    )


def _triangulate(shape: Geometry, elements: int, allowed: float) -> tuple[Floats, Ints] | None:
    """The mesh nearest to `elements` cells, or None if the boundary forces more than `allowed`."""
    start, stop, _ = boundary_segments(np.array([shape]))
    if len(start) > 2 * allowed:
        return None
    points, index = np.unique(np.concatenate([start, stop]), axis=0, return_inverse=True)
    problem = triangle.MeshInfo()
    problem.set_points(points.tolist())
    problem.set_facets(index.reshape(2, -1).T.tolist())
    parts = polygons_of(shape)
    if shapely.get_num_interior_rings(parts).any():
        filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts)))
        seeds = shapely.point_on_surface(polygons_of(shapely.difference(filled, shape)))
        problem.set_holes(shapely.get_coordinates(seeds).tolist())

    nominal = area = _MAX_TO_MEAN * shape.area / elements
    attempts = []
    for _ in range(4):
        # The switches are spelled out because meshpy's `build` has no bound S on the number of
        # added points, and it is that bound which makes the mesher stop on any input.
        switches = f"pzjQq{_MIN_ANGLE}a{int(area) + 1}S{int(4 * allowed) + 100}"
        result = triangle.MeshInfo()
        triangle.internals.triangulate(switches, problem, result, triangle.MeshInfo(), None)
        attempts.append(result)
        ratio = len(result.elements) / elements
        if abs(ratio - 1) < 0.1 or area >= 2.5 * nominal:
            break
        area = min(area * ratio**1.3, 2.5 * nominal)
    fitting = [result for result in attempts if len(result.elements) <= allowed]
    if not fitting:
        return None
    best = min(fitting, key=lambda result: abs(len(result.elements) - elements))
    return _to_array(best.points, float), _to_array(best.elements, np.int64)


def _to_array(rows: Any, dtype: type) -> np.ndarray:
    return np.array([rows[i] for i in range(len(rows))], dtype=dtype)


def _unsnapped(vertices: Floats, polygon: Geometry, origin: Floats, step: float) -> Floats:
    """Vertices in the polygon's coordinates; those on the snapped boundary go to the true one."""
    start, stop, _ = boundary_segments(np.array([polygon]))
    placed = origin + step * vertices
    for a, b in zip(start, stop, strict=True):
        grid_a, grid_b = np.rint((np.array([a, b]) - origin) / step)
        side, relative = grid_b - grid_a, vertices - grid_a
        along = relative @ side / (side @ side)
        across = relative @ np.array([-side[1], side[0]]) / np.hypot(*side)
        # Each corner is placed by the side that starts there, and so exactly.
        on_side = (np.abs(across) < 1e-4) & (along >= 0) & (along < 1 - 1e-9)
        placed[on_side] = a + along[on_side, None] * (b - a)
    return placed
