"""Dates and timestamps in their usual spellings, with day and month never guessed."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.numbers import AmbiguousError
from femcount.reading.zones import split_zone, with_standard_zone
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
_TIME = r"\d+:\d+(:[\d.]+)?"
_FIRST_POSIX_YEAR = 1969  # most programs read two digits as a year from this one on


def is_date(cell: object) -> bool:
    """Whether the cell is a date, or text laid out like one."""
    if isinstance(cell, dt.date | np.datetime64 | pd.Period):
        return True
    if not isinstance(cell, str):
        return False
    text = _spaced(cell)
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
    zones = list({stamp.tzinfo for stamp in stamps if stamp is not pd.NaT} - {None})
    if not zones:
        return pd.DatetimeIndex(pd.to_datetime(stamps))
    zone = zones[0] if len(zones) == 1 else dt.UTC
    stamps = [_in_zone(stamp, zone) if stamp.tzinfo is None else stamp for stamp in stamps]
    return with_standard_zone(pd.DatetimeIndex(pd.to_datetime(stamps, utc=True)).tz_convert(zone))


def doubt_about_years(cells: np.ndarray, dates: pd.DatetimeIndex) -> str | None:
    """A warning if years of two digits, among cells read as these dates, may be misread."""
    short = np.array([isinstance(cell, str) and not re.search(r"\d{4}", cell) for cell in cells])
    short = short.astype(bool) & dates.notna()
    if not short.any():
        return None
    known, remedy = dates[short], "If that is wrong, write the years in full."
    earliest = f"{cells[short][known.argmin()]!r} was read as {known.min():%Y-%m-%d}."
    # Read backwards, 24-01-05 to 24-12-28 are the 24th of the month in many years.
    days, years = set(known.day), set(known.year % 100)
    if 3 * len(days) < len(years) and max(years) <= 31 and not days & {1, 28, 29, 30, 31}:
        return f"the year was taken to come last, so {earliest} {remedy}"
    if known.min().year < _FIRST_POSIX_YEAR:
        return f"years of two digits were taken to be past, so {earliest} {remedy}"
    return None


def spelt_year_first(cells: list[str], dayfirst: bool | None) -> list[str] | None:
    """Dates such as "31/01/2024" as "2024-01-31"; None unless every cell is a date like that.

    They then sort in order, and mean the same away from the table that settled `dayfirst`.
    """
    if not cells or not all(_YEAR_LAST.fullmatch(cell) for cell in cells):
        return None
    try:
        return [_year_first(cell, dayfirst) for cell in cells]
    except (AmbiguousError, ValueError):
        return None


def comparable(sides: list[Any], *, is_ordering: bool) -> list[Any]:
    """The sides of a comparison as instants, if they are dates or text that spells dates.

    Labels such as "Jan 2024" can be tested for equality as they are, if they must.
    """
    arrays = [np.asarray(side) for side in sides]
    is_text = all(array.dtype.kind in "OU" for array in arrays)
    if not is_text and all(array.dtype.kind != "M" for array in arrays):
        return sides
    factors = [pd.factorize(array.ravel()) for array in arrays]
    dated = [len(cells) > 0 and all(map(is_date, cells)) for _, cells in factors]
    if is_text and not (all(dated) or (is_ordering and any(dated))):
        return sides
    try:
        return [
            _instants(cells)[codes].reshape(array.shape)
            for (codes, cells), array in zip(factors, arrays, strict=True)
        ]
    except AmbiguousError as error:
        if is_text and not is_ordering:
            return sides
        raise InputError("{!r} could be {}. {}".format(*error.args)) from None


def _instants(cells: np.ndarray) -> np.ndarray:
    """The cells' local times, and a last NaT for the code -1."""
    if cells.dtype.kind == "M":
        return np.append(cells, np.datetime64("NaT")).astype("datetime64[us]")
    cells = np.array([f"{c}-01-01" if re.fullmatch(r"\d{4}", str(c)) else c for c in cells], object)
    dates = parse_dates(cells, dayfirst_evidence(cells))
    if dates.hasnans:
        raise InputError(
            f"{str(cells[dates.isna()][0])!r} is compared with a date, but is not one. "
            "Write dates as 2024-01-31, and leave unknown ones empty."
        )
    return _instants(dates.tz_localize(None).to_numpy())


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


def _spaced(cell: str) -> str:
    """Tidy text, with a space for the colon that SAS puts before the time: 31JAN24:14:30."""
    return re.sub(r"^(\d\d[A-Za-z]{3}\d+):", r"\1 ", tidy(cell))


def _names_its_month(text: str) -> bool:
    """A month's name needs a year beside it, or the parser would supply the current one."""
    date = re.sub(_TIME + r"( ?[A-Z]* ?[-+][\d:]+)?", "", text)
    has_year = re.search(r"\d{4}", date) or len(re.findall(r"\d+", date)) == 2
    return bool(_MONTH_NAME.search(text) and has_year)


def _parse_date(cell: object, dayfirst: bool | None) -> pd.Timestamp:
    if not is_date(cell):
        return pd.NaT
    if isinstance(cell, pd.Period):
        return cell.to_timestamp()
    try:
        if not isinstance(cell, str):
            return pd.Timestamp(cell)
        text, zone = split_zone(_spaced(cell))
        stamp = pd.Timestamp(_year_first(text, dayfirst))
        return stamp if zone is None else _in_zone(stamp, zone)
    except (ValueError, OverflowError):
        return pd.NaT


def _in_zone(stamp: pd.Timestamp, zone: dt.tzinfo | None) -> pd.Timestamp:
    return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _full_year(digits: str) -> str:
    """Data are of the past, so two digits are the latest such year up to the next one."""
    latest = dt.date.today().year + 1
    return str(latest - (latest - int(digits)) % 100) if len(digits) == 2 else digits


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
        year = _full_year(year)
    elif _MONTH_NAME.search(text) and not re.search(r"\d{4}", text):
        # The year is the last number that is no part of the time of day.
        numbers = list(re.finditer(r"(?<![\d:])(?<!\d\.)\d\d(?![\d:])", text))
        if not numbers:
            raise ValueError("there is no year")
        return text[: numbers[-1].start()] + _full_year(numbers[-1][0]) + text[numbers[-1].end() :]
    else:
        return text
    return f"{dt.date(int(year), int(month), int(day)).isoformat()} {time.lstrip('T, ')}".strip()
