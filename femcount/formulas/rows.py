"""The values that a formula reads from a table, and the rows that it can use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import DataWarning, InputError, warn
from femcount.formulas.expressions import is_offset
from femcount.formulas.factors import FormulaFactor, Variables, Where, learn
from femcount.words import tidy

_NUMERIC = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")


def column_values(column: pd.Series) -> np.ndarray:
    """Floats, truth values, dates, or objects for categories. Blank text is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=object)
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).to_numpy()
    if column.dtype.kind == "m" or column.dtype == bool:
        return column.to_numpy()
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if pd.api.types.infer_dtype(column) in _NUMERIC:
        return column.fillna(np.nan).to_numpy(dtype=float)
    codes, distinct = pd.factorize(column)
    return np.array([*(tidy(value) or None for value in distinct), None], dtype=object)[codes]


def row_finder(labels: pd.Index, source: str | None = None) -> Where:
    """Describe the first rows of a mask by their `labels`, for a message."""

    def where(mask: np.ndarray) -> str:
        rows = np.flatnonzero(mask)
        listed = ", ".join(str(labels[row]) for row in rows[:5])
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"row{'s' * (len(rows) > 1)} {listed}{more}" + (f" of {source}" if source else "")

    return where


def invalid_entries(value: np.ndarray) -> np.ndarray:
    """Where a factor's level indices (N,) or numbers (N, k) are unusable."""
    return value < 0 if value.ndim == 1 else ~np.isfinite(value).all(axis=1)


def usable_rows(
    factors: Sequence[FormulaFactor], observations: Observations
) -> tuple[list[FormulaFactor], Observations]:
    """Learn the factors from the rows at risk, and return observations on which all are finite."""
    if not factors:
        return [], observations
    names = list(dict.fromkeys(name for factor in factors for name in factor.variables.values()))
    for name in names:
        if name in observations.unreadable:
            raise InputError(observations.unreadable[name])
    observations = _without_missing(names, observations)
    table = observations.table
    data = {name: column_values(table[name]) for name in names}

    idle = _idle(observations)
    for factor in factors:
        if is_offset(factor.expression) and learn(factor, data, {}).parts == ("",):
            idle |= (factor.values(data)[:, 0] == -np.inf) & (observations.count == 0)
    orders = {n: list(table[n].cat.categories) for n in names if table[n].dtype == "category"}
    at_risk = {name: values[~idle] for name, values in data.items()}
    learnt = [learn(factor, at_risk, orders) for factor in factors]

    unusable = np.any([pd.isna(values) for values in data.values()], axis=0)
    for factor in learnt:
        invalid = invalid_entries(factor.values(data))
        if (invalid & ~idle).any():
            raise _not_finite(factor, data, invalid & ~idle, _where(observations))
        unusable |= invalid
    return learnt, _with_stand_ins(observations, names, unusable, int(np.argmin(idle)))


def _where(observations: Observations) -> Where:
    return row_finder(observations.row_labels, observations.source)


def _idle(observations: Observations) -> np.ndarray:
    """Rows with nobody at risk, which add nothing to the likelihood."""
    return (observations.exposure == 0) & (observations.count == 0)


def _without_missing(names: Sequence[str], observations: Observations) -> Observations:
    at_risk, where = ~_idle(observations), _where(observations)
    gaps = {name: pd.isna(column_values(observations.table[name])) & at_risk for name in names}
    missing = np.any(list(gaps.values()), axis=0)
    if not missing.any():
        return observations
    found = "; ".join(
        f"{name!r} is missing or unreadable in {where(gap)}"
        for name, gap in gaps.items()
        if gap.any()
    )
    if not observations.drop_missing:
        raise InputError(
            f"The covariate {found}. Fill in the values, or leave such rows out with "
            "missing='drop'."
        )
    if not observations.count[~missing].any():
        raise InputError(f"No cases are left, because the covariate {found}. Fill in the values.")
    note = f"Dropped {missing.sum():,} of {len(missing):,} rows: the covariate {found}."
    warn(note, DataWarning)
    return replace(observations.take(~missing), notes=(*observations.notes, note))


def _not_finite(
    factor: FormulaFactor, data: Variables, rows: np.ndarray, where: Where
) -> InputError:
    there = ", ".join(f"{name} = {data[name][rows][0]}" for name in factor.variables.values())
    if factor.categorical:
        return InputError(
            f"{factor.label} has no level for {where(rows)}, where {there}. List all the levels."
        )
    return InputError(
        f"{factor.label} is not finite in {where(rows)}, where {there}. Correct the values, or "
        "use a transform that is defined there, such as log1p."
    )


def _with_stand_ins(
    observations: Observations, names: Sequence[str], unusable: np.ndarray, donor: int
) -> Observations:
    """Give idle rows whose covariates are unusable those of row `donor`, and no exposure.

    That keeps the model matrix finite and leaves one fitted value, 0, for every row.
    """
    if not unusable.any():
        return observations
    table, source = observations.table, np.where(unusable, donor, np.arange(len(unusable)))
    note = (
        f"Nobody is at risk in {_where(observations)(unusable)}, so the unusable covariates there "
        "were replaced by another row's. This does not affect the fit."
    )
    return replace(
        observations,
        table=table.assign(**{name: table[name].array[source] for name in names}),
        exposure=np.where(unusable, 0.0, observations.exposure),
        notes=(*observations.notes, note),
    )
