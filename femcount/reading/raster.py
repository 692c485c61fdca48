"""Grids of values."""

import datetime
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.geometry.frame import parse_crs
from femcount.reading.limits import check_limit
from femcount.reading.nodata import is_marked


@dataclass(frozen=True, eq=False)
class Raster:
    """A spatial covariate that is constant within each cell of a regular grid.

    Args:
        values: (rows, columns), north-up like an image: `values[0, 0]` is the north-west cell. On
            an interval, (cells,) from left to right. NaN and masked cells hold no data. An array of
            text is a categorical raster.
        extent: The grid's outer edges: (x0, y0, x1, y1), or (start, stop) on an interval.
        crs: The extent's coordinate reference system. By default that of the data.
        nodata: A further value that stands for no data, such as -9999. The usual markers are
            recognised without it, with a warning; NaN says that every number is a value.
        categories: Labels for the values 0, 1, ..., which then enter a model as a factor.
    """

    values: np.ndarray
    extent: tuple[Any, ...]
    crs: str | None = None
    nodata: Any = None
    categories: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        values, labels = _numeric(self.values, self.nodata)
        if self.categories is not None:
            labels = tuple(str(label) for label in self.categories)
            if not np.isin(values[~np.isnan(values)], np.arange(len(labels))).all():
                raise InputError(
                    f"A raster with {len(labels)} categories must hold the whole numbers 0 to "
                    f"{len(labels) - 1}. Recode its values, or set nodata."
                )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "categories", labels)
        object.__setattr__(self, "extent", _checked_extent(self.extent, values.ndim))
        object.__setattr__(self, "crs", _crs_text(self.crs))

    def __repr__(self) -> str:
        kind = f", categories={self.categories}" if self.categories else ""
        return f"Raster(shape={self.values.shape}, extent={self.extent}{kind})"


def _numeric(values: Any, nodata: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """A read-only float copy with NaN for no data, and the labels if the values were text."""
    grid = np.asarray(values)
    if grid.ndim not in (1, 2) or grid.size == 0:
        raise InputError(
            f"A raster's values have shape {grid.shape}. Give a (rows, columns) array, "
            "or a (cells,) array on an interval."
        )
    check_limit("raster cells", grid.size, "a raster")
    absent = np.ma.getmaskarray(values) | pd.isna(grid)
    if nodata is not None:
        absent |= grid == nodata
    if grid.dtype.kind in "OU" and any(isinstance(value, str) for value in grid[~absent][:1]):
        labels, codes = np.unique(grid[~absent].astype(str), return_inverse=True)
        numbers = np.full(grid.shape, np.nan)
        numbers[~absent] = codes
        categories = tuple(labels.tolist())
    else:
        numbers = np.where(absent, np.nan, grid).astype(float, copy=False)
        numbers[np.isinf(numbers)] = np.nan
        if isinstance(nodata, Real):
            numbers[is_marked(numbers, float(nodata))] = np.nan
        categories = None
    numbers.flags.writeable = False
    return numbers, categories


def _checked_extent(extent: Any, dimension: int) -> tuple[Any, ...]:
    """The extent as floats, or as ISO text where it is a pair of dates."""
    form = "(start, stop)" if dimension == 1 else "(x0, y0, x1, y1)"
    error = InputError(
        f"A raster's extent is {extent!r:.100}. Give its outer edges as {form}, the lower first."
    )
    try:
        if dimension == 1 and isinstance(extent[0], str | datetime.date | np.datetime64):
            start, stop = (pd.Timestamp(edge) for edge in extent)
            if start < stop:
                return start.isoformat(), stop.isoformat()
        else:
            edges = np.array(extent, dtype=float).reshape(2, dimension)
            if np.isfinite(edges).all() and (edges[0] < edges[1]).all():
                return tuple(edges.ravel().tolist())
    except (TypeError, ValueError, IndexError) as cause:
        raise error from cause
    raise error


def _crs_text(crs: Any) -> str | None:
    if crs is None or (isinstance(crs, str) and crs == "planar"):
        return None
    return str(parse_crs(crs).to_string())
