"""Refuse bad rows, or drop them and say so."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from femcount.errors import DataWarning, InputError, warn
from femcount.keywords import check_choice
from femcount.reading.table import Table
from femcount.words import counted


@dataclass
class Report:
    """The user's choices about bad rows, and the notes gathered for the summary."""

    missing: str = "error"
    outside: str = "error"
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "drop"))
        check_choice("outside", self.outside, ("error", "drop"))

    def note(self, *messages: str) -> None:
        """Keep messages for the summary, each once."""
        self.notes.extend(message for message in messages if message not in self.notes)

    def note_unit(self, column: pd.Series, unit: str) -> None:
        """Say that a column's per cent or currency sign was taken off."""
        self.note(f"Column {column.name!r} was read as numbers in units of {unit}, as written.")

    def warn(self, message: str) -> None:
        """Keep a message for the summary, and raise it as a warning now."""
        self.note(message)
        warn(message, DataWarning)


class Screen:
    """The rows of one table that have passed every check so far."""

    def __init__(self, table: Table, report: Report) -> None:
        self.table, self.report = table, report
        self.keep = np.ones(len(table), dtype=bool)
        report.note(*table.notes)

    def reject(
        self,
        bad: np.ndarray,
        problem: str,
        *columns: pd.Series,
        remedy: str = "Correct the data",
        option: str | None = "missing",
        hint: str = "",
    ) -> None:
        """Raise an InputError for the `bad` rows, or drop them if the user's `option` says so.

        `problem` completes "3 rows with ..."; the message quotes the rows' cells in `columns`.
        """
        bad = bad & self.keep
        if not bad.any():
            return
        rows = f"{counted(int(bad.sum()), 'row')} with {problem}"
        where = self.table.point_to(bad, *columns)
        may_drop = option is not None and getattr(self.report, option) == "drop"
        if may_drop and (self.keep & ~bad).any():
            self.keep &= ~bad
            self.report.warn(f"Dropped from {self.table.source} {rows}: {where}.{hint}")
            return
        if may_drop:
            remedy += "; dropping them would leave nothing"
        elif option is not None:
            remedy += f", or leave such rows out with {option}='drop'"
        raise InputError(f"In {self.table.source}, {rows}: {where}.{hint} {remedy}.")

    def amounts(self, column: pd.Series, role: str) -> np.ndarray:
        """(R,) values of a column that must hold numbers, none of them negative."""
        values = self.table.numbers(column)
        where = f"{role} in column {column.name!r}"
        self.reject(
            ~np.isfinite(values),
            f"a missing, suppressed or non-numeric {where}",
            column,
            remedy="Fill in a number",
        )
        if (unit := self.table.unit(column)) is not None:
            if role == "count":
                raise InputError(
                    f"Column {column.name!r} of {self.table.source} holds amounts in {unit}, not "
                    "counts. Give the cases as count=, and the population as exposure=."
                )
            self.report.note_unit(column, unit)
        self.reject(values < 0, f"a negative {where}", column)
        return values

    def exposure(self, spec: object, cases: np.ndarray) -> np.ndarray:
        """(R,) exposures from a column or one number; rows with `cases` need some."""
        if spec is None:
            return np.ones(len(self.table))
        column = self.table.column_or_constant(spec, "exposure")
        values = self.amounts(column, "exposure")
        self.reject(
            (values == 0) & (cases > 0),
            f"cases but no population at risk in column {column.name!r}",
            column,
        )
        return values
