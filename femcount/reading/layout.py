"""Find the table inside a sheet or a text file: delimiter, header, titles and footnotes."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.dates import is_date
from femcount.reading.limits import check_limit
from femcount.reading.numbers import is_number
from femcount.words import name_key, tidy

HEAD = 200  # rows that are examined to find the layout
_DELIMITERS = ("\t", ";", ",", "|", " ")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?")
_TOTALS = ("total", "totals", "grand total", "sum")
_LARGE_FILE = 2_000_000


@dataclass(frozen=True)
class Header:
    """Where the table starts: at the column names, or at the data if it has no names."""

    row: int
    has_names: bool
    matches: int


def find_header(rows: Sequence[Sequence[Any]], expected: Sequence[object]) -> Header:
    """The first row with most of the `expected` names, or else the first that is about full."""
    filled = [[text for cell in row if (text := _text(cell))] for row in rows]
    wanted = {_key(name) for name in expected}
    sizes = Counter(len(row) for row in filled if row)
    usual = max(sizes, key=lambda size: (sizes[size], size), default=0)
    candidates = [
        position
        for position, row in enumerate(filled)
        if row and not (row[0].startswith("#") and len(row) != usual)
    ]
    if not candidates:
        return Header(0, False, 0)
    matches = {position: _matches(filled[position], wanted) for position in candidates}
    if most := max(matches.values()):
        first = next(position for position in candidates if matches[position] > most * 0.6)
        return Header(first, True, matches[first])
    full = [position for position in candidates if len(filled[position]) > usual * 0.6]
    first = (full or candidates)[0]
    return Header(first, not all(map(_is_value, filled[first])), 0)


def split_text(
    text: str, source: str, expected: Sequence[object]
) -> tuple[pd.DataFrame, str, tuple[str, ...]]:
    """The cells of delimited text, its delimiter, and notes on what was left out."""
    if not text or text.isspace():
        raise InputError(f"{source} is empty. Check that the export finished.")
    check_limit("rows", text.count("\n"), source, "Aggregate the data.")
    delimiters: Sequence[str] = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    trials = [(delimiter, _head(text, delimiter)) for delimiter in delimiters]
    delimiter, rows = max(trials, key=lambda trial: _merit(trial[0], trial[1], expected))
    header = find_header(rows, expected)
    start = header.row + header.has_names
    width = max(map(len, rows[header.row :]), default=1)
    check_limit("columns", width, source, "Give the data in long form.")
    # Parsing a large file's plainly numeric columns at once saves most of the time and memory.
    numeric = _plain_columns(rows[start:], delimiter) if len(text) > _LARGE_FILE else set()
    try:
        body = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            skiprows=start,
            dtype={column: object for column in range(width) if column not in numeric},
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        detail = str(error).split("error: ")[-1].strip()
        raise InputError(
            f"{source} is not a regular table: {detail}. Look there for an unclosed quote, or "
            f"for a cell that contains {delimiter!r} and is not in quotes."
        ) from None
    body.index = pd.RangeIndex(start + 1, start + 1 + len(body))
    names = rows[header.row] if header.has_names else None
    if names and delimiter in "\t " and _has_row_names(names, rows[start:]):
        names = ["", *names]
    if names and len(names) < width:
        _refuse_surplus(body.iloc[:, len(names) :], source, delimiter)
    cells, notes = name_columns(body, names, source, rows[: header.row])
    return cells, delimiter, notes


def name_columns(
    body: pd.DataFrame, names: Sequence[Any] | None, source: str, above: Sequence[Sequence[Any]]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The data under a header, and notes on what was left out, the rows `above` it included.

    Empty rows and columns go, as do footnotes, a row of totals and repeats of the header.
    """
    filled = np.column_stack([_is_filled(column) for _, column in body.items()])
    labels = [_text(name) for name in names or ()]
    labels += [""] * (body.shape[1] - len(labels))
    columns = [place for place, label in enumerate(labels) if label or filled[:, place].any()]
    sizes = filled.sum(axis=1)
    footnotes = _footnotes(body, sizes) if len(columns) > 1 else np.zeros(len(body), dtype=bool)
    keep = (sizes > 0) & ~footnotes
    if names:
        repeats = [body.iloc[:, place].isin([label]) for place, label in enumerate(labels) if label]
        keep &= ~np.all(repeats, axis=0)
    cells = body.iloc[keep, columns]
    skipped = [row for row, title in enumerate(above, 1) if any(map(_text, title))]
    skipped += body.index[footnotes].tolist()
    if _totals(cells):
        skipped.append(cells.index[-1])
        cells = cells.iloc[:-1]
    rows = ", ".join(f"row {row}" for row in sorted(skipped)[:10])
    notes = (f"Skipped in {source} as titles, totals or notes: {rows}.",) if skipped else ()
    final = [labels[place] or f"column {place + 1}" for place in columns]
    cells = cells.set_axis(final if names else range(len(columns)), axis=1)
    return cells, notes


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) else tidy(cell)


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def _matches(row: list[str], wanted: set[str]) -> int:
    """How many wanted names a row has. One alone among values is a category's label."""
    found = len(wanted.intersection(map(_key, row)))
    return 0 if found == 1 and any(map(_is_value, row)) else found


def _key(name: object) -> str:
    return re.sub(r"^0+(?=\d)|\.0$", "", name_key(name))


def _head(text: str, delimiter: str) -> list[list[str]]:
    sample = text[:1_000_000]
    if len(sample) < len(text):
        sample = sample.rpartition("\n")[0]
    # The csv module refuses very long cells, such as outlines in WKT; their length is immaterial.
    sample = re.sub(r'"[^"]{1000,}"', '"long"', sample) if "((" in sample else sample
    if delimiter == " ":
        sample = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", sample).replace("\t", " ")
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, HEAD))
    except csv.Error:
        return [line.split(delimiter) for line in sample.split("\n")[:HEAD]]


def _merit(delimiter: str, rows: list[list[str]], expected: Sequence[object]) -> tuple[Any, ...]:
    """Orders delimiters: the expected names appear, then the rows fill the header."""
    header = find_header(rows, expected)
    widths = [len(row) for row in rows[header.row :] if any(row)] or [0]
    even = sum(width >= widths[0] for width in widths) / len(widths)
    splits = widths[0] > 1 and even > 0.5
    if delimiter == " ":
        # Spaces also occur inside names and timestamps, so they need better evidence.
        cells = [cell for row in rows[header.row + 1 :] for cell in row]
        above = [row[0] for row in rows[: header.row] if row]
        splits = splits and all(map(is_number, cells)) and all(cell[:1] == "#" for cell in above)
    return header.matches, splits, header.has_names, even if not splits else 0


def _plain_columns(rows: list[list[str]], delimiter: str) -> set[int]:
    """Columns of plain numbers, where the point is known to be the decimal mark."""
    columns = zip(*(row for row in rows if any(row)), strict=False)
    return {
        position
        for position, column in enumerate(columns)
        if all(map(_PLAIN_NUMBER.fullmatch, column))
        and (delimiter == "," or any(re.search(r"\.(\d{1,2}|\d{4,})$", cell) for cell in column))
    }


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives each row one cell more than the header."""
    filled = [row for row in rows if any(row)]
    return bool(filled) and all(len(row) == len(names) + 1 and row[-1] for row in filled)


def _refuse_surplus(surplus: pd.DataFrame, source: str, delimiter: str) -> None:
    long = np.any([_is_filled(column) for _, column in surplus.items()], axis=0)
    if long.any():
        raise InputError(
            f"Row {surplus.index[long][0]} of {source} has more cells than the header. "
            f"Put quotes around cells that contain {delimiter!r}, or name every column."
        )


def _is_filled(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "O":
        return column.notna().to_numpy()
    codes, distinct = pd.factorize(column)
    filled = [not isinstance(cell, str) or bool(cell.strip()) for cell in distinct.tolist()]
    return np.array([*filled, False], dtype=bool)[codes]


def _totals(cells: pd.DataFrame) -> bool:
    """Whether the last row, and no other, is labelled as the total."""
    if len(cells) < 2 or _text(cells.iloc[-1, 0]).casefold().rstrip(":") not in _TOTALS:
        return False
    return not cells.iloc[:-1, 0].isin([cells.iloc[-1, 0]]).any()


def _footnotes(body: pd.DataFrame, sizes: np.ndarray) -> np.ndarray:
    """Rows of one cell that start with "#", or that an empty row sets off below the data."""
    result = np.zeros(len(body), dtype=bool)
    last = np.flatnonzero(sizes > 1).max(initial=-1)
    gaps = np.flatnonzero(sizes[last + 1 :] == 0)
    below = last + 1 + gaps[0] if last >= 0 and gaps.size else len(body)
    for row in np.flatnonzero(sizes == 1)[-HEAD:]:
        text = "".join(map(_text, body.iloc[row]))
        result[row] = text.startswith("# ") or (row > below and not is_number(text))
    return result
