"""Covariates that vary over the domain: rasters and functions, evaluated in the plane."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femcount.errors import InputError
from femcount.geometry.calling import call_on_points
from femcount.geometry.frame import Frame, parse_crs, reproject
from femcount.reading.nodata import without_markers
from femcount.reading.raster import Raster
from femcount.reading.raster_files import read_raster
from femcount.reading.screening import Report

__all__ = ["Field", "Raster", "as_field"]

# In cells. A point on the raster's outer edge stays inside after a change of coordinates.
EDGE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Field:
    """A raster or a function of the user's coordinates, as a function of the plane's."""

    name: str
    source: Raster | Callable[[np.ndarray], Any]
    frame: Frame
    notes: tuple[str, ...] = ()  # what was assumed in reading it, for the summary

    @property
    def raster(self) -> Raster | None:
        """The grid, or None for a function."""
        return self.source if isinstance(self.source, Raster) else None

    @property
    def categories(self) -> tuple[str, ...] | None:
        """The labels of the values 0, 1, ... of a categorical raster."""
        return self.raster.categories if self.raster else None

    @property
    def to_grid(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Map (N, d) points to fractional cell indices; the field jumps only at whole ones."""
        return self._grid.indices if self.raster else None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Values (N,) at (N, d) points of the plane; NaN where there are no data."""
        if isinstance(self.source, Raster):
            return self._grid.values(points)
        result = call_on_points(self.source, self.frame.from_plane(points))
        try:
            values: np.ndarray = np.ma.filled(np.ma.asarray(result, dtype=float), np.nan)
            return np.array(np.broadcast_to(values.squeeze(), len(points)))
        except (TypeError, ValueError) as cause:
            raise InputError(
                f"The function for the field {self.name!r} must return one number for each of "
                f"the {len(points)} points that it is given, but returned shape {np.shape(result)} "
                f"of type {np.asarray(result).dtype.name}."
            ) from cause

    def in_frame(self, frame: Frame) -> Field:
        """The same field, with its source's coordinates, for points of another frame's plane."""
        return replace(self, frame=replace(self.frame, plane_crs=frame.plane_crs))

    @cached_property
    def _grid(self) -> _Grid:
        assert isinstance(self.source, Raster)
        return _Grid(self.source, self.frame)


@dataclass(frozen=True, eq=False)
class _Grid:
    """Where the points of a frame's plane fall in a raster."""

    raster: Raster
    frame: Frame

    @cached_property
    def cells(self) -> np.ndarray:
        """The values, indexed by (x, y) from the lower left corner."""
        values = self.raster.values
        return values if values.ndim == 1 else values[::-1].T

    @cached_property
    def edges(self) -> np.ndarray:
        """(2, d): the lower and the upper corner."""
        if self.frame.is_dates:
            return self.frame.to_plane(np.array(self.raster.extent, dtype="datetime64[us]"))
        return np.reshape(self.raster.extent, (2, -1))

    @property
    def crs(self) -> str | None:
        """The raster's system. Without one on either side, its extent is in the user's."""
        return self.frame.crs and (self.raster.crs or self.frame.crs)

    @property
    def is_geographic(self) -> bool:
        return self.crs is not None and parse_crs(self.crs).is_geographic

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """(N, d) points of the plane in the raster's coordinates."""
        return reproject(points, self.frame.plane_crs, self.crs)

    def indices(self, points: np.ndarray) -> np.ndarray:
        """Fractional cell indices (N, d), without a jump at the antimeridian."""
        own = self.coordinates(points)
        if self.is_geographic and len(own):
            anchor = np.array([[self.frame.longitude, 0]]) if self.frame.is_geographic else own[:1]
            own = _wrapped(own, _wrapped(anchor, self.edges[:, 0].mean())[0, 0])
        return self._scaled(own)

    def values(self, points: np.ndarray) -> np.ndarray:
        own = self.coordinates(points)
        index = self._scaled(_wrapped(own, self.edges[:, 0].mean()) if self.is_geographic else own)
        shape = np.array(self.cells.shape)
        inside = ((index >= -EDGE_TOLERANCE) & (index <= shape + EDGE_TOLERANCE)).all(axis=1)
        # Intervals of time are (start, stop], so there a cell owns its right end.
        cell = np.ceil(index[inside]) - 1 if len(shape) == 1 else index[inside]
        values = np.full(len(points), np.nan)
        values[inside] = self.cells[tuple(np.clip(cell, 0, shape - 1).astype(np.intp).T)]
        return values

    def _scaled(self, own: np.ndarray) -> np.ndarray:
        low, high = self.edges
        return (own - low) * self.cells.shape / (high - low)


def _wrapped(lonlat: np.ndarray, centre: float) -> np.ndarray:
    """The same points with longitudes within 180 degrees of `centre`."""
    turns = np.round((lonlat[:, 0] - centre) / 360)
    return np.column_stack([lonlat[:, 0] - 360 * turns, lonlat[:, 1]])


def as_field(name: str, source: Any, frame: Frame, domain: Any = None) -> Field:
    """Make a field of a `Raster`, an (array, extent) pair, a raster file or a function.

    Of a large file, only the part under the `domain`, a shape in the frame's plane, is read.
    """
    report = Report()
    if isinstance(source, Field):
        report.note(*source.notes)
        source = source.source
    elif isinstance(source, str | os.PathLike):
        source = read_raster(source, frame, domain, report)
    elif isinstance(source, tuple | list) and len(source) in (2, 3):
        source = Raster(*source)

    if isinstance(source, Raster):
        if source.values.ndim != frame.dimension:
            raise InputError(
                f"The raster for {name!r} is {source.values.ndim}-D, but the data are "
                f"{frame.dimension}-D. Give a raster on the data's domain."
            )
        if isinstance(source.extent[0], str) != frame.is_dates:
            wanted = "dates" if frame.is_dates else "numbers"
            raise InputError(
                f"Give the extent of the raster for {name!r} in {wanted}, as the data."
            )
        source = _screened(source, name, report)
    elif not callable(source):
        raise InputError(
            f"The field {name!r} is of type {type(source).__name__}. Give fc.Raster(values, "
            "extent), the path of a raster file, or a function of the coordinates."
        )
    return Field(name, source, frame, tuple(report.notes))


def _screened(raster: Raster, name: str, report: Report) -> Raster:
    """The raster without the no-data markers that it does not declare."""
    is_settled = isinstance(raster.nodata, float) and np.isnan(raster.nodata)
    if is_settled or raster.categories is not None:
        return raster
    remedy = "Name the marker with fc.Raster(..., nodata=), where NaN means that there is none."
    values = without_markers(raster.values, f"the raster for {name!r}", remedy, report)
    return raster if values is raster.values else replace(raster, values=values, nodata=np.nan)
