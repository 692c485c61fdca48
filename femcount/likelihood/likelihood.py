"""One log-likelihood for every model: events or counts, in any family, on any domain.

Row r expects mu_r = E_r exp(x_r'beta + w_r'u) I_j(r) events, where I_j is an integral of exp(eta).
The family gives the probability of the rows' counts. Where the events have known locations, each
adds the log of its density, eta(s) - log I_j.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from femcount.families.family import Family, Rows
from femcount.lazy import cached_property
from femcount.likelihood.integrals import Integrals, Moments
from femcount.linalg.pattern import groups
from femcount.linalg.types import Array

_MANY = 5000  # rows, from which a sparse product repays its fixed cost


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The fixed data.

    integral (R,), covariates (R, p) and design (R, n): each row's j, x and w. `design` is None if
        no penalised term belongs to the rows.
    located (J,): whether the events in an integral have known locations.
    event_sum (n + q,): the gradient of eta, summed over those events.
    event_offset: the offsets, summed over them.
    location_weight: how much those locations count. `event_sum` includes it.
    """

    family: type[Family]
    rows: Rows
    integrals: Integrals
    integral: Array
    covariates: Array
    design: sparse.csr_array | None
    located: Array
    event_sum: Array
    event_offset: float = 0.0
    location_weight: float = 1.0

    @property
    def size(self) -> int:
        """n + q + p."""
        return len(self.event_sum) + int(self.covariates.shape[1])

    @cached_property
    def located_count(self) -> Array:
        """(J,): the events in each integral whose locations are known."""
        return np.where(self.located, self.location_weight * self.by_integral(self.rows.count), 0)

    @cached_property
    def event_constant(self) -> float:
        """What the locations add to log L whatever theta is. Events come in no order."""
        orders = special.gammaln(self.rows.count[self.located[self.integral]] + 1).sum()
        return float(self.event_offset + orders)

    @cached_property
    def of_integrals(self) -> sparse.csr_array:
        """(J, R): ones at each integral's rows."""
        return groups(self.integral, len(self.integrals))

    def by_integral(self, values: Array) -> Array:
        """Sum (R,) or (R, m) values over the rows of each integral."""
        if values.ndim == 1 and len(values) < _MANY:
            return np.bincount(self.integral, values, len(self.integrals))
        if not values.size:
            return np.zeros((len(self.integrals), 0))
        return self.of_integrals @ values

    def subject_table(self, values: Array) -> sparse.csr_array:
        """(M, J): the (R,) values, placed by subject and integral."""
        rows = self.rows.of_subjects
        entries = values[rows.indices], self.integral[rows.indices], rows.indptr.copy()
        return sparse.csr_array(entries, shape=(rows.shape[0], len(self.integrals)))

    def at(self, theta: Array, tau: float = 0.0) -> "Point":
        inner = len(self.event_sum)
        moments = self.integrals.moments(theta[:inner])
        totals = np.maximum(self.integrals.membership @ moments.total, 1e-290)
        log_integrals = np.log(totals) + moments.shift
        log_rate = log_integrals.take(self.integral)
        if self.covariates.shape[1]:
            log_rate += self.covariates @ theta[inner:]
        if self.design is not None:
            log_rate += self.design @ theta[: self.integrals.size]
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overshoot
            mean = np.exp(log_rate)
            mean *= self.rows.exposure
        family = self.family(self.rows, log_rate, mean, tau)
        return Point(self, theta, family, moments, totals, log_integrals)


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at one (theta, tau). `totals` (J,) is on the scale of `moments`."""

    likelihood: Likelihood
    theta: Array
    family: Family
    moments: Moments
    totals: Array
    log_integrals: Array

    @property
    def tau(self) -> float:
        return self.family.tau

    @property
    def mean(self) -> Array:
        """(R,): the expected counts."""
        return self.family.mean

    def with_tau(self, tau: float) -> "Point":
        return self if tau == self.tau else replace(self, family=replace(self.family, tau=tau))

    @cached_property
    def integral_mean(self) -> Array:
        """(J,): the events expected in each integral."""
        return self.likelihood.by_integral(self.mean)

    @cached_property
    def kernel(self) -> float:
        """The terms of log L that depend on theta."""
        data = self.likelihood
        places = data.event_sum @ self.theta[: len(data.event_sum)]
        with np.errstate(over="ignore", invalid="ignore"):
            return self.family.kernel + float(places - data.located_count @ self.log_integrals)

    @property
    def loglik(self) -> float:
        return self.kernel + self.family.constant + self.likelihood.event_constant

    @cached_property
    def gradient(self) -> Array:
        data = self.likelihood
        gradient = self.chained(self.family.score, data.located_count)
        gradient[: len(data.event_sum)] += data.event_sum
        return gradient

    @cached_property
    def slopes(self) -> tuple[sparse.csr_array, Array]:
        """The gradients of log I_j: in u (J, n), in gamma (J, q)."""
        return self.likelihood.integrals.slopes(self.moments, self.totals)

    def chained(self, weights: Array, less: Array | float = 0.0) -> Array:
        """The gradient in theta of sum_r weights_r log mu_r - sum_j less_j log I_j."""
        data = self.likelihood
        scale = self.piece_scale(data.by_integral(weights) - less)
        inner = data.integrals.gradient(self.moments, scale)
        if data.design is not None:
            inner[: data.integrals.size] += weights @ data.design
        return np.concatenate([inner, weights @ data.covariates])

    def piece_scale(self, counts: Array) -> Array:
        """(P,): the factors that turn the pieces' moments into their share of (J,) `counts`."""
        return self.likelihood.integrals.owners @ (counts / self.totals)
