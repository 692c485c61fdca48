"""Turn a table's cells into the numbers and categories that a formula works on."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.dates import is_date, spelt_year_first
from femcount.reading.labels import merge_labels
from femcount.reading.numbers import BLANKS, is_number
from femcount.reading.screening import Report
from femcount.reading.strays import likely_slips
from femcount.reading.table import Table, distinct_cells
from femcount.words import tidy

# A column is numeric, and its stray words missing values, if it has more distinct numbers than
# this and five for each word. With fewer, as in "0", "1", "2", "3+", they are categories.
_FEW_LEVELS = 10
# Brackets or a sign after a number may mean that it is negative, or unreliable. Such cells are
# unreadable numbers, and no reason to make categories of the rest.
_MARKED_NUMBER = re.compile(r"(?i)[(\[][\d., ]+[)\]]|-?[\d., ]+[-*†‡]+|[+-]?(inf(inity)?|\u221e)")


def clean_columns(
    table: Table, report: Report, ids: Collection[Any] = (), only: Collection[str] | None = None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Every column, or `only` some, as numbers, truth values, dates or categories.

    An ambiguous column matters only if a formula uses it, so its error is returned, by name,
    and not raised. In the columns named in `ids`, "NA" is a label like any other.
    """
    columns: dict[str, Any] = {}
    unreadable = {}
    for label, column in table.cells.items():
        name = str(label)
        if only is not None and name not in only:
            continue
        if name in columns:
            unreadable[name] = f"{table.source} has several columns {name!r}. Rename all but one."
            continue
        try:
            columns[name] = _clean(table, table.usable(column), report, is_id=label in ids)
        except InputError as error:
            columns[name], unreadable[name] = np.full(len(table), np.nan), str(error)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table))), unreadable


def _clean(table: Table, column: pd.Series, report: Report, *, is_id: bool) -> Any:
    kind = column.dtype.kind
    if kind in "iufb":
        is_masked = not isinstance(column.dtype, np.dtype) and column.hasnans
        return column.to_numpy(dtype=float) if is_masked else column.to_numpy()
    if kind == "m":
        return table.numbers(column)
    if kind == "M":
        return column.dt.tz_localize(None).to_numpy()
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    if is_declared:
        if column.cat.categories.dtype.kind in "iufb":
            return column.array
        codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, distinct = distinct_cells(column)
    texts = [tidy(cell) for cell in distinct.tolist()]
    present = [text for text in texts if text.casefold() not in BLANKS]
    if not is_declared and _is_numeric(present) and not (is_id and len(present) < len(texts)):
        values = table.numbers(column)
        if (unit := table.unit(column)) is not None:
            report.note_unit(column, unit)
        is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return values.astype(np.int64) if is_whole else values
    spelt = [text.casefold() for text in texts]
    if not is_declared and set(spelt) <= {"true", "false"} and (codes >= 0).all():
        return (np.array(spelt) == "true")[codes]
    blanks = BLANKS - {"-"} if table.from_file and not is_id else {""}
    labels = [None if text.casefold() in blanks else text for text in texts]
    if not is_declared and not is_id:
        labels = _with_year_first(labels, table, column, report)
    categories, merged = merge_labels(codes, labels, keep_order=is_declared)
    if merged:
        examples = ", ".join(f"{variant!r} as {kept!r}" for variant, kept in merged[:3])
        report.note(f"In column {column.name!r}, some labels were read as another: {examples}.")
    if not is_declared and not is_id:
        _warn_of_slips(categories, table, column, report)
    return categories.as_ordered() if is_declared and column.cat.ordered else categories


def _with_year_first(
    labels: list[str | None], table: Table, column: pd.Series, report: Report
) -> list[str | None]:
    """Dates stay labels, which a formula can use as categories or compare as dates."""
    present = [label for label in labels if label is not None]
    if not present or not is_date(present[0]):
        return labels
    if (spelt := spelt_year_first(present, table.dayfirst)) is None:
        return labels
    first = spelt.index(min(spelt))
    report.note(f"Column {column.name!r} holds dates, from {present[first]!r} as {spelt[first]}.")
    spelling: dict[str | None, str] = dict(zip(present, spelt, strict=True))
    return [spelling.get(label) for label in labels]


def _warn_of_slips(
    categories: pd.Categorical, table: Table, column: pd.Series, report: Report
) -> None:
    for rare, common in likely_slips(categories.value_counts().to_dict()).items():
        report.warn(
            f"In column {column.name!r} of {table.source}, {rare!r} is a category of its own, "
            f"one character from {common!r}: {table.point_to(np.asarray(categories == rare))}. "
            "Correct it, or make the column a pandas Categorical if it is meant."
        )


def _is_numeric(texts: list[str]) -> bool:
    numbers = sum(map(is_number, texts))
    words = len(texts) - numbers
    if words < numbers and words == sum(bool(_MARKED_NUMBER.fullmatch(text)) for text in texts):
        return True
    return words == 0 or (numbers > _FEW_LEVELS and numbers >= 5 * words)
