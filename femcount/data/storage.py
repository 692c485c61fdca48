"""Columns and labels as JSON-able data and plain arrays, so that nothing is pickled."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


def pack(values: pd.Series | pd.Index, key: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Describe a column or an index, adding its arrays to `arrays` under names from `key`."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = values.array.codes
        levels = pack(dtype.categories, f"{key}_levels", arrays)
        return {"kind": "category", "key": key, "levels": levels, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.IntervalDtype):
        arrays[key] = np.stack([values.array.left, values.array.right])
        return {"kind": "interval", "key": key, "closed": dtype.closed}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        arrays[key] = values.to_numpy()
        return {"kind": "array", "key": key}
    labels = [item if isinstance(item, int | float) else str(item) for item in values.tolist()]
    return {"kind": "labels", "labels": labels}


def unpack(state: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    """The values that `pack` described."""
    if state["kind"] == "labels":
        return state["labels"]
    values = arrays[state["key"]]
    if state["kind"] == "category":
        return pd.Categorical.from_codes(values, unpack(state["levels"], arrays), state["ordered"])
    if state["kind"] == "interval":
        return pd.IntervalIndex.from_arrays(*values, closed=state["closed"])
    return values
