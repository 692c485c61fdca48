"""The fitted log intensity as a function of place, with its variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femcount.elements.space import Space
from femcount.linalg.types import Array
from femcount.model.fields import FieldTerms
from femcount.model.variance import point_variance
from femcount.results.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Surface:
    """eta(s) = alpha(s) + z(s)'gamma + offset(s) + x'beta, at points in the plane.

    `baseline` (p,) is the x of the reference subject: zeros, but for a separate intercept.
    """

    space: Space
    posterior: Posterior
    terms: FieldTerms
    baseline: Array

    @property
    def alpha(self) -> Array:
        return self.posterior.theta[: self.space.size]

    @cached_property
    def _blocks(self) -> Array:
        pattern = self.posterior.factor.matrix.pattern
        return self.posterior.covariance.values[pattern.positions(self.space.dofs)]

    def design(self, points: Array) -> tuple[Array, Array]:
        """(z, x) at the points, (N, q + p), and the offset (N,)."""
        fields, offset = self.terms(points)
        rows = np.broadcast_to(self.baseline, (len(points), len(self.baseline)))
        return np.hstack([fields, rows]), offset

    def mean(self, points: Array, tiles: Array, design: Array) -> Array:
        """eta without the offset, at points that lie in `tiles`."""
        coefficients = self.posterior.theta[self.space.size :]
        return self.space.evaluate(self.alpha, points, tiles) + design @ coefficients

    def variance(self, points: Array, tiles: Array, design: Array) -> Array:
        covariance = self.posterior.covariance
        variance = point_variance(self.space, self._blocks, covariance, points, tiles, design)
        return np.maximum(variance, 0)
