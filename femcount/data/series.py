"""The series that counts by region and period form: one for each region and stratum."""

from __future__ import annotations

import numpy as np
import pandas as pd

from femcount.data.arguments import CountColumns, column_names
from femcount.reading.screening import Screen
from femcount.reading.table import distinct_cells

# A column with many values that tells apart only a few rows is a measurement, and no stratum.
_FEW, _MANY_LEVELS = 0.2, 30


def find_series(
    screen: Screen, columns: CountColumns, place: np.ndarray, spells: np.ndarray
) -> np.ndarray:
    """(R,) each row's series, within which no two periods may overlap.

    `place` tells regions and subjects apart. Nobody names the strata, so they are taken to be the
    columns with the fewest values that leave no overlap.
    """
    table = screen.table
    roles = columns.count, columns.exposure, columns.time, columns.start, columns.stop
    named = [table.find(name) for name in column_names(*roles)]
    series, clash = place, _overlapping(screen.keep, place, spells)
    if not clash.any():
        return series
    codes = {name: distinct_cells(cells)[0] + 1 for name, cells in table.cells.items()}
    for name in sorted((name for name in codes if name not in named), key=lambda n: codes[n].max()):
        finer = pd.factorize(series * (codes[name].max() + 1) + codes[name])[0]
        left = _overlapping(screen.keep, finer, spells)
        if left.sum() == clash.sum():
            continue
        if not left.any() and clash.mean() < _FEW and codes[name].max() > _MANY_LEVELS:
            screen.report.warn(
                f"In {table.source}, some periods are given twice or overlap within a region, and "
                f"only column {name!r} tells them apart: {table.point_to(clash)}. All were counted."
            )
        series, clash = finer, left
        if not clash.any():
            break
    shown = column_names(columns.region, columns.time, columns.start, columns.stop)
    screen.reject(
        clash,
        "a period that is given twice, or overlaps another, within its region and stratum",
        *(table.column(name) for name in shown if table.find(name) is not None),
        remedy="Sum those rows or remove them, or add the column that tells them apart",
        option=None,
    )
    return series


def _overlapping(keep: np.ndarray, series: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """(R,): the rows that begin before the previous one of their series has ended."""
    rows = np.flatnonzero(keep & (spells[:, 1] > spells[:, 0]))
    rows = rows[np.lexsort((spells[rows, 0], series[rows]))]
    clash = np.zeros(len(series), bool)
    clash[rows[1:]] = (np.diff(series[rows]) == 0) & (spells[rows[1:], 0] < spells[rows[:-1], 1])
    return clash
