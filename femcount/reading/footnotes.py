"""The rows of a sheet or a text file that are not data: notes below the table, and totals."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from femcount.reading.dates import is_date
from femcount.reading.numbers import is_number
from femcount.words import name_key, tidy

_RULE = re.compile(r"([-_=*`\u2014])\1{2,}")
_OPENING = re.compile(r"(?i)((data )?sources?|(foot)?notes?|caveats?|citation|copyright) ?:|[©†‡]")
_TOTALS = ("total", "totals", "grand total", "sum")
_MOST_NOTES = 1000
_SENTENCE = 3  # words that a name or a date seldom exceeds


def cell_text(cell: Any) -> str:
    """A cell's tidy text, which is empty if it has none."""
    return "" if pd.isna(cell) else tidy(cell)


def is_value(text: str) -> bool:
    """Whether the text is a number or a date, and so no name or note."""
    return is_number(text) or is_date(text)


def count_notes(upwards: Iterable[Iterable[Any]], width: int) -> int:
    """How many rows are notes, given the rows from the last up, below a table of `width` columns.

    Notes begin at a rule such as CDC WONDER's "---", at a word such as "Source:", or after an
    empty row, and no row from there on looks like data.
    """
    count, needs_rule = 0, False
    for seen, row in enumerate(islice(upwards, _MOST_NOTES), 1):
        cells = [text for cell in row if (text := cell_text(cell))]
        if cells and all(map(_RULE.fullmatch, cells)):
            count, needs_rule = seen, False
        # In a single column, words after an empty row may as well be misspelt data.
        elif _opens_notes(cells) if cells else width > 1:
            count = count if needs_rule else seen
        elif len(cells) == 1 and width > 1:
            # A note that runs over several lines may leave a number on one of them.
            needs_rule |= is_value(cells[0]) and len(cells[0].split()) <= _SENTENCE
        elif cells and not _is_sentence(cells, width):
            return count
    return 0


def footnotes(body: pd.DataFrame, filled: np.ndarray, named: np.ndarray) -> np.ndarray:
    """(R,) which rows are notes, given which cells are filled and which columns have names."""
    sizes, inside = filled.sum(axis=1), filled[:, named].any(axis=1)
    width = int(named.sum())
    # What lies below the table and wholly beside its columns is a stray cell.
    end = np.flatnonzero(inside).max(initial=-1) + 1
    upwards = (body.iloc[row] for row in reversed(range(end)))
    result = np.arange(len(body)) >= end - count_notes(upwards, width)
    if width > 1:
        for row in np.flatnonzero(sizes == 1)[-_MOST_NOTES:]:
            result[row] |= "".join(map(cell_text, body.iloc[row])).startswith("# ")
    return result & (sizes > 0)


def totals(cells: pd.DataFrame, first_name: str) -> np.ndarray:
    """(R,) which rows are totals: the last, or all that CDC WONDER's first column says are."""
    result = np.zeros(len(cells), dtype=bool)
    if len(cells) < 2:
        return result
    labels = cells.iloc[:, 0]
    if name_key(first_name) == "notes" and not (marked := labels.isin(["Total"])).all():
        return marked.to_numpy()
    is_total = cell_text(labels.iloc[-1]).casefold().rstrip(":") in _TOTALS
    result[-1] = is_total and not labels.iloc[:-1].isin([labels.iloc[-1]]).any()
    return result


def _opens_notes(cells: list[str]) -> bool:
    """A data row may start with a remark too, but goes on with numbers."""
    return bool(_OPENING.match(cells[0])) and not any(map(is_value, cells[1:-1]))


def _is_sentence(cells: list[str], width: int) -> bool:
    """Words, which their commas may have split into cells."""
    if len(cells) == 1:
        return not is_value(cells[0])
    return len(cells) != width and len(cells[0].split()) > _SENTENCE and not is_value(cells[1])
