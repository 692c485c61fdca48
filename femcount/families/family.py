"""What the engine asks of a family: derivatives by row, and nothing of how the means arose."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from femcount.linalg.pattern import groups
from femcount.linalg.types import Array

MAX_TAU = 1e4

FAMILIES: dict[str, type["Family"]] = {}
"""Those that have a `name`, which is what users pass as `family=`."""


@dataclass(frozen=True, eq=False)
class Rows:
    """R counts with their exposures, each of one of M subjects."""

    count: Array
    exposure: Array
    subject: Array

    @classmethod
    def joined(cls, first: "Rows", second: "Rows") -> "Rows":
        """More rows of the same subjects."""
        pairs = ((getattr(first, f.name), getattr(second, f.name)) for f in fields(cls))
        return cls(*map(np.concatenate, pairs))

    @cached_property
    def subject_count(self) -> Array:
        return np.bincount(self.subject, self.count)

    @cached_property
    def of_subjects(self) -> sparse.csr_array:
        """(M, R): ones at each subject's rows."""
        return groups(self.subject, len(self.subject_count))

    @cached_property
    def poisson_constant(self) -> float:
        """The sum of log(exposure^count / count!)."""
        terms = special.xlogy(self.count, self.exposure) - special.gammaln(self.count + 1)
        return float(terms.sum())


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """The log-likelihood l of the `rows`, where `mean` (R,) is exposure times exp(`log_rate`).

    Minus its Hessian in `log_rate` is diag(`weights`), less c_i mean_r mean_s for every two rows
    of subject i, where c is the `coupling`. `tau` is 0 unless the family is `Dispersed`.
    """

    rows: Rows
    log_rate: Array
    mean: Array
    tau: float

    name: ClassVar[str] = ""
    title: ClassVar[str] = ""  # for summaries

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @property
    @abstractmethod
    def kernel(self) -> float:
        """The part of l that depends on the means."""

    @property
    @abstractmethod
    def constant(self) -> float:
        """The rest of l."""

    @property
    @abstractmethod
    def score(self) -> Array:
        """(R,): the derivatives of l in `log_rate`."""

    @abstractmethod
    def weights(self, observed: bool) -> Array:
        """(R,): for the observed information, or for its expectation."""

    def coupling(self, observed: bool) -> Array | None:
        """(M,), or None if the rows are independent."""
        return None

    @cached_property
    def subject_mean(self) -> Array:
        return self.rows.of_subjects @ self.mean

    @property
    def loglik(self) -> float:
        return self.kernel + self.constant

    @property
    def frailties(self) -> Array:
        """(M,): by how much the data raise what is expected of each subject's further rows."""
        return np.ones(len(self.rows.subject_count))

    @property
    def conditional_mean(self) -> Array:
        """(R,): the expected counts, given whatever the data say of each subject."""
        return self.mean


@dataclass(frozen=True, eq=False)
class Dispersed(Family):
    """A family in which a subject's total has the variance mean + tau mean^2."""

    @abstractmethod
    def tau_score(self, tau: float, leverages: Array) -> float:
        """The derivative in tau of l + sum(leverages log(1 + tau subject_mean)) / 2, at `tau`.

        The second term is the Laplace correction for the share of each subject's total that the
        terms have fitted.
        """

    @property
    @abstractmethod
    def score_slopes(self) -> Array:
        """(R,): the derivatives of `score` in tau."""

    @property
    @abstractmethod
    def tau_information(self) -> float:
        """Twice the average information on tau, if the means were known."""

    @property
    def subject_variance(self) -> Array:
        return self.subject_mean * (1 + self.tau * self.subject_mean)

    def moment_tau(self) -> float:
        """A start: the tau at which the subjects' totals vary as much as they are seen to."""
        count, mean = self.rows.subject_count, self.subject_mean
        return float(np.clip(((count - mean) ** 2 - mean).sum() / (mean**2).sum(), 0, 10))

    def best_tau(self, leverages: Array) -> float:
        """The root of `tau_score`, or 0. The search walks from `tau` until the sign changes."""
        from scipy.optimize import brentq

        def slope(tau: float) -> float:
            return self.tau_score(tau, leverages)

        small = 0.05 / self.subject_mean.mean()  # a tau that adds 5% to a typical variance
        low = high = self.tau
        if slope(self.tau) > 0:
            while slope(high := min(2 * low + small, MAX_TAU)) > 0:
                if high == MAX_TAU:
                    return MAX_TAU
                low = high
        else:
            while slope(low := max(high / 2 - small, 0.0)) <= 0:
                if low == 0:
                    return 0.0
                high = low
        return float(brentq(slope, low, high, xtol=1e-9 * small, rtol=1e-9))
