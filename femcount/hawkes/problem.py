"""What a Hawkes fit maximises: the likelihood with its priors, its penalty and its constraints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femcount.hawkes.history import History
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.linalg.types import Array
from femcount.nonlinear.linearisation import Trace
from femcount.nonlinear.newton import Expansion, maximise
from femcount.nonlinear.parameters import ParameterPrior
from femcount.priors.joint import JointPrecision, JointPrior

_SCANNED = 24  # decays, which are then at most about a factor of e apart
_BEYOND = (3.5, 20.0)  # how far a climb may take log decay below and above those scanned
_HUGE = 300.0  # a logarithm that still leaves room to square its number
_REACH = 4.0  # the longest step in any logarithm
_PEAKS = 3


@dataclass(frozen=True, eq=False)
class HawkesProblem:
    """`prior` and `fixed` (NaN where free) refer to theta; `decays` is the range of log decay
    that is scanned, and `slowest` the least that is allowed."""

    likelihood: HawkesLikelihood
    prior: ParameterPrior
    fixed: Array
    decays: tuple[float, float]
    slowest: float
    max_steps: int
    penalty: JointPrior | None = None
    delta: float = 0.0

    @classmethod
    def of(
        cls, likelihood: HawkesLikelihood, prior: ParameterPrior, fixed: Array, max_steps: int = 200
    ) -> "HawkesProblem":
        """`prior` and `fixed` are of length 3, for log background, excitation and decay."""
        extra = likelihood.background.size - 1, 0
        padded = ParameterPrior(np.pad(prior.mean, extra), np.pad(prior.precision, extra))
        decays = _resolved_decays(likelihood.history)
        slowest = -_HUGE if prior.precision[-1] else decays[0] - _BEYOND[0]
        return cls(likelihood, padded, np.pad(fixed, extra, "edge"), decays, slowest, max_steps)

    @property
    def free(self) -> Array:
        return np.isnan(self.fixed)

    @property
    def open(self) -> Array:
        """Which unknowns are left to the data alone."""
        return self.free & (self.prior.precision == 0)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.full((2, len(self.fixed)), [[-np.inf], [np.inf]])
        lower[-1] = self.slowest
        upper[-1] = self.decays[1] + _BEYOND[1] if self.open[-1] else _HUGE
        return np.where(self.free, lower, self.fixed), np.where(self.free, upper, self.fixed)

    def holding(self, index: int, value: float) -> "HawkesProblem":
        fixed = self.fixed.copy()
        fixed[index] = value
        return replace(self, fixed=fixed)

    def value(self, theta: Array) -> float:
        """The log posterior of a model without a penalty."""
        return self.likelihood.value(theta) + self.prior.log_density(theta)

    def expand(self, theta: Array) -> Expansion:
        return self.likelihood.expand(theta) + self.restraint(theta)

    def restraint(self, theta: Array) -> Expansion:
        """The log prior less the penalty."""
        prior = self.prior.expand(theta)
        if self.penalty is None:
            return prior
        (cost,), size = self.precision.costs(theta), len(theta) - 2
        prior.information[:size, :size] += self.precision.parts[0].values.reshape(size, size)
        prior.gradient[:size] -= cost.gradient
        return replace(prior, value=prior.value - cost.energy / 2)

    @cached_property
    def precision(self) -> JointPrecision:
        """That of a smooth background."""
        assert self.penalty is not None
        return self.penalty.at(np.log([self.delta]))

    def climb(self, start: Array, tolerance: float = 1e-12) -> "Optimum":
        """The local maximum that Newton's method reaches from `start`."""
        ascent = maximise(
            self.expand,
            start,
            self.bounds,
            reach=_REACH,
            tolerance=tolerance,
            max_steps=self.max_steps,
        )
        status = "converged" if ascent.converged else "stalled"
        if not ascent.converged and len(ascent.path) > self.max_steps:
            status = "unfinished"
        trace = Trace(ascent.path, ascent.values, np.full(len(ascent.path), np.nan), status)
        height = ascent.top.value if ascent.top.is_finite else -np.inf
        return Optimum(self, trace, ascent.top.information, height)

    def starts(self, coefficients: Array) -> list[Array]:
        """The most promising peaks of the profile in the decay, for a background of this shape."""
        low, high = max(self.decays[0], self.slowest), max(self.decays[1], self.slowest)
        grid = np.linspace(low, high, _SCANNED) if self.free[-1] else self.fixed[-1:]
        thetas, heights = self.likelihood.profile(coefficients, grid)
        if self.open[:-1].all() and not self.prior.precision[-1]:
            usable = heights > 0
        else:
            thetas[:, -2] = np.maximum(thetas[:, -2], grid - np.log(len(self.likelihood.history)))
            optima = [self.holding(-1, theta[-1]).climb(theta, 1e-3) for theta in thetas]
            thetas = np.array([optimum.theta for optimum in optima])
            heights = np.array([optimum.criterion for optimum in optima])
            usable = heights > -np.inf
        around = np.pad(heights, 1, constant_values=-np.inf)
        # A peak between two decays of the grid is a little higher than either shows.
        margin = 2 + 0.1 * (heights.max() - np.median(heights))
        usable &= (heights > around[:-2]) & (heights >= around[2:])
        usable &= heights >= heights.max() - margin
        return list(thetas[usable][np.argsort(-heights[usable])[:_PEAKS]])


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum, with the negative Hessian there. The one with the higher `criterion` is
    the better: the log posterior, with a smooth background integrated out of it."""

    problem: HawkesProblem
    trace: Trace
    information: Array
    criterion: float

    @property
    def theta(self) -> Array:
        return self.trace.path[-1]


def _resolved_decays(history: History) -> tuple[float, float]:
    """Log decays, from one that outlasts the follow-up to one too fast for nearly every gap."""
    gaps = history.gaps[history.gaps > 0]
    rank = len(gaps) // 1000
    shortest = np.partition(gaps, rank)[rank] if len(gaps) else history.longest
    return float(np.log(0.3 / history.longest)), float(np.log(3 / shortest))
