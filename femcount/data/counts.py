"""Counts of events in regions of a map or in intervals of time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data import matrix, polygons, timeline
from femcount.data.columns import check_choice, counted, listing
from femcount.data.covariates import clean_columns
from femcount.data.fields import as_field
from femcount.data.files import Reading
from femcount.data.maps import place_map, read_map, shapes_in_frame, with_index_column
from femcount.data.observations import Observations
from femcount.data.reader import read_table
from femcount.data.screening import Report, Screen
from femcount.data.subjects import link_subjects, read_subjects, refuse_repeats
from femcount.data.supports import (
    Supports,
    best_id_column,
    id_column,
    join_regions,
    note_unobserved,
    own_regions,
)
from femcount.data.table import Table
from femcount.errors import InputError


class PanelCounts:
    """Counts of events in regions of a map, or in intervals (start, stop] of time.

    Parameters
    ----------
    table : DataFrame, GeoDataFrame, array or path
        One count a row; or, without `count`, a matrix with a row for each subject and a column
        for each region.
    regions : GeoDataFrame, {id: geometry}, list or path
        The map. A table that has its own geometry needs none.
    region, region_id : str
        The id column of the table, and that of the map if its name differs.
    count, exposure, start, stop, subject : str
        Columns of the table. Rows of one subject share a frailty.
    subjects : table
        Covariates of the subjects, one row each.
    aggregate : "integral" or "mean"
        What the exposure multiplies. The default is the mean on a map with an exposure, so that
        the intensity is a rate per person, and otherwise the integral.
    population : raster, path or callable
        The density of the population within the regions.
    domain : (start, stop) or map
        Extends the fitted surface beyond the intervals or regions.
    crs, coords_crs : str
        The map's coordinate system, or "planar"; that of points to predict at, if another.
    missing, outside : "error" or "drop"
        What to do about rows with unusable values, and with ids that the map lacks.
    **reading
        `decimal`, `dayfirst`, `encoding`, `sheet` and `layer`, where a file leaves them open.
    """

    observations: Observations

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
        **reading: Any,
    ) -> None:
        options = Reading.from_keywords(reading, PanelCounts)
        report = Report(missing, outside)
        check_choice("aggregate", aggregate, ("integral", "mean", None))
        in_time = _is_in_time(regions, start, stop)
        atlas = None if regions is None else _read_regions(regions, options)
        expected = [region, count, exposure, start, stop, subject]
        if atlas is not None and count is None and region is None:
            expected += [str(cell) for cell in with_index_column(atlas).cells.head(50).values.flat]
        data = read_table(table, options, expected=expected)
        if not len(data):
            raise InputError(f"There are no rows in {data.source}, so no events at all.")
        if count is None:
            count = 0 if list(data.cells.columns) == [0] else data.find("count")
        if count is None and atlas is not None and region is None:
            atlas, region_id = _matrix_ids(atlas, region_id, data)
            data = matrix.to_long(data, atlas.column(region_id), exposure, subject, report)
            count, region, subject = matrix.COUNT, matrix.REGION, subject or matrix.SUBJECT
            exposure = None if exposure is None else matrix.EXPOSURE
        if count is None:
            raise InputError(
                f"Name the column of counts with count=. The columns of {data.source} are "
                f"{listing(data.cells.columns, 20)}."
            )

        screen = Screen(data, report)
        counts = screen.amounts(data.column(count, "count"), "count")
        exposures = screen.exposure(exposure, counts)
        if in_time:
            supports, exposures = _visits(screen, start, stop, counts, exposures)
            shapes = supports.regions
        elif atlas is not None:
            supports, shapes = _join(screen, atlas, region, region_id, crs, coords_crs)
        elif data.shapes is not None:
            frame, shapes = place_map(data, crs, coords_crs, report)
            supports = own_regions(screen, region or region_id, frame, shapes, [counts, exposures])
        else:
            raise InputError(
                "Say where or when the counts were made: give a map as regions=, "
                "or name the columns start= and stop=."
            )
        on_map = supports.frame.dimension == 2
        if on_map:
            empty = shapely.is_empty(supports.regions)[supports.of_row]
            screen.reject(empty, "a region that has no area on the map", remedy="Correct the map")
        ids = [name for name in (region, subject) if isinstance(name, str)]
        covariates, unreadable = clean_columns(data, report, [data.find(name) for name in ids])
        codes, subject_ids = np.arange(len(data)), data.cells.index
        if subjects is not None:
            codes, subject_ids, extra, errors = _join_subjects(screen, subjects, subject, options)
            added = [name for name in extra.columns if data.find(name) is None]
            covariates[added] = extra[added]
            unreadable |= {name: errors[name] for name in added if name in errors}
        elif subject is not None:
            codes, subject_ids = read_subjects(screen, subject)
        _check_counts(screen, counts, count)
        if atlas is not None:
            note_unobserved(supports, screen.keep, report)
        self.observations = Observations(
            frame=supports.frame,
            domain=_domain(supports, shapes, domain, options, report),
            regions=supports.regions,
            region_ids=supports.ids,
            region=supports.of_row,
            count=counts,
            exposure=exposures,
            subject=codes,
            subject_ids=subject_ids,
            table=covariates,
            has_subjects=subject is not None,
            has_exposure=exposure is not None,
            aggregate=aggregate or ("mean" if on_map and exposure is not None else "integral"),
            population=None
            if population is None
            else as_field("population", population, supports.frame),
            notes=tuple(report.notes),
            drop_missing=missing == "drop",
            source=data.source,
            row_labels=data.cells.index,
            unreadable=unreadable,
        ).take(screen.keep)

    def __len__(self) -> int:
        return len(self.observations.count)

    def __repr__(self) -> str:
        data = self.observations
        supports = counted(len(data.regions), "region" if data.frame.dimension == 2 else "interval")
        rows = counted(len(self), "row")
        return f"<PanelCounts: {data.count.sum():,.10g} events, {rows}, {supports}>"


def _is_in_time(regions: Any, start: Any, stop: Any) -> bool:
    if start is None and stop is None:
        return False
    if regions is not None:
        raise InputError(
            "start= and stop= can't be combined with regions=. "
            "A period enters a map's model as a covariate, such as covariates='C(year)'."
        )
    if start is None or stop is None:
        raise InputError("An interval needs both ends. Name the columns start= and stop=.")
    return True


def _read_regions(regions: Any, options: Reading) -> Table:
    intervals = timeline.interval_table(regions, options, "regions=")
    return read_map(regions, options) if intervals is None else intervals


def _matrix_ids(atlas: Table, region_id: Any, data: Table) -> tuple[Table, Any]:
    """The map, and its column of ids that a matrix's columns stand for."""
    if region_id is not None:
        return with_index_column(atlas), region_id
    named = not isinstance(data.cells.columns, pd.RangeIndex)
    if named and atlas.shapes is not None:
        best = best_id_column(atlas, data.cells.columns)
        if best is not None:
            return atlas, best
    cells = atlas.cells.assign(**{matrix.REGION: atlas.cells.index.to_flat_index()})
    return replace(atlas, cells=cells), matrix.REGION


def _visits(
    screen: Screen, start: Any, stop: Any, counts: np.ndarray, exposures: np.ndarray
) -> tuple[Supports, np.ndarray]:
    frame, spells = timeline.read_spells(screen, start, stop)
    instant = spells[:, 0] == spells[:, 1]
    screen.reject(
        instant & (counts > 0),
        "events in an interval of length zero",
        screen.table.column(stop, "stop"),
        remedy="Intervals are (start, stop], so let a single day run to the next",
    )
    intervals, of_row = timeline.distinct_intervals(np.where(screen.keep[:, None], spells, 0.0))
    supports = Supports(frame, intervals, timeline.interval_ids(intervals, frame), of_row)
    return supports, np.where(instant, 0.0, exposures)


def _join(
    screen: Screen, atlas: Table, region: Any, region_id: Any, crs: Any, coords_crs: Any
) -> tuple[Supports, np.ndarray]:
    """The rows' supports on a separate map, and all the map's shapes."""
    data, listed = screen.table, Screen(atlas, screen.report)
    if atlas.shapes is None:
        frame, shapes = timeline.read_spells(listed, "start", "stop")
        listed.reject(~(shapes[:, 0] < shapes[:, 1]), "an empty interval", option=None)
        atlas = replace(atlas, cells=atlas.cells.drop(columns=["start", "stop"]))
    else:
        frame, shapes = place_map(atlas, crs, coords_crs, screen.report)
    region = region_id if region is None else region
    if region is not None:
        wanted = data.column(region, "region")
        own = id_column(atlas, region_id, region, wanted)
        return join_regions(screen, wanted, atlas, own, frame, shapes), shapes
    # Only where one side has nothing to join on can the order be what is meant.
    unlabelled = isinstance(data.cells.columns, pd.RangeIndex) or (
        not atlas.cells.shape[1] and atlas.cells.index.dtype.kind == "i"
    )
    if len(data) != len(atlas) or not unlabelled:
        raise InputError(
            f"Name the column that says which region each row counts, with region=. "
            f"The columns of {data.source} are {listing(data.cells.columns, 20)}."
        )
    return Supports(frame, shapes, atlas.cells.index, np.arange(len(data))), shapes


def _join_subjects(
    screen: Screen, subjects: Any, subject: Any, options: Reading
) -> tuple[np.ndarray, pd.Index, pd.DataFrame, dict[str, str]]:
    """Each row's subject, the subjects' ids, and their covariates row by row."""
    if not isinstance(subject, str) or subject == matrix.SUBJECT:
        raise InputError("subjects= needs subject=, the name of the id column in both tables.")
    table = read_table(subjects, options, expected=[subject], name="the table of subjects")
    roster = Screen(table, screen.report)
    codes, listed, ids = link_subjects(screen, roster, subject)
    refuse_repeats(roster, listed, subject)
    covariates, unreadable = clean_columns(table, screen.report, [table.find(subject)])
    rows = np.flatnonzero(listed >= 0)[codes]
    return codes, ids, covariates.iloc[rows].reset_index(drop=True), unreadable


def _check_counts(screen: Screen, counts: np.ndarray, count: Any) -> None:
    table = screen.table
    if not counts[screen.keep].any():
        raise InputError(
            f"Every count in {table.source} is zero: with no events at all there is no intensity "
            "to estimate. Check that count= names the right column."
        )
    fractional = screen.keep & (np.abs(counts - np.round(counts)) > 1e-9)
    if fractional.any():
        screen.report.warn(
            f"Counts in {table.source} that are not whole numbers are fitted as they are: "
            f"{table.point_to(fractional, table.column(count, 'count'))}. "
            "If they are rates, give the cases as count= and the population as exposure=."
        )


def _domain(
    supports: Supports, shapes: np.ndarray, domain: Any, options: Reading, report: Report
) -> Any:
    frame = supports.frame
    if frame.dimension == 1:
        ends = np.append(
            shapes, () if domain is None else timeline.read_span(domain, frame, options)
        )
        return float(ends.min()), float(ends.max())
    if domain is not None:
        shapes = np.append(shapes, shapes_in_frame(read_map(domain, options), frame, report))
    return polygons.outline(shapes)
