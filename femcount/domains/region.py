"""A region of the plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from femcount.domains.domain import Domain, volumes
from femcount.geometry.outline import polygons_of
from femcount.lazy import cached_property
from femcount.linalg.threads import in_parallel
from femcount.linalg.types import Array

_CELLS = 300  # a side of the grid that settles most points without a look at the polygon
_FEW_REGIONS, _FEW_CORNERS = 8, 2000  # with fewer of either, a plain overlay is as quick
_MANY = 50_000  # points, from which that grid repays its cost
_SAME_AREA = 1e-3  # the share by which two outlines of one domain may differ
_OUTSIDE, _INSIDE, _BORDER = range(3)


@dataclass(frozen=True, eq=False)
class Region(Domain):
    """`shape` is a polygon or several, and so are its regions."""

    axes: ClassVar[tuple[str, ...]] = ("x", "y")
    fine_cells: ClassVar[int] = 500
    region_noun: ClassVar[str] = "region"
    point_noun: ClassVar[str] = "location"
    element: ClassVar[str] = "hct"
    penalty: ClassVar[str] = "tension"
    degrees: ClassVar[tuple[int, int]] = (5, 8)
    simplices: ClassVar[int] = 3000
    coarse_cells: ClassVar[int] = 120
    residual_cells: ClassVar[int] = 400

    @cached_property
    def bounds(self) -> Array:
        return np.array(self.shape.bounds, float).reshape(2, 2)

    @property
    def regions(self) -> Array:
        return np.array([self.shape], object)

    def admit(self, points: Array) -> tuple[Array, Array]:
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
        shapely.prepare(self.shape)
        clipped, crossing = regions.copy(), ~shapely.covers(self.shape, regions)
        clipped[crossing] = _intersections(regions[crossing], self.shape)
        for index in np.flatnonzero(~np.isin(shapely.get_type_id(clipped), (3, 6))):
            clipped[index] = shapely.MultiPolygon(list(polygons_of(clipped[index])))
        return clipped

    def grid(self, count: int) -> Array:
        sides = np.ceil(np.ptp(self.bounds, axis=0) / self._spacing(count)).astype(int)
        return self.admit(cell_centres(self.bounds, *sides))[1]

    def cells(self, count: int) -> tuple[Array, dict[str, Array]]:
        size = np.ptp(self.bounds, axis=0)
        counts = np.maximum(np.round(size / self._spacing(count)), 1).astype(int)
        centres, half = cell_centres(self.bounds, *counts), size / counts / 2
        boxes = self.clip(shapely.box(*(centres - half).T, *(centres + half).T))
        used = volumes(boxes) > 1e-9 * half.prod()
        return boxes[used], dict(zip("xy", self.frame.from_plane(centres[used]).T, strict=True))

    def count(self, points: Array, regions: Array, weights: Array | None = None) -> Array:
        weights = np.ones(len(points)) if weights is None else weights
        order = np.argsort(points[:, 0])
        (x, y), weights = points[order].T, weights[order]
        reach = shapely.bounds(regions) + self.tolerance * np.array([-1, -1, 1, 1])
        totals, near, placed = (
            np.zeros(len(regions)),
            np.zeros(len(x), bool),
            np.zeros(len(x), bool),
        )
        shapely.prepare(regions)
        # Region by region, so that millions of events need not each become a geometry.
        for index, (first, last) in enumerate(np.searchsorted(x, reach[:, ::2])):
            strip = y[first:last]
            boxed = first + np.flatnonzero((strip >= reach[index, 1]) & (strip <= reach[index, 3]))
            inner = boxed[shapely.contains_xy(regions[index], x[boxed], y[boxed])]
            totals[index], near[boxed], placed[inner] = weights[inner].sum(), True, True
        rest = np.flatnonzero(near & ~placed)
        on_border = shapely.points(x[rest], y[rest])
        point, cell = shapely.STRtree(regions).query(on_border, "dwithin", distance=self.tolerance)
        point, once = np.unique(point, return_index=True)
        return totals + np.bincount(cell[once], weights[rest[point]], len(regions))

    def index(self, points: Array) -> pd.Index:
        return pd.MultiIndex.from_arrays(list(self.frame.from_plane(points).T), names=["x", "y"])

    def holds(self, regions: Array, points: Array) -> sparse.csr_array:
        pairs = shapely.STRtree(shapely.points(points)).query(regions, "intersects")
        return sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(len(regions), len(points)))

    def joined(self, others: Sequence[Self]) -> Self:
        if not others:
            return self
        return replace(self, shape=shapely.union_all([each.shape for each in (self, *others)]))

    def matches(self, other: Self) -> bool:
        shared = shapely.intersection(self.shape, other.shape).area
        return bool(shared > self.joined([other]).volume * (1 - _SAME_AREA))

    def _spacing(self, count: int) -> float:
        """The side of `count` squares that cover the area, or a hundredth of the bounding box."""
        return float(np.sqrt(max(self.volume, np.ptp(self.bounds, axis=0).prod() / 100) / count))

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
        step = np.ptp(self.bounds, axis=0) / _CELLS
        border = shapely.transform(self.shape.boundary, lambda xy: xy / step)
        vertices = shapely.get_coordinates(shapely.segmentize(border, 0.5)) * step
        touched = np.zeros((_CELLS + 7, _CELLS + 7), bool)
        touched.flat[self._cell(vertices)] = True
        for axis in (0, 1):
            touched = touched | np.roll(touched, 1, axis) | np.roll(touched, -1, axis)
        # No border crosses a run of the other cells, and rows end outside: one point speaks for it.
        starts = np.flatnonzero(np.diff(near := touched.ravel(), prepend=~near[:1]))
        row, column = np.divmod(starts, _CELLS + 7)
        x, y = (self.bounds[0] + (np.column_stack([column, row]) - 2.5) * step).T
        kinds = np.where(shapely.contains_xy(self.shape, x, y), _INSIDE, _OUTSIDE).astype(np.int8)
        kinds[near[starts]] = _BORDER
        return np.repeat(kinds, np.diff(starts, append=len(near)))


def cell_centres(bounds: Array, columns: int, rows: int) -> Array:
    """(rows * columns, 2): the centres of a grid's cells, row by row from the lower left."""
    (x0, y0), (x1, y1) = bounds
    x = x0 + (np.arange(columns) + 0.5) * (x1 - x0) / columns
    y = y0 + (np.arange(rows) + 0.5) * (y1 - y0) / rows
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def _intersections(regions: Array, land: Any) -> Array:
    """Halving the regions, and the land with them, spares each a pass over the whole coast."""
    if len(regions) < _FEW_REGIONS or shapely.get_num_coordinates(land) < _FEW_CORNERS:
        return shapely.intersection(regions, land)
    bounds, clipped = np.nan_to_num(shapely.bounds(regions)), regions.copy()
    order = np.argsort(bounds[:, np.ptp(bounds[:, :2], axis=0).argmax()])

    def clip(half: Array) -> None:
        low, high = bounds[half, :2].min(axis=0), bounds[half, 2:].max(axis=0)
        slack = 0.01 * (high - low).max()
        near = (
            shapely.intersection(land, shapely.box(*low - slack, *high + slack)) if slack else land
        )
        clipped[half] = _intersections(regions[half], shapely.multipolygons(polygons_of(near)))

    in_parallel([partial(clip, half) for half in np.array_split(order, 2)])
    return clipped
