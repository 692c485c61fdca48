"""The uniform distribution on a region of the unit interval or square, cut into K^d cells."""

from dataclasses import dataclass

import numpy as np

from femcount.bernstein.basis import layout
from femcount.geometry.arrays import Floats, Ints
from femcount.geometry.simplices import signed_volumes


@dataclass(frozen=True, eq=False)
class BasisGrid:
    """Simplices (S, d + 1, d), sorted by the cell that holds them.

    Attributes:
        mass: (K, K or 1) each cell's probability.
        cumulative: (S,) the probability of the simplices up to and including each.
        before: (K^d,) the probability of the cells before each.
    """

    corners: Floats
    mass: Floats
    cumulative: Floats
    before: Floats

    @classmethod
    def of(cls, corners: Floats, order: int) -> "BasisGrid":
        """The grid of simplices that each lie in one cell."""
        shape = layout(order, corners.shape[2])
        cell, volumes = _flat_cells(corners.mean(axis=1), order), signed_volumes(corners)
        volumes = volumes / volumes.sum()
        mass = np.bincount(cell, volumes, shape[0] * shape[1]).astype(float)
        by_cell = np.argsort(cell, kind="stable")
        cumulative = np.cumsum(volumes[by_cell])
        return cls(corners[by_cell], mass.reshape(shape), cumulative, np.cumsum(mass) - mass)

    def locate(self, points: Floats) -> Ints:
        """The flat cells of points (N, d)."""
        return _flat_cells(points, len(self.mass))

    def scatter(self, cells: Ints, anywhere: int, rng: np.random.Generator) -> Floats:
        """A point drawn within each of these flat cells, and then some more from all of them."""
        quantiles = rng.random(len(cells) + anywhere)
        quantiles[: len(cells)] *= self.mass.ravel()[cells]
        quantiles[: len(cells)] += self.before[cells]
        corners = self.corners[np.searchsorted(self.cumulative[:-1], quantiles)]
        weights = rng.standard_exponential(corners.shape[:2])
        return np.einsum("nc,ncd->nd", weights, corners) / weights.sum(axis=1, keepdims=True)


def _flat_cells(points: Floats, order: int) -> Ints:
    indices = np.minimum((points * order).astype(np.int64), order - 1)
    return indices @ order ** np.arange(points.shape[1])[::-1]
