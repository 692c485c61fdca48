"""Choose the mesh: start coarse, then refine where the fit uses up the cells' freedom."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femcount.estimation.objective import Estimate
from femcount.geometry.frame import Frame
from femcount.geometry.margin import with_margin
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.model import Model
from femcount.model.rounding import Rounding

_CAPACITY = {1: 2.0, 2: 3.0}  # unknowns per cell, by dimension
_LOAD = {1: 0.3, 2: 0.25}  # the degrees of freedom that one cell carries without visible error
_MARGIN = 0.3  # of the square root of the area
_TIED = 0.05  # of the mean spacing: events closer than this count as one site
_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """The automatic mesh for one model."""

    model: Model

    @cached_property
    def budget(self) -> int:
        """The most cells that the mesh may have."""
        if self.model.frame.dimension == 1:
            return 1000
        events = self.model.count[self.model.located[self.model.region]].sum()
        regions = np.count_nonzero(~self.model.located)
        return int(np.clip(30 * np.sqrt(events) + 3 * regions, 800, 30_000))

    @cached_property
    def _sites(self) -> tuple[Array, float, float]:
        """Distinct sites among a sample of events, the events per sampled one, the share tied."""
        located = [part.points for part in self.model.parts if part.points is not None]
        if not located:
            return np.empty((0, self.model.frame.dimension)), 1.0, 0.0
        stride = 1 + sum(map(len, located)) // _SAMPLE
        points = np.concatenate([points[::stride] for points in located])
        domain = self.model.domain
        if isinstance(domain, tuple):
            origin, spacing = np.array(domain[:1]), (domain[1] - domain[0]) / len(points)
        else:
            origin, spacing = np.array(domain.bounds[:2]), np.sqrt(domain.area / len(points))
        # An irrational shift keeps round coordinates away from the edges of the boxes.
        boxes = np.floor((points - origin) / (_TIED * spacing) + np.sqrt(0.1)).astype(np.int64)
        first = np.unique(boxes @ np.array([1, 2**31])[: boxes.shape[1]], return_index=True)[1]
        return points[first], float(stride), 1 - len(first) / len(points)

    @cached_property
    def _most_cells(self) -> float:
        """How many equal cells rounded times allow."""
        rounding = Rounding.of(self.model)
        return rounding.safe_cells(self.model.domain) if rounding else np.inf

    @property
    def tied_share(self) -> float:
        """The share of events that repeat the location of another, or nearly."""
        return self._sites[2]

    def first(self) -> Mesh:
        domain = self.model.domain
        if isinstance(domain, tuple):
            return Mesh.cover(domain, int(min(40, self._most_cells)))
        regions = [part.regions for part in self.model.parts if part.points is None]
        if not regions:
            return Mesh.cover(domain, 200)
        # Regions hide all detail within them, so the penalty reaches far and the border matters.
        mesh = Mesh.cover(with_margin(domain, _MARGIN), 250)
        centres = shapely.get_coordinates(shapely.centroid(np.concatenate(regions)))
        cells = mesh.locate(centres)
        crowding = np.bincount(cells[cells >= 0], minlength=len(mesh))
        return mesh.graded(mesh.volumes / np.maximum(crowding / 2, 1e-9), max(len(mesh), 1000))

    def overload(self, discrete: Discrete, estimate: Estimate) -> Array:
        """(E,): how many times more cells each cell should become; at most 1 where it will do.

        A cell's load is its share of the edf: its expected events, times the variance of the log
        intensity at them or, for counts, of their region's log total. Nothing is gained by more
        than one cell to an event site, or a few to a region.
        """
        mesh, data, point = discrete.space.mesh, discrete.likelihood, estimate.state.point
        integrals, layout = data.integrals, estimate.state.objective.layout
        information = estimate.state.information.effective_counts
        level = _level_variance(discrete, estimate, information.sum())
        variances = estimate.state.information.integral_variances(estimate.factor, ~data.located)
        excesses = np.where(data.located, 0, variances) - level
        shares = point.moments.total * point.piece_scale(information * excesses)
        load: Array = np.bincount(integrals.cell, shares, len(mesh))
        if data.located.any():
            scale = point.piece_scale(information * data.located)
            covariances = estimate.factor.inverse.values[layout.positions]
            load += np.einsum("eij,eij->e", integrals.second(point.moments, scale)[0], covariances)
        load = np.maximum(load, 0)
        # Fields and frailties add variance of their own, which the mesh doesn't have to carry.
        load *= min(1, (discrete.space.size - estimate.shrinkage.sum()) / max(load.sum(), 1e-9))
        # Near capacity, the load understates what a finer mesh would take up.
        load /= np.maximum(1 - load / _CAPACITY[mesh.dimension], 0.25)

        counted = point.piece_scale(1.0 * ~data.located) * point.moments.total
        detail = np.bincount(integrals.cell, counted, len(mesh)) / _LOAD[mesh.dimension]
        sites, stride, _ = self._sites
        if len(sites):
            cells = mesh.locate(sites)
            detail += stride * np.bincount(cells[cells >= 0], minlength=len(mesh))
        if np.isfinite(self._most_cells):
            halvings = np.log2(self._most_cells * mesh.volumes / mesh.volumes.sum()) + 1e-9
            detail = np.minimum(detail, 0.99 * 2 ** np.floor(halvings))
        return np.minimum(load / _LOAD[mesh.dimension], detail)

    def refined(self, mesh: Mesh, overload: Array) -> Mesh | None:
        """The next mesh, or None if this one will do or the budget is spent."""
        if excess(overload) < 0.1 or len(mesh) > 0.85 * self.budget:
            return None
        return mesh.graded(mesh.volumes / np.maximum(overload, 1e-9), self.budget)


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


def excess(overload: Array) -> float:
    """The share of the fit's degrees of freedom that lie beyond what their cells carry well."""
    return float(np.maximum(overload - 1.5, 0).sum() / max(overload.sum(), 1e-9))


def _level_variance(discrete: Discrete, estimate: Estimate, events: float) -> float:
    """The variance of the surface's mean, which frailties and covariates inflate in every cell."""
    point, data = estimate.state.point, discrete.likelihood
    if not point.tau and data.size == discrete.space.size:
        return 1 / events
    mean = point.pull(point.mean) / point.mean.sum()
    mean[discrete.space.size :] = 0
    return float(mean @ estimate.factor.solve(mean))
