"""The small patches of a domain, each of which has a frailty when one pattern is clustered.

Any grid cuts some clusters in two, and which ones depends on where it lies. So the patches are
joined into blocks, of 2 x 2 on a map and of 4 in time, in each of the four possible ways, and a
fit averages the likelihoods of those four grids.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from femcount.domains import Domain, as_boxes, centres, volumes
from femcount.families.patch_frailty import GRIDS
from femcount.lazy import cached_property
from femcount.linalg.pattern import groups
from femcount.linalg.types import Array

_PER_BLOCK = 3  # events, on average, in the smallest blocks
_MOST_BLOCKS = 1000  # of one grid: more cost time, and tau is known well enough by then
_FEWEST_BLOCKS = 40  # with events, which tell the variance of a count to about a quarter
_SPARSEST = 20  # a domain counts as filling at least this part of its bounding box
_SLIVER = 1e-6  # of a whole patch
_SAMPLE = 20_000  # events, among which occupied blocks are counted


@dataclass(frozen=True, eq=False)
class Patches:
    """T squares or intervals of one `side`, on a lattice through the (d,) `origin`."""

    domain: Domain
    side: float
    origin: Array

    @classmethod
    def for_blocks(cls, domain: Domain, side: float, points: Array, step: float = 0.0) -> "Patches":
        """Those whose blocks have about this `side`, for (N, d) events rounded to `step`."""
        side /= _span(points.shape[1])
        if step:  # or some patches would hold more of the possible times than others
            return cls(domain, step * max(round(side / step), 1), points[0] - step / 2)
        return cls(domain, side, domain.bounds.mean(axis=0))

    def __len__(self) -> int:
        return len(self.regions)

    @property
    def regions(self) -> Array:
        """(T,): their parts inside the domain."""
        return self._lattice[0]

    @cached_property
    def blocks(self) -> sparse.csr_array:
        """(B, T): ones at the patches of each block, of every grid."""
        positions = self._lattice[1]
        span, grids = _span(positions.shape[1]), []
        for shift in product(range(span), repeat=positions.shape[1]):
            block = np.unique(_keys((positions + shift) // span), return_inverse=True)[1]
            grids.append(groups(block, block.max() + 1))
        return sparse.csr_array(sparse.vstack(grids))

    def holding(self, points: Array) -> Array:
        """(N,): the patch of each point."""
        known, wanted = _keys(self._lattice[1]), _keys(self._position(points))
        patch = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        if (astray := known[patch] != wanted).any():  # on the border, or in a sliver
            from scipy.spatial import KDTree

            patch[astray] = KDTree(centres(self.regions)).query(points[astray])[1]
        return patch

    def count(self, points: Array) -> Array:
        """(T,)."""
        return np.bincount(self.holding(points), minlength=len(self)).astype(float)

    def clear_of(self, spots: Array, side: float) -> Array:
        """(T,): whether each keeps clear of squares of this `side` about the (H, d) `spots`."""
        middles = self.origin + self.side * (self._lattice[1] + 0.5)
        return (np.abs(middles[:, None] - spots).max(axis=2) > (self.side + side) / 2).all(axis=1)

    def _position(self, points: Array) -> Array:
        return np.ceil((points - self.origin) / self.side).astype(np.int64) - 1

    @cached_property
    def _lattice(self) -> tuple[Array, Array]:
        """The regions, and (T, d) their places in the lattice, in the order of their keys."""
        axes = [np.arange(low, high + 1) for low, high in self._position(self.domain.bounds).T]
        positions = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        corners = (self.origin + self.side * (positions + end) for end in (0, 1))
        regions = self.domain.clip(as_boxes(*corners))
        used = volumes(regions) > _SLIVER * min(self.side ** len(axes), self.domain.volume)
        return regions[used], positions[used]


@dataclass(frozen=True, eq=False)
class PatchFrailties:
    """What a fit found: the variance `tau` of the frailties, and what the patches expect, (T,).

    `inflation` is the factor by which clusters raise the variance of counts.
    """

    patches: Patches
    tau: float
    inflation: float
    mean: Array

    @property
    def overall_tau(self) -> float:
        """The variance of the whole pattern's frailty, a weighted mean of those of the patches."""
        return self.tau * float((self.mean**2).sum() / self.mean.sum() ** 2)

    def tau_of(self, regions: Array) -> Array:
        """(J,): the variance of each region's overall frailty.

        A patch belongs to the region that holds its centre. A smaller region has one frailty.
        """
        domain, places = self.patches.domain, centres(self.patches.regions)
        total, squares = (domain.count(places, regions, self.mean**power) for power in (1, 2))
        share = np.divide(squares, total**2, out=np.ones(len(total)), where=total**2 > 0)
        return self.tau * np.clip(share, 0, 1)


def block_sides(domain: Domain, points: Array) -> tuple[float, float]:
    """The shortest and the longest side that a block may have, for (N, d) events."""
    count, dimension = points.shape
    volume = max(domain.volume, np.ptp(domain.bounds, axis=0).prod() / _SPARSEST)
    blocks = np.clip(count / _PER_BLOCK, GRIDS, _MOST_BLOCKS)
    shortest, limit = (volume / np.array([blocks, _MOST_BLOCKS])) ** (1 / dimension)
    wanted = min(_FEWEST_BLOCKS, 0.8 * blocks)
    longest, sample = (volume / wanted) ** (1 / dimension), points[:: 1 + count // _SAMPLE]
    sample = sample - domain.bounds[0]
    # Where the events keep to a part of the domain, only the blocks there say anything of tau.
    while longest > limit and len(np.unique(_keys(sample // longest))) < wanted:
        longest = max(0.9 * longest, limit)
    return float(min(shortest, longest)), float(longest)


def _span(dimension: int) -> int:
    """The patches along each side of a block."""
    return round(math.pow(GRIDS, 1 / dimension))


def _keys(positions: Array) -> Array:
    """(N,): numbers that sort as the rows of (N, d) whole `positions` do."""
    return positions.astype(np.int64) @ (2**31) ** np.arange(positions.shape[1])[::-1]
