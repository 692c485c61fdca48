"""A level of its own for each spot on which events are heaped, so that the surface ignores them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from femcount.domains import Domain
from femcount.errors import InputError
from femcount.geometry.pieces import Pieces
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.independent import Independent
from femcount.priors.prior import Prior
from femcount.terms.sites import Sites
from femcount.terms.term import Effect, Local, Term

# The log rate that an unknown of 1 adds. Heaps add from 3 to 15, which is then an ordinary effect.
_UNIT = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Heaps(Term):
    """Each of H heaps has a square or an interval of one `side`, about its (H d,) `coordinates`."""

    coordinates: Array
    dimension: int
    side: float

    kind: ClassVar[str] = "heaps"
    uses_points: ClassVar[bool] = True

    @property
    def spots(self) -> Array:
        """(H, d)."""
        return self.coordinates.reshape(-1, self.dimension)

    @cached_property
    def cells(self) -> Array:
        return np.arange(len(self.spots))[:, None]

    def holding(self, points: Array) -> Array:
        """(N,): the heap of each point, or -1."""
        heap = np.full(len(points), -1)
        for index, spot in enumerate(self.spots):
            near = np.flatnonzero(np.abs(points[:, 0] - spot[0]) < self.side / 2)
            heap[near[(np.abs(points[near] - spot) < self.side / 2).all(axis=1)]] = index
        return heap

    def local(self, sites: Sites) -> Local:
        heap = self.holding(sites.coordinates)
        return Local(np.maximum(heap, 0), _UNIT * (heap >= 0)[:, None])

    def prior(self, pattern: Pattern, information: float) -> Prior:
        return Independent.on(pattern)

    def starting_rho(self, prior: Prior, events: float) -> Array:
        return np.zeros(1)

    def resolve(self, pieces: Pieces) -> Pieces:
        for spot in self.spots:
            low, high = spot - self.side / 2, spot + self.side / 2
            for corner in (low, high):
                pieces = _cut_through(pieces, corner, low, high)
        return pieces

    def effect(self, at: Any, domain: Domain) -> Effect:
        if at is not None:
            raise InputError("The effect of the heaps has a row for each. Leave `at` out.")
        return Effect(domain.index(self.spots), self.matrix(self.local(Sites.places(self.spots))))


def _cut_through(pieces: Pieces, corner: Array, low: Array, high: Array) -> Pieces:
    """Cut the simplices that meet the box from `low` to `high`, along the axes through `corner`."""
    corners = pieces.corners
    near = ((corners.min(axis=1) <= high) & (corners.max(axis=1) >= low)).all(axis=1)
    if not near.any():
        return pieces
    # On a grid with cells this large, those simplices meet no other line. The rest meet none.
    offsets = corners - corner
    indices = np.where(near[:, None, None], offsets / (2 * np.abs(offsets[near]).max()), 0.5)
    # A rule is not compressed on a subdivided piece, where that would blur the cut.
    touched = np.bincount(pieces.piece, near, len(pieces.tile)) > 0
    cut = pieces.cut(lambda _: indices)
    return replace(cut, is_cut=pieces.is_cut, subdivided=pieces.subdivided | touched)
