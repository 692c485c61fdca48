"""What a gamma frailty adds to the likelihood, as a function of its variance tau.

A subject with N events where mu are expected contributes

    log Gamma(N + 1/tau) - log Gamma(1/tau) + N log tau - (N + 1/tau) log(1 + tau mu),

which tends to the Poisson model's -mu as tau -> 0. Everything here is accurate down to tau = 0.
"""

import numpy as np
from scipy import special

from femcount.linalg.types import Array

MAX_TAU = 1e4
_STIRLING_BELOW = 0.02  # from here down, three terms of Stirling's series reach rounding error
_SERIES_BELOW = 0.02  # where the slope of log(1 + x) / x comes from its Taylor series
_SERIES = np.array([(-1) ** k * k / (k + 1) for k in range(1, 11)])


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


def best_tau(count: Array, mean: Array, leverage: Array, guess: float) -> float:
    """The tau >= 0 that maximises the contributions plus sum(leverage log(1 + tau mean)) / 2.

    The added term is the Laplace correction for the part of each subject's total that the
    surface has fitted. The search walks from `guess` until the score changes sign.
    """
    from scipy.optimize import brentq

    def slope(tau: float) -> float:
        return score(count, mean, tau) + float((leverage * mean / (1 + tau * mean)).sum()) / 2

    floor = 0.05 / mean.mean()
    low = high = guess
    if slope(guess) > 0:
        while slope(high := min(2 * low + floor, MAX_TAU)) > 0:
            if high == MAX_TAU:
                return MAX_TAU
            low = high
    else:
        while slope(low := max(high / 2 - floor, 0.0)) <= 0:
            if low == 0:
                return 0.0
            high = low
    return float(brentq(slope, low, high, xtol=1e-9 * floor, rtol=1e-9))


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
