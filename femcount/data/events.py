"""Events whose places or times are known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from femcount.data import locations, timeline
from femcount.data.alignment import for_rows
from femcount.data.arguments import EventColumns, column_names
from femcount.data.clock import read_clock_time, time_columns
from femcount.data.event_times import read_event_times
from femcount.data.fields import as_field
from femcount.data.followup import assign_events, read_follow_up, warn_of_events_at_exit
from femcount.data.observations import Observations
from femcount.data.rosters import (
    Roster,
    listed_roster,
    roster_from_events,
    roster_of_spells,
    single_pattern,
)
from femcount.data.subjects import read_roster, refuse_repeats
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.keywords import check_choice
from femcount.reading.files import Reading
from femcount.reading.reader import read_table
from femcount.reading.repeats import warn_of_repeated_events
from femcount.reading.screening import Report, Screen
from femcount.words import counted


class Events:
    """The locations or the times of events, and where or when they could have been seen.

    Args:
        table: A DataFrame, a GeoDataFrame, an array or a path, with one event a row.
        domain: The period (start, stop), or the area observed: a geometry, a GeoDataFrame or a
            path. With follow-up it defaults to the span of that.
        coords: The column of times, or those of x and y. Needless if no others could be meant.
        subject: The id column, in `table` and in `subjects`. Events of one subject share a frailty.
        subjects: A table of everyone followed, those with no event included, with their covariates.
            A subject may have several rows, one for each spell at risk.
        start: The column of `subjects` in which each spell (start, stop] begins.
        stop: That in which it ends. Either may be one number or date for all; without `subject`
            the two bound the period, in place of `domain`.
        exposure: A column of `subjects` that multiplies the intensity.
        population: The density of the population at risk, as a raster, a path or a function. It
            makes the intensity a rate per person.
        crs: The map's coordinate system, or `"planar"`. By default the one that it declares.
        coords_crs: The system of bare coordinates, if it is not the map's.
        missing: `"error"` or `"drop"`, for rows with unusable values.
        outside: The same, for events outside the domain or the follow-up.
        time: The column of times, or those of the date and of the time of day. On a map the
            rate then varies in space and time, and `start` and `stop` bound the period.
        status: A column that makes each row of `table` a spell from `start` to `stop`, which ends
            in an event if its status is 1.
        inclusive: Whether a stop date is the last day observed. By default it is if every spell
            starts the day after another stops.
        **reading: `decimal`, `dayfirst`, `encoding`, `sheet` and `layer`, where a file leaves them
            open.
    """

    _observations: Observations

    def __init__(
        self,
        table: Any,
        domain: Any = None,
        *,
        coords: Any = None,
        subject: Any = None,
        subjects: Any = None,
        start: Any = None,
        stop: Any = None,
        exposure: Any = None,
        population: Any = None,
        crs: Any = None,
        coords_crs: Any = None,
        missing: str = "error",
        outside: str = "error",
        time: Any = None,
        status: Any = None,
        inclusive: bool | None = None,
        **reading: Any,
    ) -> None:
        options = Reading.from_keywords(reading, Events)
        report = Report(missing, outside)
        check_choice("inclusive", inclusive, (True, False, None))
        columns = EventColumns(domain, coords, time, subject, start, stop, status)
        columns = columns.resolved(has_roster=subjects is not None)
        expected = column_names(coords, columns.time, subject, status)
        if coords is None and (columns.time is None or not columns.in_time):
            expected += column_names(*locations.USUAL_NAMES[1 if columns.in_time else 2])
        data = read_table(table, options, expected=expected, geometry="Point")
        if not len(data):
            raise InputError(f"There are no events at all in {data.source}, so nothing to fit.")
        screen = Screen(data, report)
        roster = _roster(screen, columns, subjects, exposure)
        screen.table = data  # without the ids that an array gave, which are no coordinates
        frame, extent, points = _locate(screen, columns, crs, coords_crs, inclusive)
        when = None
        if columns.in_space_and_time:
            when = read_event_times(screen, columns, inclusive, len(roster.screen.table))
        warn_of_repeated_events(screen, points, subject)
        rows = roster.screen
        if columns.stop is None or when is not None:
            point_row = np.flatnonzero(roster.of_row >= 0).astype(np.int32)[roster.of_event]
            regions, region = np.array([extent]), np.zeros(len(rows.table), dtype=np.intp)
            region_ids, at_risk = pd.Index(["domain"]), np.ones(len(region), dtype=bool)
        else:
            spells, inclusive = read_follow_up(roster, columns, frame, extent, inclusive)
            times, point_row = assign_events(
                screen, roster, points[:, 0], spells, frame, extent, inclusive
            )
            if status is None:
                warn_of_events_at_exit(screen, roster, times, spells)
            points = times[:, None]
            regions, region = timeline.distinct_intervals(spells)
            region_ids, at_risk = timeline.interval_ids(regions, frame), np.diff(spells)[:, 0] > 0
            extent = extent or (float(regions.min()), float(regions.max()))
        if not screen.keep.all():
            points, point_row = points[screen.keep], point_row[screen.keep]
            when = when and when.take(np.arange(len(region)), screen.keep)
        counts = np.bincount(point_row, minlength=len(region)).astype(float)
        exposures = rows.exposure(for_rows(rows.table, "exposure=", exposure), counts)
        covariates, unreadable = roster.people.covariates(rows)
        observations = Observations(
            frame=frame,
            domain=extent,
            regions=regions,
            region_ids=region_ids,
            region=region,
            count=counts,
            exposure=np.where(at_risk, exposures, 0.0),
            subject=roster.of_row,
            subject_ids=roster.people.who.ids,
            table=covariates,
            has_subjects=subject is not None or status is not None,
            has_exposure=exposure is not None,
            points=points,
            point_row=point_row.astype(np.int32, copy=False),
            population=None
            if population is None
            else as_field("population", population, frame, extent),
            notes=tuple(report.notes),
            drop_missing=missing == "drop",
            source=rows.table.source,
            row_labels=rows.table.cells.index,
            unreadable=unreadable,
            when=when,
        )
        self._observations = observations if rows.keep.all() else observations.take(rows.keep)
        if not len(self):
            raise InputError("No events at all are left once those rows are dropped. Correct them.")

    def __len__(self) -> int:
        return int(self._observations.count.sum())

    def __repr__(self) -> str:
        data = self._observations
        who = f" of {counted(len(data.subject_ids), 'subject')}" if data.has_subjects else ""
        where = "in time" if data.frame.dimension == 1 else "on a map"
        where += " and in time" * (data.when is not None)
        return f"<Events: {counted(len(self), 'event')}{who} {where}>"


def _locate(
    screen: Screen, columns: EventColumns, crs: Any, coords_crs: Any, inclusive: bool | None
) -> tuple[Frame, Any, np.ndarray]:
    """The frame, the domain if one is given, and the (N, d) events."""
    table, domain = screen.table, columns.domain
    if not columns.in_time:
        if inclusive and columns.time is None:
            raise InputError("inclusive= is for periods of time. Leave it out on a map.")
        return locations.read_places(screen, columns.coords, domain, crs, coords_crs, "an event")
    if columns.time is None:
        (column,) = locations.coordinate_columns(table, columns.coords, 1)
    else:
        column = read_clock_time(screen, time_columns(table, columns.time))
    return locations.read_instants(screen, column, domain, "an event", inclusive)


def _roster(screen: Screen, columns: EventColumns, subjects: Any, exposure: Any) -> Roster:
    spells = [] if columns.in_space_and_time else [columns.start, columns.stop]
    subject, described = columns.subject, [*spells, exposure]
    if not pd.api.types.is_scalar(subject):
        screen.table = screen.table.with_column("subject", screen.table.column(subject, "subject"))
        subject = "subject"
    listed = None
    if subjects is not None:
        listed = read_roster(subjects, subject, screen.table.reading, described)
    if columns.status is not None:
        return roster_of_spells(screen, subject, columns.status, listed)
    if subject is None:
        return single_pattern(screen)
    if listed is None:
        roster = roster_from_events(screen, subject, described)
    else:
        roster = listed_roster(screen, subject, listed)
    if columns.stop is None or columns.in_space_and_time:
        refuse_repeats(roster.screen, roster.people.who)
    return roster
