"""The negative-binomial family: Poisson counts, times a gamma frailty with variance tau.

A subject with N events where mu are expected contributes

    log Gamma(N + 1/tau) - log Gamma(1/tau) + N log tau - (N + 1/tau) log(1 + tau mu),

which tends to the Poisson model's -mu as tau -> 0. Everything here is accurate down to tau = 0.
A suppressed count must be its subject's only one, and is then independent of all other rows.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from femcount.errors import InputError
from femcount.families.family import Dispersed, Rows
from femcount.lazy import cached_property
from femcount.linalg.types import Array

_STIRLING_BELOW = 0.02  # from here down, three terms of Stirling's series reach rounding error
_SERIES_BELOW = 0.02  # where the slope of log(1 + x) / x comes from its Taylor series
_SERIES = np.array([(-1) ** k * k / (k + 1) for k in range(1, 11)])


@dataclass(frozen=True, eq=False)
class GammaFrailty(Dispersed):
    """The rows of a subject share one frailty, which is integrated out."""

    name: ClassVar[str] = "negbin"
    title: ClassVar[str] = "Negative-binomial"

    @classmethod
    def require_ranges(cls, rows: Rows) -> None:
        if rows.shares_censored:
            raise InputError(
                "A suppressed count can't share a gamma frailty with its subject's other rows. "
                "Give the subjects a random effect instead, as in covariates='re(subject)' with "
                "the Poisson family; or leave `subject=` out, for a frailty in each row."
            )

    @cached_property
    def frailties(self) -> Array:
        """(M,): each subject's expected frailty, given its events."""
        return (1 + self.tau * self._totals(self._completed)) / (1 + self.tau * self.subject_mean)

    @cached_property
    def conditional_mean(self) -> Array:
        return self.mean * self.frailties.take(self.rows.subject)

    @property
    def kernel(self) -> float:
        count, of_ranges = self._likeliest
        if len(self.rows.censored):
            of_ranges += float(rising(count[self.rows.censored], self.tau).sum())
        lost = decay(self._totals(count), self.subject_mean, self.tau)
        return float(count @ self.log_rate - lost.sum()) + of_ranges

    @property
    def constant(self) -> float:
        known = self._totals(self.rows.filled(self.rows.count, 0))
        return self.rows.poisson_constant + float(rising(known, self.tau).sum())

    @property
    def score(self) -> Array:
        return self._completed - self.conditional_mean

    def weights(self, observed: bool) -> Array:
        return self._with_ranges(self.conditional_mean if observed else self.mean)

    def coupling(self, observed: bool) -> Array | None:
        if not self.tau:
            return None
        expected = self.tau / (1 + self.tau * self.subject_mean)
        expected[self.rows.subject[self.rows.censored]] = 0  # their weights say it all
        return expected * self.frailties if observed else expected

    def tau_score(self, tau: float, leverages: Array) -> float:
        rows, mean = self.rows, self.subject_mean
        count, widening, of_ranges = rows.subject_count, mean / (1 + tau * mean), 0.0
        if len(rows.censored):
            suppressed = rows.suppressed(self.mean, tau)
            count = self._totals(rows.filled(rows.count, suppressed.likeliest))
            widening[rows.subject[rows.censored]] = -suppressed.information_slope
            of_ranges = float(suppressed.odds_slope.sum())
        return score(count, mean, tau) + of_ranges + float((leverages * widening).sum()) / 2

    @property
    def score_slopes(self) -> Array:
        return -self.mean * self._excess[self.rows.subject]

    @property
    def tau_information(self) -> float:
        return float((self._excess**2 * self.subject_variance).sum())

    @cached_property
    def _excess(self) -> Array:
        """(M,): how fast each subject's score falls with tau, for each event that it expects."""
        rows, mean = self.rows, self.subject_mean
        excess = (rows.subject_count - mean) / (1 + self.tau * mean) ** 2
        if len(unsure := rows.subject[rows.censored]):
            excess[unsure] = -self._suppressed.score_slope / np.maximum(mean[unsure], 1e-300)
        return excess

    def _totals(self, count: Array) -> Array:
        """(M,): the subjects' sums of (R,) counts."""
        rows = self.rows
        return rows.subject_count if count is rows.count else rows.of_subjects @ count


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
