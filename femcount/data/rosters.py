"""Who was at risk of the events, and when: one pattern, a table of subjects, or spells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.arguments import column_names
from femcount.data.ids import RowIds, id_names, own_column
from femcount.data.subjects import Subjects, link_subjects, read_subjects
from femcount.errors import InputError
from femcount.reading.screening import Screen
from femcount.reading.table import Table, distinct_cells
from femcount.words import listing, tidy

_STATUS_WORDS = dict.fromkeys(("true", "t", "yes", "y", "event"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "censored", "censor"), 0.0
)


@dataclass(frozen=True, eq=False)
class Roster:
    """The rows at risk with their subjects, and (N,) the subject of each event."""

    screen: Screen
    people: Subjects
    of_event: np.ndarray

    @property
    def of_row(self) -> np.ndarray:
        return self.people.who.codes


def single_pattern(events: Screen) -> Roster:
    """One row, to which every event belongs."""
    table = Table(pd.DataFrame(index=range(1)), "a single pattern, which has no subjects=")
    rows = Screen(table, events.report)
    return Roster(
        rows, Subjects.read(rows, None, None), np.broadcast_to(np.intp(0), len(events.table))
    )


def listed_roster(events: Screen, subject: Any, table: Table) -> Roster:
    """The rows of the user's table of subjects."""
    rows = Screen(table, events.report)
    of_event, of_row, ids = link_subjects(events, rows, subject)
    return Roster(rows, _named(table, subject, of_row, ids), of_event)


def roster_from_events(events: Screen, subject: Any, described: list[Any]) -> Roster:
    """A row for each subject and spell, with the columns that are constant within those."""
    table = events.table
    codes, ids = read_subjects(events, subject)
    labels = [table.find(name) for name in column_names(*described)]
    keys = [table.cells[label].to_numpy() for label in labels if label is not None]
    groups = table.cells.groupby([codes, *keys], sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    constant = [
        bool((values == values[first][groups]).all())
        for values in (distinct_cells(column)[0] for _, column in table.cells.items())
    ]
    first = first[codes[first] >= 0]
    rows = replace(table, cells=table.cells.iloc[first, constant], shapes=None)
    events.report.note(
        "Only subjects with an event are known. If others were followed, list all in subjects=, "
        "or the intensity will be too high."
    )
    return Roster(Screen(rows, events.report), _named(rows, subject, codes[first], ids), codes)


def roster_of_spells(events: Screen, subject: Any, status: Any, subjects: Table | None) -> Roster:
    """Every row of the table is a spell, and only those that end in an event stay in `events`."""
    rows = Screen(events.table, events.report)
    people = Subjects.read(rows, subject, subjects)
    events.keep = _ends_in_event(rows, status) & rows.keep
    return Roster(rows, people, people.who.codes)


def _named(table: Table, subject: Any, codes: np.ndarray, ids: pd.Index) -> Subjects:
    who = RowIds(codes, ids, id_names("subject", subject), own_column(table, subject))
    return Subjects(who, are_named=True)


def _ends_in_event(rows: Screen, status: Any) -> np.ndarray:
    table = rows.table
    column = table.column(status, "status")
    codes, cells = distinct_cells(column)
    words = [_STATUS_WORDS.get(tidy(cell).casefold(), np.nan) for cell in cells]
    values = table.numbers(column)
    values = np.where(np.isnan(values), np.append(words, np.nan)[codes], values)
    rows.reject(
        np.isnan(values),
        f"a missing or unreadable status in column {column.name!r}",
        column,
        remedy="Write 1 for an event and 0 for none",
    )
    found = set(values[rows.keep].tolist())
    where = f"column {column.name!r} of {table.source}"
    if found == {1, 2}:
        raise InputError(
            f"The statuses in {where} are 1 and 2, where R takes 2 for the event and others take "
            "1. Write 1 for an event and 0 for none."
        )
    if 1 not in found:
        raise InputError(f"No status in {where} is 1, so there are no events at all.")
    if others := sorted(found - {0, 1}):
        rows.report.warn(
            f"Only a status of 1 is an event. In {where}, spells with "
            f"{listing(f'{value:g}' for value in others)} end without one."
        )
    return values == 1
