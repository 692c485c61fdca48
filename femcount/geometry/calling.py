"""Call a user's function of points in the form that it expects."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np


def call_on_points(function: Callable[..., Any], points: np.ndarray) -> Any:
    """`function(points)`; or `function(x, y)`, or on a column of times, if it was written so."""
    if points.shape[1:] == (2,) and not _accepts(function, 1) and _accepts(function, 2):
        return function(*points.T)
    try:
        return function(points)
    except IndexError:
        if points.ndim > 1:
            raise
    return function(points[:, None])


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        signature(function).bind(*range(arguments))
    except (TypeError, ValueError):  # the second: a compiled function that tells no signature
        return False
    return True
