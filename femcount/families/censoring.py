"""What a suppressed count may have been, given its range and its mean.

A count with mean mu and variance mu + tau mu^2 has the probabilities

    P(k) = P(0) q^k prod_{j < k} (1 + tau j) / k!,    q = mu / (1 + tau mu),

which are Poisson's at tau = 0. The derivatives of log P(range) are moments of the count within the
range (Louis 1982, J. R. Stat. Soc. B 44). They are summed outwards from the range's likeliest
count, so they keep their digits far in the tails, where a difference of two distribution
functions is 0.
"""

from dataclasses import dataclass

import numpy as np

from femcount.lazy import cached_property
from femcount.linalg.compiled import compiled
from femcount.linalg.types import Array

_NEGLIGIBLE = 1e-20  # of the largest probability: no more matters, even to a third moment
# A range that is sure to hold the count tells nothing, and rounding could make that less than
# nothing. It keeps this share of a known count's information.
_LEAST_INFORMATION = 1e-10


@dataclass(frozen=True, eq=False)
class Suppressed:
    """C counts, each with its `mean` (C,) and known to lie in its one of the (C, 2) `ranges`.

    Derivatives are those of l = log P(range), in eta = log(mean) and in tau.
    """

    ranges: Array
    mean: Array
    tau: float

    @property
    def likeliest(self) -> Array:
        """The most probable count in each range."""
        return self._sums[0]

    @property
    def log_odds(self) -> Array:
        """log P(range) - log P(`likeliest`)."""
        return self._sums[1]

    @property
    def count(self) -> Array:
        """The expectation of each count, given its range."""
        return self.likeliest + self._sums[2]

    @property
    def variance(self) -> Array:
        """The variance of each count, given its range."""
        return self._sums[3]

    @cached_property
    def information(self) -> Array:
        """-d2l / d eta2: that of a known count, less what the range hides. It is never negative."""
        known = self.mean * (1 + self.tau * self.count)
        return np.maximum(known - self.variance, _LEAST_INFORMATION * known) / self._inflation**2

    @property
    def odds_slope(self) -> Array:
        """The derivative of `log_odds` in tau."""
        return self._sums[4]

    @property
    def score_slope(self) -> Array:
        """d2l / d eta d tau, where dl / d eta = (count - mean) / (1 + tau mean)."""
        excess = (self.count - self.mean) / self._inflation
        return (self._sums[5] - self.mean * excess) / self._inflation

    @property
    def information_slope(self) -> Array:
        """The derivative of log(`information`) in tau."""
        rise = self.mean * (self.count + self.tau * self._sums[5]) - self._sums[6]
        scale = np.maximum(self.information * self._inflation**2, 1e-300)
        return rise / scale - 2 * self.mean / self._inflation

    @property
    def _inflation(self) -> Array:
        return 1 + self.tau * self.mean

    @cached_property
    def _sums(self) -> Array:
        return _sums(np.ascontiguousarray(self.ranges), self.mean, float(self.tau))


@compiled(allocates=True)
def _sums(ranges: Array, mean: Array, tau: float) -> Array:
    """(7, C): the likeliest count; the range's log odds against it; the mean's distance from it,
    and the variance; and the derivatives in tau of those three."""
    result = np.empty((7, len(mean)))
    for row in range(len(mean)):
        low, high, q = ranges[row, 0], ranges[row, 1], mean[row] / (1 + tau * mean[row])
        peak = min(max(np.floor(mean[row] * (1 - tau)), low), high)
        # Sums of p d^n and of p s d^n, for p = P(k) / P(peak), d = k - peak, s = d log p / d tau.
        total, d1, d2, s0, s1, s2 = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for step in (1.0, -1.0):
            k, p, s = peak, 1.0, 0.0
            while low <= k + step <= high and p > _NEGLIGIBLE:
                j = min(k, k + step)
                ratio = q * (1 + tau * j) / (j + 1)  # P(j + 1) / P(j)
                p = p * ratio if step > 0 else p / ratio
                s += step * (j / (1 + tau * j) - q)
                k += step
                d = k - peak
                total, d1, d2 = total + p, d1 + p * d, d2 + p * d * d
                s0, s1, s2 = s0 + p * s, s1 + p * s * d, s2 + p * s * d * d
        d1, d2, s0, s1, s2 = d1 / total, d2 / total, s0 / total, s1 / total, s2 / total
        result[0, row], result[1, row] = peak, np.log(total)
        result[2, row], result[3, row] = d1, max(d2 - d1 * d1, 0.0)
        result[4, row], result[5, row] = s0, s1 - s0 * d1
        result[6, row] = s2 - s0 * d2 - 2 * d1 * (s1 - s0 * d1)
    return result
