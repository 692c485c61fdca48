"""Numbers as people write them: either decimal mark, thousands separators, signs, blanks."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from femcount.words import tidy

BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", ".", "-", "?"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)

_SIGNS = str.maketrans({"\u2212": "-", "\u2019": " ", "'": " "})
_CURRENCY = r"[A-Z]{0,2}[$¢£¤¥฿\u20a0-\u20c0￠￡￥￦]|USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|INR"
_WITH_UNIT = re.compile(
    rf"(?P<sign>[+-]?)(?P<before>{_CURRENCY}|%)? ?(?P<number>[+-]?[\d.,][\d., ]*?) ?"
    rf"(?P<after>{_CURRENCY}|[%‰])?"
)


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


def unit_of(cells: np.ndarray) -> str | None:
    """The per cent or currency sign that numbers among the cells carry, if any.

    Two signs raise AmbiguousError, as do fractions beside percentages.
    """
    if not re.search(r"[^\d\s.,+-]", " ".join(cell for cell in cells if isinstance(cell, str))):
        return None
    units: dict[str, str] = {}
    fraction = None
    for cell in cells:
        number, unit = _split_unit(cell) if isinstance(cell, str) else (str(cell), "")
        if unit and is_number(number):
            units.setdefault(unit, str(cell))
        elif re.fullmatch(r"-?0?[.,]\d*[1-9]\d*", number):
            fraction = cell
    if len(units) > 1:
        first, second = list(units.values())[:2]
        raise AmbiguousError(second, f"on another scale than {first!r}", "Use one unit throughout.")
    if "%" in units and fraction is not None:
        raise AmbiguousError(
            fraction, "a percentage or a proportion", "Write all with a per cent sign, or none."
        )
    return next(iter(units), None)


def _plain(text: str) -> str:
    return _split_unit(text)[0]


def _split_unit(text: str) -> tuple[str, str]:
    """A cell without its per cent or currency sign, and that sign. In accounts, ($5) is -$5."""
    text = tidy(text.translate(_SIGNS))
    if text[:1].isdigit() and text[-1:].isdigit():
        return text, ""
    in_brackets = text[:1] == "(" and text[-1:] == ")"
    match = _WITH_UNIT.fullmatch(f"-{text[1:-1]}" if in_brackets else text)
    if match is None or bool(match["before"]) == bool(match["after"]):
        return text, ""
    unit = match["before"] or match["after"]
    # Brackets around a percentage only set it off from a count.
    sign = "" if in_brackets and unit in "%‰" else match["sign"]
    return sign + match["number"], unit
