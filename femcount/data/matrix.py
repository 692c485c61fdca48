"""Counts given as a subjects-by-regions matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.alignment import align, for_rows
from femcount.data.supports import matching_column
from femcount.errors import InputError
from femcount.reading.labels import group_ids, keeps_apart, match_ids, suggest_ids
from femcount.reading.limits import check_limit
from femcount.reading.maps import with_index_column
from femcount.reading.numbers import is_number
from femcount.reading.screening import Report
from femcount.reading.table import Table
from femcount.words import listing, near_matches

# Columns of the long form. The brackets keep them apart from the user's own.
COUNT, REGION, SUBJECT, EXPOSURE = "(count)", "(region)", "(subject)", "(exposure)"


def possible_headers(atlas: Table) -> list[str]:
    """The first entries of the map's columns, to recognise the header by."""
    columns = (column.map(str) for _, column in with_index_column(atlas).cells.head(100).items())
    return [label for column in columns for label in column]


def region_ids(atlas: Table, region_id: Any, table: Table, report: Report) -> pd.Series:
    """The map's ids: the column named, or that which has the matrix's headers, or the index."""
    atlas = with_index_column(atlas)
    if region_id is None and not isinstance(table.cells.columns, pd.RangeIndex):
        ids = atlas if atlas.shapes is not None else replace(atlas, cells=atlas.cells.iloc[:, 2:])
        region_id = matching_column(ids, table.cells.columns, report)
    return atlas.column(atlas.cells.index if region_id is None else region_id, "region_id")


def to_long(
    table: Table, ids: pd.Series, exposure: Any, subject: Any, roster: Table | None, report: Report
) -> Table:
    """One row for each cell of the matrix, subject by subject.

    Columns are matched to the regions' `ids` by name, or taken in order if either has none.
    The other columns describe the subject.
    """
    cells = table.cells
    headers = cells.columns[match_ids(cells.columns, group_ids(ids)[1]) >= 0]
    known = group_ids(ids, exact=keeps_apart(headers, ids))[1]
    position = match_ids(cells.columns, known)
    has_no_ids = known.equals(pd.RangeIndex(cells.shape[1])) and (position < 0).all()
    if isinstance(cells.columns, pd.RangeIndex) or has_no_ids:
        if cells.shape[1] != len(known):
            raise InputError(
                f"The matrix has {cells.shape[1]:,} columns and there are {len(known):,} regions. "
                "Give a row for each subject and a column for each region, in the map's order."
            )
        position = np.arange(len(known))
    else:
        _check_other_columns(table, position, known, report)
    is_count = position >= 0
    subjects, width = len(cells), int(is_count.sum())
    check_limit("rows", subjects * width, f"{table.source} in long form", "Aggregate subjects.")
    rows = np.repeat(np.arange(subjects), width)
    long = cells.iloc[rows, ~is_count].copy()
    long[REGION] = np.tile(known[position[is_count]], subjects)
    long[COUNT] = cells.iloc[:, is_count].to_numpy().ravel()
    who = _row_subjects(table, subject, roster)
    if not isinstance(subject, str) or table.find(subject) is None:
        long[subject if isinstance(subject, str) else SUBJECT] = who.to_numpy()[rows]
    if subject is None and isinstance(who.name, str) and table.find(who.name) is None:
        long[who.name] = who.to_numpy()[rows]
    if exposure is not None:
        long[EXPOSURE] = _exposures(table, exposure, known, position[is_count]).ravel()
    long.index = [
        f"{row}, column {name}" for row in cells.index for name in cells.columns[is_count]
    ]
    return replace(table, cells=long, shapes=None)


def _row_subjects(table: Table, subject: Any, roster: Table | None) -> pd.Series:
    """Each row's subject: from a column, the index or, if the rows are bare, the roster in turn."""
    index = table.cells.index
    if subject is not None and (
        roster is None or not isinstance(subject, str) or table.find(subject) is not None
    ):
        return table.column(subject, "subject")
    if roster is None or not (table.from_file or index.equals(pd.RangeIndex(len(table)))):
        return table.column(index.to_flat_index(), "subject")
    if len(roster) != len(table) or table.from_file or index.name is not None:
        if subject is not None and subject == index.name:
            return table.column(subject)
        raise InputError(
            f"The rows of {table.source} can't be matched to those of {roster.source}. "
            "Give both a column of ids, and name it with subject=."
        )
    return roster.column(roster.cells.index if subject is None else subject, "subject")


def _check_other_columns(
    table: Table, position: np.ndarray, known: pd.Index, report: Report
) -> None:
    """Refuse a column that looks like a region's and isn't; it would pass for a covariate."""
    others = table.cells.columns[position < 0]
    if (position < 0).all():
        raise InputError(
            f"No column of {table.source} is named after a region, so it is not a subjects-by-"
            "regions matrix. For one count a row, name the columns with count= and region=; "
            f"the columns are {listing(others, 20)}."
        )
    absent = known.delete(position[position >= 0])
    numbered = all(is_number(str(label)) for label in known)
    suspects = [
        label
        for label in others
        if (numbered and is_number(str(label))) or near_matches(label, absent)
    ]
    if suspects and report.outside != "drop":
        raise InputError(
            f"The columns {listing(suspects)} of {table.source} are ids that the map lacks."
            f"{suggest_ids(suspects, absent)} Correct them, or leave them out with outside='drop'."
        )
    if len(others):
        say = report.warn if suspects else report.note
        say(f"Columns of {table.source} that are not regions of the map: {listing(others)}.")


def _exposures(table: Table, exposure: Any, known: pd.Index, position: np.ndarray) -> np.ndarray:
    """(M, J) from a column, a number, a value for each region or subject, or a matrix."""
    shape = (len(table), len(position))
    if isinstance(exposure, str):
        return np.broadcast_to(table.column(exposure).to_numpy()[:, None], shape)
    if isinstance(exposure, pd.DataFrame | pd.Series | Mapping):
        exposure = _by_labels(table, exposure, known[position])
    values = np.asarray(exposure)
    if values.shape == shape[:1] == shape[1:] and shape[0] > 1:
        raise InputError(
            "exposure= could be one value for each subject or for each region. "
            f"Give it in shape ({shape[0]}, 1) or (1, {shape[1]})."
        )
    try:
        return np.broadcast_to(values[:, None] if values.shape == shape[:1] else values, shape)
    except ValueError:
        raise InputError(
            f"exposure= has shape {values.shape} and the counts have {shape}. "
            "Give a value for each subject, for each region or for each count."
        ) from None


def _by_labels(table: Table, exposure: Any, regions: pd.Index) -> Any:
    """Exposures in the order of the matrix's rows and of its `regions`, where they name those."""
    headers = pd.DataFrame(index=regions)
    if isinstance(exposure, pd.DataFrame):
        exposure = for_rows(table, "exposure=", exposure)
        if (
            isinstance(exposure.columns, pd.RangeIndex)
            or (match_ids(regions, exposure.columns) < 0).all()
        ):
            return exposure
        return align("exposure=", exposure.T, headers).T
    exposure = pd.Series(exposure)
    if isinstance(exposure.index, pd.RangeIndex):
        return exposure
    named = match_ids(regions, exposure.index) >= 0
    # Numbers may as well be the subjects', so they must name every region.
    if named.all() if exposure.index.dtype.kind == "i" else named.any():
        return np.asarray(align("exposure=", exposure, headers))[None, :]
    aligned = for_rows(table, "exposure=", exposure)
    return aligned if aligned is exposure else aligned.to_numpy()[:, None]
