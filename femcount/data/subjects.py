"""Link rows to the subjects that they belong to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.covariates import clean_columns
from femcount.data.ids import RowIds, id_names, own_column, read_covariates
from femcount.reading.files import Reading
from femcount.reading.labels import group_ids, keeps_apart, match_ids, suggest_ids
from femcount.reading.reader import read_table
from femcount.reading.screening import Screen
from femcount.reading.table import Table
from femcount.words import counted


@dataclass(frozen=True, eq=False)
class Subjects:
    """The subject of each row of a table, and the table of their covariates if there is one.

    `of_roster` is the position in `who.ids` of each row of `roster`, or -1.
    """

    who: RowIds
    are_named: bool
    roster: Table | None = None
    of_roster: np.ndarray | None = None

    @classmethod
    def read(cls, screen: Screen, subject: Any, roster: Table | None) -> Subjects:
        """Without `subject`, each row is a subject of its own."""
        table = screen.table
        if subject is None:
            return cls(RowIds(np.arange(len(table)), table.cells.index, ()), False)
        names = id_names("subject", table.column(subject, "subject").name)
        own = own_column(table, subject)
        if roster is None:
            return cls(RowIds(*read_subjects(screen, subject), names, own), True)
        listed = Screen(roster, screen.report)
        codes, of_roster, ids = link_subjects(screen, listed, subject)
        refuse_repeats(listed, RowIds(of_roster, ids, names))
        return cls(RowIds(codes, ids, names, own), True, roster, of_roster)

    def covariates(
        self, screen: Screen, regions: RowIds | None = None
    ) -> tuple[pd.DataFrame, dict[str, str]]:
        """The table's covariates and then the roster's, and the errors of ambiguous ones."""
        covariates, unreadable = read_covariates(screen, regions, self.who)
        if self.roster is None or self.of_roster is None:
            return covariates, unreadable
        extra, errors = clean_columns(
            self.roster, screen.report, [self.roster.find(*self.who.names)]
        )
        added = [name for name in extra.columns if screen.table.find(name) is None]
        rows = np.flatnonzero(self.of_roster >= 0)[self.who.codes]
        added = [name for name in added if name not in self.who.names]
        covariates[added] = extra[added].iloc[rows].reset_index(drop=True)
        if absent := len(self.who.ids) - len(np.unique(self.who.codes[screen.keep])):
            screen.report.note(
                f"Unobserved, not zero: {counted(absent, 'subject')} with no counts."
            )
        return covariates, unreadable | {name: errors[name] for name in added if name in errors}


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


def refuse_repeats(roster: Screen, who: RowIds) -> None:
    """Without spells to tell them apart, a roster has one row for each subject."""
    roster.reject(
        pd.Index(who.codes).duplicated(),
        "a subject who is already listed",
        pd.Series(who.ids[who.codes]),
        remedy="Keep one row for each subject",
        option=None,
    )
