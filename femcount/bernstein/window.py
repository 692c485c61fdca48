"""The domain inside the unit interval or square, and the basis functions' integrals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import special

from femcount.bernstein.basis import factors
from femcount.bernstein.grid import Grid
from femcount.geometry.arrays import Floats
from femcount.geometry.clipping import Pieces, Regions, Shape, clip
from femcount.geometry.mesh import Mesh
from femcount.geometry.quadrature import simplex_rule

# On tiles three cells wide, a rule of this degree integrates the basis to better than 1e-10.
_CELLS_A_TILE = 3
_DEGREE = 18
_TRIANGLES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class UnitWindow:
    """A domain of the plane, and the box (2, d) of two corners that becomes the unit square."""

    domain: Shape
    box: Floats

    @classmethod
    def around(cls, domain: Shape) -> "UnitWindow":
        """The window whose box is the domain's bounding box."""
        ends = domain if isinstance(domain, tuple) else domain.bounds
        return cls(domain, np.array(ends, dtype=float).reshape(2, -1))

    @property
    def dimension(self) -> int:
        return self.box.shape[1]

    @property
    def volume(self) -> float:
        """The box's length or area in the plane."""
        return float(np.prod(self.box[1] - self.box[0]))

    @property
    def share(self) -> float:
        """The domain's length or area in unit coordinates."""
        domain = self.domain
        return (domain[1] - domain[0] if isinstance(domain, tuple) else domain.area) / self.volume

    @property
    def whole(self) -> Regions:
        """The domain as a list of one region."""
        return np.array([self.domain])

    @property
    def filled(self) -> "UnitWindow":
        """The window whose domain is the whole box."""
        ends = self.box.ravel().tolist()
        return UnitWindow(tuple(ends) if self.dimension == 1 else shapely.box(*ends), self.box)

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.box[0]) / (self.box[1] - self.box[0])

    def grid(self, order: int) -> Grid:
        """The domain cut by the grid of side 1 / K."""
        if self.dimension == 1:
            edges = np.clip(np.linspace(0, 1, order + 1), *self.to_unit(self.whole)[0])
            corners = np.column_stack([edges[:-1], edges[1:]])[:, :, None]
        else:
            corners = self._triangles.cut(lambda points: points * order).corners
        return Grid.of(corners, order)

    def integrals(self, regions: Regions, order: int) -> Floats:
        """(J, K, K or 1) the integrals of the basis over regions that lie in the box.

        Every term of a sum is positive, so even a minute integral keeps its leading digits.
        """
        if self.dimension == 1:
            return _interval_integrals(np.clip(self.to_unit(regions), 0, 1), order)[:, :, None]
        pieces = self._clipped(regions, -(-order // _CELLS_A_TILE))
        ends = np.searchsorted(pieces.piece, np.arange(len(pieces.tile) + 1))
        by_piece = np.zeros((len(pieces.tile), order, order))
        for total, first, last in zip(by_piece, ends[:-1], ends[1:], strict=True):
            for start in range(first, last, _TRIANGLES_AT_ONCE):
                corners = pieces.corners[start : min(start + _TRIANGLES_AT_ONCE, last)]
                points, weights, _ = simplex_rule(corners, _DEGREE)
                along_x, along_y = factors(points, order)
                total += (along_x * weights) @ along_y.T
        return (pieces.membership @ by_piece.reshape(-1, order**2)).reshape(-1, order, order)

    @cached_property
    def _triangles(self) -> Pieces:
        return self._clipped(self.whole, 4)

    def _clipped(self, regions: Regions, side: int) -> Pieces:
        tiles = Mesh.rectangle((0, 0, 1, 1), side, side)
        return clip(tiles, shapely.transform(regions, self.to_unit))


def _interval_integrals(intervals: Floats, order: int) -> Floats:
    """(J, K) beta probabilities, each as a difference in the tail that is nearer."""
    k = np.arange(1, order + 1)
    start, stop = intervals[:, :1], intervals[:, 1:]
    upper = start > k / (order + 1)
    a, b = np.where(upper, order - k + 1, k), np.where(upper, k, order - k + 1)
    low, high = np.where(upper, 1 - stop, start), np.where(upper, 1 - start, stop)
    return special.betainc(a, b, high) - special.betainc(a, b, low)
