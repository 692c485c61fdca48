"""Link rows to the subjects that they belong to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.reading.files import Reading
from femcount.reading.labels import group_ids, keeps_apart, match_ids, suggest_ids
from femcount.reading.reader import read_table
from femcount.reading.screening import Screen
from femcount.reading.table import Table


def read_roster(source: Any, subject: Any, reading: Reading, expected: Sequence[Any] = ()) -> Table:
    """The table of subjects. A bare list is their ids."""
    table = read_table(source, reading, expected=[subject, *expected], name="the table of subjects")
    if isinstance(subject, str) and list(table.cells.columns) == [0]:
        return replace(table, cells=table.cells.set_axis([subject], axis=1))
    return table


def read_subjects(screen: Screen, subject: Any) -> tuple[np.ndarray, pd.Index]:
    """(R,) codes of each row's subject, and their ids."""
    column = screen.table.column(subject, "subject")
    codes, ids = group_ids(column)
    screen.reject(codes < 0, f"no subject in column {column.name!r}", remedy="Fill in the id")
    if column.dtype.kind == "O" and (merged := column.nunique() - len(ids)) > 0:
        screen.report.note(
            f"In column {column.name!r}, spellings that differ only in case, spaces or leading "
            f"zeros name one subject ({merged:,} merged)."
        )
    return codes, ids


def link_subjects(
    screen: Screen, roster: Screen, subject: Any
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The subject's code for each row of a table, the same for its roster, and their ids."""
    column = screen.table.column(subject, "subject")
    listed = roster.table.column(subject, "subject")
    exact = listed.dtype.kind == "O" and keeps_apart(column, listed)
    roster_codes, ids = group_ids(listed, exact=True) if exact else read_subjects(roster, subject)
    codes = match_ids(column, ids)
    if (codes < 0).any():
        screen.reject(group_ids(column)[0] < 0, f"no subject in column {column.name!r}")
        screen.reject(
            codes < 0,
            f"a subject that {roster.table.source} lacks",
            column,
            hint=suggest_ids(column[(codes < 0) & screen.keep].unique(), ids),
            remedy="List everyone who was followed in subjects=",
            option="outside",
        )
    return codes, roster_codes, ids


def refuse_repeats(roster: Screen, codes: np.ndarray, subject: Any) -> None:
    """Without spells to tell them apart, a roster has one row for each subject."""
    roster.reject(
        pd.Index(codes).duplicated(),
        "a subject who is already listed",
        roster.table.column(subject, "subject"),
        remedy="Keep one row for each subject",
        option=None,
    )
