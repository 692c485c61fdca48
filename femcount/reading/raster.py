"""Grids of values, from arrays and from files."""

import datetime
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.geometry.frame import parse_crs

MAX_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class Raster:
    """A spatial covariate that is constant within each cell of a regular grid.

    Args:
        values: (rows, columns), north-up like an image: `values[0, 0]` is the north-west cell. On
            an interval, (cells,) from left to right. NaN and masked cells hold no data. An array of
            text is a categorical raster.
        extent: The grid's outer edges: (x0, y0, x1, y1), or (start, stop) on an interval.
        crs: The extent's coordinate reference system. By default that of the data.
        nodata: A further value that stands for no data, such as -9999.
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
    _check_size(grid.size, "A raster")
    absent = np.ma.getmaskarray(values) | pd.isna(grid)
    if nodata is not None:
        absent |= grid == nodata
    if grid.dtype.kind in "OU" and any(isinstance(value, str) for value in grid[~absent][:1]):
        labels, codes = np.unique(grid[~absent].astype(str), return_inverse=True)
        numbers = np.full(grid.shape, np.nan)
        numbers[~absent] = codes
        categories = tuple(labels.tolist())
    else:
        numbers = np.where(absent, np.nan, grid).astype(float)
        numbers[np.isinf(numbers)] = np.nan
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


def _check_size(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} has {cells:,} cells, and the limit is {MAX_CELLS:,}. "
            "Crop it to the study area, or coarsen it."
        )


def read_raster(path: str | os.PathLike[str]) -> Raster:
    """Read an ESRI ASCII grid (.asc) or, through rasterio, a GeoTIFF or another GDAL raster."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"The raster {path} does not exist. Check its name and folder.")
    return _read_ascii_grid(path) if path.suffix.lower() == ".asc" else _read_with_rasterio(path)


def _read_ascii_grid(path: Path) -> Raster:
    try:
        header: dict[str, float] = {}
        with path.open(encoding="utf-8-sig") as lines:
            for line in lines:
                words = line.lower().split()
                if len(words) != 2 or not words[0].isidentifier() or words[0] == "nan":
                    break
                header[words[0]] = float(words[1])
        rows, columns = int(header["nrows"]), int(header["ncols"])
        _check_size(rows * columns, f"The raster {path}")
        body = path.read_text(encoding="utf-8-sig").split(maxsplit=2 * len(header))[-1]
        values = np.fromstring(body, sep=" ").reshape(rows, columns)
        low, high = [], []
        for axis, cells in (("x", columns), ("y", rows)):
            step = header.get(f"d{axis}") or header["cellsize"]
            corner = header.get(f"{axis}llcorner")
            low.append(header[f"{axis}llcenter"] - step / 2 if corner is None else corner)
            high.append(low[-1] + cells * step)
    except InputError:
        raise
    except (KeyError, ValueError, IndexError) as cause:
        raise InputError(
            f"{path} is not a complete ESRI ASCII grid. It needs the header lines ncols, nrows, "
            "xllcorner, yllcorner and cellsize, and then nrows x ncols numbers."
        ) from cause
    projection = path.with_suffix(".prj")
    crs = projection.read_text(encoding="utf-8") if projection.is_file() else None
    return Raster(values, (*low, *high), crs, header.get("nodata_value"))


def _read_with_rasterio(path: Path) -> Raster:
    try:
        import rasterio
    except ImportError as cause:
        raise InputError(
            f"Reading {path} needs rasterio. Install it with: pip install 'femcount[raster]'"
        ) from cause

    try:
        with warnings.catch_warnings():
            # A file without coordinates gets an error of ours below.
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as source:
                return _single_band(source, path)
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as cause:
        raise InputError(f"{path} can't be read as a raster. Save it as a GeoTIFF.") from cause


def _single_band(source: Any, path: Path) -> Raster:
    grid = source.transform
    if source.count != 1:
        raise InputError(f"{path} has {source.count} bands. Save each field in its own file.")
    if grid.is_identity and source.crs is None:
        raise InputError(f"{path} has no coordinates. Give fc.Raster(values, extent) instead.")
    if grid.b or grid.d:
        raise InputError(f"The grid of {path} is rotated. Make it north-up, e.g. with gdalwarp.")
    _check_size(source.width * source.height, f"The raster {path}")
    values = source.read(1, masked=True).astype(float) * source.scales[0] + source.offsets[0]
    x0, x1 = sorted((grid.c, grid.c + grid.a * source.width))
    y0, y1 = sorted((grid.f, grid.f + grid.e * source.height))
    north_up = values[:: -1 if grid.e > 0 else 1, :: 1 if grid.a > 0 else -1]
    return Raster(north_up, (x0, y0, x1, y1), source.crs.to_wkt() if source.crs else None)
