"""Counts that are running totals, and counts that look as if they were."""

from __future__ import annotations

import numpy as np
import pandas as pd

from femcount.reading.screening import Screen

# Counts that rise or fall at random rise 8 times with no fall less than once in 256 tables.
_FEWEST_RISES = 8
# Published totals are sometimes corrected downwards.
_FALLS_PER_RISE = 0.02
# A first total this many times the next ten periods' largest count probably has a history.
_HISTORY = 10


def increments(
    screen: Screen,
    column: pd.Series,
    totals: np.ndarray,
    spells: np.ndarray,
    series: np.ndarray,
    *,
    gaps_are_idle: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """(R,) the events since the previous total of the same `series`, and (R, 2) when they fell.

    A total also holds the events of rows that were dropped before it, and of gaps between the
    spells, unless `gaps_are_idle`: the user has said that nobody was at risk there.
    """
    order = np.lexsort((spells[:, 1], series))
    rows = order[screen.keep[order]]
    repeated = pd.Series(series[rows] + 1j * spells[rows, 1]).duplicated().to_numpy()
    screen.reject(
        _mask(rows[repeated], len(totals)),
        "a second running total for the same time",
        column,
        remedy="Name the column that tells the series apart with subject=",
        option=None,
    )
    highest = pd.Series(totals[rows]).groupby(series[rows]).cummax().to_numpy()
    screen.reject(
        _mask(rows[totals[rows] < highest], len(totals)),
        "a running total that is lower than an earlier one",
        column,
        remedy="Correct the totals, and check cumulative= and subject=",
    )
    position = np.flatnonzero(screen.keep[order])
    rows = order[position]
    is_first = np.diff(series[rows], prepend=-2) != 0
    counts, spells = totals.copy(), spells.copy()
    counts[rows] -= np.where(is_first, 0, np.roll(totals[rows], 1))
    entry = pd.Series(spells[:, 0]).groupby(series).transform("min").to_numpy()
    since = np.where(is_first, entry[rows], np.roll(spells[rows, 1], 1))
    follows_at_once = np.diff(position, prepend=-1) == 1
    idle = gaps_are_idle & follows_at_once & (spells[rows, 0] > since)
    spells[rows, 0] = np.where(idle, spells[rows, 0], since)

    baseline = rows[is_first & (spells[rows, 0] == spells[rows, 1])]
    if counts[baseline].any():
        screen.report.note(
            f"The {counts[baseline].sum():,.10g} events that had occurred when follow-up began "
            "are left out."
        )
        counts[baseline] = 0
    _check_first_totals(screen, column, counts, spells, rows, series)
    return counts, spells


def warn_if_cumulative(
    screen: Screen, column: pd.Series, counts: np.ndarray, stops: np.ndarray, series: np.ndarray
) -> None:
    """Warn if the counts of each `series` hardly ever fall as time goes on."""
    rows = np.flatnonzero(screen.keep)
    # Strata that share a period are summed: running totals add up to a running total.
    rows = rows[np.lexsort((stops[rows], series[rows]))]
    is_new = (np.diff(stops[rows], prepend=np.nan) != 0) | (np.diff(series[rows], prepend=-1) != 0)
    first = np.flatnonzero(is_new)
    steps = np.diff(np.add.reduceat(np.nan_to_num(counts[rows]), first))
    steps = steps[np.diff(series[rows[first]]) == 0]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if rises >= _FEWEST_RISES and falls <= _FALLS_PER_RISE * rises:
        screen.report.warn(
            f"The counts in column {column.name!r} of {screen.table.source} look cumulative: from "
            f"one period to the next, {rises:,} rise and {falls:,} fall. If they are running "
            "totals, give cumulative=True; else cumulative=False."
        )


def _check_first_totals(
    screen: Screen,
    column: pd.Series,
    counts: np.ndarray,
    spells: np.ndarray,
    rows: np.ndarray,
    series: np.ndarray,
) -> None:
    """Warn of a series that was cut from a longer one, so that its first total is no increment."""
    rows = rows[spells[rows, 1] > spells[rows, 0]]
    rates = pd.Series(counts[rows] / np.diff(spells[rows])[:, 0], rows)
    rank = rates.groupby(series[rows]).cumcount()
    soon = rates.where(rank.between(1, 10)).groupby(series[rows]).transform("max")
    large = (rank == 0) & (rates > _HISTORY * soon) & (soon > 0) & (counts[rows] >= 5 * _HISTORY)
    if large.any():
        where = screen.table.point_to(_mask(rows[large.to_numpy()], len(counts)), column)
        screen.report.warn(
            f"In {screen.table.source}, first totals are counted as the events of one period, but "
            f"are far above those that follow: {where}. If they hold earlier events, subtract "
            "them from the later totals and leave their rows out."
        )


def _mask(rows: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(rows, minlength=size) > 0
