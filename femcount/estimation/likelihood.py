"""One log-likelihood for all eight models: events or counts, frailty or none, 1-D or 2-D.

Row r expects mu_r = E_r exp(x_r'beta) I_j(r) events, where I_j is an integral of exp(eta). With
N_r the row's count, and N_i and mu_i the totals of subject i,

    log L = sum_r N_r x_r'beta + sum_{rows of counts} N_r log I_j(r) + sum_{events} eta(s)
            + sum_i frailty(N_i, mu_i, tau) + constant.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from femcount.estimation import frailty
from femcount.estimation.integrals import Integrals, Moments
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The fixed data.

    integral, count, exposure, subject (R,) and covariates (R, p): the rows.
    located (J,): whether the events in an integral have known locations.
    event_sum (n + q,): the basis functions and fields, summed over those events.
    event_offset: the offsets, summed over them.
    """

    integrals: Integrals
    integral: Array
    count: Array
    exposure: Array
    subject: Array
    covariates: Array
    located: Array
    event_sum: Array
    event_offset: float = 0.0

    is_logistic: ClassVar[bool] = False  # if so, the observed information is the expected one

    @property
    def size(self) -> int:
        """n + q + p."""
        return len(self.event_sum) + int(self.covariates.shape[1])

    @cached_property
    def subject_count(self) -> Array:
        return np.bincount(self.subject, self.count)

    @cached_property
    def binned_count(self) -> Array:
        """(J,): the events in each integral whose locations are unknown."""
        return np.where(self.located, 0, self.by_integral(self.count))

    @cached_property
    def linear(self) -> Array:
        """The part of log L that is linear in theta."""
        return np.concatenate([self.event_sum, self.count @ self.covariates])

    @cached_property
    def constant(self) -> float:
        factorials = special.gammaln(self.count[~self.located[self.integral]] + 1).sum()
        exposures = special.xlogy(self.count, self.exposure).sum()
        return float(self.event_offset + exposures - factorials)

    @cached_property
    def _rows_of_integrals(self) -> sparse.csr_array:
        return _groups(self.integral, len(self.integrals))

    @cached_property
    def _rows_of_subjects(self) -> sparse.csr_array:
        return _groups(self.subject, len(self.subject_count))

    def by_integral(self, values: Array) -> Array:
        """Sum (R,) or (R, m) values over the rows of each integral."""
        if not values.size:
            return np.zeros((len(self.integrals), 0))
        return self._rows_of_integrals @ values

    def by_subject(self, values: Array) -> Array:
        """Sum (R,) or (R, m) values over the rows of each subject."""
        return self._rows_of_subjects @ values

    def subject_table(self, values: Array) -> sparse.csr_array:
        """(M, J): the (R,) values, placed by subject and integral."""
        rows = self._rows_of_subjects
        entries = values[rows.indices], self.integral[rows.indices], rows.indptr.copy()
        return sparse.csr_array(entries, shape=(rows.shape[0], len(self.integrals)))

    def at(self, theta: Array, tau: float = 0.0) -> "Point":
        inner = len(self.event_sum)
        moments = self.integrals.moments(theta[:inner])
        totals = np.maximum(self.integrals.membership @ moments.total, 1e-290)
        log_integrals = np.log(totals) + moments.shift
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overshoot
            if self.covariates.shape[1]:
                mean = np.exp(log_integrals[self.integral] + self.covariates @ theta[inner:])
            else:
                mean = np.exp(log_integrals)[self.integral]
            mean *= self.exposure
        return Point(self, theta, tau, moments, totals, log_integrals, mean)


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at one (theta, tau). `totals` (J,) is on the scale of `moments`."""

    likelihood: Likelihood
    theta: Array
    tau: float
    moments: Moments
    totals: Array
    log_integrals: Array
    mean: Array

    @cached_property
    def subject_mean(self) -> Array:
        return self.likelihood.by_subject(self.mean)

    @cached_property
    def integral_mean(self) -> Array:
        """(J,): the events expected in each integral."""
        return self.likelihood.by_integral(self.mean)

    @cached_property
    def frailties(self) -> Array:
        """(M,): each subject's expected frailty, given its events."""
        return (1 + self.tau * self.likelihood.subject_count) / (1 + self.tau * self.subject_mean)

    @cached_property
    def conditional_mean(self) -> Array:
        """(R,): the rows' means times their subjects' frailties."""
        return self.mean * self.frailties[self.likelihood.subject] if self.tau else self.mean

    @cached_property
    def kernel(self) -> float:
        """The terms of log L that depend on theta."""
        data = self.likelihood
        with np.errstate(over="ignore", invalid="ignore"):
            lost = self.mean
            if self.tau:
                lost = frailty.decay(data.subject_count, self.subject_mean, self.tau)
            return float(
                data.linear @ self.theta + data.binned_count @ self.log_integrals - lost.sum()
            )

    @property
    def loglik(self) -> float:
        data = self.likelihood
        rising = frailty.rising(data.subject_count, self.tau).sum() if self.tau else 0.0
        return self.kernel + data.constant + float(rising)

    @cached_property
    def gradient(self) -> Array:
        data = self.likelihood
        return data.linear - self.pull(self.conditional_mean, data.binned_count)

    @cached_property
    def slopes(self) -> tuple[sparse.csr_array, Array]:
        """The gradients of log I_j: in alpha (J, n), in gamma (J, q)."""
        return self.likelihood.integrals.slopes(self.moments, self.totals)

    def pull(self, weights: Array, less: Array | float = 0.0) -> Array:
        """The gradient of sum_r weights_r log mu_r - sum_j less_j log I_j."""
        data = self.likelihood
        totals = self.integral_mean if weights is self.mean else data.by_integral(weights)
        scale = self.piece_scale(totals - less)
        inner = data.integrals.gradient(self.moments, scale)
        return np.concatenate([inner, weights @ data.covariates])

    def piece_scale(self, counts: Array) -> Array:
        """(P,): the factors that turn the pieces' moments into their share of (J,) `counts`."""
        return self.likelihood.integrals.owners @ (counts / self.totals)


def _groups(labels: Array, count: int) -> sparse.csr_array:
    rows = len(labels)
    return sparse.csc_array((np.ones(rows), labels, np.arange(rows + 1)), (count, rows)).tocsr()
