"""The engine's criterion for a smooth background, at a mode that the bounded Newton method found.

The likelihood is not concave, and the trigger's parameters have bounds. Only the background is
integrated out; those two parameters follow its weight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from femcount.engine.laplace import Laplace
from femcount.engine.mode import inner_tolerance
from femcount.hawkes.problem import Optimum
from femcount.linalg.factor import Factor
from femcount.linalg.structured import Structured
from femcount.linalg.types import Array
from femcount.nonlinear.newton import invert
from femcount.priors.joint import JointPrecision

_PROBE = 1e-4  # a step in the log rate: short enough to be linear, long enough to beat rounding
_LOST = 5.0  # below its start, a log branching ratio no longer recovers by itself


@dataclass(frozen=True, eq=False)
class BackgroundLaplace(Laplace):
    """`trigger` (2,) is where a lost trigger starts again. `covariance` is theta's, if known."""

    optimum: Optimum
    trigger: Array | None = None
    covariance: Array | None = None

    @property
    def precision(self) -> JointPrecision:
        return self.optimum.problem.precision

    @property
    def theta(self) -> Array:
        return self.optimum.theta

    @property
    def loglik(self) -> float:
        """With the log prior of the trigger."""
        return self.optimum.criterion + self.cost.energy / 2

    @cached_property
    def factor(self) -> Factor:
        pattern, values = self.precision.prior.blocks[0].prior.pattern, self.optimum.information
        tall, none = np.empty((pattern.size, 0)), np.empty((0, 0))
        return Factor(Structured(pattern, values[:-2, :-2].ravel(), tall, none, tall, none))

    @property
    def edf(self) -> float:
        """Also where the information is singular, as when excitation explains every event."""
        covariance = invert(self.optimum.information[:-2, :-2])[0]
        return len(covariance) - float(self.precision.traces(covariance.ravel())[0].sum())

    @cached_property
    def value(self) -> float:
        """Without the volume of the unpenalised level and slope.

        That hardly depends on delta, but it is huge where excitation takes over all events, which
        would then win for knowing nothing.
        """
        try:
            return super().value + float(np.log(np.linalg.cholesky(self._free).diagonal()).sum())
        except np.linalg.LinAlgError:
            return -np.inf

    def moved(
        self, rho: Array, tau: float, step: Array, tolerance: float | None, slopes: bool = True
    ) -> Self:
        start, trigger = self.theta + step, self.trigger
        if trigger is not None and start[-2] - start[-1] < trigger[0] - trigger[1] - _LOST:
            start[-2:] = trigger
        problem = replace(self.optimum.problem, delta=float(np.exp(rho[0])))
        found = problem.climb(start, inner_tolerance(tolerance) if tolerance else 1e-12)
        return replace(self, optimum=found)

    def unconverged(self) -> Self:
        return self.moved(self.rho, 0.0, np.zeros(len(self.theta)), None)

    def drift(self, gradient_slopes: Array) -> Array:
        if self.covariance is not None:
            return -self.covariance @ gradient_slopes
        lower, upper = self.optimum.problem.bounds
        free, drift = (lower < self.theta) & (self.theta < upper), np.zeros(gradient_slopes.shape)
        drift[free] = (
            -invert(self.optimum.information[np.ix_(free, free)])[0] @ gradient_slopes[free]
        )
        return drift

    def volume_slopes(self, drift: Array, exact: bool) -> Array:
        length = _PROBE / max(np.abs(drift).max(), 1e-100)
        ahead = self.optimum.problem.expand(self.theta + length * drift[:, 0]).information
        # By the trace, since the rounding error of a log-determinant would swamp the step.
        change = ahead[:-2, :-2] - self.optimum.information[:-2, :-2]
        free = np.linalg.solve(self._free, self._null.T @ change @ self._null)
        return np.array([self.factor.inverse.values @ change.ravel() - np.trace(free)]) / length

    @property
    def _null(self) -> Array:
        return self.precision.prior.blocks[0].prior.null

    @property
    def _free(self) -> Array:
        """The information on the level and the slope."""
        return self._null.T @ self.optimum.information[:-2, :-2] @ self._null
