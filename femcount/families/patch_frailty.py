"""The families for clustered patterns. See `model/patches.py` for patches, blocks and grids."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from femcount.families.case_control import CaseControl
from femcount.families.gamma_frailty import GammaFrailty, rising, score
from femcount.linalg.types import Array

GRIDS = 4  # of blocks; also the number of patches in a block


@dataclass(frozen=True, eq=False)
class PatchFrailty(GammaFrailty):
    """The mean of K = `GRIDS` negative-binomial log-likelihoods, one for each grid of blocks.

    A block of K patches has a frailty of variance tau / K. Its row holds a Kth of its count and
    exposure, so that the rows add up to the pattern. At tau itself, such a row has just a Kth of
    the block's kernel, which leaves only the terms without the mean to be put right.
    """

    @property
    def constant(self) -> float:
        count, exposure = self.rows.count, GRIDS * self.rows.exposure
        poisson = special.xlogy(count, exposure) - special.gammaln(count + 1)
        mixing = rising(GRIDS * self.rows.subject_count, self.tau / GRIDS) / GRIDS
        return float(poisson.sum() + mixing.sum())

    def tau_score(self, tau: float, leverages: Array) -> float:
        count, mean = self.rows.subject_count, self.subject_mean
        own = score(GRIDS * count, GRIDS * mean, tau / GRIDS) / GRIDS**2
        return own + float((leverages * mean / (1 + tau * mean)).sum()) / 2

    def moment_tau(self) -> float:
        count, mean = self.rows.subject_count, self.subject_mean
        excess = (GRIDS * (count - mean) ** 2 - mean).sum() / (mean**2).sum()
        return float(np.clip(excess, 0, 10 * GRIDS))


@dataclass(frozen=True, eq=False)
class ClusteredLabels(CaseControl):
    """Labels whose sums vary 1 + tau times as much as independent ones: a quasi-likelihood.

    No search moves this tau. It stays where the recipe puts it.
    """

    title: ClassVar[str] = "Clustered"

    @property
    def kernel(self) -> float:
        return super().kernel / (1 + self.tau)

    @property
    def constant(self) -> float:
        return super().constant / (1 + self.tau)

    @property
    def score(self) -> Array:
        return super().score / (1 + self.tau)

    def weights(self, observed: bool) -> Array:
        return super().weights(observed) / (1 + self.tau)
