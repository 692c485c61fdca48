"""Array types and the few array idioms that the geometry and the elements share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from femcount.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def read_only(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A contiguous, read-only view; numba would compile a second time for a writable one."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def as_floats(values: ArrayLike, name: str) -> Floats:
    """`values` as a float array, or an InputError that calls them `name`."""
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def as_points(points: ArrayLike, dimension: int) -> Floats:
    """Points as a read-only (N, d) array. Takes a single point too, and (N,) in 1-D."""
    array = as_floats(points, "points")
    if array.ndim <= 1 and (dimension == 1 or array.size in (0, dimension)):
        array = array.reshape(-1, dimension)
    if array.ndim != 2 or array.shape[1] != dimension:
        raise InputError(
            f"points must have shape (N, {dimension}), one point a row; got {array.shape}."
        )
    return read_only(array)


def as_mask(marked: ArrayLike, size: int) -> Mask:
    """`marked` as a boolean array of shape (size,)."""
    mask = np.asarray(marked)
    if mask.dtype != bool or mask.shape != (size,):
        raise InputError(f"marked must be {size} booleans; got {mask.dtype} of shape {mask.shape}.")
    return mask


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of the given sizes, each member's group and its position in that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def offsets(counts: Ints) -> Ints:
    """Where each group of the given sizes starts, followed by the total."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def rounding_tolerance(points: Floats) -> float:
    """The distance below which two positions among these (N, d) points differ by rounding only."""
    return float(1e-12 * np.ptp(points, axis=0).max() + 2e-15 * np.abs(points).max())
