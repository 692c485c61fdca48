"""The covariates, exposures and thresholds that users give with points or regions."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from femcount.data.alignment import align
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.reading.columns import find_column
from femcount.reading.table import Table

Covariates: TypeAlias = Mapping[str, Any] | pd.DataFrame | pd.Series | str | None


def aligned(name: str, given: Any, source: Any, table: Table | None = None) -> Any:
    """Values that have labels, in the order of the points or regions `source`.

    `table` is what was read from `source`. A bare list has no labels, so its order stands.
    """
    if isinstance(source, pd.DataFrame | pd.Series):
        return align(name, given, pd.DataFrame(source))
    if table is None:
        return align(name, given, None)
    has_keys = isinstance(source, Mapping) and list(source) == table.cells.index.tolist()
    return align(name, given, table.cells, indexed=has_keys)


def covariate_table(
    covariates: Covariates, source: Any = None, table: Table | None = None
) -> pd.DataFrame | str | None:
    """One row for all places or one for each; or "average"; or None for the reference subject."""
    if covariates is None or (isinstance(covariates, str) and covariates == "average"):
        return covariates
    if isinstance(covariates, pd.DataFrame):
        return aligned("covariates", covariates, source, table)
    if not isinstance(covariates, Mapping | pd.Series):
        raise InputError(
            f'covariates={covariates!r}: give a dict such as {{"sex": "f"}}, a table, or "average".'
        )
    if not len(covariates):
        return None
    columns = {
        name: list(aligned(f"covariates[{name!r}]", value, source, table))
        if pd.api.types.is_list_like(value)
        else [value]
        for name, value in covariates.items()
    }
    length = max(map(len, columns.values()), default=1)
    if any(len(values) not in (1, length) for values in columns.values()):
        raise InputError(f"The covariates differ in length. Give each 1 value or {length}.")
    return pd.DataFrame(
        {name: values * (length // len(values)) for name, values in columns.items()}
    )


def amounts(name: str, given: Any, source: Any, table: Table | None = None) -> Array:
    """(1,) or (N,) numbers, not negative: as given, or from a column of the table `source`."""
    if isinstance(given, str):
        if not isinstance(source, pd.DataFrame):
            raise InputError(
                f"{name}={given!r} names a column, which needs a DataFrame. Give numbers instead."
            )
        given = source[find_column(source, given)]
    given = aligned(name, given, source, table)
    try:
        values = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or one number for each row.") from None
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        raise InputError(
            f"{name} is {values[bad][0]} at position {bad.argmax()}. It must be 0 or more."
        )
    return values


def common_length(places: int, **others: int) -> int:
    """The number of rows of the answer. Whatever was given once applies to all of them."""
    length = max([1, *others.values()]) if places == 1 else places
    for name, size in others.items():
        if size not in (1, length):
            raise InputError(
                f"{name} has {size} rows for {length} points or regions. Give 1, or one for each."
            )
    return length
