"""The fitted log intensity as a function of place, with its integrals and their variances."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from femcount.data.fields import Field
from femcount.elements.space import Space
from femcount.errors import DataWarning, warn
from femcount.estimation.objective import Estimate
from femcount.geometry.pieces import Pieces
from femcount.linalg.types import Array
from femcount.model.fields import FieldTerms, resolve
from femcount.model.integration import Coverage
from femcount.model.variance import point_variance
from femcount.prediction.intensity import Intensity, lognormal_estimates
from femcount.prediction.posterior import Posterior
from femcount.prediction.simulation import pieces_of

_ACCURACY = 1e-5  # of an integral, relative
_REFINEMENTS = 3
_CHUNK = 4_000_000  # entries of the dense gradients that are held at a time


@dataclass(frozen=True, eq=False)
class Surface:
    """eta(s) = alpha(s) + z(s)'gamma + offset(s) + x'beta, at points in the plane.

    `baseline` (p,) is the x of the reference subject: zeros, but for a separate intercept.
    """

    space: Space
    posterior: Posterior
    terms: FieldTerms
    baseline: Array

    @classmethod
    def of(
        cls, space: Space, posterior: Posterior, terms: FieldTerms, estimate: Estimate
    ) -> "Surface":
        """With the baseline of the objective that gave `estimate`."""
        objective = estimate.state.objective
        return cls(space, posterior, terms, objective.level[len(objective.likelihood.event_sum) :])

    @property
    def alpha(self) -> Array:
        return self.posterior.theta[: self.space.size]

    @property
    def gamma(self) -> Array:
        theta = self.posterior.theta
        return theta[self.space.size : len(theta) - len(self.baseline)]

    @property
    def beta(self) -> Array:
        return self.posterior.theta[self.space.size + len(self.gamma) :]

    @cached_property
    def blocks(self) -> Array:
        """(E, k, k): the covariance of each cell's unknowns."""
        pattern = self.posterior.factor.matrix.pattern
        return self.posterior.covariance.values[pattern.positions(self.space.dofs)]

    def variances(self, slopes: sparse.csr_array, design: Array) -> Array:
        """(J,): g' V g for gradients g in alpha (J, n) and in the coefficients (J, q + p)."""
        size = max(1, _CHUNK // len(self.posterior.theta))
        variances = np.empty(len(design))
        for start in range(0, len(design), size):
            chunk = slice(start, start + size)
            gradients = np.hstack([slopes[chunk].toarray(), design[chunk]]).T
            variances[chunk] = np.einsum("ij,ij->j", gradients, self.posterior.times(gradients))
        return np.maximum(variances, 0)


@dataclass(frozen=True, eq=False)
class SurfaceIntensity(Intensity):
    """exp(eta + shift) for subjects with given covariates.

    rows (1 or N, p) and shift (1 or N,): the x, and a known term, for all places or for each.
    population: where the people are. It weights means, and integrals if `weights_integrals`.
    offset_is_population, fill: as in `Coverage`.
    """

    surface: Surface
    rows: Array
    shift: Array
    population: Field | None = None
    weights_integrals: bool = True
    offset_is_population: bool = False
    fill: bool = False

    def at(self, points: Array) -> Array:
        return np.exp(self._log(points, self.surface.space.locate(points))[0])

    def density(self, points: Array) -> Array:
        people = 1.0 if self.population is None else self.population(points)
        return self.at(points) * people

    def pieces(self, domain: Any, regions: Array) -> Pieces:
        fields = [*self.surface.terms.fields.values(), *filter(None, [self.population])]
        return resolve(pieces_of(domain, regions, self.surface.space.tiles), fields, 1)

    def estimates(self, points: Array, level: float) -> Array:
        return lognormal_estimates(*self.log_moments(points), level)

    def exceedance(self, points: Array, threshold: Array) -> Array:
        eta, variance = self.log_moments(points)
        with np.errstate(divide="ignore", invalid="ignore"):
            return special.ndtr((eta - np.log(threshold)) / np.sqrt(variance))

    def draws(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        space = self.surface.space
        eta, fields = self._log(points, space.locate(points))
        alpha, coefficients = np.split(
            self.surface.posterior.deviations(count, generator), [space.size]
        )
        deviations = space.basis(points) @ alpha
        if len(coefficients):
            deviations += self._design(fields) @ coefficients
        deviations += eta[:, None]
        with np.errstate(over="ignore"):
            return np.exp(deviations, out=deviations).T

    def totals(self, regions: Array) -> Array:
        return np.nan_to_num(np.exp(self.log_integrals(regions, mean=False)[0]))

    def integrals(self, regions: Array, level: float) -> Array:
        return self._integral_estimates(regions, level, mean=False)

    def means(self, regions: Array, volumes: Array, level: float) -> Array:
        return self._integral_estimates(regions, level, mean=True)

    def log_moments(self, points: Array) -> tuple[Array, Array]:
        """The mean and the variance (N,) of the log intensity."""
        space, covariance = self.surface.space, self.surface.posterior.covariance
        tiles = space.locate(points)
        eta, fields = self._log(points, tiles)
        design = self._design(fields) if fields.shape[1] or self.rows.any() else fields
        variance = point_variance(space, self.surface.blocks, covariance, points, tiles, design)
        return eta, np.maximum(variance, 0, out=variance)

    def log_integrals(
        self, regions: Array, mean: bool, warn_of_gaps: bool = False
    ) -> tuple[Array, sparse.csr_array, Array]:
        """The logs (J,) of the integrals or means, and their slopes in alpha and in gamma."""
        surface, count = self.surface, len(regions)
        coverage = Coverage.of(
            surface.space,
            regions,
            surface.terms,
            self.population if mean or self.weights_integrals else None,
            offset_is_population=mean and self.offset_is_population,
            fill=mean or self.fill,
        )
        if not len(coverage.pieces.tile):
            flat = (
                sparse.csr_array((count, surface.space.size)),
                np.zeros((count, len(surface.gamma))),
            )
            return np.full(count, np.nan if mean else -np.inf), *flat
        inner = np.r_[surface.alpha, surface.gamma]
        coverage = _refined(coverage, inner)
        moments = coverage.integrals.moments(inner)
        totals = coverage.integrals.membership @ moments.total
        with np.errstate(divide="ignore", invalid="ignore"):
            log = np.log(totals * coverage.scale / (coverage.volumes if mean else 1))
        log += moments.shift + self.rows @ surface.beta + self.shift
        log[(coverage.volumes > 0) & ((coverage.known < 1e-9) | (coverage.scale == 0))] = np.nan
        if warn_of_gaps:
            _warn_of_gaps(coverage)
        return log, *coverage.integrals.slopes(moments, np.maximum(totals, 1e-290))

    def _log(self, points: Array, tiles: Array) -> tuple[Array, Array]:
        """The log intensity (N,) and the fields' terms (N, q)."""
        surface = self.surface
        eta = surface.space.evaluate(surface.alpha, points, tile=tiles)
        eta += self.rows @ surface.beta + self.shift
        if not surface.terms.fields:
            return eta, np.empty((len(points), 0))
        fields, offset = surface.terms(points)
        return eta + fields @ surface.gamma + offset, fields

    def _design(self, fields: Array) -> Array:
        return np.hstack([fields, np.broadcast_to(self.rows, (len(fields), self.rows.shape[1]))])

    def _integral_estimates(self, regions: Array, level: float, mean: bool) -> Array:
        """By the delta method, around the integral of the estimate.

        An average over draws of exp(eta) would be too high by about exp(var / 2), and miss the
        number of events that the fit reproduces.
        """
        log, slopes, fields = self.log_integrals(regions, mean, warn_of_gaps=True)
        return lognormal_estimates(log, self.surface.variances(slopes, self._design(fields)), level)


def _refined(coverage: Coverage, coefficients: Array) -> Coverage:
    """Subdivide where a rule of higher degree disagrees, as it does around sharp peaks."""
    for _ in range(0 if coverage.pieces.is_cut else _REFINEMENTS):  # a raster's cells are small
        members, moments = coverage.integrals.membership, coverage.integrals.moments(coefficients)
        gaps = coverage.finer_totals(coefficients, moments.shift) - moments.total
        totals = members @ moments.total
        inexact = np.abs(members @ gaps) > _ACCURACY * totals
        # A piece is blamed if it has more than its share of the allowance of an inexact region.
        shares = np.diff(members.indptr) / np.maximum(_ACCURACY * totals, 1e-290)
        marked = np.abs(gaps) * (members.T @ np.where(inexact, shares, 0)) > 1
        if not marked.any():
            break
        coverage = coverage.refined(marked)
    return coverage


def _warn_of_gaps(coverage: Coverage) -> None:
    if gaps := np.count_nonzero(coverage.known < 1 - 1e-6):
        treatment = "The rest stands in for it" if coverage.fill else "That part is left out"
        warn(f"A field has no data on part of {gaps:,} region(s). {treatment}.", DataWarning)
