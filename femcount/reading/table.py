"""A table as it was read, whose columns are interpreted when they are asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import DataWarning, InputError, warn
from femcount.reading.arrow import as_pandas
from femcount.reading.columns import find_column, match_column
from femcount.reading.dates import (
    compact_dates,
    dayfirst_evidence,
    doubt_about_years,
    is_date,
    parse_dates,
)
from femcount.reading.files import Reading
from femcount.reading.numbers import (
    AmbiguousError,
    decimal_evidence,
    is_number,
    parse_numbers,
    unit_of,
)
from femcount.reading.zones import with_standard_zone

# How many distinct cells of a column are examined to learn its conventions.
_SAMPLE = 5000


@dataclass(frozen=True, eq=False)
class Table:
    """Cells, with what is needed to interpret them and to point the user to one.

    Attributes:
        cells: indexed by the row numbers a spreadsheet shows, or by a DataFrame's own labels.
        source: what messages call the table.
        delimiter: that of a text file.
        from_file: whether words such as "NA" are still to be recognised as missing values.
        shapes: (R,) geometries, if the rows have any, in the system `crs`.
        unusable: by column, the error to raise if it is used.
    """

    cells: pd.DataFrame
    source: str = "the table"
    reading: Reading = field(default_factory=Reading)
    delimiter: str | None = None
    from_file: bool = False
    shapes: np.ndarray | None = None
    crs: str | None = None
    notes: tuple[str, ...] = ()
    unusable: Mapping[Any, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: np.ndarray) -> Table:
        """The table with only these rows."""
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, cells=self.cells.iloc[rows], shapes=shapes)

    def with_column(self, name: str, column: pd.Series) -> Table:
        """The table with this column added, or in place of one of the same name."""
        return replace(self, cells=self.cells.assign(**{name: column.array}))

    def find(self, *names: object) -> Any:
        """The column meant by the first of the names that means one, or None."""
        found = (match_column(self.cells.columns, name, self.source) for name in names)
        return next((column for column in found if column is not None), None)

    def column(self, spec: Any, role: str = "values") -> pd.Series:
        """The cells of a column given by name, or as an array with a value for each row.

        A Series with the labels of the table's rows is aligned on those, as in pandas.
        """
        if pd.api.types.is_scalar(spec):
            if spec in self.cells.index.names and self.find(spec) is None:
                return pd.Series(self.cells.index.get_level_values(spec), self.cells.index)
            return self.usable(self.cells[find_column(self.cells, spec, self.source)])
        spec = as_pandas(spec)
        shape = spec.shape if hasattr(spec, "shape") else np.array(spec, dtype=object).shape
        if shape != (len(self),):
            raise InputError(
                f"{role}= has shape {shape}, but {self.source} has {len(self):,} rows. "
                "Give a column's name, or one value for each row."
            )
        index = self.cells.index
        labelled = isinstance(spec, pd.Series) and not self.from_file and index.is_unique
        if labelled and index.isin(spec.index).all():
            spec = spec.reindex(index)
        return pd.Series(spec, name=getattr(spec, "name", None) or role).set_axis(self.cells.index)

    def usable(self, column: pd.Series) -> pd.Series:
        """The column, or an InputError if the file does not hold its values."""
        if column.name in self.unusable:
            raise InputError(self.unusable[column.name])
        return column

    def column_or_constant(self, spec: Any, role: str) -> pd.Series:
        """As `column`, but a number that is no column's label stands for every row."""
        is_constant = pd.api.types.is_number(spec) and self.find(spec) is None
        return self.column(np.full(len(self), spec) if is_constant else spec, role)

    def numbers(self, column: pd.Series) -> np.ndarray:
        """(R,) values of a column, NaN where a cell is not a number."""
        if column.dtype.kind in "iufb":
            return column.to_numpy(dtype=float)
        if column.dtype.kind == "m":
            return (column / pd.Timedelta(days=1)).to_numpy(dtype=float)
        codes, distinct = distinct_cells(column)
        decimal = self.reading.decimal or decimal_evidence(distinct[:_SAMPLE])
        try:
            try:
                values = parse_numbers(distinct, decimal, point_is_usual=False)
            except AmbiguousError:
                decimal, usual = self._convention
                values = parse_numbers(distinct, decimal, point_is_usual=usual)
        except AmbiguousError as error:
            raise self._ambiguous(column, error) from None
        return np.append(values, np.nan)[codes]

    def unit(self, column: pd.Series) -> str | None:
        """The per cent or currency sign that `numbers` takes off a column's cells, if any."""
        if column.dtype.kind != "O":
            return None
        try:
            return unit_of(distinct_cells(column)[1])
        except AmbiguousError as error:
            raise self._ambiguous(column, error) from None

    def times(self, column: pd.Series) -> np.ndarray | pd.DatetimeIndex:
        """(R,) numbers, or dates if the column holds more of those; NaN or NaT elsewhere."""
        if column.dtype.kind == "M":
            return with_standard_zone(pd.DatetimeIndex(column))
        if column.dtype.kind in "iufbm" or not _holds_dates(column):
            numbers = self.numbers(column)
            dates = compact_dates(numbers)
            return numbers if dates is None else dates
        codes, distinct = distinct_cells(column)

        try:
            dates = parse_dates(distinct, self.dayfirst)
        except AmbiguousError as error:
            raise self._ambiguous(column, error) from None
        if doubt := doubt_about_years(distinct, dates):
            warn(f"In column {column.name!r} of {self.source}, {doubt}", DataWarning)
        return dates.take(codes, allow_fill=True, fill_value=pd.NaT)

    @cached_property
    def dayfirst(self) -> bool | None:
        """The order of day and month, as the user or any column of dates gives it."""
        if self.reading.dayfirst is not None:
            return self.reading.dayfirst
        dated = (column for column in self._text_columns if _holds_dates(column))
        return dayfirst_evidence(cell for column in dated for cell in column.unique())

    def point_to(self, bad: np.ndarray, *columns: pd.Series) -> str:
        """The first rows of a mask, each with its cells in the given columns."""
        rows = np.flatnonzero(bad)
        shown = [
            f"row {self.cells.index[row]}"
            + (f" ({', '.join(_show(column.iloc[row]) for column in columns)})" if columns else "")
            for row in rows[:5]
        ]
        return ", ".join(shown) + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")

    @property
    def _text_columns(self) -> list[pd.Series]:
        return [column for _, column in self.cells.items() if column.dtype.kind == "O"]

    @cached_property
    def _convention(self) -> tuple[str | None, bool]:
        """For columns that don't show their decimal mark: the table's, and if a point is usual."""
        marks = {
            decimal_evidence(distinct_cells(column)[1][:_SAMPLE]) for column in self._text_columns
        }
        if "," not in marks:
            return "." if "." in marks or self.delimiter == "," else None, self.delimiter != ";"
        # Between commas, a cell such as "1,2" may as well be a list of codes.
        return None if "." in marks or self.delimiter == "," else ",", False

    def _ambiguous(self, column: pd.Series, error: AmbiguousError) -> InputError:
        cell, readings, remedy = error.args
        where = self.point_to((column == cell).to_numpy(dtype=bool, na_value=False))
        return InputError(
            f"{cell!r} in column {column.name!r} of {self.source} ({where}) could be "
            f"{readings}. {remedy}"
        )


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A code for each cell, -1 where it is missing, and the cells that the codes stand for."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        # JSON and Parquet allow lists in cells.
        codes, distinct = pd.factorize(column.map(str))
    return codes, np.asarray(distinct, dtype=object)


def _holds_dates(column: pd.Series) -> bool:
    sample = column.dropna().iloc[:200].tolist()
    numbers = sum(
        is_number(cell) if isinstance(cell, str) else pd.api.types.is_number(cell)
        for cell in sample
    )
    return sum(map(is_date, sample)) > numbers


def _show(cell: Any) -> str:
    if isinstance(cell, str):
        return repr(cell[:40]) if cell.strip() else "empty"
    if pd.isna(cell):
        return "empty"
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell).removesuffix(" 00:00:00")
