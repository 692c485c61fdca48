"""Intervals (start, stop] from a table's columns: with both ends, or from visit to visit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.period_names import named_periods
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.screening import Screen


def read_spells(
    screen: Screen, start: Any, stop: Any, frame: Frame | None = None
) -> tuple[Frame, np.ndarray]:
    """(R, 2) intervals from two columns, and their frame if none is given."""
    table = screen.table
    columns = table.column(start, "start"), table.column(stop, "stop")
    times = [table.times(column) for column in columns]
    frame = frame or timeline.time_frame(times[1])
    pairs = zip(columns, times, strict=True)
    spells = np.column_stack([timeline.column_on_axis(screen, *pair, frame) for pair in pairs])
    spells = timeline.merge_close(spells, timeline.round_off(spells))
    screen.reject(
        spells[:, 1] < spells[:, 0],
        "an interval that ends before it starts",
        *columns,
        remedy="Correct the times, and check that start= and stop= are not swapped",
        option=None,
    )
    return frame, spells


def read_visits(
    screen: Screen, stop: Any, subject: np.ndarray, entry: float | None = None
) -> tuple[Frame, np.ndarray]:
    """(R, 2) intervals that each begin at the same subject's previous `stop`, and their frame.

    A subject's first begins at `entry`, by default 0. Dates have no 0, so there the first visit
    only opens the follow-up, and its interval has no length. A visit that was screened out for
    another reason still took place, and starts the next interval.
    """
    column = screen.table.column(stop, "stop")
    times = screen.table.times(column)
    frame = timeline.time_frame(times)
    stops = timeline.column_on_axis(screen, column, times, frame)
    stops = timeline.merge_close(stops, timeline.round_off(stops))
    order = np.lexsort((stops, subject))
    starts = pd.Series(stops[order], order).groupby(subject[order]).shift().sort_index().to_numpy()
    if entry is None and not frame.is_dates:
        entry = 0.0
        screen.reject(
            stops < 0,
            "a time before 0, where follow-up begins",
            column,
            remedy="Name the column in which each interval begins with start=",
            option=None,
        )
    first = stops if entry is None else np.minimum(entry, stops)
    return frame, np.column_stack([np.where(np.isnan(starts), first, starts), stops])


def include_last_days(
    screen: Screen,
    frame: Frame,
    spells: np.ndarray,
    stop: Any,
    inclusive: bool | None,
    subject: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """The spells, lengthened if each `stop` is its period's last day, and whether they were.

    With no `inclusive`, it is if every period starts the day after another stops.
    """
    if inclusive is False:
        return spells, False
    column = screen.table.column(stop, "stop")
    whole = timeline.whole_days(spells, frame)
    if np.isnan(whole[screen.keep]).any():
        if inclusive:
            raise InputError(
                "inclusive=True is for whole dates or numbers, but in "
                f"{screen.table.source} some have a time of day or a fraction: "
                f"{screen.table.point_to(screen.keep & np.isnan(whole).any(axis=1), column)}."
            )
        return spells, False
    named = named_periods(screen.table, column) if frame.is_dates else None
    if named is not None and isinstance(named.after, pd.DatetimeIndex):
        whole[:, 1] = frame.to_plane(named.after)[:, 0]
    if inclusive is None:
        keep = screen.keep
        share = share_following(
            spells[keep], whole[keep], None if subject is None else subject[keep]
        )
        if share <= 0.5:
            return spells, False
        if share < 1 or not frame.is_dates:
            step = "day" if frame.is_dates else "unit"
            screen.report.warn(
                f"In {screen.table.source}, periods start one {step} "
                "after others stop, and the time between is taken as unobserved. If column "
                f"{column.name!r} is part of its period, give inclusive=True; else inclusive=False."
            )
            return spells, False
        screen.report.note(
            f"Every period starts the day after another stops, so column {column.name!r} was "
            "taken as its last day; inclusive=False overrides that."
        )
    return whole, True


def share_following(spells: np.ndarray, whole: np.ndarray, subject: np.ndarray | None) -> float:
    """The share of periods, after a subject's first, that start just after another has stopped.

    `whole` are the (R, 2) `spells` with their last days included. The share is 0 if periods also
    start at the very stop of others, more than by the odd mistake.
    """
    who = np.zeros(len(spells)) if subject is None else subject
    starts, rows = np.unique(who + 1j * spells[:, 0], return_index=True)
    later = np.diff(starts.real, prepend=-1) == 0
    if not later.any():
        return 0.0 if subject is None else share_following(spells, whole, None)
    meets = np.isin(starts[later], (who + 1j * spells[:, 1])[spells[:, 1] > spells[:, 0]])
    follows = np.isin((who + 1j * whole[:, 0])[rows[later]], who + 1j * whole[:, 1])
    return 0.0 if meets.mean() > 0.1 else float((follows & ~meets).mean())
