"""Which points, and which parts of regions, lie in the domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femcount.geometry.arrays import rounding_tolerance
from femcount.geometry.frame import Frame
from femcount.geometry.outline import polygons_of
from femcount.linalg.types import Array

_CELLS = 300  # a side of the grid that settles most points without a look at the polygon
_MANY = 50_000  # points, from which that grid repays its cost
_PROJECTION_ERROR = 2e-6  # of the map's size: how far a projected border strays from its chords
_OUTSIDE, _INSIDE, _BORDER = range(3)


@dataclass(frozen=True, eq=False)
class Window:
    """A domain in the plane, (a, b) or a polygon. Its boundary, give or take rounding, is in it."""

    shape: Any
    frame: Frame

    @cached_property
    def bounds(self) -> Array:
        """(2, d): the lower and the upper corner."""
        corners = self.shape if isinstance(self.shape, tuple) else self.shape.bounds
        return np.array(corners, float).reshape(2, -1)

    @property
    def regions(self) -> Array:
        """The domain as an array of one region."""
        return np.array([self.shape], float if self.frame.dimension == 1 else object)

    @cached_property
    def tolerance(self) -> float:
        projected = self.frame.plane_crs != self.frame.crs or self.frame.crs != self.frame.map_crs
        size = float(np.ptp(self.bounds, axis=0).max())
        return max(
            rounding_tolerance(self.bounds), size * (_PROJECTION_ERROR if projected else 1e-9)
        )

    def admit(self, points: Array) -> tuple[Array, Array]:
        """The (N,) mask of points inside, and those points, moved in if they were barely out."""
        if self.frame.dimension == 1:
            low, high = self.bounds[:, 0]
            inside = (points[:, 0] >= low - self.tolerance) & (
                points[:, 0] <= high + self.tolerance
            )
            return inside, np.clip(points if inside.all() else points[inside], low, high)
        kind = self._classify(points)
        inside, unsure = kind == _INSIDE, np.flatnonzero(kind == _BORDER)
        shapely.prepare(self.shape)
        inside[unsure] = shapely.intersects_xy(self.shape, *points[unsure].T)
        missed = unsure[~inside[unsure]]
        if len(missed):
            places = shapely.points(points[missed])
            near = shapely.dwithin(self.shape, places, self.tolerance)
            if near.any():
                links = shapely.shortest_line(self.shape, places[near])
                points, inside[missed[near]] = points.copy(), True
                points[missed[near]] = shapely.get_coordinates(links)[::2]
        return inside, points if inside.all() else np.compress(inside, points, axis=0)

    def clip(self, regions: Array) -> Array:
        """The part of each region that is inside; it may be empty."""
        if self.frame.dimension == 1:
            return np.clip(regions, *self.bounds[:, 0])
        shapely.prepare(self.shape)
        clipped, crossing = regions.copy(), ~shapely.covers(self.shape, regions)
        clipped[crossing] = shapely.intersection(regions[crossing], self.shape)
        for index in np.flatnonzero(~np.isin(shapely.get_type_id(clipped), (3, 6))):
            clipped[index] = shapely.MultiPolygon(list(polygons_of(clipped[index])))
        return clipped

    def grid(self, count: int) -> Array:
        """About `count` evenly spaced points of the domain, (N, d)."""
        if self.frame.dimension == 1:
            return np.linspace(self.bounds[0], self.bounds[1], count)
        spacing = np.sqrt(max(self.shape.area, np.ptp(self.bounds, axis=0).prod() / 100) / count)
        sides = np.ceil(np.ptp(self.bounds, axis=0) / spacing).astype(int)
        return self.admit(cell_centres(self.bounds, *sides))[1]

    def _classify(self, points: Array) -> Array:
        if len(points) < _MANY:
            return np.where(np.isfinite(points).all(axis=1), _BORDER, _OUTSIDE)
        return self._kinds.take(self._cell(points))

    def _cell(self, points: Array) -> Array:
        """Positions in a grid with two spare cells all round, the outer of which take the rest."""
        cell = np.zeros(len(points), np.intp)
        for axis in (1, 0):
            low, high = self.bounds[:, axis]
            along = (points[:, axis] - low) * (_CELLS / (high - low)) + 3
            cell *= _CELLS + 7
            cell += np.fmin(np.fmax(along, 0, out=along), _CELLS + 6, out=along).astype(np.intp)
        return cell

    @cached_property
    def _kinds(self) -> Array:
        from scipy import ndimage

        step = np.ptp(self.bounds, axis=0) / _CELLS
        border = shapely.transform(self.shape.boundary, lambda xy: xy / step)
        vertices = shapely.get_coordinates(shapely.segmentize(border, 0.5)) * step
        touched = np.zeros((_CELLS + 7, _CELLS + 7), bool)
        touched.flat[self._cell(vertices)] = True
        # No border runs through a connected patch of the other cells, so one point speaks for it.
        patch = ndimage.label(~ndimage.binary_dilation(touched, np.ones((3, 3))))[0].ravel()
        row, column = np.divmod(np.unique(patch, return_index=True)[1], _CELLS + 7)
        x, y = (self.bounds[0] + (np.column_stack([column, row]) - 2.5) * step).T
        kinds = np.where(shapely.contains_xy(self.shape, x, y), _INSIDE, _OUTSIDE).astype(np.int8)
        kinds[0] = _BORDER
        return kinds[patch]


def volumes(regions: Array) -> Array:
    """(J,): the lengths of intervals or the areas of polygons."""
    return shapely.area(regions) if regions.dtype == object else regions[:, 1] - regions[:, 0]


def cell_centres(bounds: Array, columns: int, rows: int) -> Array:
    """(rows * columns, 2): the centres of a grid's cells, row by row from the lower left."""
    (x0, y0), (x1, y1) = bounds
    x = x0 + (np.arange(columns) + 0.5) * (x1 - x0) / columns
    y = y0 + (np.arange(rows) + 0.5) * (y1 - y0) / rows
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
