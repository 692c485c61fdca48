"""The times of events on a map, and the period in which they could have been seen."""

from __future__ import annotations

import numpy as np

from femcount.data import locations, timeline
from femcount.data.arguments import EventColumns
from femcount.data.clock import read_clock_time, time_columns
from femcount.data.when import When
from femcount.errors import InputError
from femcount.reading.screening import Screen


def read_event_times(
    screen: Screen, columns: EventColumns, inclusive: bool | None, rows: int
) -> When:
    """The times of all the table's events, for so many `rows` that share the one period."""
    column = read_clock_time(screen, time_columns(screen.table, columns.time))
    if columns.stop is None and columns.start is not None:
        raise InputError("Say where the period ends with stop=.")
    bounds = None if columns.stop is None else (columns.start or 0, columns.stop)
    frame, span, times = locations.read_instants(screen, column, bounds, "an event", inclusive)
    distinct = np.unique(times[screen.keep])
    if len(distinct) < 2:
        raise InputError(
            f"All the events in {screen.table.source} have the same time, so nothing can be said "
            "of time. Leave out time= to map them."
        )
    if span is None:
        half = np.median(np.diff(distinct)) / 2
        span = float(distinct[0] - half), float(distinct[-1] + half)
        screen.report.warn(
            "The period was taken to run from just before the first event to just after the last. "
            "If events could have been seen for longer, bound it with start= and stop=."
        )
    periods = np.array([span])
    labels = timeline.interval_ids(periods, frame)
    return When(frame, span, periods, labels, np.zeros(rows, np.intp), times[:, 0])
