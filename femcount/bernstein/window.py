"""The domain inside the unit interval or square, and the basis functions' integrals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import shapely
from scipy import special

from femcount.bernstein.basis import factors
from femcount.bernstein.grid import BasisGrid
from femcount.domains import Domain, Interval, Region
from femcount.geometry.arrays import Floats
from femcount.geometry.clipping import Pieces, Regions, Shape, clip
from femcount.geometry.mesh import Mesh
from femcount.geometry.quadrature import simplex_rule

# On tiles three cells wide, a rule of this degree integrates the basis to better than 1e-10.
_CELLS_A_TILE = 3
_DEGREE = 18
_TRIANGLES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class UnitWindow(ABC):
    """A domain, and the box (2, d) of two corners that becomes the unit interval or square."""

    domain: Domain
    box: Floats

    # Above this order, the approximation from which `jump` proposes weights is too poor.
    highest_jump: ClassVar[int]
    regions_at_once: ClassVar[int]  # whose integrals fit in memory together

    @staticmethod
    def around(domain: Domain, box: Floats | None = None) -> "UnitWindow":
        """The window of the domain's kind, by default in its bounding box."""
        return _WINDOWS[type(domain)](domain, domain.bounds if box is None else box)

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
        return self.domain.volume / self.volume

    @property
    def whole(self) -> Regions:
        """The domain as a list of one region."""
        return self.domain.regions

    @property
    def filled(self) -> "UnitWindow":
        """The window whose domain is the whole box."""
        return replace(self, domain=replace(self.domain, shape=self._box_shape()))

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.box[0]) / (self.box[1] - self.box[0])

    @abstractmethod
    def grid(self, order: int) -> BasisGrid:
        """The domain cut by the grid of side 1 / K."""

    @abstractmethod
    def integrals(self, regions: Regions, order: int) -> Floats:
        """(J, K, K or 1) the integrals of the basis over regions that lie in the box.

        Every term of a sum is positive, so even a minute integral keeps its leading digits.
        """

    @abstractmethod
    def _box_shape(self) -> Shape: ...


class _IntervalWindow(UnitWindow):
    highest_jump = 16
    regions_at_once = 4096

    def grid(self, order: int) -> BasisGrid:
        edges = np.clip(np.linspace(0, 1, order + 1), *self.to_unit(self.whole)[0])
        return BasisGrid.of(np.column_stack([edges[:-1], edges[1:]])[:, :, None], order)

    def integrals(self, regions: Regions, order: int) -> Floats:
        return _interval_integrals(np.clip(self.to_unit(regions), 0, 1), order)[:, :, None]

    def _box_shape(self) -> Shape:
        return tuple(self.box.ravel().tolist())


class _RegionWindow(UnitWindow):
    highest_jump = 7
    regions_at_once = 64

    def grid(self, order: int) -> BasisGrid:
        return BasisGrid.of(self._triangles.cut(lambda points: points * order).corners, order)

    def _box_shape(self) -> Shape:
        return shapely.box(*self.box.ravel())

    def integrals(self, regions: Regions, order: int) -> Floats:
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


_WINDOWS: dict[type[Domain], type[UnitWindow]] = {Interval: _IntervalWindow, Region: _RegionWindow}


def _interval_integrals(intervals: Floats, order: int) -> Floats:
    """(J, K) beta probabilities, each as a difference in the tail that is nearer."""
    k = np.arange(1, order + 1)
    start, stop = intervals[:, :1], intervals[:, 1:]
    upper = start > k / (order + 1)
    a, b = np.where(upper, order - k + 1, k), np.where(upper, k, order - k + 1)
    low, high = np.where(upper, 1 - stop, start), np.where(upper, 1 - start, stop)
    return special.betainc(a, b, high) - special.betainc(a, b, low)
