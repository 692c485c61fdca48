"""Which of the pooled events are cases: a logistic model.

If both groups are Poisson processes, then given all the locations, the event at s is a case with
the odds (n1 / n0) exp(eta(s)), where exp(eta) is the ratio of the two groups' densities.
"""

from dataclasses import dataclass

import numpy as np

from femcount.families.family import Family
from femcount.lazy import cached_property
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class CaseControl(Family):
    """A row is an event, its count is 1 for a case and 0 for a control, and `mean` is the odds."""

    @cached_property
    def conditional_mean(self) -> Array:
        return self.mean / (1 + self.mean)

    @property
    def kernel(self) -> float:
        return float(self.rows.count @ self.log_rate - np.log1p(self.mean).sum())

    @property
    def constant(self) -> float:
        return self.rows.poisson_constant

    @property
    def score(self) -> Array:
        return self.rows.count - self.conditional_mean

    def weights(self, observed: bool) -> Array:
        return self.conditional_mean / (1 + self.mean)
