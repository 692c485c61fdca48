"""The covariates of a model: columns of the table, x, and spatial fields, z(s)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.formulas.expressions import is_offset, with_unit_mean_square
from femcount.formulas.factors import Factor, Terms, Variables, combine, learn
from femcount.formulas.levels import (
    warn_of_empty_levels,
    warn_of_stray_words,
    with_usable_reference,
)
from femcount.formulas.parsing import Formula, parse_formula
from femcount.formulas.rows import column_values, invalid_entries, row_finder, usable_rows
from femcount.reading.columns import find_column

if TYPE_CHECKING:
    from femcount.data.observations import Observations


@dataclass(frozen=True)
class Design:
    """Turns rows of a table and values of fields into model matrices, as in the fit.

    Neither matrix has an intercept, because the surface carries it.
    """

    row_terms: Terms = field(default_factory=Terms)
    field_terms: Terms = field(default_factory=Terms)
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    formula: str | None = None

    @property
    def row_names(self) -> tuple[str, ...]:
        """Labels of the columns of X."""
        return self.row_terms.names

    @property
    def field_names(self) -> tuple[str, ...]:
        """Labels of the columns of Z."""
        return self.field_terms.names

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that `rows` needs in its table."""
        return self.row_terms.variables

    def rows(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """X (R, p) and the offset (R,) of a table's rows."""
        terms = self.row_terms
        data = {name: column_values(table[find_column(table, name)]) for name in self.columns}
        where = row_finder(table.index)
        for name, column in data.items():
            if (missing := pd.isna(column)).any():
                raise InputError(f"{name!r} is missing in {where(missing)}. Fill in its values.")
        values = [factor.values(data, where) for factor in terms.factors]
        for factor, value in zip(terms.factors, values, strict=True):
            if (invalid := invalid_entries(value)).any():
                raise InputError(
                    f"{factor.label} is not finite in {where(invalid)}. Correct the values there."
                )
        return terms.matrix(values, len(table))

    def at(self, field_values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Z (N, q) and the offset (N,) from each field's values (N,).

        Both are NaN where a field has no data. The offset may be -inf: no intensity there.
        """
        terms = self.field_terms
        size = len(next(iter(field_values.values()), ()))
        data, known = _field_data(field_values, terms.variables, self.categories, size)
        values = [factor.values(data, _places) for factor in terms.factors]
        for factor, value in zip(terms.factors, values, strict=True):
            _check_field_factor(factor, value, data)
        matrix, offset = terms.matrix(values, int(known.sum()))
        if known.all():
            return matrix, offset
        full_matrix, full_offset = np.full((size, matrix.shape[1]), np.nan), np.full(size, np.nan)
        full_matrix[known], full_offset[known] = matrix, offset
        return full_matrix, full_offset

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold."""
        return {
            "row_terms": self.row_terms.to_dict(),
            "field_terms": self.field_terms.to_dict(),
            "categories": self.categories,
            "formula": self.formula,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Design:
        """Invert `to_dict`, without running any code that `saved` may hold."""
        return cls(
            Terms.from_dict(saved["row_terms"]),
            Terms.from_dict(saved["field_terms"]),
            {name: tuple(labels) for name, labels in saved["categories"].items()},
            saved["formula"],
        )


def build_design(
    formula: str | Sequence[str] | None,
    observations: Observations,
    field_values: Mapping[str, np.ndarray],
    categories: Mapping[str, Sequence[str] | None] | None = None,
) -> tuple[Design, Observations]:
    """Learn a formula's levels and transforms from the data.

    `field_values` holds each field at the same sample of points, and `categories` the labels of
    the categorical ones. Fields that the formula omits enter as they are. The observations come
    back without the rows that miss a covariate, if they were built to drop those.
    """
    if formula is None and not field_values:
        return Design(), observations
    if isinstance(formula, list | tuple):
        formula = " + ".join(map(str, formula))
    if not isinstance(formula, str | None):
        raise InputError(
            f"covariates must be a formula such as 'age + sex', not a {type(formula).__name__}. "
            "Put the values in the data's table, or pass spatial ones as fields."
        )
    columns = [name for name in observations.covariate_names if name not in field_values]
    parsed = parse_formula(formula or "", [*field_values, *columns], always=list(field_values))
    of_rows, of_fields = _split_terms(parsed, set(field_values))

    labels = {name: tuple(levels) for name, levels in (categories or {}).items() if levels}
    field_terms = _learn_field_terms(_factors(parsed, of_fields), of_fields, field_values, labels)
    factors = _factors(parsed, of_rows)
    needed = [name for factor in factors for name in factor.variables.values()]
    factors, observations = usable_rows(factors, observations.with_attributes(needed))
    factors = [with_usable_reference(factor, observations) for factor in factors]
    row_terms = combine(factors, of_rows, len(observations.table))
    warn_of_empty_levels(factors, of_rows, observations)
    warn_of_stray_words(factors, observations)
    return Design(row_terms, field_terms, labels, formula), observations


def _split_terms(
    formula: Formula, fields: set[str]
) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """The terms of columns and the terms of fields."""
    of_rows, of_fields = [], []
    for term in formula.terms:
        needed = {name for factor in term for name in formula.needs(factor).values()}
        if needed & fields and needed - fields:
            raise InputError(
                f"The term {':'.join(map(formula.label, term))} mixes the field "
                f"{min(needed & fields)!r} with the column {min(needed - fields)!r}. "
                "Keep them in separate terms, or fit the groups separately."
            )
        if needed & fields:
            of_fields.append(term)
        else:
            of_rows.append(term)
    return of_rows, of_fields


def _factors(formula: Formula, terms: Sequence[Sequence[str]]) -> list[Factor]:
    distinct = dict.fromkeys(factor for term in terms for factor in term)
    return [Factor(factor, formula.label(factor), formula.needs(factor)) for factor in distinct]


def _learn_field_terms(
    factors: Sequence[Factor],
    terms: Sequence[Sequence[str]],
    sample: Mapping[str, np.ndarray],
    categories: Mapping[str, Sequence[str]],
) -> Terms:
    for name, values in sample.items():
        if np.isnan(values).all():
            raise InputError(
                f"The field {name!r} has no data anywhere in the domain. Check its extent, "
                "(x0, y0, x1, y1), and its crs."
            )
    size = len(next(iter(sample.values()), ()))
    data, _ = _field_data(sample, list(sample), categories, size)
    learnt = [learn(factor, data, categories) for factor in factors]
    learnt = [replace(factor, state=with_unit_mean_square(factor.state)) for factor in learnt]
    for factor in learnt:
        _check_field_factor(factor, factor.values(data, _places), data)
    return combine(learnt, terms, size)


def _field_data(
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


def _check_field_factor(factor: Factor, value: np.ndarray, data: Variables) -> None:
    invalid = invalid_entries(value)
    if is_offset(factor.expression) and not factor.categorical:
        invalid &= value[:, 0] != -np.inf
    if invalid.any():
        there = ", ".join(f"{v} = {data[v][invalid][0]}" for v in factor.variables.values())
        raise InputError(
            f"{factor.label} is not finite in {_places(invalid)}, for instance where {there}. "
            "Use a transform that is defined there, such as log1p."
        )
