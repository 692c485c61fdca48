"""The paper's windows, meshes and grid, and the matrices that all its fields share."""

from dataclasses import dataclass
from functools import cache, cached_property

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
    """A Delaunay mesh of the fields' grid, with about that many nodes.

    The paper's counts are those of the nodes that reach the grid, as in its author's script, and
    as its longest edges of 4 to 0.25 imply. Its text speaks of those that reach the square.
    """
    extent = shapely.box(-MARGIN, -MARGIN, SIDE + MARGIN, SIDE + MARGIN)
    elements, misses = 2.0 * nodes, {}
    for _ in range(12):
        mesh = Mesh.cover(extent, round(elements))
        ratio = len(mesh.vertices) / nodes
        misses[mesh] = abs(ratio - 1)
        if misses[mesh] < 0.02:
            break
        elements /= ratio
    return min(misses, key=misses.__getitem__)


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
        centres = (np.indices((PIXELS, PIXELS)).reshape(2, -1).T + 0.5) * PIXEL - MARGIN
        return self._space.basis(centres)

    @cached_property
    def _mass(self) -> Cholesky:
        pattern = Pattern.of_cliques(incidence(self.mesh.cells, self._space.size))
        values = np.zeros(pattern.nnz)
        pattern.add_outer(values, self._basis, np.ones(PIXELS**2))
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
