"""The ids of regions and subjects, as columns that a formula can group rows by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from femcount.data.covariates import clean_columns
from femcount.reading.columns import match_column
from femcount.reading.labels import group_ids
from femcount.reading.screening import Screen
from femcount.reading.table import Table


@dataclass(frozen=True, eq=False)
class RowIds:
    """(R,) each row's position among the distinct `ids`, or -1.

    `names` are what formulas may call them, and `column` is the table's column that holds them.
    """

    codes: np.ndarray
    ids: pd.Index
    names: tuple[str, ...]
    column: object = None


def id_names(role: str, *labels: object) -> tuple[str, ...]:
    """The names that the user's columns of ids have; if they have none, their role."""
    made_up = ("index", "region_id", f"({role})")
    return tuple(name for name in labels if isinstance(name, str) and name not in made_up) or (
        role,
    )


def ids_of(table: Table, spec: object, role: str) -> RowIds:
    """The ids in a column that no other table has to match."""
    column = table.column(spec, role)
    return RowIds(*group_ids(column), id_names(role, column.name), own_column(table, spec))


def own_column(table: Table, spec: object) -> object:
    """The label of the column that `spec` names; None for an array or the index."""
    return table.find(spec) if isinstance(spec, str) else None


def read_covariates(screen: Screen, *groups: RowIds | None) -> tuple[pd.DataFrame, dict[str, str]]:
    """A table's covariates with a column for each kind of id, and the errors of ambiguous ones.

    Cleaning alone would make "2A" a missing number among the French departments, and would join
    ids such as "1" and "01" that the data keep apart. The ids themselves replace such a column.
    """
    given = [group for group in groups if group is not None]
    own = [group.column for group in given]
    covariates, unreadable = clean_columns(screen.table, screen.report, own)
    for group in given:
        names = [name for name in group.names if match_column(covariates.columns, name) is None]
        if group.column is not None:
            own_name = str(group.column)
            names += [] if _tells_apart(covariates[own_name], group.codes) else [own_name]
        for name in names:
            covariates[name] = _as_labels(group)
            unreadable.pop(name, None)
    return covariates, unreadable


def _tells_apart(column: pd.Series, codes: np.ndarray) -> bool:
    """Whether rows have the same value just when they have the same code."""
    known = codes >= 0
    return np.array_equal(pd.factorize(column[known])[0], pd.factorize(codes[known])[0])


def _as_labels(group: RowIds) -> pd.Categorical:
    ids = group.ids if group.ids.dtype.kind in "iuf" else group.ids.to_flat_index().map(str)
    position, levels = pd.factorize(ids, sort=True)
    return pd.Categorical.from_codes(np.append(position, -1)[group.codes], levels)
