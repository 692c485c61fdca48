"""The tables behind `PanelCounts`: the counts in long form, their regions and their subjects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from femcount.data import matrix, timeline
from femcount.data.arguments import CountColumns, column_names
from femcount.data.subjects import read_roster
from femcount.errors import InputError
from femcount.reading.files import Reading
from femcount.reading.maps import read_map
from femcount.reading.reader import read_table
from femcount.reading.screening import Report
from femcount.reading.table import Table
from femcount.words import listing


def subject_table(subjects: Any, subject: Any, options: Reading) -> Table | None:
    """The table of the subjects' covariates, if there is one."""
    if subjects is None:
        return None
    if not isinstance(subject, str):
        raise InputError("subjects= needs subject=, the name of the id column in both tables.")
    table = read_roster(subjects, subject, options)
    if subject == matrix.SUBJECT:
        return replace(table, cells=table.cells.rename_axis(subject))
    return table


def read_atlas(regions: Any, columns: CountColumns, options: Reading) -> Table:
    """What `regions=` lists: sites with coordinates, intervals, or the features of a map."""
    if columns.coords is not None:
        expected = column_names(columns.coords, columns.region, columns.region_id)
        return read_table(regions, options, expected=expected, name="the sites", geometry="Point")
    intervals = timeline.interval_table(regions, options, "regions=")
    return read_map(regions, options) if intervals is None else intervals


def long_form(
    source: Any,
    atlas: Table | None,
    columns: CountColumns,
    subjects: Any,
    options: Reading,
    report: Report,
) -> tuple[Table, Table | None, CountColumns]:
    """The table with one count a row, and the map and the columns that go with it."""
    expected = column_names(*vars(columns).values())
    may_be_matrix = columns.count is None and columns.region is None
    if atlas is not None and may_be_matrix:
        expected += matrix.possible_headers(atlas)
    data = read_table(source, options, expected=expected)
    if not len(data):
        raise InputError(f"There are no rows in {data.source}, so no events at all.")
    count = columns.count
    if count is None:
        count = 0 if list(data.cells.columns) == [0] else data.find("count")
    if count is not None:
        region = columns.region_id if columns.region is None else columns.region
        return data, atlas, replace(columns, count=count, region=region)
    if atlas is None or not may_be_matrix:
        raise InputError(
            f"Name the column of counts with count=. The columns of {data.source} are "
            f"{listing(data.cells.columns, 20)}. A matrix needs regions=, polygons or intervals."
        )
    ids = matrix.region_ids(atlas, columns.region_id, data, report)
    roster = None
    if subjects is not None:
        roster = read_roster(subjects, columns.subject, options)
    data = matrix.to_long(data, ids, columns.exposure, columns.subject, roster, report)
    exposure = None if columns.exposure is None else matrix.EXPOSURE
    subject = columns.subject if isinstance(columns.subject, str) else matrix.SUBJECT
    long = {"region": matrix.REGION, "region_id": ids, "count": matrix.COUNT}
    return data, atlas, replace(columns, exposure=exposure, subject=subject, **long)
