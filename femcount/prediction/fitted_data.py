"""One data set beside what a model expects of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Domain, domain_of
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.model.coverage import distinct_rows
from femcount.prediction import simulation
from femcount.prediction.intensity import Intensity
from femcount.prediction.moving import scatter_in_time


@dataclass(frozen=True, eq=False)
class FittedData:
    """Row r expects `weights[r]` times the integral, or the mean, of `intensity` over its region.

    `tau` is the variance of the subjects' frailties.
    """

    data: Observations
    intensity: Intensity
    weights: Array
    tau: float = 0.0

    @property
    def domain(self) -> Domain:
        return domain_of(self.data.domain, self.data.frame)

    @property
    def by_subject(self) -> "FittedData":
        """The same, with a subject for everything that has a frailty."""
        return self

    def tau_in(self, cells: Array) -> Array | float:
        """The tau with which the events in each interval or polygon vary about `expected_in`."""
        return 0.0

    def events(self, purpose: str) -> Array:
        """The (N, d) events, which `purpose` can't do without."""
        if self.data.points is None:
            raise InputError(f"{purpose} needs events, and these data are counts. Use residuals().")
        return self.data.points

    def row_means(self) -> Array:
        """(R,): the expected counts."""
        regions, region, intensity = self.data.regions, self.data.region, self.intensity
        if (when := self.data.when) is not None:
            first, region = distinct_rows(np.column_stack([region, when.period]))
            regions, intensity = (
                regions[self.data.region[first]],
                intensity.during(when.spells[first]),
            )
        if self.data.aggregate == "mean":
            totals = intensity.mean_values(regions)
        else:
            totals = intensity.totals(regions)
        return self.weights * np.nan_to_num(totals)[region]

    def during(self, span: Array) -> Self:
        """In space and time: with the intensity, and any events, of one (2,) `span` alone."""
        data, when = self.data, self.data.when
        if when is not None and when.times is not None:
            kept = when.within(span)
            assert data.points is not None and data.point_row is not None
            events = {"points": data.points[kept], "point_row": data.point_row[kept]}
            data = replace(data, when=replace(when, times=when.times[kept]), **events)  # type: ignore[arg-type]
        return replace(self, data=data, intensity=self.intensity.during(span[None]))

    def simulate(self, generator: np.random.Generator) -> pd.DataFrame:
        """New events for the same rows, with new frailties."""
        data = self.data
        if data.at_points:
            raise InputError("Counts at points have no events between them. Use simulate_counts().")
        frailty = simulation.frailties(self.tau, len(data.subject_ids), generator)[data.subject]
        counts = simulation.poisson_counts(self.row_means() * frailty, generator)
        points, row = self.scatter(counts, generator)
        subjects = data.subject_ids[data.subject[row]] if data.has_subjects else None
        return simulation.event_table(
            points, data.frame, subjects, data.when.frame if data.when else None
        )

    def scatter(self, counts: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """(N, d) places for the rows' (R,) `counts` of events, and (N,) the row of each.

        In space and time, a last column has the times.
        """
        data, intensity = self.data, self.intensity
        if data.when is not None:
            return scatter_in_time(intensity, data, counts, generator)
        order = np.argsort(data.region, kind="stable")
        row = np.repeat(order, counts[order])
        by_region = np.bincount(data.region[row], minlength=len(data.regions))
        pieces = intensity.pieces(data.domain, data.regions)
        return simulation.scatter(intensity.density, pieces, by_region, generator), row

    def cumulative(self, times: Array) -> Array:
        """The integral of the intensity up to each time, from the earliest of them."""
        distinct, position = np.unique(times, return_inverse=True)
        steps = self.intensity.totals(np.column_stack([distinct[:-1], distinct[1:]]))
        return np.r_[0, np.cumsum(steps)][position].reshape(times.shape)

    def expected_between(self, rows: Array, spans: Array) -> Array:
        """(N,): the events that each of these rows expects in its own one of (2, N) `spans`."""
        return self.weights[rows] * np.diff(self.cumulative(spans), axis=0)[0]

    def observed_in(self, cells: Array) -> Array:
        """(J,): the events in each interval (start, stop] or polygon."""
        return self.domain.count(self.events("This"), cells)

    def expected_in(self, cells: Array) -> Array:
        """(J,): the events expected in each, among the subjects who were at risk there."""
        if self.domain.period is None:
            return self.weights.sum() * self.intensity.totals(cells)
        spells = self.data.regions[self.data.region]
        times, position = np.unique(np.vstack([spells, cells]), return_inverse=True)
        own, wanted = np.split(position.reshape(-1, 2), [len(spells)])
        enter, leave = (np.bincount(end, self.weights, len(times)) for end in own.T)
        at_risk = np.cumsum(enter - leave)[:-1]
        at_risk[at_risk < 1e-12 * self.weights.max()] = 0  # rounding, where nobody is left
        running = np.r_[0, np.cumsum(at_risk * np.diff(self.cumulative(times)))]
        return running[wanted[:, 1]] - running[wanted[:, 0]]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedData(FittedData):
    """Rows whose intensities differ in shape, and which expect `mean` (R,) in all.

    Each of the `members` has the shape of one group, and a weight of 1 for that group's rows.
    `intensity` is the average over all of them.
    """

    members: Sequence[FittedData]
    mean: Array

    def row_means(self) -> Array:
        return self.mean

    def during(self, span: Array) -> Self:
        return replace(super().during(span), members=[each.during(span) for each in self.members])

    def scatter(self, counts: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        found = [
            member.scatter(counts * (member.weights > 0), generator) for member in self.members
        ]
        points, rows = zip(*found, strict=True)
        return np.concatenate(points), np.concatenate(rows)

    def expected_between(self, rows: Array, spans: Array) -> Array:
        return np.sum([member.expected_between(rows, spans) for member in self._scaled], axis=0)

    def expected_in(self, cells: Array) -> Array:
        return np.sum([member.expected_in(cells) for member in self._scaled], axis=0)

    @cached_property
    def _scaled(self) -> list[FittedData]:
        """The members, with the weights at which each row expects its `mean`."""
        return [
            replace(
                member, weights=member.weights * self.mean / np.maximum(member.row_means(), 1e-300)
            )
            for member in self.members
        ]
