"""The covariates, exposures and thresholds that users give with points or regions."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.reading.columns import find_column

Covariates: TypeAlias = Mapping[str, Any] | pd.DataFrame | pd.Series | str | None


def covariate_table(covariates: Covariates) -> pd.DataFrame | str | None:
    """One row for all places or one for each; or "average"; or None for the reference subject."""
    if covariates is None or (isinstance(covariates, str) and covariates == "average"):
        return covariates
    if isinstance(covariates, pd.DataFrame):
        return covariates
    if not isinstance(covariates, Mapping | pd.Series):
        raise InputError(
            f'covariates={covariates!r}: give a dict such as {{"sex": "f"}}, a table, or "average".'
        )
    columns = {
        name: list(value) if pd.api.types.is_list_like(value) else [value]
        for name, value in covariates.items()
    }
    length = max(map(len, columns.values()), default=1)
    if any(len(values) not in (1, length) for values in columns.values()):
        raise InputError(f"The covariates differ in length. Give each 1 value or {length}.")
    return pd.DataFrame(
        {name: values * (length // len(values)) for name, values in columns.items()}
    )


def amounts(name: str, given: Any, source: Any) -> Array:
    """(1,) or (N,) numbers, not negative: as given, or from a column of the table `source`."""
    if isinstance(given, str):
        if not isinstance(source, pd.DataFrame):
            raise InputError(
                f"{name}={given!r} names a column, which needs a DataFrame. Give numbers instead."
            )
        given = source[find_column(source, given)]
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
