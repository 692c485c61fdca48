"""The automatic mesh of a surface: where it starts, and how fine the data allow it to get."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import shapely

from femcount.domains import Interval, Region, SpaceTime, centres, volumes
from femcount.elements.space import Space
from femcount.errors import Concern, DataWarning
from femcount.geometry.frame import Frame
from femcount.geometry.margin import with_margin
from femcount.geometry.mesh import Mesh
from femcount.lazy import cached_property
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.rounding import Rounding

UNRESOLVED = 0.5  # the share of the edf in overloaded cells at which a mesh is called too coarse
_RESOLVED = 0.1  # and below which it is not refined
_NEARLY_SPENT = 0.85  # of the budget: the few cells that are left would not repay another fit
_MARGIN = 0.3  # of the square root of the area
_WITHIN_REGION = 0.5  # of a typical region's width
_TIED = 0.05  # of the mean spacing: events closer than this count as one site
_MANY_TIES = 0.25
_KNOTS = 100  # of an adaptive weight. Each costs the search two solves a round.
_SAMPLE = 100_000  # events, among which sites are counted


class EventSites(NamedTuple):
    """The distinct places (N, d) among a sample of events.

    cells (N,): into how many cells it pays to split the mesh for each, unsampled events included.
    tied: the share of the events that are at another's site.
    """

    points: Array
    cells: Array
    tied: float


@dataclass(frozen=True, eq=False)
class MeshPlan(ABC):
    """The automatic mesh for one model. There is a subclass for each kind of domain."""

    model: Model

    first_cells: ClassVar[int]
    cells_for_labels: ClassVar[int]  # the most for cases and controls, whose labels say little
    cells_for_event: ClassVar[int]  # those that it takes to draw a peak at a lone event
    capacity: ClassVar[float]  # the unknowns that one cell adds
    load: ClassVar[float]  # the degrees of freedom that one cell carries without visible error
    growth: ClassVar[float]  # the power of the number of events with which the edf tends to grow

    @property
    @abstractmethod
    def budget(self) -> int:
        """The most cells that the mesh may have."""

    @abstractmethod
    def first(self) -> Mesh: ...

    @abstractmethod
    def knots(self, mesh: Mesh) -> Mesh:
        """A coarse mesh in one piece around `mesh`, on which an adaptive weight varies."""

    @abstractmethod
    def concerns(self, space: Space, surface: Array) -> list[Concern]:
        """Whether tied events have made spikes in the fitted `surface`, or might."""

    @property
    def outline(self) -> Any:
        """The shape that an automatic mesh covers."""
        return self.model.domain.shape

    @property
    def floor(self) -> float:
        """The length below which the data can't tell how rough the surface is."""
        return 0.0

    @property
    def shortest_cell(self) -> float:
        """Below this length a cell could follow the rounding of the events."""
        return 0.0

    @property
    def step(self) -> float:
        """That to which the events' times were rounded, or 0."""
        return 0.0

    def most_parts(self, mesh: Mesh) -> Array | float:
        """Into how many cells each cell may be split, as far as the times were recorded."""
        return np.inf

    def usual_edf(self, events: float) -> float:
        """A start for the search. Theory for a smooth truth gives n^(1/5) and n^(1/3)."""
        return 2 * events**self.growth

    def refined(self, mesh: Mesh, overload: Array, excess: float) -> Mesh | None:
        """The next mesh, or None if this one will do or the budget is spent."""
        if excess < _RESOLVED or len(mesh) > _NEARLY_SPENT * self.budget:
            return None
        return mesh.graded(mesh.volumes / np.maximum(overload, 1e-9), self.budget)

    @cached_property
    def sites(self) -> EventSites:
        """Tied events get one cell, since more would only sharpen the spike at them."""
        domain = self.model.domain
        located = [part.points for part in self.model.parts if part.points is not None]
        if not located:
            return EventSites(domain.bounds[:0], np.empty(0), 0.0)
        stride = 1 + sum(map(len, located)) // _SAMPLE
        points = np.concatenate([points[::stride] for points in located])
        spacing = (domain.volume / len(points)) ** (1 / points.shape[1])
        # An irrational shift keeps round coordinates away from the edges of the boxes.
        boxes = np.floor((points - domain.bounds[0]) / (_TIED * spacing) + np.sqrt(0.1))
        keys = boxes.astype(np.int64) @ np.array([1, 2**31])[: boxes.shape[1]]
        _, first, events = np.unique(keys, return_index=True, return_counts=True)
        tied = 1 - len(first) / len(points)
        cells = np.where((events == 1) & (tied <= _MANY_TIES), self.cells_for_event, 1)
        return EventSites(points[first], stride * cells, tied)


@dataclass(frozen=True, eq=False)
class _InTime(MeshPlan):
    first_cells: ClassVar[int] = 40
    cells_for_labels: ClassVar[int] = 300
    cells_for_event: ClassVar[int] = 1
    capacity: ClassVar[float] = 2.0
    load: ClassVar[float] = 0.3
    growth: ClassVar[float] = 0.2

    @property
    def budget(self) -> int:
        return 1000

    def first(self) -> Mesh:
        return Mesh.cover(self.outline, int(min(self.first_cells, self._most_cells)))

    def knots(self, mesh: Mesh) -> Mesh:
        return Mesh.interval(mesh.vertices.min(), mesh.vertices.max(), _KNOTS)

    @property
    def shortest_cell(self) -> float:
        return self._rounding.shortest_cell if self._rounding else 0.0

    @property
    def step(self) -> float:
        return self._rounding.step if self._rounding else 0.0

    def most_parts(self, mesh: Mesh) -> Array | float:
        if not self.model.located.any():
            # However many intervals overlap, they show only what lies between their distinct ends.
            # One cell for each such stretch has two unknowns for what one count tells.
            ends = np.unique(np.concatenate([part.regions for part in self.model.parts]))
            places = np.interp(mesh.corners[:, :, 0], ends, np.arange(len(ends)))
            return np.diff(places)[:, 0]
        if not self._rounding:
            return np.inf
        halvings = np.log2(self._most_cells * mesh.volumes / mesh.volumes.sum()) + 1e-9
        return 0.99 * 2 ** np.floor(halvings)

    def concerns(self, space: Space, surface: Array) -> list[Concern]:
        if not (self._rounding and self._rounding.shows_in(space, surface)):
            return []
        cells = self._most_cells
        coarser = f", or pass mesh={cells}" if cells < len(space.mesh) else ""
        note = (
            f"The event times are tied, as if rounded to steps of {self._rounding.step:.3g}, and "
            f"the curve has spikes at them. Fit them as counts per interval{coarser}."
        )
        return [(note, DataWarning)]

    @cached_property
    def _rounding(self) -> Rounding | None:
        return Rounding.of(self.model)

    @property
    def _most_cells(self) -> float:
        """How many equal cells rounded times allow."""
        return self._rounding.safe_cells(self.model.domain.volume) if self._rounding else np.inf


@dataclass(frozen=True, eq=False)
class _OnMap(MeshPlan):
    first_cells: ClassVar[int] = 200
    cells_for_labels: ClassVar[int] = 4000
    cells_for_event: ClassVar[int] = 6  # the triangles around a vertex
    capacity: ClassVar[float] = 3.0
    load: ClassVar[float] = 0.25
    growth: ClassVar[float] = 0.35

    @cached_property
    def budget(self) -> int:
        """A clustered pattern has a degree of freedom for every two or three events.

        So a few hundred events can use 1,600 cells. Beyond that the budget grows as their root, to
        keep the time of a factorisation, which is about cells^1.5, below a multiple of the events.
        Counts, and events that are tied, have no such detail to show, and get half as many.
        """
        events = self.model.count[self.model.located[self.model.region]].sum()
        unit = 2 if events and self.sites.tied <= _MANY_TIES else 1
        cells = 30 * unit * np.sqrt(events) + 3 * len(self._regions)
        return int(np.clip(cells, 800 * unit, 30_000))

    @cached_property
    def outline(self) -> Any:
        """Regions hide all detail within them, so the penalty acts far and the border matters."""
        shape = self.model.domain.shape
        return with_margin(shape, _MARGIN) if len(self._regions) else shape

    def first(self) -> Mesh:
        if not len(self._regions):
            return Mesh.cover(self.outline, self.first_cells)
        mesh = Mesh.cover(self.outline, 250)
        cells = mesh.locate(centres(self._regions))
        crowding = np.bincount(cells[cells >= 0], minlength=len(mesh))
        return mesh.graded(mesh.volumes / np.maximum(crowding / 2, 1e-9), max(len(mesh), 1000))

    def knots(self, mesh: Mesh) -> Mesh:
        # The border has vertices to spare, so there are fewer than two triangles to each.
        return Mesh.cover(shapely.multipoints(mesh.vertices).convex_hull, int(1.6 * _KNOTS))

    @cached_property
    def floor(self) -> float:
        """No count can tell how rough the surface is within a region, or between two sites.

        Left free, the curvature weight can fall to nothing, and the variance at a point then grows
        without limit as the mesh is refined.
        """
        if self.model.located.any():
            return 0.0
        width = float(np.sqrt(np.median(volumes(self._regions))))
        if not width and len(points := np.unique(centres(self._regions), axis=0)) > 1:
            from scipy.spatial import KDTree

            width = float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
        return _WITHIN_REGION * width

    def concerns(self, space: Space, surface: Array) -> list[Concern]:
        if self.sites.tied <= _MANY_TIES:
            return []
        note = (
            f"{self.sites.tied:.0%} of the events are tied, or nearly, with another's location, "
            "which invites spikes, so the mesh is not refined around them. If locations were "
            "rounded to towns or districts, fit them as counts per region. If the events come in "
            'clusters, such as households, use family="negbin".'
        )
        return [(note, DataWarning)]

    @cached_property
    def _regions(self) -> Array:
        """Those of the counts."""
        counted = [part.regions for part in self.model.parts if part.points is None]
        return np.concatenate([np.empty(0, object), *counted])


def plan_for(model: Model) -> MeshPlan:
    plans: dict[type, Any] = {Interval: _InTime, Region: _OnMap, SpaceTime: _OnMap}
    return plans[type(model.domain)](model)


def in_plane(mesh: Mesh, frame: Frame, domain: Any) -> Mesh:
    """The user's mesh, projected if it is in their coordinates and not in those of the fit."""
    if frame.crs == frame.plane_crs or _outline(mesh.corners).covers(domain):
        return mesh
    vertices = frame.to_plane(mesh.vertices)
    if np.isfinite(vertices).all():
        # Projection bends the domain's border but not the mesh's edges, so leave some room.
        centre = vertices.mean(axis=0)
        for stretch in (1, 1.001, 1.01, 1.05):
            moved = centre + stretch * (vertices - centre)
            if _outline(moved[mesh.cells]).covers(domain):
                return Mesh(moved, mesh.cells)
    return mesh


def _outline(corners: Array) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(corners))
