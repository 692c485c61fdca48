"""A fitted sum of terms as an intensity, with its integrals and their variances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from femcount.data.fields import Field
from femcount.domains import SpaceTime, volumes
from femcount.errors import DataWarning, warn
from femcount.geometry.pieces import Pieces
from femcount.linalg.pattern import scaled_rows
from femcount.linalg.types import Array
from femcount.model.coverage import Coverage
from femcount.model.product_coverage import FOR_QUERIES, ProductCoverage
from femcount.prediction.ceiling import HIGHEST, MODERATE, Cap, Ceiling
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import (
    Intensity,
    batch_sizes,
    lognormal_estimates,
    normal_quantile,
)
from femcount.prediction.posterior import Linear
from femcount.prediction.profiles import Profile
from femcount.prediction.simulation import pieces_of
from femcount.terms.fields import resolve
from femcount.terms.sites import Sites
from femcount.terms.surface import point_variance

_ACCURACY = 1e-5  # of an integral, relative
_REFINEMENTS = 3
_MANY_SIMPLICES = 80_000
_CHUNK = 200_000  # points whose design is held at a time


@dataclass(frozen=True, eq=False)
class LogLinear(Intensity):
    """exp(eta) for the subjects of a `profile`.

    population: where the people are. It weights means, and integrals if `weights_integrals`.
    offset_is_population, fill: as in `Coverage`.
    ceiling: gives the data's ceiling on the rate, if they set one.
    when (1 or N, 2): in space and time, the spans of regions, whose middles are the instants of
        points. By default the whole period.
    is_rough: as in `integrate`.
    """

    fitted: Fitted
    profile: Profile
    population: Field | None = None
    weights_integrals: bool = True
    offset_is_population: bool = False
    fill: bool = False
    ceiling: Callable[[], Ceiling] | None = None
    when: Array | None = None
    is_rough: bool = False

    def rough(self) -> Self:
        return replace(self, is_rough=True)

    def during(self, spans: Array | None) -> Self:
        return self if spans is None else replace(self, when=spans)

    def at(self, points: Array) -> Array:
        return np.exp(self._log(points)[0])

    def density(self, points: Array) -> Array:
        people = 1.0 if self.population is None else self.population(points)
        return self.at(points) * people

    def pieces(self, domain: Any, regions: Array) -> Pieces:
        predictor = self.fitted.predictor
        pieces = pieces_of(domain, regions, predictor.space.tiles)
        for term in predictor.varying_terms:
            if not (term.uses_times and isinstance(self.fitted.model.domain, SpaceTime)):
                pieces = term.resolve(pieces)
        fields = [*predictor.fields.fields.values(), *filter(None, [self.population])]
        return resolve(pieces, fields, 1)

    def estimates(self, points: Array, level: float) -> Array:
        return self._estimates(points, *self.log_moments(points), level)

    def exceedance(self, points: Array, threshold: Array) -> Array:
        eta, variance = self.log_moments(points)
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted, se = np.log(threshold), np.sqrt(variance)
            z = (wanted - eta) / se
        if len(vague := self._vague(variance)):
            z[vague] = self._cap(points, vague).score(eta[vague], se[vague], wanted[vague])
        return special.ndtr(-z)

    def draws(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        return np.vstack(list(self.batches(points, count, generator)))

    def batches(self, points: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
        eta, variance = self.log_moments(points)
        vague = self._vague(variance)
        cap, se = self._cap(points, vague) if len(vague) else None, np.sqrt(variance[vague])
        for errors in self._errors(points, count, generator):
            logs = eta + errors
            if cap is not None:
                logs[:, vague] = cap.limit(eta[vague], se, errors[:, vague] / se)
            with np.errstate(over="ignore"):
                yield np.exp(logs, out=logs)

    def band(
        self, points: Array, level: float, count: int, generator: np.random.Generator
    ) -> Array:
        """Pointwise intervals of the level at which `level` of the draws lie wholly within them."""
        eta, variance = self.log_moments(points)
        with np.errstate(divide="ignore", invalid="ignore"):
            largest = [
                np.fmax.reduce(np.abs(errors) / np.sqrt(variance), axis=1, initial=0)
                for errors in self._errors(points, count, generator)
            ]
        z = max(
            np.quantile(np.concatenate(largest), level, method="higher"), normal_quantile(level)
        )
        return self._estimates(points, eta, variance, 1 - 2 * float(special.ndtr(-z)))

    def upper_limits(
        self, regions: Array, log: Array, variance: Array, mean: bool, z: float
    ) -> Array:
        """(J,): those of the `log` integrals or means, at the normal score z."""
        upper, vague = log + z * np.sqrt(variance), self._vague(variance)
        if len(vague) and self.ceiling is not None:
            most, people = self.ceiling().over(regions[vague], z)
            shift, error = self._departure(vague)
            with np.errstate(divide="ignore"):
                weighted = people if self.weights_integrals and not self.fill else 1
                most += (
                    shift + z * error + (0 if mean else np.log(volumes(regions[vague]) * weighted))
                )
            lowered = np.maximum(most, log[vague] + z * MODERATE)
            upper[vague] = np.where(most < HIGHEST / 2, lowered, upper[vague])
        return upper

    def totals(self, regions: Array) -> Array:
        return np.nan_to_num(np.exp(self.linear_over(regions, mean=False).value))

    def mean_values(self, regions: Array) -> Array:
        return np.exp(self.linear_over(regions, mean=True, warn_of_gaps=True).value)

    def integrals(self, regions: Array, level: float) -> Array:
        return self._integral_estimates(regions, level, mean=False)

    def means(self, regions: Array, volumes: Array, level: float) -> Array:
        return self._integral_estimates(regions, level, mean=True)

    def log_moments(self, points: Array) -> tuple[Array, Array]:
        """The mean and the variance (N,) of the log intensity."""
        fitted, profile = self.fitted, self.profile
        if len(fitted.predictor.varying_terms) > 1 or profile.design is not None:
            (eta, variance), spans = np.empty((2, len(points))), self._spans(len(points))
            for chunk in (slice(at, at + _CHUNK) for at in range(0, len(points), _CHUNK)):
                when = None if spans is None else spans[chunk]
                linear = replace(self, profile=profile.take(chunk), when=when).linear_at(
                    points[chunk]
                )
                eta[chunk], variance[chunk] = linear.value, fitted.posterior.variances(linear)
            return eta, variance
        # The surface alone has a variance that is a polynomial on each tile, and needs no design.
        (eta, sites, fields), space = self._log(points), fitted.predictor.space
        design = self._dense(fields) if fields.shape[1] or profile.rows.any() else fields
        known = fitted.surface_blocks, fitted.posterior.covariance, points, sites.tiles(space)
        variance = point_variance(space, *known, design)
        return eta, np.maximum(variance, 0, out=variance)

    def linear_at(self, points: Array) -> Linear:
        """The log intensity."""
        (eta, sites, fields), predictor = self._log(points), self.fitted.predictor
        return self._linear(eta, predictor.design(sites, predictor.varying_terms), fields)

    def linear_over(self, regions: Array, mean: bool, warn_of_gaps: bool = False) -> Linear:
        """The logs of the integrals, or of the means."""
        fitted, count = self.fitted, len(regions)
        coverage = self._coverage(regions, mean)
        if not len(coverage.pieces.tile):
            none = sparse.csr_array((count, fitted.predictor.penalised))
            log = np.full(count, np.nan if mean else -np.inf)
            return self._linear(log, none, np.zeros((count, len(fitted.gamma))))
        log, slopes, fields, coverage = integrate(coverage, fitted, self.is_rough)
        if mean:
            with np.errstate(divide="ignore", invalid="ignore"):
                log -= np.log(coverage.volumes)
        if warn_of_gaps:
            _warn_of_gaps(coverage)
        return self._linear(log + self.profile.effects(fitted), slopes, fields)

    def _estimates(self, points: Array, eta: Array, variance: Array, level: float) -> Array:
        estimates = lognormal_estimates(eta, variance, level)
        if len(vague := self._vague(variance)):
            known = eta[vague], np.sqrt(variance[vague]), normal_quantile(level)
            with np.errstate(over="ignore"):
                estimates[3, vague] = np.exp(self._cap(points, vague).limit(*known))
        return estimates

    def _errors(self, points: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
        """(., N): normal draws of the log intensity less its estimate, a batch at a time."""
        linear = self.linear_at(points)
        for size in batch_sizes(len(points), count):
            errors = linear.times(self.fitted.posterior.deviations(size, generator))
            yield (errors + self.profile.noise_draws(size, generator)).T

    def _vague(self, variance: Array) -> Array:
        """The places whose error is so large that a ceiling may hold them down."""
        return np.flatnonzero(variance > (np.inf if self.ceiling is None else MODERATE**2))

    def _cap(self, points: Array, vague: Array) -> Cap:
        assert self.ceiling is not None
        cap, (shift, error) = self.ceiling().at_points(points[vague]), self._departure(vague)
        return Cap(cap.log_scale + shift, cap.events, error)

    def _departure(self, places: Array) -> tuple[Array, Array]:
        """How far the subjects at these places lie above the average one, and the error of that."""
        assert self.ceiling is not None
        fitted, average, own = self.fitted, self.ceiling().average, self.profile.take(places)
        none = sparse.csr_array((len(own), fitted.predictor.penalised))
        rows = np.pad(own.rows - average.rows, ((0, 0), (len(fitted.gamma), 0)))
        linear = Linear(
            own.effects(fitted) - average.effects(fitted),
            none if own.design is None else own.design,
            rows,
            None if average.design is None else -average.design.toarray()[0],
            own.noise,
        )
        return linear.value, np.sqrt(fitted.posterior.variances(linear))

    def _coverage(self, regions: Array, mean: bool) -> Coverage:
        predictor, domain, inputs = (
            self.fitted.predictor,
            self.fitted.model.domain,
            self.profile.inputs,
        )
        people = self.population if mean or self.weights_integrals else None
        options: dict[str, Any] = {
            "at_points": mean and not volumes(regions).any(),
            "offset_is_population": mean and self.offset_is_population,
            "fill": mean or self.fill,
        }
        if (spans := self._spans(len(regions))) is None:
            return Coverage.of(predictor, domain, regions, people, inputs=inputs, **options)
        where = regions, np.arange(len(regions)), spans, people
        return ProductCoverage.over(predictor, domain, *where, inputs, FOR_QUERIES, **options)

    def _spans(self, count: int) -> Array | None:
        """(count, 2), in space and time."""
        if not isinstance(domain := self.fitted.model.domain, SpaceTime):
            return None
        return np.broadcast_to(domain.span.regions if self.when is None else self.when, (count, 2))

    def _log(self, points: Array) -> tuple[Array, Sites, Array]:
        """The log intensity (N,), the sites, and the fields' design (N, q)."""
        fitted, spans = self.fitted, self._spans(len(points))
        times = None if spans is None else spans.mean(axis=1)
        fields, offset, inputs = fitted.predictor.fields(points, times)
        sites = Sites(points, self.profile.inputs, inputs, times=times)
        eta = fitted.predictor.values(fitted.theta, sites)
        eta += self.profile.effects(fitted)
        if fitted.predictor.fields.fields:
            eta += fields @ fitted.gamma + offset
        return eta, sites, fields

    def _linear(self, value: Array, local: sparse.csr_array, fields: Array) -> Linear:
        design, shared = self.profile.design, None
        if design is not None and len(self.profile) == 1:
            shared = design.toarray()[0]
        elif design is not None:
            local = local + design
        return Linear(value, local, self._dense(fields), shared, self.profile.noise)

    def _dense(self, fields: Array) -> Array:
        rows = self.profile.rows
        return np.hstack([fields, np.broadcast_to(rows, (len(fields), rows.shape[1]))])

    def _integral_estimates(self, regions: Array, level: float, mean: bool) -> Array:
        """By the delta method, around the integral of the estimate.

        An average over draws of exp(eta) would be too high by about exp(var / 2), and miss the
        number of events that the fit reproduces.
        """
        linear = self.linear_over(regions, mean, warn_of_gaps=True)
        variance = self.fitted.posterior.variances(linear)
        estimates = lognormal_estimates(linear.value, variance, level)
        upper = self.upper_limits(regions, linear.value, variance, mean, normal_quantile(level))
        with np.errstate(over="ignore"):
            estimates[3] = np.exp(upper)
        return estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(LogLinear):
    """The sum of the intensities of several `groups` of subjects, whose shapes differ.

    `profile` is that of all together. It stands for each group's in the rows' terms, whose share
    in the uncertainty hardly changes from place to place.
    """

    groups: tuple[Profile, ...]

    def at(self, points: Array) -> Array:
        return np.sum([member.at(points) for member in self._members], axis=0)

    def linear_at(self, points: Array) -> Linear:
        return self._summed([member.linear_at(points) for member in self._members])

    def linear_over(self, regions: Array, mean: bool, warn_of_gaps: bool = False) -> Linear:
        members = enumerate(self._members)
        return self._summed(
            [m.linear_over(regions, mean, warn_of_gaps and not k) for k, m in members]
        )

    @property
    def _members(self) -> list[LogLinear]:
        weighting = self.population, self.weights_integrals, self.offset_is_population, self.fill
        return [LogLinear(self.fitted, group, *weighting, when=self.when) for group in self.groups]

    def _summed(self, parts: list[Linear]) -> Linear:
        logs = np.array([part.value for part in parts])
        with np.errstate(invalid="ignore"):
            total = np.logaddexp.reduce(logs)
            pairs = list(zip(parts, np.nan_to_num(np.exp(logs - total)), strict=True))
        first, *rest = (scaled_rows(part.local, share) for part, share in pairs)
        dense = np.sum([part.dense * share[:, None] for part, share in pairs], axis=0)
        design = self.profile.design
        return Linear(
            total, sum(rest, first), dense, None if design is None else design.toarray()[0]
        )


def integrate(
    coverage: Coverage, fitted: Fitted, is_rough: bool = False
) -> tuple[Array, sparse.csr_array, Array, Coverage]:
    """The logs (J,) of a coverage's integrals, their slopes in u and gamma, and the rule used.

    It is subdivided where a rule of higher degree disagrees, as it does around sharp peaks. On a
    large, detailed map that takes seconds, so there an answer that `is_rough` goes without.
    """
    inner = fitted.theta[: fitted.predictor.inner]
    moments = coverage.integrals.moments(inner)
    is_dear = is_rough and len(coverage.pieces.corners) > _MANY_SIMPLICES
    for _ in range(0 if coverage.is_fine or is_dear else _REFINEMENTS):
        members, (own, gaps) = coverage.membership, coverage.errors(inner, moments, moments.total)
        totals = members @ own
        inexact = np.abs(members @ gaps) > _ACCURACY * totals
        # A part is blamed if it has more than its share of the allowance of an inexact region.
        shares = np.diff(members.indptr) / np.maximum(_ACCURACY * totals, 1e-290)
        marked = np.abs(gaps) * (members.T @ np.where(inexact, shares, 0)) > 1
        if not marked.any():
            break
        coverage = coverage.refined(marked)
        moments = coverage.integrals.moments(inner)
    totals = coverage.integrals.membership @ moments.total
    with np.errstate(divide="ignore", invalid="ignore"):
        log = np.log(totals * coverage.scale) + moments.shift
    log[(coverage.volumes > 0) & ((coverage.known < 1e-9) | (coverage.scale == 0))] = np.nan
    return log, *coverage.integrals.slopes(moments, np.maximum(totals, 1e-290)), coverage


def _warn_of_gaps(coverage: Coverage) -> None:
    if gaps := np.count_nonzero(coverage.known < 1 - 1e-6):
        treatment = "The rest stands in for it" if coverage.fill else "That part is left out"
        warn(f"A field has no data on part of {gaps:,} region(s). {treatment}.", DataWarning)
