"""Find columns by name, whatever their case and spacing."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from femcount.errors import InputError
from femcount.words import did_you_mean, listing, name_key


def match_column(columns: Iterable[Hashable], name: object, source: str = "the table") -> Any:
    """The one column that `name` means, or None. An exact match wins over a loose one."""
    columns = list(columns)
    found = [column for column in columns if column == name]
    found = found or [column for column in columns if name_key(column) == name_key(name)]
    if len(found) > 1:
        raise InputError(
            f"Several columns of {source} could be {name!r}: {listing(found)}. "
            "Rename or remove all but one."
        )
    return found[0] if found else None


def find_column(table: pd.DataFrame, name: object, source: str = "the table") -> Any:
    """The label of the column that `name` means, or an InputError with near matches."""
    column = match_column(table.columns, name, source)
    if column is None:
        present = f"Its columns are {listing(table.columns, 20)}." if table.shape[1] else ""
        raise InputError(
            f"There is no column {name!r} in {source}.{did_you_mean(name, table.columns)} "
            f"{present}".strip()
        )
    return column
