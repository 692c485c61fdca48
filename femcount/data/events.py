"""Events whose places or times are known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import locations, timeline
from femcount.data.fields import as_field
from femcount.data.followup import find_spells, refuse_overlaps
from femcount.data.ids import RowIds, id_names, own_column, read_covariates
from femcount.data.observations import Observations
from femcount.data.subjects import link_subjects, read_roster, read_subjects, refuse_repeats
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.files import Reading
from femcount.reading.reader import read_table
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table, distinct_cells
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
        stop: That in which it ends.
        exposure: A column of `subjects` that multiplies the intensity.
        population: The density of the population at risk, as a raster, a path or a function. It
            makes the intensity a rate per person.
        crs: The map's coordinate system, or `"planar"`. By default the one that it declares.
        coords_crs: The system of bare coordinates, if it is not the map's.
        missing: `"error"` or `"drop"`, for rows with unusable values.
        outside: The same, for events outside the domain or the follow-up.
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
        **reading: Any,
    ) -> None:
        options = Reading.from_keywords(reading, Events)
        report = Report(missing, outside)
        in_time = domain is None or timeline.is_interval(domain)
        _check_arguments(in_time, domain, subject, subjects, start, stop)
        names = list(coords) if isinstance(coords, tuple | list) else [coords]
        if coords is None:
            names = [name for usual in locations.USUAL_NAMES[2 - in_time] for name in usual]
        data = read_table(table, options, expected=[*names, subject], geometry="Point")
        if not len(data):
            raise InputError(f"There are no events at all in {data.source}, so nothing to fit.")
        screen = Screen(data, report)
        if in_time:
            (column,) = locations.coordinate_columns(data, coords, 1)
            frame, extent, points = locations.read_instants(screen, column, domain, "an event")
        else:
            frame, extent, points = locations.read_places(
                screen, coords, domain, crs, coords_crs, "an event"
            )

        if not pd.api.types.is_scalar(subject):
            screen.table = data.with_column("subject", data.column(subject, "subject"))
            subject = "subject"
        if subject is None:
            roster = _single_pattern(screen)
        elif subjects is None:
            roster = _roster_from_events(screen, subject, [start, stop, exposure])
        else:
            rows = Screen(read_roster(subjects, subject, options, [start, stop, exposure]), report)
            roster = _Roster(rows, *link_subjects(screen, rows, subject))
        rows = roster.screen
        if stop is None:
            if subject is not None:
                refuse_repeats(rows, roster.of_row, subject)
            point_row = np.flatnonzero(roster.of_row >= 0).astype(np.int32)[roster.of_event]
            regions, region = np.array([extent]), np.zeros(len(rows.table), dtype=np.intp)
            region_ids, at_risk = pd.Index(["domain"]), np.ones(len(region), dtype=bool)
        else:
            spells = _read_follow_up(roster, subject, start, stop, frame, extent)
            point_row = _assign(screen, roster, points[:, 0], spells, frame)
            regions, region = timeline.distinct_intervals(spells)
            region_ids, at_risk = timeline.interval_ids(regions, frame), np.diff(spells)[:, 0] > 0
            extent = extent or (float(regions.min()), float(regions.max()))
        if not screen.keep.all():
            points, point_row = points[screen.keep], point_row[screen.keep]
        counts = np.bincount(point_row, minlength=len(region)).astype(float)
        exposures = rows.exposure(exposure, counts)
        who = RowIds(
            roster.of_row, roster.ids, id_names("subject", subject), own_column(rows.table, subject)
        )
        covariates, unreadable = read_covariates(rows, None if subject is None else who)
        observations = Observations(
            frame=frame,
            domain=extent,
            regions=regions,
            region_ids=region_ids,
            region=region,
            count=counts,
            exposure=np.where(at_risk, exposures, 0.0),
            subject=roster.of_row,
            subject_ids=roster.ids,
            table=covariates,
            has_subjects=subject is not None,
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
        return f"<Events: {counted(len(self), 'event')}{who} {where}>"


@dataclass(frozen=True, eq=False)
class _Roster:
    """The rows at risk, with the subject of each event and of each row as codes into `ids`."""

    screen: Screen
    of_event: np.ndarray
    of_row: np.ndarray
    ids: pd.Index


def _check_arguments(
    in_time: bool, domain: Any, subject: Any, subjects: Any, start: Any, stop: Any
) -> None:
    follows = start is not None or stop is not None
    if follows and not in_time:
        raise InputError("start= and stop= describe follow-up in time. Leave them out on a map.")
    if subject is None and (follows or subjects is not None):
        raise InputError("subjects=, start= and stop= need subject=, the name of the id column.")
    if follows and stop is None:
        raise InputError("Name the column with the end of each subject's follow-up with stop=.")
    if domain is None and not follows:
        raise InputError(
            "Events need a domain=: the period (start, stop) or the map in which they could have "
            "been seen. Where none occurred matters as much as where they did."
        )


def _single_pattern(screen: Screen) -> _Roster:
    table = Table(pd.DataFrame(index=range(1)), "a single pattern, which has no subjects=")
    codes = np.broadcast_to(np.intp(0), len(screen.table))
    return _Roster(Screen(table, screen.report), codes, np.zeros(1, np.intp), pd.RangeIndex(1))


def _roster_from_events(screen: Screen, subject: Any, described: list[Any]) -> _Roster:
    """A row for each subject and spell, with the columns that are constant within those."""
    table = screen.table
    codes, ids = read_subjects(screen, subject)
    keys = [table.column(spec).to_numpy() for spec in described if isinstance(spec, str)]
    groups = table.cells.groupby([codes, *keys], sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    constant = [
        bool((values == values[first][groups]).all())
        for values in (distinct_cells(column)[0] for _, column in table.cells.items())
    ]
    first = first[codes[first] >= 0]
    rows = replace(table, cells=table.cells.iloc[first, constant], shapes=None)
    screen.report.note(
        "Only subjects with an event are known. If others were followed, list all in subjects=, "
        "or the intensity will be too high."
    )
    return _Roster(Screen(rows, screen.report), codes, codes[first], ids)


def _read_follow_up(
    roster: _Roster, subject: Any, start: Any, stop: Any, frame: Frame, span: Any
) -> np.ndarray:
    """(R, 2) spells within the domain; a row that was dropped has length zero."""
    rows = roster.screen
    if start is None:
        if span is None and frame.is_dates:
            raise InputError("Say when follow-up began, with start= or domain=.")
        start = frame.from_plane(np.full(len(rows.table), span[0] if span else 0.0))
    start = rows.table.column_or_constant(start, "start")
    stop = rows.table.column_or_constant(stop, "stop")
    _, spells = timeline.read_spells(rows, start, stop, frame)
    shown = [rows.table.column(spec) for spec in (subject, start, stop)]
    refuse_overlaps(rows, roster.of_row, spells, *shown)
    if span is not None:
        if (spells[rows.keep] != np.clip(spells[rows.keep], *span)).any():
            rows.report.note("Follow-up beyond the domain is left out.")
        spells = np.clip(spells, *span)
    return np.where(rows.keep[:, None], spells, 0.0)


def _assign(
    screen: Screen, roster: _Roster, times: np.ndarray, spells: np.ndarray, frame: Frame
) -> np.ndarray:
    """(N,) each event's row, with events outside their subject's follow-up screened out."""
    rows, who = roster.screen, roster.of_event
    point_row = find_spells(who, times, roster.of_row, spells, rows.keep)
    lost = point_row < 0
    if (lost & screen.keep).any():
        shown = pd.Series(roster.ids[who]), pd.Series(frame.from_plane(times))
        orphaned = lost & np.isin(who, roster.of_row[~rows.keep])
        screen.reject(orphaned, "an event in follow-up that was dropped", *shown)
        screen.reject(
            lost,
            "an event outside its subject's follow-up",
            *shown,
            remedy="Correct the times or the follow-up",
            option="outside",
        )
    return point_row
