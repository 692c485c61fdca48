"""Labels that name a whole period: "2020-W05", "Jan 2020", "2020Q1", "1990-1994", "2019/20"."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.numbers import is_blank, is_number
from femcount.reading.table import Table, distinct_cells
from femcount.words import tidy

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
# What a label or a column's name calls each unit. Single letters count only inside labels.
_UNITS = {
    "week": r"w|wk|kw|cw|ew|.*week.*|.*woche|semaine|semana|settimana",
    "month": r"m|mo|mon|mth|.*month.*|.*monat|mois|mes|mese",
    "quarter": r"q|qtr|.*quarter.*|quartal|trimestre",
}
_PER_YEAR = {"quarter": 4, "month": 12, "week": 53}
_COMPACT = re.compile(r"^((?:19|20)\d\d)([0-4]\d|5[0-3])$")  # 202005
_SHORT_YEAR = re.compile(r"([A-Za-z]{3,})[- ](\d\d)")
_YEARS = range(1500, 2300)
# How many distinct cells are examined to learn whether a column holds such labels.
_SAMPLE = 50


@dataclass(frozen=True, eq=False)
class NamedPeriods:
    """(R,) where each row's period begins and where the next would, and its usual spelling.

    The ends are dates, or numbers for spans of years, and are missing where a label is unreadable.
    `length` completes "Each period is".
    """

    first: np.ndarray | pd.DatetimeIndex
    after: np.ndarray | pd.DatetimeIndex
    labels: np.ndarray
    length: str


def named_periods(table: Table, *columns: pd.Series) -> NamedPeriods | None:
    """The periods in one column, or in a year and its part; None for plain dates or numbers."""
    if isinstance(columns[0].dtype, pd.PeriodDtype) and len(columns) == 1:
        periods = pd.PeriodIndex(columns[0])
        length = f"one of pandas' periods {periods.freqstr!r}"
        labels = periods.astype(str).to_numpy()
        return NamedPeriods(periods.start_time, (periods + 1).start_time, labels, length)
    if any(column.dtype.kind in "Mm" for column in columns):
        return None
    codes, texts = _texts(columns)
    sample = [text for text in texts[:_SAMPLE] if text]
    if 2 * sum(_parts(text) is not None for text in sample) <= len(sample):
        return None
    parts = [_parts(text) or (np.nan, np.nan, "") for text in texts]
    year, part = (np.array([each[k] for each in parts], dtype=float) for k in (0, 1))
    units = {each[2] for each in parts} - {""}
    where = f"column {columns[-1].name!r} of {table.source}"
    if len(units) > 1:
        raise InputError(f"The labels in {where} mix {' and '.join(sorted(units))}. Use one kind.")
    known = ~np.isnan(year)
    is_season = len(columns) == 1 and known.sum() > 1 and (part == (year + 1) % 100)[known].all()
    if units == {"years"} or (is_season and not units):
        periods = _year_spans(year, part if units else year + 1, texts)
    else:
        name = tidy(columns[-1].name).casefold()
        unit = units.pop() if units else _unit(name, year[known], part[known], len(columns), where)
        periods = _weeks(year, part, name) if unit == "week" else _months(year, part, unit)
    first, after, labels = periods.first[codes], periods.after[codes], periods.labels[codes]
    return NamedPeriods(first, after, labels, periods.length)


def _texts(columns: tuple[pd.Series, ...]) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the distinct labels, with the cells of several columns joined."""
    codes, texts = np.zeros(len(columns[0]), dtype=np.int64), [""]
    for column in columns:
        own, cells = distinct_cells(column)
        words = ["", *("" if is_blank(cell) else tidy(cell).removesuffix(".0") for cell in cells)]
        codes, pairs = pd.factorize(codes * len(words) + own + 1)
        texts = [f"{texts[pair // len(words)]} {words[pair % len(words)]}" for pair in pairs]
    if len(columns) > 1:
        return codes, [text.strip().replace(" ", "/") for text in texts]
    return codes, _with_centuries([_COMPACT.sub(r"\1/\2", text.strip()) for text in texts])


def _with_centuries(texts: list[str]) -> list[str]:
    """Spreadsheets write January 2020 as "Jan-20". Were 20 a day, the month would seldom change."""
    matches = [_SHORT_YEAR.fullmatch(text) for text in texts]
    months = [match[1] for match in matches if match]
    if 2 * sum(month != following for month, following in pairwise(months)) < len(months):
        return texts
    return [
        f"{match[1]} {datetime.strptime(match[2], '%y').year}" if match else text
        for match, text in zip(matches, texts, strict=True)
    ]


def _parts(text: str) -> tuple[float, float, str] | None:
    """The year, the number of its part, and the part's unit if the label says."""
    if is_number(text):
        return None
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", text)]
    words = re.findall(r"[^\W\d_]+", text.casefold())
    years = [number for number in numbers if number in _YEARS]
    if len(years) == len(numbers) == 2 and words in ([], ["to"]):
        return years[0], years[1], "years"
    if len(years) != 1 or len(words) > 1:
        return None
    numbers.remove(years[0])
    if words and not numbers:
        month = [k for k, name in enumerate(_MONTHS, 1) if name.startswith(words[0])]
        return (years[0], month[0], "month") if month and len(words[0]) > 2 else None
    unit = _unit_called(words[0]) if words else ""
    if len(numbers) != 1 or numbers[0] > 99 or (words and not unit):
        return None
    return years[0], numbers[0], unit


def _unit_called(word: str) -> str:
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), "")


def _unit(name: str, year: np.ndarray, part: np.ndarray, columns: int, where: str) -> str:
    """What bare numbers within a year count: as the column is called, or as far as they run."""
    called = {_unit_called(word) for word in re.findall(r"[^\W\d_]{2,}", name)} - {""}
    if len(called) == 1:
        return called.pop()
    if columns == 1 and np.median(part) <= 12 and part.max() <= 13:
        return "month"  # 2020-05 is how ISO 8601 writes a month
    unit = {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(int(part.max()))
    if unit is None or (unit != "week" and year.min() == year.max()):
        raise InputError(
            f"It is not clear whether {where} counts weeks, months or quarters. Put one of those "
            "words in its name, or give each period's first date."
        )
    return unit


def _months(year: np.ndarray, part: np.ndarray, unit: str) -> NamedPeriods:
    size = 12 // _PER_YEAR[unit]
    month = np.where((part >= 1) & (part <= _PER_YEAR[unit]), (part - 1) * size, np.nan)
    first = _dates((year - 1970) * 12 + month, "M")
    spelling = "{:.0f}-{:02.0f}" if unit == "month" else "{:.0f}-Q{:.0f}"
    labels = np.array(list(map(spelling.format, year, part)), dtype=object)
    return NamedPeriods(first, first + pd.DateOffset(months=size), labels, f"a {unit}")


def _weeks(year: np.ndarray, week: np.ndarray, name: str) -> NamedPeriods:
    """ISO weeks, or the CDC's if the column's name or the years with a week 53 say so."""

    def first_days(weekday: int) -> np.ndarray:
        # Under both rules week 1 holds 4 January. Day 0, 1 January 1970, was a Thursday.
        fourth = [_days_to(each) + 3 for each in (year, year + 1)]
        this, following = (day - (day + 3 - weekday) % 7 for day in fourth)
        first = this + 7 * (week - 1)
        return np.where((week >= 1) & (first < following), first, np.nan)

    mondays, sundays = first_days(0), first_days(6)
    last = week == 53
    is_cdc = "mmwr" in name or (np.isnan(mondays[last]).any() and np.isfinite(sundays[last]).all())
    first = sundays if is_cdc else mondays
    length = "an MMWR week, Sunday to Saturday" if is_cdc else "an ISO week, Monday to Sunday"
    labels = np.array(list(map("{:.0f}-W{:02.0f}".format, year, week)), dtype=object)
    return NamedPeriods(_dates(first, "D"), _dates(first + 7, "D"), labels, length)


def _year_spans(first: np.ndarray, last: np.ndarray, texts: list[str]) -> NamedPeriods:
    """On an axis where the year k is (k - 1/2, k + 1/2], so that whole numbers are mid-years."""
    labels = np.array(texts, dtype=object)
    first = np.where(first <= last, first, np.nan)
    if np.isin(first, last[first < last]).any():
        return NamedPeriods(first, last, labels, "from the middle of one year to that of the other")
    return NamedPeriods(first - 0.5, last + 0.5, labels, "a span of whole years, both included")


def _days_to(year: np.ndarray) -> np.ndarray:
    """Days from 1970 to the start of each year."""
    return (_dates(year - 1970, "Y").to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def _dates(steps: np.ndarray, unit: str) -> pd.DatetimeIndex:
    """The dates that lie so many days, months or years after the start of 1970."""
    dates = np.nan_to_num(steps).astype(np.int64).astype(f"datetime64[{unit}]")
    return pd.DatetimeIndex(dates.astype("datetime64[us]")).where(~np.isnan(steps))
