"""The largest inputs that are accepted, each checked before the memory for it is taken."""

import math

from femcount.errors import InputError

LIMITS = {
    "bytes": 4_000_000_000,
    "rows": 100_000_000,
    "columns": 100_000,
    "cells": 500_000_000,
    "spreadsheet cells": 100_000_000,
    "features": 2_000_000,
    "vertices": 50_000_000,
    "raster cells": 200_000_000,
    "self-crossings": 10_000,
}
_REMEDIES = {
    "bytes": "Remove what the model does not use, or aggregate the data.",
    "rows": "Aggregate the data, or fit a part of it.",
    "columns": "Give the data in long form.",
    "cells": "Remove what the model does not use, or aggregate the data.",
    "spreadsheet cells": "Clear the cells far from the table, or save it as CSV.",
    "features": "Merge small regions, or give points as a table.",
    "vertices": "Simplify the outlines.",
    "raster cells": "Crop it to the study area, or coarsen it.",
}


def check_limit(
    what: str, amount: float, source: str, remedy: str | None = None, *, at_least: bool = False
) -> None:
    """Refuse an input that has more of `what` than the limit allows."""
    if amount > LIMITS[what]:
        raise InputError(
            f"There are {'at least ' * at_least}{amount:,.0f} {what} in {source}, and the limit "
            f"is {LIMITS[what]:,}. {remedy or _REMEDIES[what]}"
        )


def check_shape(shape: tuple[int, ...], source: str) -> None:
    """Refuse a table that is too long, too wide or too large."""
    rows, columns = shape[0], math.prod(shape[1:])
    check_limit("rows", rows, source)
    check_limit("columns", columns, source)
    check_limit("cells", float(rows) * columns, source)
