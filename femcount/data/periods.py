"""The period (start, stop] that each row's label stands for, whatever else the row says."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.clock import read_clock_time, time_columns
from femcount.data.period_names import named_periods
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.screening import Screen
from femcount.words import counted, tidy

_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
# Steps that differ by less than this share are equal: decimal years are rounded, as in 2001.083.
_ROUNDED = 0.06
_ENDING = re.compile(r"(?<![a-z])(week|wk|month|period|year)?end(ing|ed|s)?(date|day)?(?![a-z])")


@dataclass(frozen=True, eq=False)
class Periods:
    """(R, 2) the rows' periods on the axis of `frame`, and (R,) their labels.

    Periods that follow each other meet exactly. A row that was screened out may have NaN.
    """

    frame: Frame
    spells: np.ndarray
    labels: pd.Index


def read_periods(screen: Screen, time: Any) -> Periods:
    """The periods that `time` labels, in one column or two. Their length is noted."""
    table = screen.table
    columns = time_columns(table, time)
    name = columns[0].name if len(columns) == 1 else None
    if (named := named_periods(table, *columns)) is not None:
        screen.reject(
            np.asarray(pd.isna(named.first)),
            "a period that is missing, unreadable or not in the calendar",
            *columns,
            hint=f" Each should be {named.length}.",
        )
        frame = timeline.time_frame(named.first, name)
        ends, labels, length = (named.first, named.after), pd.Index(named.labels), named.length
    else:
        column = read_clock_time(screen, columns)
        times = table.times(column)
        frame = timeline.time_frame(times, name)
        timeline.column_on_axis(screen, column, times, frame)
        if isinstance(times, pd.DatetimeIndex):
            labels = times.tz_localize(None)
            ends, length = _dated(screen, times, column)
        else:
            times = np.where(np.isfinite(times), times, np.nan)
            labels = pd.Index(times.astype(np.int64) if _are_whole(times) else times)
            ends, length = _numbered(screen, times, column)
    spells = np.column_stack([frame.to_plane(end)[:, 0] for end in ends])
    source = " and ".join(repr(column.name) for column in columns)
    screen.report.note(f"Each period in {source} is {length}.")
    _note_gaps(screen, spells, labels)
    return Periods(frame, spells, labels)


def _numbered(screen: Screen, numbers: np.ndarray, column: pd.Series) -> tuple[Any, str]:
    """A number is the middle of its period, so that a curve at 1985 is the rate of that year."""
    numbers = timeline.merge_close(numbers, timeline.round_off(numbers))
    after, step = _following(screen, numbers, column)
    return (numbers - step / 2, after - step / 2), f"{step:.6g} long, and centred on its number"


def _dated(screen: Screen, dates: pd.DatetimeIndex, column: pd.Series) -> tuple[Any, str]:
    """A date is its period's first day, unless the dates or their name say that it is the last."""
    local = dates.tz_localize(None)
    known = local.dropna().unique()
    if len(known) < 2:
        raise InputError(
            f"The one date in column {column.name!r} of {screen.table.source} does not show how "
            "long a period is. Name the columns start= and stop= instead."
        )
    are_days = bool((known == known.normalize()).all())
    is_last = are_days and bool(
        known.is_month_end.all() or _ENDING.search(tidy(column.name).casefold())
    )
    if is_last:
        local, known = local + pd.Timedelta(days=1), known + pd.Timedelta(days=1)
    # Backwards in time, a last day's period is found just as a first day's is.
    sign = -1 if is_last else 1
    if are_days and known.day.nunique() == 1:
        months = (local.year * 12 + local.month).to_numpy(dtype=float)
        other, step = _following(screen, sign * months, column)
        ahead = pd.Series(np.nan_to_num(sign * other - months).round())
        far = local.to_series(index=ahead.index)
        for size, rows in ahead.groupby(ahead).groups.items():
            far[rows] += pd.DateOffset(months=int(size))
        length = _count(step / 12, "year") if step % 12 == 0 else _count(step, "month")
    else:
        # Days follow the wall clock through a change to summer time; hours don't.
        axis = local if are_days else dates
        origin = axis.min()
        seconds = np.round((axis - origin).total_seconds().to_numpy(), 3)
        other, step = _following(screen, sign * seconds, column)
        local, far = axis, origin + pd.to_timedelta(sign * other, unit="s")
        unit = next((unit for unit, size in _SECONDS.items() if step % size == 0), "second")
        length = _count(step / _SECONDS[unit], unit)
    ends = (local, pd.DatetimeIndex(far))[::sign]
    return ends, f"{length}, {'ending' if is_last else 'beginning'} on its date"


def _following(screen: Screen, values: np.ndarray, column: pd.Series) -> tuple[np.ndarray, float]:
    """(R,) the label that would come after each, and the usual step between labels."""
    distinct = np.unique(values[~np.isnan(values)])
    gaps = np.diff(distinct)
    if not gaps.size:
        return values + 1, 1.0
    step = float(np.gcd.reduce(gaps.astype(np.int64)) if _are_whole(gaps) else gaps.min())
    steps = gaps / step
    on_grid = (np.abs(steps - np.round(steps)) < _ROUNDED).all()
    usual = float(np.sort(gaps)[len(gaps) // 2])
    where = f"The labels in column {column.name!r} of {screen.table.source}"
    remedy = "name the columns start= and stop=, or stop= and subject= for visits"
    if on_grid and np.mean(steps < 1.5) >= 0.5:
        step = float(np.median(gaps[steps < 1.5]))
    elif np.mean(np.abs(gaps / usual - 1) <= 0.25) >= 0.75:
        # Thirds of months, or weeks that begin anew on 1 January.
        step = usual
        screen.report.warn(
            f"{where} are unevenly spaced, so each period was taken to last until the next. If "
            f"that is wrong, {remedy}."
        )
    elif on_grid:
        screen.report.warn(
            f"{where} skip many periods, which are taken as unobserved. If nothing happened in "
            f"those, add rows with a count of 0. If a row covers them too, {remedy}."
        )
    else:
        raise InputError(f"{where} are too uneven to show how long a period is. Instead, {remedy}.")
    after = distinct + step
    after[:-1] = np.where(gaps < 1.5 * step, distinct[1:], after[:-1])
    return np.append(after, np.nan)[np.searchsorted(distinct, values)], step


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(((numbers % 1 == 0) & (np.abs(numbers) < 2**53)).all())


def _count(number: float, unit: str) -> str:
    return f"{number:.6g} {unit}{'s' * (number != 1)}"


def _note_gaps(screen: Screen, spells: np.ndarray, labels: pd.Index) -> None:
    """Say where periods have no rows, since a reader might take them for zeros."""
    rows = np.flatnonzero(screen.keep)
    rows = rows[np.unique(spells[rows, 0], return_index=True)[1]]
    before = rows[:-1][spells[rows[1:], 0] > spells[rows[:-1], 1]]
    if before.size:
        first = str(labels[before[0]]).removesuffix(" 00:00:00")
        screen.report.note(
            f"Unobserved, not zero: {counted(before.size, 'gap')} between the periods that have "
            f"rows, the first after {first}."
        )
