"""A mesh that is even over the window and coarsens, ring by ring, far beyond it.

The field's variance doubles along the edge of a mesh, and is right again about one range from
it. Since each ring has cells of twice the size, a wide margin costs few vertices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import shapely

from femcount.domains import Domain, Interval, Region
from femcount.geometry.mesh import Mesh
from femcount.geometry.simplices import signed_volumes
from femcount.linalg.types import Array

_RING = 2.2  # the width of a ring, in its own cells
_MARGIN = 2.0  # beyond the window on every side, in diameters of the window
_NEIGHBOURS = np.array([[0, 0], [2, 0], [1, 1], [-1, 1], [-2, 0], [-1, -1], [1, -1]])


@dataclass(frozen=True, eq=False)
class Lattice(ABC):
    """Such meshes for one domain, by their `spacing`: the side of the cells in the window."""

    window: Domain

    pilot_cells: ClassVar[int]
    cells_per_range: ClassVar[int]  # at which the variance of the field is right to a few per cent

    @abstractmethod
    def spacing_for(self, elements: float) -> float:
        """That at which about so many cells meet the window."""

    @abstractmethod
    def side(self, volume: float) -> float:
        """The spacing of cells with this length or area."""

    @abstractmethod
    def mesh(self, spacing: float) -> Mesh: ...

    @abstractmethod
    def margin(self, mesh: Mesh) -> float:
        """The distance from the window to the edge of any mesh."""

    @abstractmethod
    def budget(self, events: float, regions: int) -> float:
        """The most cells in the window, for so many located events and regions of counts."""

    def scaled(self, spacing: float, factor: float) -> float:
        """The spacing of cells whose length or area is `factor` times as large."""
        return spacing * self.side(factor) / self.side(1.0)


@dataclass(frozen=True, eq=False)
class _Line(Lattice):
    pilot_cells: ClassVar[int] = 100
    cells_per_range: ClassVar[int] = 16

    def spacing_for(self, elements: float) -> float:
        return self.window.volume / elements

    def side(self, volume: float) -> float:
        return volume

    def mesh(self, spacing: float) -> Mesh:
        start, stop = self.window.shape
        inner = np.linspace(start, stop, max(1, round((stop - start) / spacing)) + 1)
        outer = np.cumsum((inner[1] - inner[0]) * 1.2 ** np.arange(200))
        outer = outer[: np.searchsorted(outer, _MARGIN * (stop - start)) + 1]
        vertices = np.r_[start - outer[::-1], inner, stop + outer]
        return Mesh(vertices[:, None], np.arange(len(vertices) - 1)[:, None] + np.arange(2))

    def margin(self, mesh: Mesh) -> float:
        start, stop = self.window.shape
        return float(min(start - mesh.vertices.min(), mesh.vertices.max() - stop))

    def budget(self, events: float, regions: int) -> float:
        return 800


@dataclass(frozen=True, eq=False)
class _Triangles(Lattice):
    """Equilateral ones."""

    pilot_cells: ClassVar[int] = 500
    cells_per_range: ClassVar[int] = 7

    def spacing_for(self, elements: float) -> float:
        # Cells of side h number area / (0.433 h^2), and the boundary adds about length / h.
        area = self.window.volume / (np.sqrt(3) / 4)
        length = min(self.window.shape.length, 20 * self.window.diameter)
        return float((length + np.sqrt(length**2 + 4 * elements * area)) / (2 * elements))

    def side(self, volume: float) -> float:
        return float(np.sqrt(4 * volume / np.sqrt(3)))

    def mesh(self, spacing: float) -> Mesh:
        from scipy.spatial import Delaunay

        # Vertices are whole multiples of `unit`, so a shifted or scaled domain gets the same mesh.
        unit = spacing * np.array([0.5, np.sqrt(3) / 2])
        low, high = self.window.bounds
        centre, size = (low + high) / 2, self.window.diameter
        step = 2 ** max(0, int(np.ceil(np.log2(size / spacing / 2) - 1e-6)))
        reach = np.ceil(((high - low) / 2 + _MARGIN * size) / (unit * step) - 1e-6).astype(np.int64)
        grid = np.indices(2 * reach + 1).reshape(2, -1).T - reach
        latest = step * grid[grid.sum(axis=1) % 2 == 0]
        nodes, distance = [latest], _distance_from(self.window.shape, spacing)
        while step > 1:
            step //= 2
            latest = np.unique((latest[:, None] + step * _NEIGHBOURS).reshape(-1, 2), axis=0)
            latest = latest[distance(centre + unit * latest) < _RING * step * spacing]
            nodes.append(latest)
        points = np.unique(np.concatenate(nodes), axis=0)
        cells = Delaunay(points * [1, np.sqrt(3)]).simplices
        return Mesh(centre + unit * points, cells[signed_volumes(points[cells].astype(float)) != 0])

    def margin(self, mesh: Mesh) -> float:
        outer = mesh.edges[np.bincount(mesh.cell_edges.ravel()) == 1]
        edge = shapely.multilinestrings(mesh.vertices[outer])
        return float(shapely.distance(self.window.shape, edge))

    def budget(self, events: float, regions: int) -> float:
        budget = np.clip(10 * events + 10 * regions, 3000, 10_000)
        return min(max(budget, 40 * np.sqrt(events) + 3 * regions), 60_000)


def lattice_for(window: Domain) -> Lattice:
    lattices: dict[type, Any] = {Interval: _Line, Region: _Triangles}
    return lattices[type(window)](window)


def _distance_from(domain: shapely.Geometry, spacing: float) -> Callable[[Array], Array]:
    """The function from points to their distance from the domain, good to a part of `spacing`."""
    from scipy.spatial import KDTree

    border = KDTree(shapely.get_coordinates(shapely.segmentize(domain.boundary, spacing / 3)))
    shapely.prepare(domain)
    return lambda points: border.query(points)[0] * ~shapely.contains_xy(domain, *points.T)
