"""The exact log-likelihood of a Hawkes process with an exponential trigger.

With the background mu(t) = exp(phi(t)'b) and S(t) the sum of exp(-decay * age) over earlier events,

    log L = sum_i log(mu(t_i) + excitation S(t_i)) - integral of (mu + excitation S).

Throughout the package theta (n + 2,) is (b, log excitation, log decay). No excitation is -inf.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femcount.hawkes.background import Background, Exposed
from femcount.hawkes.history import History
from femcount.hawkes.kernels import best_share, event_terms
from femcount.linalg.types import Array
from femcount.nonlinear.newton import Expansion

NAMES = ("background", "excitation", "decay")


@dataclass(frozen=True, eq=False)
class HawkesLikelihood:
    history: History
    background: Background

    @cached_property
    def exposed(self) -> Exposed:
        return Exposed(self.background, self.history)

    @cached_property
    def _workspace(self) -> Array:
        return np.zeros((4, len(self.history)))

    def flat(self) -> Array:
        """theta for a constant rate and no excitation, with a decay of one per mean gap."""
        count = len(self.history)
        level = np.log(count / self.exposed.total_exposure)
        pace = np.log(count / self.history.time_at_risk)
        return np.r_[level * self.background.constant, -np.inf, pace]

    def value(self, theta: Array) -> float:
        excitation, decay = np.exp(theta[-2:])
        if not 0 < decay < np.inf:
            return -np.inf
        sums, integrals = self.history.sums(decay, self._workspace[:1])
        events = np.log(self.exposed.rates(theta[:-2]) + excitation * sums[0]).sum()
        return float(events - self.exposed.expected(theta[:-2]).value - excitation * integrals[0])

    def expand_linear(self, theta: Array) -> Expansion:
        """The derivatives in (b, excitation, log decay), which exist at no excitation too."""
        size, (excitation, decay) = self.background.size, np.exp(theta[-2:])
        sums, (i0, i1, i2) = self.history.sums(max(decay, 1e-300), self._workspace)
        rates, expected = self.exposed.rates(theta[:-2]), self.exposed.expected(theta[:-2])
        value, gradient, information = event_terms(
            rates, *self.exposed.at_events, sums, excitation, size
        )
        gradient -= np.r_[expected.gradient, i0, -excitation * i1]
        information[:size, :size] += expected.information
        information[size:, size:] += [[0, -i1], [-i1, excitation * (i2 - i1)]]
        return Expansion(value - expected.value - excitation * i0, gradient, information)

    def expand(self, theta: Array) -> Expansion:
        """The derivatives in theta."""
        linear = self.expand_linear(theta)
        scale = np.ones(len(theta))
        scale[-2] = np.exp(theta[-2])
        gradient, information = scale * linear.gradient, np.outer(scale, scale) * linear.information
        information[-2, -2] -= gradient[-2]
        return Expansion(linear.value, gradient, information)

    def profile(self, coefficients: Array, log_decays: Array) -> tuple[Array, Array]:
        """For each decay, the best theta (G, n + 2) among multiples of this background, and what
        it gains (G,) over no excitation.

        At such an optimum N events are expected, so only the share of triggered ones is unknown.
        """
        count, expected = len(self.history), self.exposed.expected(coefficients).value
        scales = expected / self.exposed.rates(coefficients)
        shares, gains, totals = np.zeros((3, len(log_decays)))
        for k, decay in enumerate(np.exp(log_decays)):
            sums, integrals = self.history.sums(decay, self._workspace[:1])
            totals[k] = max(integrals[0], 1e-300)
            shares[k], gains[k] = best_share(sums[0], scales, totals[k])
        levels = np.log((1 - shares) * count / expected)
        with np.errstate(divide="ignore"):
            excitations = np.log(shares * count / totals)
        shifted = coefficients + np.outer(levels, self.background.constant)
        return np.column_stack([shifted, excitations, log_decays]), gains
