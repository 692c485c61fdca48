"""Read a raster file, or the window of it that a domain needs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading.ascii_grid import AsciiGrid, is_ascii_grid
from femcount.reading.files import local_path, reading_errors
from femcount.reading.limits import check_limit
from femcount.reading.nodata import is_marked, without_markers
from femcount.reading.raster import Raster
from femcount.reading.screening import Report
from femcount.reading.window import RasterLayout, window_under

# A file of up to this many cells (8 MB as floats) is not worth cropping.
_READ_WHOLE = 1_000_000


def read_raster(
    source: str | os.PathLike[str],
    frame: Frame | None = None,
    domain: Any = None,
    report: Report | None = None,
) -> Raster:
    """Read an ESRI ASCII grid or, through rasterio, a GeoTIFF or another GDAL raster.

    Given a `domain` in the plane of a `frame`, only that part of a large file is read.
    """
    path, report = local_path(source), report or Report()
    if not path.is_file():
        raise InputError(f"The raster {path} does not exist. Check its name and folder.")
    with reading_errors(path, "a raster"):
        file = AsciiGrid.open(path) if is_ascii_grid(path) else _Band.open(path)
    layout = file.layout
    columns, rows = map(range, layout.size)
    is_large = len(columns) * len(rows) > _READ_WHOLE
    if is_large and frame is not None and isinstance(domain, shapely.Geometry):
        columns, rows = window_under(domain, frame, layout, path.name)
    needed = f"the part of {path.name} that is needed"
    check_limit("raster cells", len(columns) * len(rows), needed, "Coarsen the raster.")
    remedy = "Declare the marker as the file's no-data value, or give fc.Raster(..., nodata=)."
    values = without_markers(file.read(columns, rows, report), path.name, remedy, report)
    if isinstance(file, _Band):
        values *= file.scale
        values += file.offset
    north_up = values[:: -1 if layout.step[1] > 0 else 1, :: 1 if layout.step[0] > 0 else -1]
    return Raster(north_up, layout.extent(columns, rows), layout.crs, np.nan)


@dataclass(frozen=True)
class _Band:
    """The one band of a GDAL raster, whose values are `scale` times those stored plus `offset`."""

    path: Path
    layout: RasterLayout
    scale: float
    offset: float

    @classmethod
    def open(cls, path: Path) -> _Band:
        with _dataset(path) as source:
            grid = source.transform
            if source.count != 1:
                raise InputError(
                    f"{path} has {source.count} bands. Save each field in its own file."
                )
            if grid.is_identity and source.crs is None:
                raise InputError(
                    f"{path} has no coordinates. Give fc.Raster(values, extent) instead."
                )
            if grid.b or grid.d:
                raise InputError(
                    f"The grid of {path} is rotated. Make it north-up, e.g. with gdalwarp."
                )
            crs = source.crs.to_wkt() if source.crs else None
            layout = RasterLayout(
                (source.width, source.height), (grid.c, grid.f), (grid.a, grid.e), crs
            )
            return cls(path, layout, source.scales[0], source.offsets[0])

    def read(self, columns: range, rows: range, report: Report) -> np.ndarray:
        """(rows, columns) stored values of a window, NaN where there are no data."""
        width = self.layout.size[0]
        values = np.empty((len(rows), len(columns)))
        with _dataset(self.path) as source:
            for lap in (0, width):
                first, last = max(columns.start, lap), min(columns.stop, lap + width)
                if first < last:
                    window = (rows.start, rows.stop), (first - lap, last - lap)
                    part = values[:, first - columns.start : last - columns.start]
                    part[:] = source.read(1, window=window)
                    part[source.read_masks(1, window=window) == 0] = np.nan
            if source.nodata is not None:
                values[is_marked(values, source.nodata)] = np.nan
        return values


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError as cause:
        raise InputError(
            f"Reading {path} needs rasterio. Install it with: pip install 'femcount[raster]'"
        ) from cause

    try:
        with warnings.catch_warnings():
            # A file without coordinates gets an error of ours.
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve()) as source:
                yield source
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as cause:
        raise InputError(f"{path} can't be read as a raster. Save it as a GeoTIFF.") from cause
