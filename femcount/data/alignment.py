"""Put values that carry labels in the order of the rows that they belong to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import DataWarning, InputError, warn
from femcount.reading.columns import match_column
from femcount.reading.labels import match_ids
from femcount.reading.table import Table
from femcount.words import listing


def align(name: str, given: Any, rows: pd.DataFrame | None, *, indexed: bool = True) -> Any:
    """A Series, a DataFrame or `{label: value}` with one entry for each of the `rows`, in turn.

    Its labels are looked for in the rows' index, if that is the user's own (`indexed`), and in
    their columns. Where either side is only numbered, and for anything else, the order stands.
    """
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if rows is None or not isinstance(given, pd.Series | pd.DataFrame) or len(given) < 2:
        return given
    own = given.index
    if (indexed and own.equals(rows.index)) or (len(rows) == 1 and own.dtype.kind == "i"):
        return given
    are_named = indexed and not _is_numbered(rows.index)
    absent = None
    for wanted, known in _pairings(given, rows, indexed):
        position = _positions(wanted, known)
        if (position >= 0).all():
            return given.iloc[position].set_axis(rows.index)
        if absent is None and (position >= 0).any() and not _is_numbered(wanted):
            absent = wanted[position < 0].unique()
    if _is_numbered(own):
        return given
    if absent is not None:
        raise InputError(
            f"{name} is matched by its labels, and has none for {listing(absent)}. Add them, or "
            "give plain values in the right order, with .to_numpy() or .reset_index(drop=True)."
        )
    if are_named and len(given) == len(rows):
        warn(
            f"The labels of {name} ({listing(own, 3)}) don't identify the rows "
            f"({listing(rows.index, 3)}), so its values are taken in their order.",
            DataWarning,
        )
    return given


def for_rows(table: Table, name: str, given: Any) -> Any:
    """As `align`, for the rows of a table. The numbers of a file's rows are not labels."""
    return align(name, given, table.cells, indexed=not table.from_file)


def _pairings(
    given: pd.Series | pd.DataFrame, rows: pd.DataFrame, indexed: bool
) -> Iterator[tuple[pd.Index, pd.Index]]:
    """The rows' labels and those of `given` that could be meant to match, the likeliest first."""
    own = given.index
    named = [None if name is None else match_column(rows.columns, name) for name in own.names]
    if None not in named:
        yield rows.set_index(named).index, own
    if indexed and isinstance(given, pd.DataFrame) and _is_numbered(own):
        for label, column in _id_columns(given):
            if label == rows.index.name or rows.index.dtype.kind == "O":
                yield rows.index, column
    if indexed and (len(given) == len(rows) or not _is_numbered(rows.index)):
        yield rows.index, own
    if not _is_numbered(own):
        for _, column in _id_columns(rows):
            # Small numbers turn up in any column, so they are ids only if all are there.
            if own.dtype.kind != "i" or set(own) == set(column):
                yield column, own


def _id_columns(table: pd.DataFrame) -> Iterator[tuple[Any, pd.Index]]:
    for label, column in table.items():
        is_text = pd.api.types.infer_dtype(column) in ("string", "categorical")
        if is_text or column.dtype.kind in "iuM":
            yield label, pd.Index(column)


def _positions(wanted: pd.Index, known: pd.Index) -> np.ndarray:
    """Where each wanted label is among the known ones, or -1. Repeated labels identify nothing."""
    if not known.is_unique or wanted.nlevels != known.nlevels:
        return np.full(len(wanted), -1)
    return known.get_indexer(wanted) if known.nlevels > 1 else match_ids(wanted, known)


def _is_numbered(index: pd.Index) -> bool:
    return index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))
