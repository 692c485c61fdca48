"""Numbers, tables and notes as plain text."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 96


class Text(str):
    """A string that a notebook shows as it would be printed, and not in quotes on one line."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def number(value: Any, digits: int = 4) -> str:
    """A float to a few significant digits, without an exponent unless it is tiny or huge."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def p_value(value: float) -> str:
    """A p-value to no more precision than it deserves."""
    return "<0.0001" if value < 1e-4 else f"{value:.2g}"


def equals_p(value: float) -> str:
    """What follows "p" in a sentence."""
    return "< 0.0001" if value < 1e-4 else f"= {value:.2g}"


def table(frame: pd.DataFrame) -> str:
    """A table with its index on the left, and its numbers aligned to the right."""
    return frame.map(number).to_string(index_names=False, col_space=9)


def facts(lines: Mapping[str, str]) -> str:
    """Labelled lines, such as "Data:    647 events", aligned and wrapped."""
    indent = max(map(len, lines)) + 2
    return "\n".join(wrapped(f"{label}:".ljust(indent), text) for label, text in lines.items())


def notes(texts: Iterable[str]) -> str:
    """One wrapped paragraph for each distinct note."""
    return "\n".join(wrapped("Note: ", text) for text in dict.fromkeys(texts))


def paragraphs(*blocks: str) -> Text:
    """The blocks that aren't empty, with blank lines between them."""
    return Text("\n\n".join(filter(None, blocks)))


def wrapped(lead: str, text: str) -> str:
    """`text` after `lead`, with later lines indented to match."""
    indents: dict[str, Any] = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False, **indents)
