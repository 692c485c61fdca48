"""A mesh that is even over the window and coarsens, ring by ring, far beyond it.

The field's variance doubles along the edge of a mesh, and is right again about one range from
it. Since each ring has cells of twice the size, a wide margin costs few vertices.
"""

from collections.abc import Callable

import numpy as np
import shapely

from femcount.geometry.clipping import Shape
from femcount.geometry.mesh import Mesh
from femcount.geometry.simplices import signed_volumes
from femcount.linalg.types import Array

_RING = 2.2  # the width of a ring, in its own cells
_MARGIN = 2.0  # beyond the window on every side, in diameters of the window
_NEIGHBOURS = np.array([[0, 0], [2, 0], [1, 1], [-1, 1], [-2, 0], [-1, -1], [1, -1]])


def diameter(domain: Shape) -> float:
    """The length of an interval, or the diagonal of a polygon's bounding box."""
    if isinstance(domain, tuple):
        return domain[1] - domain[0]
    x0, y0, x1, y1 = domain.bounds
    return float(np.hypot(x1 - x0, y1 - y0))


def spacing_for(domain: Shape, elements: float) -> float:
    """The side of the cells, if about `elements` of them are to meet the domain."""
    if isinstance(domain, tuple):
        return diameter(domain) / elements
    # Cells of side h number area / (0.433 h^2), and the boundary adds about length / h.
    area, length = domain.area / (np.sqrt(3) / 4), min(domain.length, 20 * diameter(domain))
    return float((length + np.sqrt(length**2 + 4 * elements * area)) / (2 * elements))


def extended_mesh(domain: Shape, spacing: float) -> Mesh:
    """Equal intervals or equilateral triangles of side `spacing` over the domain, and a margin."""
    if isinstance(domain, tuple):
        return _extended_interval(domain[0], domain[1], spacing)
    from scipy.spatial import Delaunay

    # Vertices are whole multiples of `unit`, so a shifted or rescaled domain gets the same mesh.
    unit = spacing * np.array([0.5, np.sqrt(3) / 2])
    low, high = np.reshape(domain.bounds, (2, 2))
    centre, size = (low + high) / 2, diameter(domain)
    step = 2 ** max(0, int(np.ceil(np.log2(size / spacing / 2) - 1e-6)))
    reach = np.ceil(((high - low) / 2 + _MARGIN * size) / (unit * step) - 1e-6).astype(np.int64)
    grid = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    latest = step * grid[grid.sum(axis=1) % 2 == 0]
    nodes, distance = [latest], _distance_from(domain, spacing)
    while step > 1:
        step //= 2
        latest = np.unique((latest[:, None] + step * _NEIGHBOURS).reshape(-1, 2), axis=0)
        latest = latest[distance(centre + unit * latest) < _RING * step * spacing]
        nodes.append(latest)
    points = np.unique(np.concatenate(nodes), axis=0)
    cells = Delaunay(points * [1, np.sqrt(3)]).simplices
    return Mesh(centre + unit * points, cells[signed_volumes(points[cells].astype(float)) != 0])


def margin(mesh: Mesh, domain: Shape) -> float:
    """The distance from the domain to the edge of the mesh."""
    if isinstance(domain, tuple):
        return float(min(domain[0] - mesh.vertices.min(), mesh.vertices.max() - domain[1]))
    outer = mesh.edges[np.bincount(mesh.cell_edges.ravel()) == 1]
    return float(shapely.distance(domain, shapely.multilinestrings(mesh.vertices[outer])))


def _extended_interval(start: float, stop: float, spacing: float) -> Mesh:
    inner = np.linspace(start, stop, max(1, round((stop - start) / spacing)) + 1)
    outer = np.cumsum((inner[1] - inner[0]) * 1.2 ** np.arange(200))
    outer = outer[: np.searchsorted(outer, _MARGIN * (stop - start)) + 1]
    vertices = np.r_[start - outer[::-1], inner, stop + outer]
    return Mesh(vertices[:, None], np.arange(len(vertices) - 1)[:, None] + np.arange(2))


def _distance_from(domain: shapely.Geometry, spacing: float) -> Callable[[Array], Array]:
    """The function from points to their distance from the domain, good to a part of `spacing`."""
    from scipy.spatial import KDTree

    border = KDTree(shapely.get_coordinates(shapely.segmentize(domain.boundary, spacing / 3)))
    shapely.prepare(domain)
    return lambda points: border.query(points)[0] * ~shapely.contains_xy(domain, *points.T)
