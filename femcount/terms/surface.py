"""The surface: the function of place that every model has, and that carries its level."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.linalg.factor import SelectedInverse
from femcount.linalg.types import Array
from femcount.terms.sites import Sites
from femcount.terms.smooth import Smooth, places_in
from femcount.terms.term import Effect, Local, Term


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface(Term):
    """A function of a `space`. Subclasses give it a prior."""

    label: str = "surface"
    space: Space

    uses_points: ClassVar[bool] = True

    @property
    def needs_intercept(self) -> bool:
        """Whether the prior charges for the level, which is then a coefficient instead."""
        return True

    @property
    def cells(self) -> Array:
        return self.space.dofs

    @property
    def constant(self) -> Array | None:
        return None if self.needs_intercept else self.space.constant

    def local(self, sites: Sites) -> Local:
        tiles = sites.tiles(self.space)
        return Local(tiles // self.space.split, self.space.local_basis(sites.coordinates, tiles))

    def values(self, unknowns: Array, sites: Sites) -> Array:
        return self.space.evaluate(unknowns, sites.coordinates, tile=sites.tiles(self.space))

    def summed(self, sites: Sites) -> Array:
        return self.space.basis_sum(sites.coordinates)

    def effect(self, at: Any, domain: Domain) -> Effect:
        labels, points = places_in(domain, at)
        return Effect(labels, self.matrix(self.local(Sites.places(points))))

    def transfer(self, coarser: "Surface", unknowns: Array) -> Array:
        return self.space.transfer(coarser.space, unknowns)


@dataclass(frozen=True, eq=False, kw_only=True)
class PenalisedSurface(Surface, Smooth):
    """A C1 surface under a penalty. Its mesh is refined by the model, cell by cell."""

    kind: ClassVar[str] = "surface"

    @property
    def needs_intercept(self) -> bool:
        return self.has_prior and self.roughness.penalises_level


def point_variance(
    space: Space,
    blocks: Array,
    inverse: SelectedInverse,
    points: Array,
    tiles: Array,
    design: Array,
) -> Array:
    """(N,): the variance of the surface plus `design` (N, q + p) times the coefficients.

    `blocks` (E, k, k) holds the covariance of each cell's unknowns.
    """
    variance = space.variance(blocks, points, tiles)
    for column in np.flatnonzero(design.any(axis=0)):
        cross = space.evaluate(inverse.border[: space.size, column], points, tile=tiles)
        variance += design[:, column] * (2 * cross + design @ inverse.corner[column])
    return variance
