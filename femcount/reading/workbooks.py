"""The table in one sheet of a workbook."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.reading.files import Reading, reading_errors
from femcount.reading.layout import HEAD, find_header, name_columns
from femcount.reading.limits import check_limit
from femcount.reading.table import Table
from femcount.words import did_you_mean, listing, name_key

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_Cells = dict[int, dict[int, Any]]  # the filled cells, by row from 1 and column from 0


class _Formula(str):
    """The text of a formula whose result the file does not hold."""


def read_workbook(path: Path, reading: Reading, expected: list[str]) -> Table:
    """The sheet asked for, or else the one that has the `expected` columns."""
    with reading_errors(path, "a workbook"), warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        read = _read_xlsx if _has_xml_sheets(path) else _read_with_pandas
        sheet, count, grid = read(path, reading, expected)
    source = path.name if count == 1 else f"{path.name} (sheet {sheet!r})"
    if grid.empty:
        raise InputError(f"{source} is empty. Name another sheet with sheet=.")
    head = grid.iloc[:HEAD].to_numpy().tolist()
    header = find_header(head, expected)
    names = head[header.row] if header.has_names else None
    body = grid.iloc[header.row + header.has_names :]
    above = dict(zip(grid.index[: header.row], head, strict=False))
    cells, notes = name_columns(body, names, source, above)
    cells = cells.infer_objects()
    return Table(cells, source, notes=notes, unusable=dict(_uncomputed(Table(cells, source))))


def choose_sheet(
    heads: dict[str, list[Any]], wanted: str | int | None, expected: list[str], source: str
) -> str:
    """The sheet asked for, by name or from 1, or else the only one that could be meant."""
    names = list(heads)
    if wanted is not None:
        by_key = {str(number): name for number, name in enumerate(names, 1)}
        by_key |= {name_key(name): name for name in names}
        if name_key(wanted) not in by_key:
            raise InputError(
                f"There is no sheet {wanted!r} in {source}.{did_you_mean(wanted, names)} "
                f"Its sheets are {listing(names, 20)}."
            )
        return by_key[name_key(wanted)]
    merit = {
        name: (find_header(rows, expected).matches, bool(rows)) for name, rows in heads.items()
    }
    best = [name for name in names if merit[name] == max(merit.values())]
    if len(best) > 1 and heads[best[0]]:
        raise InputError(
            f"Several sheets of {source} could hold the data: {listing(best, 20)}. "
            "Choose one with sheet=."
        )
    return best[0]


def _has_xml_sheets(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _read_with_pandas(
    path: Path, reading: Reading, expected: list[str]
) -> tuple[str, int, pd.DataFrame]:
    """The chosen sheet's name, the number of sheets, and its cells."""
    with pd.ExcelFile(path) as book:
        options = {"header": None, "dtype": object, "na_filter": False}
        heads = {
            name: pd.read_excel(book, name, nrows=HEAD, **options).to_numpy().tolist()
            for name in book.sheet_names
        }
        sheet = choose_sheet(heads, reading.sheet, expected, path.name)
        grid = pd.read_excel(book, sheet, **options)
    return sheet, len(heads), grid.set_axis(grid.index + 1)


def _read_xlsx(path: Path, reading: Reading, expected: list[str]) -> tuple[str, int, pd.DataFrame]:
    """As `_read_with_pandas`, which would pad a sheet up to its farthest cell and hide formulas."""
    import openpyxl

    with path.open("rb") as file:
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            heads = {
                sheet.title: _grid(_cells(sheet, path.name, HEAD), path.name).to_numpy().tolist()
                for sheet in book.worksheets
            }
            name = choose_sheet(heads, reading.sheet, expected, path.name)
            cells = _cells(book[name], path.name)
        if _has_formulas(path):
            with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                _mark_uncomputed(cells, _cells(book[name], path.name), path)
    return name, len(heads), _grid(cells, path.name)


def _cells(sheet: Any, source: str, rows: int | None = None) -> _Cells:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    cells, seen = {}, 0
    for number, row in enumerate(islice(sheet.rows, rows), 1):
        if not row:
            continue
        seen += len(row)
        check_limit("spreadsheet cells", seen, source, at_least=True)
        # The type "str" with no value is a formula's result, the empty text.
        filled = {
            place: _Formula(cell.value) if cell.data_type == "f" else _plain(cell.value)
            for place, cell in enumerate(row)
            if cell is not EMPTY_CELL and (cell.value is not None or cell.data_type == "str")
        }
        if filled:
            cells[number] = filled
    return cells


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _grid(cells: _Cells, source: str) -> pd.DataFrame:
    """The rows and columns that hold anything, with one empty row for each gap."""
    rows = sorted({*cells, *(row + 1 for row in cells)})[:-1]
    columns = sorted({place for row in cells.values() for place in row})
    check_limit("spreadsheet cells", len(rows) * len(columns), source)
    position = {place: column for column, place in enumerate(columns)}
    grid = np.full((len(rows), len(columns)), None)
    for line, row in zip(grid, rows, strict=True):
        for place, value in cells.get(row, {}).items():
            line[position[place]] = value
    return pd.DataFrame(grid, rows, columns, dtype=object)


def _has_formulas(path: Path) -> bool:
    """A search of the XML takes far less time than reading the sheet a second time."""
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in sheets)


def _mark_uncomputed(values: _Cells, written: _Cells, path: Path) -> None:
    """Put its text in place of each formula that has no stored result."""
    formulas = [
        (row, place)
        for row, cells in written.items()
        for place, cell in cells.items()
        if isinstance(cell, _Formula)
    ]
    stored = [values.get(row, {}).get(place, ...) for row, place in formulas]
    # XlsxWriter stores 0 for every formula, and asks Excel to compute them on opening.
    with zipfile.ZipFile(path) as archive:
        is_due = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    are_placeholders = is_due and all(value in (0, ...) for value in stored)
    for (row, place), value in zip(formulas, stored, strict=True):
        if value is ... or are_placeholders:
            values.setdefault(row, {})[place] = written[row][place]


def _uncomputed(table: Table) -> Iterator[tuple[Any, str]]:
    """Each column that has formulas without results, with the error for using it."""
    for label, column in table.cells.items():
        if column.dtype.kind == "O":
            bad = np.array([isinstance(cell, _Formula) for cell in column.tolist()], dtype=bool)
            if bad.any():
                message = (
                    f"Column {label!r} of {table.source} has formulas whose results were never "
                    f"stored: {table.point_to(bad, column)}. Open the workbook in Excel or "
                    "LibreOffice and save it, or write values in place of the formulas."
                )
                yield label, message
