"""The spells in which subjects were at risk, and the one that each event belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.arguments import EventColumns
from femcount.data.rosters import Roster
from femcount.data.spells import include_last_days, read_spells, read_visits
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.screening import Screen

# With fewer subjects, an event at every exit may well be chance.
_FEWEST_EXITS = 3
_A_MOMENT = 1e-8  # in days: a millisecond


def read_follow_up(
    roster: Roster,
    columns: EventColumns,
    frame: Frame,
    span: tuple[float, float] | None,
    inclusive: bool | None,
) -> tuple[np.ndarray, bool]:
    """(R, 2) spells within the domain, and whether they run through the day of their stop.

    A row that was dropped has length zero.
    """
    rows, table, who = roster.screen, roster.screen.table, roster.of_row
    stop = timeline.column_or_instant(table, columns.stop, "stop")
    shown = [pd.Series(roster.people.who.ids[who]), stop]
    if columns.start is None and span is None and frame.is_dates:
        raise InputError("Say when follow-up began, with start= or domain=.")
    if columns.start is None and columns.status is not None:
        if inclusive:
            raise InputError("inclusive= is for spells with a start= and a stop=. Leave it out.")
        spells, inclusive = read_visits(rows, stop, who, span[0] if span else None)[1], False
    else:
        start = columns.start
        if start is None:
            entry = span[0] if span else 0.0
            entry = np.ceil(entry) if inclusive and not frame.is_dates else entry
            start = frame.from_plane(np.full(len(table), entry))
        shown.insert(1, timeline.column_or_instant(table, start, "start"))
        spells = read_spells(rows, shown[1], stop, frame)[1]
        spells, inclusive = include_last_days(rows, frame, spells, stop, inclusive, who)
    _refuse_overlaps(rows, who, spells, *shown)
    if span is not None:
        spells = timeline.snap(spells, np.array(span), timeline.round_off(spells))
        if (spells[rows.keep] != np.clip(spells[rows.keep], *span)).any():
            rows.report.note("Follow-up beyond the domain is left out.")
        spells = np.clip(spells, *span)
    return np.where(rows.keep[:, None], spells, 0.0), inclusive


def assign_events(
    events: Screen,
    roster: Roster,
    times: np.ndarray,
    spells: np.ndarray,
    frame: Frame,
    span: tuple[float, float] | None,
    inclusive: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) each event's time and row, with those outside their subject's follow-up screened out."""
    rows, who = roster.screen, roster.of_event
    ends = spells[rows.keep]
    tolerance = max(timeline.round_off(ends), timeline.round_off(times[events.keep]))
    if inclusive and frame.is_dates:
        # A date is midnight, where the spell that ran through the day before stops.
        sought = times + _A_MOMENT
        if span is not None:
            sought = np.minimum(sought, span[1])
    else:
        sought = timeline.snap(times, ends, tolerance)
    point_row = find_spells(who, sought, roster.of_row, spells, rows.keep)
    lost = point_row < 0
    if (lost & events.keep).any():
        shown = pd.Series(roster.people.who.ids[who]), pd.Series(frame.from_plane(times))
        orphaned = lost & np.isin(who, roster.of_row[~rows.keep])
        events.reject(orphaned, "an event in follow-up that was dropped", *shown)
        events.reject(
            lost,
            "an event outside its subject's follow-up",
            *shown,
            remedy="Correct the times or the follow-up",
            option="outside",
        )
    start, stop = spells[point_row].T
    return np.where(stop - times <= tolerance, stop, np.maximum(times, start)), point_row


def warn_of_events_at_exit(
    events: Screen, roster: Roster, times: np.ndarray, spells: np.ndarray
) -> None:
    """Warn if the rows that mark the end of follow-up seem to have been given as events."""
    followed = roster.screen.keep & (spells[:, 1] > spells[:, 0])
    exits = pd.Series(spells[followed, 1]).groupby(roster.of_row[followed]).max()
    latest = pd.Series(times[events.keep]).groupby(roster.of_event[events.keep]).max()
    if len(exits) >= _FEWEST_EXITS and (latest.reindex(exits.index) == exits).all():
        events.report.warn(
            f"Every subject in {events.table.source} has an event at the very end of follow-up. "
            "If those rows only mark the exit, name the column that is 1 for true events with "
            "status=."
        )


def _refuse_overlaps(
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
