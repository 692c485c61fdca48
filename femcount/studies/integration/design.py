"""The paper's windows, meshes and grid, and the matrices that all its fields share."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import dist
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femcount.elements.space import Space
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh
from femcount.geometry.shares import local_corners
from femcount.geometry.simplices import signed_volumes
from femcount.lgcp.exponential import mean_exp
from femcount.linalg.pattern import Cholesky, Pattern, incidence
from femcount.linalg.types import Array
from femcount.model.schemes import SCHEMES, integration_points

NODES = (126, 183, 359, 1179, 4324, 16429)
LONGEST_EDGES = (4.0, 3.0, 2.0, 1.0, 0.5, 0.25)
SUBDOMAINS = (1, 2, 8, 32)
RANGES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
VARIANCES = (0.1, 0.2, 0.5, 1.0)

# The names of table A1. The last is the mean of the methods that use the mesh's nodes alone.
NAMES = {
    "exact": "MeshExact",
    "dual": "DualMesh",
    "dual-extra": "DualMeshExtra",
    "dual-mapped": "DualMeshExtraMeshMapped",
    "barycentric": "BarycentricPointSpread",
    "barycentric-many": "BarycentricPointSpreadManyPoints",
    "voronoi": "Voronoi",
}
AT_NODES = tuple(NAMES[scheme] for scheme in SCHEMES if scheme != "dual-extra")
AVERAGE = "AverageDetMesh"

SIDE, MARGIN, PIXEL = 16, 2, 1 / 16
PIXELS = round((SIDE + 2 * MARGIN) / PIXEL)

# The published fields have this multiple of their stated range. The author's script draws them on
# the square and lays them over the wider grid, and takes 1 / kappa for the scale of a Matérn
# function that multiplies its argument by sqrt(2 nu).
SCRIPT_STRETCH = (SIDE + 2 * MARGIN) / SIDE / 2**0.5


@cache
def window(subdomains: int) -> shapely.Geometry:
    """The square, or that many squares of a chequerboard on it, the one at the origin included."""
    across = int(np.sqrt(2 * subdomains))
    cells = np.indices((across, across)).reshape(2, -1).T
    low = cells[cells.sum(axis=1) % 2 == 0] * SIDE / across
    return shapely.multipolygons(shapely.box(*low.T, *(low + SIDE / across).T))


@cache
def mesh_with(nodes: int) -> Mesh:
    """The Delaunay mesh for one of `NODES`, made to the recipe of the author's script.

    An octagon lies 3% of the side beyond the square, and a 16-gon a further 10% beyond that. The
    script counts the nodes that reach the grid; the paper speaks of those that reach the square.
    Where the script's longest edge leaves over 10% too few nodes, it is shortened until it doesn't.
    """
    from meshpy import triangle

    inner = _widened(shapely.get_coordinates(window(1)), 0.03 * SIDE, 8)
    rings = [inner, _widened(inner, 0.1 * SIDE, 16)]
    sides = [(first + i, first + (i + 1) % n) for first, n in ((0, 8), (8, 16)) for i in range(n)]
    outline = triangle.MeshInfo()
    outline.set_points(np.concatenate(rings).tolist())
    outline.set_facets(sides)
    longest = LONGEST_EDGES[NODES.index(nodes)]

    def too_large(corners: Any, area: float) -> bool:
        a, b, c = ((corner.x, corner.y) for corner in corners)
        return max(dist(a, b), dist(b, c), dist(c, a)) > longest

    while True:
        built = triangle.build(outline, refinement_func=too_large, min_angle=21)
        if len(built.points) >= 0.9 * nodes:
            return Mesh(np.array(built.points), np.array(built.elements))
        longest *= 0.99


def _widened(points: Array, offset: float, sides: int) -> Array:
    """The corners of the polygon whose sides face evenly round, `offset` beyond the points."""
    angles = 2 * np.pi * np.arange(sides) / sides
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = (normals @ points.T).max(axis=1) + offset
    pairs = np.array([(side, (side + 1) % sides) for side in range(sides)])
    return np.linalg.solve(normals[pairs], reach[pairs][:, :, None])[:, :, 0]


@cache
def pixel_means() -> Array:
    """(4, square's pixels): the weights that average over each window."""
    centres = (np.indices((round(SIDE / PIXEL),) * 2).reshape(2, -1) + 0.5) * PIXEL
    inside = np.array([shapely.contains_xy(window(count), *centres) for count in SUBDOMAINS])
    return inside / inside.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Operators:
    """From a field on the pixels, indexed [x, y], to its integrals by one mesh's methods."""

    mesh: Mesh

    def project(self, fields: Array) -> Array:
        """(V, m): the L2 projections of (pixels, m) fields, with integrals as sums over pixels."""
        return self._mass.solve(self._basis.T @ fields)

    def integrals(self, values: Array, variances: Array) -> Array:
        """(4, len(variances), 7): the means over each window of exp(sd x the (V,) `values`)."""
        corners, shares = self._triangles
        points, weights = self._rules
        at_corners = (corners @ values).reshape(-1, 3)
        exact = np.array([shares @ mean_exp(sd * at_corners) for sd in np.sqrt(variances)])
        others = weights @ np.exp(np.outer(points @ values, np.sqrt(variances)))
        others = others.reshape(len(SUBDOMAINS), len(SCHEMES), -1).transpose(0, 2, 1)
        return np.concatenate([exact.T[:, :, None], others], axis=2)

    @cached_property
    def _space(self) -> Space:
        return Space(self.mesh, "linear")

    @cached_property
    def _basis(self) -> sparse.csr_array:
        """(pixels, V), with empty rows for the grid's corners, which the mesh leaves out."""
        centres = (np.indices((PIXELS, PIXELS)).reshape(2, -1).T + 0.5) * PIXEL - MARGIN
        covered = self.mesh.locate(centres) >= 0
        rows = sparse.eye_array(len(centres), format="csr")[:, covered]
        return sparse.csr_array(rows @ self._space.basis(centres[covered])).sorted_indices()

    @cached_property
    def _mass(self) -> Cholesky:
        pattern = Pattern.of_cliques(incidence(self.mesh.cells, self._space.size))
        values = np.zeros(pattern.nnz)
        pattern.add_outer(values, self._basis, np.ones(PIXELS**2))
        values[pattern.diagonal] += 1e-9  # for outer nodes that reach too few pixels to be fixed
        return pattern.cholesky(values)

    @cached_property
    def _triangles(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """From nodal values to the corners of S triangles, and (4, S) their shares of the windows.

        The windows are clipped together, so that a whole cell is integrated once for all four.
        """
        windows = np.array([window(count) for count in SUBDOMAINS])
        pieces = clip(self.mesh, windows)
        cell = pieces.tile[pieces.piece]
        local = local_corners(self.mesh, pieces.corners, cell).ravel()
        columns = np.tile(self.mesh.cells[cell], 3).ravel()
        starts = 3 * np.arange(3 * len(cell) + 1)
        corners = sparse.csr_array((local, columns, starts), (3 * len(cell), self._space.size))
        areas = pieces.membership[:, pieces.piece] * signed_volumes(pieces.corners)
        return corners, sparse.csr_array(areas / shapely.area(windows)[:, None])

    @cached_property
    def _rules(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """From nodal values to all Q points in use, and (4 x 6, Q) each rule's weights there."""
        rules = [
            (*integration_points(self.mesh, window(count), scheme), window(count).area)
            for count in SUBDOMAINS
            for scheme in SCHEMES
        ]
        points, weights, areas = zip(*rules, strict=True)
        distinct, number = np.unique(np.concatenate(points) @ [1, 1j], return_inverse=True)
        rule = np.repeat(np.arange(len(rules)), [len(each) for each in weights])
        table = sparse.csr_array((np.concatenate(weights) / np.array(areas)[rule], (rule, number)))
        return self._space.basis(np.column_stack([distinct.real, distinct.imag])), table


@cache
def operators(nodes: int) -> Operators:
    return Operators(mesh_with(nodes))
