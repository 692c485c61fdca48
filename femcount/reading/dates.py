"""Dates and timestamps in their usual spellings, with day and month never guessed."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from femcount.reading.numbers import AmbiguousError
from femcount.words import tidy

_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})(?!\d)(.*)")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?!\d)(.*)")
_YEAR_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d{2})(?:-?([1-7]))?")
_COMPACT = re.compile(r"\d{8}T\d{4,6}Z?")
_MONTH_NAME = re.compile(
    r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", flags=re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def is_date(cell: object) -> bool:
    """Whether the cell is a date, or text laid out like one."""
    if isinstance(cell, dt.date | np.datetime64 | pd.Period):
        return True
    if not isinstance(cell, str):
        return False
    text = tidy(cell)
    layouts = (_YEAR_FIRST, _YEAR_LAST, _YEAR_MONTH, _ISO_WEEK, _COMPACT)
    return any(layout.fullmatch(text) for layout in layouts) or _names_its_month(text)


def dayfirst_evidence(cells: Iterable[object]) -> bool | None:
    """Whether the day comes first, as a number above 12 shows; None if there is none."""
    matches = (_YEAR_LAST.fullmatch(tidy(cell)) for cell in cells if isinstance(cell, str))
    pairs = [(int(match[1]), int(match[2])) for match in matches if match]
    days_first = sum(first > 12 >= second for first, second in pairs)
    days_second = sum(second > 12 >= first for first, second in pairs)
    if days_first and days_second:
        return None
    return bool(days_first) if days_first or days_second else None


def parse_dates(cells: np.ndarray, dayfirst: bool | None) -> pd.DatetimeIndex:
    """The instant of each cell, NaT where it is no date; in UTC if the cells' zones differ.

    With no `dayfirst`, a cell such as "01/02/2024" raises AmbiguousError.
    """
    if all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in cells):
        return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", errors="coerce"))
    stamps = [_parse_date(cell, dayfirst) for cell in cells]
    offsets = {stamp.utcoffset() for stamp in stamps if stamp is not pd.NaT}
    dates = pd.DatetimeIndex(pd.to_datetime(stamps, utc=bool(offsets - {None})))
    if len(offsets) == 1 and (offset := offsets.pop()) is not None:
        return dates.tz_convert(dt.timezone(offset))
    return dates


def compact_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates that numbers such as 20240131 spell, or None unless every one is such a date."""
    if not len(numbers) or ((numbers < 1700_01_01) | (numbers > 2200_12_31)).any():
        return None
    known = ~np.isnan(numbers)
    if not known.any() or (numbers[known] % 1).any():
        return None
    digits = np.where(known, numbers, 0).astype(np.int64).astype(str)
    dates = pd.DatetimeIndex(pd.to_datetime(digits, format="%Y%m%d", errors="coerce"))
    return dates if dates[known].notna().all() else None


def _names_its_month(text: str) -> bool:
    """A month's name needs a year beside it, or the parser would supply the current one."""
    date = re.sub(r"\d+:\d+(:[\d.]+)?", "", text)
    has_year = re.search(r"\d{4}", date) or len(re.findall(r"\d+", date)) == 2
    return bool(_MONTH_NAME.search(text) and has_year)


def _parse_date(cell: object, dayfirst: bool | None) -> pd.Timestamp:
    if not is_date(cell):
        return pd.NaT
    if isinstance(cell, pd.Period):
        return cell.to_timestamp()
    try:
        return pd.Timestamp(_year_first(tidy(cell), dayfirst) if isinstance(cell, str) else cell)
    except (ValueError, OverflowError):
        return pd.NaT


def _year_first(text: str, dayfirst: bool | None) -> str:
    """The date spelt so that the parser has no choice to make."""
    if match := _ISO_WEEK.fullmatch(text):
        return dt.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1)).isoformat()
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, time = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year, time = match.groups()
        if dayfirst is None and int(first) != int(second):
            raise AmbiguousError(
                text,
                "day/month or month/day, and the other dates don't settle it",
                "Give dayfirst=True or dayfirst=False, or write dates as 2024-01-31.",
            )
        day, month = (first, second) if dayfirst else (second, first)
        if len(year) == 2:
            year = str(dt.datetime.strptime(year, "%y").year)
    else:
        return text
    return f"{dt.date(int(year), int(month), int(day)).isoformat()} {time.lstrip('T, ')}".strip()
