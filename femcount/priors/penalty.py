"""The prior that a penalty sum_k delta_k u' P_k u stands for, with rho = log delta."""

from dataclasses import dataclass

import numpy as np

from femcount.lazy import cached_property
from femcount.linalg.pattern import Cholesky, Pattern
from femcount.linalg.types import Array
from femcount.priors.prior import Cost, Precision, Prior

_LOOSEST = 1e-2  # the least precision of a value given its neighbours: an s.d. of 10
_ROUNDING = 1e-5  # the most that the penalty's rounding error may be of the data's information


@dataclass(frozen=True, eq=False)
class Penalty(Prior):
    """Q = 2 sum_k delta_k P_k."""

    @cached_property
    def exponents(self) -> Array:
        return np.eye(len(self.components))

    @cached_property
    def log_scales(self) -> Array:
        return np.full(len(self.components), np.log(2))

    def at(self, rho: Array) -> Precision:
        return PenaltyPrecision(self, rho)

    def balanced(self, wave: Array, events: float) -> Array:
        """The rho at which the penalty holds back a `wave` of height 1 as much as `events` fix it.

        If it is the shortest of m waves that fit in the domain, that leaves about m degrees of
        freedom, were the events spread evenly.
        """
        energies = self.at(np.zeros(len(self.bounds))).cost(wave).energy_slopes
        weights = events / 2 / len(energies) / np.maximum(energies, 1e-300)
        return np.clip(np.log(weights), *self.bounds.T)


def resolvable(pattern: Pattern, components: Array, values: Array, information: float) -> Array:
    """(K, 2): the range of log delta that the mesh and the arithmetic can resolve.

    `values` are the unknowns that are values of the function, not slopes. `information` is about
    how precisely the data fix its overall level.
    """
    diagonal = components[:, pattern.diagonal[values]]
    typical = np.maximum(np.median(diagonal, axis=1), 1e-3 * diagonal.mean(axis=1))
    low = _LOOSEST / (2 * typical)
    high = _ROUNDING * information / (2 * np.finfo(float).eps * diagonal.sum(axis=1))
    return np.log(np.column_stack([low, np.maximum(low, high)]))


@dataclass(frozen=True, eq=False)
class PenaltyPrecision(Precision):
    @property
    def logdet(self) -> float:
        (factor, strength), prior = self.pinned, self.prior
        overlap = np.linalg.slogdet(prior.orthonormal_nulls[-1][prior.pins])[1]
        return factor.logdet - float(np.log(strength).sum() + 2 * overlap)

    @cached_property
    def logdet_slopes(self) -> Array:
        prior = self.prior
        if len(self.rho) == 1:
            return np.array([float(prior.rank)])
        # The traces sum to the rank, and the first one has the most rounding error.
        later = self.weights[1:] * (prior.components[1:] @ self.pinned[0].selected_inverse())
        return np.r_[prior.rank - later.sum(), later]

    def coupling(self, cost: Cost) -> Array:
        if len(self.rho) == 1:
            return cost.energy_slopes[:, None]
        whitened = self.pinned[0].forward(cost.gradient_slopes.T)
        return whitened.T @ whitened

    @cached_property
    def pinned(self) -> tuple[Cholesky, Array]:
        """Q with its pins' diagonal entries doubled, and what that added to them.

        The inverse of that is a generalised inverse of Q. With a ridge instead, it would not be.
        """
        pattern, values = self.prior.pattern, self.values
        strength = values[pattern.diagonal[self.prior.pins]]
        values[pattern.diagonal[self.prior.pins]] += strength
        return pattern.cholesky(values), strength
