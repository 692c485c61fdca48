"""The Gaussian approximation to the unknowns' distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femcount.estimation.objective import Estimate
from femcount.estimation.reml import weight_uncertainty
from femcount.linalg.structured import Factor, SelectedInverse
from femcount.linalg.threads import single_threaded
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """theta = (alpha, gamma, beta) is normal, with covariance H^-1 + G G'.

    `factor` holds H. `spread` is G, (n + q + p, K): what the choice of weights adds.
    """

    theta: Array
    factor: Factor
    spread: Array

    @classmethod
    def of(cls, estimate: Estimate, *, fixed: bool) -> "Posterior":
        """Of a penalised fit. Weights that were `fixed` add nothing."""
        theta = estimate.state.theta
        spread = np.empty((len(theta), 0)) if fixed else weight_uncertainty(estimate)
        return cls(theta, estimate.factor, spread)

    @cached_property
    def covariance(self) -> SelectedInverse:
        """The covariance on the pattern of H."""
        with single_threaded():  # so that a loaded fit rounds as the original did
            inverse, pattern = self.factor.inverse, self.factor.matrix.pattern
        top, bottom = np.split(self.spread, [pattern.size])
        return SelectedInverse(
            inverse.values + pattern.restrict(top, top),
            inverse.border + top @ bottom.T,
            inverse.corner + bottom @ bottom.T,
        )

    def times(self, vectors: Array) -> Array:
        """The covariance times (n + q + p, m) `vectors`."""
        return self.factor.solve(vectors) + self.spread @ (self.spread.T @ vectors)

    def deviations(self, count: int, generator: np.random.Generator) -> Array:
        """(n + q + p, count): draws of theta, less its mean."""
        noise = generator.standard_normal((len(self.theta), count))
        extra = generator.standard_normal((self.spread.shape[1], count))
        return self.factor.colour(noise) + self.spread @ extra
