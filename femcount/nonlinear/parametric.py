"""A fitted parametric intensity, with its uncertainty by the delta method."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.linalg.types import Array
from femcount.nonlinear.function import LogIntensity
from femcount.nonlinear.integration import Integration
from femcount.nonlinear.newton import gaussian_noise
from femcount.prediction.intensity import Intensity, lognormal_estimates


@dataclass(frozen=True, eq=False)
class Parametric(Intensity):
    """Integrals use a Gauss rule on the plan's mesh, and count the population if there is one."""

    function: LogIntensity
    plan: Integration
    theta: Array
    covariance: Array

    def at(self, points: Array) -> Array:
        return np.exp(self.function(self._places(points), self.theta))

    def density(self, points: Array) -> Array:
        people = self.plan.data.population
        return self.at(points) * (1.0 if people is None else people(points))

    def estimates(self, points: Array, level: float) -> Array:
        values, slopes = self.function.expand(self._places(points), self.theta)
        return lognormal_estimates(values, self._variances(slopes), level)

    def integrals(self, regions: Array, level: float) -> Array:
        rule = self._over(regions).check
        values, slopes = self.function.expand(self._places(rule.points), self.theta)
        rates = np.exp(values)
        totals = rule.integrate(rates)
        gradients = np.column_stack([rule.integrate(rates * column) for column in slopes.T])
        variances = self._variances(gradients / np.maximum(totals, 1e-300)[:, None])
        with np.errstate(divide="ignore"):
            return lognormal_estimates(np.log(totals), variances, level)

    def totals(self, regions: Array) -> Array:
        rule = self._over(regions).check
        return rule.integrate(self.at(rule.points))

    def means(self, regions: Array, volumes: Array, level: float) -> Array:
        if self.plan.data.population is not None:
            rule = self._over(regions).check
            volumes = rule.integrate(np.ones(len(rule.weights)))
        return super().means(regions, volumes, level)

    def draws(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        """The function itself, at parameters drawn from their Gaussian approximation."""
        places = self._places(points)
        thetas = self.theta + gaussian_noise(self.covariance, count, generator)
        return np.exp([self.function(places, theta) for theta in thetas])

    def _places(self, points: Array) -> Array:
        return self.plan.data.frame.from_plane(points)

    def _over(self, regions: Array) -> Integration:
        return replace(self.plan, data=replace(self.plan.data, regions=regions))

    def _variances(self, slopes: Array) -> Array:
        return np.maximum((slopes @ self.covariance * slopes).sum(axis=1), 0)
