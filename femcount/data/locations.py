"""Find the coordinates in a table, and check them against their domain."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data import timeline
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading import polygons
from femcount.reading.maps import declared_crs, is_planar, place_map, read_map
from femcount.reading.screening import Screen
from femcount.reading.table import Table
from femcount.words import listing

USUAL_NAMES: dict[int, list[tuple[str, ...]]] = {
    1: [("time",), ("date",), ("t",), ("day",), ("timestamp",), ("datetime",)],
    2: [
        ("x", "y"),
        ("longitude", "latitude"),
        ("lon", "lat"),
        ("long", "lat"),
        ("lng", "lat"),
        ("easting", "northing"),
    ],
}
_NORTH, _EAST = re.compile("lat|north|breite"), re.compile("lon|lng|east|länge|laenge")
# How far outside, as a share of the domain's size, an event still counts as on the boundary.
# Projected borders are chords of the true curves, which needs more room than rounding does.
_ROUNDING, _CHORDS = 1e-9, 1e-5


def coordinate_columns(
    table: Table, coords: Any, dimension: int, preferred: Sequence[str] = ()
) -> list[pd.Series]:
    """The columns that `coords` names, or else the only ones that could be meant."""
    if coords is not None:
        names = list(coords) if isinstance(coords, tuple | list) else [coords]
        if len(names) != dimension:
            raise InputError(
                f"coords={coords!r} does not suit the domain. Name one column of times with "
                "domain=(start, stop), or two columns (x, y) with a map."
            )
        is_bare = list(table.cells.columns) == list(range(dimension)) and not table.from_file
        if is_bare and tuple(map(str, names)) in USUAL_NAMES[dimension]:
            names = list(range(dimension))
        return [table.column(name, "coords") for name in names]
    if len(preferred) == dimension and None not in map(table.find, preferred):
        return [table.column(name) for name in preferred]
    usual = [names for names in USUAL_NAMES[dimension] if None not in map(table.find, names)]
    if len(usual) == 1:
        return [table.column(name) for name in usual[0]]
    if table.cells.shape[1] == dimension:
        return [column for _, column in table.cells.items()]
    if isinstance(table.cells.columns, pd.RangeIndex):
        raise InputError(
            f"The points have shape {table.cells.shape}. "
            f"Give one point a row, in shape (N, {dimension})."
        )
    wanted = "the time" if dimension == 1 else "x and y"
    raise InputError(
        f"It is not clear which columns of {table.source} hold {wanted}: it has "
        f"{listing(table.cells.columns, 20)}. Name them with coords=, or leave out the others."
    )


def names_north_first(names: Sequence[Any], *, chosen: bool) -> bool:
    """Whether two columns are called latitude and longitude, or the like, in that order.

    A user who has `chosen` the order y, x may mean to turn the map.
    """
    if len(names) != 2:
        return False
    first, second = (str(name).casefold() for name in names)
    if _NORTH.search(first) and _EAST.search(second) and not _EAST.search(first):
        return True
    return not chosen and first != second and first.replace("y", "x", 1) == second


def _suits_swapped(xy: np.ndarray, frame: Frame, domain: shapely.Geometry) -> bool:
    """The domain may have been given latitude first too, as the points then show."""
    given, swapped = (
        polygons.covers(domain, frame.to_plane(each)).sum() for each in (xy, xy[:, ::-1])
    )
    return bool(swapped >= given)


def point_coordinates(table: Table) -> np.ndarray:
    """(R, 2) coordinates of a table's point geometries, NaN where a row has none."""
    assert table.shapes is not None
    xy, row = shapely.get_coordinates(table.shapes, return_index=True)
    if (several := np.bincount(row, minlength=len(table)) > 1).any():
        raise InputError(
            f"In {table.source}, some geometries are not single points: "
            f"{table.point_to(several)}. Give one point a row; counts in polygons are PanelCounts."
        )
    result = np.full((len(table), 2), np.nan)
    result[row] = xy
    return result


def read_instants(
    screen: Screen, column: pd.Series, domain: Any, noun: str, inclusive: bool | None = None
) -> tuple[Frame, Any, np.ndarray]:
    """The frame, the period if one is given, and (N, 1) times. `noun` is what a row holds."""
    table = screen.table
    times = table.times(column)
    frame = timeline.time_frame(times, column.name)
    values = timeline.column_on_axis(screen, column, times, frame)
    # Among many events some truly lie close together, so only the last digits count as round-off.
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    values = timeline.merge_close(values, 4 * float(np.spacing(largest)))
    if domain is None:
        return frame, None, values[:, None].copy()
    reading = replace(table.reading, dayfirst=table.dayfirst) if frame.is_dates else table.reading
    first, last = timeline.read_span(domain, frame, reading, inclusive)
    slack = timeline.round_off(np.array([first, last]))

    def inside(times: np.ndarray) -> np.ndarray:
        return (first - slack <= times) & (times <= last + slack)

    outside = ~inside(values)
    hint = "" if frame.is_dates else explain_scale(values[outside], outside.mean(), inside)
    screen.reject(
        outside,
        f"{noun} outside the domain {domain}",
        column,
        hint=hint,
        remedy="Correct the times or widen the domain",
        option="outside",
    )
    return frame, (first, last), np.clip(values, first, last)[:, None]


def read_places(
    screen: Screen,
    coords: Any,
    domain: Any,
    crs: Any,
    coords_crs: Any,
    noun: str,
    *,
    per_area: bool = True,
) -> tuple[Frame, Any, np.ndarray]:
    """The frame, the domain and (N, 2) locations in its plane. `noun` is what a row holds."""
    table, report = screen.table, screen.report
    atlas = read_map(domain, table.reading, "the domain")
    report.note(*atlas.notes)
    columns, own_crs = [], None
    if table.shapes is not None and coords is None:
        xy = point_coordinates(table)
        if coords_crs is None and not is_planar(crs):
            own_crs = declared_crs(table, report)
    else:
        columns = coordinate_columns(table, coords, 2)
        xy = np.column_stack([table.numbers(column) for column in columns])
    screen.reject(~np.isfinite(xy).all(axis=1), "missing or unreadable coordinates", *columns)
    frame, shapes = place_map(atlas, crs, coords_crs, report, fallback=own_crs, per_area=per_area)
    extent = polygons.outline(shapes, frame, report)
    if names_north_first([column.name for column in columns], chosen=coords is not None):
        first, second = (repr(column.name) for column in columns)
        if _suits_swapped(xy[screen.keep], frame, extent):
            xy, columns = xy[:, ::-1].copy(), columns[::-1]
            report.note(f"As their names say, {second} was taken as x and {first} as y.")
        else:
            report.warn(
                f"{first} was taken as x and {second} as y, against their names, because the "
                "domain has its axes in that order. Put x or longitude first in both."
            )
    names = tuple(column.name for column in columns if isinstance(column.name, str))
    points = confine(screen, xy, own_crs, frame, extent, noun)
    return replace(frame, columns=names), extent, points


def confine(
    screen: Screen,
    xy: np.ndarray,
    crs: str | None,
    frame: Frame,
    domain: shapely.Geometry,
    noun: str,
) -> np.ndarray:
    """(R, 2) points in the plane, with those outside the domain screened out."""
    points = frame.to_plane(xy, crs)
    outside = ~polygons.covers(domain, points) & screen.keep
    if not outside.any():
        return points
    is_projected = {crs or frame.crs, frame.map_crs} != {frame.plane_crs}
    tolerance = (_CHORDS if is_projected else _ROUNDING) * polygons.diameter(domain)
    tolerance += 4 * np.spacing(np.abs(domain.bounds).max())
    low, high = np.reshape(domain.bounds, (2, 2))
    rows = np.flatnonzero(outside)
    rows = rows[
        ((points[rows] >= low - tolerance) & (points[rows] <= high + tolerance)).all(axis=1)
    ]
    rows = rows[shapely.dwithin(domain, shapely.points(points[rows]), tolerance)]
    if rows.size:
        lines = shapely.shortest_line(domain, shapely.points(points[rows]))
        points = points.copy()
        points[rows] = shapely.get_coordinates(lines)[::2]
        outside[rows] = False
    if outside.any():
        screen.reject(
            outside,
            f"{noun} outside the domain",
            pd.Series(xy[:, 0]),
            pd.Series(xy[:, 1]),
            hint=_explain_outside(xy[outside], outside.mean(), crs, frame, domain),
            remedy="Correct the coordinates or the domain",
            option="outside",
        )
    return points


def explain_scale(
    values: np.ndarray, share: float, inside: Callable[[np.ndarray], np.ndarray]
) -> str:
    """A sentence, led by a space, if a factor of 1,000 would bring the values inside."""
    if share > 0.5:
        for factor, verb in ((1000, "multiplied"), (0.001, "divided")):
            if inside(values[:1000] * factor).mean() > 0.9:
                return f" They would be inside if {verb} by 1,000: check the units."
    return ""


def _explain_outside(
    xy: np.ndarray, share: float, crs: str | None, frame: Frame, domain: shapely.Geometry
) -> str:
    def inside(points: np.ndarray, system: str | None = crs) -> np.ndarray:
        return polygons.covers(domain, frame.to_plane(points, system))

    sample = xy[:1000]
    if inside(sample[:, ::-1]).mean() > 0.9:
        return " They would be inside with the axes swapped: x or longitude comes first."
    if frame.crs is not None and not frame.is_geographic and crs is None:
        for points, order in ((sample, ""), (sample[:, ::-1], " and the axes swapped")):
            if inside(points, "EPSG:4326").mean() > 0.9:
                return f" They would be inside as degrees, with coords_crs='EPSG:4326'{order}."
    if hint := explain_scale(sample, share, inside):
        return hint
    if frame.is_geographic and np.abs(sample).min() > 360:
        return " The map is in degrees and they are not: name their system with coords_crs=."
    x0, y0, x1, y1 = frame.shapes_from_plane(domain).bounds
    return f" The domain lies within x {x0:.7g} to {x1:.7g} and y {y0:.7g} to {y1:.7g}."
