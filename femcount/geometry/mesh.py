"""Meshes of intervals or triangles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femcount.errors import InputError
from femcount.geometry import simplices
from femcount.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    as_floats,
    as_mask,
    as_points,
    read_only,
    rounding_tolerance,
)
from femcount.geometry.bisection import bisect_intervals, bisect_triangles
from femcount.geometry.location import BucketGrid
from femcount.lazy import cached_property

MAX_ELEMENTS = 2_000_000
"""The most cells that `Mesh.interval`, `rectangle`, `cover` and `graded` can be asked for."""


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A conforming mesh: `vertices` (V, d) and `cells` (E, d + 1), with d = 1 or 2.

    The constructor checks and copies its arguments. It turns triangles counter-clockwise, and
    puts intervals in order from left to right. Members that the API reference omits are internal.
    """

    vertices: Floats
    cells: Ints

    def __post_init__(self) -> None:
        self._store(*_checked(self.vertices, self.cells))
        if self.dimension == 1:
            overlaps = (self.corners[1:, 0] < self.corners[:-1, 1]).any()
        else:
            # Neighbours run along their common edge in opposite directions.
            directed = np.sort(
                self.cells * len(self.vertices) + self.cells[:, [1, 2, 0]], axis=None
            )
            overlaps = (directed[1:] == directed[:-1]).any()
        if overlaps:
            raise InputError("Some cells of the mesh overlap or are listed twice; remove them.")

    def _store(self, vertices: Floats, cells: Ints) -> None:
        object.__setattr__(self, "vertices", read_only(vertices))
        object.__setattr__(self, "cells", read_only(cells, np.int64))

    @classmethod
    def _unchecked(cls, vertices: Floats, cells: Ints) -> "Mesh":
        mesh = object.__new__(cls)
        mesh._store(vertices, cells)
        return mesh

    @classmethod
    def interval(cls, a: float, b: float, n: int) -> "Mesh":
        """[a, b] in `n` equal cells."""
        n = _count(n, "n")
        return cls(_ticks(a, b, n)[:, None], np.arange(n)[:, None] + np.arange(2))

    @classmethod
    def rectangle(cls, bounds: Sequence[float], nx: int, ny: int) -> "Mesh":
        """The rectangle (x0, y0, x1, y1) in nx by ny boxes, each cut along its rising diagonal."""
        nx, ny = _count(nx, "nx"), _count(ny, "ny")
        _count(2 * nx * ny, "2 * nx * ny")
        if np.shape(bounds) != (4,):
            raise InputError(f"A rectangle is (x0, y0, x1, y1); got {bounds!r}.")
        x, y = np.meshgrid(_ticks(bounds[0], bounds[2], nx), _ticks(bounds[1], bounds[3], ny))
        lower_left = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
        cells = lower_left + np.array([0, 1, nx + 2, 0, nx + 2, nx + 1])
        return cls(np.column_stack([x.ravel(), y.ravel()]), cells.reshape(-1, 3))

    @classmethod
    def cover(cls, domain: Any, elements: int) -> "Mesh":
        """About `elements` cells that cover an interval (a, b), a (Multi)Polygon or several.

        A polygon with few, clean corners is meshed as it is. Any other is first simplified and
        slightly widened, keeping its holes, bays and islands.
        """
        elements = _count(elements, "elements")
        is_pair = isinstance(domain, tuple | list | np.ndarray) and len(domain) == 2
        if is_pair and not hasattr(domain[0], "geom_type"):
            return cls.interval(domain[0], domain[1], elements)
        from femcount.geometry.covering import cover_polygon  # loads shapely and meshpy

        return cls(*cover_polygon(domain, elements))

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        kind = "intervals" if self.dimension == 1 else "triangles"
        return f"Mesh({len(self)} {kind}, {len(self.vertices)} vertices)"

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies sent to other processes leave the cached arrays behind.
        return Mesh._unchecked, (self.vertices, self.cells)

    @property
    def dimension(self) -> int:
        """1 or 2."""
        return self.vertices.shape[1]

    @cached_property
    def corners(self) -> Floats:
        """The coordinates (E, d + 1, d) of each cell's vertices."""
        return read_only(self.vertices.take(self.cells, axis=0))

    @cached_property
    def volumes(self) -> Floats:
        """Lengths or areas (E,)."""
        return read_only(simplices.signed_volumes(self.corners))

    @cached_property
    def centroids(self) -> Floats:
        """The cells' centres (E, d)."""
        centre = np.full((1, self.dimension + 1), 1 / (self.dimension + 1))
        return read_only(simplices.at_barycentric(self.corners, centre)[:, 0])

    @cached_property
    def gradients(self) -> Floats:
        """The gradients (E, d + 1, d) of the barycentric coordinates."""
        return read_only(simplices.barycentric_gradients(self.corners))

    @cached_property
    def frames(self) -> Floats:
        """(E, 6): corner 0, then the gradients of barycentric coordinates 1 and 2; 0 if absent."""
        frames = np.zeros((len(self), 3, 2))
        frames[:, : self.dimension + 1, : self.dimension] = self.gradients
        frames[:, 0, : self.dimension] = self.corners[:, 0]
        return read_only(frames.reshape(-1, 6))

    @cached_property
    def tolerance(self) -> float:
        """The distance that counts as rounding error on this mesh."""
        return rounding_tolerance(self.vertices)

    @cached_property
    def slack(self) -> Floats:
        """`tolerance` in each cell's barycentric coordinates (E,)."""
        longest = simplices.diameters(self.corners) ** (self.dimension - 1)
        return read_only(self.tolerance * longest / (self.dimension * self.volumes))

    @cached_property
    def buckets(self) -> BucketGrid:
        """The spatial index of a mesh of triangles."""
        return BucketGrid.build(self.corners, self.tolerance)

    @cached_property
    def _edge_tables(self) -> tuple[Ints, Ints]:
        if self.dimension == 1:
            return self.cells, read_only(np.arange(len(self))[:, None], np.int64)
        start, stop, count = self.cells[:, [1, 2, 0]], self.cells[:, [2, 0, 1]], len(self.vertices)
        keys = np.minimum(start, stop) * count + np.maximum(start, stop)
        distinct, index = np.unique(keys.ravel(), return_inverse=True)
        edges = np.column_stack(np.divmod(distinct, count))
        return read_only(edges, np.int64), read_only(index.reshape(-1, 3), np.int64)

    @property
    def edges(self) -> Ints:
        """The vertices (n_edges, 2) of each edge, the lower number first; in 1-D the cells."""
        return self._edge_tables[0]

    @property
    def cell_edges(self) -> Ints:
        """The edge (E, 3) opposite each vertex of each triangle."""
        return self._edge_tables[1]

    @cached_property
    def components(self) -> Ints:
        """The label (V,), from 0, of the piece that each vertex reaches along edges."""
        if self.dimension == 1:
            labels = np.zeros(len(self.vertices), dtype=np.int64)
            labels[self.cells[1:]] = np.cumsum(self.cells[1:, 0] != self.cells[:-1, 1])[:, None]
        else:
            shape = (len(self.vertices),) * 2
            graph = sparse.coo_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape=shape)
            labels = sparse.csgraph.connected_components(graph, directed=False)[1]
        return read_only(labels, np.int64)

    def locate(self, points: ArrayLike) -> Ints:
        """The cell (N,) that holds each point, to within rounding; -1 outside and for NaN."""
        points = as_points(points, self.dimension)
        if self.dimension == 2:
            return self.buckets.locate(points, self.frames, self.slack, thirds=False)
        x, (left, right) = points[:, 0], self.corners[:, :, 0].T
        cell = np.searchsorted(right[:-1] + self.tolerance, x)
        cell[~((x >= (left - self.tolerance)[cell]) & (x <= right[-1] + self.tolerance))] = -1
        return cell

    def split_at_centroids(self) -> "Mesh":
        """Triangle 3e + i joins the edge opposite vertex i of triangle e to its centroid."""
        centre = np.repeat(len(self.vertices) + np.arange(len(self)), 3)
        start, stop = self.cells[:, [1, 2, 0]].ravel(), self.cells[:, [2, 0, 1]].ravel()
        vertices = np.concatenate([self.vertices, self.centroids])
        return Mesh._unchecked(vertices, np.column_stack([start, stop, centre]))

    def locate_thirds(self, points: ArrayLike) -> Ints:
        """As `split_at_centroids().locate(points)`, but searching a third as many triangles."""
        return self.buckets.locate(as_points(points, 2), self.frames, self.slack, thirds=True)

    def refine(self, marked: ArrayLike) -> "Mesh":
        """Bisect the longest edge of each marked cell (E,), and keep the mesh conforming."""
        return self._bisect(as_mask(marked, len(self)))[0]

    def _bisect(self, marked: Mask) -> tuple["Mesh", Ints]:
        if self.dimension == 1:
            vertices, cells, parent = bisect_intervals(self.vertices, self.cells, marked)
        else:
            vertices, cells, parent = bisect_triangles(
                self.vertices, self.cells, self.edges, self.cell_edges, marked
            )
        return Mesh._unchecked(vertices, cells), parent

    def graded(
        self, sizes: ArrayLike | Callable[[Floats], ArrayLike], limit: int = MAX_ELEMENTS
    ) -> "Mesh":
        """Bisect until no cell is larger than wanted, or there are about `limit` cells.

        `sizes` gives the wanted volume inside each present cell (E,), or is a function from
        centroids (N, d) to volumes. The cells that exceed it by the largest factor go first.
        """
        limit = _count(limit, "limit")
        mesh = self
        wanted = _wanted(sizes(self.centroids) if callable(sizes) else sizes, len(self))
        smallest = (1e4 * self.tolerance) ** self.dimension
        # Conformity adds about two triangles for each one that is marked.
        growth = 1 if self.dimension == 1 else 3
        while (room := (limit - len(mesh)) // growth) > limit // 200:
            # Rounded, so that the choice of cells survives a shift or a change of units.
            halvings = np.round(np.log2(mesh.volumes / np.clip(wanted, smallest, 1e200)), 5)
            level = np.ceil(halvings.max())
            if level <= 0:
                break
            marked = halvings > level - 1
            if marked.sum() > room:
                marked[np.argsort(-halvings, kind="stable")[room:]] = False
            mesh, parent = mesh._bisect(marked)
            wanted = (
                _wanted(sizes(mesh.centroids), len(mesh)) if callable(sizes) else wanted[parent]
            )
        return mesh


def _count(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1; got {value!r}.")
    if int(value) > MAX_ELEMENTS:
        raise InputError(
            f"{name} = {value:,} is more than the {MAX_ELEMENTS:,} elements that a mesh may have; "
            "ask for fewer."
        )
    return int(value)


def _ticks(a: float, b: float, n: int) -> Floats:
    ends = as_floats([a, b], "The ends of an interval")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(f"An interval needs finite ends, the lower first; got ({a}, {b}).")
    return np.linspace(ends[0], ends[1], n + 1)


def _wanted(sizes: ArrayLike, count: int) -> Floats:
    wanted = as_floats(sizes, "sizes").ravel()
    if wanted.size not in (1, count) or not (wanted > 0).all():
        raise InputError(f"sizes must be {count} positive volumes, one for each cell.")
    return np.broadcast_to(wanted, count)


def _checked(vertices: ArrayLike, cells: ArrayLike) -> tuple[Floats, Ints]:
    """Copies of a user's arrays, with the cells oriented and, in 1-D, sorted."""
    points, cells = as_floats(vertices, "vertices").copy(), np.array(cells)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] not in (1, 2) or not np.isfinite(points).all():
        raise InputError("vertices must be finite, with shape (V, 1) or (V, 2).")
    width = points.shape[1] + 1
    if cells.dtype.kind not in "iu" or cells.shape[1:] != (width,) or not len(cells):
        raise InputError(f"cells must be integers of shape (E, {width}); got {cells.shape}.")
    cells = cells.astype(np.int64, copy=False)
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"cells must number the vertices from 0 to {len(points) - 1}.")
    uses = np.bincount(cells.ravel(), minlength=len(points))
    if not uses.all():
        raise InputError(f"Vertex {uses.argmin()} belongs to no cell; remove it.")
    volumes = simplices.signed_volumes(points[cells])
    if not volumes.all():
        raise InputError(f"Cell {np.abs(volumes).argmin()} is flat; remove it or move a vertex.")
    cells[volumes < 0] = cells[volumes < 0, ::-1]
    return points, cells[np.argsort(points[cells[:, 0], 0])] if width == 2 else cells
