"""The time axis: numbers or dates, and intervals (start, stop] on it."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.dates import is_date
from femcount.reading.files import Reading
from femcount.reading.numbers import is_number
from femcount.reading.screening import Screen
from femcount.reading.table import Table

Times: TypeAlias = np.ndarray | pd.DatetimeIndex


def time_frame(times: Times, label: object = None) -> Frame:
    """The frame of an axis with these values, from a column named `label`."""
    columns = (label,) if isinstance(label, str) else ()
    if not isinstance(times, pd.DatetimeIndex):
        return Frame(1, labels=columns, columns=columns)
    zone = None if times.tz is None else str(times.tz)
    if zone is not None and "(" in zone:
        zone = "UTC"  # dateutil's zones have no name that could be saved
    return Frame(1, "days", columns or ("date",), is_dates=True, timezone=zone, columns=columns)


def on_axis(times: Times, frame: Frame, what: str) -> np.ndarray:
    """(N,) working coordinates of times, which must be dates if and only if the axis is."""
    if isinstance(times, pd.DatetimeIndex) == frame.is_dates:
        return frame.to_plane(times)[:, 0]
    if pd.isna(times).all():
        return np.full(len(times), np.nan)
    axis, given = ("dates", "numbers") if frame.is_dates else ("numbers", "dates")
    raise InputError(
        f"The time axis is in {axis}, but there are {given} in {what}. Use one kind throughout; "
        "write dates as 2024-01-31."
    )


def column_on_axis(screen: Screen, column: pd.Series, times: Times, frame: Frame) -> np.ndarray:
    """(R,) working coordinates of a column's `times`, with the unreadable ones screened out."""
    values = on_axis(times, frame, f"column {column.name!r} of {screen.table.source}")
    kind = "date" if frame.is_dates else "time"
    screen.reject(
        ~np.isfinite(values), f"a missing or unreadable {kind} in column {column.name!r}", column
    )
    return values


def round_off(times: np.ndarray) -> float:
    """The distance within which the ends of intervals differ only by round-off.

    Ends are often sums of lengths, files keep 15 digits or fewer, and Stata keeps about 7.
    """
    times = times[np.isfinite(times)]
    if not times.size:
        return 0.0
    fine = times[times * 1024 % 1 != 0]  # halves and quarters are exact in any precision
    with np.errstate(over="ignore"):
        is_single = fine.size and np.mean(fine.astype(np.float32) == fine) > 0.25
    return float(1e-9 * np.ptp(times) + (2.4e-7 if is_single else 1e-14) * np.abs(times).max())


def merge_close(times: np.ndarray, tolerance: float) -> np.ndarray:
    """The times, with those within `tolerance` of each other made equal to the earliest."""
    ordered = np.sort(times[np.isfinite(times)], axis=None)
    gaps = np.diff(ordered, prepend=-np.inf)
    if not ((gaps > 0) & (gaps <= tolerance)).any():
        return times
    kept = ordered[gaps > tolerance]
    return np.where(np.isfinite(times), kept[np.searchsorted(kept, times, "right") - 1], times)


def snap(times: np.ndarray, marks: np.ndarray, tolerance: float) -> np.ndarray:
    """The times, with those within `tolerance` of one of the `marks` moved onto it."""
    marks = np.unique(marks)
    near = marks[np.minimum(np.searchsorted(marks, times - tolerance), len(marks) - 1)]
    return np.where(np.abs(near - times) <= tolerance, near, times)


def whole_days(spells: np.ndarray, frame: Frame) -> np.ndarray:
    """(R, 2) spells that include both their ends, NaN where an end is not a whole date or number.

    A date stands for the day that it begins, and a number k for (k - 1/2, k + 1/2].
    """
    if not frame.is_dates:
        return np.where(spells % 1 == 0, spells + np.array([-0.5, 0.5]), np.nan)
    dates = frame.from_plane(np.nan_to_num(spells)).reshape(-1, 2)
    whole = frame.to_plane(dates + np.array([0, 1], "timedelta64[D]")).reshape(-1, 2)
    return np.where((dates == dates.astype("datetime64[D]")) & ~np.isnan(spells), whole, np.nan)


def is_instant(spec: object) -> bool:
    """Whether the argument is one number or date, perhaps written as text."""
    return is_date(spec) or (is_number(spec) if isinstance(spec, str) else isinstance(spec, Real))


def column_or_instant(table: Table, spec: Any, role: str) -> pd.Series:
    """A column, or else one number or date that stands for every row."""
    is_constant = is_instant(spec) and table.find(spec) is None
    return table.column(np.full(len(table), spec) if is_constant else spec, role)


def is_interval(source: object) -> bool:
    """Whether the argument is a pair of numbers or dates."""
    if isinstance(source, pd.Interval):
        return True
    if not isinstance(source, tuple | list | np.ndarray | pd.Index) or len(source) != 2:
        return False
    if any(isinstance(end, pd.Interval) for end in source):
        return False
    return all(
        pd.api.types.is_scalar(end) and not (isinstance(end, str) and "(" in end) for end in source
    )


def interval_table(source: Any, reading: Reading, name: str) -> Table | None:
    """Columns "start" and "stop" of one pair, a sequence of pairs or `{id: pair}`; else None."""
    index = None
    if is_interval(source):
        source = [source]
    elif isinstance(source, Mapping):
        index, source = list(source), list(source.values())
    if not isinstance(source, tuple | list | np.ndarray | pd.IntervalIndex):
        return None
    if not (isinstance(source, np.ndarray) and source.shape[1:] == (2,)):
        if not len(source) or not all(map(is_interval, source)):
            return None
        source = [(p.left, p.right) if isinstance(p, pd.Interval) else tuple(p) for p in source]
    return Table(pd.DataFrame(source, index, ["start", "stop"]), name, reading)


def read_span(
    domain: Any, frame: Frame, reading: Reading, inclusive: bool | None = None
) -> tuple[float, float]:
    """The working coordinates of `domain=(a, b)`, with the whole of both days if `inclusive`."""
    table = interval_table(domain, reading, "domain=")
    if table is None or len(table) != 1:
        raise InputError("In time, domain= is the period observed. Give it as (start, stop).")
    first, last = (
        float(on_axis(table.times(column), frame, "domain=")[0])
        for _, column in table.cells.items()
    )
    if inclusive:
        first, last = whole_days(np.array([[first, last]]), frame)[0].tolist()
    if not -np.inf < first < last < np.inf:
        raise InputError(
            f"domain={domain} is not a period: it is unreadable or ends before it starts. "
            "Give two finite numbers or dates, the earlier first."
            + " With inclusive=True they must be whole."
            * bool(inclusive)
        )
    return first, last


def distinct_intervals(spells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(J, 2) distinct intervals of positive length, in order, and each spell's among them.

    A spell of no length is given the first; the caller must give it no exposure.
    """
    lasting = spells[:, 1] > spells[:, 0]
    if not lasting.any():
        raise InputError("Every interval has length zero. Check start= and stop=.")
    codes, distinct = pd.factorize(spells[lasting, 0] + 1j * spells[lasting, 1], sort=True)
    region = np.zeros(len(spells), dtype=np.intp)
    region[lasting] = codes
    return np.column_stack([distinct.real, distinct.imag]), region


def interval_ids(intervals: np.ndarray, frame: Frame) -> pd.Index:
    """(J,) labels (start, stop] in the user's coordinates."""
    return pd.IntervalIndex.from_arrays(*(frame.from_plane(ends) for ends in intervals.T))
