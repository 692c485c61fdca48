"""A period of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.domains.domain import Domain
from femcount.geometry.arrays import expand
from femcount.lazy import cached_property
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Interval(Domain):
    """`shape` is (start, stop). Its regions are intervals (a, b], and the first owns the start."""

    axes: ClassVar[tuple[str, ...]] = ("time",)
    fine_cells: ClassVar[int] = 100
    region_noun: ClassVar[str] = "interval"
    point_noun: ClassVar[str] = "time"
    element: ClassVar[str] = "hermite"
    penalty: ClassVar[str] = "thin-plate"
    degrees: ClassVar[tuple[int, int]] = (7, 13)
    simplices: ClassVar[int] = 500
    coarse_cells: ClassVar[int] = 16
    residual_cells: ClassVar[int] = 50

    @cached_property
    def bounds(self) -> Array:
        return np.array(self.shape, float).reshape(2, 1)

    @property
    def regions(self) -> Array:
        return np.array([self.shape], float)

    def admit(self, points: Array) -> tuple[Array, Array]:
        low, high = self.bounds[:, 0]
        inside = (points[:, 0] >= low - self.tolerance) & (points[:, 0] <= high + self.tolerance)
        return inside, np.clip(points if inside.all() else points[inside], low, high)

    def clip(self, regions: Array) -> Array:
        return np.clip(regions, *self.bounds[:, 0])

    def grid(self, count: int) -> Array:
        return np.linspace(self.bounds[0], self.bounds[1], count)

    def cells(self, count: int) -> tuple[Array, dict[str, Array]]:
        edges = self.grid(count + 1)[:, 0]
        shown = self.frame.from_plane(edges)
        return np.column_stack([edges[:-1], edges[1:]]), {"start": shown[:-1], "stop": shown[1:]}

    def count(self, points: Array, regions: Array, weights: Array | None = None) -> Array:
        weights = np.ones(len(points)) if weights is None else weights
        order = np.argsort(points[:, 0])
        ends = np.where(regions <= self.bounds[0, 0], -np.inf, regions)
        before = np.searchsorted(points[order, 0], ends, side="right")
        return np.diff(np.r_[0, np.cumsum(weights[order])][before], axis=1)[:, 0]

    def index(self, points: Array) -> pd.Index:
        return pd.Index(self.frame.from_plane(points), name=self.frame.labels[0])

    @property
    def period(self) -> Domain:
        return self

    def holds(self, regions: Array, points: Array) -> sparse.csr_array:
        order = np.argsort(points[:, 0])
        first = np.searchsorted(points[order, 0], regions[:, 0])
        region, step = expand(np.searchsorted(points[order, 0], regions[:, 1], "right") - first)
        entries = np.ones(len(region)), (region, order[first[region] + step])
        return sparse.csr_array(entries, shape=(len(regions), len(points)))

    def joined(self, others: Sequence[Self]) -> Self:
        starts, stops = zip(*(each.shape for each in (self, *others)), strict=True)
        return replace(self, shape=(min(starts), max(stops)))

    def matches(self, other: Self) -> bool:
        return bool(np.abs(self.bounds - other.bounds).max() <= self.tolerance)
