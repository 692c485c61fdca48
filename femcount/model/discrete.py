"""A model on given meshes: its quadrature, likelihood and objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import volumes
from femcount.engine.objective import Objective
from femcount.errors import Concern, DataWarning, InputError
from femcount.families.family import Dispersed, Family
from femcount.lazy import cached_property
from femcount.likelihood.integrals import Integrals
from femcount.likelihood.layout import Layout
from femcount.likelihood.likelihood import Likelihood, Point
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.model.coverage import Coverage, distinct_rows, stack
from femcount.model.model import EVENT_CHUNK, Model
from femcount.model.product_coverage import FOR_COUNTS, FOR_EVENTS, ProductCoverage
from femcount.priors.joint import JointPrior
from femcount.terms.predictor import Predictor
from femcount.terms.sites import Sites
from femcount.words import listing

_SHIFT = 0.25  # squared standard errors by which quadrature error may move the estimate
_TOTAL = 1e-3  # the share of the expected total that it may miss
_LEFT = 0.05  # the share of that error whose pieces are not refined: many, each of them harmless
_LARGE_COUNT = 1000  # under a frailty, a larger total says no more about the level

Integrator = Callable[[Coverage, Observations], Integrals]


def gauss(coverage: Coverage, data: Observations) -> Integrals:
    """The usual `Integrator`."""
    return coverage.integrals


class Earlier(NamedTuple):
    """A `pattern`, which holds its analysis, and the `prior` on it for this `precision`."""

    pattern: Pattern
    prior: JointPrior
    precision: float
    predictor: Predictor


@dataclass(frozen=True, eq=False)
class Discrete:
    """coverages: one for each data set. integral (R,): each row's among all of theirs.

    design_sum (n,): the terms' design, summed over the events.
    earlier: what has been worked out for these meshes before, with other counts or another rule.
    """

    model: Model
    predictor: Predictor
    family: type[Family]
    coverages: tuple[Coverage, ...]
    integral: Array
    design_sum: Array
    integrator: Integrator = gauss
    earlier: Earlier | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        predictor: Predictor,
        family: type[Family],
        integrator: Integrator = gauss,
    ) -> "Discrete":
        coverages, integrals, count = [], [], 0
        for index, part in enumerate(model.parts):
            coverage, integral = cover(model, predictor, index)
            _check_covered(part, coverage, integral)
            coverages.append(coverage)
            integrals.append(count + integral)
            count += len(coverage.volumes)
        rows = np.concatenate(integrals), _design_sum(model, predictor)
        return cls(model, predictor, family, tuple(coverages), *rows, integrator)

    def for_rows(self, model: Model) -> "Discrete":
        """For a model with the same rows, but other counts, exposures and events."""
        design_sum = _design_sum(model, self.predictor)
        return replace(self, model=model, design_sum=design_sum, earlier=self._handed_on)

    def for_counts(self, model: Model) -> "Discrete":
        """The same if the exposures stay as they are: then the layout and the prior can too."""
        other = self.for_rows(model)
        vars(other)["objective"] = replace(self.objective, likelihood=other.likelihood)
        return other

    @cached_property
    def likelihood(self) -> Likelihood:
        model, predictor = self.model, self.predictor
        pairs = list(zip(model.parts, self.coverages, strict=True))
        scales = [c.scale / c.volumes if part.aggregate == "mean" else c.scale for part, c in pairs]
        located = [np.full(len(c.volumes), part.points is not None) for part, c in pairs]
        exposure = model.exposure * np.concatenate(scales)[self.integral]
        field_sum, event_offset = model.event_fields
        ones = np.ones((len(model.count), len(predictor.baseline) - model.covariates.shape[1]))
        terms = predictor.row_terms
        return Likelihood(
            family=self.family,
            rows=replace(model.rows, exposure=exposure),
            integrals=stack([self.integrator(coverage, part) for part, coverage in pairs]),
            integral=self.integral,
            covariates=np.hstack([model.covariates, ones]),
            design=predictor.design(Sites.rows(model.inputs), terms) if terms else None,
            located=np.concatenate(located),
            event_sum=np.concatenate([self.design_sum, field_sum]),
            event_offset=event_offset,
        )

    @cached_property
    def objective(self) -> Objective:
        data, predictor = self.likelihood, self.predictor
        dense = any(term.is_dense for term in predictor.terms)
        layout = Layout.plan(data, predictor.couplings(skip=data.integrals.dofs), dense=dense)
        prior = None
        if (earlier := self.earlier) and earlier.pattern.equals(layout.pattern):
            layout = replace(layout, pattern=earlier.pattern)
            if earlier.predictor is predictor and earlier.precision == self.precision:
                prior = earlier.prior
        prior = prior or predictor.prior(layout.pattern, self.precision)
        return Objective(data, layout, prior, predictor.level)

    @property
    def _handed_on(self) -> Earlier | None:
        if (objective := vars(self).get("objective")) is None:
            return self.earlier
        return Earlier(objective.layout.pattern, objective.prior, self.precision, self.predictor)

    @property
    def precision(self) -> float:
        """About how precisely the data fix the overall level."""
        rows = self.likelihood.rows
        if issubclass(self.family, Dispersed):
            return float(np.minimum(rows.subject_count, _LARGE_COUNT).sum())
        return float(rows.count.sum())

    @property
    def surface_cells(self) -> Array:
        """The surface's cell that holds each cell of the likelihood's integrals."""
        if len(self.predictor.varying_terms) == 1:
            return np.arange(len(self.predictor.space.mesh))
        return np.concatenate([coverage.surface_cells for coverage in self.coverages])

    def quadrature_error(self, point: Point) -> tuple[float, Array]:
        """The relative error of the expected total, and the parts to refine, if any.

        A fit can hide spikes between the points of its own rule, but not from another rule too.
        """
        moments, inner = point.moments, point.theta[: self.predictor.inner]
        sizes = [(len(c.volumes), c.piece_count) for c in self.coverages]
        of_integrals, of_pieces = np.cumsum(sizes, axis=0)[:-1].T
        factors = np.split(point.integral_mean / point.totals, of_integrals)
        gaps, masses = [], []
        for coverage, factor, totals in zip(
            self.coverages, factors, np.split(moments.total, of_pieces), strict=True
        ):
            own, more = coverage.gaps(inner, moments, totals, factor)
            gaps.append(more)
            masses.append(own + np.maximum(more, 0))
        gap = np.concatenate(gaps)
        error = float(abs(gap.sum()) / point.mean.sum())
        shifts = gap**2 / np.maximum(np.concatenate(masses), 1e-300)
        if shifts.sum() <= _SHIFT and error <= _TOTAL:
            return error, np.zeros(len(gap), bool)
        blame = np.minimum(shifts, 1) if shifts.sum() > _SHIFT else np.abs(gap)
        ranked = np.sort(blame)
        return error, blame >= ranked[np.searchsorted(np.cumsum(ranked), _LEFT * blame.sum())]

    def refined(self, marked: Array) -> "Discrete":
        """With a finer quadrature on the `marked` parts."""
        ends = np.cumsum([coverage.part_count for coverage in self.coverages])
        pairs = zip(self.coverages, np.split(marked, ends[:-1]), strict=True)
        coverages = tuple(coverage.refined(own) for coverage, own in pairs)
        return replace(self, coverages=coverages, earlier=self._handed_on)

    def loglik(self, point: Point) -> float:
        """That which a result reports."""
        return point.loglik

    def concerns(self) -> list[Concern]:
        """Where fields have no data."""
        concerns: list[Concern] = []
        for coverage in self.coverages:
            share = 1 - float(coverage.known @ coverage.volumes / coverage.volumes.sum())
            if share > 1e-9:
                treatment = "The rest of each region stands in for it"
                note = (
                    f"A field has no data on {100 * share:.2g}% of the observed area or time. "
                    f"{treatment if coverage.fill else 'That part is left out of the fit'}."
                )
                concerns.append((note, DataWarning))
        return concerns


def cover(model: Model, predictor: Predictor, data: int) -> tuple[Coverage, Array]:
    """The integrals that one data set's rows need, and (R,) that of each row."""
    part, integral, region = model.parts[data], model.parts[data].region, None
    inputs = model.inputs[model.rows_of(data)]
    options: dict[str, Any] = {
        "at_points": part.at_points,
        "offset_is_population": model.mixes_scales and part.aggregate == "mean",
        "fill": part.points is None,
    }
    if part.when is not None and part.when.lengths.any():
        keys = np.column_stack([part.when.period, integral, inputs[:, predictor.shaping]])
        first, integral = distinct_rows(keys)
        where = part.regions, part.region[first], part.when.spells[first], part.population
        degrees = FOR_COUNTS if part.points is None else FOR_EVENTS
        given = predictor, model.domain, *where, inputs[first], degrees
        return ProductCoverage.over(*given, **options), integral
    times = None if part.when is None else part.when.spells[:, 0]  # each row is its own instant
    if predictor.shaping:
        first, integral = distinct_rows(np.column_stack([integral, inputs[:, predictor.shaping]]))
        region, inputs = part.region[first], inputs[first]
    coverage = Coverage.of(
        predictor,
        model.domain,
        part.regions,
        part.population,
        inputs=inputs,
        region=region,
        times=times,
        **options,
    )
    return coverage, integral


def _design_sum(model: Model, predictor: Predictor) -> Array:
    total = np.zeros(predictor.penalised)
    for index, part in enumerate(model.parts):
        if part.points is None or part.point_row is None:
            continue
        total[predictor.spans[predictor.surface]] += predictor.surface.summed(
            Sites.places(part.points)
        )
        others, inputs = predictor.varying_terms[1:], model.inputs[model.rows_of(index)]
        for first in range(0, len(part.points) if others else 0, EVENT_CHUNK):
            points, rows = (
                each[first : first + EVENT_CHUNK] for each in (part.points, part.point_row)
            )
            times = None if part.times is None else part.times[first : first + EVENT_CHUNK]
            fields = predictor.fields.at_events(points, model.frame, first, times)
            sites = Sites(points, inputs[rows], fields.inputs, times=times)
            for term in others:
                total[predictor.spans[term]] += term.summed(sites)
    return total


def _check_covered(part: Observations, coverage: Coverage, integral: Array) -> None:
    ids, wanted = part.region_ids[coverage.region], volumes(part.regions)[coverage.region]
    short = coverage.volumes / coverage.durations < (1 if part.at_points else wanted) * (1 - 1e-4)
    if short.any():
        raise UncoveredError(listing(ids[short].unique()))
    at_risk = np.bincount(integral, part.exposure, len(ids)) > 0
    empty = at_risk & ((coverage.scale == 0) | (coverage.known < 1e-9))
    if empty.any():
        raise InputError(
            f"A field or the population has no data, or no people, anywhere in "
            f"{listing(ids[empty].unique())}. Extend it, or leave those regions out."
        )
    if part.population is not None and (coverage.integrals.weights < 0).any():
        raise InputError("The population has negative values. If they mean no data, set `nodata`.")


class UncoveredError(InputError):
    """The mesh misses some of the regions that it lists. Whoever chose the mesh says more."""
