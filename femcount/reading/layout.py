"""Find the table inside a sheet or a text file: delimiter, header, titles and footnotes."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.footnotes import cell_text, count_notes, footnotes, is_value, totals
from femcount.reading.limits import check_limit
from femcount.reading.numbers import is_number
from femcount.words import name_key

HEAD = 200  # rows that are examined to find the layout
_DELIMITERS = ("\t", ";", ",", "|", " ")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?")
_LARGE_FILE = 2_000_000


@dataclass(frozen=True)
class Header:
    """Where the table starts: at the column names, or at the data if it has no names."""

    row: int
    has_names: bool
    matches: int


def find_header(rows: Sequence[Sequence[Any]], expected: Sequence[object]) -> Header:
    """The first row with most of the `expected` names, or else the first that is about full."""
    filled = [[text for cell in row if (text := cell_text(cell))] for row in rows]
    wanted = {_key(name) for name in expected}
    sizes = Counter(len(row) for row in _without_notes(filled) if row)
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
    return Header(first, not all(map(is_value, filled[first])), 0)


def split_text(
    text: str, source: str, expected: Sequence[object]
) -> tuple[pd.DataFrame, str, tuple[str, ...]]:
    """The cells of delimited text, its delimiter, and notes on what was left out."""
    if not text or text.isspace():
        raise InputError(f"{source} is empty. Check that the export finished.")
    delimiters: Sequence[str] = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    trials = [(delimiter, _head(text, delimiter)) for delimiter in delimiters]
    delimiter, rows = max(trials, key=lambda trial: _merit(trial[0], trial[1], expected))
    header = find_header(rows, expected)
    start = header.row + header.has_names
    width = max(map(len, rows[header.row :]), default=1)
    check_limit("columns", width, source)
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
    above = dict(enumerate(rows[: header.row], 1))
    cells, notes = name_columns(body, names, source, above)
    if names and len(names) < width:
        _refuse_surplus(body.loc[cells.index].iloc[:, len(names) :], source, delimiter)
    return cells, delimiter, notes


def name_columns(
    body: pd.DataFrame, names: Sequence[Any] | None, source: str, above: Mapping[int, Sequence[Any]]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The data under a header, and notes on what was left out, the rows `above` it included.

    Empty rows and columns go, as do footnotes, rows of totals and repeats of the header. The
    body's columns are labelled by their places from 0, and its rows by their numbers.
    """
    filled = np.column_stack([_is_filled(column) for _, column in body.items()])
    labels = [cell_text(name) for name in names or ()]
    labels += [""] * (body.shape[1] - len(labels))
    # Without names, the table's columns are those of its first row.
    named = np.array([*map(bool, labels)] if names else filled[:1].any(axis=0))
    is_note = footnotes(body, filled, named)
    keep = filled.any(axis=1) & ~is_note
    if names:
        repeats = [body.iloc[:, place].isin([label]) for place, label in enumerate(labels) if label]
        keep &= ~np.all(repeats, axis=0)
    columns = np.flatnonzero(named | filled[keep].any(axis=0))
    cells = body.iloc[keep, columns]
    is_total = totals(cells, labels[columns[0]]) if len(columns) else np.zeros(0, dtype=bool)
    skipped = [row for row, title in above.items() if any(map(cell_text, title))]
    skipped += [*body.index[is_note], *cells.index[is_total]]
    if is_total.any():
        cells = cells.iloc[~is_total]
    note = f"Skipped in {source} as titles, totals or notes: {_runs(sorted(skipped))}."
    final = [labels[place] or f"column {body.columns[place] + 1}" for place in columns]
    cells = cells.set_axis(final if names else range(len(columns)), axis=1)
    return cells, (note,) if skipped else ()


def _runs(rows: list[int]) -> str:
    """Such as "row 1, rows 70 to 95"."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if rows else []
    shown = [f"rows {run[0]} to {run[-1]}" if len(run) > 1 else f"row {run[0]}" for run in runs]
    more = sum(map(len, runs[10:]))
    return ", ".join(shown[:10]) + (f" and {more:,} more" if more else "")


def _without_notes(rows: list[list[str]]) -> list[list[str]]:
    """The rows but for the notes below, which may outnumber a short table's."""
    return rows[: len(rows) - count_notes(reversed(rows), max(map(len, rows), default=0))]


def _matches(row: list[str], wanted: set[str]) -> int:
    """How many wanted names a row has. One alone among values is a category's label."""
    found = len(wanted.intersection(map(_key, row)))
    return 0 if found == 1 and any(map(is_value, row)) else found


def _key(name: object) -> str:
    return re.sub(r"^0+(?=\d)|\.0$", "", name_key(name))


def _head(text: str, delimiter: str) -> list[list[str]]:
    end = text.find("\n", 1_000_000)
    sample = text if end < 0 else text[:end]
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
    widths = [len(row) for row in _without_notes(rows[header.row :]) if any(row)] or [0]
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
