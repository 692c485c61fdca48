"""Find columns and options by name, whatever their case and spacing."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from femcount.errors import InputError

_P = ParamSpec("_P")
_R = TypeVar("_R")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN = _INVISIBLE | _FULL_WIDTH


def tidy(text: object) -> str:
    """The text with composed accents, single spaces inside and none around it."""
    result = str(text)
    if not result.isascii():
        result = unicodedata.normalize("NFC", result).translate(_PLAIN)
    return " ".join(result.split())


def name_key(name: object) -> str:
    """What is left of a column's name without case, spaces and underscores."""
    return tidy(name).casefold().removeprefix("# ").replace(" ", "").replace("_", "")


def match_column(columns: Iterable[Hashable], name: object, source: str = "the table") -> Any:
    """The one column that `name` means, or None. An exact match wins over a loose one."""
    columns = list(columns)
    found = [column for column in columns if column == name]
    found = found or [column for column in columns if name_key(column) == name_key(name)]
    if len(found) > 1:
        raise InputError(
            f"Several columns of {source} could be {name!r}: {listing(found)}. "
            "Rename or remove all but one."
        )
    return found[0] if found else None


def find_column(table: pd.DataFrame, name: object, source: str = "the table") -> Any:
    """The label of the column that `name` means, or an InputError with near matches."""
    column = match_column(table.columns, name, source)
    if column is None:
        present = f"Its columns are {listing(table.columns, 20)}." if table.shape[1] else ""
        raise InputError(
            f"There is no column {name!r} in {source}.{did_you_mean(name, table.columns)} "
            f"{present}".strip()
        )
    return column


def near_matches(name: object, candidates: Iterable[object]) -> list[str]:
    """Up to three of the candidates that are spelt most like `name`."""
    by_key = {name_key(candidate): str(candidate) for candidate in candidates}
    return [by_key[key] for key in difflib.get_close_matches(name_key(name), by_key, 3, 0.7)]


def did_you_mean(name: object, candidates: Iterable[object]) -> str:
    """A sentence that offers the near matches, led by a space; empty if there are none."""
    near = near_matches(name, candidates)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value of an option that is not one of its choices."""
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(
            f"{option}={value!r} is not known.{did_you_mean(value, choices)} "
            f"Choose from {', '.join(map(repr, choices))}."
        )


def refuse_keywords(
    keywords: Iterable[str], caller: Callable[..., Any], known: Sequence[str] = ()
) -> None:
    """Refuse any of a caller's surplus keywords that is not `known`."""
    for name in keywords:
        if name not in known:
            options = [*signature(caller).parameters, *known]
            hint = did_you_mean(name, options) or " help() lists its options."
            raise InputError(f"{caller.__name__} has no option {name!r}.{hint}")


def strict_keywords(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a misspelt option an `InputError` that names the nearest one."""
    known = list(signature(function).parameters)

    @wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        refuse_keywords(keywords, function, known)
        return function(*args, **keywords)

    return checked


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first items in quotes, and how many more there are."""
    items = list(items)
    shown = ", ".join(repr(str(item)[:60]) for item in items[:limit])
    return shown + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
