"""What the engine asks of a family: derivatives by row, and nothing of how the means arose."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, partial
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from femcount.errors import InputError
from femcount.families.censoring import Suppressed
from femcount.lazy import cached_property
from femcount.linalg.pattern import groups
from femcount.linalg.types import Array

MAX_TAU = 1e4

FAMILIES: dict[str, type["Family"]] = {}
"""Those that have a `name`, which is what users pass as `family=`."""


@dataclass(frozen=True, eq=False)
class Rows:
    """R counts with their exposures, each of one of M subjects.

    `ranges` (R, 2) has the lowest and the highest that each suppressed count can be, and NaN for
    the others. The `count` of such a row is a guess, good only for starting values and scales.
    """

    count: Array
    exposure: Array
    subject: Array
    ranges: Array | None = None

    @classmethod
    def joined(cls, first: "Rows", second: "Rows") -> "Rows":
        """More rows of the same subjects."""
        count, exposure, subject = (
            np.concatenate([getattr(first, name), getattr(second, name)])
            for name in ("count", "exposure", "subject")
        )
        ranges = np.full((len(count), 2), np.nan)
        ranges[first.censored] = first.censored_ranges
        ranges[len(first.count) + second.censored] = second.censored_ranges
        return cls(count, exposure, subject, ranges)

    @cached_property
    def censored(self) -> Array:
        """(C,): the positions of the suppressed counts."""
        return np.flatnonzero([] if self.ranges is None else ~np.isnan(self.ranges[:, 0]))

    @cached_property
    def censored_ranges(self) -> Array:
        """(C, 2)."""
        return np.empty((0, 2)) if self.ranges is None else self.ranges[self.censored]

    @property
    def shares_censored(self) -> bool:
        """Whether the subject of some suppressed count is at risk in another row too."""
        rows = np.bincount(self.subject, self.exposure > 0)
        return bool((rows[self.subject[self.censored]] > 1).any())

    def suppressed(self, mean: Array, tau: float) -> Suppressed:
        """What the suppressed counts may have been, if the rows expect (R,) `mean`."""
        return Suppressed(self.censored_ranges, mean[self.censored], tau)

    def filled(self, values: Array, of_censored: Array | float) -> Array:
        """(R,) `values`, with others for the censored rows. If there are none, it is no copy."""
        if not len(self.censored):
            return values
        values = values.astype(float)
        values[self.censored] = of_censored
        return values

    def completed(self, mean: Array, tau: float) -> Array:
        """(R,): the counts, with each suppressed one at its expectation within its range."""
        if not len(self.censored):
            return self.count
        return self.filled(self.count, self.suppressed(mean, tau).count)

    @cached_property
    def subject_count(self) -> Array:
        return np.bincount(self.subject, self.count)

    @cached_property
    def of_subjects(self) -> sparse.csr_array:
        """(M, R): ones at each subject's rows."""
        return groups(self.subject, len(self.subject_count))

    @cached_property
    def poisson_constant(self) -> float:
        """The sum of log(exposure^count / count!) over the known counts."""
        return _log_powers(self.filled(self.count, 0), self.exposure)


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

    @classmethod
    def require_ranges(cls, rows: Rows) -> None:
        """Refuse suppressed counts that the family can't fit. It is asked only if there are any."""
        raise InputError(
            f"family={cls.name!r} can't fit suppressed counts. Use 'poisson' or 'negbin'."
        )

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
        """(R,): for the observed information, or for its expectation.

        A suppressed count has its observed information in both: the expectation would need the
        rule by which every other count might have been suppressed.
        """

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

    @cached_property
    def subject_variance(self) -> Array:
        """(M,): that of each subject's total, or of a known total that would say as much."""
        mean, rows = self.subject_mean, self.rows
        variance = mean * (1 + self.tau * mean)
        if len(unsure := rows.subject[rows.censored]):
            information = (rows.of_subjects @ self.weights(False))[unsure]
            variance[unsure] = mean[unsure] ** 2 / np.maximum(information, 1e-300)
        return variance

    @cached_property
    def _suppressed(self) -> Suppressed:
        return self.rows.suppressed(self.mean, self.tau)

    @cached_property
    def _completed(self) -> Array:
        """As `Rows.completed`. A score that is linear in the count holds for these as it stands."""
        rows = self.rows
        return rows.filled(rows.count, self._suppressed.count) if len(rows.censored) else rows.count

    @cached_property
    def _likeliest(self) -> tuple[Array, float]:
        """The (R,) counts with the likeliest in each range, and what the ranges add to their l.

        That includes their part of `poisson_constant`, since they move with the means.
        """
        rows = self.rows
        if not len(rows.censored):
            return rows.count, 0.0
        count, odds = self._suppressed.likeliest, float(self._suppressed.log_odds.sum())
        return rows.filled(rows.count, count), odds + _log_powers(
            count, rows.exposure[rows.censored]
        )

    def _with_ranges(self, weights: Array) -> Array:
        """The (R,) `weights` of known counts, with their own for the suppressed ones."""
        rows = self.rows
        return rows.filled(weights, self._suppressed.information) if len(rows.censored) else weights


@dataclass(frozen=True, eq=False)
class Dispersed(Family):
    """A family in which a subject's total has the variance mean + tau mean^2."""

    @abstractmethod
    def tau_score(self, tau: float, leverages: Array) -> float:
        """The derivative in tau of l + sum(leverages log(subject_variance)) / 2, at `tau`.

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

    def moment_tau(self) -> float:
        """A start: the tau at which the subjects' totals vary as much as they are seen to."""
        count = self.rows.of_subjects @ self._completed
        mean = self.subject_mean
        return float(np.clip(((count - mean) ** 2 - mean).sum() / (mean**2).sum(), 0, 10))

    def best_tau(self, leverages: Array) -> float:
        """The root of `tau_score`, or 0. The search walks from `tau` until the sign changes."""
        from scipy.optimize import brentq

        slope = cache(partial(self.tau_score, leverages=leverages))  # brentq asks again
        small = 0.05 / self.subject_mean.mean()  # a tau that adds 5% to a typical variance
        # Late in a fit the root is near, and a long Newton step passes it.
        step = 3 * slope(self.tau) / max(self.tau_information, 1e-300)
        low = high = self.tau
        if abs(step) < self.tau / 2 and slope(self.tau) * slope(self.tau + step) < 0:
            low, high = sorted([self.tau, self.tau + step])
        elif slope(self.tau) > 0:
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


def _log_powers(count: Array, exposure: Array) -> float:
    return float((special.xlogy(count, exposure) - special.gammaln(count + 1)).sum())
