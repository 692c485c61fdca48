"""The estimate of a Hawkes process, its covariance, and the intervals that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femcount.engine.uncertainty import Uncertainty
from femcount.hawkes.history import History
from femcount.hawkes.laplace import BackgroundLaplace
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.hawkes.search import SIGNIFICANCE, Peak
from femcount.linalg.types import Array
from femcount.nonlinear.linearisation import Trace
from femcount.nonlinear.newton import invert
from femcount.nonlinear.parameters import ParameterPrior
from femcount.prediction.intensity import lognormal_estimates, normal_quantile

_OPEN = 10.0  # a standard error of log decay that says nothing at all


@dataclass(frozen=True, eq=False)
class HawkesEstimate:
    """theta is the last iterate of `trace`, and `prior` and `free` (n + 2,) refer to it.

    covariance: that of (b, excitation, log decay), with zeros for whatever is held.
    undetermined (n + 2,): the free unknowns for which there is no information.
    decays: the range of log decay that was scanned. If `decay_is_open`, the data favour no part
        of it, and the covariance holds the decay fixed.
    p: the p-value of no excitation, or NaN.
    """

    likelihood: HawkesLikelihood
    trace: Trace
    prior: ParameterPrior
    free: Array
    covariance: Array
    undetermined: Array
    decays: tuple[float, float]
    decay_is_open: bool
    p: float
    delta: float | None
    edf: float

    @classmethod
    def of(cls, finding: Peak, chosen_delta: bool) -> "HawkesEstimate":
        optimum = finding.optimum
        problem, theta, information = optimum.problem, optimum.theta, optimum.information
        scale = np.ones(len(theta))
        if theta[-2] == -np.inf:
            information = (
                problem.likelihood.expand_linear(theta) + problem.restraint(theta)
            ).information
            information[-1, :-1] = information[:-1, -1] = 0  # the decay has nothing to act on
        else:
            scale[-2] = np.exp(theta[-2])
        covariance, undetermined = _covariance(information, problem.free)
        lower, upper = problem.bounds
        says_nothing = undetermined[-1] or covariance[-1, -1] > _OPEN**2
        at_edge = theta[-2] == -np.inf or not lower[-1] < theta[-1] < upper[-1]
        decay_is_open = bool(
            problem.open[-1] and (finding.p > SIGNIFICANCE or says_nothing or at_edge)
        )
        if decay_is_open:
            covariance, undetermined = _covariance(information, np.r_[problem.free[:-1], False])
        if chosen_delta:
            spread = Uncertainty.approximate(BackgroundLaplace(optimum, None, covariance)).spread
            covariance += spread @ spread.T
        # With the excitation fixed at 0 the decay is no parameter.
        trigger = 0 if problem.fixed[-2] == -np.inf else problem.free[-2:].sum()
        smooth = problem.penalty is not None
        return cls(
            likelihood=problem.likelihood,
            trace=optimum.trace,
            prior=problem.prior,
            free=problem.free,
            covariance=np.nan_to_num(covariance * np.outer(scale, scale)),
            undetermined=undetermined,
            decays=problem.decays,
            decay_is_open=decay_is_open,
            p=finding.p,
            delta=float(problem.delta) if smooth else None,
            edf=float(trigger + (BackgroundLaplace(optimum).edf if smooth else problem.free[0])),
        )

    @property
    def theta(self) -> Array:
        return self.trace.path[-1]

    @property
    def history(self) -> History:
        return self.likelihood.history

    @property
    def excitation(self) -> float:
        return float(np.exp(self.theta[-2]))

    @property
    def decay(self) -> float:
        return float(np.exp(self.theta[-1]))

    @property
    def unsupported(self) -> bool:
        """Whether the data are in keeping with no excitation at all."""
        return self.p > SIGNIFICANCE

    @cached_property
    def loglik(self) -> float:
        with np.errstate(all="ignore"):
            return self.likelihood.value(self.theta)

    def background(self, coefficients: Array) -> tuple[float, Array]:
        """The mean background over the time at risk, and the gradient (n,) of its logarithm."""
        exposed = self.likelihood.exposed
        expected = exposed.expected(coefficients)
        return expected.value / exposed.total_exposure, expected.gradient / expected.value

    def parameters(self, level: float) -> Array:
        """(4, 3) estimates of the background, the excitation and the decay."""
        mean, slope = self.background(self.theta[:-2])
        variances = np.array([slope @ self.covariance[:-2, :-2] @ slope, self.covariance[-1, -1]])
        variances[[self.undetermined[:-2].any(), self.undetermined[-1]]] = np.inf
        background, decay = lognormal_estimates(np.log([mean, self.decay]), variances, level).T
        if self.decay_is_open:
            low, high = min(self.decays[0], self.theta[-1]), max(self.decays[1], self.theta[-1])
            # The standard error is that of a logarithm spread evenly over the range.
            decay[1:] = self.decay * (high - low) / np.sqrt(12), np.exp(low), np.exp(high)
        return np.column_stack([background, self._multiple(1.0, 0, level), decay])

    def branching(self, level: float) -> Array:
        """(4,) estimates of excitation / decay."""
        return self._multiple(1 / self.decay, -1, level)

    def _multiple(self, factor: float, power: int, level: float) -> Array:
        """(4,) for excitation * factor, where the factor is the decay to a `power`."""
        estimate, slope = factor * self.excitation, factor * np.array([1, power * self.excitation])
        se = np.sqrt(max(slope @ self.covariance[-2:, -2:] @ slope, 0))
        se = np.inf if self.undetermined[-2] else se
        if self.unsupported or not estimate:
            return np.array([estimate, se, 0.0, estimate + normal_quantile(level) * se])
        return lognormal_estimates(np.log([estimate]), np.array([se / estimate]) ** 2, level)[:, 0]


def _covariance(information: Array, free: Array) -> tuple[Array, Array]:
    covariance, undetermined = np.zeros_like(information), np.zeros(len(free), bool)
    block = np.ix_(free, free)
    covariance[block], undetermined[free] = invert(information[block])
    return covariance, undetermined
