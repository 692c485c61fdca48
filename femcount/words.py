"""Compare names whatever their case and spacing, and put lists and numbers into sentences."""

import difflib
import unicodedata
from collections.abc import Iterable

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


def near_matches(name: object, candidates: Iterable[object], *, is_id: bool = False) -> list[str]:
    """Up to three of the candidates that are spelt most like `name`.

    A number, or the number in an id, is never offered another: 42003 is no misspelling of 42001.
    """
    by_key = {name_key(candidate): str(candidate) for candidate in candidates}
    key = name_key(name)
    if is_id or not any(map(str.isalpha, key)):
        by_key = {other: by_key[other] for other in by_key if _numbers(other) == _numbers(key)}
    return [by_key[other] for other in difflib.get_close_matches(key, by_key, 3, 0.7)]


def _numbers(text: str) -> str:
    return "".join(filter(str.isdigit, text)).lstrip("0")


def did_you_mean(name: object, candidates: Iterable[object]) -> str:
    """A sentence that offers the near matches, led by a space; empty if there are none."""
    near = near_matches(name, candidates)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first items in quotes, and how many more there are."""
    items = list(items)
    shown = ", ".join(repr(str(item)[:60]) for item in items[:limit])
    return shown + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
