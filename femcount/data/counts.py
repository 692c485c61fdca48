"""Counts of events in regions of a map or in intervals of time."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data.alignment import for_rows
from femcount.data.arguments import CountColumns
from femcount.data.attributes import Attributes
from femcount.data.censoring import read_counts
from femcount.data.count_tables import long_form, read_atlas, subject_table
from femcount.data.fields import as_field
from femcount.data.intervals import periods_on_map, read_intervals, time_span
from femcount.data.observations import Observations
from femcount.data.sites import check_point_options, is_at_points, read_sites
from femcount.data.strata import screen_totals
from femcount.data.subjects import Subjects
from femcount.data.supports import (
    Supports,
    find_regions,
    note_unobserved,
    own_regions,
)
from femcount.errors import InputError
from femcount.keywords import check_choice
from femcount.reading import polygons
from femcount.reading.files import Reading
from femcount.reading.maps import place_map, read_map, shapes_in_frame
from femcount.reading.repeats import warn_of_repeated_counts
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table
from femcount.words import counted

# Exposures that hold the length of their period already: expected counts, and person-time.
_FOR_THE_PERIOD = re.compile(r"(?i)expect|^e(xp)?$|^py(rs?|ears)?$|person.?(time|year|month|day)")


class PanelCounts:
    """Counts of events in regions of a map, in intervals (start, stop] of time, or in both.

    Args:
        table: A DataFrame, a GeoDataFrame, an array or a path, with one count a row. Without
            `count`, a matrix with a row for each subject and a column for each region.
        regions: The map, whose columns are covariates too: a GeoDataFrame, `{id: geometry}`, a list
            or a path. A table that has its own geometry needs none.
        region: The id column of the table.
        region_id: That of the map, if its name differs.
        count: The column of counts.
        exposure: The column that multiplies the expected count, such as the population at risk.
        start: The column in which each interval begins. Without it, an interval begins at the
            subject's previous visit, or at 0 for numbers.
        stop: That in which it ends.
        subject: The id column of the subjects. Rows of one subject share a frailty.
        subjects: A table of their covariates, one row each.
        aggregate: Whether the exposure multiplies the `"integral"` or the `"mean"` of the
            intensity. The default is the mean on a map with an exposure, so that the intensity is
            a rate per person, and otherwise the integral. In space and time that default still
            integrates over the period, and `"mean"` is for an exposure that is person-time.
        population: The population's density within the regions: a raster, a path or a function.
        domain: A period or a map that extends the surface beyond the intervals or regions.
        crs: The map's coordinate system, or `"planar"`. By default the one that it declares.
        coords_crs: The system of points to predict at, if it is not the map's.
        missing: `"error"` or `"drop"`, for rows with unusable values; or `"censor"`, to fit cells
            that state a range, such as "<5", as censored.
        outside: `"error"` or `"drop"`, for ids that the map lacks and points outside the domain.
        coords: The columns x and y, or one of times, for counts at points within `domain`. Each
            expects its exposure times the intensity there. Point geometries need no `coords`.
        time: The column that labels each row's period: a year, month, ISO week, date or number.
            Or two columns, such as `("year", "week")`. With `regions` the rate varies in space
            and time.
        inclusive: Whether a `stop` date is the period's last day. By default it is if every period
            starts the day after another stops.
        cumulative: Whether the counts are running totals within each subject. By default they are
            not, with a warning if they look it.
        suppressed: The lowest and the highest count that a marker such as "Suppressed" or "*"
            stands for. Those counts are censored, as are cells such as "<5" or "1-9".
        **reading: `decimal`, `dayfirst`, `encoding`, `sheet` and `layer`, where a file leaves them
            open.
    """

    _observations: Observations

    def __init__(
        self,
        table: Any,
        regions: Any = None,
        *,
        region: Any = None,
        region_id: Any = None,
        count: Any = None,
        exposure: Any = None,
        start: Any = None,
        stop: Any = None,
        subject: Any = None,
        subjects: Any = None,
        aggregate: str | None = None,
        population: Any = None,
        domain: Any = None,
        crs: Any = None,
        coords_crs: Any = None,
        missing: str = "error",
        outside: str = "error",
        coords: Any = None,
        time: Any = None,
        inclusive: bool | None = None,
        cumulative: bool | None = None,
        suppressed: tuple[int, int] | None = None,
        **reading: Any,
    ) -> None:
        options = Reading.from_keywords(reading, PanelCounts)
        check_choice("missing", missing, ("error", "drop", "censor"))
        report = Report("error" if missing == "censor" else missing, outside)
        check_choice("aggregate", aggregate, ("integral", "mean", None))
        columns = CountColumns(
            region, region_id, count, exposure, start, stop, subject, coords, time
        )
        columns.check(inclusive, cumulative)
        atlas = None if regions is None else read_atlas(regions, columns, options)
        data, atlas, columns = long_form(table, atlas, columns, subjects, options, report)
        screen = Screen(data, report)
        columns = replace(columns, count=for_rows(data, "count=", columns.count))
        column = data.column(columns.count, "count")
        counts, censored = read_counts(screen, column, suppressed, missing == "censor")
        if cumulative and censored is not None:
            raise InputError("Running totals can't be censored. Drop them with missing='drop'.")
        fewest = counts if censored is None else np.fmin(counts, censored[:, 0])
        exposures = screen.exposure(for_rows(data, "exposure=", columns.exposure), fewest)
        people = Subjects.read(
            screen, columns.subject, subject_table(subjects, columns.subject, options)
        )
        at_points, in_time_alone = _layout(data, atlas, columns, domain)
        if in_time_alone:
            spells = read_intervals(screen, atlas, columns, people, counts, inclusive, cumulative)
            supports, counts = spells.supports, spells.counts
            exposures = np.where(spells.lasting, exposures, 0.0)
            extent = time_span(supports, domain, options)
        elif (inclusive or cumulative) and not columns.in_time:
            raise InputError(
                "inclusive= and cumulative= are for counts in periods of time. Name those with "
                "time= or stop=, or leave them out."
            )
        elif at_points:
            check_point_options(aggregate, population)
            supports, extent = read_sites(screen, atlas, columns, domain, crs, coords_crs)
        else:
            supports, shapes = _places(screen, atlas, columns, crs, coords_crs, [counts, exposures])
            if domain is not None:
                beyond = shapes_in_frame(read_map(domain, options), supports.frame, report)
                shapes = np.append(shapes, beyond)
            extent = polygons.outline(shapes, supports.frame, report)
        is_rate = at_points or (not in_time_alone and exposure is not None)
        when, cell = None, supports.of_row
        if columns.in_time and not in_time_alone:
            per_time = is_rate and aggregate is None
            if per_time and isinstance(exposure, str) and _FOR_THE_PERIOD.search(exposure):
                report.note(f"By its name, {exposure!r} is for the whole of each period.")
                per_time = False
            reading_as = counts, inclusive, cumulative, supports.of_row
            spells = read_intervals(screen, None, columns, people, *reading_as)
            when = periods_on_map(screen, spells, per_time)
            counts, cell = spells.counts, pd.factorize(cell + 1j * when.period)[0]
            exposures = np.where(spells.lasting, exposures, 0.0)
            exposures *= when.lengths if when.per_time else 1.0
        covariates, unreadable = people.covariates(screen, supports.row_ids)
        exact = np.ones(len(data), dtype=bool)
        if censored is not None:
            # Where nobody was at risk, the count is known to be 0.
            counts[exposures == 0], censored[exposures == 0] = 0.0, np.nan
            exact = np.isnan(censored[:, 0])
        screen_totals(screen, covariates, counts, cell, exact)
        _check_counts(screen, counts, column, exact)
        warn_of_repeated_counts(screen, counts, (columns.count, columns.exposure))
        attributes = None
        if atlas is not None and supports.of_feature is not None:
            note_unobserved(supports, screen.keep, report)
            attributes = Attributes.of(atlas, supports.of_feature, covariates.columns)
        self._observations = Observations(
            frame=supports.frame,
            domain=extent,
            regions=supports.regions,
            region_ids=supports.ids,
            region=supports.of_row,
            count=counts,
            exposure=exposures,
            subject=people.who.codes,
            subject_ids=people.who.ids,
            table=covariates,
            has_subjects=people.are_named,
            has_exposure=exposure is not None,
            names={
                role: name
                for role, name in {"count": count, "exposure": exposure}.items()
                if isinstance(name, str) and not name.startswith("(")
            },
            aggregate=aggregate or ("mean" if is_rate else "integral"),
            population=None
            if population is None
            else as_field("population", population, supports.frame, extent),
            notes=tuple(report.notes),
            drop_missing=missing == "drop",
            source=data.source,
            row_labels=data.cells.index,
            unreadable=unreadable,
            attributes=attributes,
            censored=None if exact[screen.keep].all() else censored,
            when=when,
        ).take(screen.keep)

    def __len__(self) -> int:
        return len(self._observations.count)

    def __repr__(self) -> str:
        data = self._observations
        noun = "region" if data.frame.dimension == 2 else "interval"
        supports = counted(len(data.regions), "point" if data.at_points else noun)
        if data.when is not None:
            supports += f", {counted(len(data.when.periods), 'period')}"
        rows = counted(len(self), "row")
        return f"<PanelCounts: {data.total_text(',.10g')} events, {rows}, {supports}>"


def _layout(
    data: Table, atlas: Table | None, columns: CountColumns, domain: Any
) -> tuple[bool, bool]:
    """Whether the counts were made at points; and whether they have times, but no map."""
    has_own_map = data.shapes is not None and columns.time is not None
    if columns.in_time and atlas is None and columns.coords is None and not has_own_map:
        return False, True
    at_points = is_at_points(data, atlas, columns.coords, domain)
    lists_intervals = atlas is not None and atlas.shapes is None and not at_points
    if lists_intervals and columns.in_time:
        raise InputError(
            "regions= lists intervals of time, and so do time=, start= or stop=. Give a map as "
            "regions=, or leave one of them out."
        )
    return at_points, lists_intervals


def _places(
    screen: Screen,
    atlas: Table | None,
    columns: CountColumns,
    crs: Any,
    coords_crs: Any,
    amounts: list[np.ndarray],
) -> tuple[Supports, np.ndarray]:
    """The rows' supports, and all the shapes of the map, observed or not."""
    data, per_area = screen.table, columns.exposure is None
    if atlas is None:
        if data.shapes is None:
            raise InputError(
                "Say where or when the counts were made: give a map as regions=, "
                "points as coords=, periods as time=, or intervals as start= and stop=."
            )
        frame, shapes = place_map(data, crs, coords_crs, screen.report, per_area=per_area)
        supports = own_regions(screen, columns.region, frame, shapes, amounts)
    else:
        screen.report.note(*atlas.notes)
        frame, shapes = place_map(atlas, crs, coords_crs, screen.report, per_area=per_area)
        supports = find_regions(screen, atlas, columns.region, columns.region_id, frame, shapes)
    empty = shapely.is_empty(supports.regions)[supports.of_row]
    screen.reject(empty, "a region that has no area on the map", remedy="Correct the map")
    return supports, shapes


def _check_counts(screen: Screen, counts: np.ndarray, column: pd.Series, exact: np.ndarray) -> None:
    table = screen.table
    if not counts[screen.keep].any():
        raise InputError(
            f"Every count in {table.source} is zero: with no events at all there is no intensity "
            "to estimate. Check that count= names the right column."
        )
    fractional = screen.keep & exact & (np.abs(counts - np.round(counts)) > 1e-9)
    if fractional.any():
        screen.report.warn(
            f"Counts in {table.source} that are not whole numbers are fitted as they are: "
            f"{table.point_to(fractional, column)}. "
            "If they are rates, give the cases as count= and the population as exposure=."
        )
