"""Numbers as people write them: either decimal mark, thousands separators, blanks."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from femcount.words import tidy

BLANKS = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "?"})

_SIGNS = str.maketrans({"\u2212": "-", "\u2019": " ", "'": " "})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last one are the Indian way: 12,34,567.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{2,3}})*[{group} ]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class AmbiguousError(Exception):
    """A cell has two readings. The arguments are the cell, the readings and the remedy."""


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    text = _plain(text)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_blank(cell: object) -> bool:
    """Whether the cell is empty or one of the usual words for a missing value."""
    return tidy(cell).casefold() in BLANKS


def decimal_evidence(cells: Iterable[object]) -> str | None:
    """The decimal mark that one column's cells show, or None if either would do."""
    votes = {".": 0, ",": 0}
    undecided, has_whole = [], False
    for text in (_plain(cell) for cell in cells if isinstance(cell, str)):
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and ("." in text or "," in text):
            undecided.append(text)
        elif marks:
            has_whole = True
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # No format for decimals writes both 87 and 1,230: it would pad the one or trim the other.
    padded = next((text for text in undecided if text.endswith("0")), None)
    if has_whole and padded:
        return "." if "," in padded else ","
    return None


def parse_numbers(cells: np.ndarray, decimal: str | None, *, point_is_usual: bool) -> np.ndarray:
    """The value of each cell, NaN where it is no number.

    With no `decimal`, a cell such as "1,234" raises AmbiguousError. So does "1.234", unless
    `point_is_usual`.
    """
    values = np.full(len(cells), np.nan)
    mark = decimal or "."
    ungroup = str.maketrans({" ": None, ",": None} if mark == "." else {" ": None, ".": None})
    for position, cell in enumerate(cells):
        if not isinstance(cell, str):
            if pd.api.types.is_number(cell):
                values[position] = float(cell)
        elif _NUMBER[mark].fullmatch(text := _plain(cell)):
            values[position] = float(text.translate(ungroup).replace(",", "."))
            if decimal is None and ("," in text or ("." in text and not point_is_usual)):
                raise AmbiguousError(
                    cell,
                    f"{text.replace(',', '.')} or {re.sub('[.,]', '', text)}",
                    "Name the decimal mark with decimal='.' or decimal=','.",
                )
    return values


def _plain(text: str) -> str:
    return tidy(text.translate(_SIGNS))
