"""Assign events to the spells in which their subjects were at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from femcount.reading.screening import Screen


def refuse_overlaps(
    roster: Screen, subject: np.ndarray, spells: np.ndarray, *columns: pd.Series
) -> None:
    """Two spells of one subject that overlap would count the same time at risk twice."""
    rows = _in_order(roster.keep, subject, spells)
    before, after = rows[:-1], rows[1:]
    overlaps = np.zeros(len(subject), dtype=bool)
    overlaps[after] = (subject[before] == subject[after]) & (spells[after, 0] < spells[before, 1])
    roster.reject(
        overlaps,
        "a spell at risk that overlaps another of the same subject",
        *columns,
        remedy="Let each spell start no earlier than the one before it stops",
        option=None,
    )


def find_spells(
    who: np.ndarray, when: np.ndarray, subject: np.ndarray, spells: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """(N,) the row of each event's spell, or -1, among (R, 2) spells that don't overlap.

    Spells are (start, stop], so an event where two meet belongs to the earlier. One at a start
    where none stops is on the boundary of the follow-up, and belongs to the spell it opens.
    """
    rows = _in_order(usable, subject, spells)
    if not rows.size:
        return np.full(len(who), -1)
    # Complex numbers sort by real part first, which searches by subject and then by time.
    position = np.searchsorted(subject[rows] + 1j * spells[rows, 1], who + 1j * np.nan_to_num(when))
    row = rows[np.minimum(position, len(rows) - 1)]
    found = (subject[row] == who) & (spells[row, 0] <= when) & (when <= spells[row, 1])
    return np.where(found, row, -1)


def _in_order(usable: np.ndarray, subject: np.ndarray, spells: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(usable & (spells[:, 1] > spells[:, 0]))
    return rows[np.lexsort((spells[rows, 0], subject[rows]))]
