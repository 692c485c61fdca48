"""Intervals that average over a variance between regions, where the data leave it open.

With few cases a random effect's variance, or tau, is often estimated at 0 although the data allow
much more. Taking that estimate as known gives intervals that are far too narrow. So the posterior
is taken as a mixture over a few values of the variance, as in INLA (Rue, Martino and Chopin 2009,
J. R. Stat. Soc. B 71). It needs nothing but what a saved fit holds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from femcount.linalg.factor import Factor
from femcount.linalg.threads import single_threaded
from femcount.linalg.types import Array
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import normal_quantile
from femcount.prediction.posterior import Linear, Posterior
from femcount.terms.term import Term

_NODES, _REACH = 7, 3.5  # values one standard error apart integrate a bell shape to many digits
# A variance whose standard error is a smaller share of it changes no interval's width by 1%.
_KNOWN = 0.15
_BISECTIONS = 40


def plausible_variances(variance: float, precisions: Array) -> tuple[Array, Array]:
    """(K,) values about an estimated `variance`, and the logs of their prior weights.

    `precisions` (J,) has 1 / (variance + sampling variance) for each level. The values are equally
    spaced standard deviations, whose prior is half-Cauchy (Gelman 2006, Bayesian Anal. 1) with
    scale 1: nearly flat for any spread of log rates that is met in practice.
    """
    if not precisions.any():
        return np.array([variance]), np.zeros(1)
    typical = precisions.sum() / (precisions**2).sum()  # variance + a typical sampling variance
    error = np.sqrt(2 / (precisions**2).sum())
    if error < _KNOWN * variance:
        return np.array([variance]), np.zeros(1)
    # The likelihood is close to normal in the logarithm of `typical`.
    ends = variance + typical * np.expm1(np.array([-_REACH, _REACH]) * error / typical)
    lowest, highest = np.sqrt(np.maximum(ends, 0))
    edges = np.linspace(lowest, highest, _NODES + 1)
    values = ((edges[1:] + edges[:-1]) / 2) ** 2
    return values, -np.log1p(values)


@dataclass(frozen=True, eq=False)
class Averaged:
    """N functions of theta, each a mixture of K normals.

    weights (K,): they add up to 1.
    shifts, variances (K, N): each normal's distance from the estimate, and its variance.
    """

    weights: Array
    shifts: Array
    variances: Array

    @classmethod
    def of(cls, fitted: Fitted, term: Term | None, linear: Linear) -> "Averaged":
        """Over the variance of the random effect `term`, if there is one."""
        with single_threaded():
            parts = [
                (
                    height,
                    linear.times((own.theta - fitted.theta)[:, None])[:, 0],
                    own.variances(linear),
                )
                for height, own in _posteriors(fitted, term)
            ]
        heights, shifts, variances = map(np.array, zip(*parts, strict=True))
        return cls(special.softmax(heights), shifts, variances)

    @property
    def squared_error(self) -> Array:
        """(N,): the mean squared distance from the estimate."""
        return self.weights @ (self.variances + self.shifts**2)

    def above(self, shift: Array) -> Array:
        """(N,): the probability of lying more than `shift` above the estimate."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.weights @ special.ndtr((self.shifts - shift) / np.sqrt(self.variances))

    def limits(self, level: float) -> Array:
        """(2, N): the central interval, as distances from the estimate, which it always holds."""
        width = normal_quantile(level) * np.sqrt(self.variances)
        lower, upper = _central(self.above, level, self.shifts - width, self.shifts + width)
        return np.array([np.minimum(lower, 0), np.maximum(upper, 0)])


@dataclass(frozen=True, eq=False)
class GammaMixture:
    """N amounts, each a mixture of K gamma distributions with (K, N) `means` and `shapes`."""

    weights: Array
    means: Array
    shapes: Array

    def above(self, amount: Array) -> Array:
        """(N,): the probability of exceeding each `amount`."""
        return self.weights @ special.gammaincc(self.shapes, self.shapes * amount / self.means)

    def limits(self, level: float) -> Array:
        """(2, N): the central interval."""
        tails = np.array([1 - level, 1 + level])[:, None, None] / 2
        ends = special.gammaincinv(self.shapes, tails) * self.means / self.shapes
        return _central(self.above, level, *ends)


def _central(above: Callable[[Array], Array], level: float, lower: Array, upper: Array) -> Array:
    """(2, N): the interval of a mixture, whose ends lie among its parts' own (K, N) ends.

    `above` gives the mixture's probabilities of exceeding (N,) values.
    """
    limits = []
    for ends, chance in ((lower, (1 + level) / 2), (upper, (1 - level) / 2)):
        low, high = ends.min(axis=0), ends.max(axis=0)
        for _ in range(_BISECTIONS if len(ends) > 1 else 0):
            middle = (low + high) / 2
            is_short = above(middle) > chance
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        limits.append((low + high) / 2)
    return np.array(limits)


def _posteriors(fitted: Fitted, term: Term | None) -> Iterator[tuple[float, Posterior]]:
    """Those for the plausible variances of `term`, each with the log of its weight.

    The log-likelihood keeps its quadratic approximation at the estimate. Adding d to the precision
    of the effects u then adds d to their diagonal of H, moves theta by -d H^-1 u, and changes the
    criterion by (J log(new precision) - log |H| - d u'(u + its move)) / 2.
    """
    posterior, values = fitted.posterior, np.zeros(1)
    if term is not None:
        span, matrix = fitted.predictor.spans[term], posterior.factor.matrix
        diagonal, precision = matrix.pattern.diagonal[span], fitted.sd(term) ** -2
        leverages = np.maximum(1 - precision * posterior.factor.inverse.values[diagonal], 0)
        values, priors = plausible_variances(1 / precision, precision * leverages)
    if len(values) == 1:
        yield 0.0, posterior
        return
    effects = np.zeros(len(fitted.theta))
    effects[span] = fitted.theta[span]
    # H G is how the weights' errors change the gradient. This term's own is now in the mixture.
    slopes = matrix @ posterior.spread
    slopes[span] = 0
    for variance, prior in zip(values, priors, strict=True):
        added, entries = 1 / variance - precision, matrix.values.copy()
        entries[diagonal] += added
        factor = Factor(replace(matrix, values=entries))
        theta = fitted.theta - added * factor.solve(effects)
        fall = len(diagonal) * np.log(variance) + factor.logdet + added * effects @ theta
        yield prior - fall / 2, Posterior(theta, factor, factor.solve(slopes))
