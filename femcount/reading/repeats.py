"""Rows and features that repeat others in every column.

Two events may share a day and a spot, and two strata a count, so repeats are never removed. They
get a warning where the rest of the table makes a copy the likelier cause.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
import shapely

from femcount.reading.screening import Screen
from femcount.reading.table import Table, distinct_cells
from femcount.words import counted

_MOST_ROWS = 1_000_000  # beyond this the search would take about as long as the fit
_BLOCK = 5  # distinct rows that recur in the same order have been copied
_ID = re.compile(r"(?i)(.*[\W_])?(case|event|record|object|g?u)?(id|key)|case|record|no\.?")


def warn_of_repeated_events(screen: Screen, points: np.ndarray, subject: object) -> None:
    """Warn if events were copied in bulk, or repeat a number that is each event's own."""
    if not pd.api.types.is_scalar(subject):
        return  # ids beside the table may tell its rows apart
    table = screen.table
    own = table.find(subject) if isinstance(subject, str) else None
    ids = [name for name in table.cells.columns if _ID.fullmatch(str(name)) and name != own]

    def is_likely(codes: np.ndarray, again: np.ndarray) -> bool:
        is_own_id = (_are_distinct([table.cells[name]], ~again) for name in ids)
        return _are_copied(codes, again) or any(is_own_id)

    _warn(screen, points[:, 0], is_likely)


def warn_of_repeated_counts(screen: Screen, counts: np.ndarray, amounts: Iterable[object]) -> None:
    """Warn if counts were copied in bulk, or repeat in a table whose labels are a key.

    `amounts` are the columns of the count and the exposure.
    """
    table = screen.table
    measured = [table.find(name) for name in amounts if isinstance(name, str)]

    def is_likely(codes: np.ndarray, again: np.ndarray) -> bool:
        labels = [column for column in _columns(table) if column.name not in measured]
        if table.shapes is None and not (counts > 1).any():
            return False  # a list of cases, or of who is one
        # Where some labels recur with other counts, the rows are samples and may agree by chance.
        is_keyed = bool(labels) and _are_distinct(labels, ~again)
        return is_keyed or _are_copied(codes, again)

    _warn(screen, counts, is_likely)


def _warn(
    screen: Screen, values: np.ndarray, is_likely: Callable[[np.ndarray, np.ndarray], bool]
) -> None:
    """Warn of repeats if `is_likely`, given each row's code and which rows are repeats.

    Rows must agree in (R,) `values` too, since those may have been given beside the table.
    """
    table = screen.table
    is_array = table.cells.columns.dtype.kind == "i" and not table.from_file
    if is_array or len(table) > _MOST_ROWS or np.diff(np.sort(values)).all():
        return
    codes = _row_codes(chain([values], _columns(table)))
    if codes[-1] == len(codes) - 1:  # no two rows agree
        return
    again = pd.Index(codes).duplicated()
    if (again & screen.keep).any() and is_likely(codes, again):
        noun = "row" if table.shapes is None else "feature"
        screen.report.warn(
            f"In {table.source}, {counted(int(again.sum()), noun)} with the same values as an "
            f"earlier one in every column: {table.point_to(again)}. All were counted. Remove them "
            "if they are copies; if not, add a column that tells them apart."
        )


def _columns(table: Table) -> Iterator[pd.Series]:
    """The columns and the geometry, without the number that a GeoPackage gives every feature."""
    yield from (column for name, column in table.cells.items() if name != "fid")
    if table.shapes is not None:
        yield pd.Series(shapely.to_wkb(table.shapes), name="(geometry)")


def _row_codes(columns: Iterable[pd.Series | np.ndarray]) -> np.ndarray:
    """(R,) codes from 0, in order of appearance, that are equal for equal rows."""
    codes = np.zeros(1, dtype=np.int64)
    for column in columns:
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        own = (pd.factorize(np.asarray(column)) if is_plain else distinct_cells(column))[0] + 1
        codes, distinct = pd.factorize(codes * (own.max() + 1) + own)
        if len(distinct) == len(codes):
            break
    return codes


def _are_distinct(columns: list[pd.Series], rows: np.ndarray) -> bool:
    return bool(_row_codes([column[rows] for column in columns]).max() + 1 == rows.sum())


def _are_copied(codes: np.ndarray, again: np.ndarray) -> bool:
    """Whether every row is there equally often, or a block of otherwise unique rows twice."""
    uses = np.bincount(codes)
    if len(uses) >= _BLOCK and (uses == uses[0]).all():
        return True
    follows = (again & (uses[codes] == 2))[1:] & again[:-1] & (np.diff(codes) == 1)
    return bool((np.convolve(follows, np.ones(_BLOCK - 1)) == _BLOCK - 1).any())
