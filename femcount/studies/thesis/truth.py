"""The thesis's test functions, and their projections onto the element spaces."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import shapely
from scipy import sparse

import femcount as fc
from femcount.geometry.quadrature import simplex_rule
from femcount.linalg.types import Array

SIDE = 5.0  # the domain is [0, 5] or [0, 5]²


def bump(x: Array) -> Array:
    """q of (3.10), on [0, 1], with the misprinted factor (x - 0.7)³ read as (x - 0.4)³."""
    a, b = x - 0.4, x - 0.7
    middle = (
        27.34656 * b**4
        + 38.99417 * a**4
        + 4308.603 * a**3 * (b / 6 - a / 12)
        + 8.860286 * a
        + 0.5660738
    )
    return np.select([a < 0, b < 0], [12.30595 * x**3, middle], 23.39650 * (1 - x) ** 3)


def log_intensity(points: Array) -> Array:
    """4 + 0.2 q(s/5) at points (N, 1), or 3 + 0.2 q(x/5) q(y/5) at points (N, 2)."""
    return (4 if points.shape[1] == 1 else 3) + 0.2 * bump(points / SIDE).prod(axis=1)


@dataclass(frozen=True, eq=False)
class Truth:
    """The intensity that samples are drawn from: exp of the function `alpha` (n,) of `space`."""

    space: fc.Space
    alpha: Array

    @property
    def dimension(self) -> int:
        return self.space.mesh.dimension

    @property
    def domain(self) -> tuple[float, float] | shapely.Polygon:
        return (0, SIDE) if self.dimension == 1 else shapely.box(0, 0, SIDE, SIDE)

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.space.mass()

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest intensity, on a fine grid."""
        values = self.intensity(grid(self.dimension, 10_001 if self.dimension == 1 else 401))
        return float(values.min()), float(values.max())

    @cached_property
    def total(self) -> float:
        """The expected number of a subject's events."""
        points, weights, _ = simplex_rule(self.space.tiles.corners, 12)
        return float(weights @ self.intensity(points))

    def intensity(self, points: Array) -> Array:
        return np.exp(self.space.evaluate(self.alpha, points))

    def nodal(self, unknowns: Array, slope: bool = False) -> Array:
        """(V,): of the unknowns (n,), the values at the nodes, or the x-derivatives there."""
        if not slope:
            return unknowns[self.space.value_dofs]
        assert self.space.gradient_dofs is not None
        return (unknowns / self.space.scales)[self.space.gradient_dofs[:, 0]]

    def means(self, regions: int) -> Array:
        """Expected counts in that many equal intervals, or squares a side, with x running fastest.

        In 2-D each square must be made of whole cells, as it is in the thesis.
        """
        if self.dimension == 1:
            edges = np.union1d(np.linspace(0, SIDE, regions + 1), self.space.mesh.vertices)
            pieces = np.column_stack([edges[:-1], edges[1:]])[:, :, None]
        else:
            pieces = self.space.tiles.corners
        points, weights, piece = simplex_rule(pieces, 12)
        boxes = np.minimum(pieces.mean(axis=1) * regions // SIDE, regions - 1).astype(int)
        region = boxes @ regions ** np.arange(self.dimension)
        return np.bincount(region[piece], weights * self.intensity(points))


@cache
def projected(dimension: int, cells: int) -> Truth:
    """The test function's L2 projection, on that many intervals, or squares a side."""
    if dimension == 1:
        space = fc.Space(fc.Mesh.interval(0, SIDE, cells), "hermite")
    else:
        space = fc.Space(fc.Mesh.rectangle((0, 0, SIDE, SIDE), cells, cells), "hct")
    return Truth(space, space.project(log_intensity))


def grid(dimension: int, ticks: int) -> Array:
    """Evenly spaced points (ticks^d, d) over the domain, with x running fastest."""
    axes = np.meshgrid(*[np.linspace(0, SIDE, ticks)] * dimension)
    return np.column_stack([axis.ravel() for axis in axes])
