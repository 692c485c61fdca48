"""The negative-binomial model of one pattern: a frailty for each patch, and the surface a trend.

The counts of the blocks are negative binomial. The events keep their places within the blocks, so
fields act at their exact values. But the members of a cluster say much the same thing about where
events fall, so that part of the log-likelihood is divided by the `inflation`, the factor by which
clusters raise the variance of counts. Without clusters, tau is 0 and this is the Poisson model.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femcount.families.family import Rows
from femcount.families.patch_frailty import GRIDS, PatchFrailty
from femcount.lazy import cached_property
from femcount.likelihood.likelihood import Likelihood, Point
from femcount.model.discrete import Discrete, cover
from femcount.model.model import Model
from femcount.model.patches import Patches, PatchFrailties


@dataclass(frozen=True, eq=False, kw_only=True)
class Patched(Discrete):
    """The `model` is the user's, with one row. The likelihood has a row for each block.

    `tiling` (T, P) has ones at the pieces of each patch.
    """

    patches: Patches
    inflation: float
    tiling: sparse.csr_array

    @classmethod
    def over(cls, whole: Discrete, patches: Patches, inflation: float) -> "Patched":
        model = whole.model
        tiled = replace(model, parts=(replace(model.parts[0], regions=patches.regions),))
        coverage = cover(tiled, whole.predictor, 0)[0]
        tiling = coverage.pieces.membership
        membership = sparse.csr_array(patches.blocks @ tiling)
        membership.sort_indices()
        coverage = replace(coverage, pieces=replace(coverage.pieces, membership=membership))
        shared = model, whole.predictor, PatchFrailty, (coverage,), whole.integral
        return cls(*shared, whole.design_sum, patches=patches, inflation=inflation, tiling=tiling)

    def for_rows(self, model: Model) -> Discrete:
        """Other events are there to be scored, so their places count in full."""
        return Discrete.for_rows(replace(self, inflation=1.0), model)

    @cached_property
    def likelihood(self) -> Likelihood:
        single, points = super().likelihood, self.model.parts[0].points
        assert points is not None
        count = self.patches.blocks @ self.patches.count(points) / GRIDS
        each, first = np.arange(len(count)), np.zeros(len(count), np.int64)
        return replace(
            single,
            rows=Rows(count, single.rows.exposure[first] / GRIDS, each),
            integral=each,
            covariates=single.covariates[first],
            event_sum=single.event_sum / self.inflation,
            location_weight=1 / self.inflation,
        )

    def loglik(self, point: Point) -> float:
        """With the places in full, so that it compares with the Poisson model's."""
        return replace(self, inflation=1.0).likelihood.at(point.theta, point.tau).loglik

    def frailties(self, point: Point) -> PatchFrailties:
        totals = self.tiling @ self.coverages[0].by_part(point.moments.total)
        mean = totals * point.mean.sum() / totals.sum()
        return PatchFrailties(self.patches, point.tau, self.inflation, mean)
