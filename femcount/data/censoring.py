"""Counts that were suppressed, and are known only to lie in a range."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.numbers import is_blank
from femcount.reading.screening import Screen
from femcount.reading.table import distinct_cells
from femcount.words import counted, listing, tidy

_BELOW = re.compile(r"(?:<|less than|fewer than|under|below) ?(\d+)")
_UP_TO = re.compile(r"(?:<=|≤|=<) ?(\d+)|(\d+) or (?:less|fewer)")
_BETWEEN = re.compile(r"[\[(]?(\d+) ?(?:[-\u2010-\u2015~]|to|\.\.) ?(\d+)[\])]?")
# Words that say that there is no count, and not that it is small.
_UNKNOWN = re.compile(r"missing|unknown|none|no data|not (available|applicable|reported|known)")


def read_counts(
    screen: Screen, column: pd.Series, suppressed: Any, censor: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """(R,) counts, and (R, 2) the ranges of the censored ones, NaN for the rest; or None.

    A censored count is given its range's midpoint. `suppressed` is the range of a marker such as
    "*". With that or with `censor`, a cell such as "<5" has the range that it states.
    """
    limits = None if suppressed is None else _limits(suppressed)
    unread = np.isnan(screen.table.numbers(column))
    if limits is None and not unread.any():
        return screen.amounts(column, "count"), None
    codes, cells = distinct_cells(column)
    texts = {code: tidy(cells[code]).casefold() for code in np.unique(codes[unread]) if code >= 0}
    ranges = np.full((len(column), 2), np.nan)
    for code, text in texts.items():
        if (stated := _stated_range(text)) is not None:
            ranges[codes == code] = stated
    is_stated = ~np.isnan(ranges[:, 0])
    is_marked = np.isin(codes, [code for code, text in texts.items() if _is_marker(text)])
    if limits is None:
        _refuse(
            screen, column, is_marked, "Give the range that it stands for, as suppressed=(1, 9)"
        )
        if not censor:
            _refuse(screen, column, is_stated, "Fit it as censored with missing='censor'")
            return screen.amounts(column, "count"), None
    else:
        if not (is_marked | is_stated).any() and screen.report.missing != "drop":
            is_marked = np.isin(codes, [-1, *(code for code in texts if is_blank(texts[code]))])
            if is_marked.any():
                screen.report.warn(
                    f"Column {column.name!r} has no marker of suppression, so its empty cells were "
                    f"taken for that: {screen.table.point_to(is_marked, column)}."
                )
        ranges[is_marked] = limits
    censored = ~np.isnan(ranges[:, 0])
    counts = screen.amounts(column.astype(object).mask(censored, 0), "count")
    if not censored.any():
        return counts, None
    screen.report.note(
        f"Censored: {counted(int(censored.sum()), 'count')}, given as "
        f"{listing(column[censored].unique())}"
        + (
            f"; a marker stands for {limits[0]} to {limits[1]}."
            if limits and is_marked.any()
            else "."
        )
    )
    return np.where(censored, ranges.mean(axis=1), counts), ranges


def _limits(suppressed: Any) -> tuple[int, int]:
    try:
        low, high = (float(end) for end in suppressed)
    except (TypeError, ValueError):
        low = high = np.nan
    if isinstance(suppressed, str) or not (0 <= low <= high and low % 1 == high % 1 == 0):
        raise InputError(
            f"suppressed={suppressed!r} is not a range of counts. Give the lowest and the highest "
            "that a marker can stand for, as in suppressed=(1, 9)."
        )
    return int(low), int(high)


def _stated_range(text: str) -> tuple[float, float] | None:
    if match := _BELOW.fullmatch(text):
        low, high = 0.0, float(match[1]) - 1
    elif match := _UP_TO.fullmatch(text):
        low, high = 0.0, float(match[1] or match[2])
    elif match := _BETWEEN.fullmatch(text):
        low, high = float(match[1]), float(match[2])
    else:
        return None
    return (low, high) if low <= high < np.inf else None


def _is_marker(text: str) -> bool:
    """Agencies use every kind of word and sign. One with a digit may be a mistyped count."""
    if "suppress" in text:
        return True
    return not (is_blank(text) or _UNKNOWN.fullmatch(text) or re.search(r"\d|^-?inf", text))


def _refuse(screen: Screen, column: pd.Series, rows: np.ndarray, remedy: str) -> None:
    bias = " Counts are suppressed for being small, so dropping them biases rates upwards."
    screen.reject(
        rows,
        f"a suppressed or non-numeric count in column {column.name!r}",
        column,
        remedy=remedy,
        hint=bias if screen.report.missing == "drop" else "",
    )
