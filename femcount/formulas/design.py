"""The covariates of a model: columns of the table, x, and spatial fields, z(s)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.formulas.calls import Call, Input
from femcount.formulas.expressions import is_offset
from femcount.formulas.factors import Columns, FormulaFactor, Variables, level_text
from femcount.formulas.rows import column_values, invalid_entries, row_finder
from femcount.reading.columns import find_column, match_column


class Values(NamedTuple):
    """A formula at N rows or places: its `matrix` (N, .), `offset` (N,) and `inputs` (N, c)."""

    matrix: np.ndarray
    offset: np.ndarray
    inputs: np.ndarray


@dataclass(frozen=True)
class Design:
    """Turns rows of a table and values of fields into model matrices, as in the fit.

    Neither matrix has an intercept, because the surface carries it. `calls` are the penalised
    terms, whose arguments are the inputs.
    """

    of_rows: Columns = field(default_factory=Columns)
    of_fields: Columns = field(default_factory=Columns)
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    formula: str | None = None
    calls: tuple[Call, ...] = ()

    @property
    def row_names(self) -> tuple[str, ...]:
        """Labels of the columns of X."""
        return self.of_rows.names

    @property
    def field_names(self) -> tuple[str, ...]:
        """Labels of the columns of Z."""
        return self.of_fields.names

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that `rows` reads from its table."""
        return self.of_rows.variables

    @property
    def required_columns(self) -> tuple[str, ...]:
        """Those that it can't do without. Ids that are not given stand for no level."""
        needed = (factor.variables for factor in self.of_rows.factors if not factor.ids)
        return tuple(dict.fromkeys(name for names in needed for name in names.values()))

    def require_any_column(self, table: pd.DataFrame) -> None:
        """Refuse a table that has none of the `columns`."""
        if all(match_column(table.columns, name) is None for name in self.columns):
            find_column(table, self.columns[0])

    def rows(self, table: pd.DataFrame) -> Values:
        """At a table's rows."""
        columns, required, where = self.of_rows, self.required_columns, row_finder(table.index)
        data = {
            name: column_values(table[find_column(table, name)])
            if name in required or match_column(table.columns, name) is not None
            else np.full(len(table), np.nan)
            for name in self.columns
        }
        for name in required:
            if (missing := pd.isna(data[name])).any():
                raise InputError(f"{name!r} is missing in {where(missing)}. Fill in its values.")
        values = [factor.values(data, where) for factor in columns.factors]
        for factor, value in zip(columns.factors, values, strict=True):
            if not factor.ids and (invalid := invalid_entries(value)).any():
                raise InputError(
                    f"{factor.label} is not finite in {where(invalid)}. Correct the values there."
                )
        return Values(*columns.matrix(values, len(table)), columns.input_matrix(values, len(table)))

    def at(self, field_values: Mapping[str, np.ndarray]) -> Values:
        """From each field's values (N,).

        All are NaN where a field has no data. The offset may be -inf: no intensity there.
        """
        columns = self.of_fields
        size = len(next(iter(field_values.values()), ()))
        data, known = field_data(field_values, columns.variables, self.categories, size)
        values = [checked_field_values(factor, data) for factor in columns.factors]
        count = int(known.sum())
        found = Values(*columns.matrix(values, count), columns.input_matrix(values, count))
        if known.all():
            return found
        full = Values(*(np.full((size, *part.shape[1:]), np.nan) for part in found))
        for whole, part in zip(full, found, strict=True):
            whole[known] = part
        return full

    def with_ids_of(self, table: pd.DataFrame) -> Design:
        """With levels for those ids in another data set's `table` that are new."""
        factors = list(self.of_rows.factors)
        for index, factor in enumerate(factors):
            if factor.ids:
                names = factor.variables.values()
                data = {name: column_values(table[find_column(table, name)]) for name in names}
                new = factor.raw(data).values[factor.values(data) >= len(factor.parts)]
                factors[index] = replace(
                    factor, parts=(*factor.parts, *map(level_text, pd.unique(new)))
                )
        of_rows = replace(self.of_rows, factors=tuple(factors))
        return replace(self, of_rows=of_rows)._linked(self._call_states)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold."""
        return {
            "row_terms": self.of_rows.to_dict(),
            "field_terms": self.of_fields.to_dict(),
            "categories": self.categories,
            "formula": self.formula,
            "calls": self._call_states,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Design:
        """Invert `to_dict`, without running any code that `saved` may hold."""
        return cls(
            Columns.from_dict(saved["row_terms"]),
            Columns.from_dict(saved["field_terms"]),
            {name: tuple(labels) for name, labels in saved["categories"].items()},
            saved["formula"],
        )._linked(saved["calls"])

    @property
    def _call_states(self) -> list[dict[str, Any]]:
        return [
            {"name": call.name, "label": call.label, "constants": call.constants}
            | {"inputs": {name: given[1:] for name, given in call.inputs.items()}}
            for call in self.calls
        ]

    def _linked(self, states: Sequence[Mapping[str, Any]]) -> Design:
        """With the calls that `_call_states` describes, pointing at this design's factors."""

        def link(of_field: bool, column: int) -> Input:
            columns = self.of_fields if of_field else self.of_rows
            return Input(columns.factors[columns.inputs[column]], bool(of_field), int(column))

        calls = [
            Call(
                str(state["name"]),
                str(state["label"]),
                constants=dict(state["constants"]),
                inputs={name: link(*place) for name, place in state["inputs"].items()},
            )
            for state in states
        ]
        return replace(self, calls=tuple(calls))


def field_data(
    values: Mapping[str, np.ndarray],
    names: Sequence[str],
    categories: Mapping[str, Sequence[str]],
    size: int,
) -> tuple[Variables, np.ndarray]:
    """The fields where all have data, categorical ones as labels, and the (N,) mask of that."""
    known = np.ones(size, dtype=bool)
    for name in names:
        known &= ~np.isnan(values[name])
    data = {name: np.asarray(values[name])[known] for name in names}
    for name in data.keys() & categories.keys():
        data[name] = np.array(categories[name], dtype=object)[data[name].astype(np.intp)]
    return data, known


def _places(mask: np.ndarray) -> str:
    return f"{mask.sum():,} of {len(mask):,} places"


def checked_field_values(factor: FormulaFactor, data: Variables) -> np.ndarray:
    """A factor's values at places where the fields have data, all of which must be usable."""
    value = factor.values(data, _places)
    invalid = invalid_entries(value)
    if is_offset(factor.expression) and not factor.categorical:
        invalid &= value[:, 0] != -np.inf
    if invalid.any():
        there = ", ".join(f"{v} = {data[v][invalid][0]}" for v in factor.variables.values())
        raise InputError(
            f"{factor.label} is not finite in {_places(invalid)}, for instance where {there}. "
            "Use a transform that is defined there, such as log1p."
        )
    return value
