"""What every domain can do. Code above this package asks a domain, and not its dimension."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from femcount.geometry.arrays import rounding_tolerance
from femcount.geometry.frame import Frame
from femcount.lazy import cached_property
from femcount.linalg.types import Array

_PROJECTION_ERROR = 2e-6  # of the map's size: how far a projected border strays from its chords


@dataclass(frozen=True, eq=False)
class Domain(ABC):
    """A `shape` in the plane of a `frame`. Its boundary, give or take rounding, belongs to it.

    Points are (N, d) arrays. Regions are its parts: (J, 2) intervals, or (J,) polygons.
    """

    shape: Any
    frame: Frame

    axes: ClassVar[tuple[str, ...]]  # the names of its coordinates in a table
    fine_cells: ClassVar[int]  # of a mesh on which Gauss rules integrate most users' functions
    region_noun: ClassVar[str]  # what one of its parts is called
    point_noun: ClassVar[str]  # and one of its points
    element: ClassVar[str]  # its C1 finite element
    penalty: ClassVar[str]  # the default one
    degrees: ClassVar[tuple[int, int]]  # of a fit's Gauss rule, and of the rule that checks it
    simplices: ClassVar[int]  # on which to sample a function of which nothing is known
    coarse_cells: ClassVar[int]  # of a first mesh, for a function with few features
    residual_cells: ClassVar[int]  # the most that one picture of residuals can show

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """(2, d): the lower and the upper corner."""

    @property
    @abstractmethod
    def regions(self) -> Array:
        """The domain as an array of one region."""

    @abstractmethod
    def admit(self, points: Array) -> tuple[Array, Array]:
        """The (N,) mask of points inside, and those points, moved in if they were barely out."""

    @abstractmethod
    def clip(self, regions: Array) -> Array:
        """The part of each region that is inside; it may be empty."""

    @abstractmethod
    def grid(self, count: int) -> Array:
        """About `count` evenly spaced points of the domain."""

    @abstractmethod
    def cells(self, count: int) -> tuple[Array, dict[str, Array]]:
        """About `count` equal regions that tile the domain, and columns that say where each is."""

    @abstractmethod
    def count(self, points: Array, regions: Array, weights: Array | None = None) -> Array:
        """(J,): the number, or the summed `weights`, of the points in each region.

        Regions may overlap, but a point on a border that several share is counted once.
        """

    @abstractmethod
    def joined(self, others: Sequence[Self]) -> Self:
        """The least domain that holds this one and the `others`."""

    @abstractmethod
    def matches(self, other: Self) -> bool:
        """Whether the two are one domain, though perhaps drawn twice."""

    @abstractmethod
    def index(self, points: Array) -> pd.Index:
        """Labels for the rows of a table, which give the points in the user's coordinates."""

    def holds(self, regions: Array, points: Array) -> sparse.csr_array:
        """(J, N): ones where a region holds a point, on its border too."""
        raise NotImplementedError

    @property
    def period(self) -> "Domain | None":
        """The domain's interval of time, if it has one."""
        return None

    @property
    def volume(self) -> float:
        """The length or the area."""
        return float(volumes(self.regions)[0])

    @property
    def diameter(self) -> float:
        """The length of an interval, or the diagonal of a polygon's bounding box."""
        return float(np.hypot.reduce(np.ptp(self.bounds, axis=0)))

    @cached_property
    def tolerance(self) -> float:
        """How far outside a point may lie through rounding and projection alone."""
        projected = self.frame.plane_crs != self.frame.crs or self.frame.crs != self.frame.map_crs
        size = float(np.ptp(self.bounds, axis=0).max())
        return max(
            rounding_tolerance(self.bounds), size * (_PROJECTION_ERROR if projected else 1e-9)
        )


def volumes(regions: Array) -> Array:
    """(J,): the lengths of intervals or the areas of polygons."""
    return shapely.area(regions) if regions.dtype == object else regions[:, 1] - regions[:, 0]


def centres(regions: Array) -> Array:
    """(J, d): the midpoints of intervals or the centroids of shapes."""
    if regions.dtype == object:
        return shapely.get_coordinates(shapely.centroid(regions))
    return regions.mean(axis=1, keepdims=True)


def as_boxes(low: Array, high: Array) -> Array:
    """The intervals or rectangles between (N, d) lower and upper corners."""
    return np.hstack([low, high]) if low.shape[1] == 1 else shapely.box(*low.T, *high.T)


def as_regions(points: Array) -> Array:
    """(N, d) points as regions with no extent."""
    return np.repeat(points, 2, axis=1) if points.shape[1] == 1 else shapely.points(points)
