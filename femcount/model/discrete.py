"""A model on one mesh: its quadrature, likelihood and objective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from femcount.data.observations import Observations
from femcount.elements.space import Space
from femcount.errors import Concern, DataWarning, InputError
from femcount.estimation.information import Layout
from femcount.estimation.likelihood import Likelihood, Point
from femcount.estimation.objective import Objective
from femcount.linalg.types import Array
from femcount.model.integration import Coverage, stack
from femcount.model.model import Model
from femcount.model.roughness import Roughness

_SHIFT = 0.25  # squared standard errors by which quadrature error may move the estimate
_TOTAL = 1e-3  # the share of the expected total that it may miss


@dataclass(frozen=True, eq=False)
class Discrete:
    """`basis_sum` (n,) sums the basis over the events. `intercept` adds a last column of ones."""

    model: Model
    space: Space
    coverages: tuple[Coverage, ...]
    basis_sum: Array
    intercept: bool = False

    @classmethod
    def of(cls, model: Model, space: Space, *, intercept: bool = False) -> "Discrete":
        coverages, basis_sum = [], np.zeros(space.size)
        for part in model.parts:
            coverage = Coverage.of(
                space,
                part.regions,
                model.field_terms,
                part.population,
                offset_is_population=model.mixes_scales and part.aggregate == "mean",
                fill=part.points is None,
            )
            _check_covered(part, coverage)
            coverages.append(coverage)
            if part.points is not None:
                basis_sum += space.basis_sum(part.points)
        return cls(model, space, tuple(coverages), basis_sum, intercept)

    @cached_property
    def volumes(self) -> Array:
        """(J,): the length or area of every region."""
        return np.concatenate([coverage.volumes for coverage in self.coverages])

    @cached_property
    def likelihood(self) -> Likelihood:
        model = self.model
        scales = [
            coverage.scale / coverage.volumes if part.aggregate == "mean" else coverage.scale
            for part, coverage in zip(model.parts, self.coverages, strict=True)
        ]
        field_sum, event_offset = model.event_fields
        ones = np.ones((len(model.count), int(self.intercept)))
        return Likelihood(
            integrals=stack([coverage.integrals for coverage in self.coverages]),
            integral=model.region,
            count=model.count,
            exposure=model.exposure * np.concatenate(scales)[model.region],
            subject=model.subject,
            covariates=np.hstack([model.covariates, ones]),
            located=model.located,
            event_sum=np.concatenate([self.basis_sum, field_sum]),
            event_offset=event_offset,
        )

    @property
    def level(self) -> Array:
        """The step in theta that adds 1 to every log rate."""
        return level_step(self.space, self.likelihood.size, self.intercept)

    def objective(self, roughness: Roughness, *, dispersed: bool) -> Objective:
        data = self.likelihood
        layout = Layout.plan(
            data, roughness.bridges.dofs, dense=roughness.is_dense, dispersed=dispersed
        )
        # With a frailty, even huge counts say little more about the level than their number does.
        counts = np.minimum(data.subject_count, 1000) if dispersed else data.count
        return Objective(data, layout, roughness.penalty(layout, counts.sum()), self.level)

    def quadrature_error(self, point: Point) -> tuple[float, Array]:
        """The relative error of the expected total, and (P,) the pieces to refine, if any.

        A fit can hide spikes between the points of its own rule, but not from another rule too.
        """
        data, moments = self.likelihood, point.moments
        inner = point.theta[: len(data.event_sum)]
        finer = np.concatenate([c.finer_totals(inner, moments.shift) for c in self.coverages])
        scale = point.piece_scale(point.integral_mean)
        gap, mass = scale * (finer - moments.total), scale * np.maximum(finer, moments.total)
        error = float(abs(gap.sum()) / point.mean.sum())
        shifts = gap**2 / np.maximum(mass, 1e-300)
        if shifts.sum() <= _SHIFT and error <= _TOTAL:
            return error, np.zeros(len(gap), bool)
        blame = np.minimum(shifts, 1) if shifts.sum() > _SHIFT else np.abs(gap)
        ranked = np.sort(blame)
        return error, blame >= ranked[np.searchsorted(np.cumsum(ranked), 0.05 * blame.sum())]

    def refined(self, marked: Array) -> "Discrete":
        """With a finer quadrature on the `marked` pieces."""
        ends = np.cumsum([len(coverage.pieces.tile) for coverage in self.coverages])
        pairs = zip(self.coverages, np.split(marked, ends[:-1]), strict=True)
        return replace(self, coverages=tuple(coverage.refined(own) for coverage, own in pairs))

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


def level_step(space: Space, size: int, intercept: bool) -> Array:
    """The step (size,) in theta that adds 1 to every log rate: in the intercept, or in alpha."""
    level = np.zeros(size)
    if intercept:
        level[-1] = 1
    else:
        level[: space.size] = space.constant
    return level


def _check_covered(part: Observations, coverage: Coverage) -> None:
    regions = part.regions
    volumes = shapely.area(regions) if regions.dtype == object else regions[:, 1] - regions[:, 0]
    short = coverage.volumes < volumes * (1 - 1e-4)
    if short.any():
        raise InputError(
            f"The mesh does not cover {list(part.region_ids[short][:5])}. It must contain the "
            "data's domain (for dates, in days since 1970). Widen it, give a number of elements "
            "instead, or leave `mesh` out."
        )
    at_risk = np.bincount(part.region, part.exposure, len(regions)) > 0
    empty = at_risk & ((coverage.scale == 0) | (coverage.known < 1e-9))
    if empty.any():
        raise InputError(
            f"A field or the population has no data, or no people, anywhere in "
            f"{list(part.region_ids[empty][:5])}. Extend it, or leave those regions out."
        )
    if part.population is not None and (coverage.integrals.weights < 0).any():
        raise InputError("The population has negative values. If they mean no data, set `nodata`.")
