"""The negative-binomial family: Poisson counts, times a gamma frailty with variance tau.

A subject with N events where mu are expected contributes

    log Gamma(N + 1/tau) - log Gamma(1/tau) + N log tau - (N + 1/tau) log(1 + tau mu),

which tends to the Poisson model's -mu as tau -> 0. Everything here is accurate down to tau = 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from femcount.families.family import Dispersed
from femcount.linalg.types import Array

_STIRLING_BELOW = 0.02  # from here down, three terms of Stirling's series reach rounding error
_SERIES_BELOW = 0.02  # where the slope of log(1 + x) / x comes from its Taylor series
_SERIES = np.array([(-1) ** k * k / (k + 1) for k in range(1, 11)])


@dataclass(frozen=True, eq=False)
class GammaFrailty(Dispersed):
    """The rows of a subject share one frailty, which is integrated out."""

    name: ClassVar[str] = "negbin"
    title: ClassVar[str] = "Negative-binomial"

    @cached_property
    def frailties(self) -> Array:
        """(M,): each subject's expected frailty, given its events."""
        return (1 + self.tau * self.rows.subject_count) / (1 + self.tau * self.subject_mean)

    @cached_property
    def conditional_mean(self) -> Array:
        return self.mean * self.frailties[self.rows.subject]

    @property
    def kernel(self) -> float:
        lost = decay(self.rows.subject_count, self.subject_mean, self.tau)
        return float(self.rows.count @ self.log_rate - lost.sum())

    @property
    def constant(self) -> float:
        return self.rows.poisson_constant + float(rising(self.rows.subject_count, self.tau).sum())

    @property
    def score(self) -> Array:
        return self.rows.count - self.conditional_mean

    def weights(self, observed: bool) -> Array:
        return self.conditional_mean if observed else self.mean

    def coupling(self, observed: bool) -> Array | None:
        if not self.tau:
            return None
        expected = self.tau / (1 + self.tau * self.subject_mean)
        return expected * self.frailties if observed else expected

    def tau_score(self, tau: float, leverages: Array) -> float:
        count, mean = self.rows.subject_count, self.subject_mean
        return score(count, mean, tau) + float((leverages * mean / (1 + tau * mean)).sum()) / 2

    @property
    def score_slopes(self) -> Array:
        return -self.mean * self._excess[self.rows.subject]

    @property
    def tau_information(self) -> float:
        return float((self._excess**2 * self.subject_variance).sum())

    @cached_property
    def _excess(self) -> Array:
        """(M,): the derivatives of `frailties` in tau."""
        mean = self.subject_mean
        return (self.rows.subject_count - mean) / (1 + self.tau * mean) ** 2


def rising(count: Array, tau: float) -> Array:
    """The sum of log(1 + tau j) over j < count, extended to counts that are not whole."""
    if tau >= _STIRLING_BELOW:
        return special.gammaln(count + 1 / tau) - special.gammaln(1 / tau) + count * np.log(tau)
    x = tau * count
    y = tau / (1 + x)
    series = (y - tau) / 12 - (y**3 - tau**3) / 360 + (y**5 - tau**5) / 1260
    return count * (_log_ratio(x) - 1) + (count - 0.5) * np.log1p(x) + series


def decay(count: Array, mean: Array, tau: float) -> Array:
    """(count + 1/tau) log(1 + tau mean)."""
    return mean if tau == 0 else (count + 1 / tau) * np.log1p(tau * mean)


def score(count: Array, mean: Array, tau: float) -> float:
    """The derivative in tau of the subjects' summed contributions."""
    falling = count * mean / (1 + tau * mean) + mean**2 * _log_ratio_slope(tau * mean)
    return float((_rising_slope(count, tau) - falling).sum())


def _rising_slope(count: Array, tau: float) -> Array:
    if tau >= _STIRLING_BELOW:
        return count / tau - (special.digamma(count + 1 / tau) - special.digamma(1 / tau)) / tau**2
    x = tau * count
    y = tau / (1 + x)
    series = (1 / 12 - y**2 / 120 + y**4 / 252) / (1 + x) ** 2
    series -= 1 / 12 - tau**2 / 120 + tau**4 / 252
    return count**2 * _log_ratio_slope(x) + (count - 0.5) * count / (1 + x) + series


def _log_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    return np.divide(np.log1p(x), x, out=np.ones(np.shape(x)), where=x > 0)


def _log_ratio_slope(x: Array) -> Array:
    safe, small = np.maximum(x, _SERIES_BELOW), x < _SERIES_BELOW
    slope = (1 / (1 + safe) - np.log1p(safe) / safe) / safe
    if small.any():
        slope[small] = np.vander(x[small], len(_SERIES), increasing=True) @ _SERIES
    return slope
