"""What a model has to know of its intensity, for `Result` to answer users' questions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from femcount.domains import volumes
from femcount.errors import InputError
from femcount.geometry.pieces import Pieces
from femcount.linalg.types import Array
from femcount.prediction.simulation import pieces_of

Seed = int | np.random.Generator | None

COLUMNS = ("estimate", "se", "lower", "upper")
_BATCH = 8_000_000  # values drawn at a time


class Intensity(ABC):
    """A positive function with its uncertainty, on (N, d) points of the plane inside the domain.

    An array of estimates is (4, N), with the rows `COLUMNS`.
    """

    @abstractmethod
    def at(self, points: Array) -> Array:
        """(N,): the estimate."""

    @abstractmethod
    def estimates(self, points: Array, level: float) -> Array:
        """(4, N): the estimate, its standard error and its interval."""

    @abstractmethod
    def integrals(self, regions: Array, level: float) -> Array:
        """(4, J): the same for the integrals over (J, 2) intervals or (J,) polygons."""

    @abstractmethod
    def draws(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        """(count, N): draws of the whole function."""

    def during(self, spans: Array | None) -> Self:
        """In space and time: for one of the (1 or N, 2) `spans` at each point or region."""
        return self

    def totals(self, regions: Array) -> Array:
        """(J,): the estimated integrals alone."""
        return self.integrals(regions, 0.95)[0]

    def density(self, points: Array) -> Array:
        """(N,): the density of events, which differs from `at` for a rate per person."""
        return self.at(points)

    def pieces(self, domain: Any, regions: Array) -> Pieces:
        """The regions in simplices, on each of which `density` is smooth."""
        return pieces_of(domain, regions)

    def means(self, regions: Array, volumes: Array, level: float) -> Array:
        """(4, J): the averages over regions whose lengths or areas are `volumes`."""
        return self.integrals(regions, level) / volumes

    def rough(self) -> Self:
        """The same for a picture or a residual, whose integrals need few digits."""
        return self

    def mean_values(self, regions: Array) -> Array:
        """(J,): the estimated averages alone."""
        return self.means(regions, volumes(regions), 0.95)[0]

    def over(self, regions: Array, aggregate: str, level: float) -> Array:
        """(4, J): `integrals` or `means`."""
        if not len(regions):
            return np.empty((4, 0))
        if aggregate == "mean":
            return self.means(regions, volumes(regions), level)
        return self.integrals(regions, level)

    def exceedance(self, points: Array, threshold: Array) -> Array:
        """(N,): the probability of lying above (N,) thresholds; by default among fixed draws."""
        batches = self.batches(points, 1000, np.random.default_rng(0))
        return np.sum([(batch > threshold).sum(axis=0) for batch in batches], axis=0) / 1000

    def batches(self, points: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
        """`draws`, a few at a time so that they fit in memory."""
        return (self.draws(points, size, generator) for size in batch_sizes(len(points), count))

    def band(
        self, points: Array, level: float, count: int, generator: np.random.Generator
    ) -> Array:
        """(4, N): estimates whose intervals hold at all the points at once.

        They are c relative standard errors wide on the log scale, where c is the `level` quantile
        of a draw's largest standardised departure from the estimate.
        """
        estimate, se, lower, upper = self.estimates(points, level)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scale = se / estimate
            largest = [
                np.fmax.reduce(np.abs(np.log(batch / estimate)) / scale, axis=1, initial=0)
                for batch in self.batches(points, count, generator)
            ]
            ratio = np.exp(scale * np.quantile(np.concatenate(largest), level, method="higher"))
            lower, upper = np.fmin(lower, estimate / ratio), np.fmax(upper, estimate * ratio)
        return np.array([estimate, se, lower, upper])


def batch_sizes(points: int, count: int) -> list[int]:
    """Into which `count` draws at so many points are split."""
    size = int(np.clip(_BATCH // max(points, 1), 1, 250))
    return [min(size, count - done) for done in range(0, count, size)]


def lognormal_estimates(log_estimate: Array, variance: Array, level: float) -> Array:
    """(4, N) estimates on the response scale, with intervals built on the log scale."""
    result = np.empty((4, len(log_estimate)))
    se = np.sqrt(variance)
    with np.errstate(over="ignore"):
        np.exp(log_estimate, out=result[0])
        np.multiply(result[0], se, out=result[1])
        se *= normal_quantile(level)
        np.exp(log_estimate - se, out=result[2])
        np.exp(log_estimate + se, out=result[3])
    return result


def sample_estimates(draws: Array, level: float) -> Array:
    """(4, N): the mean, standard deviation and central interval of (draws, N) values."""
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.vstack([draws.mean(axis=0), draws.std(axis=0, ddof=1), ends])


def as_table(estimates: Array, index: pd.Index | None = None) -> pd.DataFrame:
    """(4, N) estimates as the table that users get."""
    return pd.DataFrame(estimates.T, index=index, columns=list(COLUMNS), copy=False)


def normal_quantile(level: float) -> float:
    """The number of standard errors on each side of an interval."""
    return float(special.ndtri((1 + check_level(level)) / 2))


def check_level(level: Any) -> float:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level={level!r}: give a probability between 0 and 1, such as 0.95.")
    return float(level)


def check_count(name: str, count: Any, least: int = 1) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < least:
        raise InputError(f"{name}={count!r}: give a whole number, at least {least}.")
    return int(count)
