"""The largest inputs that are accepted, each checked before the memory for it is taken."""

from femcount.errors import InputError

LIMITS = {
    "bytes": 4_000_000_000,
    "rows": 100_000_000,
    "columns": 100_000,
    "cells": 500_000_000,
    "features": 2_000_000,
    "vertices": 50_000_000,
    "raster cells": 200_000_000,
    "self-crossings": 10_000,
}


def check_limit(what: str, amount: float, source: str, remedy: str) -> None:
    """Refuse an input that has more of `what` than the limit allows."""
    if amount > LIMITS[what]:
        raise InputError(
            f"There are {amount:,.0f} {what} in {source}, and the limit is {LIMITS[what]:,}. "
            f"{remedy}"
        )
