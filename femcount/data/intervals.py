"""Counts in time: labelled periods, intervals with both ends, visits, or a list of intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.arguments import CountColumns
from femcount.data.cumulative import increments, warn_if_cumulative
from femcount.data.ids import ids_of
from femcount.data.periods import read_periods
from femcount.data.series import find_series
from femcount.data.spells import include_last_days, read_spells, read_visits
from femcount.data.subjects import Subjects
from femcount.data.supports import Supports, find_regions
from femcount.data.when import When
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.files import Reading
from femcount.reading.screening import Screen
from femcount.reading.table import Table

# Visits that all lie this many times further from 0 than from each other are calendar years.
_FAR_FROM_ZERO = 10


@dataclass(frozen=True, eq=False)
class Intervals:
    """The rows' intervals, (R,) the events in them, and which rows have any length."""

    supports: Supports
    counts: np.ndarray
    lasting: np.ndarray


def read_intervals(
    screen: Screen,
    atlas: Table | None,
    columns: CountColumns,
    people: Subjects,
    counts: np.ndarray,
    inclusive: bool | None,
    cumulative: bool | None,
    place: np.ndarray | None = None,
) -> Intervals:
    """When each row's events fell. `atlas` is a list of intervals that the rows refer to.

    On a map, `place` (R,) is each row's region.
    """
    table = screen.table
    series = people.who.codes if people.are_named else np.zeros(len(table), dtype=np.intp)
    listed = labels = row_ids = None
    if place is not None:
        series = pd.factorize(series + 1j * place)[0]
    elif atlas is None and columns.region is not None:
        row_ids = ids_of(table, columns.region, "region")
        series = pd.factorize(series + 1j * row_ids.codes)[0]
    if atlas is not None:
        listed = _listed(screen, atlas, columns, inclusive)
        frame, spells, row_ids = listed.frame, listed.regions[listed.of_row], listed.row_ids
    elif columns.time is not None:
        periods = read_periods(screen, columns.time)
        frame, spells, labels = periods.frame, periods.spells, periods.labels
        if people.are_named and not cumulative:
            _warn_if_visits(screen, spells, series)
    elif columns.start is None:
        frame, spells = _visits(screen, columns.stop, series, counts, bool(cumulative))
    else:
        frame, spells = read_spells(screen, columns.start, columns.stop)
        spells, _ = include_last_days(screen, frame, spells, columns.stop, inclusive, series)
    if place is not None:
        series = find_series(screen, columns, series, spells)

    column, given = table.column(columns.count, "count"), spells
    if cumulative:
        counts, spells = increments(
            screen, column, counts, spells, series, gaps_are_idle=columns.start is not None
        )
    elif cumulative is None:
        warn_if_cumulative(screen, column, counts, spells[:, 1], series)
    lasting = spells[:, 1] > spells[:, 0]
    if columns.stop is not None:
        screen.reject(
            ~lasting & (counts > 0),
            "events in an interval of length zero",
            table.column(columns.stop, "stop"),
            remedy="Intervals are (start, stop]: give inclusive=True if a stop is the last day",
        )
    is_as_given = np.array_equal(spells[screen.keep], given[screen.keep])
    if listed is not None and is_as_given:
        return Intervals(listed, counts, lasting)
    regions, of_row = timeline.distinct_intervals(np.where(screen.keep[:, None], spells, 0.0))
    ids = timeline.interval_ids(regions, frame)
    if labels is not None and is_as_given:
        ids = labels[screen.keep][np.unique(of_row[screen.keep], return_index=True)[1]]
    return Intervals(Supports(frame, regions, ids, of_row, row_ids=row_ids), counts, lasting)


def periods_on_map(screen: Screen, intervals: Intervals, per_time: bool) -> When:
    """The rows' intervals, for counts that have regions too."""
    own = intervals.supports
    if len(np.unique(own.of_row[screen.keep & intervals.lasting])) < 2:
        raise InputError(
            f"All the counts in {screen.table.source} are for one period, so nothing can be said "
            "of time. Leave out time=, start= and stop= to map them, or add other periods."
        )
    span = float(own.regions.min()), float(own.regions.max())
    return When(own.frame, span, own.regions, own.ids, own.of_row, per_time=per_time)


def time_span(supports: Supports, domain: Any, options: Reading) -> tuple[float, float]:
    """The span of the intervals, and of the user's `domain` if that reaches further."""
    ends = supports.regions.ravel()
    if domain is not None:
        span = np.array(timeline.read_span(domain, supports.frame, options))
        ends = np.append(ends, timeline.snap(span, ends, timeline.round_off(ends)))
    return float(ends.min()), float(ends.max())


def _listed(
    screen: Screen, atlas: Table, columns: CountColumns, inclusive: bool | None
) -> Supports:
    listed = Screen(atlas, screen.report)
    frame, spells = read_spells(listed, "start", "stop")
    spells, _ = include_last_days(listed, frame, spells, "stop", inclusive)
    listed.reject(~(spells[:, 0] < spells[:, 1]), "an empty interval", option=None)
    atlas = replace(atlas, cells=atlas.cells.drop(columns=["start", "stop"]))
    return find_regions(screen, atlas, columns.region, columns.region_id, frame, spells)


def _visits(
    screen: Screen, stop: Any, subject: np.ndarray, counts: np.ndarray, cumulative: bool
) -> tuple[Frame, np.ndarray]:
    column = screen.table.column(stop, "stop")
    frame, spells = read_visits(screen, stop, subject)
    stops = spells[:, 1]
    screen.reject(
        pd.Series(subject + 1j * stops).duplicated().to_numpy(),
        "a second visit of one subject at the same time",
        column,
        remedy="Keep one row for each visit, or name the column start=",
        option=None,
    )
    if not cumulative:
        undated = np.isnan(stops) & np.isfinite(counts)
        screen.reject(
            np.isin(subject, subject[undated]),
            "an unknown start, because one of the subject's visits has no time",
            column,
        )
        screen.reject(
            (spells[:, 0] == stops) & (counts > 0),
            "events at the visit that opens its subject's follow-up",
            column,
            remedy="Add an earlier row with the time of entry and a count of 0, or name start=",
        )
    first = "a subject's first visit opens the follow-up" if frame.is_dates else "the first at 0"
    screen.report.note(f"Each interval begins at the subject's previous visit, and {first}.")
    kept = stops[screen.keep]
    if not frame.is_dates and kept.min() > _FAR_FROM_ZERO * np.ptp(kept) > 0:
        screen.report.warn(
            f"Follow-up was taken to begin at 0, long before the first visit at {kept.min():g}. "
            f"If column {column.name!r} labels periods such as years, name it as time= instead."
        )
    return frame, spells


def _warn_if_visits(screen: Screen, spells: np.ndarray, subject: np.ndarray) -> None:
    """The times of visits pass for labels of short periods once many subjects are pooled."""
    rows = np.flatnonzero(screen.keep)
    rows = rows[np.lexsort((spells[rows, 0], subject[rows]))]
    gaps = (spells[rows[1:], 0] - spells[rows[:-1], 1])[np.diff(subject[rows]) == 0]
    if (gaps > 0).sum() > (gaps == 0).sum():
        screen.report.warn(
            f"In {screen.table.source}, most of a subject's periods don't follow each other, and "
            "the time between is taken as unobserved. If each count runs from the previous visit, "
            "name the column with stop= in place of time=."
        )
