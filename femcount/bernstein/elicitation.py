"""Turn guesses at the total, the average and the peak intensity into a prior (section 2.2).

Everything here is in unit coordinates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from femcount.bernstein.basis import MAX_ORDER, constants
from femcount.errors import InputError
from femcount.geometry.arrays import Floats

PRECISION_RATE = 0.1
"""The rate of alpha's prior when guesses set its mean: the paper's choice of a wide range."""
_PEAK_QUANTILE = 0.9
_NODES = 200


@dataclass(frozen=True)
class TotalPrior:
    """Given alpha, the total is Ga(`shape` * alpha, `rate` * C).

    That is exact in the density model, where both factors are 1, and on rectangles. In the
    intensity model on an irregular domain it has the right mean and variance.
    """

    shape: float = 1.0
    rate: float = 1.0

    @classmethod
    def for_intensity(cls, integrals: Floats) -> "TotalPrior":
        first, second = integrals.mean(), (integrals**2).mean()
        return cls(first**2 / second, first / second)

    def probability(self, total: float, precision: tuple[float, float], rate: float) -> float:
        """The prior probability of a total below this one."""
        alphas, weights = _precisions(precision)
        return float(weights @ special.gammainc(self.shape * alphas, self.rate * rate * total))

    def matching(self, median: float, mean: float) -> tuple[tuple[float, float], float]:
        """The prior of alpha, and C, that give the total this median and this mean."""
        level = mean * self.rate / self.shape

        def prior(log_precision: float) -> tuple[tuple[float, float], float]:
            expected = float(np.exp(log_precision))
            return (PRECISION_RATE * expected, PRECISION_RATE), expected / level

        def excess(log_precision: float) -> float:
            return self.probability(median, *prior(log_precision)) - 0.5

        ends = np.log(0.5), np.log(2000)
        if excess(ends[0]) * excess(ends[1]) > 0:
            raise InputError(
                f"average= implies a total of {mean:.6g}, and total= is {median:.6g}. The first is "
                "the prior's mean and the second its median, so the first must be larger, by 1% or "
                "more: 10% is typical, and more allows a rougher intensity. Or give only one."
            )
        return prior(optimize.brentq(excess, *ends))


def peak_height(order: int) -> float:
    """b*, the height of be(2, K - 1), which is the first density with a mode inside."""
    return float(constants(order)[1] / (order - 1) * (1 - 1 / (order - 1)) ** (order - 2))


def largest_weight(weights: float, precision: tuple[float, float], rate: float) -> float:
    """The 90th percentile of the largest of so many weights, each Ga(alpha / weights, C)."""
    alphas, probabilities = _precisions(precision)

    def excess(log_value: float) -> float:
        below = special.gammainc(alphas / weights, np.exp(log_value)) ** weights
        return probabilities @ below - _PEAK_QUANTILE

    if excess(-700) > 0:
        return 0.0
    return float(np.exp(optimize.brentq(excess, -700, np.log(alphas[-1] + 10) + 3)) / rate)


def order_for_peak(
    peak: float, dimension: int, share: float, precision: tuple[float, float], rate: float
) -> int | None:
    """The lowest order whose prior reaches this peak, if a `share` of the cells have weights."""
    for order in range(2, MAX_ORDER + 1):
        weights = max(share * order**dimension, 1)
        if peak_height(order) ** dimension * largest_weight(weights, precision, rate) >= peak:
            return order
    return None


def _precisions(precision: tuple[float, float]) -> tuple[Floats, Floats]:
    """Values of alpha and weights for averages over its prior: a Gauss rule in its quantiles."""
    nodes, weights = special.roots_legendre(_NODES)
    alphas = special.gammaincinv(precision[0], (nodes + 1) / 2) / precision[1]
    return np.maximum(alphas, 1e-300), weights / 2
