"""The one reader of maps: any source becomes valid polygons in the plane."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.geometry.frame import Frame, parse_crs, reproject
from femcount.geometry.longitudes import join_antimeridian
from femcount.reading import features, polygons
from femcount.reading.files import Reading
from femcount.reading.limits import check_limit
from femcount.reading.reader import read_table
from femcount.reading.screening import Report
from femcount.reading.table import Table

_LONGITUDE_LATITUDE = "EPSG:4326"
_LARGEST_COORDINATE = 1e15
_AREA_DISTORTION = 0.1


def read_map(source: Any, reading: Reading | None = None, name: str = "the map") -> Table:
    """Read a path, a GeoDataFrame, geometries, `{id: geometry}`, WKT, or a box's four bounds."""
    if isinstance(source, str) and features.is_wkt(source):
        table = features.from_wkt_text(source, name)
    elif isinstance(source, Mapping) and str(source.get("type")) not in features.JSON_MAP_TYPES:
        ids = pd.Index(list(source), tupleize_cols=False)
        shapes = pd.Series([_as_shape(value) for value in source.values()], ids)
        table = read_table(shapes, reading, name=name)
    else:
        source = _from_numbers(source)
        if isinstance(source, list | tuple):
            source = [_as_shape(item) for item in source]
        table = read_table(source, reading, name=name, is_map=True)
    if table.shapes is None or not len(table):
        raise InputError(
            f"There are no polygons in {table.source}. Give GeoJSON, a shapefile, a GeoPackage, "
            "WKT, a GeoDataFrame, shapely polygons or a box (xmin, ymin, xmax, ymax). In time, a "
            "period is (start, stop), and intervals are a list of such pairs."
        )
    return table


def crs_name(crs: Any) -> str | None:
    """The text that names a system given in any form; None for none or "planar"."""
    if crs is None or is_planar(crs):
        return None
    return parse_crs(str(crs)).to_string()


def is_planar(crs: Any) -> bool:
    """Whether the user asked for coordinates to be taken as they are."""
    return isinstance(crs, str) and crs.strip().lower() == "planar"


def declared_crs(table: Table, report: Report) -> str | None:
    """The table's own system. GeoJSON without one is in degrees if its values allow that."""
    if table.crs != features.UNDECLARED:
        return table.crs
    if not _could_be_degrees(table.shapes):
        report.note(f"{table.source} declares no CRS and is not in degrees: taken as planar.")
        return None
    report.note(
        f"{table.source} declares no CRS and was taken as longitude/latitude; "
        "crs='planar' overrides that."
    )
    return _LONGITUDE_LATITUDE


def place_map(
    table: Table,
    crs: Any,
    coords_crs: Any,
    report: Report,
    fallback: str | None = None,
    *,
    per_area: bool = True,
) -> tuple[Frame, np.ndarray]:
    """The frame that a map sets, and its (R,) valid polygons in that frame's plane.

    The map's system is `crs`, else its own, else that of the points on it: `coords_crs` or
    `fallback`. A system that distorts areas matters only if the intensity is `per_area`.
    """
    points_crs = crs_name(coords_crs)
    if is_planar(crs) and points_crs:
        raise InputError("coords_crs= can't be converted to crs='planar'. Name the map's system.")
    system = crs_name(crs) if crs is not None else declared_crs(table, report)
    if crs is None and system is None and (system := points_crs or fallback):
        report.note(f"The system of the points, {system[:40]}, was assumed for {table.source}.")
    shapes = _valid_shapes(table, system, report)
    frame = Frame.for_map(shapes, system, points_crs)
    if per_area and system is not None and frame.plane_crs == system:
        _check_distortion(shapes, system, table.source, report)
    return frame, _project(shapes, system, frame, table)


def shapes_in_frame(table: Table, frame: Frame, report: Report) -> np.ndarray:
    """(R,) valid polygons of a further map, in an existing frame's plane."""
    system = None
    if frame.map_crs is not None:
        system = declared_crs(table, report) or frame.map_crs
    return _project(_valid_shapes(table, system, report), system, frame, table)


def _as_shape(item: Any) -> Any:
    """One region of several, given as a GeoJSON geometry, bounds or vertices."""
    if isinstance(item, Mapping) and item.get("type") in ("Polygon", "MultiPolygon"):
        shapes = features.from_geojson(item, "the map").shapes
        return None if shapes is None else shapes[0]
    return _from_numbers(item)


def _from_numbers(source: Any) -> Any:
    """Four bounds as a box and (K, 2) vertices as a polygon; anything else as it is."""
    if not isinstance(source, tuple | list | np.ndarray):
        return source
    try:
        numbers = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        return source
    if numbers.shape == (4,):
        if not (numbers[:2] < numbers[2:]).all():
            raise InputError(
                f"The box {source} is empty. Give it as (xmin, ymin, xmax, ymax); across the "
                "antimeridian, let xmax run past 180."
            )
        return shapely.box(*numbers)
    if numbers.shape[1:] == (2,) and len(numbers) > 2 and np.isfinite(numbers).all():
        return shapely.Polygon(numbers)
    return source


def _could_be_degrees(shapes: np.ndarray | None, *, declared: bool = False) -> bool:
    west, south, east, north = shapely.total_bounds(shapes)
    slack = 1e-6
    # A world map may span more, if the countries on its antimeridian are drawn whole.
    spans = np.diff(shapely.bounds(shapes)[:, ::2])
    widest = np.nanmax(spans, initial=0) if declared else east - west
    within = west >= -360 and east <= 360 + slack and widest <= 360 + slack
    return bool(within and south >= -90 - slack and north <= 90 + slack)


def _valid_shapes(table: Table, system: str | None, report: Report) -> np.ndarray:
    assert table.shapes is not None
    source = table.source
    check_limit("features", len(table), source)
    vertices = shapely.get_num_coordinates(table.shapes).sum()
    check_limit("vertices", vertices, source)
    xy, owner = shapely.get_coordinates(table.shapes, return_index=True)
    wild = np.isin(np.arange(len(table)), owner[~(np.abs(xy) < _LARGEST_COORDINATE).all(axis=1)])
    if wild.any():
        raise InputError(
            f"In {source}, some vertices are missing, infinite or beyond {_LARGEST_COORDINATE:g}: "
            f"{table.point_to(wild)}. Correct or remove them."
        )
    shapes = shapely.force_2d(table.shapes)
    if system is not None and len(xy) and parse_crs(system).is_geographic:
        if not _could_be_degrees(shapes, declared=True):
            bounds = ", ".join(f"{value:.7g}" for value in shapely.total_bounds(shapes))
            raise InputError(
                f"The bounds of {source}, ({bounds}), are not longitude/latitude as its CRS says. "
                "If the axes are swapped, put longitude first; else name the right system with "
                "crs=, or use crs='planar'."
            )
        shapes = _joined(shapes, table, report)
    shapes, invalid = polygons.repair(shapes, source)
    if shapely.is_empty(shapes).all():
        raise InputError(f"Nothing in {source} has an area. Give polygons, not points or lines.")
    if invalid.any():
        report.warn(
            f"Repaired outlines in {source} that cross or touch themselves, keeping every lobe: "
            f"{table.point_to(invalid)}."
        )
    return shapes


def _joined(shapes: np.ndarray, table: Table, report: Report) -> np.ndarray:
    """Shapes in degrees without jumps at the antimeridian, and a note if an outline had one."""
    joined = join_antimeridian(shapes)
    # Moving a whole part by 360° keeps its length, so only a jump within a ring shortens it.
    crossing = shapely.length(shapes) - shapely.length(joined) > 1
    if crossing.any():
        report.note(
            f"In {table.source}, edges that span over 180° of longitude were taken to cross the "
            f"antimeridian: {table.point_to(crossing)}. If they go the long way, add vertices."
        )
    return joined


def _project(shapes: np.ndarray, system: str | None, frame: Frame, table: Table) -> np.ndarray:
    if system in (None, frame.plane_crs):
        return shapes
    try:
        with np.errstate(invalid="ignore"):
            projected = frame.shapes_to_plane(shapes, system)
        reachable = np.isfinite(shapely.get_coordinates(projected)).all()
    except shapely.errors.GEOSException:
        reachable = False
    if not reachable:
        raise InputError(
            f"Part of {table.source} lies where its coordinate system is not defined. "
            "Check the system, or name the right one with crs=."
        )
    # Rounding in the projection can make borders that touched cross.
    return polygons.repair(projected, table.source)[0]


def _check_distortion(shapes: np.ndarray, system: str, source: str, report: Report) -> None:
    """Warn if areas on the map are far from those on the ground, as in Web Mercator."""
    import pyproj

    crs = parse_crs(system)
    if not crs.is_projected:
        return
    middle = shapely.total_bounds(shapes).reshape(2, 2).mean(axis=0, keepdims=True)
    longitude, latitude = reproject(middle, system, _LONGITUDE_LATITUDE)[0]
    scale = pyproj.Proj(crs).get_factors(longitude, latitude).areal_scale
    if np.isfinite(scale) and abs(scale - 1) > _AREA_DISTORTION:
        report.warn(
            f"Areas in {source} ({crs.name}) are {scale:.2f} times those on the ground, and an "
            "intensity per area is per map area. Convert to longitude/latitude for true areas."
        )


def with_index_column(table: Table) -> Table:
    """The map with its index as a last column, so that the index can hold the ids."""
    label = table.cells.index.name or "index"
    if table.find(label) is not None or (table.from_file and table.cells.shape[1]):
        return table
    cells = table.cells.copy(deep=False)
    cells[label] = table.cells.index.to_flat_index()
    return replace(table, cells=cells)
