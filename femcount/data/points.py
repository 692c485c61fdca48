"""The points and regions at which a user asks for predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data import locations, timeline
from femcount.data.spells import read_spells, share_following
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.dates import is_date
from femcount.reading.files import Reading, is_path
from femcount.reading.maps import declared_crs, read_map, shapes_in_frame
from femcount.reading.numbers import is_blank, is_number
from femcount.reading.reader import read_table
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table
from femcount.words import listing

_ENDS = ("start", "stop")


def read_points(points: Any, frame: Frame, *, coords: Any = None, **reading: Any) -> np.ndarray:
    """(N, d) in the plane, from a table, an array, a path or one point; NaN where one is empty."""
    if isinstance(points, np.ndarray) and points.dtype.kind in "iuf" and not frame.is_dates:
        return frame.to_plane(points)
    table = points if isinstance(points, Table) else point_table(points, frame, coords, **reading)
    if not len(table):
        return np.empty((0, frame.dimension))
    if table.shapes is not None and coords is None and frame.dimension == 2:
        crs = None if frame.crs is None else declared_crs(table, Report())
        return frame.to_plane(locations.point_coordinates(table), crs)
    columns = locations.coordinate_columns(table, coords, frame.dimension, frame.columns)
    names = [column.name for column in columns]
    follows_data = locations.names_north_first(frame.columns, chosen=False)
    if locations.names_north_first(names, chosen=coords is not None) and not follows_data:
        columns.reverse()
    if frame.dimension == 1:
        result = timeline.on_axis(table.times(columns[0]), frame, table.source)[:, None]
    else:
        result = np.column_stack([table.numbers(column) for column in columns])
    for column, values in zip(columns, result.T, strict=True):
        bad = np.isnan(values)
        bad[bad] = [not is_blank(cell) for cell in column[bad].fillna(np.nan)]
        Screen(table, Report()).reject(bad, "an unreadable coordinate", column, option=None)
    return result if frame.dimension == 1 else frame.to_plane(result)


def point_table(points: Any, frame: Frame, coords: Any = None, **reading: Any) -> Table:
    """The table behind `read_points`, for callers that also want its other columns."""
    if isinstance(points, str):
        is_one = is_number(points) or (is_date(points) and not points[-1].isalpha())
    else:
        is_one = pd.api.types.is_scalar(points) and not is_path(points)
    if is_one or (frame.dimension == 2 and timeline.is_interval(points)):
        points = [points]
    expected = [name for usual in locations.USUAL_NAMES[frame.dimension] for name in usual]
    expected += [*frame.columns, *(coords if isinstance(coords, tuple | list) else [coords])]
    options = Reading.from_keywords(reading, read_points)
    return read_table(points, options, expected=expected, name="the points", geometry="Point")


def read_regions(regions: Any, frame: Frame, **reading: Any) -> tuple[np.ndarray, pd.Index]:
    """(J, 2) intervals or (J,) polygons in the plane, one for each given, and their labels."""
    table = regions if isinstance(regions, Table) else region_table(regions, frame, **reading)
    screen = Screen(table, Report())
    if frame.dimension == 2:
        shapes = shapes_in_frame(table, frame, Report())
        screen.reject(shapely.is_empty(shapes), "no area", option=None)
        return shapes, _labels(table)
    ends = _ENDS
    if None in map(table.find, ends):
        if table.cells.shape[1] != 2:
            raise InputError(
                "Give intervals as pairs (start, stop), or as a table with those two columns; "
                f"found the columns {listing(table.cells.columns, 20)}."
            )
        ends = tuple(table.cells.columns)
    spells = read_spells(screen, *ends, frame)[1]
    whole = timeline.whole_days(spells, frame)
    if frame.is_dates and not np.isnan(whole).any() and share_following(spells, whole, None) == 1:
        screen.report.warn(
            f"In {table.source}, each starts the day after another stops. An interval ends as its "
            "stop date begins, so that day is left out. To count it, give the next day as the stop."
        )
    return spells, _labels(table)


def region_table(regions: Any, frame: Frame, **reading: Any) -> Table:
    """The table behind `read_regions`, for callers that also want its other columns."""
    options = Reading.from_keywords(reading, read_regions)
    if frame.dimension == 2:
        return read_map(regions, options, "the regions")
    pairs = timeline.interval_table(regions, options, "the intervals")
    return pairs or read_table(regions, options, expected=_ENDS, name="the intervals")


def _labels(table: Table) -> pd.Index:
    """The user's own index, or for a file its first column of distinct names."""
    if not table.from_file:
        return table.cells.index
    for label, column in table.cells.items():
        is_text = pd.api.types.is_string_dtype(column) and label not in ("start", "stop")
        if table.shapes is not None and is_text and column.is_unique:
            return pd.Index(column)
    return pd.RangeIndex(len(table))
