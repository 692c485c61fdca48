"""Times given as a date in one column and a time of day in another."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.screening import Screen
from femcount.reading.table import Table, distinct_cells
from femcount.words import tidy

_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)? ?"
    r"(?:(?P<half>[ap])\.?m\.?)?"
)


def time_columns(table: Table, time: Any) -> list[pd.Series]:
    """The one column that `time` gives, by name or as an array, or the two that it names."""
    if not isinstance(time, tuple | list):
        return [table.column(time, "time")]
    if len(time) == len(table) and all(table.find(name) is None for name in time[:2]):
        return [table.column(time, "time")]
    if len(time) not in (1, 2):
        raise InputError(
            f"time= has {len(time):,} entries. Name one column, or two such as ('year', 'week') "
            "or ('date', 'time')."
        )
    return [table.column(name, "time") for name in time]


def read_clock_time(screen: Screen, columns: list[pd.Series]) -> pd.Series:
    """One column as it is, or the instants that a date and a time of day make together."""
    if len(columns) == 1:
        return columns[0]
    table, (day, clock) = screen.table, columns
    dates = table.times(day)
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(
            f"Column {day.name!r} of {table.source} holds no dates. Two columns in time= are a "
            "date and then a time of day or, for counts, a year and its week, month or quarter."
        )
    hours = _hours(screen, clock)
    hours = np.where((hours >= 0) & (hours <= 24), hours, np.nan)
    screen.reject(
        np.isnan(hours) | dates.isna(), "a missing or unreadable date or time of day", day, clock
    )
    local = dates.tz_localize(None).normalize() + pd.to_timedelta(hours, unit="h").round("us")
    if dates.tz is not None:
        summer = np.ones(len(local), dtype=bool)
        local = local.tz_localize(dates.tz, ambiguous=summer, nonexistent="shift_forward")
    return pd.Series(local, day.index, name=day.name)


def _hours(screen: Screen, column: pd.Series) -> np.ndarray:
    """(R,) hours since midnight, NaN where a cell is no time of day."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(hours=1)).to_numpy(dtype=float)
    codes, cells = distinct_cells(column)
    numbers = screen.table.numbers(column)
    hours = np.array([*map(_on_the_clock, cells), np.nan])[codes]
    if (np.isfinite(hours) & np.isnan(numbers)).any() or np.isnan(numbers).all():
        return hours
    if 0 < np.nanmax(numbers) < 1:
        reading, hours = "fractions of a day", numbers * 24
    elif np.nanmedian(numbers) <= 24:
        reading, hours = "hours", numbers
    else:
        reading = "hours and minutes, as in 1430"
        hours = np.where(numbers % 100 < 60, numbers // 100 + numbers % 100 / 60, np.nan)
    screen.report.note(f"The numbers in column {column.name!r} were read as {reading}.")
    return hours


def _on_the_clock(cell: object) -> float:
    if isinstance(cell, dt.timedelta):
        return cell / dt.timedelta(hours=1)
    if isinstance(cell, dt.datetime):
        cell = cell.time()  # spreadsheets put a bare time on a day in 1899
    if (match := _CLOCK.fullmatch(tidy(cell).casefold())) is None:
        return np.nan
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute >= 60 or second >= 61 or (match["half"] and hour > 12):
        return np.nan
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return hour + minute / 60 + second / 3600
